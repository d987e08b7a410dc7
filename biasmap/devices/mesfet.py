"""The packaged MESFET's ten-element circuit and its extraction by a rational fit.

Y. C. Yoon, B. C. Kim, D. Ahn and I. S. Chang, "A simplified GaAs MESFET modeling for the design of
ultrabroad-band microwave amplifiers", 1989.
"""

import numpy as np

from biasmap.core.quantities import FET_BIAS
from biasmap.core.sweep import Array
from biasmap.devices.circuit import Branch, DeviceType, Element, Parallel, Series, Source, Values
from biasmap.devices.closed_form import column, inner_fet, mean, median, start_inner
from biasmap.devices.fet import GM_EXT, terminal_gm
from biasmap.rf.twoport import inverse, s_to_z, tee


def levy_inductances(f: Array, z: Array) -> tuple[float, float]:
    """lg and ld in henries, from one point's Z (eqs 9 and 10).

    Levy's linear fit gives s·Z11 (degree 5) and Z22 (degree 4) one denominator (degree 3). It is repeated
    with Z22's two leading coefficients tied to the denominator's by ld, until eq 10b holds both ways.
    """
    top = 2 * np.pi * f.max()
    s = 1j * f / f.max()
    powers = s[:, None] ** np.arange(6)
    h11, h22 = s * z[:, 0, 0], z[:, 1, 1]
    zeros = np.zeros_like(powers)

    def solve(numerator22: Array, tied: Array | float) -> Array:
        upper = np.hstack([powers, zeros[:, : numerator22.shape[1]], -h11[:, None] * powers[:, 1:4]])
        lower = np.hstack([zeros, numerator22, tied - h22[:, None] * powers[:, 1:4]])
        a, b = np.vstack([upper, lower]), np.concatenate([h11, h22])
        return np.linalg.lstsq(np.vstack([a.real, a.imag]), np.concatenate([b.real, b.imag]))[0]

    x = solve(powers[:, :5], 0.0)
    k = x[10] / x[-1]
    leading = powers[:, 2:5] * [0, 1, 1]  # x10 = k·x13 and x11 = k·x14
    for _ in range(100):
        # The last unknown of the numerator is the change of k, at the last denominator.
        x = solve(np.column_stack([powers[:, :3], leading @ x[-3:]]), k * leading)
        k += x[9]
        if not abs(x[9]) > 1e-9 * abs(k):
            break
    return x[5] / x[-1] / top, k / top


@np.errstate(all="ignore")
def curves(f: Array, s: Array, values: Values) -> Values:
    jw = 2j * np.pi * f
    z = s_to_z(s) - tee(jw * column(values, "lg"), jw * column(values, "ld"), 0)
    return inner_fet(inverse(z), f, "ri", "rf")


def direct(f: Array, s: Array, known: Values, groups: Array) -> Values:
    """The median over the points of Levy's inductances, then the inner elements averaged over frequency."""
    z = s_to_z(s)
    measured: Array = np.isfinite(z.sum(axis=(2, 3)))
    each = np.array([levy_inductances(f[i, keep], z[i, keep]) for i, keep in enumerate(measured)])
    outer = {name: np.full(len(f), value) for name, value in zip(("lg", "ld"), median(each.T), strict=True)}
    return {name: mean(curve) for name, curve in curves(f, s, outer | known).items()} | outer | known


def start(f: Array, s: Array, known: Values) -> Values:
    return start_inner(f, curves(f, s, known), "ri") | known


MESFET = DeviceType(
    name="mesfet",
    label="MESFET",
    bias=FET_BIAS,
    elements=(
        Element("lg", "H", "L_g", "gate lead inductance", "die"),
        Element("ld", "H", "L_d", "drain lead inductance", "die"),
        Element("cgs", "F", "C_gs", "gate–source capacitance"),
        Element("ri", "Ω", "R_i", "channel resistance in series with cgs"),
        Element("cgd", "F", "C_gd", "gate–drain capacitance"),
        Element("rf", "Ω", "R_f", "feedback resistance in series with cgd", signed=True),
        Element("gm", "S", "g_m", "transconductance", needs_gain=True),
        Element("tau", "s", "τ", "delay of the transconductance", needs_gain=True),
        Element("gds", "S", "g_ds", "output conductance"),
        Element("cds", "F", "C_ds", "drain–source capacitance"),
    ),
    branches=(
        Branch("p1", "g", "lg"),
        Branch("p2", "d", "ld"),
        Branch("g", "0", Series("cgs", "ri")),
        Branch("g", "d", Series("cgd", "rf")),
        Branch("d", "0", Parallel("gds", "cds")),
    ),
    sources=(Source("d", "0", control=("g", "0"), divider=("ri", "cgs")),),
    derived=(GM_EXT,),
    derive=terminal_gm,
    laws=("junction_gs", "junction_gd"),
    plots=(("gm", "vgs"), ("cgs", "vgs"), ("cgd", "vgs"), ("ft", "vgs")),
    curves=curves,
    start=start,
    direct=direct,
)
