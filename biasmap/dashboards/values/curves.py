"""Names of bias points, and the curves that they form against one bias quantity."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from biasmap.core.nominal import INPUTS, OUTPUTS, Points
from biasmap.core.sweep import Array
from biasmap.core.units import format_value
from biasmap.devices.circuit import DeviceType

DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

RAMP = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725")
"""Viridis, for maps and for more curves than there are distinct colours."""

_GREY = "#8a929d"


Held = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Curve:
    """Points in the order of their sweep, along which a bias is `held`. Those of none are not `joined`."""

    label: str
    colour: str
    points: list[int]
    cold: bool
    joined: bool = True
    held: Held = ()


def describe(kind: DeviceType, bias: Mapping[str, float]) -> str:
    """A bias as "V_GS = −0.9 V, V_DS = 2.4 V"."""
    known = {q.name: q for q in kind.bias}
    return ", ".join(
        f"{known[name].symbol} = {format_value(value, known[name].unit)}" if name in known else name
        for name, value in bias.items()
    )


def forced_at(points: Points, point: int) -> dict[str, float]:
    return {name: float(points.bias[name][point]) for name in points.forced[point]}


def _needs_a_number(points: Points, point: int) -> bool:
    """Whether what was forced leaves it open which point this is."""
    if any(name in INPUTS for name in points.forced[point]):
        return False
    same = np.array([forced == points.forced[point] for forced in points.forced])
    for name, value in forced_at(points, point).items():
        same &= points.bias[name] == value
    return bool(same.sum() > 1)


def point_label(kind: DeviceType, points: Points, point: int) -> str:
    """Empty for the only point of a device without a bias."""
    unnamed = [f"point {point + 1}"] * _needs_a_number(points, point)
    return ", ".join(filter(None, [*unnamed, describe(kind, forced_at(points, point))]))


def point_key(points: Points, point: int) -> str:
    """A point as it stands in a link or in `at`: "vgs=-0.9,vds=2.4"."""
    forced = forced_at(points, point)
    unnamed = [f"point={point + 1}"] * (not forced or _needs_a_number(points, point))
    return ",".join([*unnamed, *(f"{name}={value:.6g}" for name, value in forced.items())])


def _ramp(share: float) -> str:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    at = share * (len(RAMP) - 1.6)  # the yellow end is too pale for a line
    return "#" + bytes(round(np.interp(at, range(len(RAMP)), channel)) for channel in stops.T).hex()


def palette(count: int) -> list[str]:
    """A colour for each of `count` curves."""
    return [*DISTINCT[:count]] if count <= len(DISTINCT) else [*map(_ramp, np.linspace(0, 1, count))]


def _grouped(points: Points, which: list[int], swept: Collection[str]) -> dict[Held, list[int]]:
    """Points by the forced biases that are not swept."""
    groups: dict[Held, list[int]] = {}
    for point in which:
        held = tuple(item for item in forced_at(points, point).items() if item[0] not in swept)
        groups.setdefault(held, []).append(point)
    return groups


def _sweep(points: Points, held: Held, own: list[int], x: str) -> list[int]:
    """A sweep's own points, and those of a crossing sweep that have the same bias, in the swept order."""
    found = set(own)
    if held:
        same = [np.isclose(points.bias[name], value, rtol=1e-6, atol=0) for name, value in held]
        alike = np.array([len(forced) == len(points.forced[own[0]]) for forced in points.forced])
        found |= set(np.flatnonzero(np.all([*same, alike, np.isfinite(points.bias[x])], axis=0)).tolist())
    along = points.bias[next((name for name in points.forced[own[0]] if name not in dict(held)), x)]
    return sorted(found, key=lambda point: (along[point], point))


def curves(kind: DeviceType, points: Points, x: str, cold: Array) -> list[Curve]:
    """One curve for each value of the bias that is held while `x` varies. `cold` points have no gain."""
    placed = np.flatnonzero(np.isfinite(points.bias[x])).tolist()
    first, second = (OUTPUTS, INPUTS) if x in OUTPUTS else (INPUTS, OUTPUTS)
    groups = _grouped(points, placed, ("temperature",) if x == "temperature" else first)
    sweeps = {held: own for held, own in groups.items() if len(own) > 1}
    if x in ("vcb", "ids", "ic", "jc"):  # these also move when the other bias is swept
        lone = [own[0] for own in groups.values() if len(own) == 1]
        sweeps |= {held: own for held, own in _grouped(points, lone, second).items() if len(own) > 1}
    if not sweeps and len(groups) <= len(DISTINCT):
        sweeps = groups

    # Cold sweeps come last, so that the others keep the first colours when those are hidden.
    order = sorted(sweeps, key=lambda held: (bool(cold[sweeps[held]].all()), held))
    hot = sum(not cold[own].all() for own in sweeps.values()) or len(order)
    colours = [*DISTINCT] if hot <= len(DISTINCT) else [*palette(hot), *DISTINCT[1::2]]
    result = [
        Curve(
            describe(kind, dict(held)) or "all points",
            colours[i] if i < len(colours) else _GREY,
            _sweep(points, held, sweeps[held], x),
            bool(cold[sweeps[held]].all()),
            held=held,
        )
        for i, held in enumerate(order)
    ]
    loose = set(placed).difference(*(curve.points for curve in result))
    for label, is_cold in (("other biases", False), ("other cold biases", True)):
        if found := sorted(point for point in loose if cold[point] == is_cold):
            result.append(Curve(label, _GREY, found, is_cold, joined=False))
    return result
