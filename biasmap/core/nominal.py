"""Nominal bias points: which rows of a device were meant to have the same bias.

A source reads back 27.004 mA on one die and 26.98 mA on the next, and where it forces a current every die
has another gate voltage. Files do not say what was forced, so that is inferred: the forced quantities are
those whose few levels account for all rows. Maps, trends, limits and exports all group by this module.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from biasmap.core.sweep import Array

INPUTS = ("vgs", "vbe", "ids", "ic", "ib")
"""What an inner sweep may force, the most usual first."""

OUTPUTS = ("vds", "vce", "vcb")
"""What is held beside it."""

# Readings of one setting may span this share of it, or near zero this many volts or kelvins.
_TOLERANCE = 0.05
_FLOOR = {"V": 0.01, "A": 0.0, "°C": 5.0}

ROOM = (15.0, 30.0)
"""The temperatures in °C of a chuck that is neither heated nor cooled."""

# In kelvins. Smaller ones cut a drifting chuck's sweep into weaker fits; larger ones let a fit share
# resistances that differ by about 0.4 % per kelvin.
TEMPERATURE_STEP = 3.5  # readings so far apart, with none between, are of two settings
_TEMPERATURE_DRIFT = 8.0  # the most that the readings of one setting span


@dataclass(frozen=True, eq=False)
class Points:
    """The nominal bias points of one device, ordered by temperature, output voltage and input.

    Attributes:
        index: Each row's point. A die that repeats a bias has several rows at one point.
        bias: By quantity, its value at each point in SI units: the nominal one where it was forced, else
            the median over the rows. NaN where unknown.
        forced: For each point, the names of the quantities that define it, the input first. Empty where no
            bias is known: such rows are matched by their order within the die.
    """

    index: Array
    bias: dict[str, Array]
    forced: tuple[tuple[str, ...], ...]

    def __len__(self) -> int:
        return len(self.forced)

    def find(self, at: Mapping[str, float]) -> list[int]:
        """The points nearest to the bias `at`, if within 2 % of it (or 2 mV, or 2 K); else none.

        There are several if `at` leaves a swept quantity open.
        """
        distance = np.zeros(len(self))
        for name, value in at.items():
            reach = max(0.02 * abs(value), {"V": 2e-3, "A": 1e-12, "°C": 2.0}[_unit(name)])
            distance = np.maximum(distance, np.abs(self.bias.get(name, np.nan) - value) / reach)
        near = distance <= 1
        return np.flatnonzero(distance <= distance[near].min() + 0.05).tolist() if near.any() else []


def _unit(name: str) -> str:
    return "°C" if name == "temperature" else "V" if name.startswith("v") else "A"


def levels(values: Array, unit: str = "V", tolerance: float = _TOLERANCE) -> Array:
    """Each value's nominal value: 26.98 and 27.004 both give 27. NaN stays NaN.

    Readings form one level if they span less than `tolerance` of their size and stand well apart from all
    others, so the steps of a fine sweep stay distinct. `unit` is "V", "A" or "°C".
    """
    values = np.asarray(values, float)
    known = np.isfinite(values)
    result = np.full(values.shape, np.nan)
    if not known.any():
        return result
    # Rounding removes what arithmetic adds, as in vcb = vce − vbe.
    distinct, inverse = np.unique(values[known].round(15 if unit == "A" else 9), return_inverse=True)
    joined = _joined(distinct, unit, tolerance)
    first, last, room = _runs(distinct, ~joined)
    low, high = distinct[first], distinct[last]
    margin = np.minimum(high - low, room / 3)
    nominal = _roundest(distinct[(first + last) // 2], low - margin, high + margin)
    result[known] = np.repeat(nominal, last - first + 1)[inverse]
    return result


def temperatures(readings: Array) -> Array:
    """Each reading's nominal temperature in °C: 24.6 and 25.3 both give 25.

    NaN stays NaN, unless all the others are at room temperature, which is what files leave unsaid.
    """
    readings = np.asarray(readings, float)
    nominal, known = np.full(readings.shape, np.nan), np.isfinite(readings)
    runs = list(_settings(np.unique(readings[known]))) if known.any() else []
    for run in runs:
        margin = min(run[-1] - run[0], TEMPERATURE_STEP / 3)
        typed = _roundest(*np.array([[run[len(run) // 2]], [run[0] - margin], [run[-1] + margin]]))[0]
        nominal[(readings >= run[0]) & (readings <= run[-1])] = typed
        if len(runs) == 1 and ROOM[0] <= typed <= ROOM[1]:
            nominal[:] = typed
    return nominal


def _settings(ordered: Array) -> Iterator[Array]:
    """Ascending temperatures, cut into the readings of each setting. A slow ramp is cut into halves."""
    gaps = np.diff(ordered)
    if not len(gaps) or (gaps.max() < TEMPERATURE_STEP and gaps.sum() <= _TEMPERATURE_DRIFT):
        yield ordered
        return
    wide = np.flatnonzero(gaps >= min(0.7 * gaps.max(), TEMPERATURE_STEP))
    cut = wide[abs(ordered[wide] - (ordered[0] + ordered[-1]) / 2).argmin()] + 1
    yield from _settings(ordered[:cut])
    yield from _settings(ordered[cut:])


def _runs(ordered: Array, cut: Array) -> tuple[Array, Array, Array]:
    """First and last index of the runs between the gaps that are `cut`, and each run's nearer gap."""
    first = np.flatnonzero(np.r_[True, cut])
    last = np.r_[first[1:], len(ordered)] - 1
    gaps = np.r_[np.inf, np.diff(ordered), np.inf]
    return first, last, np.minimum(gaps[first], gaps[last + 1])


