"""Priors as terms of the cost: Gaussian penalties on linear combinations of the unknowns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.circuit import DeviceType, Prior


@dataclass(frozen=True)
class Penalty:
    """Each point's cost is the sum over the priors of `weight`·(`rows`·x − `target`)².

    Attributes:
        rows: (points, priors, unknowns), scaled so that a miss of one σ gives 1.
        target: (points, priors), in the same scale.
        shared: The priors that concern shared elements alone, and so count once for all points.
    """

    priors: tuple[Prior, ...]
    rows: Array
    target: Array
    shared: Array
    weight: Array

    @cached_property
    def h(self) -> Array:
        return self.rows.transpose(0, 2, 1) @ (self.rows * self.weight[:, None])

    def at(self, x: Array) -> tuple[Array, Array]:
        """Each point's cost, and half its gradient."""
        miss = (self.rows @ x[..., None])[..., 0] - self.target
        pull = miss * self.weight
        return (pull * miss).sum(axis=1), (pull[:, None] @ self.rows)[:, 0]

    def weighted(self, repeats: float, misfit_share: float) -> Penalty:
        """The penalty beside data whose error repeats over `repeats` points, and is to this share a misfit.

        The fit absorbs part of a calibration error, so its residual understates it, and the data seem to
        know more along a flat valley than they do. A prior's firmness makes up for that.
        """
        each = np.where(self.shared, repeats / len(self.rows), 1.0)
        return replace(self, weight=0.5 * self.firmness(misfit_share) * each)

    def firmness(self, misfit_share: float) -> Array:
        return 1 + misfit_share * np.array([prior.firmness for prior in self.priors])

    def of_own(self, points: Array, own: int) -> Penalty:
        """The part that concerns only the first `own` unknowns of some points."""
        concerns_shared = np.asarray(self.rows[:, :, own:].any(axis=(0, 2)))
        rows = self.rows[points] * ~concerns_shared[:, None]
        return replace(self, rows=rows[..., :own], target=self.target[points] * rows.any(axis=2))


def penalty_of(
    kind: DeviceType,
    priors: Sequence[Prior],
    names: Sequence[str],
    scale: Array,
    given: Mapping[str, Array],
    points: int,
) -> Penalty:
    """The penalty on the unknowns `names`, which are in units of `scale`, beside the `given` elements."""
    priors = [prior for prior in priors if not prior.terms.keys().isdisjoint(names)]
    rows, target = np.zeros((points, len(priors), len(names))), np.zeros((points, len(priors)))
    for k, prior in enumerate(priors):
        target[:, k] = prior.value / prior.sigma
        for name, factor in prior.terms.items():
            if name in names:
                rows[:, k, names.index(name)] = factor * scale[names.index(name)] / prior.sigma
            elif name in given:
                target[:, k] -= factor * given[name][:, 0] / prior.sigma
    silent = ~np.isfinite(target + rows.sum(axis=2))
    rows[silent], target[silent] = 0, 0
    shared = np.array([all(kind.element[name].scope != "bias" for name in p.terms) for p in priors], bool)
    return Penalty(tuple(priors), rows, target, shared, np.zeros(len(priors))).weighted(1, 0)
