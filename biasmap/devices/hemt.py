"""The HEMT's circuit and its multi-bias extraction.

B.-S. Kang, M.-Y. Jeon and Y.-H. Jeong, "Parameter extraction of HEMT small-signal equivalent circuits
using multi-bias extraction technique".
"""

import numpy as np

from biasmap.core.quantities import FET_BIAS
from biasmap.core.sweep import Array
from biasmap.devices.circuit import (
    BEYOND_BASIC,
    ONLY_FULL,
    Branch,
    DeviceType,
    Element,
    Parallel,
    Series,
    Source,
    Values,
)
from biasmap.devices.closed_form import arm, column, inner_fet, line, median, start_inner, within
from biasmap.devices.fet import GM_EXT, access_priors, terminal_gm
from biasmap.devices.nodal import model_s
from biasmap.rf.twoport import inverse, pi, s_to_y, s_to_z, tee

_OUTER = {"rg": 1.0, "rd": 1.0, "rs": 1.0, "lg": 1e-11, "ld": 1e-11, "ls": 1e-11}  # with their scales
_INNER = ("cgs", "ri", "cgd", "gm", "tau", "gds", "cds")


def _outside_pads(f: Array, s: Array, values: Values) -> Array:
    if "cpg" not in values and "cpd" not in values:
        return s_to_z(s)
    jw = 2j * np.pi * f
    return inverse(s_to_y(s) - pi(jw * column(values, "cpg"), jw * column(values, "cpd"), 0))


def _inner(f: Array, z: Array, values: Values) -> Values:
    y = inverse(z - tee(arm(values, "rg", "lg", f), arm(values, "rd", "ld", f), arm(values, "rs", "ls", f)))
    if "ggs" in values or "ggd" in values:
        y = y - pi(column(values, "ggs"), 0, column(values, "ggd"))
    return inner_fet(y, f, "ri", "rgd")


@np.errstate(all="ignore")
def curves(f: Array, s: Array, values: Values) -> Values:
    return _inner(f, _outside_pads(f, s, values), values)


def direct(f: Array, s: Array, known: Values, groups: Array) -> Values:
    """Optimise the six outer elements alone; the inner ones are medians of closed forms (eqs 1–4)."""
    from scipy.optimize import least_squares

    z = _outside_pads(f, s, known)
    free = [name for name in _OUTER if name not in known]
    largest = np.nanmax(abs(s), axis=1, keepdims=True)

    def circuit(x: Array) -> Values:
        outer = {name: np.full(len(f), value * _OUTER[name]) for name, value in zip(free, x, strict=True)}
        inner = _inner(f, z, outer | known)
        return {name: median(inner[name]) for name in _INNER} | outer | known

    def differences(x: Array) -> Array:
        return np.nan_to_num((model_s(HEMT, circuit(x), f) - s) / largest)

    if not free:
        return circuit(np.empty(0))
    # Eq 3 has a kink at its minimum, so the smooth sum of squares leads the way there.
    near = least_squares(
        lambda x: differences(x).view(float).ravel(), np.ones(len(free)), bounds=(0, np.inf), max_nfev=40
    )
    best = least_squares(
        lambda x: abs(differences(x)).sum(axis=(0, 2, 3)), near.x, bounds=(0, np.inf), max_nfev=40
    )
    return circuit(best.x)


def _leads(f: Array, s: Array, gm: Array) -> Values:
    """The inductances as the slopes of ω·Im Z against ω², at the points that have next to no gain."""
    z, omega, passive = s_to_z(s), 2 * np.pi * f, gm < 0.05 * gm.max()
    arms = {"lg": z[..., 0, 0] - z[..., 0, 1], "ld": z[..., 1, 1] - z[..., 0, 1], "ls": z[..., 0, 1]}
    if not passive.any():  # gain turns the other two arms
        arms, passive = {"lg": arms["lg"]}, ~passive
    slopes = {name: line(omega**2, omega * arm.imag, within(f, 0.3, 1))[1] for name, arm in arms.items()}
    return {name: np.full(len(f), np.fmax(median(slope, passive), 0)) for name, slope in slopes.items()}


