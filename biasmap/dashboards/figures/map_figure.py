"""Wafer maps as matplotlib figures: one beside its histogram, or several side by side."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from biasmap.core.canvas import FAINT, INK, Canvas, literal, tidy, titled, users_text
from biasmap.core.sweep import Array
from biasmap.core.units import number
from biasmap.dashboards.values.device import TRANSISTOR
from biasmap.dashboards.values.grid import Grid, die_shape
from biasmap.dashboards.values.parameters import Scale, axis_label, scale, symbols
from biasmap.dashboards.values.place import Side
from biasmap.dashboards.values.readings import typical
from biasmap.dashboards.values.states import LOOKS, State, as_columns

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
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_DIE_SHARE = 0.94  # of the pitch
_NOTCHES = {"up": (0.5, 1, "v"), "down": (0.5, 0, "^"), "left": (0, 0.5, ">"), "right": (1, 0.5, "<")}

Ends = tuple[float, float] | None


def _cells(side: Side, grid: Grid) -> pd.DataFrame:
    """The centre, size, state and value of each transistor, and of each die that was not measured."""
    device, table, shape = side.device, side.readings, die_shape(side.device)
    state = np.full(len(device.dies), State.UNMEASURED)
    state[device.rejects["die"][device.rejects["die"] >= 0]] = State.REJECTED
    if side.parameter.law:
        state[device.rows["die"]] = State.NO_VALUE
    value = np.full(len(state), np.nan)
    state[table["die"]], value[table["die"]] = table["state"], table["value"]
    row, column = grid.cells(device.dies[["die_x", "die_y"]].to_numpy())
    w, h = _DIE_SHARE / shape.columns, _DIE_SHARE / shape.rows
    x = column + w * (shape.parts % shape.columns - (shape.columns - 1) / 2)
    y = row + h * (shape.parts // shape.columns - (shape.rows - 1) / 2) * (1 if shape.y_down else -1)
    shown = (device.dies["site"] == device.site).to_numpy() | (device.site is None)
    cells = pd.DataFrame({"x": x, "y": y, "w": w, "h": h, "state": state, "value": value})[shown]
    gaps = grid.sites.copy()
    gaps[row[shown], column[shown]] = False
    empty = dict(zip("yx", np.nonzero(gaps), strict=True)) | {"w": _DIE_SHARE, "h": _DIE_SHARE}
    return pd.concat([cells, pd.DataFrame(empty | {"state": State.UNMEASURED})]) if gaps.any() else cells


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
    axes: Axes, side: Side, grid: Grid, factor: float, colours: ScalarMappable, points: float
) -> pd.Series:
    """Draw the dies, on a map about so many `points` wide. Returns their states."""
    cells, shape = _cells(side, grid), die_shape(side.device)
    size = min(12, points / 2.8 / max(len(grid.x) * shape.columns, len(grid.y) * shape.rows))
    for state, own in cells.groupby("state"):
        _, fill, mark, ink = LOOKS[state]
        faces = [to_rgba(fill)] if fill else colours.to_rgba(own["value"].to_numpy() * factor)
        corners = own[["x", "y"]].to_numpy()[:, None] + own[["w", "h"]].to_numpy()[:, None] * _CORNERS
        edge, word = ink if mark == "outline" else "none", State(state).word
        axes.add_collection(PolyCollection(list(corners), facecolors=faces, edgecolors=edge, label=word))
        if mark:
            axes.plot(own["x"], own["y"], **_mark(State(state), size))
    margin = 0.5 + 0.035 * max(grid.sites.shape)
    ylim = (-margin, len(grid.y) - 1 + margin)[:: -1 if shape.y_down else 1]
    axes.set(xlim=(-margin, len(grid.x) - 1 + margin), ylim=ylim, aspect=shape.aspect)
    if shape.notch:
        *where, marker = _NOTCHES[shape.notch]
        axes.plot(
            *where, marker, color=INK, markersize=7, transform=axes.transAxes, clip_on=False, label="notch"
        )
    for axis, lines in ((axes.xaxis, grid.x), (axes.yaxis, grid.y)):
        ticks = range(0, len(lines), -(-len(lines) // 12))
        axis.set_ticks(ticks, [number(lines[i], 9) for i in ticks])
    axes.tick_params(length=0, labelsize=8, colors=FAINT)
    axes.spines[:].set_visible(False)
    return cells["state"]


def _draw_key(figure: Canvas, states: pd.Series, side: Side) -> None:
    keys: dict[Any, str] = {}
    for state, count in states.value_counts().sort_index().items():
        label, fill, mark, ink = LOOKS[state]
        edge = ink if mark == "outline" else "none"
        back = Line2D([], [], marker="s", markersize=12, linestyle="", mfc=fill or "#21918c", mec=edge)
        keys |= {(back, Line2D([], [], **_mark(State(state), 6))): f"{label} ({count})"} if mark else {}
    shape = die_shape(side.device)
    if shape.notch:
        keys[Line2D([], [], marker=_NOTCHES[shape.notch][2], color=INK, linestyle="")] = "notch"
    if len(shape.names) > 1:
        keys[Line2D([], [], linestyle="")] = literal(f"sites in reading order: {', '.join(shape.names)}")
    if keys:
        figure.legend(keys, keys.values(), loc="outside lower left", ncols=4, frameon=False, fontsize=9)


def _draw_histogram(axes: Axes, values: Array, outliers: int, colours: ScalarMappable) -> None:
    tidy(axes)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="x", useOffset=False)
    if not len(values):
        axes.text(0.5, 0.5, "No trusted value", transform=axes.transAxes, ha="center", color=FAINT)
        axes.set(xticks=[], yticks=[])
        return
    bins = int(np.clip(np.sqrt(2 * len(values)), 5, 30))
    counts, edges = np.histogram(values.clip(*colours.get_clim()), bins, colours.get_clim())
    middles = (edges[1:] + edges[:-1]) / 2
    axes.bar(middles, counts, np.diff(edges) * 0.94, color=colours.to_rgba(middles))
    if outliers:
        axes.set_title(f"{outliers} outlying off scale", loc="right", size=8, color=FAINT)


def _colours(sides: list[Side], ends: Ends) -> tuple[Scale, ScalarMappable]:
    """The unit, and a colour scale that spans `ends`, or else the trusted values that are no outliers."""
    stats = pd.DataFrame([side.statistics() for side in sides])
    shown = scale(sides[0].parameter, typical(dict(stats.items())))
    low, high = np.array(ends or (stats["low"].min(), stats["high"].max())) * shown.factor
    margin = 0 if high - low > 1e-6 * abs(high) else 0.01 * abs(high) or 1
    return shown, ScalarMappable(Normalize(low - margin, high + margin), colormaps["viridis"])


def _finish(figure: Canvas, sides: list[Side], axes: Any, shown: Scale, colours: ScalarMappable) -> Canvas:
    """Add the colour bar and the table."""
    parameter, values = sides[0].parameter, pd.concat([side.values() for side in sides], ignore_index=True)
    if (values["state"] <= State.OUTLIER).any():
        bar = figure.colorbar(colours, ax=axes, label=axis_label(parameter, shown), shrink=0.9, aspect=28)
        bar.ax.ticklabel_format(useOffset=False)
    figure.table = values[TRANSISTOR].join(
        as_columns(parameter.name, values["value"], values["sigma"], values["state"])
    )
    return figure


def _median(side: Side, shown: Scale) -> str:
    stats = side.statistics()
    return f"median {number(stats['median'] * shown.factor)} {shown.unit}" if stats["dies"] else ""


def map_figure(side: Side, grid: Grid, ends: Ends) -> Canvas:
    (shown, colours), table, dies = _colours([side], ends), side.readings, side.statistics()["dies"]
    counted = f": {_median(side, shown)} of {dies} {side.device.noun}{'s' * int(dies > 1)}" if dies else ""
    figure = titled((10.5, 5.6), symbols(side.parameter.symbol + side.caption), side.device.title + counted)
    wafer, histogram = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_key(figure, _draw_map(wafer, side, grid, shown.factor, colours, 310), side)
    wafer.set(xlabel="die x", ylabel="die y")
    histogram.set(xlabel=axis_label(side.parameter, shown), ylabel=f"{side.device.noun}s")
    inside = table.loc[table["state"] <= State.CAUTION, "value"].to_numpy() * shown.factor
    _draw_histogram(histogram, inside, int((table["state"] == State.OUTLIER).sum()), colours)
    return _finish(figure, [side], wafer, shown, colours)


def lot_figure(maps: list[tuple[Side, Grid]], ends: Ends) -> Canvas:
    sides = [side for side, _ in maps]
    (shown, colours), last, columns = _colours(sides, ends), sides[-1], math.ceil(math.sqrt(1.5 * len(maps)))
    rows, stored = -(-len(maps) // columns), pd.concat([side.device.stored for side in sides])
    title = symbols(last.parameter.symbol + last.caption)
    figure = titled((2.2 * columns + 1.5, 2.3 * rows + 1.2), title, replace(last.device, stored=stored).title)
    panels, states = [figure.add_subplot(rows, columns, i + 1) for i in range(len(maps))], []
    for axes, (side, grid) in zip(panels, maps, strict=True):
        states.append(_draw_map(axes, side, grid, shown.factor, colours, 130))
        name = " / ".join(side.device.stored[["lot", "wafer"]].iloc[0])
        axes.set_title(f"{name}\n{_median(side, shown)}", size=9, **users_text())
        axes.set(xticks=[], yticks=[])
    _draw_key(figure, pd.concat(states), last)
    return _finish(figure, sides, panels, shown, colours)
