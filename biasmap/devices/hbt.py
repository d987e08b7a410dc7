"""The HBT's hybrid-π circuit and its direct extraction.

Y. Suh, E. Seok, K.-C. Kim and Y. Park, "Direct extraction method for base-collector distributed
components of HBT small-signal hybrid-p model", 2000.
"""

import numpy as np

from biasmap.core.quantities import BIPOLAR_BIAS, Quantity
from biasmap.core.sweep import Array
from biasmap.devices import hbt_priors
from biasmap.devices.circuit import (
    BEYOND_BASIC,
    ONLY_EXTENDED,
    Branch,
    DeviceType,
    Element,
    Estimate,
    Parallel,
    Series,
    Source,
    Values,
)
from biasmap.devices.closed_form import arm, column, delay, mean, median, within
from biasmap.rf.twoport import entries, inverse, pi, s_to_z, tee


def _inside_access(f: Array, s: Array, values: Values) -> Array:
    """Z less the access tee (eqs 1–4), and less the extended circuit's outer branches if they are known."""
    z = s_to_z(s) - tee(arm(values, "rb1", "lb", f), arm(values, "rc", "lc", f), 0)
    jw = 2j * np.pi * f
    if "ccs" in values:
        y_cs = jw * column(values, "ccs")
        z = inverse(inverse(z) - pi(0, y_cs / (1 + y_cs * column(values, "rsub")), 0))
    z = z - tee(0, 0, arm(values, "re", "le", f))
    if "cbex" in values or "go" in values:
        z = inverse(inverse(z) - pi(jw * column(values, "cbex"), column(values, "go"), 0))
    return z


def z_q(z: Array) -> Array:
    """Z_Q in ohms (eq 9). Its real part tends to rb2 at high frequency (eq 11)."""
    z11, z12, z21, z22 = entries(z)
    return z11 - z12 * (z12 - z21) / (z12 - z22)


def _split(z: Array, f: Array, rb2: Array) -> Values:
    """The base–collector capacitance (eq 16) and its parts (eq 17, without the misprinted reciprocal)."""
    z11, z12, z21, z22 = entries(z)
    cbc = (1 / (z22 - z21)).imag / (2 * np.pi * f)
    inner = (z11 - z12).real / rb2
    return {"cbcx": cbc * (1 - inner), "cbci": cbc * inner}


def _kernel(z: Array, f: Array, values: Values) -> Values:
    """Remove cbcx in Y, and read the kernel's elements (eqs 18, 19). rb2 is in z11 alone, which they skip."""
    omega = 2 * np.pi * f
    _, z12, z21, z22 = entries(inverse(inverse(z) - pi(0, 0, 1j * omega * column(values, "cbcx"))))
    y_ci = 1j * omega * column(values, "cbci")
    gm, y_pi = y_ci * (z12 - z21) / z12, y_ci * (z22 - z12) / z12
    return {"rpi": 1 / y_pi.real, "cpi": y_pi.imag / omega, "gm": abs(gm), "tau": delay(gm, f)}


@np.errstate(all="ignore")
def curves(f: Array, s: Array, values: Values) -> Values:
    z = _inside_access(f, s, values)
    return {"rb2": z_q(z).real, **_split(z, f, column(values, "rb2")), **_kernel(z, f, values)}


def direct(f: Array, s: Array, known: Values, groups: Array) -> Values:
    """The paper's four steps. The access elements come from saturation data or `fixed`, else count as 0."""
    z = _inside_access(f, s, known)
    values = {"rb2": mean(z_q(z).real, within(f, 0.95, 1)), **known}
    upper = within(f, 0.2, 1)  # the paper averages 4–18 GHz
    values = {n: median(c, upper) for n, c in _split(z, f, column(values, "rb2")).items()} | values
    kernel = _kernel(z, f, values)
    low = within(f, 0, 0.1)  # higher up, cpi hides rpi
    return {n: median(c, low if n == "rpi" else True) for n, c in kernel.items()} | values


