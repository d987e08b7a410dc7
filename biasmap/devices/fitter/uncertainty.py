"""Uncertainty of each point's elements, from noise and from the circuit's misfit."""

import numpy as np

from biasmap.devices.fitter import arrow
from biasmap.devices.fitter.descent import without
from biasmap.devices.fitter.problem import Problem
from biasmap.devices.fitter.samples import Samples
from biasmap.devices.fitter.search import Solution
from biasmap.sweep import Array


def _on_one_grid(samples: Samples, scores: Array) -> Array:
    """Add up the scores in bins of frequency that all points share."""
    if len(samples.f) == 1:
        return scores
    longest = samples.counts.argmax()
    grid = samples.f[longest, samples.measured[longest] > 0]
    bins = np.searchsorted((grid[1:] + grid[:-1]) / 2, samples.f)
    binned = np.zeros((len(scores), len(grid), scores.shape[1]))
    np.add.at(binned, (np.arange(len(scores))[:, None], bins), scores.transpose(0, 2, 1))
    return binned.transpose(0, 2, 1)


def _scores(problem: Problem, solution: Solution) -> Array:
    """The pull of each frequency's residuals on the unknowns, and then that of one σ of each prior."""
    rows, weight = solution.at.rows.view(float), problem.prior[1]
    pairs = np.einsum("pnsf,psf->pnf", rows[:, :-1], rows[:, -1])
    data = _on_one_grid(solution.bins, (pairs[..., ::2] + pairs[..., 1::2]) * problem.scale[:, None])
    priors = np.diag(np.sqrt(weight / 2) * solution.weights.repeats / len(rows))[:, weight > 0]
    scores = np.concatenate([data, np.broadcast_to(priors, (len(rows), *priors.shape))], axis=2)
    return np.where(problem.held[..., None], 0, scores)


def variances(problem: Problem, solution: Solution, slopes: Array) -> Array:
    """Variances of quantities with the given derivatives by the unknowns, (points, quantities, unknowns).

    Each is the larger of two estimates. The first is the textbook's, under weights that count a smooth misfit
    as one sample, and with the shared elements no surer for the number of points that have that misfit. The
    second is the sandwich estimate with residuals grouped by frequency, where a dummy's noise is common to
    all biases. An element at its bound counts as free, since the others depend on where it really is.
    """
    h = without(solution.at.h, problem.held)
    own, shared = arrow.inverse(h, problem.levels)
    textbook = (slopes @ (own + solution.weights.repeats * shared) * slopes).sum(axis=2) / 2
    shifts = (slopes @ arrow.solve(h, _scores(problem, solution), problem.levels)) ** 2
    sandwich = shifts.sum(axis=2)
    # Where few frequencies decide, the fit has absorbed part of their noise and the estimate is rough.
    few = (shifts**2).sum(axis=2) / (sandwich**2 + 1e-300)
    return np.maximum(textbook, sandwich * (1 + 2 * few))
