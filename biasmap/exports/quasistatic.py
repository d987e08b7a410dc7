"""The inner transistor at low frequency, read from a type's declared circuit.

Port 1 is the input (gate or base) and port 2 the output. Matrices have the shape (points, 2, 2).
"""

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.circuit import GROUND, PORTS, Branch, DeviceType, Parallel, Part, Series, names_in
from biasmap.laws.points import Rows, column
from biasmap.rf.twoport import pi, tee


def terminal_names(kind: DeviceType) -> tuple[list[str], list[str]]:
    """The columns of the two ports' voltages, and of their currents."""
    voltages, currents = ([q.name for q in kind.bias if q.unit == unit][:2] for unit in "VA")
    return voltages, currents[::-1]


def _value(rows: Rows, name: str) -> Array:
    return np.nan_to_num(column(rows, name))


def _passes_dc(kind: DeviceType, part: Part) -> bool:
    if isinstance(part, str):
        return kind.element[part].unit in "ΩH" and not kind.element[part].shunt
    return {Series: all, Parallel: any}[type(part)](_passes_dc(kind, inner) for inner in part)


def _access(kind: DeviceType) -> tuple[dict[str, int], list[list[Branch]]]:
    """Each node's side (input 0, output 1, common 2), and each side's branches that carry its current."""
    side = {node: i for i, node in enumerate((*PORTS, GROUND))}
    arms: list[list[Branch]] = [[], [], []]
    waiting = [branch for branch in kind.branches if _passes_dc(kind, branch.part)]
    while branch := next((b for b in waiting if (b.a in side) != (b.b in side)), None):
        side[branch.a] = side[branch.b] = side[branch.a if branch.a in side else branch.b]
        arms[side[branch.a]].append(branch)
    # An arm ends at the transconductance's nodes. What leads elsewhere, as to a body, carries no current.
    needed = {kind.source.a, kind.source.b, *kind.source.control}
    for arm in arms:
        for branch in reversed(arm.copy()):
            if needed.isdisjoint((branch.a, branch.b)):
                arm.remove(branch)
            else:
                needed |= {branch.a, branch.b} - {*PORTS, GROUND}
    return side, arms


def resistances(kind: DeviceType, rows: Rows) -> Array:
    """The tee of access resistances between the terminals and the inner transistor, in ohms."""
    ohms = [
        [_value(rows, n) for branch in arm for n in names_in(branch.part) if kind.element[n].unit == "Ω"]
        for arm in _access(kind)[1]
    ]
    zero = np.zeros(len(column(rows, "gm")))
    return tee(*(sum(arm, zero) for arm in ohms)).real


def derivatives(kind: DeviceType, rows: Rows) -> tuple[Array, Array]:
    """dI/dV and dQ/dV of the inner transistor: Re Y and Im Y/ω as ω → 0, of the per-bias elements.

    A lagging current, such as impact ionisation's, adds to dI/dV. It stores no charge. A body is taken
    to be at the source's potential.
    """
    side, _ = _access(kind)
    g, c = (np.zeros((3, len(column(rows, "gm")))) for _ in range(2))
    for branch in kind.branches:
        ends = sorted((side[branch.a], side[branch.b]))
        for element in (kind.element[name] for name in names_in(branch.part)):
            if element.scope == "bias" and ends[0] != ends[1]:
                arm, value = ends[0] if ends[1] == 2 else 2, _value(rows, element.name)
                c[arm] += value * (element.unit == "F")
                g[arm] += value * (element.unit == "S")
                if element.shunt:
                    g[arm] += np.divide(1, value, out=np.zeros(len(value)), where=value != 0)
    conductance, capacitance = pi(*g).real, pi(*c).real
    lag = _value(rows, "tau")
    if kind.source.divider:
        lag = lag + np.prod([_value(rows, name) for name in kind.source.divider], axis=0)
    conductance[:, 1, 0] += _value(rows, "gm")
    capacitance[:, 1, 0] -= _value(rows, "gm") * lag
    for source in kind.sources[1:]:
        if (port := side[source.control[0]]) < 2:
            conductance[:, 1, port] += np.prod([_value(rows, name) for name in source.gain], axis=0)
    return conductance, capacitance


@np.errstate(all="ignore")
def intrinsic_voltages(kind: DeviceType, rows: Rows) -> Array:
    """The terminal voltages less the drops in the access resistances, shape (points, 2).

    An unmeasured input current is taken as the output's over the small-signal current gain, which for a
    FET is as good as zero. Without the output current there is no result, unless there is no resistance.
    """
    v, i = (np.stack([column(rows, name) for name in names], axis=1) for names in terminal_names(kind))
    g, r = derivatives(kind, rows)[0], resistances(kind, rows)
    share = np.nan_to_num(g[:, 0, 0] / g[:, 1, 0], nan=np.inf)
    i[:, 0] = np.where(np.isnan(i[:, 0]), i[:, 1] * np.where(abs(share) < 1, share, 0), i[:, 0])
    drop = np.where(r == 0, 0, r * i[:, None, :]).sum(axis=2)
    return np.where(np.isnan(column(rows, "fit_error"))[:, None], np.nan, v - drop)
