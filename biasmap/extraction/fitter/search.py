"""From rough start values to the best fit: a few frequencies first, and all of them last."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.circuit import Prior
from biasmap.devices.closed_form import median
from biasmap.extraction.fitter.descent import descend, promise
from biasmap.extraction.fitter.problem import Linearised, Problem, linearise, model_at
from biasmap.extraction.fitter.samples import Samples, bin_sums, power, spaced
from biasmap.extraction.fitter.weights import Noise, Weights, measure_noise, weigh

_ROUGH = 0.1  # a rough descent ends when a step promises less than this share of the cost
_NEAR_NOISE = 7  # a rough fit whose squared residuals are within this many times the noise is done
# Relative misfits above which another minimum is looked for. Less costs time, and has found none.
_STRAY = 0.01  # of one point
_LOST = 0.02  # of the typical point
_REACH = 10  # a point that differs by this many times the misfit is no better a start than the first
BINS = 32  # frequencies at which the final iterations take derivatives; under a misfit half as many do

Anchors = Callable[[Array], list[Prior]]
"""Priors that follow from a fit so far: from its unknowns."""


@dataclass(frozen=True)
class Solution:
    """The unknowns, with their residual and its weights.

    `at` is the last linearisation, of `problem` on `bins` with the weights `of_bin`.
    """

    x: Array
    residual: Array
    weights: Weights
    problem: Problem
    bins: Samples
    of_bin: Array
    at: Linearised


def _settled(old: Weights, new: Weights) -> bool:
    ratio = new.of_sample.sum(axis=2) / old.of_sample.sum(axis=2)
    moved = np.sort(abs(np.log(ratio)).max(axis=0))
    spare = int(len(moved) * new.misfit_share / 5)  # where most points have a misfit, a few decide nothing
    return bool(moved[-1 - spare] < 0.5 and abs(new.kept - old.kept).max() < 0.5)


def _rough(
    problem: Problem, samples: Samples, noise: Noise, x: Array, rounds: int, iterations: int = 12
) -> tuple[Array, Array]:
    """Descend and reweigh in turn, until the weights settle. Returns `x` and each point's misfit."""
    weights = weigh(samples, noise, model_at(problem, samples.f, x) - samples.s)
    damping, variance = np.full(len(x), 0.01), noise.variance(samples)
    for _ in range(rounds):
        cost = partial(linearise, problem.beside(weights), samples, weights.of_sample)
        goal = 1.5 * (weights.of_sample * variance).sum()
        x, at, damping = descend(problem, cost, x, damping, iterations, share=_ROUGH, goal=goal)
        if (power(at.residual) / variance * samples.measured).mean(axis=(0, 2)).max() < _NEAR_NOISE:
            return x, np.zeros(len(x))
        old, weights = weights, weigh(samples, noise, at.residual)
        if _settled(old, weights):
            break
    return x, weights.misfit


