"""Bias-dependent transistors of each type, about as large as those in the papers.

Each function takes the number of bias points (None: a typical sweep, with cold points where they help)
and `vary`, which scales a nominal value by this die's process variation of the named quantity.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import wrightomega

from biasmap.core.sweep import Array
from biasmap.devices.circuit import Values

Vary = Callable[[str, float], float]

_Q, _VT = 1.602176634e-19, 0.02585
_EMITTER_AREA_UM2 = 100


@dataclass(frozen=True)
class Transistor:
    """Biases and elements, one entry per point. The first two biases are the swept ones.

    An `ordinary` one is measured as most are: with a calibration error, and without saturation files.
    """

    bias: Values
    elements: Values
    top_frequency: float
    recipe: dict[str, str | float] = field(default_factory=dict)
    ordinary: bool = False


def _grid(inner: tuple[float, float], outer: tuple[float, float], points: int) -> tuple[Array, Array]:
    """`points` biases on a grid, with about twice as many steps in the inner sweep as in the outer."""
    rows = max(n for n in range(1, points + 1) if points % n == 0 and n * n <= max(points / 2, 1))
    steps = [
        np.linspace(*span, n) if n > 1 else np.array(span[1:])
        for span, n in ((inner, points // rows), (outer, rows))
    ]
    x, y = np.meshgrid(*steps)
    return x.ravel().round(4), y.ravel().round(4)


def _everywhere(vary: Vary, like: Array, **nominal: float) -> Values:
    return {name: np.full(len(like), vary(name, value)) for name, value in nominal.items()}


def hbt(points: int | None, vary: Vary) -> Transistor:
    """An InGaP/GaAs HBT whose collector follows the depletion law."""
    ic, vce = _grid((0.004, 0.053), (2.0, 4.0), points or 24)
    vbe = (1.345 + 1.1 * _VT * np.log(ic / 0.02) + 1.3 * ic).round(4)
    if points is None:
        off = np.array([-3.0, -2.0, -1.2, -0.6, 0.0, 0.5])
        ic, vce, vbe = np.r_[ic, np.zeros(6)], np.r_[vce, np.zeros(6)], np.r_[vbe, off]
    area, permittivity, doping = _EMITTER_AREA_UM2 * 1e-12, 1.16e-10, vary("nc", 6.5e22)

    def collector(jc: Array | float) -> Array:
        charge = np.maximum(_Q * doping - jc / 1.2e5, 1e-9)
        width = np.sqrt(2 * permittivity * (vce - vbe + 1.3) / charge)
        return permittivity * area / np.minimum(width, vary("wc", 0.34e-6))

    gm = ic / (vary("ideality", 1.08) * _VT)
    beta = vary("beta", 45)
    junction = vary("cje", 0.24e-12) / (1 - np.minimum(vbe, 1.2) / 1.55) ** 0.45
    with np.errstate(divide="ignore"):
        rpi = np.where(ic > 0, beta / gm, np.nan)
    elements = _everywhere(vary, ic, rb1=3.2, rc=1.1, re=1.3, lb=16e-12, lc=14e-12, le=5.5e-12) | {
        "rb2": vary("rb2", 10.0) * (1 + 0.3 / (1 + ic / 0.015)),
        "cbcx": 1.8 * collector(0.0),
        "cbci": collector(ic / area),
        "rpi": rpi,
        "cpi": junction + gm * vary("transit", 2.3e-12),
        "gm": gm,
        "tau": np.where(ic > 0, vary("tau", 0.8e-12) * (1 + 0.1 * vce), np.nan),
    }
    bias = {"vbe": vbe, "vce": vce, "ic": ic, "ib": ic / beta}
    return Transistor(bias, elements, 20e9, {"emitter_area_um2": _EMITTER_AREA_UM2, "material": "GaAs"})


def sige(points: int | None, vary: Vary) -> Transistor:
    """A SiGe HBT on a substrate, swept past its peak fT, where the Kirk effect raises cbc."""
    vbe, vce = _grid((0.78, 0.98), (1.0, 1.6), points or 33)
    area, re, beta = 2.0, vary("re", 2.4), vary("beta", 400)
    ic = _VT / re * wrightomega((vbe - vary("turn_on", 0.1) - 0.78) / _VT).real
    kirk = (ic / area / (vary("jk", 0.013) * (1 + 0.5 * (vce - vbe)))) ** 6
    cbc, gm = vary("cbc", 24e-15) / (1 + (vce - vbe) / 0.7) ** 0.2 * (1 + 0.1 * kirk), ic / (1.04 * _VT)
    shared = dict(rb1=8.0, rc=2.8, lb=2e-12, lc=2e-12, le=1e-12, ccs=7e-15, rsub=400.0, tau=0.25e-12)
    elements = _everywhere(vary, ic, **shared, rb2=17.0) | {
        "re": np.full(len(ic), re),
        "cbcx": 0.68 * cbc,
        "cbci": 0.32 * cbc,
        "rpi": beta / gm,
        "cpi": vary("cje", 50e-15) + gm * vary("transit", 0.35e-12) * (1 + 1.5 * np.sqrt(kirk)),
        "gm": gm,
        "go": ic / vary("early", 90.0),
    }
    recipe: dict[str, str | float] = {"type": "hbt", "circuit": "full", "emitter_area_um2": area}
    return Transistor({"vbe": vbe, "vce": vce, "ic": ic, "ib": ic / beta}, elements, 60e9, recipe, True)


def hemt(points: int | None, vary: Vary) -> Transistor:
    """A small GaAs pHEMT."""
    vgs, vds = _grid((-1.4, 0.0), (1.5, 3.5), points or 24)
    drive = (vgs + vary("threshold", 1.55)) / 0.9
    on, peak = (1 + np.tanh(drive)) / 2, vary("gm", 0.030)
    elements = _everywhere(vary, vgs, rg=7.0, rd=9.0, rs=9.5, lg=11e-12, ld=10e-12, ls=9e-12, cds=20e-15) | {
        "cgs": vary("cgs", 250e-15) * (0.5 + 0.5 * on),
        "ri": vary("ri", 7.0) / on,
        "cgd": vary("cgd", 48e-15) / np.sqrt(1 + (vds - 0.3 * vgs) / 1.2),
        "gm": peak * on * (1 - 0.02 * vds),
        "tau": vary("tau", 2.0e-12) * (1 + 0.18 * vds),
        "gds": vary("gds", 5.5e-3) * on**2 / vds,
    }
    ids = peak * 0.45 * np.logaddexp(0, 2 * drive) * (1 + 0.03 * vds)
    return Transistor({"vgs": vgs, "vds": vds, "ids": ids}, elements, 40e9, {"width_um": 100})


def mesfet(points: int | None, vary: Vary) -> Transistor:
    """A packaged GaAs MESFET."""
    vgs, vds = _grid((-1.0, 0.0), (2.5, 3.5), points or 12)
    opening, peak = 1 + vgs / vary("pinch_off", 1.8), vary("gm", 0.052)
    shared = _everywhere(vary, vgs, lg=0.36e-9, ld=0.45e-9, ri=12.5, rf=-170.0, tau=4.1e-12, cds=0.21e-12)
    elements = shared | {
        "cgs": vary("cgs", 0.47e-12) / np.sqrt(1 - vgs / 1.1),
        "cgd": vary("cgd", 75e-15) / np.sqrt(1 + (vds - vgs) / 0.9),
        "gm": peak * opening,
        "gds": vary("gds", 15e-3) * (0.4 + 0.6 * opening) / vds,
    }
    return Transistor(
        {"vgs": vgs, "vds": vds, "ids": 0.9 * peak * opening**2}, elements, 13e9, {"width_um": 280}
    )


def mosfet(points: int | None, vary: Vary) -> Transistor:
    """A multi-finger n-MOSFET, whose gate capacitance cg is seven times its input capacitance."""
    vgs, vds = _grid((0.55, 1.05), (0.9, 1.5), points or 22)
    overdrive = np.maximum(vgs - vary("threshold", 0.38), 0.03)
    cgs = vary("cgs", 255e-15) * (1 - np.exp(-overdrive / 0.17))
    cgd = vary("cgd", 22e-15) * (1 - 0.08 * vds)
    gain = vary("gm", 0.030)
    elements = _everywhere(vary, vgs, rd=8.5, rs=7.5, rbk=170.0, cbk=42e-15, tau=1.1e-12) | {
        "cjd": vary("cjd", 55e-15) / (1 + vds / 0.8) ** 0.4,
        "rg": vary("rg", 11.0) * (1 - 0.15 * overdrive),
        "cg": 7 * (cgs + cgd),
        "cgs": cgs,
        "rgx": vary("rgx", 1.6) / overdrive,
        "cgd": cgd,
        "gm": gain * overdrive**0.75,
        "gds": vary("gds", 7e-4) * overdrive / vds,
    }
    return Transistor(
        {"vgs": vgs, "vds": vds, "ids": gain * overdrive**1.75 / 1.75}, elements, 20e9, {"width_um": 200}
    )


def spiral(points: int | None, vary: Vary) -> Transistor:
    """A spiral inductor on silicon, as the arms of its π. It has no bias, and so one measurement."""
    series = dict(l_series=1.2e-9, r_series=2.6)
    shunts = dict(c_shunt1=75e-15, r_shunt1=900.0, c_shunt2=60e-15, r_shunt2=1100.0)
    return Transistor({}, _everywhere(vary, np.ones(1), **series, **shunts), 20e9, {"spot_ghz": 5})


TRANSISTORS = {"hbt": hbt, "hemt": hemt, "mesfet": mesfet, "mosfet": mosfet}
STRUCTURES = TRANSISTORS | {"twoport": spiral, "sige": sige}
