"""What a probe station does to a transistor: pads and leads, noise, and a Touchstone file."""

from pathlib import Path

import numpy as np

from biasmap.core.sweep import Z0, Array
from biasmap.devices.circuit import Values
from biasmap.rf.twoport import EYE, inverse, matrix, pi, product, s_to_y, tee, y_to_s, z_to_s

_UNITS = {"v": "V", "i": "A"}


def _pads(f: Array) -> Array:
    jw = 2j * np.pi * f
    return pi(jw * 24e-15 + 2e-5, jw * 21e-15 + 2e-5, jw * 1.2e-15)


def _leads(f: Array) -> Array:
    jw = 2j * np.pi * f
    return tee(0.8 + jw * 32e-12, 1.0 + jw * 29e-12, 0.25 + jw * 6e-12)


def embed(f: Array, s: Array) -> Array:
    """S at the probe tips, of a device behind series leads and shunt pads."""
    current = EYE - s
    voltage = EYE + s + product(_leads(f) / Z0, current)
    current = current + product(_pads(f) * Z0, voltage)
    return product(voltage - current, inverse(voltage + current))


def miscalibrated(f: Array, s: Array) -> Array:
    """S with the errors that a calibration typically leaves: 0.07 ps of the thru, and 3 % of Y at the top."""
    scaled = y_to_s(s_to_y(s) * (1 + 0.03 * (f / f[-1]) ** 2)[:, None, None])
    late = np.exp(-2j * np.pi * f * 0.07e-12)
    return scaled * matrix(1, late, late, 1)


def open_dummy(f: Array) -> Array:
    return y_to_s(_pads(f))


def short_dummy(f: Array) -> Array:
    return y_to_s(_pads(f) + inverse(_leads(f)))


def lifted(s: Array) -> Array:
    """The same measurement with the first probe in the air."""
    return matrix(0.999, 0, 0, s[..., 1, 1])


def saturated(f: Array, elements: Values, ib: float) -> Array:
    """S of an HBT with both junctions driven on by the base current `ib`, in amperes."""
    jw = 2j * np.pi * f
    junction = 0.05 / ib / (1 + jw * 4e-10)
    base, collector, emitter = (
        elements[r][0] + jw * elements[inductance][0]
        for r, inductance in (("rb1", "lb"), ("rc", "lc"), ("re", "le"))
    )
    return z_to_s(tee(base, collector + 1.4 * junction, emitter + junction))


def noisy(s: Array, noise: float, rng: np.random.Generator) -> Array:
    """Add complex Gaussian noise of `noise` rms to every S-parameter."""
    return s + noise / np.sqrt(2) * (rng.standard_normal(s.shape) + 1j * rng.standard_normal(s.shape))


def write_touchstone(path: Path, f: Array, s: Array, bias: dict[str, float]) -> None:
    """Write one measurement as an analyser's script would, with the bias in comments."""
    rows = np.column_stack([f, np.ascontiguousarray(s.transpose(0, 2, 1)).reshape(-1, 4).view(float)])
    comments = "".join(
        f"! {name.capitalize()} = {value:.6g} {_UNITS[name[0]]}\n" for name, value in bias.items()
    )
    numbers = (("%.0f" + " %.11e" * 8 + "\n") * len(f)) % tuple(rows.ravel().tolist())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"! Synthetic data\n{comments}# Hz S RI R 50\n{numbers}", encoding="ascii")
