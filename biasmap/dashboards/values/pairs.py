"""One parameter against another across dies, and how they correlate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.core.units import number
from biasmap.dashboards.values.device import DIE, TRANSISTOR
from biasmap.dashboards.values.place import Side
from biasmap.dashboards.values.states import State, as_columns


@dataclass(frozen=True, eq=False)
class Pairs:
    """`values` has the names of each transistor of y's device, and value, sigma and state `_y` and `_x`."""

    y: Side
    x: Side
    values: pd.DataFrame

    @property
    def trusted(self) -> pd.Series:
        return self.values[["state_y", "state_x"]].max(axis=1) <= State.OUTLIER

    @property
    def correlation(self) -> tuple[float, float]:
        """Pearson's r and Spearman's ρ of the trusted pairs. One stray die can make or break only r."""
        both = self.values.loc[self.trusted, ["value_y", "value_x"]]
        r, rho = (table.corr(min_periods=3).to_numpy()[0, 1] for table in (both, both.rank()))
        return float(r), float(rho)

    @property
    def subject(self) -> str:
        own, other = self.y.device, self.x.device.name
        paired = replace(own, stored=own.stored.merge(self.values[["lot", "wafer"]].drop_duplicates()))
        return paired.title + (f", against {other} on the same die" if other != own.name else "")

    @property
    def findings(self) -> list[str]:
        (r, rho), count = self.correlation, int(self.trusted.sum())
        if np.isnan(r):
            return [f"No correlation from {count} trusted pairs: it needs three, and values that vary."]
        return [f"r = {number(r, 3)}, rank correlation {number(rho, 3)}, from {count} trusted pairs."]

    def table(self) -> pd.DataFrame:
        """Untrusted values stand in columns of their own."""
        table, (y, x) = self.values[TRANSISTOR], (side.parameter.name for side in (self.y, self.x))
        for axis, name in (("y", y), ("x", x if x != y else f"x_{x}")):
            table = table.join(
                as_columns(name, *(self.values[f"{key}_{axis}"] for key in ("value", "sigma", "state")))
            )
        return table


def pair_up(y: Side, x: Side) -> Pairs:
    """Each transistor with that of the same die and site. If x's device lacks the site, its die's median."""
    own, other = y.values(), x.values()
    rank = other["state"].clip(lower=State.OUTLIER)
    best = other[rank == rank.groupby([other[name] for name in DIE]).transform("min")]
    of_die = best.groupby(DIE, as_index=False).agg({"value": "median", "sigma": "median", "state": "max"})
    same = own["site"].isin(x.device.sites)
    values = pd.concat(
        [
            own[same].merge(other, on=TRANSISTOR, suffixes=("_y", "_x")),
            own[~same].merge(of_die, on=DIE, suffixes=("_y", "_x")),
        ]
    )
    if values.empty:
        raise UsageError(
            f"No die has both {y.parameter.name} of {y.device.name} and "
            f"{x.parameter.name} of {x.device.name}. Choose devices that share dies."
        )
    return Pairs(y, x, values.sort_values(TRANSISTOR, ignore_index=True))
