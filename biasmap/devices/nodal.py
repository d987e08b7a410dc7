"""S-parameters of a declared circuit, and their exact derivatives, by nodal analysis on whole arrays.

The nodal matrix is a sparse dictionary of arrays over (points, frequencies). An entry that no per-bias
element touches keeps the shape (1, frequencies), and costs next to nothing.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from math import prod

import numpy as np

from biasmap.core.sweep import Z0, Array
from biasmap.devices.circuit import (
    GROUND,
    PORTS,
    Branch,
    DeviceType,
    Element,
    Parallel,
    Part,
    Series,
    Source,
    Values,
)

# A zero is solved as one of these, which no measurement can tell from it.
SMALLEST = {"Ω": 1e-6, "S": 1e-12, "F": 1e-22, "H": 1e-16, "s": 0.0, "1": 0.0}

_ONE = np.ones((1, 1))

Pair = tuple[str, str]
Slopes = dict[str, Array]


@np.errstate(divide="ignore")
def to_unknown(element: Element, value: Array | float) -> Array:
    """An element's value as the solver takes it: a shunt resistance as a conductance, NaN as zero."""
    x = np.asarray(value, float)
    if element.shunt:
        x = 1 / np.where(x == 0, SMALLEST["Ω"], x)
    return np.where(np.isnan(x), 0.0, x)


def unit_of(element: Element) -> str:
    """The unit of `to_unknown`."""
    return "S" if element.shunt else element.unit


def _immittance(
    kind: DeviceType, part: Part, x: Mapping[str, Array], jw: Array, admittance: bool, wanted: Sequence[str]
) -> tuple[Array, Slopes]:
    """A part's admittance or impedance, and its derivatives by the wanted elements."""
    if isinstance(part, str):
        unit = unit_of(kind.element[part])
        is_admittance = unit in "SF"
        value, factor = (x[part] * jw, jw) if unit in "FH" else (x[part], _ONE)
        slopes = {part: factor} if part in wanted else {}
    else:
        is_admittance = isinstance(part, Parallel)
        value, slopes = _immittance(kind, part[0], x, jw, is_admittance, wanted)
        for inner in part[1:]:
            more, more_slopes = _immittance(kind, inner, x, jw, is_admittance, wanted)
            value, slopes = value + more, slopes | more_slopes
    if is_admittance == admittance:
        return value, slopes
    value = np.reciprocal(value)
    chain = -value * value if slopes else value
    return value, {name: chain if slope is _ONE else chain * slope for name, slope in slopes.items()}


@cache
def _branches(kind: DeviceType, present: frozenset[str]) -> tuple[Branch, ...]:
    """The branches without the absent elements that can simply be left out. Others are solved as zero."""

    def prune(part: Part, in_series: bool) -> Part | None:
        if isinstance(part, str):
            is_short = unit_of(kind.element[part]) in "ΩH"
            return None if part not in present and is_short == in_series else part
        rest = [kept for inner in part if (kept := prune(inner, isinstance(part, Series))) is not None]
        return type(part)(*rest) if len(rest) > 1 else rest[0] if rest else part

    pruned = ((branch, prune(branch.part, False)) for branch in kind.branches)
    branches = [Branch(branch.a, branch.b, part) for branch, part in pruned if part is not None]
    sources = [source for source in kind.sources if present.issuperset(source.gain)]
    needed = {*PORTS, GROUND, *(node for s in sources for node in (s.a, s.b, *s.control))}
    for node in dict.fromkeys(n for branch in branches for n in (branch.a, branch.b) if n not in needed):
        meeting = [branch for branch in branches if node in (branch.a, branch.b)]
        if len(meeting) == 2:  # they are in series, which spares the solver a node
            a, b = (n for branch in meeting for n in (branch.a, branch.b) if n != node)
            branches[branches.index(meeting[0])] = Branch(a, b, Series(meeting[0].part, meeting[1].part))
            branches.remove(meeting[1])
    return tuple(branches)


def _stamps(
    kind: DeviceType, unknowns: Mapping[str, Array], jw: Array, wanted: Sequence[str]
) -> list[tuple[Pair, Pair, Array, Slopes]]:
    """Each admittance: the nodes that its current joins, those of its voltage, its value and its slopes."""
    x = {}
    for element in kind.elements:
        value, smallest = unknowns.get(element.name), SMALLEST[unit_of(element)]
        x[element.name] = _ONE * smallest if value is None else np.where(value, value, smallest)
    stamps = [
        ((branch.a, branch.b), (branch.a, branch.b), *_immittance(kind, branch.part, x, jw, True, wanted))
        for branch in _branches(kind, frozenset(unknowns))
    ]
    for source in kind.sources:
        if all(name in unknowns for name in source.gain):
            stamps.append(((source.a, source.b), source.control, *_transfer(source, x, jw, wanted)))
    return stamps


