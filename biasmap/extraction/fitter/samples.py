"""The measured S-parameters, laid out for the fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from biasmap.core.sweep import Array, Sweep

# How a calibration error grows over the band, relative to S: its size at the bottom, and its rise to the top.
_BASE, _RISE = 0.3, 1.2
_SLOW = 0.01  # below this share of the band, self-heating and traps outweigh it
_FLOOR = 0.02  # of an S-parameter's mean square: where S passes through zero, its error does not


@dataclass(frozen=True)
class Samples:
    """S11, S12, S21 and S22 of every point, with no NaN in them.

    Attributes:
        f: Frequencies in Hz, (points, frequencies), or one row where all points share it.
        s: (4, points, frequencies).
        measured: 1 where a point has a sample and 0 in its padding, (points, frequencies).
        size: Each S-parameter's mean square over the whole band, (4, points, 1).
        top: The band's top in Hz where a misfit is taken for a calibration error, else 0.
    """

    f: Array
    s: Array
    measured: Array
    size: Array
    top: float = 0.0

    def __len__(self) -> int:
        return len(self.measured)

    @cached_property
    def counts(self) -> Array:
        """The number of samples in each row of `f`, as a column."""
        return self.measured[: len(self.f)].sum(axis=1, keepdims=True).astype(int)

    @cached_property
    def dummy_gain(self) -> Array:
        """The noise power that an open and a short add to each sample, over its own.

        Noise n on an ideal open changes the device's S by (1 + S)·n·(1 + S)/4, and on a short with 1 − S.
        """
        p11, p12, p21, p22 = power(self.s)
        first, second = self.s[0].real, self.s[3].real
        rows = ((1 + p11 + p12, first), (1 + p22 + p21, second))
        columns = ((1 + p11 + p21, first), (1 + p22 + p12, second))
        return np.array([a * b / 8 + c * d / 2 for a, c in rows for b, d in columns])

    @cached_property
    def misfit_profile(self) -> Array:
        """The power that a relative misfit of 1 has at each sample.

        A calibration error is relative to each sample, and grows with frequency. At the very bottom of the
        band, self-heating and traps add what no circuit here describes.
        """
        if not self.top:
            return self.size
        x = self.f / self.top
        return ((1 - _FLOOR) * power(self.s) + _FLOOR * self.size) * (_BASE + _RISE * x + _SLOW / x) ** 2

    def residual(self, s: Array) -> Array:
        """A model's S, (points, frequencies, 2, 2), less these samples, in their layout."""
        return s.transpose(2, 3, 0, 1).reshape(self.s.shape) - self.s

    def take(self, points: Array | slice) -> Samples:
        f = self.f[points] if len(self.f) > 1 else self.f
        return Samples(f, self.s[:, points], self.measured[points], self.size[:, points], self.top)

    def thin(self, count: int, share: float = 1.0) -> Samples:
        """At most `count` frequencies of each point, spread over the lowest `share` of its band."""
        count = min(count, self.f.shape[1])
        inside = (self.f <= share * self.f.max(axis=1, keepdims=True)) * self.measured[: len(self.f)]
        last = np.maximum(inside.sum(axis=1, keepdims=True), np.minimum(count, self.counts)).astype(int) - 1
        columns = np.minimum(spaced(count - 1, last), last)
        return Samples(
            pick(self.f, columns), pick(self.s, columns), pick(self.measured, columns), self.size, self.top
        )


def spaced(steps: int, last: Array) -> Array:
    """`steps` + 1 indices from 0 to each `last`, closer at low frequencies, where S changes faster."""
    position = np.arange(steps + 1)
    spare = np.maximum(last - steps, 0)
    return np.minimum(position + (spare * (position / steps) ** 1.5).round().astype(int), last)


def pick(x: Array, columns: Array) -> Array:
    """The entries of `x` (..., points, frequencies) at each point's `columns`, or at one row of them."""
    return x[..., columns[0]] if len(columns) == 1 else x[..., np.arange(len(columns))[:, None], columns]


def bin_sums(x: Array, edges: Array) -> Array:
    """Sums of `x` (..., points, frequencies), which is 0 in the padding, between the indices `edges`."""
    if len(edges) == 1 and np.diff(edges).all():
        return np.add.reduceat(x, edges[0, :-1], axis=-1)
    running = np.concatenate([np.zeros_like(x[..., :1]), x.cumsum(axis=-1)], axis=-1)
    return np.diff(pick(running, edges))


def power(x: Array) -> Array:
    """abs(x)², without the square root."""
    return x.real * x.real + x.imag * x.imag


def samples_of(sweep: Sweep) -> Samples:
    f, s = sweep.grid, np.ascontiguousarray(sweep.s.reshape(len(sweep), -1, 4).transpose(2, 0, 1))
    measured = np.isfinite(sweep.f)
    if not measured.all():
        f, s = np.where(measured, f, f[:, :1]), np.where(measured, s, 0)
    size = np.vecdot(s, s).real / sweep.counts
    return Samples(f, s, measured.astype(float), np.maximum(size, 1e-12)[..., None])
