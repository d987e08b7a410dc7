"""What holds an HBT's `full` circuit where measured data leave it free.

A calibration error of a fraction of a per cent moves the best fit far along a few flat valleys: re against
1/gm, rb1 against rb2, and the split of cbc. Low frequencies measure re and cbc better than the whole band.
"""

import numpy as np

from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import FIRM, Model, Prior, Values
from biasmap.devices.closed_form import coarse, entry, line, mean, median, nearest, within
from biasmap.rf.gains import h21

INNER_SHARE = 0.3  # cbci/cbc, near the ratio of the emitter's area to the collector's in most layouts
OUTER_SHARE = 0.6  # rb1/rb
SELF_HEATING = 1e9  # Hz; below this the junction's temperature follows the signal
RE_SIGMA = 0.15  # how far the rule for re lies from foundries' cards and simulators' truth
CBC_SIGMA = 0.003  # how far c moves between separate sweeps and bands
GM_MARGIN = 1.15  # gm reads up to a tenth above Ic/VT at low current, from the analyser's drive level
_BOLTZMANN_OVER_CHARGE = 8.617333e-5


def ideal_gm(bias: Values, points: int) -> Array:
    """Ic/VT in siemens, which no bipolar transistor exceeds. An unknown temperature counts as 25 °C."""
    celsius = np.nan_to_num(bias.get("temperature", 25.0), nan=25.0)
    return abs(bias.get("ic", np.full(points, np.nan))) / (_BOLTZMANN_OVER_CHARGE * (celsius + 273.15))


def ceilings(sweep: Sweep) -> Values:
    """gm's limit. A reading of less than 0.2 mA may be a meter's offset, and sets none below that."""
    return {"gm": GM_MARGIN * np.maximum(ideal_gm(dict(sweep.bias), len(sweep)), 8e-3)}


def _emitter_resistance(sweep: Sweep, ft: Array, forward: Array, rb: float) -> Prior | None:
    """From Re Z12 = re + 1/gm + rb/β, above self-heating and far below fT, where gm is at most Ic/VT.

    Its intercept against 1/Ic reads high where gm saturates, so its least value caps it.
    """
    peak = np.nanargmax(np.where(forward, ft, np.nan))
    low = max(ft[peak] / 80, SELF_HEATING)
    f, s = nearest(sweep, low, 2.75 * low, 5)
    z12 = mean(entry(s, "z", 0, 1).real, np.isfinite(f))
    ideal = 1 / ideal_gm(dict(sweep.bias), len(sweep))
    if not 0 < ideal[peak] < np.inf:  # without the current, only an upper bound is known
        bound = np.fmin.reduce(z12[forward])
        return Prior({"re": 1}, bound / 2, bound / np.sqrt(12), ("re",)) if bound > 0 else None
    strong = forward & (ideal <= 10 * ideal[peak])
    rising = strong & (ideal >= ideal[peak])
    emitter = z12 - rb * median((1 / h21(sweep.s[:, :5])).real)
    estimates = [median(emitter - ideal, rising), np.fmin.reduce((z12 - ideal / 4)[strong])]
    if ideal[rising].max() > 2 * ideal[peak] and rising.sum() > 2:
        estimates.append(line(ideal[None], emitter[None], rising)[0][0])
    re = max(np.fmin.reduce(estimates), 0.0)
    # An ideality factor within a tenth of 1 matters where the sweep ends at a low current.
    return Prior({"re": 1}, re, np.hypot(RE_SIGMA * re, 0.1 * ideal[peak]), firmness=10 * FIRM)


def priors(sweep: Sweep, cold: Array) -> list[Prior]:
    f, few = coarse(sweep)
    cbc = abs(median(entry(few, "y", 0, 1).imag / (2 * np.pi * f), within(f, 0.02, 0.3)))
    split = {"cbci": 1 - INNER_SHARE, "cbcx": -INNER_SHARE}
    found = [Prior(split, 0.0, 0.25 * cbc, ("cbci", "cbcx", "rb2", "rbtot", "tau"), FIRM)]
    ft = median(f / abs((1 / h21(few)).imag), within(f, 0.05, 0.4))
    sign = np.sign(np.nan_to_num(sweep.bias.get("vce", 1.0), nan=1.0))
    forward = ~cold & np.isfinite(ft)
    unsaturated = forward & ~(sign * sweep.bias.get("vcb", np.nan) < -0.1)
    forward = unsaturated if unsaturated.any() else forward
    if not forward.any():
        return found
    fast = forward & (ft >= ft[forward].max() / 2)
    rb = median(median((entry(few, "z", 0, 0) - entry(few, "z", 0, 1)).real, within(f, 0.3, 1)), fast)
    if rb > 0:
        found.append(Prior({"rb1": 1}, OUTER_SHARE * rb, 0.25 * rb, ("rb1", "rb2", "rbtot"), FIRM))
    if re := _emitter_resistance(sweep, ft, forward, float(np.fmax(rb, 0))):
        found += [re, Prior({"rc": 1}, re.value, re.value + re.sigma, ("rc", "tau"), FIRM)]
    return found


def anchors(sweep: Sweep, values: Values, model: Model) -> list[Prior]:
    """Hold cbc where the circuit has the measured c of −Im Y12/ω = c + a/f² + b·f², from 1 to 20 GHz.

    The term in 1/f² takes up self-heating. c itself is below cbc where the current gain is low, and above it
    in saturation. That difference rests on the circuit, and a part of it counts as uncertain.
    """
    top = min(20e9, np.nanmax(sweep.f))
    f, s = nearest(sweep, top / 20, top, 5)
    x = np.nan_to_num(f / top, nan=1.0)
    weight = np.minimum(4 * x, 1) * np.isfinite(f)  # the noise of Y12/ω grows toward low frequency
    basis = np.stack([weight, weight / (20 * x) ** 2, weight * x**2], axis=1)
    solver = np.linalg.solve(basis @ basis.transpose(0, 2, 1) + 1e-12 * np.eye(3), basis)[:, 0]
    measured, modelled = (
        np.nan_to_num(-entry(each, "y", 0, 1).imag / (2 * np.pi * f)) * weight
        for each in (s, model(values, x * top))
    )
    miss = measured - modelled
    noise = mean(np.diff(miss) ** 2, weight[:, 1:] > 0) / 2 * (solver**2).sum(axis=1)
    cbc, c = values["cbcx"] + values["cbci"] + (solver * miss).sum(axis=1), (solver * measured).sum(axis=1)
    sigma = np.sqrt(noise + (CBC_SIGMA * cbc) ** 2 + ((cbc - c) / 3) ** 2)
    return [Prior({"cbcx": 1, "cbci": 1}, cbc, sigma, firmness=FIRM)]
