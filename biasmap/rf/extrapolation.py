"""fT and fmax: where the current gain and Mason's U would reach 1, falling at 20 dB per decade.

Where a power gain G falls so, 1/(G·f²) is constant. That reciprocal is averaged, because it is linear in the
noise of S, while U itself has a pole at every frequency where noise cancels the device's loss.
"""

from typing import NamedTuple

import numpy as np

from biasmap.core.sweep import Array, Sweep
from biasmap.rf.gains import h21, mason_u
from biasmap.rf.spot import at_spot

LOOSEST = 0.12  # σ over the value. Within 2σ it is then good to a quarter
GOOD = 0.02  # σ over fT, above which a lower and noisier range gets a say
LEAST_H21 = 4.0  # below this, the current through cgd or cbc lifts abs(h21)·f; above, the range is noisier
REACH = 2.0  # a range spans this factor to each side. A wider one averages more noise, and more curvature
FEWEST = 5  # frequencies in a range
STRAY = 8.0  # median deviations from the range's median


class Figure(NamedTuple):
    """A value at each point, its standard uncertainty and the middle of its range, in Hz."""

    value: Array
    sigma: Array
    frequency: Array

    @property
    def undetermined(self) -> Array:
        return ~(self.sigma <= LOOSEST * self.value)


def _pick(rows: Array, index: Array) -> Array:
    return rows[np.arange(len(rows)), index]


