"""An HBT's access elements from measurements in saturation (Suh 2000, eqs 1–4).

With both junctions driven on, the transistor is nearly a short, which leaves the tee of its leads.
"""

import numpy as np

from biasmap.core.sweep import Array, Sweep
from biasmap.rf.deembed import on_grid
from biasmap.rf.twoport import entries, s_to_z

THERMAL_VOLTAGE = 0.026


def is_open(sweep: Sweep) -> Array:
    """The points with a port of over 450 Ω at their lowest frequencies, which no saturated transistor has."""
    return np.median(sweep.s[:, :3].diagonal(axis1=2, axis2=3).real, axis=1).max(axis=1) > 0.8


def _junctions_removed(sweep: Sweep) -> tuple[Array, Array, float]:
    """Frequencies, Z at 1/Ib = 0, and the junction resistance in ohms that may still be in it."""
    f = sweep.point(int(sweep.counts.argmin()))[0]
    z = np.array([s_to_z(on_grid(sweep.take([i]), f)) for i in range(len(sweep))])
    common = np.isfinite(z).all(axis=(0, 2, 3))
    f, z, ib = f[common], z[:, common], abs(sweep.bias.get("ib", np.full(len(sweep), np.nan)))
    driven = ib > 0
    if driven.any() and ib[driven].max() > 1.2 * ib[driven].min():
        intercept = np.linalg.pinv(np.vander(ib[driven].min() / ib[driven], 2))[1]
        return f, np.tensordot(intercept, z[driven], 1), 0.0
    hardest = int(abs(z).sum(axis=(1, 2, 3)).argmin())
    shunted = z[hardest, 0, 0, 1].real - z[hardest, -1, 0, 1].real  # what its capacitance has taken away
    junction = THERMAL_VOLTAGE / ib[hardest] if driven[hardest] else abs(z[hardest, -1, 0, 1].real)
    return f, z[hardest], max(junction - shunted, 0.0)


def _leading(y: Array, lead: Array, tail: Array) -> tuple[float, float]:
    """a and its standard uncertainty in y = a·lead + b·tail, where the tail is a junction's remainder."""
    basis, keep = np.column_stack([lead, tail]), np.ones(len(y), bool)
    for _ in range(3):
        solver = np.linalg.pinv(basis * keep[:, None])
        a, b = solver @ y
        residual = y - basis @ (a, b)
        keep = abs(residual) <= 7 * np.median(abs(residual)) + 1e-12
    r = residual[keep]
    correlation = np.clip(r[1:] @ r[:-1] / (r @ r + 1e-300), 0, 1 - 2 / len(r))
    noise = r @ r / max(len(r) - 2, 1) * (solver[0] @ solver[0]) * (1 + correlation) / (1 - correlation)
    remainder = b * (tail @ lead) / (lead @ lead)
    return float(a), float(np.sqrt(noise + (remainder / 3) ** 2))


def access_tee(sweep: Sweep) -> list[tuple[float, float]]:
    """Value and standard uncertainty of rb1, lb, rc, lc, re and le, in ohms and henries.

    `sweep` is de-embedded. With several base currents (its bias `ib`), Z is extrapolated to 1/Ib = 0.
    The result is empty if its points share too few frequencies.
    """
    f, z, junction = _junctions_removed(sweep)
    if len(f) < 4:
        return []
    upper = f >= min(0.2 * f[-1], f[-4])
    x, per_radian = f[upper] / f[-1], 1 / (2 * np.pi * f[-1])
    z11, z12, z21, z22 = entries(z[upper])
    tee = []
    for arm in (z11 - z12, z22 - z21, z12):
        resistance, sigma = _leading(arm.real, np.ones(len(x)), x**-2)
        reactance, reactance_sigma = _leading(arm.imag, x, 1 / x)
        tee += [
            (resistance, float(np.hypot(sigma, junction)) + 1e-7),
            (reactance * per_radian, (reactance_sigma + 1e-7) * per_radian),
        ]
    return tee
