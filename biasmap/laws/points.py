"""A die's table rows as the laws and exports read them: columns, trust, and single sweeps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.storage.trusted import VOID_FLAGS

Rows = Mapping[str, Any]
"""A DataFrame, or arrays by column name."""

ROOM = 27.0
"""The temperature, in °C, of a measurement that states none."""

SAME_DEGREES = 3.0
"""Temperatures within this many kelvins are one."""

ZERO_VOLTS = 0.02
"""A voltage within this of another is the same bias."""

_VOLTAGES = ("vbe", "vce", "vcb", "vgs", "vds")
_SPOILING = frozenset({"poor_fit", *SUSPECT_FLAGS, *VOID_FLAGS})


def column(rows: Rows, name: str) -> Array:
    """A numeric column; all NaN if it is missing."""
    if name in rows:
        return np.asarray(rows[name], float)
    return np.full(len(rows[next(iter(rows))]), np.nan)


def flagged(rows: Rows, words: frozenset[str] | set[str]) -> Array:
    """Mask of the rows that carry any of these flags."""
    if "quality_flags" not in rows:
        return np.isfinite(column(rows, "quality_flags"))
    return ~np.fromiter(map(words.isdisjoint, rows["quality_flags"]), bool)


def distrusted(rows: Rows, *names: str) -> Array:
    """Mask of the rows that are suspect as a whole, or in which one of `names` is undetermined."""
    return flagged(rows, _SPOILING | {f"undetermined:{name}" for name in names})


def middle(values: Array) -> float:
    """The median, at a tenth of numpy's cost on a few values; NaN if there is none."""
    ordered = np.sort(values)
    n = len(ordered)
    return float(ordered[(n - 1) // 2] + ordered[n // 2]) / 2 if n else np.nan


def distinct(volts: Array) -> int:
    """How many different biases these are."""
    return len(set(np.round(volts / ZERO_VOLTS).tolist()))


def polarity(rows: Rows) -> int:
    """-1 for a pnp or a p-channel device, else 1.

    The output voltage tells where there is gain; without it, the current. A cold sweep alone tells by its
    capacitance, which grows toward forward bias.
    """
    active = ~flagged(rows, {"cold"})
    for name in ("vce", "vds", "ic", "ids"):
        values = column(rows, name)[active]
        if votes := np.nansum(np.sign(values) * (abs(values) > ZERO_VOLTS * (name[0] == "v"))):
            return int(np.sign(votes))
    for name, voltage, sign in (("cbc", "vcb", -1), ("cjd", "vds", -1), ("cgs", "vgs", 1)):
        c, v = column(rows, name), column(rows, voltage)
        known = np.isfinite(c + v)
        if distinct(v[known]) > 1:
            return -1 if sign * (v[known] - v[known].mean()) @ np.sign(c[known] - middle(c[known])) < 0 else 1
    return 1


def as_n_type(rows: Rows, sign: int) -> Rows:
    """The rows of a device of this `polarity`, with the voltages, ic and jc of an npn or n-channel device.

    The current goes by its own sign, since some stations record its size, and some what leaves the device.
    """
    turned = {name: -column(rows, name) for name in _VOLTAGES if sign < 0 and name in rows}
    for name in ("ic", "jc"):
        current = column(rows, name)
        if (current < 0).any() and np.nansum(current[~flagged(rows, {"cold"})]) < 0:
            turned[name] = -current
    return {name: rows[name] for name in rows} | turned if turned else rows


def same(values: Array, setting: Array | float, floor: float = 0.01) -> Array:
    """Mask of the readings that are within `floor` and 1 % of a setting."""
    return abs(values - setting) <= floor + 0.01 * np.abs(setting)


def longest_sweep(held: Array, among: Array, near: float = np.nan, floor: float = 0.01) -> Array:
    """Mask of the most points `among` at the `same` value of `held`.

    Of sweeps at least 3/4 as long as the longest, that nearest to `near` (by default the middle one) is
    taken, so that a lost point does not make one die choose another sweep than its neighbours.
    """
    known = among & np.isfinite(held)
    if not known.any():
        return known
    values = np.sort(held[known])
    reach = floor + 0.01 * abs(values)
    counts = np.searchsorted(values, values + reach, "right") - np.searchsorted(values, values - reach)
    long = values[counts >= 0.75 * counts.max()]
    long = long[np.r_[True, ~same(long[1:], long[:-1], floor)]]
    return known & same(
        held, long[np.argmin(abs(long - near)) if np.isfinite(near) else len(long) // 2], floor
    )
