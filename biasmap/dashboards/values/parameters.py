"""What can be mapped or plotted for a device type, and how it is named and scaled."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from biasmap.core.errors import UsageError
from biasmap.core.quantities import FIGURES, Quantity
from biasmap.core.sweep import Array
from biasmap.core.units import display
from biasmap.devices.circuit import DeviceType
from biasmap.storage.trend_schema import LAW_PARAMETERS, RESIDUALS

LAWS = {
    # law: its title, and the bias against which it is best seen
    "collector": ("Collector depletion", "jc"),
    "transit": ("Transit time", "jc"),
    "junction_be": ("Base–emitter junction", "vbe"),
    "junction_bc": ("Base–collector junction", "vcb"),
    "junction_gs": ("Gate–source junction", "vgs"),
    "junction_gd": ("Gate–drain junction", "vgs"),
    "junction_db": ("Drain junction", "vds"),
    "gate_resistance": ("Gate resistance", "vgs"),
    "gate_capacitance": ("Gate capacitance", "vgs"),
}
_LOG_AXES = ("jc", "ic", "ib")


@dataclass(frozen=True)
class Parameter(Quantity):
    """A column of a type's table, or of a trend law under the name `<law>.<column>`.

    Attributes:
        group: The heading under which it is listed.
        per_die: It has one value per die, whatever the bias.
        fitted: It comes from a fit, so that a poor fit puts it in doubt.
    """

    group: str = ""
    per_die: bool = False
    fitted: bool = False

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
    return LAWS.get(law, (law,))[0]


@cache
def parameters(kind: DeviceType) -> dict[str, Parameter]:
    """Every parameter that a device of this type may have, by name, in the order of the report's lists."""

    def make(
        q: Quantity, group: str, prefix: str = "", per_die: bool = False, fitted: bool = False
    ) -> Parameter:
        description = q.description.removesuffix(", as a fraction")  # it is shown in per cent
        return Parameter(prefix + q.name, q.unit, q.symbol, description, group, per_die, fitted)

    found = [make(q, "Figures of merit") for q in FIGURES if q.name != "spot_frequency"]
    found += [make(q, "Elements at each bias", fitted=True) for q in kind.elements if q.scope != "die"]
    found += [make(q, "Elements at each bias", fitted=True) for q in kind.derived]
    found += [make(q, "Elements of the die", "", True, True) for q in kind.elements if q.scope == "die"]
    found += [make(q, "Bias") for q in kind.bias]
    for law, quantities in LAW_PARAMETERS.items():
        group = f"Law: {law_title(law).lower()}"
        found += [make(q, group, f"{law}.", True, q in quantities) for q in (*quantities, RESIDUALS[0])]
    return {parameter.name: parameter for parameter in found}


def choose(name: str, available: dict[str, Parameter], what: str) -> Parameter:
    """The parameter that a user means. A law's parameter needs no prefix unless several laws have it."""
    wanted = str(name).strip().lower()
    if wanted in available:
        return available[wanted]
    of_laws = [parameter for parameter in available.values() if parameter.column == wanted]
    if len(of_laws) == 1:
        return of_laws[0]
    close = [p.name for p in of_laws] or difflib.get_close_matches(wanted, available, 1)
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    raise UsageError(f"There is no {what} {name!r}.{hint} Choose from: {', '.join(available) or 'none'}.")


def scale(parameter: Parameter, values: Array) -> Scale:
    """The unit and the axes that suit typical `values`."""
    factor, unit = display("%" if parameter.column == "fit_error" else parameter.unit, values)
    positive = values[values > 0]
    span = positive.max() / positive.min() if len(positive) > 1 else 1
    all_positive = len(positive) == np.isfinite(values).sum()
    by_decades = parameter.name in _LOG_AXES
    wide = all_positive and span > 200 and (parameter.unit == "Ω" or parameter.name == "cpi")
    return Scale(factor, unit, bool(by_decades and span > 4), bool(wide or (by_decades and span > 200)))


def symbols(text: str) -> str:
    """Our own text with its symbols, such as V_GS, in mathtext."""
    return re.sub(r"([^\s_/]+)_([^\s/′]+)", r"$\1_{\\mathrm{\2}}$", text)


def axis_label(parameter: Parameter, scale: Scale) -> str:
    return symbols(parameter.symbol) + (f" ({scale.unit})" if scale.unit else "")
