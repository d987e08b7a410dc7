"""Terminal voltages and currents from sources and meters that IC-CAP declares between two nodes."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from biasmap.core.errors import DataError
from biasmap.ingest.bias.labels import meaning
from biasmap.ingest.bias.values import NOT_MEASURED, measurement, tidy
from biasmap.ingest.bias.variables import Origin, Variable

_GROUND = "0"
_TERMINAL = re.compile(r"[bcegds]|base|coll(ector)?|emit(ter)?|gate|drain|source")
_VOLTAGES = ("vgs", "vds", "vbe", "vce", "vcb")


class Source(NamedTuple):
    """A voltage (`v`) of `plus` against `minus`, or a current (`i`) into `plus`."""

    name: str
    kind: str
    plus: str
    minus: str


def with_terminals(declared: Sequence[Source]) -> list[Source]:
    """The sources with each terminal called by its letter. A node `1` is known by its source's name."""
    letters: dict[str, str] = {}
    for source in declared:
        usual = meaning(source.name)
        if usual and re.fullmatch("v[gdsbce]+", usual.quantity):
            letters |= dict(zip((source.plus, source.minus), usual.quantity[1:], strict=False))

    def letter(node: str) -> str:
        if node in ("ground", "gnd", _GROUND):
            return _GROUND
        return node[0] if _TERMINAL.fullmatch(node) else letters.get(node, node)

    return [source._replace(plus=letter(source.plus), minus=letter(source.minus)) for source in declared]


def names_suffice(sources: Sequence[Source]) -> bool:
    """Whether every source is against ground and is called after its terminal, as is usual."""
    for source in sources:
        usual = meaning(source.name)
        is_terminal = source.plus in tuple("gdbc" if source.kind == "i" else "gdsbce")
        called = usual.quantity if usual else ""
        if source.kind == "i":
            if source.minus in tuple("gdbc") or (is_terminal and called[:2] != f"i{source.plus}"):
                return False
        elif source.minus != _GROUND or (is_terminal and called != f"v{source.plus}"):
            return False
    return True


def at_terminals(variables: Sequence[Variable], sources: Sequence[Source]) -> list[Variable]:
    """The variables, in which the sources' own names say nothing; and what the sources give the terminals."""
    placed = {_GROUND, *"gdsbce"}  # a source between nodes that we cannot place keeps its name's meaning
    by_name = {source.name: source for source in sources}
    silenced = {source.name for source in sources if source.plus in placed}
    known = [
        (by_name[v.name.lower()], value, v)
        for v in sorted(variables, key=lambda v: v.origin, reverse=True)
        if v.name.lower() in by_name and (value := _number(v)) is not None
    ]
    line = known[0][2].line if known else 0
    found = _voltages([(source, value) for source, value, _ in known if source.kind == "v"], sources)
    for source, value, _ in known:
        if source.kind == "i" and source.plus in tuple("gdbc"):
            found.setdefault(f"i{source.plus} (A)", value)
        elif source.kind == "i" and source.plus in (_GROUND, "s", "e") and source.minus in tuple("gdbc"):
            found.setdefault(f"i{source.minus} (A)", -value)
    return [
        *(v._replace(telling=False) if v.name.lower() in silenced else v for v in variables),
        *(Variable(name, value, Origin.READING, line) for name, value in found.items()),
    ]


def _number(variable: Variable) -> float | None:
    if isinstance(variable.value, float):
        return variable.value if abs(variable.value) < NOT_MEASURED else None
    try:
        found = measurement(variable.value)
    except DataError:
        return None
    return found and (found[1].to_si(found[0]) if found[1] else found[0])


def _voltages(values: Iterable[tuple[Source, float]], sources: Sequence[Source]) -> dict[str, float]:
    """Kirchhoff's voltage law. Of two ways between the same nodes, the first counts."""
    potentials: dict[str, tuple[str, float]] = {}  # each node against another of its connected set

    def place(node: str) -> tuple[str, float]:
        return potentials.setdefault(node, (node, 0.0))

    # The probes ground a common terminal that no source holds against ground.
    held = {source.plus for source in sources if source.kind == "v"}
    grounded = [(Source("", "v", node, _GROUND), 0.0) for node in "se" if node not in held]
    for source, value in (*values, *grounded):
        (moved, above), (kept, below) = place(source.plus), place(source.minus)
        for node, (root, potential) in potentials.items():
            if root == moved != kept:
                potentials[node] = kept, potential - above + below + value
    ends = {name: (place(name[1]), place(name[2])) for name in _VOLTAGES}
    return {f"{name} (V)": tidy(round(a[1] - b[1], 12)) for name, (a, b) in ends.items() if a[0] == b[0]}
