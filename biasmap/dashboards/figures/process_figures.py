"""A control chart, and one parameter against another across dies, as matplotlib figures."""

import numpy as np

from biasmap.core.canvas import ALARM, FAINT, INK, Canvas, literal, side_legend, tidy, titled, users_text
from biasmap.dashboards.values.curves import DISTINCT, palette
from biasmap.dashboards.values.history import History
from biasmap.dashboards.values.pairs import Pairs
from biasmap.dashboards.values.parameters import axis_label, scale, symbols


def history_figure(found: History) -> Canvas:
    """The wafers' medians between their control limits. A recipe's limit is drawn if it is near them."""
    wafers, chart = found.wafers, found.chart
    y = scale(found.parameter, wafers["median"].to_numpy())
    title = symbols(f"Control chart of {found.parameter.symbol}{found.caption}")
    figure = titled((9.5, 5.2), title, found.subject)
    axes = figure.add_subplot(xlabel="wafer", ylabel=axis_label(found.parameter, y))
    tidy(axes)
    axes.grid(False, axis="x")
    axes.set_title(found.findings[0], loc="left", size=9)
    at, medians = np.arange(len(wafers)), wafers["median"].to_numpy() * y.factor
    axes.plot(at, medians, "o-", color=DISTINCT[0], markersize=5, label="median of the dies")
    if np.isfinite(chart.sigma):
        centre, sigma = chart.centre * y.factor, chart.sigma * y.factor
        axes.axhline(centre, color=INK, linewidth=1, label="centre")
        for reach in (1, 2, 3):
            label = "control limits, ± 3σ" if reach == 3 else None
            axes.axhspan(
                centre - reach * sigma,
                centre + reach * sigma,
                color=DISTINCT[0],
                alpha=0.07,
                lw=0,
                label=label,
            )
    for rule, marker in zip(dict.fromkeys(filter(None, chart.broken)), "oDs^v", strict=False):
        out = np.array(chart.broken) == rule
        axes.plot(at[out], medians[out], marker, color=ALARM, markersize=9, label=rule)
    low, high = axes.get_ylim()
    ends = wafers[["min", "max"]] * y.factor
    ends = ends.where(abs(ends - (low + high) / 2) < 2 * (high - low)).dropna(axis=1, how="all")
    for i, name in enumerate(ends):
        axes.stairs(
            ends[name],
            np.r_[at, len(at)] - 0.5,
            baseline=None,
            color=ALARM,
            ls="--",
            label=None if i else "recipe's limit",
        )
    several, ticks = wafers["lot"].nunique() > 1, at[:: -(-len(at) // 30)]
    names = (wafers["lot"] + " / " + wafers["wafer"] if several else wafers["wafer"]).iloc[ticks]
    axes.set_xticks(ticks, names, rotation=90 * bool(names.str.len().sum() > 60), **users_text())
    axes.ticklabel_format(axis="y", useOffset=False)
    side_legend(axes, axes.get_legend_handles_labels()[0])
    return figure


def pairs_figure(found: Pairs) -> Canvas:
    """A point for each transistor, in its wafer's colour. The axes span the trusted pairs."""
    values, trusted = found.values, found.trusted
    sure = values[trusted] if trusted.any() else values
    y, x = (
        scale(side.parameter, sure[f"value_{n}"].to_numpy()) for n, side in (("y", found.y), ("x", found.x))
    )
    title = symbols(f"{found.y.parameter.symbol} against {found.x.parameter.symbol}")
    figure = titled((8.8, 5.6), title, found.subject)
    axes = figure.add_subplot(
        xlabel=axis_label(found.x.parameter, x) + symbols(found.x.caption),
        ylabel=axis_label(found.y.parameter, y) + symbols(found.y.caption),
    )
    tidy(axes)
    axes.set_title(found.findings[0], loc="left", size=9)
    axes.ticklabel_format(useOffset=False)
    wafers = values[trusted].groupby(["lot", "wafer"])
    for ((lot, wafer), own), colour in zip(wafers, palette(wafers.ngroups), strict=True):
        name = f"lot {lot} / {wafer}" if values["lot"].nunique() > 1 else f"wafer {wafer}"
        axes.plot(
            own["value_x"] * x.factor,
            own["value_y"] * y.factor,
            "o",
            ms=4.5,
            color=colour,
            label=literal(name),
        )
    keys = axes.get_legend_handles_labels()[0]
    keys = keys[:: -(-len(keys) // 20) or 1]
    if len(doubted := values[~trusted].dropna(subset=["value_x", "value_y"])):
        axes.autoscale_view()
        axes.autoscale(not trusted.any())
        label = f"not trusted ({len(doubted)})"
        keys += axes.plot(
            doubted["value_x"] * x.factor,
            doubted["value_y"] * y.factor,
            "o",
            color=FAINT,
            mfc="none",
            label=label,
        )
    side_legend(axes, keys)
    return figure
