"""From rough start values to the best fit: few frequencies and a narrow band first, all of them last."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from biasmap.devices.closed_form import median
from biasmap.devices.fitter.descent import descend
from biasmap.devices.fitter.problem import Linearised, Problem, linearise, residual_at
from biasmap.devices.fitter.samples import Samples, power
from biasmap.devices.fitter.weights import OUTLIER, Noise, Weights, measure_noise, reweigh, weights_for
from biasmap.sweep import Array

_FEW = 16  # frequencies in the early iterations


@dataclass(frozen=True)
class Solution:
    """The unknowns, with the linearisation and the weights from which their uncertainties follow."""

    x: Array
    at: Linearised
    weights: Weights

    def outliers(self) -> Array:
        """The frequencies that the fit passed over, as a mask (points, frequencies)."""
        return (power(self.at.residual) * self.weights.inverse_variance).sum(axis=0) > 3 * self.weights.limit


def common_misfit(weights: Weights) -> float:
    """How many points share the circuit's misfit. Together they tell no more about it than one does."""
    return max(1.0, float(weights.smooth_share.sum()))


def _settled(old: Weights, new: Weights) -> bool:
    ratio = (new.inverse_variance.sum(axis=2) / old.inverse_variance.sum(axis=2)).ravel()
    return bool(abs(np.log(ratio)).max() < 0.5)


def _rough(
    problem: Problem, samples: Samples, noise: Noise, x: Array, rounds: int, iterations: int
) -> tuple[Array, Weights]:
    """Descend and reweigh in turn, until the weights settle."""
    weights, damping = reweigh(samples, noise, residual_at(problem, samples, x)), np.full(len(x), 0.02)
    for _ in range(rounds):
        trusting = problem.trusting_prior(common_misfit(weights))
        cost = partial(linearise, trusting, samples, weights)
        x, at, damping = descend(
            trusting, cost, x, damping, lambda total: 0.01 * total + 1e-3 * len(x), iterations
        )
        old, weights = weights, reweigh(samples, noise, at.residual)
        if _settled(old, weights):
            break
    return x, weights


def _reseed(problem: Problem, samples: Samples, noise: Noise, x: Array, weights: Weights) -> Array:
    """Give each point that fits far worse than the others a new start, from the most similar good point."""
    bad = weights.misfit > 3 * median(weights.misfit) + 1e-6
    own = problem.levels[0][0]
    if not bad.any() or not own:
        return x
    points, good = np.flatnonzero(bad), np.flatnonzero(~bad)
    good = good[:: 1 + len(good) // 200]
    alone, some = problem.alone(x, points), samples.take(points)
    distance = [
        (power(samples.s[:, good] - samples.s[:, [p]]) / samples.size[:, [p]]).sum(axis=(0, 2))
        for p in points
    ]
    seed = np.where(alone.held, 0.0, x[good[np.argmin(distance, axis=1)], :own])
    tries = [_rough(alone, some, noise, start, 2, 10)[0] for start in (x[points, :own], seed)]
    errors = [(power(residual_at(alone, some, local)) / some.size).sum(axis=(0, 2)) for local in tries]
    x = x.copy()
    x[points, :own] = np.where((errors[1] < errors[0])[:, None], tries[1], tries[0])
    return x


def search(problem: Problem, samples: Samples, x: Array) -> Solution:
    """The best fit from the start `x`."""
    noise, few = measure_noise(samples, samples.s), samples.thin(_FEW)
    x, _ = _rough(problem, samples.thin(_FEW // 2, 0.4), noise, x, 1, 4)
    x, weights = _rough(problem, few, noise, x, 6, 15)
    reseeded = _reseed(problem, few, noise, x, weights)
    if reseeded is not x:
        x, weights = _rough(problem, few, noise, reseeded, 6, 15)
    if weights.misfit.any():
        weights = reweigh(samples, noise, residual_at(problem, samples, x))
    else:
        weights = weights_for(samples, noise, weights.misfit, np.full((len(x), 1), 4.0 * OUTLIER))
    damping = np.full(len(x), 1e-6)
    for left in reversed(range(6)):
        trusting = problem.trusting_prior(common_misfit(weights))
        cost = partial(linearise, trusting, samples, weights, scores=True)
        tolerance = min(0.5, 0.5 / common_misfit(weights) ** 0)
        x, at, damping = descend(
            trusting, cost, x, damping, lambda total: min(tolerance, 1e-3 * total) + 1e-4, 25
        )
        new = reweigh(samples, measure_noise(samples, at.residual), at.residual)
        if _settled(weights, new) or not left:
            break
        weights = new
    return Solution(x, at, weights)


def appraise(problem: Problem, samples: Samples, x: Array) -> Solution:
    """What a fit makes of values found another way."""
    return search(problem, samples, x)
