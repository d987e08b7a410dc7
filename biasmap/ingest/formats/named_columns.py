"""What MDM, MDIF and CITIfile share: keyword lines between numbers, and tables with named columns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest import size_limits
from biasmap.ingest.bias.comments import variables_in
from biasmap.ingest.bias.labels import is_called, unit_in, words
from biasmap.ingest.bias.values import measurement
from biasmap.ingest.bias.variables import Origin, Variable
from biasmap.ingest.formats import network
from biasmap.ingest.formats.network import Block, Options
from biasmap.ingest.text import excerpt

_KEYWORD_LINE = re.compile(r"\n[^\S\n]*+(?!(?:nan|inf)\b)((?:[^\W\d]|[!#%])[^\n]*)", re.I)
_ENTRY = re.compile(
    r"(.+?)(?:[(\[]\s*(\d{1,3})\s*[,.;]\s*(\d{1,3})\s*[)\]]|(?<![^\W\d_]{2})(?<=[syzhg])_?([1-9])_?([1-9]))(\.\w)?",
    re.I,
)
_PORT_Z = re.compile(r"(?:.*\.)?(?:portz|z0|zref|twoport_z0)(?:[(\[]([12])[)\]])?", re.I)
_FREQUENCY = re.compile(r"(?:.*\.)?(?:f|freq|frequency)(?:[\W_]+[kmgt]?hz\W*)?", re.I)
_ENTRIES = ((1, 1), (1, 2), (2, 1), (2, 2))
PLAIN = Options(hertz=1.0, form="ri")


def keyword_lines(text: str) -> Iterator[tuple[int, str, str]]:
    """Each line that is not numbers: its number, its text, and the numbers from its end to the next one."""
    text = "\n" + text
    number, end, last = 0, 0, None
    for found in _KEYWORD_LINE.finditer(text):
        if last:
            yield number, last, text[end : found.start()]
        number += text.count("\n", end, found.start()) + 1
        end, last = found.end(), found[1].rstrip()
    if last:
        yield number, last, text[end:]


def first_word(line: str) -> tuple[str, str]:
    """A line's keyword in upper case, and the rest without its comment."""
    if line[0] in "!#%":
        return line[0], line[1:].strip() if line[0] == "!" else line[1:].partition("!")[0].strip()
    keyword, *rest = line.split(None, 1)
    kept = re.match(r'(?:"[^"]*"|[^!])*+', "".join(rest))
    return keyword.partition("!")[0].upper(), kept[0].strip() if kept else ""


@dataclass
class Table:
    """A file's block as read: real or complex columns by name, and the line of each row."""

    titles: Sequence[str] = ()
    columns: dict[str, Array] = field(default_factory=dict)
    lines: Array = field(default_factory=lambda: np.empty(0, int))
    variables: list[Variable] = field(default_factory=list)
    comments: list[tuple[int, str]] = field(default_factory=list)
    options: Options = PLAIN
    normalised: bool = False
    problem: str = ""


@lru_cache(maxsize=64)
def matrices(titles: tuple[str, ...]) -> dict[str, dict[tuple[int, int], str]]:
    """The titles of each matrix's entries, by the matrix's name."""
    found: dict[str, dict[tuple[int, int], str]] = {}
    for title in titles:
        if entry := _ENTRY.fullmatch(title[:200]):
            index = int(entry[2] or entry[4]), int(entry[3] or entry[5])
            found.setdefault((entry[1] + (entry[6] or "")).lower(), {})[index] = title
    return found


def matrix_names(text: str) -> list[str]:
    """The two-port matrices among a file's first column titles, as the file spells them."""
    lines = islice((line for _, line, _ in keyword_lines(text) if re.match(r"(?i)[#%]|DATA\s", line)), 200)
    titles = re.findall(r"(?:[RI]:)?([\w.]+[(\[]2,2[)\]](?:\.\w)?)", " ".join(lines), re.I)
    return list(dict.fromkeys(re.sub(r"[(\[]2,2[)\]]", "", title) for title in titles))


def _kind(name: str, declared: Mapping[str, str]) -> str | None:
    """S, Y, Z, H or G, from the file's declaration or from a name such as `OUT.S.m` or `S_deemb`."""
    if name in declared:
        return declared[name] if declared[name] in tuple("syzhg") else None
    parts = words(re.sub(r"\.[ms]$", "", name).rpartition(".")[2])
    letters = [
        part[0] for part in parts if re.fullmatch(r"[syzhg](par\w*)?|s(p|meas\w*|raw|dut|deemb\w*)", part)
    ]
    return letters[0] if letters else None


def choose_matrix(
    titles: Iterable[str], wanted: str | None, declared: Mapping[str, str]
) -> tuple[str, str] | None:
    """The name and kind of the matrix to read: the recipe's, else the plain measured S, else another kind."""
    return _choose_matrix(tuple(titles), wanted, tuple(declared.items()))


