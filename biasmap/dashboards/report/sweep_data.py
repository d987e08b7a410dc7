"""The S-parameters and the closed-form element values that the report holds of each row."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Array, Sweep
from biasmap.dashboards.report.script import packed
from biasmap.dashboards.values.device import Device
from biasmap.storage import load_sweeps
from biasmap.storage.layout import PathLike

# A large wafer's sweeps are thinned to about this many frequency points in all (65 MB of files).
_SAMPLES = 800_000
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 26, 401
_DIES_AT_ONCE = 100


def frequencies_kept(device: Device) -> int:
    return int(np.clip(_SAMPLES // max(len(device.rows), 1), _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))


def each_sweep(store: PathLike, device: Device) -> Iterator[Sweep]:
    """The sweeps of the dies in the order of the rows, with few of them in memory at a time."""
    lot, wafer = device.stored[["lot", "wafer"]].iloc[0]
    dies = list(dict.fromkeys(zip(device.rows["die_x"], device.rows["die_y"], strict=True)))
    for start in range(0, len(dies), _DIES_AT_ONCE):
        yield from load_sweeps(store, lot, wafer, device.name, dies[start : start + _DIES_AT_ONCE]).values()


def _thin(f: Array, s: Array, width: int) -> tuple[Array, Array]:
    """`width` of each point's frequencies, evenly picked; NaN fills a point that has fewer."""
    count = np.isfinite(f).sum(axis=1, keepdims=True)
    steps = np.arange(width) * np.maximum((count - 1) / max(width - 1, 1), 1)
    picked = np.arange(len(f))[:, None], np.minimum(steps.round().astype(int), count - 1)
    measured = np.arange(width) < count
    return np.where(measured, f[picked], np.nan), np.where(measured[..., None, None], s[picked], np.nan)


@np.errstate(all="ignore")
def sweep_data(device: Device, rows: pd.DataFrame, sweeps: list[Sweep]) -> dict[str, Any]:
    """The page's form of `sweeps`, which are those of `rows`."""
    if [source for sweep in sweeps for source in sweep.source] != rows["source"].tolist():
        raise BiasmapError(f"A run changed {device.title} while it was read. Write the report again.")
    width = min(frequencies_kept(device), max(sweep.f.shape[1] for sweep in sweeps))
    f, s = map(np.concatenate, zip(*(_thin(sweep.f, sweep.s, width) for sweep in sweeps), strict=True))
    names = [q.name for q in (*device.kind.elements, *device.kind.derived) if q.name in device.parameters]
    values = {name: rows[name].to_numpy() for name in names}
    direct = device.kind.curves(f, s, values) if values and device.kind.elements else {}
    return {
        "measuredFrequencies": [int(n) for sweep in sweeps for n in np.isfinite(sweep.f).sum(axis=1)],
        "f": packed(f),
        "s": packed(np.ascontiguousarray(s).view(float)),
        "direct": {name: packed(np.broadcast_to(direct[name], f.shape)) for name in names if name in direct},
    }
