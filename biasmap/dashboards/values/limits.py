"""Yield: each transistor against the limits of the recipe."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array
from biasmap.dashboards.values.control import Spread
from biasmap.dashboards.values.device import DIE, WHOLE_DIE, Device
from biasmap.dashboards.values.operating_point import Where, readings_at
from biasmap.dashboards.values.parameters import choose, parameters, similar
from biasmap.dashboards.values.states import State

MARGINAL_SIGMAS = 2


class Verdict(IntEnum):
    """The verdict on several limits, or on several sites, is the highest of them."""

    PASS = 0
    NOT_JUDGED = 1  # its value is missing, flagged or undetermined
    FAIL = 2

    @property
    def word(self) -> str:
        """The name in CSV files."""
        return self.name.lower()


@dataclass(frozen=True, eq=False)
class Judged:
    """One limit, in SI units. The arrays have an entry for each transistor.

    Attributes:
        name: The parameter's, with `_2` and so on for its further limits.
        unit: The parameter's, or None if the type has no such parameter.
        at: `where` in words.
        points: Those at which it was judged; whole-die ones at a peak or a current.
        value, sigma: The trusted value that is furthest out, or nearest to the limit. NaN if not judged.
        marginal: The limit lies within 2σ, so that the truth may be on its other side.
        state: That of the value, or why there is none.
        spread: Of the trusted values; of several points, at the one with the lowest Cpk.
        problem: Why it could judge no transistor.
    """

    name: str
    parameter: str
    unit: str | None
    min: float | None
    max: float | None
    where: Where
    at: str
    points: list[int]
    verdicts: Array
    value: Array
    sigma: Array
    marginal: Array
    state: Array
    spread: Spread = field(default_factory=Spread)
    problem: str = ""


def judge(device: Device) -> list[Judged]:
    """Apply the recipe's limits. One that matches several points, sweeps or temperatures must hold at all."""
    seen: Counter[str] = Counter()
    judged = []
    for limit in (apply_limit(device, keys) for keys in device.settings.get("limit") or ()):
        seen[limit.name] += 1
        judged.append(
            replace(limit, name=f"{limit.name}_{seen[limit.name]}") if seen[limit.name] > 1 else limit
        )
    return judged


def apply_limit(device: Device, keys: Mapping[str, Any]) -> Judged:
    """Apply one limit, given by its keys in a recipe."""
    name, where, count = keys["parameter"], Where.of(keys.get("at")).on(device), len(device.dies)
    nothing = Judged(
        *(name, name, None, keys.get("min"), keys.get("max"), where, where.describe(device.kind), []),
        verdicts=np.full(count, Verdict.NOT_JUDGED),
        value=np.full(count, np.nan),
        sigma=np.full(count, np.nan),
        marginal=np.zeros(count, bool),
        state=np.where(np.isin(np.arange(count), device.rejects["die"]), State.REJECTED, State.UNMEASURED),
    )
    try:
        parameter = choose(name, device.parameters, "parameter")
    except UsageError:
        known, close = parameters(device.kind).get(name), similar(name, device.parameters)
        hint = f" (did you mean {' or '.join(close)}?)" if close and not known else ""
        return replace(
            nothing, unit=known.unit if known else None, problem=f"no die has this parameter{hint}"
        )
    nothing = replace(nothing, name=parameter.name, parameter=parameter.name, unit=parameter.unit)
    try:
        if parameter.per_die:
            nothing = replace(nothing, where=where.chuck, at=where.chuck.describe(device.kind))
        return _compare(device, nothing, readings_at(device, parameter, where))
    except UsageError as error:
        return replace(nothing, problem=str(error))


def _meaningful(table: pd.DataFrame) -> pd.DataFrame:
    """Without the cases in which the parameter has no value, as ft has none at a cold point."""
    state, case = table["state"], table["case"]
    valued = case.isin(case[state < State.SUSPECT])
    spoilt = case.isin(case[state < State.SUPERSEDED]) & ~case.isin(case[state == State.NO_VALUE])
    return table[valued | spoilt] if (valued | spoilt).any() else table


