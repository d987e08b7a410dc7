"""The one type that carries a device's measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Z0 = 50.0
"""Reference impedance of every S-parameter inside the package, in ohms."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Two-port S-parameters of one device at any number of bias points.

    Attributes:
        f: Frequencies in Hz, shape (points, frequencies), ascending in each row. Points may have
            different grids: a shorter row is padded at its end with NaN.
        s: Complex S-parameters at 50 Ω, shape (points, frequencies, 2, 2); NaN where `f` is.
        bias: Bias quantities by column name (`vgs`, `ic`, …) in SI units, each of shape (points,).
            NaN, or a missing key, means unknown.
        source: Each point's file, or "" if it came from none.
        block: The index of each point's S-parameter block in its file.
    """

    f: Array
    s: Array
    bias: Mapping[str, Array] = field(default_factory=dict)
    source: tuple[str, ...] = ()
    block: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        n = len(self.s)
        object.__setattr__(self, "f", np.broadcast_to(np.asarray(self.f, float), self.s.shape[:2]))
        object.__setattr__(self, "source", tuple(self.source) or ("",) * n)
        object.__setattr__(self, "block", tuple(self.block) or tuple(range(n)))

    def __len__(self) -> int:
        return len(self.s)

    def point(self, index: int) -> tuple[Array, Array]:
        """One point's frequencies and S-parameters, without padding."""
        measured = ~np.isnan(self.f[index])
        return self.f[index, measured], self.s[index, measured]

    def take(self, points: Sequence[int] | Array) -> Sweep:
        """The sweep of the points chosen by indices or by a boolean mask."""
        index = np.arange(len(self))[points]
        return Sweep(
            self.f[index],
            self.s[index],
            {name: values[index] for name, values in self.bias.items()},
            tuple(self.source[i] for i in index),
            tuple(self.block[i] for i in index),
        )


def stack(
    f: Sequence[Array],
    s: Sequence[Array],
    bias: Sequence[Mapping[str, float]] = (),
    source: Sequence[str] = (),
    block: Sequence[int] = (),
) -> Sweep:
    """Join single points, each (frequencies,) and (frequencies, 2, 2), into a sweep."""
    width = max(map(len, f), default=0)
    all_f = np.full((len(f), width), np.nan)
    all_s = np.empty((len(f), width, 2, 2), complex)
    for i, (point_f, point_s) in enumerate(zip(f, s, strict=True)):
        all_f[i, : len(point_f)] = point_f
        all_s[i, : len(point_f)] = point_s
        all_s[i, len(point_f) :] = np.nan
    names = dict.fromkeys(name for values in bias for name in values)
    columns = {name: np.array([values.get(name, np.nan) for values in bias], float) for name in names}
    return Sweep(all_f, all_s, columns, tuple(source), tuple(block))
