"""Yield: each die against the limits of the recipe."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array
from biasmap.dashboards.values.curves import describe
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.parameters import choose
from biasmap.dashboards.values.readings import WHOLE_DIE, readings
from biasmap.dashboards.values.states import State


class Verdict(IntEnum):
    """A die's verdict on several limits is the highest of them."""

    PASS = 0
    NOT_JUDGED = 1  # its value is missing, flagged or undetermined
    FAIL = 2


@dataclass(frozen=True, eq=False)
class Judged:
    """One limit, in SI units, with each die's verdict. `problem` says why it could judge none."""

    parameter: str
    min: float | None
    max: float | None
    at: str
    points: list[int]
    verdicts: Array
    problem: str = ""


def judge(device: Device) -> list[Judged]:
    """Apply the recipe's limits. One whose bias matches several points must hold at all of them."""
    return [_judge(device, limit) for limit in device.settings.get("limit") or ()]


def _judge(device: Device, limit: dict) -> Judged:
    low, high, at = limit.get("min"), limit.get("max"), limit.get("at") or {}
    where, verdicts = describe(device.kind, at), np.full(len(device.dies), Verdict.NOT_JUDGED)
    try:
        parameter = choose(limit["parameter"], device.parameters, "parameter")
    except UsageError:
        return Judged(limit["parameter"], low, high, where, [], verdicts, "no die has this parameter")
    points = [WHOLE_DIE] if parameter.per_die else device.points.find(at)
    if not points:
        return Judged(parameter.name, low, high, where, [], verdicts, "no point was measured at this bias")
    table = readings(device, parameter)
    table = table[table["point"].isin(points)]
    meaningful = table.loc[table["state"] != State.NO_VALUE, "point"].nunique()  # a cold point has no ft
    trusted = table[table["state"] <= State.FIXED]
    inside = trusted["value"].between(-np.inf if low is None else low, np.inf if high is None else high)
    verdicts[np.bincount(trusted["die"], minlength=len(verdicts)) >= max(meaningful, 1)] = Verdict.PASS
    verdicts[trusted.loc[~inside, "die"]] = Verdict.FAIL
    return Judged(parameter.name, low, high, where, points, verdicts)
