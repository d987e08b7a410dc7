"""Conversions between S, Y and Z at 50 Ω, on arrays of shape (..., 2, 2).

The 2×2 algebra is written out, which is many times faster than `numpy.linalg` on small matrices.
A singular matrix gives infinities or NaN, not an error.
"""

import numpy as np

from biasmap.core.sweep import Z0, Array

EYE = np.eye(2)


def matrix(m11: Array | complex, m12: Array | complex, m21: Array | complex, m22: Array | complex) -> Array:
    """Assemble (..., 2, 2) from four entries that broadcast together."""
    out = np.empty((*np.broadcast(m11, m12, m21, m22).shape, 2, 2), complex)
    out[..., 0, 0], out[..., 0, 1], out[..., 1, 0], out[..., 1, 1] = m11, m12, m21, m22
    return out


def entries(m: Array) -> tuple[Array, Array, Array, Array]:
    """The entries 11, 12, 21 and 22."""
    return m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]


def product(a: Array, b: Array) -> Array:
    a11, a12, a21, a22 = entries(a)
    b11, b12, b21, b22 = entries(b)
    return matrix(a11 * b11 + a12 * b21, a11 * b12 + a12 * b22, a21 * b11 + a22 * b21, a21 * b12 + a22 * b22)


@np.errstate(all="ignore")
def inverse(m: Array) -> Array:
    m11, m12, m21, m22 = entries(m)
    k = 1 / (m11 * m22 - m12 * m21)
    return matrix(m22 * k, -m12 * k, -m21 * k, m11 * k)


@np.errstate(all="ignore")
def s_to_y(s: Array) -> Array:
    """Admittances in siemens."""
    return (2 * inverse(EYE + s) - EYE) / Z0


@np.errstate(all="ignore")
def s_to_z(s: Array) -> Array:
    """Impedances in ohms."""
    return (2 * inverse(EYE - s) - EYE) * Z0


@np.errstate(all="ignore")
def y_to_s(y: Array) -> Array:
    return 2 * inverse(EYE + y * Z0) - EYE


@np.errstate(all="ignore")
def z_to_s(z: Array) -> Array:
    return EYE - 2 * inverse(EYE + z / Z0)


def tee(port1: Array | complex, port2: Array | complex, common: Array | complex) -> Array:
    """Z of a tee, from the impedances of its three arms."""
    return matrix(port1 + common, common, common, port2 + common)


def pi(port1: Array | complex, port2: Array | complex, between: Array | complex) -> Array:
    """Y of a π, from the admittances of its three arms."""
    return matrix(port1 + between, -between, -between, port2 + between)
