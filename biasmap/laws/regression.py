"""Least squares for a law of a few parameters, and the trends row that reports it.

This runs for every die, so it is plain numpy: importing scipy would cost more than a wafer's fits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.laws.points import middle
from biasmap.storage.trend_schema import LAW_PARAMETERS, TREND_COLUMNS

Row = dict[str, Any]

UNSTATED_SIGMA = 0.01
"""The relative uncertainty assumed of a point that has none, as under the direct method."""

_STEP = 1e-6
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
        return np.sqrt(np.diag(self.covariance))

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean(self.deviation[self.used] ** 2)))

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


def fit(problem: Problem, start: Sequence[float] | Array, used: Array) -> Fit:
    """Levenberg–Marquardt within bounds, on the logarithms of the `used` points."""
    low, high = np.array(problem.low), np.array(problem.high)
    w, log_y, n = weights(problem.sigma) * used, np.log(problem.y), int(used.sum())
    size = len(low)
    eye, spare = np.eye(size), max(n - size, 1)
    nudges = np.eye(size, size + 1, 1) * _STEP
    index, centre, width = problem.prior or (0, 0.0, np.inf)
    pull = eye[index] / width

    def linearise(p: Array) -> tuple[Array, Array, Array]:
        log_law = np.log(np.fmax(problem.law((p[:, None] + nudges)[..., None]), 1e-300))
        deviation = log_y - log_law[0]
        return deviation, deviation * w, (log_law[1:] - log_law[0]) * (w / _STEP)

    def surprise(p: Array) -> float:
        return float((centre - p[index]) / width)

    p = np.clip(np.nan_to_num(start), low, high)
    deviation, r, jacobian = linearise(p)
    damping = 1e-9
    for _ in range(40):
        variance = r @ r / spare
        cost = r @ r + variance * surprise(p) ** 2
        gradient = jacobian @ r + variance * surprise(p) * pull
        free = ~(((p <= low) & (gradient < 0)) | ((p >= high) & (gradient > 0)))
        normal = (jacobian @ jacobian.T + variance * np.diag(pull**2)) * np.outer(free, free)
        step = np.linalg.solve(normal + eye * (damping * normal.diagonal() + 1e-14), gradient * free)
        if not step @ gradient > 1e-4 * variance + 1e-18:
            break
        trial = np.clip(p + step / max(1, abs(step).max()), low, high)
        outcome = linearise(trial)
        if outcome[1] @ outcome[1] + variance * surprise(trial) ** 2 < cost:
            p, (deviation, r, jacobian), damping = trial, outcome, damping / 10
        else:
            damping = max(damping * 10, 1e-4)

    scatter = max(r @ r / spare, 1e-14)
    # Few spare points give a poor estimate of the scatter, and residuals that run in waves count as fewer.
    waves = np.clip(r[used][1:] @ r[used][:-1] / (scatter * spare), 0, 0.8)
    variance = scatter * (spare + 1) / max(spare - 1, 0.25) * (1 + waves) / (1 - waves)
    inverse = np.linalg.inv(jacobian @ jacobian.T + variance * (np.diag(pull**2) + 1e-4 * eye) + 1e-13 * eye)
    # What the points' uncertainty has beyond their scatter is common to them, and does not average out.
    stated = np.nan_to_num(problem.sigma) * w
    common = np.sqrt(max(0.0, 1 - scatter * n / (stated @ stated + 1e-300)))
    shift = inverse @ (jacobian @ stated) * common
    noise = np.sqrt(np.mean(np.nan_to_num(problem.sigma[used], nan=UNSTATED_SIGMA) ** 2))
    allowed = max(problem.good_enough, min(0.05, 3 * noise))
    covariance = inverse * variance + np.outer(shift, shift)
    return Fit(p, covariance, (p <= low) | (p >= high), used, deviation, float(r @ r), variance, allowed)


def fit_without_strays(problem: Problem, start: Sequence[float] | Array, used: Array) -> Fit:
    """As `fit`, less any points, at most one in eight, that miss by 1 % and by five times the others."""
    result = fit(problem, start, used)
    allowed = int(used.sum()) // 8
    for _ in range(3):
        miss = abs(result.deviation) * weights(problem.sigma) * result.used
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
    flags = [reason, *(f"undetermined:{q.name}" for q in LAW_PARAMETERS[law])]
    return _EMPTY | {"law": law, "quality_flags": flags} | columns


def report(
    law: str,
    result: Fit,
    found: Mapping[str, tuple[float, float]],
    doubted: Sequence[str] = (),
    **columns: Any,
) -> Row:
    """The row of a fitted law, from each parameter's (value, sigma).

    A parameter is undetermined if it is not `found`, is `doubted`, or has a sigma above half its value.
    """
    row: Row = _EMPTY | {"law": law, "quality_flags": ["poor_fit"] if result.poor else []}
    for q in LAW_PARAMETERS[law]:
        value, sigma = found.get(q.name, (np.nan, np.nan))
        row |= {q.name: float(value), f"{q.name}_sigma": float(sigma)}
        may_vanish = q.name == "rg_slope" and np.isfinite(sigma)
        if q.name in doubted or not (sigma <= value / 2 or may_vanish):
            row["quality_flags"].append(f"undetermined:{q.name}")
    worst = float(abs(result.deviation[result.used]).max())
    return row | {"fit_error": result.error, "max_error": worst, "points": int(result.used.sum())} | columns
