"""One die's least-squares problem: its unknowns, and its normal equations at any values of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from biasmap.core.sweep import Z0, Array
from biasmap.devices import nodal
from biasmap.devices.circuit import DeviceType, Values, names_in
from biasmap.devices.closed_form import median
from biasmap.extraction.fitter.arrow import Levels, add_up
from biasmap.extraction.fitter.samples import Samples

_SCOPES = ("bias", "group", "die")

Priors = Mapping[str, tuple[float, float]]
"""Value and standard uncertainty of elements that another measurement gave, in SI units."""


@dataclass(frozen=True)
class Problem:
    """The unknowns `x` are an array (points, names), in which a shared element repeats on its points.

    Each is in units of `scale`: the value at which the element has 50 Ω at the top of the band.

    Attributes:
        names: The unknown elements: first those per bias, then per group, then per die.
        given: The other elements of the circuit, as `nodal.solve` takes them.
        groups: Each point's group, numbered from 0.
        held: Where an unknown stays as it is, (points, names).
        prior: Each unknown's prior value, and its weight in the cost (0: none).
        leash: The weight in the cost of each unknown's square. It is slight: it only keeps an element about
            which the data say nothing from running away.
    """

    kind: DeviceType
    names: tuple[str, ...]
    scale: Array
    given: Mapping[str, Array]
    groups: Array
    held: Array
    prior: tuple[Array, Array]
    leash: Array

    @cached_property
    def lower(self) -> Array:
        return np.array([-np.inf if self.kind.element[name].signed else 0.0 for name in self.names])

    @cached_property
    def levels(self) -> Levels:
        bias, group, die = (sum(self.kind.element[n].scope == scope for n in self.names) for scope in _SCOPES)
        root = np.zeros(len(self.groups), int)
        above = [(group, root[: self.groups.max() + 1])] if group else []
        return [(bias, self.groups if group else root), *above, (die, root[:1])]

    @cached_property
    def members(self) -> Array:
        """The number of points that share each unknown."""
        return self.pool(np.ones(self.held.shape))

    @cached_property
    def _fed_back(self) -> Array:
        """The unknowns that a resistance in the common lead divides by 1 + gm·r."""
        source = self.kind.source
        across = [b.part for b in self.kind.branches if (b.a, b.b) in (source.control, (source.a, source.b))]
        names = {"gm", *(name for part in across for name in names_in(part))}
        return np.array(
            [n in names and nodal.unit_of(self.kind.element[n]) in "SF" for n in self.names], bool
        )

    def room(self, x: Array) -> Array:
        """The most negative step that `moved` takes from `x` within the bounds."""
        return np.where(self._fed_back & (x > 0.1), -3 * x, self.lower - x)

    def moved(self, x: Array, step: Array) -> Array:
        """`x` after a step, bent to follow the valley in which the common resistance trades against 1/gm."""
        ratio = np.divide(step, x, out=np.zeros_like(x), where=self._fed_back & (x > 0.1))
        return x + step / (1 - np.minimum(ratio, 0.6))

    def pool(self, x: Array) -> Array:
        """For each unknown, the sum of `x` over the points that share it."""
        (own, parents), (group, _) = self.levels[0], self.levels[1]
        total = x.copy()
        total[:, own : own + group] = add_up(parents, x[:, own : own + group])[parents]
        total[:, own + group :] = x[:, own + group :].sum(axis=0)
        return total

    def unknowns(self, values: Values) -> Array:
        """`x` from element values, within the bounds. A shared element takes its points' median."""
        x = np.zeros(self.held.shape)
        for i, name in enumerate(self.names):
            element = self.kind.element[name]
            x[:, i] = nodal.to_unknown(element, values.get(name, np.nan)) / self.scale[i]
            if element.scope != "bias" and np.ptp(x[:, i]):
                labels = self.groups * (element.scope == "group")
                for label in range(labels.max() + 1):
                    x[labels == label, i] = median(x[labels == label, i])
        return np.where(self.held, 0.0, np.clip(x, np.maximum(self.lower, -1e5), 1e5))

    @np.errstate(divide="ignore")
    def values(self, x: Array) -> Values:
        """The whole circuit's element values in SI units. A shunt resistance that is open is infinite."""
        raw = dict(zip(self.names, (x * self.scale).T, strict=True))
        raw |= {name: np.broadcast_to(value[:, 0], len(x)) for name, value in self.given.items()}
        return {name: 1 / value if self.kind.element[name].shunt else value for name, value in raw.items()}

    def alone(self, x: Array, points: Array) -> Problem:
        """The problem of some points' own elements, with the shared ones held at `x`."""
        own = self.levels[0][0]
        shared = dict(zip(self.names[own:], (x[points] * self.scale).T[own:, :, None], strict=True))
        given = {n: v[points] if len(v) > 1 else v for n, v in self.given.items()} | shared
        nothing = np.zeros(own)
        groups, held = np.zeros(len(points), int), self.held[points, :own]
        return Problem(
            self.kind,
            self.names[:own],
            self.scale[:own],
            given,
            groups,
            held,
            (nothing, nothing),
            self.leash[points, :own],
        )

    def leashed(self, start: Array) -> Problem:
        """The problem in which no unknown strays much beyond a hundred times its start."""
        return replace(self, leash=1e-4 / (abs(start) + 1) ** 2 / self.members)

    def trusting_prior(self, factor: float) -> Problem:
        return replace(self, prior=(self.prior[0], self.prior[1] * factor))