def _transfer(
    source: Source, x: Mapping[str, Array], jw: Array, wanted: Sequence[str]
) -> tuple[Array, Slopes]:
    """A source's transadmittance, and its derivatives by the wanted elements."""
    shape = np.ones((1, 1), complex)
    if source.delay:
        phase = x[source.delay] * -jw.imag
        shape = np.empty(phase.shape, complex)
        shape.real, shape.imag = np.cos(phase), np.sin(phase)
    lags = source.divider or ((source.lag,) if source.lag else ())
    if lags:
        division = np.reciprocal(1 + jw * prod(x[name] for name in lags))
        shape = shape * division
    y = prod(x[name] for name in source.gain) * shape
    slopes = {}
    if wanted:
        slopes = {name: shape * prod(x[n] for n in source.gain if n != name) for name in source.gain}
        delayed = -jw * y
        if source.delay:
            slopes[source.delay] = delayed
        slopes |= {name: delayed * division * prod(x[n] for n in lags if n != name) for name in lags}
    return y, {name: slope for name, slope in slopes.items() if name in wanted}


def _factorise(y: dict[Pair, Array], nodes: list[str]) -> dict[str, Array]:
    """Gaussian elimination in place, in the order of `nodes`. Returns the pivots' reciprocals."""
    pivots = {}
    for i, k in enumerate(nodes):
        pivots[k] = np.reciprocal(y[k, k])
        for row in (n for n in nodes[i + 1 :] if (n, k) in y):
            factor = y[row, k] * -pivots[k]
            for col in (n for n in nodes[i + 1 :] if (k, n) in y):
                fill = factor * y[k, col]
                y[row, col] = y[row, col] + fill if (row, col) in y else fill
    return pivots


def _voltages(y: dict[Pair, Array], pivots: dict[str, Array], nodes: list[str]) -> dict[str, Array]:
    """Node voltages, shape (2, points, frequencies), for one ampere into each port in turn."""
    current = {port: np.eye(2)[i, :, None, None] for i, port in enumerate(PORTS)}
    v = {}
    for i, k in enumerate(nodes):
        if k in current:
            v[k] = current[k] * pivots[k]
            for row in (n for n in nodes[i + 1 :] if (n, k) in y):
                current[row] = current.get(row, 0) - y[row, k] * v[k]
    for i, k in reversed(list(enumerate(nodes[:-1]))):
        rest = current.get(k, np.zeros((2, 1, 1)))
        for col in (n for n in nodes[i + 1 :] if (k, n) in y):
            rest = rest - y[k, col] * v[col]
        v[k] = rest * pivots[k]
    return v


def _across(v: dict[str, Array], pair: Pair) -> Array:
    return v[pair[0]] if pair[1] == GROUND else v[pair[0]] - v[pair[1]]


def solve(
    kind: DeviceType, unknowns: Mapping[str, Array], f: Array, wanted: Sequence[str] = ()
) -> tuple[Array, list[tuple[Array, Slopes]]]:
    """S and its derivatives by the `wanted` elements.

    Args:
        unknowns: Elements as `to_unknown` gives them, each of shape (points or 1, 1).
        f: Frequencies in Hz, shape (points or 1, frequencies).

    Returns:
        S, of shape (2, 2, points, frequencies), and pairs (pattern, slopes). An element's derivative of S
        is the sum of pattern·slope over the pairs that name it. By the adjoint method, the pattern of a
        branch is the outer product of its voltages in the transposed circuit and in the circuit itself.
    """
    stamps = _stamps(kind, unknowns, 2j * np.pi * f, wanted)
    y: dict[Pair, Array] = {(port, port): np.full((1, 1), 1 / Z0 + 0j) for port in PORTS}
    for rows, cols, value, _ in stamps:
        negative = -value
        for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
            key, term = (rows[i], cols[j]), value if i == j else negative
            if GROUND not in key:
                y[key] = y[key] + term if key in y else term
    nodes = list(dict.fromkeys(row for row, _ in y))
    if not wanted:  # with the ports last, no inner voltage is needed
        nodes = [*reversed(nodes[len(PORTS) :]), *PORTS]
    pivots = _factorise(y, nodes)
    v = _voltages(y, pivots, nodes if wanted else list(PORTS))
    s = np.stack(np.broadcast_arrays(*(v[port] for port in PORTS))) * (2 / Z0)
    s[0, 0] -= 1
    s[1, 1] -= 1
    if not wanted:
        return s, []
    u = _voltages({(col, row): value for (row, col), value in y.items()}, pivots, nodes)
    u = {node: value * (-2 / Z0) for node, value in u.items()}
    return s, [(_across(u, rows)[:, None] * _across(v, cols), d) for rows, cols, _, d in stamps if d]


@np.errstate(all="ignore")
def model_s(kind: DeviceType, values: Values, f: Array) -> Array:
    """S at 50 Ω of a circuit, shape (points, frequencies, 2, 2).

    Args:
        values: Elements in SI units, each a number or of shape (points,). One that is missing or NaN is
            not in the circuit. Other names are ignored, so table rows will do.
        f: Frequencies in Hz, of shape (frequencies,) or (points, frequencies).
    """
    unknowns = {
        e.name: to_unknown(e, values[e.name]).reshape(-1, 1) for e in kind.elements if e.name in values
    }
    return solve(kind, unknowns, np.atleast_2d(f))[0].transpose(2, 3, 0, 1)
