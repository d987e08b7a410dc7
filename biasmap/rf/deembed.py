"""Open/short de-embedding of pads and leads."""

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Z0, Array, Sweep
from biasmap.rf.twoport import EYE, entries, inverse, product, s_to_y

# A calibration leaves real dummies with a gain and a difference between S21 and S12 of a percent or two.
MOST_GAIN = 1.05
MOST_ASYMMETRY = 0.05


@np.errstate(all="ignore")
def _remove(s: Array, y_pads: Array | None, z_leads: Array | None) -> Array:
    """Remove a shunt Y and then a series Z, both normalised to 50 Ω.

    This is Y − Y_open followed by Z − Z_short, done on the ports' voltages and currents, so that it
    also holds for a device that has no Y or no Z.
    """
    voltage, current = EYE + s, EYE - s
    if y_pads is not None:
        current = current - product(y_pads, voltage)
    if z_leads is not None:
        voltage = voltage - product(z_leads, current)
    return product(voltage - current, inverse(voltage + current))


@np.errstate(all="ignore")
def open_short(s: Array, s_open: Array | None, s_short: Array | None) -> Array:
    """S of the device alone. All arrays are (..., 2, 2) and broadcast; with one dummy, its step alone."""
    if s_open is None and s_short is None:
        return s
    y_pads = None if s_open is None else s_to_y(s_open) * Z0
    if s_short is None:
        return _remove(s, y_pads, None)
    leads = _remove(s_short, y_pads, None)
    return _remove(s, y_pads, product(EYE + leads, inverse(EYE - leads)))


def on_grid(dummy: Sweep, f: Array) -> Array:
    """A dummy's S interpolated to the frequencies `f`, and NaN outside its band."""
    own_f, s = dummy.point(0)
    f = np.where(abs(f / own_f[0] - 1) < 1e-6, own_f[0], f)  # the same edge, written with fewer digits
    f = np.where(abs(f / own_f[-1] - 1) < 1e-6, own_f[-1], f)
    # A dummy is mostly a delay. With each reflection's delay taken out, a coarse grid leaves no sag.
    slope = np.unwrap(np.angle(s), axis=0)
    slope = (slope[-1] - slope[0]) / max(own_f[-1] - own_f[0], 1.0) * EYE
    slow = (s * np.exp(-1j * slope * own_f[:, None, None])).reshape(-1, 4)
    parts = [np.interp(f, own_f, column, left=np.nan, right=np.nan) for column in slow.T]
    return np.stack(parts, axis=-1).reshape(*f.shape, 2, 2) * np.exp(1j * slope * f[..., None, None])


def _reflection(dummy: Sweep) -> float:
    """About +1 for an open and −1 for a short: the mean Re S11 and Re S22 in the lowest tenth of the band."""
    _, s = dummy.point(0)
    low = s[: max(3, len(s) // 10)]
    return float(np.median((low[:, 0, 0] + low[:, 1, 1]).real) / 2)


def check_dummies(open_: Sweep | None, short: Sweep | None) -> list[str]:
    """Flags for dummies that are suspect. Raises DataError for those that cannot be what they are named."""
    names = [
        f"{role} {dummy.source[0]}".strip() if dummy else ""
        for role, dummy in (("open", open_), ("short", short))
    ]
    for name, dummy in zip(names, (open_, short), strict=True):
        if dummy and not dummy.counts[0]:
            raise DataError(f"the {name} has no frequency with data. Measure it again")
    if open_ and short and np.array_equal(open_.s, short.s, equal_nan=True):
        raise DataError(
            f"the {names[0]} and the {names[1]} are the same measurement. Give each dummy its own file"
        )
    wrong_open = open_ is not None and _reflection(open_) < 0
    wrong_short = short is not None and _reflection(short) > 0
    if wrong_open and wrong_short:
        raise DataError(
            f"the open and the short are swapped: the {names[0]} measures as a short, and the {names[1]} "
            "as an open. Exchange the files, or `open` and `short` in the recipe"
        )
    if wrong_open or wrong_short:
        name, other = (names[0], "a short") if wrong_open else (names[1], "an open")
        raise DataError(
            f"the {name} measures as {other}: the dummies are swapped or the same, or a probe was lifted. "
            "Name the right file, or measure it again"
        )
    flags = []
    for s in (dummy.point(0)[1] for dummy in (open_, short) if dummy):
        s11, s12, s21, s22 = entries(s)
        power = (abs(s) ** 2).sum(axis=(1, 2)) / 2
        gain = np.sqrt(power + np.sqrt(np.maximum(power**2 - abs(s11 * s22 - s12 * s21) ** 2, 0)))
        if np.mean(gain > MOST_GAIN) > 0.1:
            flags.append("dummy_not_passive")
        if np.mean(abs(s21 - s12) > MOST_ASYMMETRY) > 0.1:
            flags.append("dummy_not_reciprocal")
    return sorted(set(flags))


def deembed(sweep: Sweep, open_: Sweep | None, short: Sweep | None) -> Sweep:
    """Remove the dummies from every point. Frequencies outside a dummy's band are dropped."""
    f = sweep.grid
    s = open_short(sweep.s, *(on_grid(dummy, f) if dummy else None for dummy in (open_, short)))
    return Sweep(sweep.f, s, sweep.bias, sweep.source, sweep.block).usable()
