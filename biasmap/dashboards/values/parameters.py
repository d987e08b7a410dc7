"""What can be mapped or plotted for a device type, and how it is named and scaled."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from biasmap.core.errors import UsageError
from biasmap.core.quantities import Quantity
from biasmap.core.sweep import Array
from biasmap.core.units import display
from biasmap.devices.circuit import DeviceType
from biasmap.storage.trend_schema import LAWS, RESIDUALS
from biasmap.storage.trusted import results

STAND_INS = {"rb": "rbtot", "gm_ext": "gm"}
"""What a classic plot shows of results that were stored without these columns."""

_LOG_AXES = ("jc", "ic", "ib")


@dataclass(frozen=True)
class Parameter(Quantity):
    """A column of a type's table, or of a trend law under the name `<law>.<column>`.

    Attributes:
        group: The heading under which it is listed.
        per_die: It has one value per die, whatever the bias.
        fitted: It comes from a fit, so that a poor fit puts it in doubt.
        shared: Along which biases the fit holds it constant, in words. Empty if along none.
        size_power: Its values are multiplied by this power of the transistor's size: see `per_size`.
    """

    group: str = ""
    per_die: bool = False
    fitted: bool = False
    shared: str = ""
    size_power: int = 0

    @property
    def law(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def column(self) -> str:
        return self.name.rpartition(".")[2]


@dataclass(frozen=True)
class Scale:
    """How a parameter is shown: its stored value × `factor` is in `unit`; its axes may be logarithmic."""

    factor: float
    unit: str
    log_x: bool
    log_y: bool


def law_title(law: str) -> str:
    return LAWS[law].title if law in LAWS else law


@cache
def parameters(kind: DeviceType) -> dict[str, Parameter]:
    """Every parameter that a device of this type may have, by name, in the order of the report's lists."""

    def make(q: Quantity, group: str, prefix: str = "", **more: Any) -> Parameter:
        description = q.description.removesuffix(", as a fraction")  # it is shown in per cent
        return Parameter(prefix + q.name, q.unit, q.symbol, description, group, **more)

    held = next((q.symbol for q in kind.bias if q.name == kind.group_by), "")
    shared = {"bias": "", "group": f"one value for each {held}", "die": "one value for all biases"}
    elements = [make(e, "Elements at each bias", fitted=True, shared=shared[e.scope]) for e in kind.elements]
    of_die = {e.name for e in kind.elements if e.scope == "die"}
    derived = "Elements at each bias" if kind.elements else "At the spot frequency"
    found = [make(q, "Figures of merit") for q in kind.figures if q.name in results(kind.name)]
    found += [p for p in elements if p.name not in of_die]
    found += [make(q, derived, fitted=True) for q in kind.derived]
    found += [replace(p, group="Elements of the die", per_die=True) for p in elements if p.name in of_die]
    found += [make(q, "Bias") for q in kind.bias]
    for law in kind.laws:
        group, quantities = f"Law: {law_title(law).lower()}", (*LAWS[law].parameters, RESIDUALS[0])
        found += [make(q, group, f"{law}.", per_die=True, fitted=q != RESIDUALS[0]) for q in quantities]
    return {parameter.name: parameter for parameter in found}


def per_size(parameter: Parameter, size_unit: str) -> Parameter:
    """The parameter per emitter area (`size_unit` is "m²") or per gate width ("m").

    What grows with the size is divided by it, a resistance is multiplied, and the rest stays as it is.
    """
    if parameter.unit in ("F", "S", "A"):
        return replace(parameter, unit=f"{parameter.unit}/{size_unit}", size_power=-1)
    return replace(parameter, unit=f"Ω·{size_unit}", size_power=1) if parameter.unit == "Ω" else parameter


def constant_note(parameter: Parameter) -> str:
    """Why a trend of the parameter against bias is flat, if the fit makes it so."""
    return parameter.shared and f"constant by construction: the fit has {parameter.shared}"


def listed(choices: list[str]) -> str:
    """Choices for an error message, a line each."""
    more = [f"and {len(choices) - 30} more"] if len(choices) > 30 else []
    return "".join(f"\n  {choice}" for choice in choices[:30] + more)


def similar(name: str, available: dict[str, Parameter]) -> list[str]:
    """The parameters of laws that have this name, or else the one that is spelt most like it."""
    of_laws = [parameter.name for parameter in available.values() if parameter.column == name]
    return of_laws or difflib.get_close_matches(name, available, 1)


def choose(name: str, available: dict[str, Parameter], what: str) -> Parameter:
    """The parameter that a user means. A law's parameter needs no prefix unless several laws have it."""
    wanted = str(name).strip().lower()
    if wanted in available:
        return available[wanted]
    close = similar(wanted, available)
    if len(close) == 1 and available[close[0]].column == wanted:
        return available[close[0]]
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    raise UsageError(f"There is no {what} {name!r}.{hint} Choose from: {', '.join(available) or 'none'}.")


def scale(parameter: Parameter, values: Array) -> Scale:
    """The unit and the axes that suit typical `values`."""
    factor, unit = display("%" if parameter.column == "fit_error" else parameter.unit, values)
    positive = values[values > 0]
    span = positive.max() / positive.min() if len(positive) > 1 else 1
    all_positive = len(positive) == np.isfinite(values).sum()
    by_decades = parameter.name in _LOG_AXES
    wide = all_positive and span > 200 and (parameter.unit.startswith("Ω") or parameter.name == "cpi")
    return Scale(factor, unit, bool(by_decades and span > 4), bool(wide or (by_decades and span > 200)))


def symbols(text: str) -> str:
    """Our own text with its symbols, such as V_GS, in mathtext."""
    return re.sub(r"([^\s_/]+)_([^\s/′]+)", r"$\1_{\\mathrm{\2}}$", text)


def axis_label(parameter: Parameter, scale: Scale) -> str:
    return symbols(parameter.symbol) + (f" ({scale.unit})" if scale.unit else "")
