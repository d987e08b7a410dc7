"""The measured S-parameters, laid out for the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from biasmap.sweep import Array, Sweep


@dataclass(frozen=True)
class Samples:
    """S11, S12, S21 and S22 of every point, with no NaN in them.

    Attributes:
        f: Frequencies in Hz, (points, frequencies), or one row where all points share it.
        s: (4, points, frequencies).
        measured: 1 where a point has a sample and 0 in its padding, (points, frequencies).
        size: Each S-parameter's mean square over the whole band, (4, points, 1).
        dummy_gain: The noise power that an open and a short add to each sample, over its own.
    """

    f: Array
    s: Array
    measured: Array
    size: Array
    dummy_gain: Array

    def __len__(self) -> int:
        return len(self.measured)

    def take(self, points: Array | slice) -> Samples:
        f = self.f[points] if len(self.f) > 1 else self.f
        return Samples(
            f, self.s[:, points], self.measured[points], self.size[:, points], self.dummy_gain[:, points]
        )

    def thin(self, count: int, share: float = 1.0) -> Samples:
        """`count` frequencies of each point, spread over the lowest `share` of its band."""
        if self.f.shape[1] <= count and share == 1:
            return self
        measured = self.measured[: len(self.f)] > 0
        inside = (measured & (self.f <= share * self.f.max(axis=1, keepdims=True))).sum(axis=1)
        inside = np.maximum(inside, np.minimum(count, measured.sum(axis=1)))
        columns = (np.linspace(0, 1, count) * (inside[:, None] - 1)).round().astype(int)
        rows = np.arange(len(self))[:, None]
        return Samples(
            self.f[rows[: len(self.f)], columns],
            self.s[:, rows, columns],
            self.measured[rows, columns],
            self.size,
            self.dummy_gain[:, rows, columns],
        )


def power(x: Array) -> Array:
    """abs(x)², without the square root."""
    return x.real * x.real + x.imag * x.imag


def samples_of(sweep: Sweep) -> Samples:
    f, s = sweep.grid, np.ascontiguousarray(sweep.s.reshape(len(sweep), -1, 4).transpose(2, 0, 1))
    measured = np.isfinite(sweep.f)
    if not measured.all():
        f, s = np.where(measured, f, f[:, :1]), np.where(measured, s, 0)
    p11, p12, p21, p22 = p = power(s)
    size = np.maximum(p.sum(axis=2, keepdims=True) / sweep.counts[:, None], 1e-12)
    # Noise n on an ideal open changes the device's S by (1 + S)·n·(1 + S)/4, and on a short, with 1 − S.
    gain = np.zeros_like(p)
    for sign in (2, -2):
        d11, d22 = 1 + p11 + sign * s[0].real, 1 + p22 + sign * s[3].real
        for i, (row, column) in enumerate(((d11 + p12, r) for r in (d11 + p21, d22 + p12))):
            gain[i] += row * column
            gain[i + 2] += (d22 + p21) * column
    return Samples(f, s, measured.astype(float), size, gain / 16)
