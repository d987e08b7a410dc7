"""A wafer map and its histogram as a matplotlib figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from biasmap.core.canvas import FAINT, INK, tidy, titled
from biasmap.core.sweep import Array
from biasmap.core.units import number
from biasmap.dashboards.values.curves import point_label
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.grid import Grid
from biasmap.dashboards.values.parameters import Parameter, axis_label, scale, symbols
from biasmap.dashboards.values.readings import WHOLE_DIE, readings, statistics, typical
from biasmap.dashboards.values.states import LOOKS, State

_MARKERS = {
    "dot": ".",
    "diamond": "D",
    "square": "s",
    "circle": "o",
    "triangle": "^",
    "cross": "P",
    "hourglass": "d",
    "bowtie": "<",
    "dash": "_",
    "x": "x",
}
_SQUARE = 0.47 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def _cells(device: Device, parameter: Parameter, table: pd.DataFrame, grid: Grid) -> tuple[Array, Array]:
    """The state (−1 off the wafer) and the value of every cell of the grid."""
    state = np.full(len(device.dies), State.UNMEASURED)
    state[device.rejects["die"][device.rejects["die"] >= 0]] = State.REJECTED
    if parameter.law:
        state[device.rows["die"]] = State.NO_VALUE
    value = np.full(len(state), np.nan)
    state[table["die"]], value[table["die"]] = table["state"], table["value"]
    states, values = np.where(grid.sites, State.UNMEASURED, -1), np.full(grid.sites.shape, np.nan)
    where = grid.cells(device.dies[["die_x", "die_y"]].to_numpy())
    states[where], values[where] = state, value
    return states, values


def _mark(state: State, size: float) -> dict[str, Any]:
    _, fill, mark, ink = LOOKS[state]
    face = "none" if mark == "circle" else ink
    look = {
        "marker": _MARKERS.get(mark or "", ""),
        "markersize": size,
        "mfc": face,
        "mec": ink if fill else INK,
    }
    return look | {"linestyle": "", "markeredgewidth": min(1.3, size / 5) if fill else 0.5}


def _draw_map(
    axes: Axes, grid: Grid, states: Array, values: Array, colours: ScalarMappable
) -> dict[Any, str]:
    """Draw the dies. Returns the legend's handles, with their labels."""
    size, keys = min(12, 110 / max(states.shape)), {}
    for state in (s for s in State if (states == s).any()):
        row, column = np.nonzero(states == state)
        label, fill, mark, ink = LOOKS[state]
        faces = [to_rgba(fill)] if fill else colours.to_rgba(values[row, column])
        edge = ink if mark == "outline" else "none"
        corners = np.stack([column, row], axis=1)[:, None] + _SQUARE
        axes.add_collection(
            PolyCollection(list(corners), facecolors=faces, edgecolors=edge, label=state.word)
        )
        if mark:
            axes.plot(column, row, **_mark(state, size))
            back = Line2D([], [], marker="s", markersize=12, linestyle="", mfc=fill or "#21918c", mec=edge)
            keys[back, Line2D([], [], **_mark(state, 6))] = f"{label} ({len(row)})"
    axes.set(
        xlim=(-0.6, len(grid.x) - 0.4),
        ylim=(-0.6, len(grid.y) - 0.4),
        aspect=1,
        xlabel="die x",
        ylabel="die y",
    )
    for axis, lines in ((axes.xaxis, grid.x), (axes.yaxis, grid.y)):
        ticks = range(0, len(lines), -(-len(lines) // 12))
        axis.set_ticks(ticks, [number(lines[i], 9) for i in ticks])
    axes.tick_params(length=0, labelsize=8, colors=FAINT)
    axes.spines[:].set_visible(False)
    return keys


def _draw_histogram(axes: Axes, values: Array, outliers: int, colours: ScalarMappable) -> None:
    tidy(axes)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="x", useOffset=False)
    if not len(values):
        axes.text(0.5, 0.5, "No trusted value", transform=axes.transAxes, ha="center", color=FAINT)
        axes.set(xticks=[], yticks=[])
        return
    bins = int(np.clip(np.sqrt(2 * len(values)), 5, 30))
    counts, edges = np.histogram(values, bins, colours.get_clim())
    middles = (edges[1:] + edges[:-1]) / 2
    axes.bar(middles, counts, np.diff(edges) * 0.94, color=colours.to_rgba(middles))
    if outliers:
        axes.set_title(f"{outliers} outlying off scale", loc="right", size=8, color=FAINT)


def map_figure(device: Device, parameter: Parameter, point: int, grid: Grid) -> Figure:
    """The map of a parameter at one point. The colour scale spans the trusted values that are no outliers."""
    table = readings(device, parameter)
    stats = statistics(device, table)
    shown = scale(parameter, typical(stats))
    states, values = _cells(device, parameter, table[table["point"] == point], grid)
    values = values * shown.factor
    low, high, median = (stats[name][point] * shown.factor for name in ("low", "high", "median"))
    margin = 0 if high - low > 1e-6 * abs(median) else 0.01 * abs(median) or 1
    colours = ScalarMappable(Normalize(low - margin, high + margin), colormaps["viridis"])

    where = "" if point == WHOLE_DIE else f" at {point_label(device.kind, device.points, point)}"
    dies = stats["dies"][point]
    counted = f": median {number(median)} {shown.unit} of {dies} {'die' if dies == 1 else 'dies'}" * bool(
        dies
    )
    figure = titled((10.5, 5.6), symbols(parameter.symbol + where), device.title + counted)
    wafer, histogram = figure.subplots(1, 2, width_ratios=(3, 2))
    if keys := _draw_map(wafer, grid, states, values, colours):
        figure.legend(keys, keys.values(), loc="outside lower left", ncols=4, frameon=False, fontsize=9)
    if dies:
        bar = figure.colorbar(colours, ax=wafer, label=axis_label(parameter, shown), shrink=0.9, aspect=28)
        bar.ax.ticklabel_format(useOffset=False)
    histogram.set(xlabel=axis_label(parameter, shown), ylabel="dies")
    inside = (states >= State.MEASURED) & (states <= State.CAUTION)
    _draw_histogram(histogram, values[inside], int((states == State.OUTLIER).sum()), colours)
    return figure
