"""The files of one device on one wafer, which the page loads when a view needs them.

- `summary.js`: see `summary`. `summary.json` is the same, from which a later report is put together.
- `rejects.js`: its rejects.
- `<parameter>.js`: a parameter on every die at every point, for maps.
- `dies-<n>.js`: all rows, laws, S-parameters and direct values of a few dies.
"""

from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.sweep import Array
from biasmap.dashboards.report.device_summary import summarise
from biasmap.dashboards.report.script import as_script, packed, plain, write_script
from biasmap.dashboards.report.sweep_data import each_sweep, frequencies_kept, sweep_data
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.law_curves import Overlay, overlays
from biasmap.dashboards.values.readings import readings, row_readings, statistics
from biasmap.storage.layout import PathLike

_SAMPLES_PER_FILE = 8_000  # frequency points: about 0.7 MB


def write_device(store: PathLike, device: Device, folder: Path) -> None:
    """Write all of them into `folder`."""
    stats, by_row, by_die = {}, {}, {}
    for name, parameter in device.parameters.items():
        table = readings(device, parameter)
        stats[name] = statistics(device, table)
        whole = table["point"].to_numpy() < 0
        write_script(folder / f"{name}.js", _map_data(table[whole] if parameter.per_die else table))
        if parameter.law:
            by_die[name] = table[["die", "value", "sigma", "state"]].to_numpy()
        else:
            by_row[name] = np.array(row_readings(device, parameter)[["value", "sigma", "state"]]).T
            by_row[name][2, device.shown] = table["state"].to_numpy()[~whole]  # with the outliers marked

    laws = overlays(device)
    per_file = _write_dies(store, device, folder, by_row, by_die, laws)
    rejects = device.rejects[["die_x", "die_y", "source", "block", "reason"]].astype(object)
    write_script(folder / "rejects.js", plain(rejects.where(rejects.notna(), None).to_dict("records")))
    summary = plain(summarise(device, stats, laws) | {"diesPerFile": per_file})
    write_script(folder / "summary.js", summary)
    (folder / "summary.json").write_text(as_script(summary), encoding="ascii")


def _write_dies(
    store: PathLike,
    device: Device,
    folder: Path,
    by_row: dict[str, Array],
    by_die: dict[str, Array],
    laws: dict[str, Overlay],
) -> int:
    """Write the `dies-<n>.js`, and return how many dies each holds."""
    sweeps = each_sweep(store, device)
    if (first := next(sweeps, None)) is None:
        return 1
    samples = min(first.f.shape[1], frequencies_kept(device)) * len(device.rows) / len(device.dies)
    per_file, sweeps = max(1, int(_SAMPLES_PER_FILE / samples)), chain([first], sweeps)
    shown = np.isin(np.arange(len(device.rows)), device.shown)
    for number, index in device.rows.groupby(device.rows["die"] // per_file, sort=False).indices.items():
        rows = device.rows.iloc[index]
        data = {
            **{name: rows[name].tolist() for name in ("die", "point", "source", "block", "flags")},
            "shown": packed(shown[index], "uint8"),
            "values": {name: packed(array[:, index]) for name, array in by_row.items()},
            "overlays": {o.column: packed(np.array([o.values[index], o.poor[index]])) for o in laws.values()},
            "laws": {name: plain(array[array[:, 0] // per_file == number]) for name, array in by_die.items()},
            **sweep_data(device, rows, list(islice(sweeps, rows["die"].nunique()))),
        }
        write_script(folder / f"dies-{number}.js", data)
    return per_file


def _map_data(table: pd.DataFrame) -> dict[str, Any]:
    codes, texts = pd.factorize(table["flags"])
    types = {"die": "int32", "point": "int32", "value": "float32", "sigma": "float32", "state": "uint8"}
    columns = {name: packed(table[name].to_numpy(), dtype) for name, dtype in types.items()}
    return columns | {"flags": packed(codes, "int32"), "flagTexts": list(texts)}
