"""Levenberg–Marquardt with bounds, and with a damping for each point, so that a bad one slows no other."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from biasmap.core.sweep import Array
from biasmap.extraction.fitter import arrow
from biasmap.extraction.fitter.problem import Linearised, Problem

_SMALL = 0.1  # steps are damped relative to an unknown's size, but never to less than this
_SAFE = 0.003  # a last step of less than this share of each unknown needs no check
_LEAST_DAMPING = 1e-9
_ROUNDS = 4  # of the active-set method that keeps a step within the bounds; each costs a solve
_IDLE = 10  # two steps that promise less than this many tolerances, and bring less than one, end a descent


def without(h: Array, held: Array) -> Array:
    """The normal matrices with the held unknowns cut loose from the others."""
    loose, (points, unknowns) = h.copy(), np.nonzero(held)
    loose[points, unknowns] = loose[points, :, unknowns] = 0
    loose[points, unknowns, unknowns] = 1
    return loose


def _change(at: Linearised, step: Array) -> Array:
    """The change of each point's cost that the linear model predicts."""
    return ((2 * at.g + (at.h @ step[..., None])[..., 0]) * step).sum(axis=1)


def _step(
    problem: Problem, at: Linearised, damping: Array, held: Array, rounds: int = _ROUNDS
) -> tuple[Array, float]:
    """The damped step that stays within the bounds, and the cost that the damping put on it.

    A primal-dual active-set method (Hintermüller, Ito and Kunisch 2002) finds which bounds are in the way.
    In a narrow valley, only the slope after the other unknowns' step tells.
    """
    own, charge = problem.levels[0][0], np.maximum(damping * at.cost, 1e-12)
    diagonal = (abs(at.x) + _SMALL) ** -2
    diagonal[:, :own] *= charge[:, None]
    diagonal[:, own:] *= np.sort(charge)[len(charge) // 2]
    h = at.h.copy()
    np.einsum("pii->pi", h)[...] += diagonal
    room = np.where(held, 0.0, problem.room(at.x))
    bound = ~held & (room == 0)
    if bound.any():
        bound &= problem.pool(at.g) > 0
    for left in reversed(range(rounds)):
        fixed = held | bound
        if fixed.any():
            step = np.where(bound, room, 0.0)
            g = np.where(fixed, 0, at.g + (h @ step[..., None])[..., 0])
            step -= arrow.solve(without(h, fixed), g[..., None], problem.levels)[..., 0]
        else:
            step = -arrow.solve(h, at.g[..., None], problem.levels)[..., 0]
        beyond, lifting = step < room, np.zeros_like(bound)
        if left >= 2 and bound.any():  # a release needs one round to solve, and one to meet new bounds
            lifting = bound & (problem.pool(at.g + (h @ step[..., None])[..., 0]) < 0)
        if not (beyond | lifting).any():
            break
        bound = bound ^ lifting | beyond
    step = np.maximum(step, room)
    return step, float((diagonal * step * step).sum())


def promise(problem: Problem, at: Linearised, free: Array | None = None) -> Array:
    """The change of each point's cost that an all but undamped step would bring.

    With `free`, it is one solve: those unknowns have no bounds, and the others stay at any that they are at.
    """
    damping, held = np.full(len(at.x), 1e-4), problem.held
    if free is None:
        return _change(at, _step(problem, at, damping, held, _ROUNDS + 2)[0])
    unbounded = replace(problem, lower=np.full(len(free), -np.inf))
    return _change(at, _step(unbounded, at, damping, held | (at.x <= problem.lower) & ~free, 1)[0])


def _better(a: Linearised, b: Linearised) -> Linearised:
    """`b`, with the points of `a` put back where they cost less. Both have the same shared elements."""
    back = ~(b.cost < a.cost)
    for name in ("x", "cost", "g", "h", "rows"):
        getattr(b, name)[back] = getattr(a, name)[back]
    b.residual[:, back] = a.residual[:, back]
    return b


def descend(
    problem: Problem,
    linearise: Callable[[Array], Linearised],
    x: Array,
    damping: Array,
    iterations: int,
    share: float,
    most: float = np.inf,
    goal: float = 0.0,
) -> tuple[Array, Linearised, Array]:
    """Minimise the cost from `x`, until a step promises less than `share` of it, and less than `most`.

    A cost below `goal` ends the descent too. `damping` is, for each point, the share of its cost that
    a step of 100 % would be charged.

    Returns:
        The solution, the last linearisation (at most one small step away from it), and the damping.
    """
    at = linearise(x)
    shared = np.arange(x.shape[1]) >= problem.levels[0][0]
    failed, idle = False, 0
    for _ in range(iterations):
        if at.cost.sum() < goal or idle == 2:
            break
        step, charge = _step(problem, at, damping, problem.held)
        if (predicted := _change(at, step)).sum() > 0:  # its bounds have not settled
            step, charge = _step(problem, at, damping, problem.held, 3 * _ROUNDS)
            predicted = _change(at, step)
        gain = -predicted.sum()
        enough = min(share * at.cost.sum(), most) + 1e-4
        last = abs(gain) < enough
        if last and failed:
            break
        if last and charge > 0.1 * enough and damping.max() > _LEAST_DAMPING:
            damping = np.maximum(damping / 30, _LEAST_DAMPING)  # it was the damping that kept the step short
            continue
        if last and (abs(step) < _SAFE * (abs(at.x) + _SMALL)).all():
            return problem.moved(at.x, step), at, damping
        if last and abs(gain) < most / 10:
            break
        trial = linearise(problem.moved(at.x, step))
        if not shared.any():
            trial = _better(at, trial)
        elif not trial.cost.sum() < at.cost.sum() - 0.3 * gain and np.isfinite(trial.cost.sum()):
            # Shared elements move along curved valleys: let each point settle before the step is judged.
            settle, _ = _step(problem, trial, damping, problem.held | shared)
            trial = _better(trial, linearise(problem.moved(trial.x, settle)))
        surprise = (trial.cost - at.cost - predicted) / np.maximum(-predicted, max(gain, 1e-30) / len(x))
        failed = not (gain > 0 and trial.cost.sum() < at.cost.sum())
        factor = np.where(surprise < 0.25, 0.1, np.where(surprise < 0.7, 0.7, 6.0))
        achieved = 0.0 if failed else at.cost.sum() - trial.cost.sum()
        idle = (idle + 1) * (achieved < enough and 0 < gain < _IDLE * enough)
        if failed:  # a damping that charges the step what it promised about halves it
            factor = np.maximum(factor, np.clip(gain / max(charge, 1e-300), 3, 1e6))
        else:
            at = trial
        damping = np.clip(damping * factor, _LEAST_DAMPING, 1e6)
    return at.x, at, damping