def _median(y: Array, where: Array) -> Array:
    return _pick(np.sort(np.where(where, y, np.inf), axis=1), where.sum(axis=1) // 2)[:, None]


def _falls_at(f: Array, above: Array) -> Array:
    """The frequency that best parts the samples `above` a gain from those below, whatever noise does."""
    return _pick(f, np.where(above, 1, -1).cumsum(axis=1).argmax(axis=1))


def _first_below(f: Array, below: Array) -> Array:
    """The first of two successive frequencies `below` a gain, or inf. A resonance may lift it again later."""
    twice = below[:, :-1] & below[:, 1:]
    return np.where(twice.any(axis=1), _pick(f, twice.argmax(axis=1)), np.inf)


def _plateau(f: Array, y: Array, centre: Array) -> Figure:
    """1/sqrt(y), from the mean of y around `centre`. σ holds the scatter of y, and its slope.

    The weights taper to the range's ends, so the result does not jump when the range moves.
    """
    x = np.log(f / centre[:, None])
    distance = np.where(np.isfinite(x + y), abs(x), np.inf)
    nearest = np.partition(distance, min(FEWEST, f.shape[1]) - 1, axis=1)[:, :FEWEST]
    reach = np.fmax(np.log(REACH), 1.2 * nearest.max(axis=1, keepdims=True))
    inside = distance < reach
    columns = np.flatnonzero(inside.any(axis=0))
    part = np.s_[:, columns[0] : columns[-1] + 1] if len(columns) else np.s_[:]
    x, y, distance, inside = x[part], y[part], distance[part], inside[part]
    deviation = abs(y - _median(y, inside))
    inside &= deviation <= STRAY * _median(deviation, inside) + 0.05 * abs(y)
    x, y, w = (np.where(inside, each, 0) for each in (x, y, (1 - (distance / reach) ** 2) ** 2))
    w /= w.sum(axis=1, keepdims=True)

    middle, level = (w * x).sum(axis=1), (w * y).sum(axis=1)
    x, y = x - middle[:, None], y / level[:, None] - 1
    lever = w * x / (w * x * x).sum(axis=1, keepdims=True)
    slope = (lever * y).sum(axis=1)
    residual = (y - slope[:, None] * x) / np.fmax(1 - w - lever * x, 0.1)  # MacKinnon and White 1985, HC3
    share = w * residual
    scatter = (share**2).sum(axis=1)
    waves = np.fmin(np.fmax((share[:, 1:] * share[:, :-1]).sum(axis=1) / scatter, 0), 0.8)
    noise = np.sqrt(scatter * (1 + waves) / (1 - waves))  # ripple averages out more slowly than noise
    tilt = np.sqrt(np.fmax(slope**2 - ((lever * residual) ** 2).sum(axis=1), 0))

    value, frequency = level**-0.5, centre * np.exp(middle)
    # Near a corner the error is half the slope. There is none where the gain is 1 within the range.
    bend = tilt * np.fmin(abs(np.log(value / frequency)), 0.5)
    return Figure(value, value * np.hypot(noise / np.fmax(1 - noise, 0.5), bend) / 2, frequency)


def _ft(f: Array, loss: Array) -> Figure:
    """From `loss` = 1/h21, whose square is 1/β² + (f/fT)² for a gain of β at DC."""
    size, top = abs(loss), np.fmax.reduce(f, axis=1)
    highest = np.fmin(_first_below(f, size > 1 / LEAST_H21), top)
    centre = np.fmin(highest, top / 3)  # errors of the de-embedding grow toward the top
    low = np.isfinite(size) & ((f <= centre[:, None]) | (np.arange(f.shape[1]) < 3))
    x, real = np.where(low, f**2, 0), np.where(low, loss.real, 0)
    w = (x * x).sum(axis=1, keepdims=True) - x * x.sum(axis=1, keepdims=True)  # the intercept against f²
    floor = np.fmax((w * real).sum(axis=1) / (w * low).sum(axis=1), 0)[:, None]
    lowest = np.fmin(_first_below(f, size > 3 * floor), highest)  # above the corner fT/β
    y = (size**2 - floor**2) / f**2
    found = _plateau(f, y, np.fmax(centre, lowest))
    excess = found.sigma**2 - (GOOD * found.value) ** 2  # as from a package's resonance
    if (rows := (excess > 0) & (lowest < centre)).any():
        lower = _plateau(f[rows], y[rows], np.fmax(centre / REACH**1.5, lowest)[rows])
        share = excess[rows] / (excess[rows] + 4 * lower.sigma**2)
        for own, other in zip(found, lower, strict=True):
            own[rows] += np.where(share > 0, share * (other - own[rows]), 0)
    lift = np.hypot(1, floor[:, 0] * found.value / found.frequency) - 1
    return found._replace(sigma=np.hypot(found.sigma, found.value * lift / 3))


def _products(f: Array, s: Array) -> Array:
    return np.array([abs(h21(s)) * f, np.sqrt(mason_u(s)) * f])


@np.errstate(all="ignore")
def ft_fmax(sweep: Sweep, spot: float | None = None) -> tuple[Figure, Figure]:
    """fT and fmax of each point. A value is NaN where its gain is negative, or `spot` is outside the band.

    Each has its own range of frequencies: for fT between the corner of the current gain and a gain of
    `LEAST_H21`; for fmax around U = 1, or else at the band's top. With a `spot` in Hz the values are
    abs(h21)·f and sqrt(U)·f there, and σ includes their distance from those of the ranges.
    """
    f, loss, inverse_u = sweep.f, 1 / h21(sweep.s), 1 / mason_u(sweep.s)
    ft, fmax = _ft(f, loss), _plateau(f, inverse_u / f**2, _falls_at(f, inverse_u < 1))
    if spot:
        ft, fmax = (
            Figure(value, np.maximum(noise, np.hypot(value - best.value, best.sigma)), np.full(len(f), spot))
            for value, noise, best in zip(*at_spot(_products, sweep, spot), (ft, fmax), strict=True)
        )
    # Where the gain was seen to be below 1, the figure cannot lie higher.
    beyond = np.fmax(ft.value - _first_below(f, abs(loss) > 1), 0)
    unseen = np.where(ft.value < f[:, 0], ft.value, 0)
    return ft._replace(sigma=np.maximum(ft.sigma, beyond + unseen)), fmax