def _reseeded(problem: Problem, samples: Samples, noise: Noise, x: Array, misfit: Array) -> Array:
    """Give each point that fits far worse than the others a new start, from the most similar good point.

    A cold point has no phase of gm that could wrap, and its misfit is the circuit's.
    """
    bad, own = misfit > max(9 * median(misfit), _STRAY**2), problem.levels[0][0]
    points, good = np.flatnonzero(bad & ~problem.held.any(axis=1)), np.flatnonzero(~bad)
    if not len(points) or not own:
        return x
    good = good[:: 1 + len(good) // 200]
    others, size = samples.s[:, good], samples.size
    distance = np.array(
        [(power(others - samples.s[:, [p]]) / size[:, [p]]).mean(axis=(0, 2)) for p in points]
    )
    similar = distance.min(axis=1) < _REACH**2 * misfit[points]
    points, nearest = points[similar], good[distance.argmin(axis=1)[similar]]
    if not len(points):
        return x
    alone, some = problem.alone(x, points), samples.take(points)
    seeds = x[points, :own], np.where(alone.held, 0.0, x[nearest, :own])
    (stay, stay_misfit), (move, move_misfit) = (_rough(alone, some, noise, seed, 2) for seed in seeds)
    x = x.copy()
    x[points, :own] = np.where((move_misfit < stay_misfit)[:, None], move, stay)
    return x


def _explore(problem: Problem, samples: Samples, noise: Noise, start: Array) -> tuple[Array, bool]:
    """The best minimum found on few frequencies, and whether it has a misfit.

    The quick way, on the whole band at once, is enough where it ends near the data. Otherwise a second way
    begins again on the lowest part of the band and widens it, since the phase of gm can wrap.
    """
    fewest = samples.thin(8)
    quick, misfit = _rough(problem, fewest, noise, start, 2)
    if median(misfit) < _LOST**2:
        return _reseeded(problem, fewest, noise, quick, misfit), bool(misfit.any())

    def widened() -> Array:
        x = start
        for share in (0.15, 0.4):
            x, _ = _rough(problem, samples.thin(8, share), noise, x, 1, 5)
        return x

    few, found = samples.thin(16), []
    for way in (lambda: quick, widened):
        x, misfit = _rough(problem, few, noise, way(), 3)
        if (reseeded := _reseeded(problem, few, noise, x, misfit)) is not x:
            x, misfit = _rough(problem, few, noise, reseeded, 3)
        if not median(misfit):
            return x, bool(misfit.any())
        found.append((np.log(np.maximum(misfit, median(misfit) / 4)).mean(), x))
    return min(found, key=lambda scored: scored[0])[1], True


def _condense(
    problem: Problem, samples: Samples, x: Array, residual: Array, weights: Weights
) -> tuple[Samples, Array]:
    """The samples and their weights in bins of frequency: the model at each centre, less its mean residual.

    Derivatives are smooth in frequency, so a fit to these has the solution of the fit to all samples.
    """
    bins = BINS // 2 if weights.misfit_share > 0.5 else BINS
    if samples.f.shape[1] <= bins:
        return samples, weights.of_sample
    edges = spaced(bins, samples.counts)
    count = np.diff(edges)
    f = bin_sums(samples.f * samples.measured[: len(samples.f)], edges) / np.maximum(count, 1)
    f, total = np.where(count > 0, f, f[:, :1]), bin_sums(weights.of_sample, edges)
    s = model_at(problem, f, x) - bin_sums(residual * weights.of_sample, edges) / (total + 1e-300)
    return Samples(f, s, np.broadcast_to(count > 0, s.shape[1:]).astype(float), samples.size), total


def _refine(
    problem: Problem, samples: Samples, x: Array, with_misfit: bool, anchors: Anchors | None
) -> Solution:
    """Descend on all frequencies and reweigh in turn, until the weights settle."""
    residual = model_at(problem, samples.f, x) - samples.s
    noise = measure_noise(samples, residual)
    weights, damping = weigh(samples, noise, residual, with_misfit), np.full(len(x), 1e-6)
    for left in reversed(range(8)):
        bins, of_bin = _condense(problem, samples, x, residual, weights)
        anchored = problem.with_priors(anchors(x)) if anchors and weights.misfit_share else problem
        trusting = anchored.beside(weights)
        cost = partial(linearise, trusting, bins, of_bin)
        most = 0.5 * weights.repeats  # that many units of cost are one σ of a shared element
        x, at, damping = descend(problem, cost, x, damping, 25, share=1e-3 * weights.repeats, most=most)
        residual = model_at(problem, samples.f, x) - samples.s
        new = weigh(samples, noise, residual)
        if _settled(weights, new) or not left:
            break
        weights = new
    return Solution(x, residual, replace(weights, kept=new.kept), trusting, bins, of_bin, at)


def search(problem: Problem, samples: Samples, start: Array, anchors: Anchors | None = None) -> Solution:
    """The best fit, from rough values of the unknowns. Under a misfit it is held to the `anchors`."""
    problem = problem.with_ridge(start)
    x, with_misfit = _explore(problem, samples, measure_noise(samples, samples.s), start)
    return _refine(problem, samples, x, with_misfit, anchors)


def share_without_priors(solution: Solution) -> float:
    """The share of the misfit that one linear step leaves, once the priors let go."""
    problem, at = solution.problem, solution.at
    prior_cost, prior_g = problem.penalty.at(at.x)
    free = replace(at, cost=at.cost - prior_cost, g=at.g - prior_g, h=at.h - problem.penalty.h * (1 - 1e-6))
    noise = (1 - solution.weights.misfit_share) * 4 * solution.bins.measured.sum()
    return float(1 + promise(problem, free).sum() / max(free.cost.sum() - noise, 1e-9))


def promised_share(richer: Problem, solution: Solution, x: Array) -> Array:
    """The share of each point's cost that one linear step leaves, in a problem with more unknowns.

    This is Rao's score test (1948): it tells whether a refit is worth its time.
    """
    problem = richer.with_ridge(x).beside(solution.weights)
    at = linearise(problem, solution.bins, solution.of_bin, x)
    added = np.array([name not in solution.problem.names for name in problem.names])
    return 1 + promise(problem, at, added) / at.cost
