"""Statistical process control: the chart of individuals, its run rules, and process capability.

After Montgomery, Introduction to Statistical Quality Control. web/control-rules.js does the same in the page.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from biasmap.core.sweep import Array

FEWEST_WAFERS = 6  # fewer warn sooner, but their σ is so unsure that most alarms are false
SETTLED_WAFERS = 20  # limits from fewer are called provisional
LEAST_SIGMA = 1e-3  # of the centre line: no station repeats better, so closer wafers are alike

D2 = 1.128  # a mean moving range, in σ
LONGEST_RANGE = 3.865  # the upper control limit of a moving range, in medians of them

ZONE_RULES = (
    # so many, of the last so many wafers, lie on one side beyond so many σ
    (1, 1, 3, "beyond 3σ"),
    (2, 3, 2, "2 of 3 wafers beyond 2σ"),
    (4, 5, 1, "4 of 5 wafers beyond 1σ"),
    (8, 8, 0, "8 wafers in a row on one side"),
)
"""The Western Electric rules."""

TREND_RULE = (6, "6 wafers in a row rising or falling")
"""Nelson's third rule."""


@dataclass(frozen=True)
class Chart:
    """The centre line and σ, NaN with too few wafers, and the first rule that each wafer breaks, or ""."""

    centre: float
    sigma: float
    broken: list[str]


def _broken_rule(z: Array) -> str:
    """The rule that the last of these deviations, in σ, completes."""
    for count, window, reach, words in ZONE_RULES:
        beyond = z[-window:] * np.sign(z[-1]) > reach
        if beyond[-1] and beyond.sum() >= count:
            return words
    length, words = TREND_RULE
    return words if abs(np.sign(np.diff(z[-length:])).sum()) == length - 1 else ""


def control_chart(values: Array) -> Chart:
    """The chart of one value for each wafer, in their order. A wafer with NaN is passed over.

    The centre is the median. σ is the mean moving range over d2, without the ranges that are themselves out
    of control, so that a stray wafer cannot widen the limits until they hold it.
    """
    values = np.asarray(values, float)
    known, broken = np.flatnonzero(np.isfinite(values)), [""] * len(values)
    if len(known) < FEWEST_WAFERS:
        return Chart(np.nan, np.nan, broken)
    centre, ranges = np.median(values[known]), abs(np.diff(values[known]))
    sigma = ranges[ranges <= LONGEST_RANGE * np.median(ranges)].mean() / D2
    if sigma := max(sigma, LEAST_SIGMA * abs(centre)):
        z = (values[known] - centre) / sigma
        for n, wafer in enumerate(known):
            broken[wafer] = _broken_rule(z[: n + 1])
    return Chart(float(centre), float(sigma), broken)


@dataclass(frozen=True)
class Spread:
    """The number, mean and sample standard deviation of the values on a wafer, or on several."""

    count: int = 0
    mean: float = np.nan
    sd: float = np.nan

    @classmethod
    def of(cls, values: Array) -> Spread:
        known = values[np.isfinite(values)]
        mean = known.mean() if len(known) else np.nan
        return cls(len(known), float(mean), float(known.std(ddof=1)) if len(known) > 1 else np.nan)

    def cpk(self, low: float | None, high: float | None) -> float:
        """The distance from the mean to the nearer limit, over 3σ. NaN without a limit or three values."""
        room = [side * (self.mean - end) for side, end in ((1, low), (-1, high)) if end is not None]
        return min(room) / (3 * self.sd) if room and self.count > 2 and self.sd > 0 else np.nan


@np.errstate(all="ignore")
def pooled(wafers: Sequence[Spread]) -> tuple[Spread, Spread]:
    """All values with the σ within wafers, which gives Cpk, and with their overall σ, which gives Ppk."""
    count, mean, sd = np.array([(w.count, w.mean, w.sd) for w in wafers if w.count], float).reshape(-1, 3).T
    total, within = count.sum(), np.nansum((count - 1) * sd**2)
    centre = (count * mean).sum() / total
    overall = (within + (count * (mean - centre) ** 2).sum()) / (total - 1)
    sigmas = np.sqrt([within / (total - len(count)), overall]).tolist()
    return Spread(int(total), float(centre), sigmas[0]), Spread(int(total), float(centre), sigmas[1])