def _joined(ordered: Array, unit: str, tolerance: float) -> Array:
    """Which gaps between ascending values lie inside a level. Runs are tried at every scale of gap."""
    gaps = np.diff(ordered)
    joined = np.zeros(len(gaps), bool)
    typed = (abs(ordered * 20 - np.round(ordered * 20)) < 1e-6) & (unit == "V")  # multiples of 50 mV
    for scale in 2.0 ** np.unique(np.ceil(np.log2(gaps)))[::-1]:
        inside = gaps <= scale
        if joined[inside].all():
            break
        first, last, room = _runs(ordered, ~inside)
        span, size = ordered[last] - ordered[first], np.maximum(abs(ordered[first]), abs(ordered[last]))
        widest = np.maximum.reduceat(np.r_[gaps * inside, 0], first)
        narrow = span <= np.maximum(tolerance * size, _FLOOR[unit] * tolerance / _TOLERANCE)
        noise_at_zero = np.isfinite(room) & (size < tolerance * room / 25)
        one = (narrow | noise_at_zero) & (room > 3 * widest) & (room > span / 2)
        one &= ~np.logical_and.reduceat(typed, first)
        joined |= np.repeat(one, last - first + 1)[:-1] & inside
    return joined


def _roundest(middle: Array, low: Array, high: Array) -> Array:
    """The number with the fewest digits near `middle` in each interval: what the operator typed."""
    result = np.where((low <= 0) & (high >= 0), 0.0, middle)
    for i in np.flatnonzero((low < high) & (result != 0)):
        shortened = (float(f"{middle[i]:.{digits}e}") for digits in range(17))
        result[i] = next(value for value in shortened if low[i] <= value <= high[i])
    return result


def _codes(*columns: Array) -> Array:
    """Number the distinct combinations from 0, in the order of the columns. NaN counts as one value."""
    code = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, inverse = np.unique(column, return_inverse=True)
        code = code * len(distinct) + inverse
    return np.unique(code, return_inverse=True)[1]


