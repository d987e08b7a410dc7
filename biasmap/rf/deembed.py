"""De-embedding: each method peels shunt and series layers off a measurement, from the probe tips inward.

- open-short: Koolen, Geelen and Versleijen, BCTM 1991. Shunt pads, then series leads.
- short-open: series contacts, then shunt pads.
- pad-open-short: Tiemeijer et al., IEEE Trans. MTT 53 (2005). Pads, leads, then the leads' capacitance.
- split-pi, split-tee: the thru is a symmetric π or tee, and half of it lies on each side of the device.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array, Sweep
from biasmap.rf.twoport import EYE, entries, inverse, matrix, product

# A calibration leaves real dummies with a gain and a difference between S21 and S12 of a percent or two.
MOST_GAIN = 1.05
MOST_ASYMMETRY = 0.05
_MOST_PAD = 1.1  # of the open's capacitance; probe placement alone changes either by a few percent

_MEANT = {"pad": "an open", "open": "an open", "short": "a short", "thru": "a thru"}


class _Layer(NamedTuple):
    """A shunt Y or a series Z, normalised to 50 Ω."""

    kind: Literal["shunt", "series"]
    value: Array


def _remove(s: Array, layers: Sequence[_Layer]) -> Array:
    """Y − Y_shunt and Z − Z_series in turn, done on the ports' voltages and currents, so that it also holds
    for a device that has no Y or no Z."""
    if not layers:
        return s
    # With the entries first, each is contiguous, which makes this twice as fast as `twoport.product`.
    s, eye = _entries_first(s), EYE.reshape(2, 2, *[1] * (s.ndim - 2))
    voltage, current = eye + s, eye - s
    for kind, value in layers:
        changed, cause = (current, voltage) if kind == "shunt" else (voltage, current)
        value = _entries_first(value)
        changed -= value[:, :1] * cause[0]
        changed -= value[:, 1:] * cause[1]
    (a11, a12), (a21, a22) = voltage + current
    (b11, b12), (b21, b22) = (voltage - current) * (1 / (a11 * a22 - a12 * a21))
    return matrix(b11 * a22 - b12 * a21, b12 * a11 - b11 * a12, b21 * a22 - b22 * a21, b22 * a11 - b21 * a12)


def _entries_first(m: Array) -> Array:
    return np.ascontiguousarray(m.transpose(-2, -1, *range(m.ndim - 2)), complex)


def _halves(s: Array) -> tuple[Array, Array]:
    """The shunt Y at each end of a thru taken as a π, and half of its series Z."""
    s11, s12, s21, s22 = entries(s)
    determinant, through = (1 + s11) * (1 + s22) - s12 * s21, s12 + s21
    shunt = (1 - s11 * s22 + s12 * s21 - through) / determinant
    even = (s11 + s22 + through) / 2  # a thru without series impedance has no Y, but it has an even mode
    shunt = np.where(abs(determinant) < 1e-9, (1 - even) / (1 + even), shunt)
    return shunt[..., None, None] * EYE, (determinant / (2 * through))[..., None, None] * EYE


def _layers(method: str, dummies: Mapping[str, Array]) -> list[_Layer]:
    if method == "split-pi":
        shunt, series = _halves(dummies["thru"])
        return [_Layer("shunt", shunt), _Layer("series", series)]
    if method == "split-tee":  # the dual of a π
        series, shunt = _halves(dummies["thru"] * matrix(-1, 1, 1, -1))
        return [_Layer("series", series), _Layer("shunt", shunt)]
    layers: list[_Layer] = []
    for role in ("open", "short") if method == "open-short" else ("pad", "short", "open"):
        if role in dummies:
            s = _remove(dummies[role], layers)
            layers.append(
                _Layer("series", product(EYE + s, inverse(EYE - s)))
                if role == "short"
                else _Layer("shunt", product(EYE - s, inverse(EYE + s)))
            )
    return layers


def on_grid(dummy: Sweep, f: Array) -> Array:
    """A dummy's S interpolated to the frequencies `f`, and NaN outside its band."""
    own_f, s = dummy.point(0)
    if f.shape[-1] == len(own_f) and (f == own_f).all():
        return np.broadcast_to(s, (*f.shape, 2, 2))
    f = np.where(abs(f / own_f[0] - 1) < 1e-6, own_f[0], f)  # the same edge, written with fewer digits
    f = np.where(abs(f / own_f[-1] - 1) < 1e-6, own_f[-1], f)
    # A dummy is mostly a delay. With that taken out of what is large, a coarse grid leaves no sag.
    slope = np.unwrap(np.angle(s), axis=0)
    large = 1 - EYE if _looks_like(dummy) == "a thru" else EYE
    slope = (slope[-1] - slope[0]) / max(own_f[-1] - own_f[0], 1.0) * large
    slow = (s * np.exp(-1j * slope * own_f[:, None, None])).reshape(-1, 4)
    parts = [np.interp(f, own_f, column, left=np.nan, right=np.nan) for column in slow.T]
    return np.stack(parts, axis=-1).reshape(*f.shape, 2, 2) * np.exp(1j * slope * f[..., None, None])


