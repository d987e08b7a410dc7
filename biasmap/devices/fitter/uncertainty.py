"""Covariance of each point's elements, from noise and from the circuit's misfit."""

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
    longest = samples.measured.sum(axis=1).argmax()
    grid = samples.f[longest, samples.measured[longest] > 0]
    bins = np.searchsorted((grid[1:] + grid[:-1]) / 2, samples.f)
    binned = np.zeros((len(scores), len(grid), scores.shape[1]))
    np.add.at(binned, (np.arange(len(scores))[:, None], bins), scores.transpose(0, 2, 1))
    return binned.transpose(0, 2, 1)


def covariances(problem: Problem, solution: Solution) -> tuple[Array, Array]:
    """Two estimates of the unknowns' covariance, each (points, unknowns, unknowns). Use the larger variance.

    The first is the textbook's, under weights that count a smooth misfit as one sample, and with the shared
    elements no surer for the number of points that have that same misfit. The second is the sandwich
    estimate, with residuals grouped by frequency: a dummy's noise is common to all biases there.

    An element at its bound counts as free, since the others depend on where it really is.
    """
    at, repeats = solution.at, solution.weights.repeats
    h = at.h.copy()
    # What the data say nothing about comes out as uncertain by a hundred times its size, not as infinite.
    diagonal = np.einsum("pii->pi", h)
    diagonal += 1e-13 * diagonal + 1e-4 / (abs(at.x) + 1) ** 2 / problem.members
    h = without(h, problem.held)
    own, shared = arrow.inverse(h, problem.levels)

    weight = problem.prior[1]
    prior_scores = np.diag(np.sqrt(weight / 2) * repeats / len(h))[:, weight > 0]
    scores = (at.rows[:, :-1] * at.rows[:, -1:].conj()).real.sum(axis=2) * problem.scale[:, None]
    scores = _on_one_grid(solution.bins, scores)
    count = scores.shape[2]
    scores = np.concatenate([scores, np.broadcast_to(prior_scores, (len(h), *prior_scores.shape))], axis=2)
    shifts = arrow.solve(h, np.where(problem.held[..., None], 0, scores), problem.levels)
    sandwich = shifts @ shifts.transpose(0, 2, 1) * count / max(count - 3, 1)
    return (own + repeats * shared) / 2, sandwich