def _cases_due(device: Device, table: pd.DataFrame) -> Array:
    """How many cases each transistor must pass.

    Labs often heat only a few dies. Such a temperature is not asked of the others, unless they have a reject.
    """
    point = table.drop_duplicates("case")["point"].to_numpy(int)
    heat = WHOLE_DIE - np.where(point < 0, point, device.whole_die[point.clip(0)])
    due = np.zeros((len(device.dies), len(device.temperatures)), bool)
    due[device.rows["die"], WHOLE_DIE - device.whole_die[device.points.index]] = True
    troubled = np.isin(np.arange(len(due)), device.rejects["die"])
    due |= (2 * due.sum(axis=0) > due.any(axis=1).sum()) | troubled[:, None]
    return due[:, heat].sum(axis=1).clip(1)


def _compare(device: Device, limit: Judged, table: pd.DataFrame) -> Judged:
    points, table = list(dict.fromkeys(table["point"].tolist())), _meaningful(table)
    low, high = -np.inf if limit.min is None else limit.min, np.inf if limit.max is None else limit.max
    table = table.assign(margin=np.minimum(table["value"] - low, high - table["value"]))
    table["near"] = abs(table["margin"]) <= MARGINAL_SIGMAS * table["sigma"].where(table["sigma"] > 0)
    trusted, doubted = table[table["state"] <= State.FIXED], table[table["state"] > State.FIXED]

    verdicts, value, sigma = limit.verdicts.copy(), limit.value.copy(), limit.sigma.copy()
    marginal, state = limit.marginal.copy(), limit.state.copy()
    cases = np.bincount(trusted["die"], minlength=len(verdicts))
    verdicts[cases >= _cases_due(device, table)] = Verdict.PASS
    verdicts[trusted.loc[trusted["margin"] < 0, "die"]] = Verdict.FAIL
    state[doubted["die"]] = doubted["state"]

    judged = trusted[verdicts[trusted["die"]] != Verdict.NOT_JUDGED]
    worst = judged.sort_values("margin", kind="stable").drop_duplicates("die")
    for array, column in ((value, "value"), (sigma, "sigma"), (marginal, "near"), (state, "state")):
        array[worst["die"]] = worst[column]
    # A pass is also in doubt if a value that lies further in has a larger σ.
    marginal[judged.loc[judged["near"] & (verdicts[judged["die"]] == Verdict.PASS), "die"]] = True
    spreads = [Spread.of(own.to_numpy()) for _, own in trusted.groupby("case")["value"]] or [limit.spread]
    spread = min(spreads, key=lambda own: np.nan_to_num(own.cpk(limit.min, limit.max), nan=np.inf))
    found: dict[str, Any] = {
        "verdicts": verdicts,
        "value": value,
        "sigma": sigma,
        "marginal": marginal,
        "state": state,
    }
    return replace(limit, points=points, spread=spread, **found)


def overall(device: Device, limits: Sequence[Judged]) -> tuple[Array, Array]:
    """Each transistor's verdict on all limits, and whether it is marginal on any. No limit passes none."""
    if not limits:
        return np.full(len(device.dies), Verdict.NOT_JUDGED), np.zeros(len(device.dies), bool)
    verdicts = np.max([limit.verdicts for limit in limits], axis=0)
    return verdicts, np.any([limit.marginal for limit in limits], axis=0) & (verdicts != Verdict.NOT_JUDGED)


def by_die(device: Device, verdicts: Array, marginal: Array) -> pd.DataFrame:
    """Lot, wafer, position, `verdict` and `marginal` of each die. It passes only if all its sites do.

    It is marginal if any site is, unless another fails clearly.
    """
    clear_failure = (verdicts == Verdict.FAIL) & ~marginal
    sites = device.dies[DIE].assign(verdict=verdicts, marginal=marginal, clear=clear_failure)
    dies = sites.groupby(DIE, as_index=False).max()
    dies["marginal"] &= ~dies.pop("clear") & (dies["verdict"] != Verdict.NOT_JUDGED)
    return dies
