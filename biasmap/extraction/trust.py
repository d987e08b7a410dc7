"""When a number is flagged, and what would determine it."""

from collections.abc import Iterable

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.circuit import DeviceType, Values
from biasmap.devices.closed_form import median
from biasmap.extraction.fitter.weights import Weights

SUSPECT_FLAGS = ("lifted_probe", "shorted", "dead", "swapped_ports")
"""Flags that say that the measurement itself is not one of a working transistor."""

SIGMAS = 3  # an element is undetermined unless it is this many standard uncertainties from zero
POOR_FIT = 0.05
ODD_FIT = 0.02  # poor too, if it is also five times the die's median
MOST_STRAY = 0.2  # more of a point's frequencies are no strays, but a part of the band that does not fit


def widened(value: Array, sigma: Array) -> Array:
    """σ such that 2σ reach the long tail that is left where the data pin down 1/value, as with gm."""
    return sigma / (1 - np.fmin(2 * sigma / abs(value), 0.5))


def is_undetermined(value: Array, sigma: Array, signed: bool = False) -> Array:
    """Where a value is at a bound, beyond it, or too near zero. Zero with no uncertainty is a given one."""
    measured = np.isfinite(value) & ((abs(value) if signed else value) > SIGMAS * sigma)
    return ~(measured | ((value == 0) & (sigma == 0)))


def is_poor_fit(fit_error: Array) -> Array:
    return ~(fit_error <= np.clip(5 * median(fit_error), ODD_FIT, POOR_FIT))


def has_collapsed(kind: DeviceType, values: Values) -> bool:
    """Whether a fit has run a shared resistance of the basic circuit to zero, which no real device has."""
    shared = (e.name for e in kind.elements if e.unit == "Ω" and e.scope != "bias" and "basic" in e.circuits)
    return any((values[name] == 0).any() for name in shared)


def leaves_something_out(kind: DeviceType, values: Values, weights: Weights) -> bool:
    """Whether a fit has a misfit beyond a stray point's, or hides one in a collapsed resistance."""
    return weights.repeats > 1 or weights.misfit_share > 0.25 or has_collapsed(kind, values)


def advice(kind: DeviceType, undetermined: Iterable[str], had_saturation: bool, had_cold: bool) -> str:
    """A sentence on what would determine the elements named."""
    elements = [kind.element[name] for name in undetermined if name in kind.element]
    shared = [element.name for element in elements if element.scope != "bias"]
    remedies = []
    if kind.access and not had_saturation:
        remedies.append("saturation files (`saturation` in the recipe)")
    if shared and not had_cold:
        remedies.append("cold points (0 V at the output)")
    if any(element.shunt or element.unit == "S" for element in elements):
        remedies.append("a wider band, also toward low frequencies")
    else:
        remedies.append("a wider band")
    example = f" (`fixed = {{ {shared[0]} = … }}`)" if shared else ""
    return f"To determine them, add {', '.join(remedies)}, or a `fixed` value known from elsewhere{example}."


def advice_on_poor_fits(
    kind: DeviceType, method: str, circuit: str, has_fixed: bool, top: float | None = None, low: float = 0
) -> str:
    """A sentence on what to try when the circuit misses most points.

    `full` fits up to `top` Hz, if that is given. `low` is the recipe's lower edge in GHz.
    """
    remedies = ['`method = "fit"`'] * (method != "fit")
    remedies += ['`circuit = "full"`'] * (circuit != "full" and kind.has_full)
    if top:
        return (
            f"A lower band fits: set {' and '.join([*remedies, f'`band_ghz = [{low:g}, {top / 1e9:g}]`'])}."
        )
    given = (
        "the type, the dummies and that `fixed` is in SI units" if has_fixed else "the type and the dummies"
    )
    return f"Check {given}, then try {' or '.join([*remedies, 'a lower `band_ghz`'])}."


def advice_on_misfit(circuit: str) -> str:
    """A sentence for a basic or extended circuit that misses the data by more than their noise."""
    return (
        f"the {circuit} circuit misses the data by more than their noise, which widens every σ. "
        'Set `circuit = "full"`, the circuit for measured devices.'
    )
