"""Least squares for a law of a few parameters, and the trends row that reports it.

This runs for every die, so it is plain numpy: importing scipy would cost more than a wafer's fits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.laws.points import middle
from biasmap.storage.trend_schema import LAWS, TREND_COLUMNS

Row = dict[str, Any]

UNSTATED_SIGMA = 0.01
"""The relative uncertainty assumed of a point that has none, as under the direct method."""

_SIGNED, _MAY_VANISH = ("b", "g"), ("rg_slope", "a")
_STEP = 1e-6
_TOLERANCE = 0.02  # of one point's variance: the least that a step must promise, or a seventh of a σ
_EMPTY = {name: {"float64": np.nan, "int32": 0}.get(kind) for name, kind in TREND_COLUMNS.items()}


@dataclass(frozen=True)
class Problem:
    """A law against positive values `y` with relative uncertainties `sigma` (NaN if unstated).

    `law` maps parameters of order 1, shape (parameters, trials, 1), to values of shape (trials, points).
    A law that misses by no more than `good_enough` is never poor.
    `prior` is (index, centre, sigma) of a parameter that is roughly known beforehand.
    """

    law: Callable[[Array], Array]
    y: Array
    sigma: Array
    low: Sequence[float]
    high: Sequence[float]
    prior: tuple[int, float, float] | None = None
    good_enough: float = 0.01

    @cached_property
    def weights(self) -> Array:
        return weights(self.sigma)


@dataclass(frozen=True)
class Fit:
    """A solved `Problem`. `deviation` is ln(y/law) at every point, also at those not `used`."""

    p: Array
    covariance: Array
    at_bound: Array
    used: Array
    deviation: Array
    cost: float
    variance: float  # of one point, in the unit of `cost`
    allowed: float  # the largest `error` of a law that describes the points

    @property
    def sigma(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def error(self) -> float:
        deviation = self.deviation[self.used]
        return float(deviation @ deviation / len(deviation)) ** 0.5

    @property
    def poor(self) -> bool:
        return not self.error <= self.allowed

    def propagate(self, gradient: Sequence[float]) -> float:
        """The standard uncertainty of a function of the parameters."""
        g = np.asarray(gradient)
        return float(np.sqrt(abs(g @ self.covariance @ g)))

    def beats(self, other: "Fit") -> bool:
        """Whether this fit is better than a simpler one by more than chance (3σ)."""
        return other.cost - self.cost > 9 * self.variance


def weights(sigma: Array) -> Array:
    """Weights near 1. No point counts for much more than a typical one, since no law is exact."""
    typical = middle(sigma[sigma > 0])
    return np.fmin(1, typical / np.fmax(sigma, typical)) if typical > 0 else np.ones(len(sigma))


def lines(x: Array, y: Array, weight: Array, steepest: float = np.inf) -> tuple[Array, Array]:
    """a and m of the weighted fits y = a − m·x along the last axis, with m from 0 to `steepest`."""
    total = weight.sum(axis=-1, keepdims=True)
    x0, y0 = ((weight * each).sum(axis=-1, keepdims=True) / total for each in (x, y))
    lever = weight * (x0 - x)
    m = (lever * y).sum(axis=-1, keepdims=True) / (lever * (x0 - x)).sum(axis=-1, keepdims=True)
    m = np.fmin(np.fmax(m, 0), steepest)
    return y0 + m * x0, m


def fit(problem: Problem, start: Sequence[float] | Array, used: Array) -> Fit:
    """Levenberg–Marquardt within bounds, on the logarithms of the `used` points."""
    low, high = np.array(problem.low), np.array(problem.high)
    w, log_y, n = problem.weights * used, np.log(problem.y), int(used.sum())
    size = len(low)
    eye, spare = np.eye(size), max(n - size, 1)
    nudges, by_step = np.eye(size, size + 1, 1)[..., None] * _STEP, w / _STEP
    index, centre, width = problem.prior or (0, 0.0, np.inf)
    pull = eye[index] / width
    stiffness = eye * pull**2

    def linearise(p: Array) -> tuple[Array, Array, Array]:
        log_law = np.log(np.fmax(problem.law(p[:, None, None] + nudges), 1e-300))
        deviation = log_y - log_law[0]
        return deviation, deviation * w, (log_law[1:] - log_law[0]) * by_step

    def surprise(p: Array) -> float:
        return float((centre - p[index]) / width)

    p = np.fmin(np.fmax(start, low), high)
    deviation, r, jacobian = linearise(p)
    damping = 1e-9
    for _ in range(40):
        variance = float(r @ r) / spare
        gradient = jacobian @ r + variance * surprise(p) * pull
        free = np.where(gradient < 0, p > low, p < high)
        normal = (jacobian @ jacobian.T + variance * stiffness) * (free[:, None] & free)
        step = np.linalg.solve(normal + eye * (damping * normal + 1e-14), gradient * free)
        if not step @ gradient > _TOLERANCE * variance + 1e-18:
            break
        trial = np.fmin(np.fmax(p + step / max(1, abs(step).max()), low), high)
        outcome = linearise(trial)
        if outcome[1] @ outcome[1] + variance * surprise(trial) ** 2 < variance * (spare + surprise(p) ** 2):
            p, (deviation, r, jacobian), damping = trial, outcome, damping / 10
        else:
            damping = max(damping * 10, 1e-4)

    cost, kept = float(r @ r), r[used]
    scatter = max(cost / spare, 1e-14)
    # Few spare points give a poor estimate of the scatter, and residuals that run in waves count as fewer.
    waves = min(max(kept[1:] @ kept[:-1] / (scatter * spare), 0), 0.8)
    variance = scatter * (spare + 1) / max(spare - 1, 0.25) * (1 + waves) / (1 - waves)
    inverse = np.linalg.inv(jacobian @ jacobian.T + variance * stiffness + (1e-4 * variance + 1e-13) * eye)
    # What the points' uncertainty has beyond their scatter is common to them, and does not average out.
    known = np.isfinite(problem.sigma)
    stated = np.where(known, problem.sigma, 0) * w
    common = max(0.0, 1 - scatter * n / (stated @ stated + 1e-300)) ** 0.5
    shift = inverse @ (jacobian @ stated) * common
    noise = (np.where(known, problem.sigma, UNSTATED_SIGMA) ** 2 @ used / n) ** 0.5
    allowed = max(problem.good_enough, min(0.05, 3 * noise), 1.5 * noise)
    covariance = inverse * variance + shift[:, None] * shift
    return Fit(p, covariance, (p <= low) | (p >= high), used, deviation, cost, variance, allowed)


def fit_without_strays(problem: Problem, start: Sequence[float] | Array, used: Array) -> Fit:
    """As `fit`, less any points, at most one in eight, that miss by 1 % and by five times the others."""
    result = fit(problem, start, used)
    allowed = int(used.sum()) // 8
    for _ in range(3):
        miss = abs(result.deviation) * problem.weights * result.used
        if not allowed or miss.max() < 0.01:
            break
        limit = max(0.01, 5 * 1.48 * middle(miss[result.used]), miss.max() / 2)
        strays = [i for i in np.argsort(-miss)[:allowed] if miss[i] > limit]
        if not strays:
            break
        kept = result.used.copy()
        kept[strays] = False
        result, allowed = fit(problem, result.p, kept), allowed - len(strays)
    return result


def unfitted(law: str, reason: str, **columns: Any) -> Row:
    """The row of a law that could not be fitted."""
    needed = [q.name for q in LAWS[law].parameters if q.name not in LAWS[law].optional]
    flags = [reason, *(f"undetermined:{name}" for name in needed)]
    return _EMPTY | {"law": law, "quality_flags": flags} | columns


def report(
    law: str,
    result: Fit,
    found: Mapping[str, tuple[float, float]],
    doubted: Sequence[str] = (),
    **columns: Any,
) -> Row:
    """The row of a fitted law, from each parameter's (value, sigma).

    A parameter is undetermined if it is `doubted`, has a sigma above half its value, or is not `found`
    though the law needs it.
    """
    row: Row = _EMPTY | {"law": law, "quality_flags": ["poor_fit"] if result.poor else []}
    for q in LAWS[law].parameters:
        if q.name in LAWS[law].optional and q.name not in found:
            continue
        value, sigma = found.get(q.name, (np.nan, np.nan))
        row |= {q.name: float(value), f"{q.name}_sigma": float(sigma)}
        may_vanish = q.name in _MAY_VANISH and np.isfinite(sigma)
        if q.name in doubted or not (sigma <= (abs(value) if q.name in _SIGNED else value) / 2 or may_vanish):
            row["quality_flags"].append(f"undetermined:{q.name}")
    worst = float(abs(result.deviation[result.used]).max())
    return row | {"fit_error": result.error, "max_error": worst, "points": int(result.used.sum())} | columns
