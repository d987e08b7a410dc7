"""The fit's unknowns, and the HICUM/L2 parameters that follow from them.

M. Schröter and A. Chakravorty, "Compact Hierarchical Bipolar Transistor Modeling with HICUM", 2010.

Most unknowns are the card's own parameters. The others replace parameters that would move together: a
diode is given by its current at a measured voltage, and a charge's weight by the Early voltage or the knee
current that it causes. Then the unknowns of the currents and those of the charges hardly disturb each other.
"""

import math
from dataclasses import dataclass

from biasmap.models.hicum.scales import Scales
from biasmap.models.ports import SLOW_TIME

OUTER = ("lb", "lc", "le", "cce")
"""The elements around the card."""


@dataclass(frozen=True)
class Unknown:
    """A start value, which is also the prior's centre, with the prior's width and the bounds.

    The width is of the natural logarithm, unless the unknown is `linear`.
    """

    start: float
    width: float
    low: float
    high: float
    linear: bool = False

    def value(self, x: float) -> float:
        """The value `x` widths from the start."""
        return self.start + x * self.width if self.linear else self.start * math.exp(x * self.width)

    def bounds(self) -> list[float]:
        """In widths from the start."""
        ends = self.low, self.high
        return [
            (end - self.start if self.linear else math.log(end / self.start)) / self.width for end in ends
        ]


def _size(start: float, width: float = 1.5) -> Unknown:
    return Unknown(start, width, start * math.exp(-4 * width), start * math.exp(4 * width))


def _within(start: float, low: float, high: float) -> Unknown:
    return Unknown(start, (high - low) / 4, low, high, linear=True)


DELAYS = {"alit": _within(0.5, 0.02, 1.0), "alqf": _within(0.2, 0.02, 1.0)}
"""The non-quasi-static delays of the current and of the charge, as shares of the transit time."""


def unknowns(s: Scales) -> dict[str, Unknown]:
    """What is always fitted. The bounds keep each junction and transit time of a physical shape."""
    lead = 0.1 * s.rb / s.omega
    return {
        # The transfer current
        "ic": _size(s.ic, 1),
        "mcf": Unknown(1.0, 0.03, 0.95, 1.5, linear=True),
        "reverse_early": _size(10.0),
        "ahjei": _within(1.0, 0.01, 8.0),
        "forward_early": _size(50 * s.v_peak),
        "knee": _size(5 * s.i_peak),
        "emitter_weight": _size(1.0),
        "collector_weight": _size(1.0),
        "qp0": _size(5 * s.tau * s.i_peak, 1),
        # Base currents
        "ib": _size(0.9 * s.ic / s.beta, 1),
        "mbei": Unknown(1.03, 0.08, 0.95, 1.8, linear=True),
        "recombination": _size(0.05 * s.ic / s.beta, 2),
        "mrei": _within(2.0, 1.3, 3.0),
        "ibc": _size(0.3 * s.ic, 3),
        "mbci": Unknown(1.05, 0.1, 1.0, 2.0, linear=True),
        "tbhrec": _size(3 * s.tau * s.beta, 2),
        "avalanche": _size(0.1 / s.beta, 2),
        "avalanche_slope": Unknown(6.0, 0.5, 2.0, 15.0),
        # Resistances
        "re": _size(s.re, 0.5),
        "rbx": _size(0.5 * s.rb, 1),
        "rbi0": _size(0.7 * s.rb, 1),
        "fdqr0": Unknown(0.0, 0.5, -0.5, 5.0, linear=True),
        "fcrbi": _within(0.1, 0.0, 1.0),
        "rcx": _size(s.re, 1),
        # Depletion charges
        "cje": _size(0.6 * s.cbe, 1),
        "vdei": Unknown(s.vbe + 0.15, 0.1, s.vbe, s.vbe + 0.6, linear=True),
        "zei": _within(0.3, 0.1, 0.6),
        "ajei": _within(2.2, 1.3, 5.0),
        "cbepar": _size(0.4 * s.cbe, 1),
        "fbepar": _within(0.7, 0.0, 1.0),
        "cjci0": _size(0.35 * s.cbc, 1),
        "cjcx0": _size(0.4 * s.cbc, 1),
        "cbcpar": _size(0.35 * s.cbc, 1),
        "fbcpar": _within(0.5, 0.0, 1.0),
        "vdci": Unknown(0.9 * s.vbe, 0.3, 0.3, 2.5),
        "zci": _within(0.35, 0.1, 0.9),
        "vptci": _size(3 * s.v_peak + 1, 1),
        "vdcx": Unknown(0.9 * s.vbe, 0.3, 0.3, 2.5),
        "zcx": _within(0.35, 0.05, 0.9),
        "vptcx": _size(3 * s.v_peak + 1, 1),
        "cjs0": _size(s.ccs),
        "zs": _within(0.2, 0.01, 0.5),
        "rsu": _size(1 / (s.omega * s.ccs)),
        "csu": _size(0.3 * s.ccs),
        # Transit time
        "t0": _size(0.9 * s.tau, 0.7),
        "base_width": _within(0.1, -0.3, 1.5),
        "carrier_jam": _within(0.1, 0.0, 1.0),
        "tef0": _size(0.3 * s.tau),
        "gtfe": _within(2.0, 1.0, 5.0),
        "thcs": _size(10 * s.tau),
        "ahc": Unknown(0.1, 1.0, 0.005, 2.0),
        "i_kirk": _size((2 if s.past_peak else 3) * s.i_peak, 0.7),
        "vlim": _size(0.6 * s.v_peak, 0.7),
        "vces": _within(0.1, 0.0, 0.5),
        "vpt": _size(5 * s.v_peak),
        "tr": _size(10 * s.tau),
        # Self-heating starts low, since too much of it leaves no operating point.
        "rth": _size(20 / s.power, 1),
        "gap_step": _within(0.0, -0.2, 0.2),
        "zetare": _within(0.0, -2.0, 2.0),
        "zetaci": _within(1.0, -1.0, 3.0),
        "alvs": _within(1e-3, -1e-3, 4e-3),
        "zetarbi": _within(0.5, -2.0, 3.0),
        "alrth": _within(1e-3, 0.0, 4e-3),
        "alt0": _within(1e-3, -1e-3, 7e-3),
        # Outside the card
        "lb": _size(lead),
        "lc": _size(lead),
        "le": _size(0.2 * lead),
        "cce": _size(0.1 * s.ccs),
    }


