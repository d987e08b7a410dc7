"""Any function of S at one frequency, with the uncertainty that the scatter of S around there gives it."""

from collections.abc import Callable

import numpy as np

from biasmap.core.sweep import Array, Sweep

NEIGHBOURS = 16  # more give a steadier σ, but reach to where the noise is another
_SMALL = 1e-3  # of the scatter, so that the response to it is linear


def roughness(f: Array, y: Array) -> Array:
    """Third divided differences along axis 1, scaled so that white noise keeps its variance in them.

    They remove any parabola, on any grid (Gasser, Sroka and Jennen-Steinmetz 1986, one order higher).
    """
    count = f.shape[1] - 3
    x = [f[:, i : i + count] for i in range(4)]
    weights = [1 / np.prod([x[i] - x[j] for j in range(4) if j != i], axis=0) for i in range(4)]
    norm = np.sqrt(sum(w**2 for w in weights))
    shape = (*norm.shape, *[1] * (y.ndim - 2))
    return np.sum([(w / norm).reshape(shape) * y[:, i : i + count] for i, w in enumerate(weights)], axis=0)


@np.errstate(all="ignore")
def at_spot(function: Callable[[Array, Array], Array], sweep: Sweep, spot: float) -> tuple[Array, Array]:
    """`function(f, s)` at `spot` Hz for each point, and its standard uncertainty. NaN outside the band.

    The function maps S of shape (points, n, 2, 2) to (..., points, n). Its values are interpolated between
    two measured frequencies, so they should be nearly flat.
    """
    rows, counts = np.arange(len(sweep))[:, None], sweep.counts
    below = (sweep.f <= spot * (1 + 1e-9)).sum(axis=1) - 1
    above = (sweep.f < spot * (1 - 1e-9)).sum(axis=1)
    inside = (below >= 0) & (above < counts)
    pair = np.stack([below, above], axis=1) * inside[:, None]
    f, s = sweep.f[rows, pair], sweep.s[rows, pair]
    share = np.where(inside, np.where(below == above, 0, (spot - f[:, 0]) / (f[:, 1] - f[:, 0])), np.nan)
    low, high = np.moveaxis(function(f, s), -1, 0)
    # A step that is large beside the values themselves, as across a resonance, is no straight line.
    curvature = 2 * share * (1 - share) * (high - low) ** 2 / np.fmax(abs(high) + abs(low), 1e-300)

    width = min(NEIGHBOURS, sweep.f.shape[1])
    near = np.clip(below - width // 2 + 1, 0, np.maximum(counts - width, 0))[:, None] + np.arange(width)
    scatter = roughness(sweep.f[rows, near], sweep.s[rows, near])
    change = (function(f[:, :1], s[:, :1] + _SMALL * scatter) - low[..., None]) / _SMALL
    variance = np.nansum(change**2, axis=-1) / np.isfinite(change).sum(axis=-1)
    variance *= share**2 + (1 - share) ** 2
    return low + share * (high - low), np.sqrt(variance + curvature**2)
