"""Choosing the die of a stored device that a model is made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.core.nominal import bias_points
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import DeviceType
from biasmap.devices.closed_form import median
from biasmap.laws.points import column, distrusted
from biasmap.storage import load
from biasmap.storage.file_names import Key
from biasmap.storage.layout import PathLike

_FARTHEST = 4.0  # spreads; one wild value must not outweigh all the others


@dataclass(frozen=True, eq=False)
class Die:
    """One die's rows and trend laws. `dies` is the number that it is most typical of, or 0 if asked for."""

    key: Key
    kind: DeviceType
    xy: tuple[int, int]
    rows: pd.DataFrame
    laws: pd.DataFrame
    dies: int

    def __str__(self) -> str:
        typical = f", the most typical of {self.dies}" if self.dies > 1 else ""
        return f"{self.key}, die {self.xy[0]},{self.xy[1]}{typical}"


def most_typical(kind: DeviceType, rows: pd.DataFrame) -> tuple[int, int]:
    """The real die nearest to the wafer's medians, over all elements at all nominal biases.

    Distances are in units of the spread across dies. A value that a die lacks or that is flagged, where
    most dies have a good one, counts as far off. So a die with lost or spoilt points is not chosen.
    """
    dies, die = np.unique(rows[["die_x", "die_y"]].to_numpy(), axis=0, return_inverse=True)
    points = bias_points({q.name: column(rows, q.name) for q in kind.bias}, die)
    usual = np.flatnonzero(np.bincount(points.index) >= len(dies) / 2)
    at_usual = np.isin(points.index, usual)
    place = np.searchsorted(usual, points.index[at_usual]), die[at_usual]
    distance = np.zeros(len(dies))
    for name in kind.element if len(usual) else ():
        values = np.full((len(usual), len(dies)), np.nan)
        values[place] = np.where(distrusted(rows, name), np.nan, column(rows, name))[at_usual]
        values = values[np.isfinite(values).mean(axis=1) >= 0.5]
        if len(values):
            centre = median(values)[:, None]
            spread = 1.48 * median(abs(values - centre))[:, None] + 1e-3 * abs(centre) + 1e-300
            distance += (np.fmin(abs(values - centre) / spread, _FARTHEST) ** 2).sum(axis=0)
    good_points = np.bincount(die, ~distrusted(rows))
    from_centre = np.hypot(*(dies - dies.mean(axis=0)).T)
    x, y = dies[np.lexsort((from_centre, -good_points, distance.round(6), good_points == 0))[0]]
    return int(x), int(y)


def choose_die(store: PathLike, stored: Any, xy: tuple[int, int] | None) -> Die:
    """The die `xy`, or else the most typical one, of a row of the table "devices"."""
    key, kind = Key(stored.lot, stored.wafer, stored.device), DEVICE_TYPES[stored.type]
    rows = load(store, kind.name, lot=key.lot, wafer=key.wafer, device=key.device)
    dies = sorted(set(zip(rows["die_x"].tolist(), rows["die_y"].tolist(), strict=True)))
    if not dies:
        raise UsageError(f"There are no results for {key}. `biasmap status` lists the reasons.")
    if xy is not None and tuple(xy) not in dies:
        nearest = sorted(dies, key=lambda die: np.hypot(die[0] - xy[0], die[1] - xy[1]))[:8]
        choices = "  ".join(f"{x},{y}" for x, y in nearest)
        raise UsageError(f"There are no results for die {xy[0]},{xy[1]} of {key}. The nearest are: {choices}")
    x, y = most_typical(kind, rows) if xy is None else xy
    rows = rows[(rows["die_x"] == x) & (rows["die_y"] == y)].reset_index(drop=True)
    laws = load(store, "trends", lot=key.lot, wafer=key.wafer, device=key.device, die=(x, y))
    return Die(key, kind, (x, y), rows, laws, len(dies) if xy is None else 0)
