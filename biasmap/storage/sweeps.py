"""A die's de-embedded S-parameters as a Parquet file: a row per bias point and frequency."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from biasmap.core.sweep import Array, Sweep
from biasmap.storage import atomic
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store, read
from biasmap.storage.schema import FORMAT

_PARTS = [f"s{i}{j}_{part}" for i in "12" for j in "12" for part in ("re", "im")]
_SCHEMA = pa.schema(
    [
        pa.field("point", pa.int32(), False),
        pa.field("frequency", pa.float64(), False, {"unit": "Hz"}),
        *(pa.field(name, pa.float64(), False) for name in _PARTS),
    ],
    metadata={"biasmap.format_version": str(FORMAT)},
)


def sweep_file(store: Store, key: Key, input_hash: str) -> Path:
    """Named by the hash in the die's rows, so that rows and S-parameters always belong together."""
    return store.sweeps(key) / f"{input_hash}.parquet"


def encode(sweep: Sweep) -> pa.Buffer:
    """Plain and uncompressed: measured numbers hardly compress, and this is as fast as copying them."""
    points, width = sweep.f.shape
    f = np.ravel(sweep.f)
    parts = np.ascontiguousarray(sweep.s, complex).view(float).reshape(-1, 8).T
    columns = [np.repeat(np.arange(points, dtype=np.int32), width), f, *parts]
    if (padding := np.isnan(f)).any():
        columns = [column[~padding] for column in columns]
    table = pa.Table.from_arrays([pa.array(column) for column in columns], schema=_SCHEMA)
    return atomic.parquet(table, compression="none", use_dictionary=False, write_statistics=False)


def decode(path: Path, points: int) -> tuple[Array, Array]:
    """The `f` and `s` of a Sweep."""
    table = read(path)
    point = table["point"].to_numpy()
    counts = np.bincount(point, minlength=points)
    measured = np.arange(counts.max()) < counts[:, None]
    f = np.full(measured.shape, np.nan)
    s = np.full((*measured.shape, 2, 2), np.nan, complex)
    f[measured] = table["frequency"].to_numpy()
    s[measured] = (
        np.stack([table[name].to_numpy() for name in _PARTS], axis=1).view(complex).reshape(-1, 2, 2)
    )
    return f, s
