"""The one type that carries a device's measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import skrf

Array = NDArray[Any]

Z0 = 50.0
"""Reference impedance of every S-parameter inside the package, in ohms."""

_LABELS = ("source", "block", "site", "retest")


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
        site: Each point's transistor on the die, or None.
        retest: Each point's touchdown, of which the highest is the latest; None if nothing says.
    """

    f: Array
    s: Array
    bias: Mapping[str, Array] = field(default_factory=dict)
    source: tuple[str, ...] = ()
    block: tuple[int, ...] = ()
    site: tuple[str | None, ...] = ()
    retest: tuple[int | None, ...] = ()

    def __post_init__(self) -> None:
        n = len(self.s)
        object.__setattr__(self, "f", np.broadcast_to(np.asarray(self.f, float), self.s.shape[:2]))
        object.__setattr__(self, "source", tuple(self.source) or ("",) * n)
        object.__setattr__(self, "block", tuple(self.block) or tuple(range(n)))
        object.__setattr__(self, "site", tuple(self.site) or (None,) * n)
        object.__setattr__(self, "retest", tuple(self.retest) or (None,) * n)

    def __len__(self) -> int:
        return len(self.s)

    @property
    def grid(self) -> Array:
        """`f`, but as a single row where all points share it, which spares work that depends on it alone."""
        return self.f[:1] if (self.f == self.f[:1]).all() else self.f

    @property
    def counts(self) -> Array:
        """The number of frequencies of each point."""
        return np.isfinite(self.f).sum(axis=1)

    def usable(self, low: float = 0.0, high: float = np.inf) -> Sweep:
        """The sweep at the frequencies from `low` to `high` Hz, less DC and those without a finite S."""
        keep = (self.f > 0) & (self.f >= low * (1 - 1e-9)) & (self.f <= high * (1 + 1e-9))
        if not np.isfinite(self.s.sum()):
            keep &= np.isfinite(self.s).all(axis=(2, 3))
        if keep.all():
            return self
        rows = np.arange(len(self))[:, None]
        order = np.argsort(~keep, axis=1, kind="stable")[:, : keep.sum(axis=1).max(initial=0)]
        f, s = np.where(keep, self.f, np.nan), np.where(keep[..., None, None], self.s, np.nan)
        return replace(self, f=f[rows, order], s=s[rows, order])

    def point(self, index: int) -> tuple[Array, Array]:
        """One point's frequencies and S-parameters, without padding."""
        measured = ~np.isnan(self.f[index])
        return self.f[index, measured], self.s[index, measured]

    def networks(self) -> list[skrf.Network]:
        """A scikit-rf `Network` for each point, with its bias in `params`."""
        import skrf

        networks = []
        for i, source in enumerate(self.source):
            f, s = self.point(i)
            bias = {name: float(values[i]) for name, values in self.bias.items()}
            frequency = skrf.Frequency.from_f(f, unit="Hz")
            networks.append(skrf.Network(frequency=frequency, s=s, z0=Z0, name=source or None, params=bias))
        return networks

    def take(self, points: Sequence[int] | Array) -> Sweep:
        """The sweep of the points chosen by indices or by a boolean mask."""
        index = np.arange(len(self))[points if len(points) else slice(0)]
        bias = {name: values[index] for name, values in self.bias.items()}
        labels = (tuple(map(getattr(self, name).__getitem__, index.tolist())) for name in _LABELS)
        return Sweep(self.f[index], self.s[index], bias, *labels)


def stack(
    f: Sequence[Array],
    s: Sequence[Array],
    bias: Sequence[Mapping[str, float]] = (),
    source: Sequence[str] = (),
    block: Sequence[int] = (),
    site: Sequence[str | None] = (),
    retest: Sequence[int | None] = (),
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
    return Sweep(all_f, all_s, columns, tuple(source), tuple(block), tuple(site), tuple(retest))


def join(sweeps: Sequence[Sweep]) -> Sweep:
    """The points of several sweeps, one after another."""
    if len(sweeps) == 1:
        return sweeps[0]
    points = [(sweep, i) for sweep in sweeps for i in range(len(sweep))]
    measured = [sweep.point(i) for sweep, i in points]
    bias = [{name: values[i] for name, values in sweep.bias.items()} for sweep, i in points]
    labels = ([getattr(sweep, name)[i] for sweep, i in points] for name in _LABELS)
    return stack([f for f, _ in measured], [s for _, s in measured], bias, *labels)
