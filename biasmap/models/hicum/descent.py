"""Levenberg–Marquardt for residuals that are dear, come in batches, and sometimes fail.

M. K. Transtrum and J. P. Sethna, "Improvements to the Levenberg-Marquardt algorithm for nonlinear
least-squares minimization", 2012: geodesic acceleration, and Broyden's updates between Jacobians.
"""

from collections.abc import Callable, Iterator

import numpy as np

from biasmap.core.sweep import Array

Misfits = Callable[[Array], Array]
"""From trials (trials, unknowns) to residuals (trials, biases, values), with NaN for a trial that failed."""

PRIOR = 1e-3
"""The misfit that is worth moving an unknown by one width. More keeps the card usual, and fits worse."""

OUTLIER = 0.03
"""A bias with a larger misfit counts linearly, so those that HICUM cannot follow do not spoil the rest."""

_DIFFERENCE = 5e-3  # widths; well above the noise of ngspice's tolerances
_LONGEST_STEP = 1.5  # widths
_DAMPINGS = np.array([0.1, 1.0, 10.0])
_STEPS_PER_JACOBIAN = 3


def cost(x: Array, residuals: Array) -> float:
    """The mean soft-L1 loss of the biases plus the ridge penalty. Infinite for a failed trial."""
    loss = 2 * OUTLIER**2 * (np.sqrt(1 + (residuals**2).sum(axis=1) / OUTLIER**2) - 1)
    return float(np.nan_to_num(loss.mean() + PRIOR**2 * (x @ x), nan=np.inf))


def _jacobian(misfits: Misfits, x: Array, residuals: Array, high: Array) -> Array:
    steps = np.where(x + _DIFFERENCE > high, -_DIFFERENCE, _DIFFERENCE)
    changes = (misfits(x + np.diag(steps)) - residuals).reshape(len(x), -1)
    return np.nan_to_num(changes.T / steps)  # an unknown whose trial failed rests for this round


def _trials(
    misfits: Misfits,
    x: Array,
    residuals: Array,
    jacobian: Array,
    dampings: Array,
    bounds: tuple[Array, Array],
) -> Array:
    """A step for each damping, bent along the valley by the second derivative in its direction."""
    robust = (1 + (residuals**2).sum(axis=1) / OUTLIER**2) ** -0.5 / len(residuals)
    weighted = jacobian.T * np.repeat(robust, residuals.shape[1])
    gradient = weighted @ residuals.ravel() + PRIOR**2 * x
    free = ~((x <= bounds[0]) & (gradient > 0) | (x >= bounds[1]) & (gradient < 0))
    curvature = (weighted @ jacobian) * np.outer(free, free)
    inverses = np.linalg.inv(curvature + (PRIOR**2 + dampings[:, None, None]) * np.eye(len(x))) * free
    steps = -inverses @ gradient
    steps /= np.maximum(abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    steps = np.clip(x + steps, *bounds) - x
    half = (misfits(x + steps / 2) - residuals).reshape(len(steps), -1)
    second = np.nan_to_num(8 * (half - steps @ jacobian.T / 2))
    bends = -np.einsum("tij,tj->ti", inverses, second @ weighted.T) / 2
    slight = np.linalg.norm(bends, axis=1) < np.linalg.norm(steps, axis=1)
    return np.clip(x + steps + bends * slight[:, None], *bounds)


def descend(misfits: Misfits, x: Array, bounds: tuple[Array, Array]) -> Iterator[tuple[Array, float]]:
    """Yield the unknowns and their cost after each Jacobian. The caller decides when to stop."""
    residuals, damping = misfits(x[None])[0], 1e-3
    while True:
        jacobian = _jacobian(misfits, x, residuals, bounds[1])
        for _ in range(_STEPS_PER_JACOBIAN):
            trials = _trials(misfits, x, residuals, jacobian, damping * _DAMPINGS, bounds)
            results = misfits(trials)
            costs = [cost(*pair) for pair in zip(trials, results, strict=True)]
            best = int(np.argmin(costs))
            if costs[best] >= cost(x, residuals):
                damping = min(damping * 30, 1.0)
                continue
            step, change = trials[best] - x, (results[best] - residuals).ravel()
            jacobian += np.outer(change - jacobian @ step, step / (step @ step))
            x, residuals, damping = trials[best], results[best], max(damping * _DAMPINGS[best], PRIOR**2)
        yield x, cost(x, residuals)
