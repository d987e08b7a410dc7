"""The pictures of a two-tone and of a one-tone sweep."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from biasmap.core.canvas import fonts, tidy, titled
from biasmap.laws.points import flagged

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # safe for colour-blind readers

_DOUBTS = {"near_floor": "near the floor", "outside_measured_bias": "outside the measured region"}
_DOUBTS |= {"not_periodic": "not periodic", "not_passive": "not passive"}


def _trace(axes: Axes, rows: pd.DataFrame, column: str, style: str, look: dict[str, Any]) -> None:
    """A column against the input power, with hollow marks and a faint line where a row is in doubt."""
    doubts = set(_DOUBTS) - ({"near_floor"} if column == "pout_dbm" else set())
    pin, y, doubtful = rows["pin_dbm"], rows[column], flagged(rows, doubts)
    axes.plot(pin, y, style[1:], alpha=0.35, **look)
    axes.plot(pin, y.mask(doubtful), style, **look)
    axes.plot(pin, y.where(doubtful), style[0], markerfacecolor="white", **look)


def _keys(styles: list[tuple[str, str, str, float]], table: pd.DataFrame | None = None) -> list[Line2D]:
    """A legend's entries: the styles, and what the hollow marks of `table` mean."""
    lines = [Line2D([], [], color="0.3", label=k, ls=ls, marker=m, ms=4.5, lw=lw) for k, ls, m, lw in styles]
    if doubts := [
        words for flag, words in _DOUBTS.items() if table is not None and flagged(table, {flag}).any()
    ]:
        lines.append(Line2D([], [], color="0.3", label=", or\n".join(doubts), ls="", marker="o", mfc="white"))
    return lines


def _name(axes: Axes, handles: list[Line2D], place: Any) -> None:
    for text in axes.legend(handles=handles, loc=place, edgecolor="none", framealpha=0.9).texts:
        text.set(parse_math=False, family=fonts())  # a $ in a device's name is a $


def compression_figure(table: pd.DataFrame) -> Figure:
    """Output power, gain and efficiency against input power, with a star at P1dB."""
    frequencies = "; ".join(f"{f / 1e9:g} GHz" for f in table["frequency"].unique())
    figure = titled((12, 5.2), "One-tone compression", frequencies)
    power, gain, efficiency = figure.subplots(1, 3)
    devices = []
    for i, (name, rows) in enumerate(table.groupby("device", sort=False)):
        look: dict[str, Any] = {"color": _COLOURS[i % len(_COLOURS)], "markersize": 4.5}
        point = rows.dropna(subset="p1db_dbm")
        for axes, column in ((power, "pout_dbm"), (gain, "gain_db"), (efficiency, "efficiency_percent")):
            _trace(axes, rows, column, "o-", look)
            axes.plot(point["pin_dbm"], point[column], "*", color=look["color"], markersize=13, mfc="none")
        _trace(efficiency, rows, "pae_percent", "s--", look)
        label = f"{name}: P1dB {point['p1db_dbm'].iloc[0]:.1f} dBm" if len(point) else str(name)
        devices.append(Line2D([], [], lw=3, label=label, **look))
    _name(power, devices, "lower right")
    _name(gain, _keys([], table), "lower left")
    _name(
        efficiency,
        _keys([("output over supply", "-", "o", 1.5), ("power-added", "--", "s", 1.5)]),
        "upper left",
    )
    power.set_ylabel("Output power (dBm)")
    gain.set_ylabel("Transducer gain (dB)")
    efficiency.set(ylabel="Efficiency (%)", ylim=(0, None))
    for axes in (power, gain, efficiency):
        axes.set_xlabel("Available input power (dBm)")
        tidy(axes)
    return figure


def linearity_figure(table: pd.DataFrame) -> Figure:
    """Output power, IM3 and the floor on the left, and the output IP3 on the right, against input power."""
    tones = table[["frequency", "spacing"]].drop_duplicates().itertuples(index=False)
    conditions = "; ".join(f"{f / 1e9:g} GHz, {spacing / 1e6:.4g} MHz apart" for f, spacing in tones)
    figure = titled((10.5, 5.8), "Two-tone linearity", conditions)
    powers, intercepts = figure.subplots(1, 2, width_ratios=(3, 2))
    devices = []
    for i, (name, rows) in enumerate(table.groupby("device", sort=False)):
        look: dict[str, Any] = {"color": _COLOURS[i % len(_COLOURS)], "markersize": 4.5}
        clear, pin = ~flagged(rows, {"near_floor", "not_converged"}), rows["pin_dbm"]
        _trace(powers, rows, "pout_dbm", "o-", look)
        _trace(powers, rows, "im3_dbm", "s--", look)
        _trace(intercepts, rows, "oip3_dbm", "s--", look)
        powers.plot(pin, rows["floor_dbm"], ":", **look)
        if clear.any():
            low = rows[clear].iloc[0]
            powers.plot(pin, low["im3_dbm"] + 3 * (pin - low["pin_dbm"]), lw=0.6, alpha=0.6, **look)
        label = f"{name}: OIP3 {low['oip3_dbm']:.1f} dBm" if clear.any() else str(name)
        devices.append(Line2D([], [], lw=3, label=label, **look))

    styles = [("output", "-", "o", 1.5), ("IM3", "--", "s", 1.5), ("3:1 slope", "-", "", 0.6)]
    _name(powers, _keys([*styles, ("numerical floor", ":", "", 1.5)], table), "lower right")
    _name(intercepts, devices, "best")
    powers.set(
        ylabel="Power per tone (dBm)", ylim=(table["im3_dbm"].min() - 70, table["pout_dbm"].max() + 10)
    )
    intercepts.set(ylabel="Output IP3 (dBm)")
    for axes in (powers, intercepts):
        axes.set_xlabel("Available input power per tone (dBm)")
        tidy(axes)
    return figure
