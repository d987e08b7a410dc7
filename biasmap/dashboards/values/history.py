"""One parameter from wafer to wafer: its control chart and its capability."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from biasmap.core.units import format_value
from biasmap.dashboards.values.control import (
    FEWEST_WAFERS,
    SETTLED_WAFERS,
    Chart,
    Spread,
    control_chart,
    pooled,
)
from biasmap.dashboards.values.parameters import Parameter
from biasmap.dashboards.values.place import Side
from biasmap.dashboards.values.states import State


@dataclass(frozen=True, eq=False)
class History:
    """`wafers` has each one's names, its statistics across trusted dies, and its recipe's `min` and `max`."""

    subject: str
    parameter: Parameter
    caption: str
    wafers: pd.DataFrame
    chart: Chart

    @property
    def findings(self) -> list[str]:
        wafers, chart, unit = self.wafers, self.chart, self.parameter.unit
        count = int(wafers["median"].notna().sum())
        found = [f"Control limits need {FEWEST_WAFERS} wafers with a trusted median, and there are {count}."]
        if np.isfinite(chart.sigma):
            limits = f"{format_value(chart.centre, unit)} ± {format_value(3 * chart.sigma, unit, 3)}"
            found = [
                f"Control limits {limits}"
                + f", provisional from {count} wafers" * (count < SETTLED_WAFERS)
                + "."
            ]
        limited = wafers.dropna(subset=["min", "max"], how="all")
        if len(limited):
            ends = [None if np.isnan(end) else end for end in limited[["min", "max"]].iloc[-1]]
            spreads = [Spread(*own) for own in wafers[["dies", "mean", "sd"]].itertuples(index=False)]
            indices = zip(("Cpk", "Ppk"), (spread.cpk(*ends) for spread in pooled(spreads)), strict=True)
            found += [f"{name} {index:.2f}." for name, index in indices if np.isfinite(index)]
        out = zip(wafers["lot"], wafers["wafer"], chart.broken, strict=True)
        return [
            " ".join(found),
            *(f"Lot {lot}, wafer {wafer} is out of control: {rule}." for lot, wafer, rule in out if rule),
        ]

    def table(self) -> pd.DataFrame:
        centre, reach = self.chart.centre, 3 * self.chart.sigma
        return self.wafers.assign(
            centre=centre,
            lcl=centre - reach,
            ucl=centre + reach,
            out_of_control=self.chart.broken,
            unit=self.parameter.unit,
        )


def history(sides: Iterable[Side], selected: int) -> History:
    """`sides` has one for each of the `selected` wafers that was measured there, in their order."""
    rows = []
    for side in sides:
        stats, (low, high) = side.statistics(), side.bounds()
        settled = stats["state"] == State.MEASURED
        spread = Spread(int(stats["dies"]), stats["mean"], stats["sd"]) if settled else Spread()
        rows.append(
            dict(side.device.stored[["lot", "wafer"]].iloc[0])
            | {"median": stats["median"] if settled else np.nan, "dies": spread.count}
            | {"mean": spread.mean, "sd": spread.sd, "min": low, "max": high, "cpk": spread.cpk(low, high)}
        )
    wafers = pd.DataFrame(rows).astype({"min": float, "max": float})
    count = (
        f"{len(wafers)} of {selected} wafers"
        if len(wafers) < selected
        else f"{selected} wafer{'s' * (selected > 1)}"
    )
    subject = f"{side.device.name} ({side.device.kind.label}), {count}" + f", site {side.device.site}" * bool(
        side.device.site
    )
    return History(subject, side.parameter, side.caption, wafers, control_chart(wafers["median"].to_numpy()))