@lru_cache(maxsize=64)
def _choose_matrix(titles: tuple[str, ...], wanted: str | None, declared: tuple) -> tuple[str, str] | None:
    found = matrices(titles)
    kinds = {name: _kind(name, dict(declared)) for name in found}
    if wanted:
        named = [name for name in found if is_called(name, wanted)]
        return (named[0], kinds[named[0]] or "s") if named else None
    for kind in "syzhg":
        choices = [name for name in found if kinds[name] == kind and (kind == "s" or len(found[name]) > 1)]
        choices = [
            name for name in choices if not name.endswith(".s") or name[:-2].rpartition(".")[2] != kind
        ] or choices
        choices = [name for name in choices if re.fullmatch(rf"(.*\.)?{kind}(\.m)?", name)] or choices
        if len(choices) > 1:
            raise DataError(
                f"several sets of parameters ({', '.join(choices[:6])}). "
                f'Choose one in the recipe, as in names = {{ s = "{choices[0]}" }}'
            )
        if choices:
            return choices[0], kind
    return None


def to_blocks(tables: Sequence[Table], wanted: str | None, declared: Mapping[str, str]) -> list[Block]:
    """The bias points of a file's tables. Tables without network parameters are passed over."""
    blocks: list[Block] = []
    across: dict[tuple, list[tuple[float, Array, int, list[Variable]]]] = {}
    chosen = [choose_matrix(table.titles, wanted, declared) for table in tables]
    ports = [
        max(map(max, matrices(tuple(t.titles))[m[0]])) if m else 0
        for t, m in zip(tables, chosen, strict=True)
    ]
    if 2 in ports:  # a noise block's one reflection is no one-port measurement
        chosen = [None if count == 1 else matrix for count, matrix in zip(ports, chosen, strict=True)]
    elif any(ports) and not any(table.problem for table in tables):
        raise network.not_a_two_port(max(ports))
    for table, matrix, variables in zip(tables, chosen, _with_comments(tables, chosen), strict=True):
        if table.problem and (matrix or not table.titles):
            blocks.append(network.damaged(variables, table.problem))
        elif matrix and len(table.lines):
            try:
                s = _s_parameters(table, *matrix)
                if frequency := next(filter(is_frequency, table.columns), None):
                    blocks += [b._replace(matrix=matrix[0]) for b in _sweeps(table, frequency, s, variables)]
                else:
                    _gather(across, table, s, variables)
            except DataError as error:
                blocks.append(network.damaged(variables, error))
        size_limits.check_count(len(blocks) + len(across), size_limits.BIASES_PER_FILE, "bias points")
    for rows in across.values():
        f, s, lines = (np.array([row[n] for row in rows]) for n in range(3))
        blocks.append(_block(f, s, lines, rows[0][3]))
    if not blocks:
        raise _nothing_found(tables, wanted, any(chosen))
    return blocks


def _nothing_found(tables: Sequence[Table], wanted: str | None, empty: bool) -> DataError:
    others = ", ".join(list({name: 0 for table in tables for name in matrices(tuple(table.titles))})[:6])
    if others and not empty:
        missing = f"no parameters called {excerpt(wanted)}" if wanted else "no S-parameters"
        return DataError(f'{missing}, only {others}. Choose one in the recipe, with names = {{ s = "…" }}')
    return DataError(
        "no block holds S-parameters. Export them, or leave the file out of the recipe's templates"
    )


def _with_comments(tables: Sequence[Table], chosen: Sequence[object]) -> Iterator[list[Variable]]:
    """A comment made once holds for the whole file; one that recurs belongs to the block it stands with."""
    own = [variables_in(table.comments) for table in tables]
    uses = Counter(name for variables in own for name in {variable.name for variable in variables})
    carried: dict[str, Variable] = {}
    several = sum(map(bool, chosen)) > 1
    for table, variables in zip(tables, own, strict=True):
        fresh = {variable.name for variable in variables}
        earlier = [variable for name, variable in carried.items() if name not in fresh]
        here = [v._replace(origin=Origin.HEADER) if several and uses[v.name] == 1 else v for v in variables]
        yield [*table.variables, *here, *earlier]
        for v in variables[: size_limits.VARIABLES - len(carried)]:
            once = uses[v.name] == 1 and (table is tables[0] or not several)
            carried[v.name] = v._replace(origin=Origin.HEADER if once else Origin.EARLIER_BLOCK)


@lru_cache(maxsize=1024)
def is_frequency(name: str) -> bool:
    return bool(_FREQUENCY.fullmatch(name[:200]))


@lru_cache(maxsize=1024)
def _port_z(name: str) -> re.Match[str] | None:
    return _PORT_Z.fullmatch(name[:200])


