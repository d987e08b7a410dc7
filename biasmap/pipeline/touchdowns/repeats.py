"""Biases that were measured more than once: which row a retest replaces, and which rows contradict."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import count

import numpy as np

from biasmap.core.nominal import INPUTS, OUTPUTS, bias_points
from biasmap.core.sweep import Array, Sweep
from biasmap.extraction.condition import directions
from biasmap.pipeline.touchdowns.conditions import Condition, grouped

# Of S, or of its size where that exceeds 1. A good contact repeats within a third of this, and one
# more ohm at a probe reaches it. A lower value flags drift; a higher one passes poor contacts.
MOST_CHANGE = 0.02

_CROSSING = 0.25  # sweeps that share more of the shorter one's points than this repeat each other
_COMPARED = 8  # each point is compared with so many of its repeats, which keeps the work linear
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


def _states(bias: _Bias, names: Sequence[str], rows: int) -> Array:
    """Which rows state any of these quantities."""
    return np.isfinite([bias.get(name, np.full(rows, np.nan)) for name in names]).any(axis=0)


def _points(bias: _Bias, touchdown: Array) -> Array:
    """Each row's nominal bias point. Those whose input is unknown cannot be told apart, and get −1."""
    point, known = np.full(len(touchdown), -1), _states(bias, INPUTS, len(touchdown))
    if known.any():
        point[known] = bias_points(_at(bias, known), touchdown[known]).index
    return point


def _replaced(bias: _Bias, retest: Array) -> Array:
    point = _points(bias, retest) + 1
    latest = np.zeros(point.max() + 1, int)
    np.maximum.at(latest, point, retest)
    return retest < latest[point]


def _may_repeat(bias: _Bias, rows: int) -> bool:
    """A quick and generous test, which spares nearly every die the search for its nominal points."""
    if rows > 300:  # the comparison of all pairs would cost more than that search
        return True
    near = {side: np.zeros((rows, rows), bool) for side in (INPUTS, OUTPUTS)}
    for name, values in bias.items():
        reach = (
            0.03 * abs(values) + 0.01 if name in OUTPUTS else 0.004 if name[0] == "v" else 0.02 * abs(values)
        )
        near[INPUTS if name in INPUTS else OUTPUTS] |= abs(values - values[:, None]) <= reach
    unknown = ~_states(bias, OUTPUTS, rows)
    return bool(np.triu(near[INPUTS] & (near[OUTPUTS] | (unknown & unknown[:, None])), 1).any())


def _series(sweep: Sweep, rows: Array) -> dict[int, Hashable]:
    """The sweep that each row is of: its file, or else the files beside it that differ in numbers alone."""
    blocks, series = Counter(sweep.source), {}
    for i in rows.tolist():
        folder, _, name = sweep.source[i].rpartition("/")
        series[i] = (folder, name if blocks[sweep.source[i]] > 1 else _NUMBER.sub("#", name))
    return series


def _conflicts(sweep: Sweep, all_bias: _Bias, rows: Array, has_circuit: bool) -> list[tuple[int, int]]:
    """The pairs among the rows of one condition that have one bias, and different S-parameters."""
    bias = _at(all_bias, rows)
    biased = _states(bias, INPUTS, len(rows))
    if len(rows) < 2 or ((has_circuit or biased.all()) and not _may_repeat(bias, len(rows))):
        return []
    point, series = _points(bias, np.zeros(len(rows), int)), _series(sweep, rows)
    # Only a passive is known without a bias. And where part of a bias is unknown, a series may sweep that.
    comparable = biased if has_circuit else biased | ~directions(sweep.take(rows))[0]
    whole = dict(zip(rows.tolist(), biased & _states(bias, OUTPUTS, len(rows)), strict=True))
    repeats = defaultdict(list)
    for at, own in grouped(point[comparable].tolist()).items():
        same = rows[comparable][own].tolist()
        for n, i in enumerate(same):
            for j in same[n + 1 : n + 1 + _COMPARED]:
                if series[i] != series[j] or whole[i]:
                    repeats[frozenset((series[i], series[j]))].append((at, i, j))
    size = {name: len(set(point[own])) for name, own in grouped(series.values()).items()}
    pairs = []
    for names, own in repeats.items():
        shared, shorter = len({at for at, _, _ in own}), min(size[name] for name in names)
        if len(names) == 1 or shared == shorter or shared > max(1, _CROSSING * shorter):
            pairs += [(i, j) for _, i, j in own if change(sweep, i, j) > MOST_CHANGE]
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
