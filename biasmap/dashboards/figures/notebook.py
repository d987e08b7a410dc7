"""Wafer maps and trends as matplotlib figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.curves import describe, point_label
from biasmap.dashboards.values.device import Device, load_device
from biasmap.dashboards.values.grid import stored_grid
from biasmap.dashboards.values.limits import judge
from biasmap.dashboards.values.parameters import choose
from biasmap.dashboards.values.readings import WHOLE_DIE, best_point, readings, statistics
from biasmap.dashboards.values.trend_data import Trend, trend_data
from biasmap.storage import select
from biasmap.storage.layout import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _listed(choices: list[str]) -> str:
    more = [f"and {len(choices) - 30} more"] if len(choices) > 30 else []
    return "".join(f"\n  {choice}" for choice in choices[:30] + more)


def _one_device(store: PathLike, stored: pd.DataFrame, one_wafer: str) -> Device:
    """The one device in `stored`. `one_wafer` says why several wafers will not do, if so."""
    devices = stored[["device", "type"]].drop_duplicates()
    if len(devices) > 1:
        choices = [f"device {name} (type {kind})" for name, kind in devices.itertuples(index=False)]
        raise UsageError(f"That would mix devices. Choose one, by --device or --type:{_listed(choices)}")
    if one_wafer and len(stored) > 1:
        choices = [f"lot {row.lot}, wafer {row.wafer}" for row in stored.itertuples()]
        raise UsageError(f"{one_wafer} Choose one, by --lot and --wafer:{_listed(choices)}")
    device = load_device(store, stored)
    if device.rows.empty:
        raise UsageError(f"{device.title} has no results. The table of rejects says why.")
    return device


def load_trend(store: PathLike, y: str, x: str, stored: pd.DataFrame, die: tuple[int, int] | None) -> Trend:
    """The trend of the one device in `stored`, rows of the table "devices"."""
    device = _one_device(store, stored, "A die belongs to one wafer." if die is not None else "")
    return trend_data(device, y, x, die)


def trend(
    store: PathLike,
    y: str,
    x: str,
    *,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
    die: tuple[int, int] | None = None,
) -> Figure:
    """The parameter `y` against the bias quantity `x`, one curve per value of the other bias.

    A curve is the median across dies, in a band from the 10th to the 90th percentile. The die (x, y) is
    drawn on top with its error bars. `lot`, `wafer`, `type` and `device` must leave one device; its dies on
    several wafers are pooled.
    """
    from biasmap.dashboards.figures.trend_figure import trend_figure

    stored = select(store, lot=lot, wafer=wafer, type=type, device=device)
    return trend_figure(load_trend(store, y, x, stored, die))


def wafer_map(
    store: PathLike,
    parameter: str,
    *,
    at: Mapping[str, float] | None = None,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
) -> Figure:
    """A wafer map of a parameter beside its histogram.

    Args:
        parameter: A column such as "gm", or a trend law's parameter such as "collector.nc".
        at: The bias in SI units, such as `{"vgs": -0.9, "vds": 2.4}`. By default that of the recipe's first
            limit, else that of peak fT.
        lot, wafer, type, device: They must leave one device on one wafer.
    """
    from biasmap.dashboards.figures.map_figure import map_figure

    stored = select(store, lot=lot, wafer=wafer, type=type, device=device)
    found = _one_device(store, stored, "A map shows one wafer.")
    chosen = choose(parameter, found.parameters, "parameter")
    point = WHOLE_DIE if chosen.per_die else _point(found, at)
    return map_figure(found, chosen, point, stored_grid(store, *stored[["lot", "wafer"]].iloc[0]))


def _point(device: Device, at: Mapping[str, float] | None) -> int:
    points = device.points
    if not at:
        known = (p for name, p in device.parameters.items() if name in ("gm", "ft", "fit_error"))
        stats = {p.name: statistics(device, readings(device, p)) for p in known}
        return best_point(stats, [limit.points for limit in judge(device)], len(points)) or 0
    biases = {q.name: device.parameters[q.name] for q in device.kind.bias if q.name in device.parameters}
    at = {choose(name, biases, "bias quantity").name: value for name, value in at.items()}
    matching = points.find(at)
    if len(matching) != 1:
        choices = [
            point_label(device.kind, points, p).replace("_", "") for p in matching or range(len(points))
        ]
        problem = "Several points have" if matching else "No point has"
        raise UsageError(
            f"{problem} {describe(device.kind, at).replace('_', '')}. Choose from:{_listed(choices)}"
        )
    return matching[0]
