"""The picture of the integrated charges and currents, and of how far they depend on the path."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from biasmap.core.canvas import tidy, titled


def integrals_figure(table: pd.DataFrame, subtitle: str) -> Figure:
    """Each integral against the input voltage, above the difference between its two paths."""
    if "temperature" in table:
        subtitle += f", {table['temperature'].iloc[0]:g} °C"
        table = table[table["temperature"] == table["temperature"].iloc[0]].drop(columns="temperature")
    x, y = table.columns[:2]
    names = [name for name in table if f"{name}_path" in table]
    one_sweep = table[f"{names[-1]}_path"].isna().all()
    if one_sweep and np.ptp(table[y]) > 10 * np.ptp(table[x]):
        x, y = y, x
    curves = [table] if one_sweep else [rows for _, rows in table[table[names[-1]].notna()].groupby(y)]
    curves = [curves[i] for i in np.unique(np.linspace(0, len(curves) - 1, 9).round().astype(int))]

    width = 3.4 * len(names) + 1.4
    figure = titled((width, 6.2), "Integrals over bias; dotted where untrusted", subtitle)
    figure.set_layout_engine("none")  # an automatic layout would take as long as the rest of the export
    margins = {"left": 0.9 / width, "right": 1 - 1.3 / width, "bottom": 0.09, "top": 0.87, "wspace": 0.36}
    panels = figure.subplots(
        2, len(names), sharex=True, squeeze=False, height_ratios=(3, 2), gridspec_kw=margins
    )
    for name, (top, bottom) in zip(names, panels.T, strict=True):
        factor, unit = (1e15, "fC") if name[0] == "q" else (1e3, "mA")
        span = table[name].max() - table[name].min()
        for shade, rows in zip(np.linspace(0, 0.9, len(curves)), curves, strict=True):
            colour, doubted = (
                colormaps["viridis"](shade),
                rows["untrusted"].map(lambda words, n=name: n in words),
            )
            label = None if one_sweep else f"{rows[y].iloc[0]:.3g}"
            top.plot(rows[x], rows[name] * factor, ":", color=colour)
            top.plot(rows[x], rows[name].mask(doubted) * factor, color=colour, label=label)
            bottom.plot(rows[x], rows[f"{name}_path"] / span * 100, color=colour)
        if one_sweep:
            bottom.text(0.5, 0.5, "only one path", ha="center", transform=bottom.transAxes)
        top.set(ylabel=f"{name} ({unit})")
        bottom.set(xlabel=f"{x} (V)", ylabel="Path difference (% of range)")
        tidy(top)
        tidy(bottom)
    if not one_sweep:
        panels[0, -1].legend(title=f"{y} (V)", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
