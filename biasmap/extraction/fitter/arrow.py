"""Normal equations whose unknowns belong to a point, to a group of points, or to all of them.

Each point brings a small matrix over its own unknowns and then those it shares. Eliminating one level at a
time (Schur complements) solves the whole system at a cost that is linear in the number of points.
"""

from collections.abc import Sequence

import numpy as np

from biasmap.core.sweep import Array

Levels = Sequence[tuple[int, Array]]
"""From the points upward: how many unknowns each member of a level owns, and its parent's index."""


def add_up(parents: Array, x: Array) -> Array:
    """Sum the members' arrays for each parent."""
    if not parents.any():
        return x.sum(axis=0, keepdims=True)
    order = parents.argsort(kind="stable")
    return np.add.reduceat(x[order], parents[order].searchsorted(np.arange(parents.max() + 1)))


def solve(h: Array, g: Array, levels: Levels) -> Array:
    """Solve for right-hand sides `g` (points, unknowns, sides), with `h` (points, unknowns, unknowns).

    A shared unknown's entries are the sum of its points' entries, and its solution repeats on them.
    """
    (own, parents), shared = levels[0], h.shape[1] - levels[0][0]
    if not shared:
        return np.linalg.solve(h, g)
    right = np.concatenate([h[:, :, own:], g], axis=2)
    local = np.linalg.solve(h[:, :own, :own], right[:, :own])
    rest = add_up(parents, right[:, own:] - h[:, own:, :own] @ local)
    above = solve(rest[..., :shared], rest[..., shared:], levels[1:])[parents]
    return np.concatenate([local[..., shared:] - local[..., :shared] @ above, above], axis=1)


def inverse(h: Array, levels: Levels) -> tuple[Array, Array]:
    """Each point's block of the inverse, in two parts: with the shared unknowns held, and what they add."""
    (own, parents), shared = levels[0], h.shape[1] - levels[0][0]
    held = np.zeros_like(h)
    held[:, :own, :own] = np.linalg.inv(h[:, :own, :own])
    if not shared:
        return held, np.zeros_like(h)
    follow = np.eye(h.shape[1])[:, own:] - held @ h[:, :, own:]
    above = sum(inverse(add_up(parents, h[:, own:] @ follow), levels[1:]), np.zeros(1))
    return held, follow @ above[parents] @ follow.transpose(0, 2, 1)
