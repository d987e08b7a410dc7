"""What a two-port is at one frequency, without a fit: its π-equivalent and its gains."""

import numpy as np

from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import Values
from biasmap.devices.twoport import ARMS
from biasmap.rf import gains
from biasmap.rf.spot import at_spot
from biasmap.rf.twoport import entries, s_to_y

SIGMAS = 3  # a value is undetermined unless it is this many standard uncertainties from zero
ROUNDING = 1e-9  # of the largest admittance: an arm this small is absent, however clean the data
SPOT_SHARE = 0.1  # of the band's top. Higher is less noisy, but nearer to a passive's self-resonance

Measured = tuple[Array, Array]
"""Values and their standard uncertainties."""


def default_spot(sweep: Sweep) -> float:
    """A measured frequency in Hz. It follows from the grid alone, so every die of a wafer has the same."""
    f = sweep.point(int(np.nanmax(sweep.f, axis=1).argmin()))[0]
    return float(f[abs(f - SPOT_SHARE * f[-1]).argmin()])


def _arms(f: Array, s: Array) -> Array:
    """For each arm, four numbers that hardly depend on the frequency f: shape (arms, 4, points, n).

    Of Y = G + jB they are G and B/ω, and of 1/Y = R + jX they are R and X/ω.
    """
    y11, y12, _, y22 = entries(s_to_y(s))
    y, omega = np.array([-y12, y11 + y12, y22 + y12]), 2 * np.pi * f
    return np.stack([y.real, y.imag / omega, (1 / y).real, (1 / y).imag / omega], axis=1)


def _arm(real: Measured, imaginary: Measured, omega: float, in_series: bool) -> dict[str, Measured]:
    """C, L, R and Q from R and X/ω of a series arm, or from G and B/ω of a shunt arm."""
    (a, sigma_a), (b, sigma_b) = real, imaginary
    share_a, share_b = sigma_a / abs(a), sigma_b / abs(b)
    rising, falling = np.where(b > 0, b, np.nan), np.where(b < 0, -1 / (omega**2 * b), np.nan)
    found = {
        "c": (falling if in_series else rising, share_b),
        "l": (rising if in_series else falling, share_b),
        "r": (a if in_series else 1 / a, share_a),
        "q": (omega * abs(b) / a, np.hypot(share_a, share_b)),
    }
    return {name: (value, abs(value) * share) for name, (value, share) in found.items()}


def _pi(sweep: Sweep, spot: float) -> dict[str, Measured]:
    omega = 2 * np.pi * spot
    found: dict[str, Measured] = {}
    values, sigmas = at_spot(_arms, sweep, spot)
    size, noise = (np.hypot(x[:, 0], omega * x[:, 1]) for x in (values, sigmas))
    absent = size <= SIGMAS * noise + ROUNDING * size.max(axis=0)
    for i, arm in enumerate(ARMS):
        parts = [(np.where(absent[i], np.nan, v), s) for v, s in zip(values[i], sigmas[i], strict=True)]
        real, imaginary = parts[2:] if arm == "series" else parts[:2]
        found |= {
            f"{name}_{arm}": pair for name, pair in _arm(real, imaginary, omega, arm == "series").items()
        }
    return found


def _gains(f: Array, s: Array) -> Array:
    """The power gains and the stability factor. h21 and U are multiplied by f², which makes them flat."""
    falling = [abs(gains.h21(s) * f) ** 2, gains.mason_u(s) * f**2]
    return np.array([abs(s[..., 1, 0]) ** 2, gains.maximum_gain(s), *falling, gains.stability(s)])


@np.errstate(all="ignore")
def describe(sweep: Sweep, has_gain: Array, spot: float) -> tuple[Values, dict[str, Array]]:
    """The derived columns of a `twoport` at `spot` Hz with their σ, and the masks of the undetermined ones.

    An arm that the data cannot tell from an open is null.
    """
    found = _pi(sweep, spot)
    doubted = {name: ~(value > SIGMAS * sigma) for name, (value, sigma) in found.items()}
    values, sigmas = at_spot(_gains, sweep, spot)
    values[2:, ~has_gain] = np.nan
    for name, value, sigma, scale in zip(
        ("s21_db", "gmax_db", "h21_db", "u_db"), values, sigmas, (1, 1, spot**2, spot**2), strict=False
    ):
        found[name] = 10 * np.log10(value / scale), 10 / np.log(10) * sigma / value
        doubted[name] = ~(value > SIGMAS * sigma)
    found["stability"] = values[4], sigmas[4]
    doubted["stability"] = ~(np.fmax(abs(values[4]), 1) > SIGMAS * sigmas[4])  # it is compared with 1
    columns: Values = {}
    flags = {}
    for name, (value, sigma) in found.items():
        known = np.isfinite(value)
        columns |= {name: np.where(known, value, np.nan), f"{name}_sigma": np.where(known, sigma, np.nan)}
        flags[f"undetermined:{name}"] = doubted[name] & known
    return columns, flags
