"""One die's least-squares problem: its unknowns, and its normal equations at any values of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from biasmap.core.sweep import Z0, Array
from biasmap.devices import nodal
from biasmap.devices.circuit import DeviceType, Prior, Values, names_in
from biasmap.devices.closed_form import median
from biasmap.extraction.fitter.arrow import Levels, add_up
from biasmap.extraction.fitter.penalty import Penalty, penalty_of
from biasmap.extraction.fitter.samples import Samples
from biasmap.extraction.fitter.weights import Weights

_SCOPES = ("bias", "group", "die")
_RIDGE = 1e-4  # the cost of an unknown's start value, squared; more would bias what is barely determined
_ROUNDING = 1e-13  # added to the diagonal, relatively, so that rounding leaves the matrix positive
_SIZEABLE = 0.1  # an unknown below this is too near its bound for a step in its reciprocal
_LONGEST = 0.6  # a step in the reciprocal takes at most this share of it


@dataclass(frozen=True)
class Problem:
    """The unknowns `x` are an array (points, names), in which a shared element repeats on its points.

    Each is in units of `scale`: the value at which the element has 50 Ω at the top of the band.

    Attributes:
        names: The unknown elements: first those per bias, then per group, then per die.
        given: The other elements of the circuit, as `nodal.solve` takes them.
        groups: Each point's group, numbered from 0.
        lower: Each unknown's bound.
        held: Where an unknown stays as it is, (points, names).
        penalty: The priors.
        ridge: A ridge penalty (Hoerl and Kennard 1970): the weight in the cost of each unknown's square. It
            only keeps an element about which the data say nothing from running away.
    """

    kind: DeviceType
    names: tuple[str, ...]
    scale: Array
    given: Mapping[str, Array]
    groups: Array
    lower: Array
    held: Array
    penalty: Penalty
    ridge: Array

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
    def fed_back(self) -> Array:
        """The unknowns that a resistance in the common lead divides by 1 + gm·r."""
        source = self.kind.source
        across = [b.part for b in self.kind.branches if (b.a, b.b) in (source.control, (source.a, source.b))]
        names = {"gm", *(name for part in across for name in names_in(part))}
        return np.array(
            [n in names and nodal.unit_of(self.kind.element[n]) in "SF" for n in self.names], bool
        )

    @cached_property
    def bent(self) -> Array:
        """The conductances among `fed_back`, which step in their reciprocals."""
        return self.fed_back & np.array(
            [nodal.unit_of(self.kind.element[n]) == "S" for n in self.names], bool
        )

    def room(self, x: Array) -> Array:
        """The most negative step that `moved` takes from `x` within the bounds."""
        return np.where(self.bent & (x > _SIZEABLE), -3 * x, self.lower - x)

    def moved(self, x: Array, step: Array) -> Array:
        """`x` after a step, bent to follow the valley in which the common resistance trades against 1/gm.

        The capacitances bend as gm does, and not by their own step, which may be a trade with another one.
        """
        ratio = np.divide(step, x, out=np.zeros_like(x), where=self.bent & (x > _SIZEABLE))
        if "gm" in self.names:
            ratio[:, self.fed_back & ~self.bent] = ratio[:, [self.names.index("gm")]]
        return np.maximum(x + step / (1 - np.minimum(ratio, _LONGEST)), self.lower)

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
        groups, held = np.zeros(len(points), int), self.held[points, :own]
        return Problem(
            self.kind,
            self.names[:own],
            self.scale[:own],
            given,
            groups,
            self.lower[:own],
            held,
            self.penalty.of_own(points, own),
            self.ridge[points, :own],
        )

    def with_ridge(self, start: Array) -> Problem:
        """The problem in which no unknown strays much beyond a hundred times its start."""
        return replace(self, ridge=_RIDGE / (abs(start) + 1) ** 2 / self.members)

    def with_priors(self, priors: Sequence[Prior]) -> Problem:
        """The problem with these priors beside its own."""
        both = [*self.penalty.priors, *priors]
        return replace(
            self, penalty=penalty_of(self.kind, both, self.names, self.scale, self.given, len(self.held))
        )

    def loosened(self) -> Problem:
        """The problem whose priors gain no weight under a misfit."""
        priors = tuple(replace(prior, firmness=0.0) for prior in self.penalty.priors)
        return replace(self, penalty=replace(self.penalty, priors=priors))

    def beside(self, weights: Weights) -> Problem:
        """The problem with its priors weighed against data that have these weights."""
        return replace(self, penalty=self.penalty.weighted(weights.repeats, weights.misfit_share))


def pose(
    kind: DeviceType,
    names: Sequence[str],
    fixed: Mapping[str, float],
    priors: Sequence[Prior],
    groups: Array,
    cold: Array,
    top_frequency: float,
    lead: float = 0.0,
) -> Problem:
    """The problem of finding the elements `names`.

    At a cold point the delay is held at zero. Elsewhere it may be negative by `lead` radians at the top.
    """
    names = sorted(names, key=lambda name: _SCOPES.index(kind.element[name].scope))
    omega = 2 * np.pi * top_frequency
    natural = {"Ω": Z0, "S": 1 / Z0, "F": 1 / (omega * Z0), "H": Z0 / omega, "s": 1 / omega, "1": 1.0}
    scale = np.array([natural[nodal.unit_of(kind.element[name])] for name in names])
    given = {name: nodal.to_unknown(kind.element[name], value).reshape(1, 1) for name, value in fixed.items()}
    held = cold[:, None] & np.array([name == "tau" for name in names], bool)
    penalty = penalty_of(kind, priors, names, scale, given, len(cold))
    lower = np.array([-np.inf if kind.element[n].signed else -lead if n == "tau" else 0.0 for n in names])
    return Problem(kind, tuple(names), scale, given, groups, lower, held, penalty, np.zeros(held.shape))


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
    scale, shrink = problem.scale, problem.ridge * x
    h = products[:, :n, :n] * np.outer(scale, scale)
    g, cost = products[:, :n, n] * scale + shrink, products[:, n, n] + (shrink * x).sum(axis=1)
    diagonal = np.einsum("pii->pi", h)
    diagonal += _ROUNDING * diagonal + problem.ridge
    if problem.penalty.priors:
        prior_cost, prior_g = problem.penalty.at(x)
        cost, g, h = cost + prior_cost, g + prior_g, h + problem.penalty.h
    return Linearised(x, cost, g, h, residual, rows)
