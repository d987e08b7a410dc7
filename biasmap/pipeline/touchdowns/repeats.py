"""Biases that were measured more than once: which row a retest replaces, and which rows contradict."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import chain, count, pairwise

import numpy as np

from biasmap.core.nominal import INPUTS, OUTPUTS, bias_points
from biasmap.core.sweep import Array, Sweep
from biasmap.extraction.condition import directions
from biasmap.pipeline.touchdowns.conditions import Condition, grouped
from biasmap.pipeline.touchdowns.same_bias import repeated, states

# Of S, or of its size where that exceeds 1. Within one touchdown, measured sweeps repeat to 0.001.
# A lower value flags the drift of a calibration; a higher one passes poor contacts.
MOST_CHANGE = 0.02

_CROSSING = 0.25  # sweeps that share more of the shorter one's points than this repeat each other
_NUMBER = re.compile(
    r"(?:minus|neg|[-+mnp])?\d+(?:[.,pv]\d+)?(?:e[-+]?\d+)?(?: ?[munµ]?[va](?![a-z]))?", re.I
)

_Bias = dict[str, Array]


def sort_out(
    sweep: Sweep, conditions: Sequence[Condition], has_circuit: bool
) -> tuple[list[Array], list[list[str]]]:
    """The groups of points that are fitted together, and each point's `superseded` or `conflicting_repeat`.

    Points with either flag are fitted apart from the rest, so they spoil no other row.
    """
    bias = {name: sweep.bias[name] for name in (*INPUTS, *OUTPUTS) if name in sweep.bias}
    retest = np.array([condition.retest for condition in conditions])
    replaced, conflicting = np.zeros((2, len(sweep)), bool)
    contact = np.zeros(len(sweep), int)
    for rows in grouped(condition[:2] for condition in conditions).values():
        if np.ptp(retest[rows]):
            replaced[rows] = _replaced(_at(bias, rows), retest[rows])
    for (_, is_replaced), rows in grouped(zip(conditions, replaced.tolist(), strict=True)).items():
        if not is_replaced and (pairs := _conflicts(sweep, bias, rows, has_circuit)):
            conflicting[np.ravel(pairs)] = True
            contact[rows] = _contacts(sweep, rows, pairs)
    flags = [
        ["superseded"] * old + ["conflicting_repeat"] * odd
        for old, odd in zip(replaced.tolist(), conflicting.tolist(), strict=True)
    ]
    fits = grouped(zip(conditions, contact.tolist(), map(tuple, flags), strict=True))
    return list(fits.values()), flags


def _at(bias: _Bias, rows: Array) -> _Bias:
    return {name: values[rows] for name, values in bias.items()}


def _replaced(bias: _Bias, retest: Array) -> Array:
    """Which rows' nominal points a later touchdown has too. Those without an input cannot be told apart."""
    point, known = np.zeros(len(retest), int), states(bias, INPUTS, len(retest))
    if known.any():
        point[known] = 1 + bias_points(_at(bias, known), retest[known]).index
    latest = np.zeros(point.max() + 1, int)
    np.maximum.at(latest, point, retest)
    return retest < latest[point]


def _series(sweep: Sweep, rows: Array) -> dict[int, Hashable]:
    """The sweep that each row is of: its file, or else the files beside it that differ in numbers alone."""
    blocks, series = Counter(sweep.source), dict[int, Hashable]()
    for i in rows.tolist():
        folder, _, name = sweep.source[i].rpartition("/")
        series[i] = (folder, name if blocks[sweep.source[i]] > 1 else _NUMBER.sub("#", name))
    return series


def _conflicts(sweep: Sweep, all_bias: _Bias, rows: Array, has_circuit: bool) -> list[tuple[int, int]]:
    """The pairs among the rows of one condition that have one bias, and different S-parameters."""
    bias = _at(all_bias, rows)
    candidates = rows[repeated(bias, len(rows))].tolist()
    if not has_circuit and len(unbiased := rows[~states(bias, INPUTS, len(rows))]) > 1:
        passive = unbiased[directions(sweep.take(unbiased))[0] == 0]  # it has no bias to state
        candidates += pairwise(passive.tolist())
    if not candidates:
        return []
    # Where part of a bias is unknown, a series may be a sweep of that part.
    whole = set(rows[states(bias, INPUTS, len(rows)) & states(bias, OUTPUTS, len(rows))].tolist())
    series, repeats = _series(sweep, rows), defaultdict(list)
    for i, j in candidates:
        if series[i] != series[j] or i in whole:
            repeats[frozenset((series[i], series[j]))].append((i, j))
    size, pairs = Counter(series.values()), []
    for names, own in repeats.items():
        shared = min(Counter(series[i] for i in set(chain(*own))).values())
        shorter = min(size[name] for name in names)
        if len(names) == 1 or shared == shorter or shared > max(1, _CROSSING * shorter):
            pairs += [(i, j) for i, j in own if change(sweep, i, j) > MOST_CHANGE]
    return pairs


def change(sweep: Sweep, i: int, j: int) -> float:
    """The rms change of the S-parameter that differs most between two points, less what is noise."""
    (f, s), (other_f, other) = sorted((sweep.point(i), sweep.point(j)), key=lambda point: len(point[0]))
    common = (f >= other_f[0]) & (f <= other_f[-1])
    if common.sum() < 2:  # two parts of a band
        return 0.0
    s = s[common].reshape(-1, 4).T
    difference = s - [np.interp(f[common], other_f, column) for column in other.reshape(-1, 4).T]
    difference /= np.maximum(abs(s), 1)
    steady = (difference[:, 1:] * difference[:, :-1].conj()).real  # noise averages out of this
    doubt = 2 * np.sqrt(np.mean(abs(np.diff(difference)) ** 4, axis=1) / 4 / steady.shape[1])
    return float(np.sqrt(max((steady.mean(axis=1) - doubt).max(), 0)))


def _contacts(sweep: Sweep, rows: Array, pairs: list[tuple[int, int]]) -> list[int]:
    """Number the touchdowns that the conflicts reveal. Series that contradict each other are of two, as a
    whole; the longest stays with those that contradict none."""
    series = _series(sweep, rows)
    rivals, earlier = defaultdict(set), Counter(j for i, j in pairs if series[i] == series[j])
    for i, j in pairs:
        rivals[series[i]].add(series[j])
        rivals[series[j]].add(series[i])
    number: dict[Hashable, int] = {}
    for name, _ in Counter(series.values()).most_common():
        taken = {number.get(rival) for rival in rivals[name]}
        number[name] = next(n for n in count() if n not in taken)
    return [number[series[i]] + len(number) * earlier[i] for i in rows.tolist()]
