"""The verdicts on one device of one wafer, as tables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.grid import DieShape, Grid, die_shape
from biasmap.dashboards.values.limits import Judged, Verdict, by_die, judge, overall
from biasmap.dashboards.values.states import State
from biasmap.storage.file_names import Key

NO_DIE, UNMEASURED = -2, -1
"""The cells of a map that have no `Verdict`."""


@dataclass(frozen=True, eq=False)
class Verdicts:
    """`transistors` has the rows of bins.csv, and `dies` the table of `by_die`."""

    key: Key
    limits: list[Judged]
    transistors: pd.DataFrame
    dies: pd.DataFrame
    grid: Grid
    shape: DieShape

    @property
    def counts(self) -> list[int]:
        """The dies that pass, fail and are not judged, and the marginal ones among them."""
        counts = np.bincount(self.dies["verdict"], minlength=len(Verdict))
        order = [Verdict.PASS, Verdict.FAIL, Verdict.NOT_JUDGED]
        return [*counts[order].tolist(), int(self.dies["marginal"].sum())]

    @property
    def die_yield(self) -> float:
        """The share of all dies that pass. NaN if a limit is lacking, or could not be applied."""
        sound = self.limits and len(self.dies) and not any(limit.problem for limit in self.limits)
        return self.counts[0] / len(self.dies) if sound else np.nan

    @cached_property
    def cells(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The map as it is drawn, with y as index and x as columns: the verdicts, and which are marginal."""
        grid, order = self.grid, 1 if self.shape.y_down else -1
        verdicts, marginal = np.where(grid.sites, UNMEASURED, NO_DIE), np.zeros(grid.sites.shape, bool)
        where = grid.cells(self.dies[["die_x", "die_y"]].to_numpy())
        verdicts[where], marginal[where] = self.dies["verdict"], self.dies["marginal"]
        return pd.DataFrame(verdicts, grid.y, grid.x)[::order], pd.DataFrame(marginal, grid.y, grid.x)[
            ::order
        ]

    @property
    def remarks(self) -> list[str]:
        """What a reviewer must know before relying on them."""
        if not self.limits:
            return ["The recipe has no [[device.limit]], so nothing is judged."]
        found = [
            f"The limit on {own.name} judged nothing: {own.problem}." for own in self.limits if own.problem
        ]
        for own in self.limits:
            if np.isfinite(own.value).any() and not np.isfinite(own.sigma).any():
                found.append(f"{own.name} has no σ, so no verdict on it is called marginal.")
        if not self.shape.notch:
            found.append("The recipe has no notch, so the SINF map assumes it down.")
        if not self.shape.size_mm:
            found.append("The recipe has no die_size_mm, so the SINF map has no step.")
        if not self.grid.regular:
            found.append("The dies lie on no regular grid, so the maps are not to scale.")
        return found


def _names(limits: list[Judged], verdict: Verdict, count: int) -> list[str]:
    """For each transistor, the limits with this verdict. One that could not judge says why."""

    def name(limit: Judged, i: int) -> str:
        state = State(limit.state[i])
        why = "not_applied" if limit.problem else state.word if state > State.FIXED else "unmeasured"
        return f"{limit.name}:{why}" if verdict == Verdict.NOT_JUDGED else limit.name

    return [" ".join(name(own, i) for own in limits if own.verdicts[i] == verdict) for i in range(count)]


def verdicts_of(device: Device, grid: Grid) -> Verdicts:
    limits, count = judge(device), len(device.dies)
    verdicts, marginal = overall(device, limits)
    table = device.dies.assign(device=device.name)[["lot", "wafer", "device", "site", "die_x", "die_y"]]
    table = table.assign(
        site=table["site"].mask(table["site"] == ""),
        verdict=[Verdict(verdict).word for verdict in verdicts],
        marginal=marginal,
        failed=_names(limits, Verdict.FAIL, count),
        not_judged=_names(limits, Verdict.NOT_JUDGED, count),
    )
    for limit in limits:
        if limit.unit is not None:  # a misspelt parameter is a user's text, and might be a column's name
            table[limit.name], table[f"{limit.name}_sigma"] = limit.value, limit.sigma
    key = Key(*device.stored[list(Key._fields)].iloc[0])
    return Verdicts(key, limits, table, by_die(device, verdicts, marginal), grid, die_shape(device))