def pose(
    kind: DeviceType,
    names: Sequence[str],
    fixed: Mapping[str, float],
    priors: Priors,
    groups: Array,
    cold: Array,
    top_frequency: float,
) -> Problem:
    """The problem of finding the elements `names`. At a cold point the delay is held at zero."""
    names = sorted(names, key=lambda name: _SCOPES.index(kind.element[name].scope))
    omega = 2 * np.pi * top_frequency
    natural = {"Ω": Z0, "S": 1 / Z0, "F": 1 / (omega * Z0), "H": Z0 / omega, "s": 1 / omega, "1": 1.0}
    scale = np.array([natural[nodal.unit_of(kind.element[name])] for name in names])
    mean, sigma = np.array([priors.get(name, (0.0, np.inf)) for name in names]).reshape(-1, 2).T / scale
    given = {name: nodal.to_unknown(kind.element[name], value).reshape(1, 1) for name, value in fixed.items()}
    held = cold[:, None] & np.array([name == "tau" for name in names], bool)
    return Problem(
        kind, tuple(names), scale, given, groups, held, (mean, 0.5 / sigma**2), np.zeros(held.shape)
    )


@dataclass(frozen=True)
class Linearised:
    """The cost around `x`: a step d changes a point's `cost` by 2·g·d + d·h·d.

    `residual` is the model's S less the measured one, (4, points, frequencies). `rows` holds each point's
    weighted derivatives by the elements and then its weighted residual, (points, names + 1, 4, frequencies).
    """

    x: Array
    cost: Array
    g: Array
    h: Array
    residual: Array
    rows: Array


def _circuit(problem: Problem, x: Array) -> dict[str, Array]:
    values = (x * problem.scale).T[:, :, None]
    per_die = len(problem.names) - problem.levels[-1][0]
    return {n: values[i, :1] if i >= per_die else values[i] for i, n in enumerate(problem.names)} | dict(
        problem.given
    )


def model_at(problem: Problem, f: Array, x: Array) -> Array:
    """The circuit's S, (4, points, frequencies)."""
    s, _ = nodal.solve(problem.kind, _circuit(problem, x), f)
    return s.reshape(4, -1, s.shape[-1])


def linearise(problem: Problem, samples: Samples, weights: Array, x: Array) -> Linearised:
    (points, n), width = x.shape, samples.s.shape[2]
    s, derivatives = nodal.solve(problem.kind, _circuit(problem, x), samples.f, problem.names)
    residual, root = s.reshape(4, -1, width) - samples.s, np.sqrt(weights).astype(complex)
    rows = np.empty((points, n + 1, 4, width), complex)
    by_name = dict(zip(problem.names, rows.transpose(1, 2, 0, 3), strict=False))
    np.multiply(residual, root, out=rows[:, n].transpose(1, 0, 2))
    written = set()
    for pattern, slopes in derivatives:
        weighted = pattern.reshape(4, -1, width) * root
        for name, slope in slopes.items():
            if name in written:  # it is in a branch and in the source
                by_name[name] += weighted * slope
            else:
                np.multiply(weighted, slope, out=by_name[name])
                written.add(name)
    real = rows.view(float).reshape(points, n + 1, -1)
    products = real @ real.transpose(0, 2, 1)
    scale, (mean, weight) = problem.scale, problem.prior
    pull, tug = weight / points * (x - mean), problem.leash * x
    h = products[:, :n, :n] * np.outer(scale, scale)
    diagonal = np.einsum("pii->pi", h)
    diagonal += 1e-13 * diagonal + weight / points + problem.leash  # the first term outweighs rounding
    cost = products[:, n, n] + (pull * (x - mean) + tug * x).sum(axis=1)
    return Linearised(x, cost, products[:, :n, n] * scale + pull + tug, h, residual, rows)