def _s_parameters(table: Table, name: str, kind: str) -> Array:
    entries = matrices(tuple(table.titles))[name]
    ports = max(map(max, entries))
    if ports != 2:
        raise network.not_a_two_port(ports, table.lines[0])
    for index in _ENTRIES:
        if index not in entries or table.columns.get(entries[index], np.empty(0)).dtype != complex:
            raise DataError(
                f"line {table.lines[0]}: {name.upper()}{index[0]}{index[1]} is missing or has no phase. "
                "Export all four complex parameters"
            )
    m = np.stack([table.columns[entries[index]] for index in _ENTRIES], axis=1).reshape(-1, 2, 2)
    reference = np.empty((len(m), 2), complex)
    reference[:] = table.options.reference[:2]
    stated = {v.name: _ohms(v.value) for v in table.variables if _port_z(v.name)}
    for title, column in (stated | table.columns).items():
        if port := _port_z(title):
            if kind == "s" and not (column.real > 0).all():
                raise DataError(f"line {table.lines[0]}: {title} is not a resistance above 0. Correct it")
            reference[:, [int(port[1]) - 1] if port[1] else [0, 1]] = column[:, None]
    return network.to_s(m, kind, reference, table.normalised)


def _ohms(value: str | float) -> Array:
    words = network.option_words(str(value).replace('"', " "))
    return np.array([network.impedance("".join(words[:1])) or 0])


def _scalars(table: Table) -> dict[str, Array]:
    """The columns that may be bias readings. Simulators store even those as complex numbers."""
    entries = {title for matrix in matrices(tuple(table.titles)).values() for title in matrix.values()}
    return {t: c.real for t, c in table.columns.items() if t not in entries and not is_frequency(t)}


def _readings(scalars: Mapping[str, Array], rows: slice, line: int) -> list[Variable]:
    readings = []
    for title, column in scalars.items():
        values = np.sort(column[rows])  # NaN goes last
        if count := len(values) if values[-1] == values[-1] else np.count_nonzero(values == values):
            median = (float(values[(count - 1) // 2]) + float(values[count // 2])) / 2
            readings.append(Variable(title, median, Origin.READING, int(line)))
    return readings


def _block(f: Array, s: Array, lines: Array, variables: list[Variable]) -> Block:
    try:
        return network.make_block(f, s, lines, variables)
    except DataError as error:
        return network.damaged(variables, error)


def _sweeps(table: Table, frequency: str, s: Array, variables: list[Variable]) -> list[Block]:
    """One block, or several if the sweep starts again each time that a bias column steps."""
    unit = unit_in(frequency)
    f = table.columns[frequency].real * (unit.factor if unit else table.options.hertz)
    scalars = _scalars(table)
    starts = np.flatnonzero(f == f[0])
    size_limits.check_count(len(starts), size_limits.BIASES_PER_FILE, "bias points")
    spans = [slice(None)]
    if len(starts) > 1 and starts[-1] == len(starts) - 1:  # the bias may be the inner loop
        if any(_cycles(column, len(starts)) for column in scalars.values()):
            spans = [slice(start, None, len(starts)) for start in starts]
    elif len(starts) > 1 and any(_steps_at(column, starts) for column in scalars.values()):
        spans = [slice(a, b) for a, b in zip(starts, [*starts[1:], len(f)], strict=True)]
    return [
        _block(f[r], s[r], table.lines[r], variables + _readings(scalars, r, table.lines[r][0]))
        for r in spans
    ]


def _steps_at(column: Array, starts: Array) -> bool:
    steps = np.flatnonzero(column[1:] != column[:-1]) + 1
    return bool(len(steps) and np.isin(steps, starts).all())


def _cycles(column: Array, period: int) -> bool:
    return bool((column[period:] == column[:-period]).all() and (column != column[0]).any())


def _gather(across: dict[tuple, list], table: Table, s: Array, variables: list[Variable]) -> None:
    """File the rows of a table that sweeps the bias at one frequency under their bias points."""
    frequency = next((v for v in table.variables[::-1] if is_frequency(v.name)), None)
    number = measurement(str(frequency.value)) if frequency else None
    if not frequency or not number:
        raise DataError(
            f"line {table.lines[0]}: the block has no frequency column, as in a time or power sweep. "
            "Sweep the frequency, and name its column freq"
        )
    unit = number[1] or unit_in(frequency.name)
    hertz = unit.to_si(number[0]) if unit else number[0]
    outer = tuple(
        (v.name, v.value) for v in table.variables if not is_frequency(v.name) and v.origin == Origin.VARIABLE
    )
    scalars = _scalars(table)
    if re.match(r"(?i)(.*\.)?(time|t|power|pwr|pin)(?![a-z])", title := next(iter(scalars), "")):
        raise DataError(f"line {table.lines[0]}: a sweep of {title} at one frequency. Sweep the frequency")
    swept = next(iter(scalars.values()), np.zeros(len(s)))
    size_limits.check_count(len(s), size_limits.BIASES_PER_FILE, "bias points")
    for row, line in enumerate(table.lines):
        rows = across.setdefault((outer, float(swept[row])), [])
        readings = [] if rows else variables + _readings(scalars, slice(row, row + 1), line)
        rows.append((hertz, s[row], line, readings))