def _looks_like(dummy: Sweep) -> str:
    """The ideal standard that a dummy resembles in the lowest tenth of its band."""
    _, s = dummy.point(0)
    s11, s12, s21, s22 = entries(s[: max(3, len(s) // 10)])
    reflection, through = np.sort([(s11 + s22).real, np.minimum(abs(s12), abs(s21))])[:, len(s11) // 2]
    return "a thru" if through > 0.6 else "an open" if reflection >= 0 else "a short"


def _capacitance(dummy: Sweep) -> float:
    """Proportional to an open's capacitance to ground: the delay of its reflections at low frequency."""
    f, s = dummy.point(0)
    low = slice(max(3, len(f) // 3))
    return float(-np.angle(s[low, 0, 0] * s[low, 1, 1]) @ f[low] / (f[low] @ f[low]))


def _check_roles(dummies: Mapping[str, Sweep]) -> None:
    names = {role: f"{role} {dummy.source[0]}".strip() for role, dummy in dummies.items()}
    for role, dummy in dummies.items():
        if not dummy.counts[0]:
            raise DataError(f"the {names[role]} has no frequency with data. Measure it again")
    for one, other in combinations(dummies, 2):
        if np.array_equal(dummies[one].point(0)[1], dummies[other].point(0)[1]):
            raise DataError(
                f"the {names[one]} and the {names[other]} are the same measurement. "
                "Give each dummy its own file"
            )
    seen = {role: _looks_like(dummy) for role, dummy in dummies.items()}
    if (seen.get("open"), seen.get("short")) == ("a short", "an open"):
        raise DataError(
            f"the open and the short are swapped: the {names['open']} measures as a short, and the "
            f"{names['short']} as an open. Exchange the files, or `open` and `short` in the recipe"
        )
    for role in (role for role in dummies if seen[role] != _MEANT[role]):
        raise DataError(
            f"the {names[role]} measures as {seen[role]}: the dummies are swapped or the same, or a probe "
            "was lifted. Name the right file, or measure it again"
        )
    if "pad" in dummies and _capacitance(dummies["pad"]) > _MOST_PAD * max(_capacitance(dummies["open"]), 0):
        raise DataError(
            f"the {names['pad']} has more capacitance than the {names['open']}, which includes it. "
            "Exchange the files, or `pad` and `open` in the recipe"
        )


def check_dummies(dummies: Mapping[str, Sweep]) -> list[str]:
    """Flags for dummies, given by role, that are suspect.

    Raises:
        DataError: for those that cannot be what they are named.
    """
    _check_roles(dummies)
    flags = set()
    for role, dummy in dummies.items():
        s11, s12, s21, s22 = entries(s := dummy.point(0)[1])
        power = (abs(s) ** 2).sum(axis=(1, 2)) / 2
        gain = np.sqrt(power + np.sqrt(np.maximum(power**2 - abs(s11 * s22 - s12 * s21) ** 2, 0)))
        faults = {
            "dummy_not_passive": gain > MOST_GAIN,
            "dummy_not_reciprocal": abs(s21 - s12) > MOST_ASYMMETRY,
            "dummy_not_symmetric": (abs(s11 - s22) > MOST_ASYMMETRY) & (role == "thru"),
        }
        flags |= {flag for flag, where in faults.items() if 10 * where.sum() > len(s)}
    return sorted(flags)


def steps(method: str, dummies: Mapping[str, Sweep]) -> list[str]:
    """What `deembed` does with these dummies, for the column `deembedding`."""
    return [method] if "thru" in dummies else [role for role in method.split("-") if role in dummies]


@np.errstate(all="ignore")
def deembed(
    sweep: Sweep,
    open: Sweep | None = None,
    short: Sweep | None = None,
    *,
    pad: Sweep | None = None,
    thru: Sweep | None = None,
    method: str = "open-short",
) -> Sweep:
    """Remove the fixture from every point. Frequencies outside a dummy's band are dropped.

    With only one of its two dummies, open-short does that step alone.
    """
    f, given = sweep.grid, {"pad": pad, "open": open, "short": short, "thru": thru}
    layers = _layers(method, {role: on_grid(dummy, f) for role, dummy in given.items() if dummy})
    return replace(sweep, s=_remove(sweep.s, layers)).usable()
