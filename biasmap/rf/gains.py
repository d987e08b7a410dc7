"""Gains of a two-port, from S of shape (..., 2, 2). Power gains are ratios, not decibels."""

import numpy as np

from biasmap.core.sweep import Array, Sweep
from biasmap.rf.twoport import entries, s_to_y


@np.errstate(all="ignore")
def h21(s: Array) -> Array:
    """Short-circuit current gain, complex."""
    s11, s12, s21, s22 = entries(s)
    return -2 * s21 / ((1 - s11) * (1 + s22) + s12 * s21)


@np.errstate(all="ignore")
def mason_u(s: Array) -> Array:
    """Mason's unilateral power gain. Noise or feedback can make it negative."""
    y11, y12, y21, y22 = entries(s_to_y(s))
    return abs(y21 - y12) ** 2 / (4 * (y11.real * y22.real - y12.real * y21.real))


@np.errstate(all="ignore")
def stability(s: Array) -> Array:
    """Rollett's factor K."""
    s11, s12, s21, s22 = entries(s)
    return (1 - abs(s11) ** 2 - abs(s22) ** 2 + abs(s11 * s22 - s12 * s21) ** 2) / (2 * abs(s12 * s21))


@np.errstate(all="ignore")
def maximum_gain(s: Array) -> Array:
    """The maximum available gain where K > 1, and else the maximum stable gain."""
    k = np.fmax(stability(s), 1)
    return abs(s[..., 1, 0] / s[..., 0, 1]) / (k + np.sqrt(k**2 - 1))


@np.errstate(all="ignore")
def ft_fmax(sweep: Sweep, spot: float) -> tuple[Array, Array]:
    """fT = abs(h21)·f and fmax = sqrt(U)·f of each point at the frequency `spot`, all in Hz.

    Between two measured frequencies the products are interpolated, since they are nearly flat.
    Both are NaN where `spot` is outside a point's band, and fmax is NaN where U is negative.
    """
    rows = np.arange(len(sweep))[:, None]
    below = (sweep.f <= spot * (1 + 1e-9)).sum(axis=1) - 1
    above = (sweep.f < spot * (1 - 1e-9)).sum(axis=1)
    inside = (below >= 0) & (above < np.isfinite(sweep.f).sum(axis=1))
    pair = np.stack([below, above], axis=1) * inside[:, None]
    f, s = sweep.f[rows, pair], sweep.s[rows, pair]
    share = np.where(below == above, 0, (spot - f[:, 0]) / (f[:, 1] - f[:, 0]))
    weights = np.where(inside[:, None], np.stack([1 - share, share], axis=1), np.nan)
    return (abs(h21(s)) * f * weights).sum(axis=1), (np.sqrt(mason_u(s)) * f * weights).sum(axis=1)


def default_spot(sweep: Sweep, points: Array) -> float:
    """A measured frequency in Hz for ft and fmax of the chosen `points`.

    It is near a quarter of the band's top, above the corner of the current gain. For a slow device it is
    halved until it is below half the highest fT, where the gains still fall at 20 dB per decade.
    """
    shortest = np.flatnonzero(points)[np.nanmax(sweep.f[points], axis=1).argmin()]
    f = sweep.point(shortest)[0]
    for target in f[-1] / 2.0 ** np.arange(2, 7):
        spot = float(f[abs(f - target).argmin()])
        if (ft_fmax(sweep, spot)[0][points] > 2 * spot).any():
            break
    return spot
