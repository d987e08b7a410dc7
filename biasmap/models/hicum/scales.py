"""An HBT's rough size, read from its currents and S. The fit starts from it, and measures its steps by it."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import theilslopes

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array
from biasmap.laws.depletion import thermal_voltage
from biasmap.models.measured import Measured
from biasmap.rf.twoport import entries, inverse, s_to_z

FEWEST_ACTIVE = 5


@dataclass(frozen=True)
class Scales:
    """In SI units, and positive also for a pnp transistor.

    Attributes:
        temperature: In °C.
        vt: The thermal voltage times `ideality`, which is 1 unless the currents' slope is far from that.
        ic, vbe, beta: A point of the Gummel plot well below the highest fT, without the emitter's drop.
        i_peak, v_peak, vbe_peak: Ic, Vce and Vbe at the highest fT.
        past_peak: Whether higher currents were measured.
        tau: The forward transit time.
        cbe, cbc, ccs: The capacitances at low current.
        re, rb: The emitter's and the base's resistance.
        power: The highest dissipation.
        omega: The highest angular frequency.
    """

    temperature: float
    vt: float
    ideality: float
    ic: float
    vbe: float
    beta: float
    i_peak: float
    v_peak: float
    vbe_peak: float
    past_peak: bool
    tau: float
    cbe: float
    cbc: float
    ccs: float
    re: float
    rb: float
    power: float
    omega: float


def _over(values: Array, f: Array, low: float, high: float) -> Array:
    """Each point's median between two quantiles of its frequencies."""
    first, last = np.nanquantile(f, [low, high], axis=1, keepdims=True)
    step = np.nanmax(np.diff(f, axis=1), axis=1, keepdims=True, initial=0) / 2
    return np.nanmedian(np.where((f >= first - step) & (f <= last + step), values, np.nan), axis=1)


@np.errstate(all="ignore")
def scales_of(measured: Measured) -> Scales:
    """Textbook estimates at the forward-active biases. They need no element table, so any store serves."""
    (vbe, vce), (ib, ic) = measured.polarity * measured.v.T, measured.polarity * measured.i.T
    f, vt = measured.sweep.f, thermal_voltage(measured.temperature)
    omega, z = 2 * np.pi * f, s_to_z(measured.sweep.s)
    y11, y12, y21, y22 = entries(inverse(z))
    # Im(Y11/(Y21 − Y12))/ω is the whole delay 1/(2π fT), whatever the current gain.
    delay = _over((y11 / (y21 - y12)).imag / omega, f, 0.1, 0.3)
    gm = _over(abs(y21 - y12), f, 0, 0.1)
    active = (ic > 1e-3 * ic.max()) & (vce > 0.25 * vce.max()) & (delay > 0) & (gm > 0.02 * ic / vt)
    if active.sum() < FEWEST_ACTIVE or ic[active].max() < 2 * ic[active].min():
        raise UsageError(
            f"{measured.name} has too few forward-active biases for a model. Measure S, Ib and Ic at "
            f"{FEWEST_ACTIVE} or more currents, from a hundredth of the one of the highest fT to beyond it."
        )
    peak = np.flatnonzero(active)[delay[active].argmin()]
    rising = active & (ic <= max(ic[peak], np.sort(ic[active])[FEWEST_ACTIVE - 1]))
    low, high = rising & (ic <= np.quantile(ic[rising], 0.4)), rising & (ic >= np.quantile(ic[rising], 0.7))

    def typical(values: Array, where: Array, least: float) -> float:
        known = values[where & np.isfinite(values)]
        return max(float(np.median(known)), least) if len(known) else least

    # ic/gm = n·kT/q + re·ic. A cold or a mislabelled temperature gives an n that no usual card has.
    slope = theilslopes(ic[rising] / gm[rising], ic[rising], method="joint").intercept / vt
    ideality = 1.0 if 0.75 < slope < 1.6 or not slope > 0.2 else float(slope)
    vt *= ideality
    re = typical(1 / gm - 1.1 * vt / ic, high, 0.1 * vt / ic[peak])
    cbc = typical(_over(-y12.imag / omega, f, 0.05, 0.2), low, 1e-17)
    tau = max(delay[peak] - cbc * (2 * re + vt / ic[peak]), 0.3 * delay[peak])
    reference = typical(ic, low, 0)
    inner = vbe - re * ic - vt * np.log(ic / reference)
    beta = np.where(ib > 0, ic / ib, _over(abs(y21 / y11), f, 0, 0))
    return Scales(
        temperature=measured.temperature,
        vt=vt,
        ideality=ideality,
        ic=reference,
        vbe=typical(inner, low, 0.1),
        beta=typical(beta, low, 1.0),
        i_peak=ic[peak],
        v_peak=vce[peak],
        vbe_peak=vbe[peak],
        past_peak=ic[peak] < 0.8 * ic.max(),
        tau=tau,
        cbe=typical((delay - tau - re * cbc) * ic / vt - cbc, low, 0.3 * cbc),
        cbc=cbc,
        ccs=typical(_over((y22 + y12).imag / omega, f, 0.05, 0.2), ic <= ic[low].min(), 0.05 * cbc),
        re=re,
        rb=typical(_over((1 / (y11 + y12)).real, f, 0.7, 1), high, 2 * re) - re,
        power=float((ic * vce).max()),
        omega=float(np.nanmax(omega)),
    )
