"""Start values and priors of the FET model, from the measurement's own scales.

The element tables are not read, so the model does not depend on the store's circuit or method.
"""

from dataclasses import dataclass, replace

import numpy as np

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array
from biasmap.models.fet.equations import OUTPUTS, UNITS, Value
from biasmap.models.measured import Measured
from biasmap.models.ports import SLOW_TIME
from biasmap.rf.twoport import s_to_y

SCHOTTKY = 0.8
"""The voltage at which a gate diode is taken to open, unless the data show otherwise."""

# How far one unit is expected to move each output. Wider follows the data better, and wanders between them.
_OUTPUT_WIDTHS = dict(shift=1.0, gain=0.3, knee=0.3, fast=0.1, qgs=0.1, qgd=0.1, a=0.1, b=0.1)


@dataclass(frozen=True)
class Unknown:
    """A parameter's start value, which is also the centre of its prior, and the prior's width.

    The width of a `positive` parameter is that of its logarithm. A `group` enters the same functions.
    """

    start: float
    width: float
    positive: bool = False
    group: str = ""

    def value(self, x: Value) -> Value:
        """The parameter at `x` widths from its start."""
        return self.start * np.exp(self.width * x) if self.positive else self.start + self.width * x


def _positive(start: float, width: float = 2.0) -> Unknown:
    return Unknown(start, width, positive=True)


def _low_frequency(measured: Measured) -> tuple[Array, Array]:
    """Each point's Re Y and Im Y/ω, as medians over the lowest sixth of its frequencies."""
    sweep = measured.sweep
    low = np.arange(sweep.f.shape[1]) <= sweep.counts[:, None] // 6
    y = np.where(low[..., None, None], s_to_y(sweep.s), np.nan * 1j)
    return np.nanmedian(y.real, axis=1), np.nanmedian(y.imag / (2 * np.pi * sweep.f[..., None, None]), axis=1)


