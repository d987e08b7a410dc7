"""Where dies are drawn on a wafer map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices import DEVICE_TYPES
from biasmap.storage import load
from biasmap.storage.layout import PathLike

_WIDEST = 400


@dataclass(frozen=True, eq=False)
class Grid:
    """The coordinates of a map's columns and rows, and which of its cells (row, column) are die sites."""

    x: Array
    y: Array
    sites: Array

    def cells(self, positions: Array) -> tuple[Array, Array]:
        """Row and column of each (x, y)."""
        return np.searchsorted(self.y, positions[:, 1]), np.searchsorted(self.x, positions[:, 0])


def _lines(coordinates: Array) -> Array:
    """Every step from the lowest coordinate to the highest, so that skipped dies leave gaps.

    Coordinates such as micrometres have their pitch as the step. Irregular ones are just ranked.
    """
    distinct = np.unique(coordinates)
    if len(distinct) < 2:
        return distinct
    pitch = np.gcd.reduce(np.diff(distinct))
    step = pitch if pitch >= 10 else 1
    return np.arange(distinct[0], distinct[-1] + 1, step) if np.ptp(distinct) < _WIDEST * step else distinct


def _between(marked: Array, axis: int) -> Array:
    before = np.maximum.accumulate(marked, axis)
    return before & np.flip(np.maximum.accumulate(np.flip(marked, axis), axis), axis)


def wafer_grid(positions: Array) -> Grid:
    """The grid of the dies at `positions`, shape (dies, 2). A gap between two of them is a site too."""
    grid = Grid(_lines(positions[:, 0]), _lines(positions[:, 1]), np.zeros(0))
    probed = np.zeros((len(grid.y), len(grid.x)), bool)
    probed[grid.cells(positions)] = True
    return Grid(grid.x, grid.y, _between(probed, 0) | _between(probed, 1))


def stored_grid(store: PathLike, lot: str, wafer: str) -> Grid:
    """The grid of all dies at which any device of a wafer was probed."""
    tables = (
        load(store, table, lot=lot, wafer=wafer, columns=["die_x", "die_y"]).dropna()
        for table in (*DEVICE_TYPES, "rejects")
    )
    return wafer_grid(np.concatenate([table.to_numpy(int) for table in tables]))
