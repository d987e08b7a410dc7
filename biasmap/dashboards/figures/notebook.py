"""Wafer maps and trends as matplotlib figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.grid import stored_grid
from biasmap.dashboards.values.history import History
from biasmap.dashboards.values.operating_point import At
from biasmap.dashboards.values.pairs import Pairs
from biasmap.dashboards.values.selection import check_one_device, check_one_wafer, one_device
from biasmap.dashboards.values.study import Study, across_wafers, side_of, study
from biasmap.storage import select
from biasmap.storage.layout import PathLike

if TYPE_CHECKING:
    from biasmap.core.canvas import Canvas


def figure_of(found: Study) -> Canvas:
    from biasmap.dashboards.figures.process_figures import history_figure, pairs_figure
    from biasmap.dashboards.figures.trend_figure import trend_figure

    if isinstance(found, History):
        figure = history_figure(found)
    else:
        figure = pairs_figure(found) if isinstance(found, Pairs) else trend_figure(found)
    figure.table = found.table()
    return figure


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
    site: str | None = None,
    at: At = None,
    compare: str | None = None,
    per_size: bool = False,
    x_device: str | None = None,
    x_at: At = None,
) -> Canvas:
    """The parameter `y` against `x`, as a matplotlib figure whose `table` holds the numbers.

    Args:
        x: A bias quantity gives a curve for each value of the other bias: the median across dies, in a band
            from the 10th to the 90th percentile. Another parameter gives a point for each die, with their
            correlation. "wafer" gives a control chart.
        lot, wafer, type, device, site: Without `compare` they must leave one device, whose wafers are pooled.
        die: The die (x, y) to draw on top of the curves, with its error bars.
        at: Against a bias, the curves to keep, such as `{"vds": 3}`. Else as for `wafer_map`.
        compare: "device", "wafer", "lot", "site" or "temperature": overlay a trend for each.
        per_size: Give values per emitter area or gate width.
        x_device, x_at: Take `x` from this device on the same die, or at this bias.
    """
    stored = select(store, lot=lot, wafer=wafer, type=type, device=device)
    options = {"compare": compare, "per_size": per_size, "x_device": x_device, "x_at": x_at}
    return figure_of(study(store, stored, y, x, die=die, site=site, at=at, **options))  # type: ignore[arg-type]


def wafer_map(
    store: PathLike,
    parameter: str,
    *,
    at: At = None,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
    site: str | None = None,
    compare: str | None = None,
    scale: tuple[float, float] | None = None,
) -> Canvas:
    """A wafer map beside its histogram, as a matplotlib figure whose `table` holds the numbers.

    Args:
        parameter: A column such as "gm", or a trend law's parameter such as "collector.nc".
        at: The bias in SI units, such as `{"vgs": -0.9, "vds": 2.4}`; a current to which each die is
            interpolated, such as `{"jc": 2e9, "vce": 3}`; or "peak_ft". By default that of the recipe's
            limit, else the bias of peak fT.
        lot, wafer, type, device, site: They must leave one device, and without `compare` one wafer.
        compare: "wafer" sets the wafers' maps side by side, on one colour scale.
        scale: The ends of the colour scale, in SI units.
    """
    from biasmap.dashboards.figures.map_figure import lot_figure, map_figure

    if compare not in (None, "wafer"):
        raise UsageError(f'Maps cannot be compared by {compare!r}. Use compare="wafer".')
    if scale is not None and not (
        isinstance(scale, tuple | list) and len(scale) == 2 and scale[0] < scale[1]
    ):
        raise UsageError(f"Give the scale as (lowest, highest) in SI units, not as {scale!r}.")
    stored = select(store, lot=lot, wafer=wafer, type=type, device=device)
    check_one_device(stored)
    if compare:
        sides = across_wafers(store, stored, parameter, at, site)
    else:
        check_one_wafer(stored, "A map shows one wafer.", ', or use compare="wafer"')
        sides = [side_of(one_device(store, stored, site), parameter, at)]
    maps = [(side, stored_grid(store, *side.device.stored[["lot", "wafer"]].iloc[0])) for side in sides]
    return lot_figure(maps, scale) if compare else map_figure(*maps[0], scale)
