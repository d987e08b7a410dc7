"""Tools that the closed-form extractions share. Arrays are (points, frequencies), NaN where unmeasured."""

import numpy as np

from biasmap.core.sweep import Z0, Array, Sweep
from biasmap.devices.circuit import Values
from biasmap.rf.twoport import entries


def column(values: Values, name: str) -> Array:
    """An element as a column that broadcasts over frequency; zero where it is not in the circuit."""
    value = np.reshape(values.get(name, 0.0), (-1, 1))
    return np.where(np.isnan(value), 0.0, value)


def arm(values: Values, r: str, inductance: str, f: Array) -> Array:
    """Impedance of a resistance and an inductance in series."""
    return column(values, r) + 2j * np.pi * f * column(values, inductance)


def within(f: Array, low: float, high: float) -> Array:
    """Mask of the frequencies between two fractions of each point's band. It holds at least three."""
    bottom, top = np.fmin.reduce(f, axis=1)[:, None], np.fmax.reduce(f, axis=1)[:, None]
    distance = abs((f - bottom) / (top - bottom) - (low + high) / 2)
    third = np.sort(distance, axis=1)[:, :3][:, -1:]
    return distance <= np.fmax(third, (high - low) / 2 + 1e-9)


def coarse(sweep: Sweep) -> tuple[Array, Array]:
    """`f` and `s` at up to 40 frequencies, which is enough for a prior."""
    step = 1 + sweep.f.shape[1] // 41
    return sweep.f[:, ::step], sweep.s[:, ::step]


def nearest(sweep: Sweep, low: float, high: float, least: int) -> tuple[Array, Array]:
    """`f` and `s` from `low` to `high` Hz, or else at the `least` frequencies nearest to that range."""
    grid = sweep.grid
    distance = np.maximum(np.maximum(low / grid, grid / high), 1 + 1e-9)
    inside = distance <= np.fmax(np.sort(distance, axis=1)[:, :least][:, -1:], 1 + 1e-9)
    columns = inside.any(axis=0)
    return np.where(inside, grid, np.nan)[:, columns], sweep.s[:, columns]


def entry(s: Array, matrix: str, row: int, col: int) -> Array:
    """One entry of the matrix "y" or "z", at a quarter of the whole matrix's cost."""
    sign, unit = (1, 1 / Z0) if matrix == "y" else (-1, Z0)
    s11, s12, s21, s22 = entries(s)
    diagonal = 1 + sign * s11, 1 + sign * s22
    factor = 2 * unit / (diagonal[0] * diagonal[1] - s12 * s21)
    return diagonal[1 - row] * factor - unit if row == col else -sign * s[..., row, col] * factor


def median(x: Array, where: Array | bool = True) -> Array:
    """Median along the last axis of the finite entries in `where`; NaN if there is none.

    Much faster than `numpy.nanmedian`, and silent.
    """
    keep = np.isfinite(x) & where
    ordered = np.sort(np.where(keep, x, np.nan), axis=-1).reshape(-1, keep.shape[-1])
    count, rows = keep.sum(axis=-1).ravel(), np.arange(len(ordered))
    return ((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2).reshape(keep.shape[:-1])


@np.errstate(invalid="ignore")
def mean(x: Array, where: Array | bool = True) -> Array:
    """Mean along the last axis of the finite entries in `where`; NaN if there is none."""
    keep = np.isfinite(x) & where
    return np.where(keep, x, 0).sum(axis=-1) / keep.sum(axis=-1)


def line(x: Array, y: Array, where: Array | bool = True) -> tuple[Array, Array]:
    """Intercept and slope of the least-squares line through each row."""
    keep = np.isfinite(x) & np.isfinite(y) & where
    x0, y0 = mean(x, keep), mean(y, keep)
    slope = mean((x - x0[:, None]) * (y - y0[:, None]), keep) / mean((x - x0[:, None]) ** 2, keep)
    return y0 - slope * x0, slope


def delay(gm: Array, f: Array) -> Array:
    """The delay of a complex transconductance at each frequency, with its phase unwrapped."""
    phase = np.angle(gm)
    turns = np.round(np.diff(phase, axis=-1, prepend=0) / (2 * np.pi))
    return -(phase - 2 * np.pi * np.nancumsum(turns, axis=-1)) / (2 * np.pi * f)


def inner_fet(y: Array, f: Array, r_gs: str, r_gd: str) -> Values:
    """The inner elements of a FET at each frequency, from its inner Y (Yoon 1989, Fig. 2).

    `r_gs` and `r_gd` name the resistances in series with cgs and cgd.
    """
    y11, y12, y21, y22 = entries(y)
    omega = 2 * np.pi * f
    z_gs, z_gd = 1 / (y11 + y12), -1 / y12
    gm = (y21 - y12) * 1j * z_gs / -z_gs.imag  # undo the division between r_gs and cgs
    return {
        "cgs": -1 / (omega * z_gs.imag),
        r_gs: z_gs.real,
        "cgd": -1 / (omega * z_gd.imag),
        r_gd: z_gd.real,
        "gm": abs(gm),
        "tau": delay(gm, f),
        "gds": (y22 + y12).real,
        "cds": (y22 + y12).imag / omega,
    }


def start_inner(f: Array, inner: Values, r_gs: str) -> Values:
    """A FET's inner elements from the low part of the band, where the outer ones matter least."""
    low, middle = within(f, 0, 0.15), within(f, 0.1, 0.5)
    values = {name: median(inner[name], low) for name in ("cgs", "cgd", "gm", "gds", "cds")}
    return values | {name: median(inner[name], middle) for name in (r_gs, "tau")}
