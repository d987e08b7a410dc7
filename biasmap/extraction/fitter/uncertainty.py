"""Uncertainty of each point's elements, from noise and from the circuit's misfit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from biasmap.core.sweep import Array
from biasmap.extraction.fitter import arrow
from biasmap.extraction.fitter.descent import descend, without
from biasmap.extraction.fitter.problem import linearise
from biasmap.extraction.fitter.samples import Samples
from biasmap.extraction.fitter.search import Solution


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


def _scores(solution: Solution) -> Array:
    """The pull of each frequency's residuals on the unknowns, and then that of one σ of each prior."""
    problem, rows = solution.problem, solution.at.rows.view(float)
    weight = problem.prior[1]
    pairs = np.einsum("pnsf,psf->pnf", rows[:, :-1], rows[:, -1])
    data = _on_one_grid(solution.bins, (pairs[..., ::2] + pairs[..., 1::2]) * problem.scale[:, None])
    priors = np.diag(np.sqrt(weight * solution.weights.repeats / 2) / len(rows))[:, weight > 0]
    scores = np.concatenate([data, np.broadcast_to(priors, (len(rows), *priors.shape))], axis=2)
    return np.where(problem.held[..., None], 0, scores)


def _rivals(solution: Solution, variance: Array) -> Iterator[Array]:
    """Shifts of all unknowns, each worth one σ, toward the best fits that do without a shared resistance.

    Under a misfit, a valley can lead there that the local curvature does not show: rb2 may take up all of
    rb1. So each resistance that looks determined, by its `variance`, is pulled to zero and the rest refitted.
    """
    problem, x, repeats = solution.problem, solution.x, solution.weights.repeats
    for i, name in enumerate(problem.names):
        element, (mean, weight) = problem.kind.element[name], problem.prior
        if (element.scope, element.unit) != ("die", "Ω") or weight[i] or x[0, i] ** 2 <= 9 * variance[0, i]:
            continue
        pulled = replace(
            problem, prior=(mean, np.where(np.arange(len(mean)) == i, 100 * repeats / x[0, i] ** 2, weight))
        )
        cost = partial(linearise, pulled, solution.bins, solution.of_bin)
        rival, _, _ = descend(pulled, cost, x, np.full(len(x), 0.01), 10, share=0.01, most=repeats)
        worse = linearise(problem, solution.bins, solution.of_bin, rival).cost.sum() - solution.at.cost.sum()
        yield (rival - x) / np.sqrt(max(2 * worse / repeats, 1))


def variances(solution: Solution, slopes: Array) -> Array:
    """Variances of quantities with the given derivatives by the unknowns, (points, quantities, unknowns).

    Each is the largest of three estimates: the textbook's, under weights that allow for a smooth misfit and
    for its repeating from point to point; the sandwich estimate with residuals grouped by frequency, where a
    dummy's noise is common to all biases; and the distance to rival fits.

    An element at its bound counts as free, since the others depend on where it really is.
    """
    problem = solution.problem
    # The leash is no knowledge. Where it has caught a runaway gm, it would seem to determine all that
    # trades against it, so it is let out to start from the solution.
    slack = np.maximum(problem.leash - problem.leashed(solution.x).leash, 0)
    h = without(solution.at.h - slack[..., None] * np.eye(slack.shape[1]), problem.held)
    own, shared = arrow.inverse(h, problem.levels)
    textbook = (slopes @ (own + solution.weights.repeats * shared) * slopes).sum(axis=2) / 2
    shifts = (slopes @ arrow.solve(h, _scores(solution), problem.levels)) ** 2
    sandwich = shifts.sum(axis=2)
    # Where few frequencies decide, the fit has absorbed part of their noise and the estimate is rough.
    few = (shifts**2).sum(axis=2) / (sandwich**2 + 1e-300)
    variance = np.maximum(textbook, sandwich * (1 + 2 * few))
    if solution.weights.repeats > 1:
        for shift in _rivals(solution, np.einsum("pii->pi", shared) * solution.weights.repeats / 2):
            variance = np.maximum(variance, (slopes @ shift[..., None])[..., 0] ** 2)
    return variance