def card_values(u: dict[str, float], s: Scales) -> dict[str, float]:
    """The card's parameters and the `OUTER` elements, from the unknowns' values."""
    p = dict(u)

    def saturation(current: float, ideality: float) -> float:
        return current * math.exp(-s.vbe / (ideality * s.vt))

    qp0, t0 = p["qp0"], p["t0"]
    # The junction's capacitance is fitted where it was measured, not at zero volts.
    p["cjei0"] = p.pop("cje") * (1 - 0.9 * s.vbe / p["vdei"]) ** p["zei"]
    early = p.pop("reverse_early")
    p["c10"] = saturation(p.pop("ic"), p["mcf"]) * qp0 * (1 + s.vbe / early)
    grading = max(p["ahjei"] * (1 - (1 - 0.9 * s.vbe / p["vdei"]) ** p["zei"]), 1e-9)
    p["hjei"] = qp0 / (p["cjei0"] * early) * grading / math.expm1(grading)
    p["hjci"] = qp0 / (p["cjci0"] * p.pop("forward_early"))
    p["hf0"] = qp0 / (t0 * p.pop("knee"))
    p["hfe"] = p["hf0"] * p.pop("emitter_weight")
    p["hfc"] = p["hf0"] * p.pop("collector_weight")
    p["ibeis"] = saturation(p.pop("ib"), p["mbei"])
    p["ireis"] = saturation(p.pop("recombination"), p["mrei"])
    p["ibcis"] = saturation(p.pop("ibc"), p["mbci"])
    # Avalanche is given by the share of the current that it adds at v_peak, and by its exponent there.
    barrier, slope = p["vdci"] + max(s.v_peak - s.vbe, 0), p.pop("avalanche_slope")
    p["qavl"] = slope * barrier * p["cjci0"] * (p["vdci"] / barrier) ** p["zci"]
    p["favl"] = p.pop("avalanche") * math.exp(slope) / barrier
    p["dt0h"], p["tbvl"] = t0 * p.pop("base_width"), t0 * p.pop("carrier_jam")
    p["rci0"] = s.v_peak / math.hypot(1, s.v_peak / p["vlim"]) / p.pop("i_kirk")
    # One temperature gives only the product of rth and dVbe/dT. This gap makes the latter about −1.1 mV/K.
    gap = s.vbe + 0.25
    p |= {"vgb": gap, "vgc": gap, "vge": gap + p.pop("gap_step"), "cth": SLOW_TIME / p["rth"]}
    p |= {name: p[name] * s.ideality for name in ("mcf", "mbei", "mrei", "mbci")}
    flags = {"flsh": 1, "flnqs": int("alit" in p), "flcomp": 2.4}
    return p | flags | {"fthc": 0.7, "vds": 0.6, "tnom": s.temperature}
