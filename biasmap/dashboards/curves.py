"""Names of bias points, and the curves that they form against one bias quantity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from biasmap.devices.circuit import DeviceType
from biasmap.nominal import INPUTS, OUTPUTS, Points
from biasmap.sweep import Array
from biasmap.units import format_value

DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

RAMP = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
"""Viridis, for maps and for more curves than there are distinct colours."""


@dataclass(frozen=True)
class Curve:
    """Points in the order of their sweep. Points that belong to no sweep are not `joined`."""

    label: str
    colour: str
    points: list[int]
    joined: bool = True


def describe(kind: DeviceType, bias: Mapping[str, float]) -> str:
    """A bias as "V_GS = −0.9 V, V_DS = 2.4 V"."""
    known = {q.name: q for q in kind.bias}
    return ", ".join(
        f"{known[name].symbol} = {format_value(value, known[name].unit)}" if name in known else name
        for name, value in bias.items()
    )


def forced_at(points: Points, point: int) -> dict[str, float]:
    return {name: float(points.bias[name][point]) for name in points.forced[point]}


def point_label(kind: DeviceType, points: Points, point: int) -> str:
    forced = forced_at(points, point)
    unnamed = [] if any(name in INPUTS for name in forced) else [f"point {point + 1}"]
    return ", ".join(filter(None, [*unnamed, describe(kind, forced)]))


def point_key(points: Points, point: int) -> str:
    """A point as it stands in a link or in `at`: "vgs=-0.9,vds=2.4"."""
    forced = forced_at(points, point)
    unnamed = [] if any(name in INPUTS for name in forced) else [f"point={point + 1}"]
    return ",".join([*unnamed, *(f"{name}={value:.6g}" for name, value in forced.items())])


def _ramp(share: float) -> str:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    at = share * (len(RAMP) - 1.6)  # the yellow end is too pale for a line
    return "#" + bytes(round(np.interp(at, range(len(RAMP)), channel)) for channel in stops.T).hex()


def curves(kind: DeviceType, points: Points, x: str, cold: Array) -> list[Curve]:
    """One curve for each value of the bias that is held while `x` varies.

    `cold` marks the points without gain. Against a current their sweeps show only leakage, and are left out.
    """
    swept = OUTPUTS if x in OUTPUTS else ("temperature",) if x == "temperature" else INPUTS
    members: dict[tuple[tuple[str, float], ...], list[int]] = {}
    known = np.isfinite(points.bias[x])
    for point in np.flatnonzero(known).tolist():
        held = tuple(item for item in forced_at(points, point).items() if item[0] not in swept)
        members.setdefault(held, []).append(point)

    def on_curve(held: tuple[tuple[str, float], ...]) -> list[int]:
        """Its own points, and those of a crossing sweep that happen to have the same bias."""
        same = known & np.all([np.isclose(points.bias[n], v, rtol=1e-6, atol=0) for n, v in held], axis=0)
        found = np.union1d(members[held], np.flatnonzero(same) if held else []).astype(int)
        along = next((name for name in points.forced[members[held][0]] if name in swept), x)
        return found[np.argsort(points.bias[along][found], kind="stable")].tolist()

    if x[0] in "ij" and not cold.all():
        members = {held: found for held, found in members.items() if not cold[found].all()}
    sweeps = {held: on_curve(held) for held in sorted(members) if len(members[held]) > 1}
    if not sweeps and len(members) <= len(DISTINCT):
        sweeps = dict(sorted(members.items()))
    colours = DISTINCT if len(sweeps) <= len(DISTINCT) else map(_ramp, np.linspace(0, 1, len(sweeps)))
    result = [
        Curve(describe(kind, dict(held)) or "all points", colour, found)
        for (held, found), colour in zip(sweeps.items(), colours, strict=False)
    ]
    drawn = {point for curve in result for point in curve.points}
    loose = [point for found in members.values() for point in found if point not in drawn]
    return result + [Curve("other biases", "#8a929d", loose, joined=False)] * bool(loose)