def start(f: Array, s: Array, known: Values) -> Values:
    """Y at low frequency, once the leads are off and the access resistances have a share of the input's."""
    rough = start_inner(f, curves(f, s, known), "ri")
    share = np.full(len(f), np.fmax(median(rough["ri"]), 0) / 4)
    outer = {"rg": (3 if "rs" in known else 1) * share, "rd": share, "rs": share}
    outer |= _leads(f, s, rough["gm"]) | known
    return start_inner(f, curves(f, s, outer), "ri") | outer


HEMT = DeviceType(
    name="hemt",
    label="HEMT",
    bias=FET_BIAS,
    elements=(
        Element("rg", "Ω", "R_g", "gate resistance", "die"),
        Element("rd", "Ω", "R_d", "drain resistance", "die"),
        Element("rs", "Ω", "R_s", "source resistance", "die"),
        Element("lg", "H", "L_g", "gate inductance", "die"),
        Element("ld", "H", "L_d", "drain inductance", "die"),
        Element("ls", "H", "L_s", "source inductance", "die"),
        Element("cgs", "F", "C_gs", "gate–source capacitance"),
        Element("ri", "Ω", "R_i", "channel resistance in series with cgs"),
        Element("cgd", "F", "C_gd", "gate–drain capacitance"),
        Element("gm", "S", "g_m", "transconductance", needs_gain=True),
        Element("tau", "s", "τ", "delay of the transconductance", needs_gain=True),
        Element("gds", "S", "g_ds", "output conductance"),
        Element("cds", "F", "C_ds", "drain–source capacitance"),
        Element("cpg", "F", "C_pg", "gate pad capacitance", "die", circuits=BEYOND_BASIC),
        Element("cpd", "F", "C_pd", "drain pad capacitance", "die", circuits=BEYOND_BASIC),
        Element("rgd", "Ω", "R_gd", "resistance in series with cgd", circuits=BEYOND_BASIC),
        Element("ggs", "S", "g_gs", "gate–source leakage", circuits=BEYOND_BASIC),
        Element("ggd", "S", "g_gd", "gate–drain leakage", circuits=BEYOND_BASIC),
        Element(
            "cdsx", "F", "C_dsx", "capacitance between the contacts, outside rs and rd", "die", ONLY_FULL
        ),
        Element("gim", "S", "g_im", "impact ionisation's conductance", circuits=ONLY_FULL, needs_gain=True),
        Element(
            "gmi",
            "S",
            "g_mi",
            "impact ionisation's transconductance",
            circuits=ONLY_FULL,
            signed=True,
            needs_gain=True,
        ),
        Element("tim", "s", "τ_im", "time constant of impact ionisation", "die", ONLY_FULL),
    ),
    branches=(
        Branch("p1", "g", Series("rg", "lg")),
        Branch("p2", "dx", "ld"),
        Branch("dx", "d", "rd"),
        Branch("s", "sx", "rs"),
        Branch("sx", "0", "ls"),
        Branch("g", "s", Series("cgs", "ri")),
        Branch("g", "d", Series("cgd", "rgd")),
        Branch("d", "s", Parallel("gds", "cds")),
        Branch("p1", "0", "cpg"),
        Branch("p2", "0", "cpd"),
        Branch("g", "s", "ggs"),
        Branch("g", "d", "ggd"),
        Branch("dx", "sx", "cdsx"),
    ),
    sources=(
        Source("d", "s", control=("g", "s"), divider=("ri", "cgs")),
        Source("d", "s", control=("d", "s"), gain=("gim",), delay=None, lag="tim"),
        Source("d", "s", control=("g", "s"), gain=("gmi",), delay=None, lag="tim"),
    ),
    derived=(GM_EXT,),
    derive=terminal_gm,
    priors=access_priors,
    optional={"gim": 0.0, "gmi": 0.0, "tim": 200e-12},
    laws=("junction_gs", "junction_gd"),
    plots=(("gm_ext", "vgs"), ("cgs", "vgs"), ("cgd", "vgs"), ("ft", "vgs")),
    curves=curves,
    start=start,
    direct=direct,
)
