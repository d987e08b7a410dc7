"""How a device type is declared. The schema, the fitter, the labels and the netlists follow from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from biasmap.core.quantities import FIGURES, Quantity, sigma_of
from biasmap.core.sweep import Array, Sweep

PORTS = ("p1", "p2")
GROUND = "0"

Scope = Literal["bias", "group", "die"]
"""An element has a value per bias point, per nominal value of `DeviceType.group_by`, or per die."""

CIRCUITS = ("basic", "extended", "full")
"""The paper's circuit; that with the usual further branches; and the one for measured devices."""

BEYOND_BASIC, ONLY_EXTENDED, ONLY_FULL = CIRCUITS[1:], CIRCUITS[1:2], CIRCUITS[2:]

Values = dict[str, Array]
"""Element values in SI units by name, one entry per bias point. NaN or a missing name: not in the circuit."""

Model = Callable[[Values, Array], Array]


@dataclass(frozen=True)
class Element(Quantity):
    """A circuit element. Its unit says what it is: Ω, S, F, H, s, or 1 for a factor.

    Attributes:
        circuits: The circuits that have it.
        signed: It may be negative; all others are kept at or above zero.
        shunt: A resistance whose absence is an open, not a short. It is fitted as a conductance.
        needs_gain: It has no meaning at a cold point, unless the data there determine it.
    """

    scope: Scope = "bias"
    circuits: tuple[str, ...] = CIRCUITS
    signed: bool = False
    shunt: bool = False
    needs_gain: bool = False


class Series(tuple["Part", ...]):
    """Element names, or nested parts, in series."""

    def __new__(cls, *parts: Part) -> Series:
        return super().__new__(cls, parts)


class Parallel(tuple["Part", ...]):
    """Element names, or nested parts, in parallel."""

    def __new__(cls, *parts: Part) -> Parallel:
        return super().__new__(cls, parts)


Part = str | Series | Parallel


@dataclass(frozen=True)
class Branch:
    """A passive part between two nodes."""

    a: str
    b: str
    part: Part


@dataclass(frozen=True)
class Source:
    """The current gain·exp(−s·delay)·V/(1 + s·lag), flowing from node `a` to node `b`.

    The gain is the product of the elements in `gain`; without one of them there is no source. `delay` and
    `lag` name times. V is the voltage between the nodes `control`. With `divider` = (r, c), the branch
    between them is r and c in series, and V is the voltage across c alone.
    """

    a: str
    b: str
    control: tuple[str, str]
    divider: tuple[str, str] | None = None
    gain: tuple[str, ...] = ("gm",)
    delay: str | None = "tau"
    lag: str | None = None


@dataclass(frozen=True)
class Estimate:
    """A derived quantity at each point, with what its uncertainty is made of.

    `slopes` are its derivatives by the elements, and `variance` is what it takes from the data directly.
    """

    value: Array
    slopes: Mapping[str, Array | float] = field(default_factory=dict)
    variance: Array | float = 0.0


FIRM = 100.0
"""The firmness of a prior that is to decide its valley under a misfit. More would outweigh clean data too."""


@dataclass(frozen=True)
class Prior:
    """What is known before the fit: the sum of factor·element over `terms` is `value` ± `sigma`, in SI units.

    Each number may be an array over the points; NaN says nothing of that point.

    Attributes:
        assumes: The columns that rest on an assumption, and are undetermined, where this prior and not the
            data decides. A prior that was itself measured names none.
        firmness: How many times its weight it gains where the residual is misfit and not noise.
    """

    terms: Mapping[str, Array | float]
    value: Array | float
    sigma: Array | float
    assumes: tuple[str, ...] = ()
    firmness: float = 0.0


@dataclass(frozen=True, eq=False)
class DeviceType:
    """Everything that is particular to one kind of transistor.

    In the functions, `f` is in Hz with shape (points, frequencies), `s` is the de-embedded S with shape
    (points, frequencies, 2, 2), and both are NaN where a point has no data.

    Attributes:
        sources: The controlled sources. The first is the transconductance.
        laws: The trend laws that are fitted to its rows.
        figures: The columns that come from S itself, and need no circuit.
        plots: The (y, x) pairs of columns that a report opens on.
        curves: `(f, s, values)`: each inner element in closed form at every frequency, once the outer
            elements in `values` are removed. On a circuit that describes the device they are flat.
        start: `(f, s, known)`: rough values of the elements, for the fit. It respects those in `known`.
        direct: `(f, s, known, groups)`: the paper's own procedure; `groups` labels the points.
        derive: `(f, s, values)`: the quantities in `derived`.
        priors: `(sweep, cold)`: what holds the full circuit's flat directions.
        anchors: `(sweep, values, model)`: priors on what part of the band measures better than the whole,
            given a fit so far. `model(values, f)` is the circuit's S.
        ceilings: `(sweep)`: physical upper limits of columns. A value beyond its limit is undetermined.
        optional: Elements of the full circuit for an effect that few devices show, with their start values.
            They are kept only where they take away most of the misfit.
        group_by: The bias quantity whose nominal values form the groups.
        access: The tee that saturation data measure, as (r, l) of port 1, port 2 and the common arm.
    """

    name: str
    label: str
    bias: tuple[Quantity, ...]
    plots: tuple[tuple[str, str], ...]
    elements: tuple[Element, ...] = ()
    branches: tuple[Branch, ...] = ()
    sources: tuple[Source, ...] = ()
    bipolar: bool = False
    laws: tuple[str, ...] = ()
    figures: tuple[Quantity, ...] = FIGURES
    curves: Callable[[Array, Array, Values], Values] = lambda f, s, values: {}
    start: Callable[[Array, Array, Values], Values] = lambda f, s, known: {}
    direct: Callable[[Array, Array, Values, Array], Values] = lambda f, s, known, groups: {}
    derived: tuple[Quantity, ...] = ()
    derive: Callable[[Array, Array, Values], dict[str, Estimate]] = lambda f, s, values: {}
    priors: Callable[[Sweep, Array], list[Prior]] = lambda sweep, cold: []
    anchors: Callable[[Sweep, Values, Model], list[Prior]] = lambda sweep, values, model: []
    ceilings: Callable[[Sweep], Values] = lambda sweep: {}
    optional: Mapping[str, float] = field(default_factory=dict)
    group_by: str | None = None
    access: tuple[str, ...] = ()

    @property
    def source(self) -> Source:
        """The transconductance."""
        return self.sources[0]

    @property
    def has_full(self) -> bool:
        """Whether its `full` circuit differs from its basic one."""
        return any(element.circuits != CIRCUITS for element in self.elements)

    @cached_property
    def element(self) -> dict[str, Element]:
        """The elements by name."""
        return {element.name: element for element in self.elements}

    @cached_property
    def columns(self) -> tuple[Quantity, ...]:
        """Every numeric column of this type's table, in order."""
        extracted = (*self.elements, *self.derived)
        return (*self.bias, *extracted, *map(sigma_of, extracted), *self.figures)


def names_in(part: Part) -> list[str]:
    """The names of the elements that a part is made of."""
    return [part] if isinstance(part, str) else [name for inner in part for name in names_in(inner)]
