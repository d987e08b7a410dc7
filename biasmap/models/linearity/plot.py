"""The picture of a two-tone sweep."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from biasmap.core.canvas import fonts, tidy, titled
from biasmap.laws.points import flagged

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # safe for colour-blind readers


def linearity_figure(table: pd.DataFrame) -> Figure:
    """Output power, IM3 and the floor on the left, and the output IP3 on the right, against input power."""
    tones = table[["frequency", "spacing"]].drop_duplicates().itertuples(index=False)
    conditions = "; ".join(f"{f / 1e9:g} GHz, {spacing / 1e6:.4g} MHz apart" for f, spacing in tones)
    figure = titled((10.5, 5.8), "Two-tone linearity", conditions)
    powers, intercepts = figure.subplots(1, 2, width_ratios=(3, 2))
    devices = []
    for i, (name, rows) in enumerate(table.groupby("device", sort=False)):
        look: dict[str, Any] = {"color": _COLOURS[i % len(_COLOURS)], "markersize": 4.5}
        clear, pin = ~flagged(rows, {"near_floor"}), rows["pin_dbm"]
        powers.plot(pin, rows["pout_dbm"], "o-", **look)
        powers.plot(pin, rows["floor_dbm"], ":", **look)
        for axes, y in ((powers, rows["im3_dbm"]), (intercepts, rows["oip3_dbm"])):
            axes.plot(pin, y.where(clear), "s--", **look)
            axes.plot(pin, y.mask(clear), "s", markerfacecolor="none", **look)
        if clear.any():
            low = rows[clear].iloc[0]
            powers.plot(pin, low["im3_dbm"] + 3 * (pin - low["pin_dbm"]), lw=0.6, alpha=0.6, **look)
        label = f"{name}: OIP3 {low['oip3_dbm']:.1f} dBm" if clear.any() else str(name)
        devices.append(Line2D([], [], lw=3, label=label, **look))

    styles = [("output", "-", "o", 1.5), ("IM3", "--", "s", 1.5), ("3:1 slope", "-", "", 0.6)]
    keys = [Line2D([], [], color="0.3", label=k, ls=ls, marker=m, ms=4.5, lw=lw) for k, ls, m, lw in styles]
    keys.append(Line2D([], [], color="0.3", label="numerical floor", ls=":"))
    if flagged(table, {"near_floor"}).any():
        keys.append(Line2D([], [], color="0.3", label="near the floor", ls="", marker="s", mfc="none"))
    powers.legend(handles=keys, loc="lower right", frameon=False)
    for text in intercepts.legend(handles=devices, loc="lower left", frameon=False).texts:
        text.set(parse_math=False, family=fonts())  # a $ in a device's name is a $
    powers.set(
        ylabel="Power per tone (dBm)", ylim=(table["im3_dbm"].min() - 70, table["pout_dbm"].max() + 10)
    )
    intercepts.set(ylabel="Output IP3 (dBm)")
    for axes in (powers, intercepts):
        axes.set_xlabel("Available input power per tone (dBm)")
        tidy(axes)
    return figure
