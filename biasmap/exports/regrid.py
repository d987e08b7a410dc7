"""Measured sweeps onto a regular grid, without extrapolating.

Values are interpolated along each sweep, and then across the sweeps that reach there. Sweeps may be
slanted or curved, as they are in intrinsic voltages or at constant vcb. The interpolant is a monotone
cubic, which stays between the two measured values around it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from biasmap.core.sweep import Array

GAP = 4.0
"""A step this many times wider than those on both sides of it is a gap, and is left empty."""

_MOST_STEPS = 200
_SAME = 1e-6  # volts


@dataclass(frozen=True)
class Grid:
    """Arrays of shape (rows, columns), NaN outside the measured region. `x` changes along a row.

    A single sweep gives one row, along which `y` may change too.
    """

    x: Array
    y: Array
    values: dict[str, Array]
    marks: dict[str, Array]
    inside: Array

    def thinned(self, step: int) -> "Grid":
        part = (slice(None, None, step),) * 2
        values, marks = ({name: a[part] for name, a in d.items()} for d in (self.values, self.marks))
        return Grid(self.x[part], self.y[part], values, marks, self.inside[part])


def _rising(x: Array) -> Array:
    """Indices of the values that exceed all before them."""
    return np.flatnonzero(x > np.r_[-np.inf, np.maximum.accumulate(x)[:-1]] + _SAME)


def _gaps(x: Array) -> Array:
    steps = np.diff(x)
    around = np.r_[np.nan, steps, np.nan]
    return steps > GAP * np.fmax(around[:-2], around[2:])


def _interpolate(x: Array, values: Array, marks: Array, at: Array) -> tuple[Array, Array]:
    """Values (points, quantities) at `at`, and the marks of the one or two points that each comes from."""
    below = np.searchsorted(x, at + _SAME, "right") - 1
    above = np.searchsorted(x, at - _SAME)
    inside = (below >= 0) & (above < len(x))
    below, above = below.clip(0), above.clip(max=len(x) - 1)
    inside &= (below >= above) | ~np.r_[_gaps(x), False][below]
    result = values[below]
    if len(x) > 1:
        filled = values.copy()  # a null spoils its own two steps, not the whole curve
        for each in (filled[:, i] for i in np.flatnonzero(np.isnan(values).any(axis=0))):
            known = ~np.isnan(each)
            each[:] = np.interp(x, x[known], each[known]) if known.any() else 0
        result = PchipInterpolator(x, filled)(at.clip(x[0], x[-1]))
    known = inside[:, None] & ~np.isnan(values[below] + values[above])
    return np.where(known, result, np.nan), inside[:, None] & (marks[below] | marks[above])


def _sweeps(x: Array, label: Array) -> list[Array]:
    """Each sweep's indices, cut at gaps. Lone points, and sweeps that face no other, are passed over."""
    sweeps = []
    for each in np.unique(label):
        index = np.flatnonzero(label == each)
        index = index[_rising(x[index])]
        sweeps += np.split(index, np.flatnonzero(_gaps(x[index])) + 1)
    sweeps = [index for index in sweeps if len(index) > 1]
    low, high = (np.array([x[index[end]] for index in sweeps]) for end in (0, -1))
    faced = (np.minimum(high, high[:, None]) > np.maximum(low, low[:, None]) + _SAME).sum(axis=1) > 1
    return [s for s, keep in zip(sweeps, faced, strict=True) if keep] or sorted(sweeps, key=len)[-1:]


def _axis(values: Array, steps: Array, refine: int) -> Array:
    """Even steps over the values: the measured ones if those are even, else somewhat finer ones."""
    low, high = values.min(), values.max()
    step = np.quantile(steps[steps > _SAME], 0.25) if (steps > _SAME).any() else high - low + _SAME
    count = max(round((high - low) / step), 1)
    place = (values - low) / (high - low + 1e-300) * count
    if abs(place - place.round()).max() > 0.02:
        count *= 4
    return np.linspace(low, high, min(count, _MOST_STEPS) * refine + 1).round(12) + 0.0


def regrid(
    x: Array,
    y: Array,
    label: Array,
    values: Mapping[str, Array],
    marks: Mapping[str, Array],
    exponential: Collection[str] = (),
    refine: int = 1,
) -> Grid | None:
    """The grid of points that lie on sweeps; None if there is no sweep.

    Args:
        label: Each point's sweep. Within one, points come in the order of the swept terminal voltage,
            and those at which `x` falls back are passed over.
        marks: Masks of the points. A node inherits the marks of every point that it lies between.
        exponential: Values to interpolate as logarithms, if they all have one sign.
        refine: Divide each step by this.
    """
    sweeps = _sweeps(x, label)
    if not sweeps:
        return None
    used = np.concatenate(sweeps)
    table = np.stack([y, *values.values()], axis=1)
    table = np.where(np.isfinite(table), table, np.nan)
    signs = np.where((table[used] > 0).any(axis=0), 1, -1)
    logs = np.array([False, *(name in exponential for name in values)]) & ~(table[used] * signs <= 0).any(
        axis=0
    )
    table[np.ix_(used, logs)] = np.log(abs(table[np.ix_(used, logs)]))
    flags = np.stack([np.zeros(len(x), bool), *marks.values()], axis=1)

    xs = _axis(x[used], np.concatenate([np.diff(x[index]) for index in sweeps]), refine)
    along = [_interpolate(x[index], table[index], flags[index], xs) for index in sweeps]
    table, flags = (np.stack([pair[i] for pair in along]) for i in (0, 1))
    ys = table[..., 0]
    if len(sweeps) > 1:
        heights = [np.median(y[used][label[used] == each]) for each in np.unique(label[used])]
        axis = _axis(y[used], np.diff(np.sort(heights)), refine)
        across = np.full((len(axis), *table.shape[1:]), np.nan)
        marked = np.zeros((len(axis), *flags.shape[1:]), bool)
        for i, reached in enumerate(ys.T):
            order = np.argsort(reached)[: np.isfinite(reached).sum()]
            order = order[_rising(reached[order])] if len(order) else order
            if len(order):
                across[:, i], marked[:, i] = _interpolate(
                    reached[order], table[order, i], flags[order, i], axis
                )
        table, flags, ys = across, marked, np.broadcast_to(axis[:, None], across.shape[:2])
    table[..., logs] = signs[logs] * np.exp(table[..., logs])
    return Grid(
        np.broadcast_to(xs, ys.shape),
        ys,
        {name: table[..., i] for i, name in enumerate(values, 1)},
        {name: flags[..., i] for i, name in enumerate(marks, 1)},
        np.isfinite(table[..., 0]),
    )
