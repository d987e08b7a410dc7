"""A charge or a current from its two derivatives on a grid.

Measured derivatives are never exactly those of one function, so the integral depends on the path. The
result here is the function whose steps fit all of them best, which favours no path.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from biasmap.core.sweep import Array


@dataclass(frozen=True)
class Potential:
    """An integral, up to a constant. All arrays have the grid's shape, and are NaN where out of reach.

    Attributes:
        path_difference: The integral from the middle of the region first along x and then along y, less
            that in the other order. NaN where either path leaves the region, and for a single sweep.
        marked: Where the node itself, or either of those paths, is marked.
    """

    value: Array
    path_difference: Array
    marked: Array


def _steps(x: Array, y: Array, by_x: Array, by_y: Array) -> Array:
    """The trapezoid rule from each column to the next."""
    return np.diff(x) * (by_x[:, 1:] + by_x[:, :-1]) / 2 + np.diff(y) * (by_y[:, 1:] + by_y[:, :-1]) / 2


def _outward(steps: Array, start: int) -> Array:
    """Each row's running sum from the column `start` to both sides. It is NaN beyond a NaN."""
    left = -np.cumsum(steps[:, :start][:, ::-1], axis=1)[:, ::-1]
    return np.hstack([left, np.zeros((len(steps), 1)), np.cumsum(steps[:, start:], axis=1)])


def _two_paths(along: Array, across: Array, row: int, col: int) -> tuple[Array, Array]:
    horizontal, vertical = _outward(along, col), _outward(across, row).T
    return horizontal[row] + vertical, vertical[:, [col]] + horizontal


def integrate(x: Array, y: Array, by_x: Array, by_y: Array, marks: Array) -> Potential:
    """Integrate over the largest connected region in which both derivatives are known."""
    along, across = _steps(x, y, by_x, by_y), _steps(x.T, y.T, by_x.T, by_y.T)
    node = np.arange(x.size).reshape(x.shape)
    start, end, rise = (
        np.r_[a.ravel(), b.ravel()]
        for a, b in ((node[:, :-1], node.T[:, :-1]), (node[:, 1:], node.T[:, 1:]), (along, across))
    )
    known = np.isfinite(rise)
    value = np.full(x.shape, np.nan)
    if not known.any():
        return Potential(value, value, marks)
    eye = sparse.eye_array(x.size, format="csr")
    difference = eye[end[known]] - eye[start[known]]
    laplacian = (difference.T @ difference).tocsr()
    part = connected_components(laplacian, directed=False)[1]
    region = np.flatnonzero(part == np.bincount(part).argmax())
    free = region[1:]
    value.flat[region] = np.r_[
        0, spsolve(laplacian[free][:, free].tocsc(), (difference.T @ rise[known])[free])
    ]

    places = np.stack(np.unravel_index(region, x.shape), axis=1)
    row, col = places[(((places - places.mean(axis=0)) / x.shape) ** 2).sum(axis=1).argmin()]
    first, second = _two_paths(along, across, row, col)
    crossed = (np.where(m[:, 1:] | m[:, :-1], np.nan, 0.0) for m in (marks, marks.T))
    spoilt = np.isnan(sum(_two_paths(next(crossed), next(crossed), row, col)))
    two_dimensional = len(np.unique(places[:, 0])) > 1 and len(np.unique(places[:, 1])) > 1
    return Potential(value, first - second + value * (0 if two_dimensional else np.nan), spoilt | marks)
