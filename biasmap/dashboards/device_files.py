"""The files of one device on one wafer, which the page loads when a view needs them.

- `summary.js`: see `summary`. `summary.json` is the same, from which a later report is put together.
- `rejects.js`: its rejects.
- `<parameter>.js`: a parameter on every die at every point, for maps.
- `dies-<n>.js`: all rows, laws, S-parameters and direct values of a few dies.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from biasmap.dashboards.device import Device
from biasmap.dashboards.laws import overlays
from biasmap.dashboards.readings import readings, row_readings, statistics
from biasmap.dashboards.script import as_script, packed, plain, write_script
from biasmap.dashboards.summary import summarise
from biasmap.errors import BiasmapError
from biasmap.storage import load_sweeps
from biasmap.storage.layout import PathLike
from biasmap.sweep import Array

# A large wafer's sweeps are thinned to about this many frequency points in all (65 MB of files).
_SAMPLES = 800_000
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 26, 401
_SAMPLES_PER_FILE = 10_000


def write_device(store: PathLike, device: Device, folder: Path) -> None:
    """Write all of them into `folder`."""
    stats, by_row, by_die = {}, {}, {}
    for name, parameter in device.parameters.items():
        table = readings(device, parameter)
        stats[name] = statistics(table, len(device.points))
        mapped = table[table["point"] < 0] if parameter.per_die else table
        write_script(folder / f"{name}.js", _map_data(mapped))
        if parameter.law:
            by_die[name] = mapped
        else:
            by_row[name] = row_readings(device, parameter)
            by_row[name].update(table.loc[table["point"] >= 0, ["state"]])

    laws = overlays(device)
    frequencies = int(np.clip(_SAMPLES // max(len(device.rows), 1), _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))
    per_file = max(1, _SAMPLES_PER_FILE * len(device.dies) // (frequencies * max(len(device.rows), 1)))
    arrays = {name: table[["value", "sigma", "state"]].to_numpy().T for name, table in by_row.items()}
    shown = np.isin(np.arange(len(device.rows)), device.shown)
    of_laws = {name: table[["die", "value", "sigma", "state"]].to_numpy() for name, table in by_die.items()}
    for number, index in device.rows.groupby(device.rows["die"] // per_file).indices.items():
        rows = device.rows.iloc[index]
        data = {name: rows[name].tolist() for name in ("die", "point", "source", "block", "flags")}
        data |= {
            "shown": packed(shown[index], "uint8"),
            "values": {name: packed(array[:, index]) for name, array in arrays.items()},
            "overlays": {
                name: packed(np.array([o.values[index], o.poor[index]])) for name, o in laws.items()
            },
            "laws": {
                name: plain(table[table[:, 0] // per_file == number]) for name, table in of_laws.items()
            },
        }
        write_script(folder / f"dies-{number}.js", data | _sweep_data(store, device, rows, frequencies))

    rejects = device.rejects[["die_x", "die_y", "source", "block", "reason"]].astype(object)
    write_script(folder / "rejects.js", plain(rejects.where(rejects.notna(), None).to_dict("records")))
    summary = plain(summarise(device, stats, laws) | {"diesPerFile": per_file})
    write_script(folder / "summary.js", summary)
    (folder / "summary.json").write_text(as_script(summary), encoding="ascii")


def _map_data(table: pd.DataFrame) -> dict[str, Any]:
    codes, texts = pd.factorize(table["flags"])
    types = {"die": "int32", "point": "int32", "value": "float32", "sigma": "float32", "state": "uint8"}
    columns = {name: packed(table[name].to_numpy(), dtype) for name, dtype in types.items()}
    return columns | {"flags": packed(codes, "int32"), "flagTexts": list(texts)}


def _thin(f: Array, s: Array, width: int) -> tuple[Array, Array]:
    """`width` of each point's frequencies, evenly picked; NaN fills a point that has fewer."""
    count = np.isfinite(f).sum(axis=1, keepdims=True)
    steps = np.arange(width) * np.maximum((count - 1) / max(width - 1, 1), 1)
    picked = np.arange(len(f))[:, None], np.minimum(steps.round().astype(int), count - 1)
    measured = np.arange(width) < count
    return np.where(measured, f[picked], np.nan), np.where(measured[..., None, None], s[picked], np.nan)


@np.errstate(all="ignore")
def _sweep_data(store: PathLike, device: Device, rows: pd.DataFrame, most: int) -> dict[str, Any]:
    lot, wafer = device.stored[["lot", "wafer"]].iloc[0]
    dies = list(dict.fromkeys(zip(rows["die_x"], rows["die_y"], strict=True)))
    sweeps = load_sweeps(store, lot, wafer, device.name, dies).values()
    if [source for sweep in sweeps for source in sweep.source] != rows["source"].tolist():
        raise BiasmapError(f"A run changed {device.title} while it was read. Write the report again.")
    width = min(most, max(sweep.f.shape[1] for sweep in sweeps))
    f, s = map(np.concatenate, zip(*(_thin(sweep.f, sweep.s, width) for sweep in sweeps), strict=True))
    names = [q.name for q in (*device.kind.elements, *device.kind.derived) if q.name in device.parameters]
    values = {name: rows[name].to_numpy() for name in names}
    direct = device.kind.curves(f, s, values) if values else {}
    return {
        "measuredFrequencies": [int(n) for sweep in sweeps for n in np.isfinite(sweep.f).sum(axis=1)],
        "f": packed(f),
        "s": packed(np.ascontiguousarray(s).view(float)),
        "direct": {name: packed(np.broadcast_to(direct[name], f.shape)) for name in names if name in direct},
    }
