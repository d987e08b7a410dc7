"""A bias trend as a matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from biasmap.core.canvas import FAINT, INK, Canvas, literal, side_legend, tidy, titled
from biasmap.core.sweep import Array
from biasmap.dashboards.values.comparison import Comparison
from biasmap.dashboards.values.curves import Curve
from biasmap.dashboards.values.parameters import Scale, axis_label, law_title, scale, symbols
from biasmap.dashboards.values.readings import typical
from biasmap.dashboards.values.states import State
from biasmap.dashboards.values.trend_data import Trend

_DASHES = ("-", "--", "-.", ":")  # tell apart the curves of one of several trends
_MOST_BANDS = 7  # more would hide the curves


def _draw(
    axes: Axes, trend: Trend, curve: Curve, x: Scale, y: Scale, dashes: str, banded: bool
) -> tuple[Array, Array]:
    """Draw one curve. Returns its trusted and its doubtful values."""
    across = trend.across.loc[curve.points]
    across = across[across["x"] > 0] if x.log_x else across
    at, colour, joined = across["x"] * x.factor, curve.colour, dashes if curve.joined else ""
    settled = across["state"] == State.MEASURED
    median, low, high = (across[name].where(settled) * y.factor for name in ("median", "p10", "p90"))
    trusted, doubtful = [low, high], [across["doubtful"] * y.factor]
    alone = trend.transistors == 1
    label = ", ".join(filter(None, [literal(trend.name), symbols(curve.label)]))
    if curve.joined and banded and not alone:
        axes.fill_between(at, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(
        at, median, marker="o", linestyle=joined, markersize=3.5, color=colour, label=label, gid="median"
    )
    axes.plot(at, doubtful[0], "o", markersize=5, color=colour, markerfacecolor="white", alpha=0.75)
    source = across
    if trend.own is not None:
        source = own = trend.own.loc[across.index]
        at, counts = own["x"] * x.factor, own["state"] <= State.OUTLIER
        value = own["value"].where(counts) * y.factor
        look = {"fmt": "none"} if alone else {"fmt": "D", "markersize": 5, "markeredgecolor": INK}
        error = (own["sigma"] * y.factor).where(np.isfinite(own["sigma"]), 0)
        trusted += [value - error, value + error]
        axes.errorbar(
            at,
            value,
            error,
            color=colour,
            ecolor=colour if alone else INK,
            capsize=2,
            elinewidth=1,
            **look,
        )
        if not alone:
            doubtful.append(own["value"].mask(counts) * y.factor)
            axes.plot(at, doubtful[-1], "D", markersize=5, color=colour, markerfacecolor="white")
    if trend.laws and curve.joined and not trend.name:
        for fits in (True, False):
            axes.plot(at, source["law"].where(source["law_fits"].eq(fits)) * y.factor, **_law_look(fits))
    return np.concatenate(trusted), np.concatenate(doubtful)


def _law_look(fits: bool) -> dict:
    return {"color": INK if fits else "#8a929d", "linestyle": "--" if fits else ":", "linewidth": 1.1}


def _range(trusted: Array, doubtful: Array) -> tuple[float, float]:
    """The range of the trusted values, and of the doubtful ones that are not far beyond them."""
    if 3 * len(trusted) < len(doubtful):
        trusted = np.r_[trusted, np.quantile(doubtful, [0.1, 0.9])]
    low, high = trusted.min(), trusted.max()
    near = np.r_[low, high, doubtful[abs(doubtful - (low + high) / 2) <= high - low]]
    return near.min(), near.max()


def _limit_y(axes: Axes, trusted: Array, doubtful: Array, log: bool) -> None:
    trusted, doubtful = (v[np.isfinite(v) & ((v > 0) | (not log))] for v in (trusted, doubtful))
    if not len(trusted) + len(doubtful):
        axes.text(0.5, 0.5, "No value at any bias", transform=axes.transAxes, ha="center", color=FAINT)
        return
    low, high = _range(*(np.log10(v) if log else v for v in (trusted, doubtful)))
    # A constant should look constant, so the axis spans at least 5 % of it.
    half = max(0.56 * (high - low), 0.01 if log else 0.025 * abs(high)) or 1
    limits = (low + high) / 2 + np.array([-half, half])
    low, high = 10**limits if log else limits
    axes.set_ylim(low, high)
    if beyond := ((doubtful < low) | (doubtful > high)).sum():
        axes.set_title(f"{beyond} untrusted off scale", loc="right", size=8, color=FAINT)


def _keys(trends: list[Trend], any_doubtful: bool) -> list[Line2D | Patch]:
    keys: list[Line2D | Patch] = []
    if trend := next((trend for trend in trends if trend.transistors > 1), None):
        if len(trends) <= _MOST_BANDS:
            keys.append(Patch(color=FAINT, alpha=0.25, linewidth=0, label="10–90 % of dies"))
        if trend.die:
            label = f"die {trend.die[0]}, {trend.die[1]} ± σ"
            keys.append(Line2D([], [], marker="D", linestyle="", color=FAINT, mec=INK, label=label))
    if any_doubtful:
        label = "undetermined, fixed\nor flagged"
        keys.append(Line2D([], [], marker="o", linestyle="", color=FAINT, mfc="white", label=label))
    for law, fits in () if trends[0].name else trends[0].laws.items():
        label = f"{law_title(law).lower()} law" + ("" if fits else "\n(does not fit)")
        keys.append(Line2D([], [], label=label, **_law_look(fits)))
    return keys


def trend_figure(found: Comparison) -> Canvas:
    """Medians in their bands, the chosen die, doubtful values as open markers, and a lone trend's laws."""
    trends, first = found.trends, found.trends[0]
    x = scale(first.x, np.concatenate([trend.across["x"] for trend in trends]))
    y = scale(first.y, np.concatenate([typical(dict(trend.across.items())) for trend in trends]))
    counted = (
        f"median of {first.transistors} {first.device.noun}s" if first.transistors > 1 else "one die, ± σ"
    )
    title = symbols(f"{first.y.symbol} against {first.x.symbol}")
    figure = titled(
        (10.5 if found.by else 8.4, 5.2),
        title,
        found.subject + (f", by {found.by}" if found.by else f": {counted}"),
    )
    axes = figure.add_subplot(xlabel=axis_label(first.x, x), ylabel=axis_label(first.y, y))
    tidy(axes)
    if first.note:
        axes.set_title(symbols(first.note), loc="left", size=9, color=FAINT)
    drawn = [
        _draw(
            axes, trend, curve, x, y, _DASHES[i % len(_DASHES) if found.by else 0], len(trends) <= _MOST_BANDS
        )
        for trend in trends
        for i, curve in enumerate(trend.curves)
    ]
    trusted, doubtful = (np.concatenate([np.zeros(0), *(pair[i] for pair in drawn)]) for i in (0, 1))
    for axis, set_scale, log in (
        (axes.xaxis, axes.set_xscale, x.log_x),
        (axes.yaxis, axes.set_yscale, y.log_y),
    ):
        if log:
            set_scale("log")
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
    _limit_y(axes, trusted, doubtful, y.log_y)
    handles = [line for line in axes.lines if line.get_gid() == "median"]
    handles = handles[:: -(-len(handles) // (25 if found.by else 14)) or 1]
    side_legend(axes, handles + _keys(trends, bool(np.isfinite(doubtful).any())))
    return figure
