"""Gains of a two-port, from S of shape (..., 2, 2). Power gains are ratios, not decibels."""

import numpy as np

from biasmap.core.sweep import Array
from biasmap.rf.twoport import entries


def _power(x: Array) -> Array:
    return x.real**2 + x.imag**2


@np.errstate(all="ignore")
def h21(s: Array) -> Array:
    """Short-circuit current gain, complex."""
    s11, s12, s21, s22 = entries(s)
    return -2 * s21 / ((1 - s11) * (1 + s22) + s12 * s21)


@np.errstate(all="ignore")
def mason_u(s: Array) -> Array:
    """Mason's unilateral power gain. Noise or feedback can make it negative."""
    s11, s12, s21, s22 = entries(s)
    loss = 1 - _power(s11) - _power(s22) - 2 * (s12 * s21.conj()).real + _power(s11 * s22 - s12 * s21)
    return _power(s21 - s12) / loss


@np.errstate(all="ignore")
def stability(s: Array) -> Array:
    """Rollett's factor K."""
    s11, s12, s21, s22 = entries(s)
    return (1 - abs(s11) ** 2 - abs(s22) ** 2 + abs(s11 * s22 - s12 * s21) ** 2) / (2 * abs(s12 * s21))


@np.errstate(all="ignore")
def maximum_gain(s: Array) -> Array:
    """The maximum available gain where K > 1, and else the maximum stable gain."""
    k = np.fmax(stability(s), 1)
    return abs(s[..., 1, 0] / s[..., 0, 1]) / (k + np.sqrt(k**2 - 1))
