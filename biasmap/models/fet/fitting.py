"""The course of the FET's fit: the closed form first, on a widening band, and then with its networks."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from biasmap.core.sweep import Array
from biasmap.models.fet.equations import UNITS
from biasmap.models.fet.misfit import Misfit
from biasmap.models.fet.start import unknowns
from biasmap.models.measured import Measured, Progress

_STAGES = ((0.3, False, 12), (1.0, False, 20), (1.0, True, 120))  # share of the band, networks, most steps
_PROGRESS = 1e-3  # a stage ends when five steps lower the cost by less than this share

MOST_BIASES = 300
"""Of more, so many are drawn at random. Time and memory grow with them, and the model no longer does."""


def _descend(misfit: Misfit, x: Array, moving: Array) -> Iterator[Array]:
    """Levenberg–Marquardt, with the damping rule of Nielsen (1999). Yields the start and then each step."""
    costs, damping = [misfit.cost(x)], 1.0
    yield x
    while len(costs) <= 5 or costs[-6] > (1 + _PROGRESS) * costs[-1]:
        hessian, gradient = misfit.normal_equations(x, moving)
        for _ in range(12):
            step = -np.linalg.solve(hessian + damping * np.eye(len(gradient)), gradient)
            trial = x.copy()
            trial[moving] += step
            if (cost := misfit.cost(trial)) < costs[-1]:
                break
            damping *= 3
        else:
            return
        gain = (costs[-1] - cost) / (step @ (damping * step - gradient))
        x, damping = trial, damping * max(1 / 5, 1 - (2 * gain - 1) ** 3)
        costs.append(cost)
        yield x


@np.errstate(all="ignore")
def fit_parameters(measured: Measured, progress: Progress) -> dict[str, float]:
    """The model's parameters in SI units. The steps are counted, not timed, so the result never varies."""
    if len(measured) > MOST_BIASES:
        measured = measured.take(np.random.default_rng(0).permutation(len(measured)) < MOST_BIASES)
    fixed, free = unknowns(measured)
    closed_form = np.array([unknown.group not in UNITS for unknown in free.values()])
    x, done = np.zeros(len(free)), 0
    for band, networks, most in _STAGES:
        misfit = Misfit(measured, fixed, free, band)
        for reached in islice(_descend(misfit, x, closed_form | networks), most):
            x, done = reached, done + 1
            progress(1 - np.exp(-done / 50))  # the number of steps is not known beforehand
    return misfit.parameters(x)
