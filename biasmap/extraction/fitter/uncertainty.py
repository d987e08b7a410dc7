"""Uncertainty of each point's elements, from noise and from the circuit's misfit."""

from typing import NamedTuple

import numpy as np

from biasmap.core.sweep import Array
from biasmap.extraction.fitter import arrow
from biasmap.extraction.fitter.descent import without
from biasmap.extraction.fitter.samples import Samples
from biasmap.extraction.fitter.search import Solution

_UPPER_WEIGHT = 0.1  # of the upper half of the band; with none, what only it measures would seem unbounded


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
    """The pull of each frequency's residuals on the unknowns."""
    rows = solution.at.rows.view(float)
    pairs = np.einsum("pnsf,psf->pnf", rows[:, :-1], rows[:, -1])
    return _on_one_grid(solution.bins, (pairs[..., ::2] + pairs[..., 1::2]) * solution.problem.scale[:, None])


def _half_band(solution: Solution, h: Array) -> Array:
    """The Gauss–Newton step to the fit in which the upper half of the band hardly counts."""
    problem, f = solution.problem, solution.bins.f
    upper = f > f.max(axis=1, keepdims=True) / 2
    columns = upper.any(axis=0)
    rows = solution.at.rows[..., columns] * upper[:, None, None, columns]
    real = np.ascontiguousarray(rows).view(float).reshape(*rows.shape[:2], -1)
    products = (1 - _UPPER_WEIGHT) * (real @ real.transpose(0, 2, 1))
    held = problem.held | (solution.x <= problem.lower)
    less = without(h - products[:, :-1, :-1] * np.outer(problem.scale, problem.scale), held)
    return arrow.solve(less, (products[:, :-1, -1] * problem.scale * ~held)[..., None], problem.levels)


class Uncertainty(NamedTuple):
    """Of some quantities, (points, quantities), and of the priors.

    Attributes:
        statistical: The variance that noise and misfit give.
        shifts: How far each quantity moves for one σ of each prior, and then on half the band.
        influence: The share that each prior has in deciding what it constrains, (points, priors).
    """

    statistical: Array
    shifts: Array
    influence: Array


def uncertainty(solution: Solution, slopes: Array) -> Uncertainty:
    """Of quantities with the given derivatives by the unknowns, (points, quantities, unknowns).

    The variance is the larger of two estimates: the textbook's, under weights that allow for a smooth misfit
    and for its repeating from point to point; and the sandwich estimate (Huber 1967; White 1980) with
    residuals clustered by frequency, where a dummy's noise is common to all biases.

    An element at its bound counts as free, since the others depend on where it really is.
    """
    problem, penalty = solution.problem, solution.problem.penalty
    # The ridge is no knowledge. Where it has caught a runaway gm, it would seem to determine all that
    # trades against it, so it is let out to start from the solution.
    slack = np.maximum(problem.ridge - problem.with_ridge(solution.x).ridge, 0)
    h = without(solution.at.h - slack[..., None] * np.eye(slack.shape[1]), problem.held)
    own, shared = arrow.inverse(h, problem.levels)
    textbook = (slopes @ (own + solution.weights.repeats * shared) * slopes).sum(axis=2) / 2
    pulls = np.concatenate([penalty.rows.transpose(0, 2, 1) * penalty.weight, _scores(solution)], axis=2)
    steps = arrow.solve(h, pulls * ~problem.held[..., None], problem.levels)
    count = len(penalty.priors)
    influence = np.einsum("pkn,pnk->pk", penalty.rows, steps[..., :count])
    moves = slopes @ steps
    shifts, squares = moves[..., :count], moves[..., count:] ** 2
    sandwich = squares.sum(axis=2)
    # Where few frequencies decide, the fit has absorbed part of their noise and the estimate is rough.
    few = (squares**2).sum(axis=2) / (sandwich**2 + 1e-300)
    textbook -= (shifts**2 / penalty.firmness(solution.weights.misfit_share)).sum(axis=2)  # the priors' part
    if share := solution.weights.misfit_share:  # the noise's part of this shift is counted already
        shifts = np.concatenate([shifts, np.sqrt(share) * slopes @ _half_band(solution, h)], axis=2)
    return Uncertainty(np.maximum(textbook, sandwich * (1 + 2 * few)), shifts, influence)