def _medians(values: Array, group: Array) -> Array:
    """The median of each group's known values."""
    ordered = values[np.lexsort((values, group))]
    size, known = np.bincount(group), np.bincount(group, np.isfinite(values)).astype(int)
    start = np.cumsum(size) - size
    return (ordered[start + np.maximum(known - 1, 0) // 2] + ordered[start + known // 2]) / 2


@dataclass(frozen=True, eq=False)
class _Axis:
    """One reading of a quantity as forced: each row's level, and what that reading costs."""

    name: str
    level: Array
    code: Array
    cost: float


def _digits(values: Array) -> float:
    """The mean number of significant digits of the first few values."""
    return float(np.mean([len(f"{abs(v):.6e}".partition("e")[0].rstrip("0")) for v in values[:30]]))


def _axes(bias: Mapping[str, Array], names: tuple[str, ...], rows: int) -> Iterator[_Axis]:
    present = [name for name in names if name in bias and np.isfinite(bias[name]).any()]
    if not present:
        yield _Axis("", np.full(rows, np.nan), np.zeros(rows, int), 0)
    for name in present:
        counts = set()
        for tolerance in (_TOLERANCE / 25, _TOLERANCE / 5, _TOLERANCE):
            level = levels(bias[name], _unit(name), tolerance)
            code = _codes(level)
            if code.max() not in counts:
                counts.add(code.max())
                # Of two quantities with as many levels, the one that repeats more closely was forced.
                # If both repeat exactly, it is the one with the rounder numbers.
                size = np.nanstd(level) or np.nanmax(abs(level)) or 1
                scatter = min(np.nanmean(abs(bias[name] - level)) / size, 0.4)
                cost = code.max() + scatter + _digits(level) / 1e4 + 2 * np.isnan(level).sum()
                yield _Axis(name, level, code, cost)


def _repeats(point: Array, die: Array) -> int:
    return int((np.diff(np.sort(point * (die.max() + 1) + die)) == 0).sum())


def _explain(bias: Mapping[str, Array], die: Array, heat: Array) -> tuple[Array, dict[str, Array]]:
    """Each row's point and forced levels, by the input and output that give the fewest levels and points,
    and the fewest repeats on a die."""
    best, lowest = None, np.inf
    for inner, outer in product(_axes(bias, INPUTS, len(die)), _axes(bias, OUTPUTS, len(die))):
        if inner.cost + outer.cost < lowest:
            point = _codes((heat * (outer.code.max() + 1) + outer.code) * (inner.code.max() + 1) + inner.code)
            cost = inner.cost + outer.cost + point.max() + 2 * _repeats(point, die)
            if cost < lowest - 1e-9:
                best, lowest = (inner, outer, point), cost
    assert best is not None
    inner, outer, point = best
    forced = {name: np.full(len(die), np.nan) for name in bias}
    forced |= {axis.name: axis.level for axis in (inner, outer) if axis.name}
    return _codes(point, _order_in_die(point, die) * np.isnan(inner.level)), forced


def _order_in_die(point: Array, die: Array) -> Array:
    """How many earlier rows of the same die each row's point has."""
    group = _codes(point, die)
    order, size = np.argsort(group, kind="stable"), np.bincount(group)
    rank = np.empty(len(group), int)
    rank[order] = np.arange(len(group)) - np.repeat(np.cumsum(size) - size, size)
    return rank


def bias_points(bias: Mapping[str, Array], die: Array | None = None) -> Points:
    """Group one device's rows into nominal bias points.

    Args:
        bias: Bias columns by name in SI units, at least one; NaN where unknown.
        die: A label of each row's die, or an array of shape (rows, 2) of its coordinates. Default: one die.
    """
    bias = {name: np.asarray(values, float) for name, values in bias.items()}
    rows = len(next(iter(bias.values())))
    if not rows:
        return Points(np.zeros(0, int), bias, ())
    die = np.zeros(rows, int) if die is None else _codes(*np.asarray(die).reshape(rows, -1).T)
    temperature = temperatures(bias.get("temperature", np.full(rows, np.nan)))
    if not _codes(temperature).any():
        temperature = np.full(rows, np.nan)  # one temperature is not a sweep
    heat = _codes(temperature)

    # Sweeps of several kinds may share a device: forced currents, say, and cold points at forced voltages.
    # Rows that the best explanation leaves scattered, or lumps together, get an explanation of their own.
    index, nominal = _explain(bias, die, heat)
    left = np.arange(rows)
    while True:
        point = _codes(index[left])
        dies = np.bincount(point, _order_in_die(point, die[left]) == 0)
        loose = ((dies < max(2, 0.3 * dies.max())) | (np.bincount(point) > 1.5 * dies))[point]
        if loose.all() or not loose.any():
            break
        left, old = left[loose], _codes(point[loose])
        new, forced = _explain({name: values[left] for name, values in bias.items()}, die[left], heat[left])
        if new.max() + 1 + 2 * _repeats(new, die[left]) > 0.6 * (
            old.max() + 1 + 2 * _repeats(old, die[left])
        ):
            break
        index[left] = index.max() + 1 + new
        for name in bias:
            nominal[name][left] = forced[name]
    return _describe(_codes(index), bias, nominal | {"temperature": temperature})


def _describe(index: Array, bias: Mapping[str, Array], nominal: Mapping[str, Array]) -> Points:
    """Give each point its values and its forced quantities, and put the points in order."""
    first = np.unique(index, return_index=True)[1]
    forced = {name: np.isfinite(nominal[name][first]) for name in bias}
    at = {name: np.where(forced[name], nominal[name][first], _medians(bias[name], index)) for name in bias}
    if {"vbe", "vce", "vcb"} <= set(bias):
        # With vbe forced, vce and vcb both repeat. The one that was held is shared by more points.
        level = {name: levels(at[name], tolerance=_TOLERANCE / 5) for name in ("vce", "vcb")}
        shared = {name: np.bincount(_codes(v))[_codes(v)] * np.isfinite(v) for name, v in level.items()}
        either = forced["vbe"] & (forced["vce"] | forced["vcb"])
        for name, held in (("vce", shared["vce"] >= shared["vcb"]), ("vcb", shared["vce"] < shared["vcb"])):
            at[name] = np.where(either & held & ~forced[name], level[name], at[name])
            forced[name] = np.where(either, held, forced[name])
    names = [name for name in (*INPUTS, *OUTPUTS, "temperature") if name in bias]
    keys = [np.where(forced[name], at[name], np.inf) for name in names]
    order = np.lexsort([np.arange(len(first)), *keys])
    return Points(
        np.argsort(order)[index],
        {name: values[order] for name, values in at.items()},
        tuple(tuple(name for name in names if forced[name][i]) for i in order),
    )