def unknowns(measured: Measured) -> tuple[dict[str, float], dict[str, Unknown]]:
    """The model's fixed scales, and the parameters to be fitted."""
    (vgs, vds), ids = measured.polarity * measured.v.T, measured.polarity * measured.i[:, 1]
    insulated = measured.kind.name == "mosfet"
    g, c = _low_frequency(measured)
    best = np.argmax(g[:, 1, 0])
    gm, imax = g[best, 1, 0], ids.max()
    if not (gm > 0 and ids[best] > 0 and vds.max() > 0):
        raise UsageError(
            "No bias has both gain and a drain current. Measure with the channel open and the drain biased."
        )
    # Where the tangents of the steep part of the transfer curve meet the axis.
    steep = g[:, 1, 0] > 0.5 * gm
    vth = float(np.quantile((vgs - ids / g[:, 1, 0].clip(0.5 * gm))[steep], 0.5))
    gate, drain = imax / gm, float(abs(vds).max())
    c0 = float(abs(np.median(c[:, 0, 0])))
    cgd = float(np.clip(np.median(-c[steep, 0, 1]) / c0, 0.01, 0.5))
    cout = max(float(np.median(c[:, 1, 1] + c[:, 0, 1])), 0.05 * c0)
    top = 2 * np.pi * np.nanmax(measured.sweep.f)
    transit, r = c0 / gm, 0.1 / gm
    lead = 0.1 / (top**2 * c0)
    leak = max(float(np.median(np.nan_to_num(abs(measured.i[:, 0])))) / (gate + drain), 1e-12)
    knee = min(gate, 0.4 * drain)

    fixed = {"gate_span": gate, "drain_span": drain, "c0": c0, "vround": 0.2 * knee, "tslow": SLOW_TIME}
    free = {
        "imax": _positive(2 * imax, 0.5),
        "full": _positive(2 * gate, 0.5),
        "vth": Unknown(vth, gate),
        "swing": _positive(0.1 * gate, 1),
        "dibl": Unknown(0.05 * gate / drain, 0.3 * gate / drain),
        "clm": _positive(0.05 / drain, 1),
        "vk0": _positive(0.3 * knee, 1),
        "vk1": _positive(1.5 * knee, 1),
        "a": Unknown(0, 0.2),
        "b": Unknown(0, 0.1 * gate / drain),
        "cgs0": _positive(0.4, 1),
        "cgs1": _positive(0.5, 1),
        "cgd0": _positive(cgd, 1),
        "cgd1": _positive(0.3, 1),
        "csd1": Unknown(0, 0.5),
        "cds1": Unknown(0, 0.5),
        "vcs": Unknown(vth, gate),
        "vcd": Unknown(vth, gate),
        "wcs": _positive(0.1 * gate, 1),
        "wcd": _positive(0.3 * gate, 1),
        "dcs": Unknown(0.05 * gate / drain, 0.3 * gate / drain),
        "dcd": Unknown(0, 0.5),
        "ggs": _positive(leak, 5),
        "ggd": _positive(leak, 5),
        "rs": _positive(r, 1),
        "rd": _positive(1.5 * r, 1),
        "rg": _positive(2 * r),
        "cg": _positive(0.1 * c0),
        "tgs": _positive(0.1 * transit),
        "tgd": _positive(0.1 * transit),
        "tau": _positive(0.2 * transit),
        "tfast": _positive(30 / top),
        "cout": _positive(0.3 * cout),
        "ccontact": _positive(0.2 * cout),
        "cdb0": _positive(0.3 * cout / c0),
        "cdb1": _positive(0.2 * cout / c0),
        "wdb": _positive(0.3 * drain, 1),
        "cgb": _positive(0.1 if insulated else 0.01),
        "vgb": Unknown(vth, 0.5 * gate),
        "wgb": _positive(0.15 * gate, 0.5),
        "kb": _positive(0.1 if insulated else 0.01, 1),
        "cgs2": Unknown(0, 0.5),
        "cgd2": Unknown(0, 0.5),
        "rbody": _positive(3 / (top * cout)),
        "lg": _positive(lead, 3),
        "ld": _positive(lead, 3),
        "ls": _positive(0.1 * lead, 3),
        "cpg": _positive(0.05 * c0),
        "cpd": _positive(0.2 * cout),
        "cpgd": _positive(0.02 * cgd * c0),
    }
    if not insulated:
        fixed["gon"] = 0.5 * gm
        free["von"] = Unknown(max(SCHOTTKY, vgs.max() + 0.3), 0.2)
        free["nvt"] = _positive(0.045, 0.3)
    # These move every function's voltages, so `Misfit` steps them apart from the others.
    first = {name: replace(free.pop(name), group="voltages") for name in ("vth", "rs", "rd", "rg")}
    return fixed, first | free | _networks(gate / drain, (vgs[abs(vds) > 0.1 * drain] - vth) / gate)


def _networks(gate_per_drain: float, overdrive: Array) -> dict[str, Unknown]:
    """Units spread over the measured region, with outputs of zero: the start is the closed form alone."""
    random = np.random.default_rng(0)
    widths = _OUTPUT_WIDTHS | {"b": _OUTPUT_WIDTHS["b"] * gate_per_drain}
    free = {}
    for net, count in UNITS.items():
        centres = np.linspace(max(overdrive.min(), -0.3), overdrive.max(), count)
        heights = random.permutation(np.linspace(0.1, 0.8, count))
        steepness = 4.0 if net == "charge" else 2.0  # a softplus's slope is half as steep as a tanh
        for k in range(count):
            angle = random.uniform(-1.3, 1.3)
            x, y = steepness * np.cos(angle), steepness * np.sin(angle)
            for part, start in (("x", x), ("y", y), ("0", -x * centres[k] - y * heights[k])):
                free[f"{net}{k}_{part}"] = Unknown(start, 1.5 * steepness, group=net)
            free |= {f"{name}{k}": Unknown(0, widths[name], group=net) for name in OUTPUTS[net]}
    return free