def start(f: Array, s: Array, known: Values) -> Values:
    """Y at low frequency, where the base resistance hardly matters, and that resistance from the top."""
    z = _inside_access(f, s, known)
    y11, y12, y21, _ = entries(inverse(z))
    omega, low = 2 * np.pi * f, within(f, 0, 0.15)
    z_be = 1 / (y11 + y12)
    rb2 = np.fmax(median(z_be.real, within(f, 0.6, 1)), 1.0)
    y_pi = 1 / (z_be - rb2[:, None])
    cbc = median((1 / (z[..., 1, 1] - z[..., 1, 0])).imag / omega, low)
    cpi = median(y_pi.imag / omega, low)
    values = {
        "rb2": rb2,
        "cbcx": cbc / 2,
        "cbci": cbc / 2,
        "rpi": 1 / np.fmax(median(y_pi.real, within(f, 0, 0.02)), 1e-7),
        "cpi": cpi,
        "gm": median(abs((y21 - y12) * z_be * y_pi), low),
    }
    substrate = np.fmax(median(cbc) / 2, 1e-16)
    return values | {"ccs": substrate, "rsub": 1 / (np.nanmax(omega) * substrate)} | known


def derive(f: Array, s: Array, values: Values) -> dict[str, Estimate]:
    def total(outer: str, inner: str) -> Estimate:
        return Estimate(column(values, outer)[:, 0] + values[inner], {outer: 1.0, inner: 1.0})

    cbc, rb2 = total("cbcx", "cbci"), values["rb2"]
    inner = values["cbci"] / cbc.value
    slopes: dict[str, Array | float] = {
        "rb1": 1.0,
        "rb2": inner,
        "cbci": rb2 * (1 - inner) / cbc.value,
        "cbcx": -rb2 * inner / cbc.value,
    }
    rb = Estimate(column(values, "rb1")[:, 0] + rb2 * inner, slopes)
    return {"cbc": cbc, "rbtot": total("rb1", "rb2"), "rb": rb}


HBT = DeviceType(
    name="hbt",
    label="HBT",
    bias=BIPOLAR_BIAS,
    elements=(
        Element("rb1", "Ω", "R_b1", "outer base resistance", "die"),
        Element("rc", "Ω", "R_c", "collector resistance", "die"),
        Element("re", "Ω", "R_e", "emitter resistance", "die"),
        Element("lb", "H", "L_b", "base inductance", "die"),
        Element("lc", "H", "L_c", "collector inductance", "die"),
        Element("le", "H", "L_e", "emitter inductance", "die"),
        Element("rb2", "Ω", "R_b2", "inner base resistance"),
        Element("cbcx", "F", "C_bcx", "outer base–collector capacitance"),
        Element("cbci", "F", "C_bci", "inner base–collector capacitance"),
        Element("rpi", "Ω", "R_π", "base–emitter resistance", shunt=True, needs_gain=True),
        Element("cpi", "F", "C_π", "base–emitter capacitance"),
        Element("gm", "S", "g_m", "transconductance", needs_gain=True),
        Element("tau", "s", "τ", "delay of the transconductance", needs_gain=True),
        Element("cbex", "F", "C_bex", "outer base–emitter capacitance", "die", circuits=ONLY_EXTENDED),
        Element("ccs", "F", "C_cs", "collector–substrate capacitance", "die", circuits=BEYOND_BASIC),
        Element("rsub", "Ω", "R_sub", "substrate resistance", "die", circuits=BEYOND_BASIC),
        Element("go", "S", "g_o", "output conductance", circuits=BEYOND_BASIC, needs_gain=True),
    ),
    branches=(
        Branch("p1", "b", Series("rb1", "lb")),
        Branch("p2", "c", Series("rc", "lc")),
        Branch("e", "0", Series("re", "le")),
        Branch("b", "bi", "rb2"),
        Branch("b", "c", "cbcx"),
        Branch("bi", "c", "cbci"),
        Branch("bi", "e", Parallel("rpi", "cpi")),
        Branch("b", "e", "cbex"),
        Branch("c", "0", Series("ccs", "rsub")),
        Branch("c", "e", "go"),
    ),
    sources=(Source("c", "e", control=("bi", "e")),),
    bipolar=True,
    laws=("collector", "cbc", "transit", "junction_be", "junction_bc"),
    derived=(
        Quantity("cbc", "F", "C_bc", "base–collector capacitance, cbcx + cbci"),
        Quantity("rbtot", "Ω", "R_b,tot", "base resistance, rb1 + rb2"),
        Quantity("rb", "Ω", "R_b", "effective base resistance, rb1 + rb2·cbci/cbc"),
    ),
    plots=(("cbc", "jc"), ("ft", "jc"), ("fmax", "jc"), ("rb", "jc")),
    curves=curves,
    start=start,
    direct=direct,
    derive=derive,
    priors=hbt_priors.priors,
    anchors=hbt_priors.anchors,
    ceilings=hbt_priors.ceilings,
    access=("rb1", "lb", "rc", "lc", "re", "le"),
)
