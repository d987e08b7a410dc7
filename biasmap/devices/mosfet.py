"""The RF MOSFET with a parallel RC gate, and its extraction from Y11.

M. Choi, Y. Lee, J. Ku and S. Lee, "Bias-dependent data extraction of gate impedance model parameters
for RF MOS transistors", 2005.
"""

import numpy as np

from biasmap.devices.circuit import Branch, DeviceType, Element, Estimate, Parallel, Series, Source, Values
from biasmap.devices.closed_form import arm, column, inner_fet, line, mean, median, start_inner, within
from biasmap.quantities import FET_BIAS, Quantity
from biasmap.rf.twoport import inverse, pi, s_to_y, s_to_z, tee
from biasmap.sweep import Array

_INNER = ("cgs", "rgx", "cgd", "gm", "tau", "gds")


def _gate(values: Values, f: Array) -> Array:
    jw, rg = 2j * np.pi * f, column(values, "rg")
    return rg / (1 + jw * rg * column(values, "cg")) + jw * column(values, "lg")


def _substrate(values: Values, f: Array) -> Array:
    jw, rbk = 2j * np.pi * f, column(values, "rbk")
    y_jd = jw * column(values, "cjd")
    return y_jd / (1 + y_jd * rbk / (1 + jw * rbk * column(values, "cbk")))


def _inner_y(f: Array, z: Array, values: Values) -> Array:
    """Peel off the gate, the drain, the substrate and the source, in that order."""
    y = inverse(z - tee(_gate(values, f), arm(values, "rd", "ld", f), 0)) - pi(0, _substrate(values, f), 0)
    return inverse(inverse(y) - tee(0, 0, arm(values, "rs", "ls", f)))


def _gate_curves(f: Array, z_in: Array, cgg: Array, rgg: Array) -> Values:
    """rg and cg at each frequency, from 1/Y11 less Cgg′ and Rgx′ (eqs 6–8)."""
    omega = 2 * np.pi * f
    y = 1 / (z_in - rgg - 1 / (1j * omega * cgg))
    return {"rg": 1 / y.real, "cg": y.imag / omega}


def _input_impedance(f: Array, s: Array, values: Values) -> Array:
    return 1 / s_to_y(s)[..., 0, 0] - 2j * np.pi * f * column(values, "lg")


def curves(f: Array, s: Array, values: Values) -> Values:
    inner = inner_fet(_inner_y(f, s_to_z(s), values), f, "rgx", "rgd")
    gate = _gate_curves(f, _input_impedance(f, s, values), column(values, "cgg"), column(values, "rgg"))
    return gate | {name: inner[name] for name in _INNER}


def direct(f: Array, s: Array, known: Values, groups: Array) -> Values:
    raise NotImplementedError


def start(f: Array, s: Array, known: Values) -> Values:
    raise NotImplementedError


def derive(f: Array, s: Array, values: Values) -> dict[str, Estimate]:
    raise NotImplementedError


MOSFET = DeviceType(
    name="mosfet",
    label="MOSFET",
    bias=FET_BIAS,
    elements=(
        Element("rd", "Ω", "R_d", "drain resistance", "die"),
        Element("rs", "Ω", "R_s", "source resistance", "die"),
        Element("cjd", "F", "C_jd", "drain junction capacitance", "group"),
        Element("rbk", "Ω", "R_bk", "substrate resistance", "group"),
        Element("cbk", "F", "C_bk", "substrate capacitance", "group"),
        Element("rg", "Ω", "R_g", "gate resistance"),
        Element("cg", "F", "C_g", "capacitance across the gate resistance"),
        Element("cgs", "F", "C_gs", "gate–source capacitance"),
        Element("rgx", "Ω", "R_gx", "channel resistance in series with cgs"),
        Element("cgd", "F", "C_gd", "gate–drain capacitance"),
        Element("gm", "S", "g_m", "transconductance", needs_gain=True),
        Element("tau", "s", "τ", "delay of the transconductance", needs_gain=True),
        Element("gds", "S", "g_ds", "output conductance"),
        Element("lg", "H", "L_g", "gate inductance", "die", extended=True),
        Element("ld", "H", "L_d", "drain inductance", "die", extended=True),
        Element("ls", "H", "L_s", "source inductance", "die", extended=True),
    ),
    branches=(
        Branch("p1", "g", Series("lg", Parallel("rg", "cg"))),
        Branch("p2", "d", Series("rd", "ld")),
        Branch("s", "0", Series("rs", "ls")),
        Branch("d", "0", Series("cjd", Parallel("rbk", "cbk"))),
        Branch("g", "s", Series("cgs", "rgx")),
        Branch("g", "d", "cgd"),
        Branch("d", "s", "gds"),
    ),
    source=Source("d", "s", control=("g", "s"), divider=("rgx", "cgs")),
    derived=(
        Quantity("cgg", "F", "C_gg′", "effective input capacitance"),
        Quantity("rgg", "Ω", "R_gx′", "effective input resistance"),
        Quantity("k", "1", "K", "cg / cgg"),
    ),
    plots=(("rg", "vgs"), ("cg", "vgs"), ("rgg", "vgs"), ("k", "vgs")),
    curves=curves,
    start=start,
    direct=direct,
    derive=derive,
    group_by="vds",
)
