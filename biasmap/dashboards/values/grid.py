"""Where dies and their sites are drawn on a wafer map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from biasmap.core.sweep import Array
from biasmap.dashboards.values.device import DIE, Device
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

    @property
    def regular(self) -> bool:
        """Whether the columns, and the rows, are evenly spaced."""
        return all(len(set(np.diff(lines))) < 2 for lines in (self.x, self.y))

    def cells(self, positions: Array) -> tuple[Array, Array]:
        """Row and column of each (x, y)."""
        return np.searchsorted(self.y, positions[:, 1]), np.searchsorted(self.x, positions[:, 0])


def _lines(coordinates: Array, to_scale: bool) -> Array:
    """Every step from the lowest coordinate to the highest, so that skipped dies leave gaps.

    Coordinates such as micrometres have their pitch as the step. Irregular ones are just ranked. Those of
    every tenth die have it too, unless the map must be `to_scale`.
    """
    distinct = np.unique(coordinates)
    if len(distinct) < 2:
        return distinct
    pitch = np.gcd.reduce(np.diff(distinct))
    step = pitch if pitch >= 10 and not (to_scale and np.ptp(distinct) < _WIDEST) else 1
    return np.arange(distinct[0], distinct[-1] + 1, step) if np.ptp(distinct) < _WIDEST * step else distinct


def _between(marked: Array, axis: int) -> Array:
    before = np.maximum.accumulate(marked, axis)
    return before & np.flip(np.maximum.accumulate(np.flip(marked, axis), axis), axis)


def wafer_grid(positions: Array, to_scale: bool = False) -> Grid:
    """The grid of the dies at `positions`, shape (dies, 2). A gap between two of them is a site too."""
    grid = Grid(_lines(positions[:, 0], to_scale), _lines(positions[:, 1], to_scale), np.zeros(0))
    probed = np.zeros((len(grid.y), len(grid.x)), bool)
    probed[grid.cells(positions)] = True
    return Grid(grid.x, grid.y, _between(probed, 0) | _between(probed, 1))


def stored_grid(store: PathLike, lot: str, wafer: str, to_scale: bool = False) -> Grid:
    """The grid of all dies at which any device of a wafer was probed."""
    tables = (
        load(store, table, lot=lot, wafer=wafer, columns=["die_x", "die_y"]).dropna()
        for table in (*DEVICE_TYPES, "rejects")
    )
    return wafer_grid(np.concatenate([table.to_numpy(int) for table in tables]), to_scale)


@dataclass(frozen=True, eq=False)
class DieShape:
    """How a device's dies look.

    Attributes:
        size_mm, notch: From the recipe, or None. The notch marks a side of the map as it is drawn.
        y_down: The recipe says that die_y grows downward.
        columns, rows: A die is cut into so many parts, for its sites.
        parts: Each transistor's part, numbered in reading order.
        names: The site that each part shows. Empty where that differs from die to die.
    """

    size_mm: tuple[float, float] | None
    notch: str | None
    y_down: bool
    columns: int
    rows: int
    parts: Array
    names: list[str]

    @property
    def aspect(self) -> float:
        """Height over width."""
        return self.size_mm[1] / self.size_mm[0] if self.size_mm else 1.0


def die_shape(device: Device) -> DieShape:
    """A site has the same part of every die, unless most names occur on only some dies."""
    names, dies = device.sites, device.dies
    parts = dies["site"].map({name: i for i, name in enumerate(names)}).to_numpy(int)
    ranks = dies.groupby(DIE).cumcount().to_numpy()
    if len(names) > 2 * (ranks.max(initial=0) + 1):
        parts, names = ranks, []
    if device.site is not None:
        parts, names = np.zeros_like(parts), [device.site]
    count = int(parts.max(initial=0)) + 1
    size, notch, y_axis = (device.settings.get(key) for key in ("die_size_mm", "notch", "y_axis"))
    size = (size[0], size[1]) if size else None
    columns = 1 if count <= 3 else math.ceil(math.sqrt(count * (size[0] / size[1] if size else 1)) - 0.25)
    columns = min(max(columns, 1), count)  # parts are wider than tall, which leaves room for a number
    return DieShape(size, notch, y_axis == "down", columns, -(-count // columns), parts, names)
