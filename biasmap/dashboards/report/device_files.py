"""The files of one device on one wafer, which the page loads when a view needs them.

- `summary.js`: see `summary`. `summary.json` is the same, from which a later report is put together.
- `rejects.js`: its rejects.
- `<parameter>.js`: a parameter on every die at every point, and `<parameter>-more.js` its σ and flags.
- `dies-<n>.js`: all rows, laws, S-parameters and direct values of a few dies.
"""

from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from biasmap.core.sweep import Array
from biasmap.dashboards.report.device_summary import summarise
from biasmap.dashboards.report.page_points import PagePoints
from biasmap.dashboards.report.script import as_script, packed, plain, write_script
from biasmap.dashboards.report.sweep_data import each_sweep, frequencies_kept, sweep_data
from biasmap.dashboards.values.device import DIE, Device
from biasmap.dashboards.values.law_curves import Overlay, overlays
from biasmap.dashboards.values.limits import judge
from biasmap.dashboards.values.readings import readings, row_readings, statistics
from biasmap.storage.layout import PathLike

_SAMPLES_PER_FILE = 8_000  # frequency points: about 0.7 MB


def write_device(store: PathLike, device: Device, folder: Path) -> None:
    """Write all of them into `folder`."""
    page, stats, by_row, by_die = PagePoints(device, judge(device)), {}, {}, {}
    for name, parameter in device.parameters.items():
        table = readings(device, parameter)
        whole, everywhere = table["point"].to_numpy() < 0, page.extended(parameter, table)
        stats[name] = statistics(device, everywhere, len(page.moving))
        _write_maps(folder, name, table[whole] if parameter.per_die else everywhere)
        if parameter.law:
            by_die[name] = table[["die", "value", "sigma", "state", "point"]].to_numpy()
        else:
            by_row[name] = np.array(row_readings(device, parameter)[["value", "sigma", "state"]]).T
            by_row[name][2, device.shown] = table["state"].to_numpy()[~whole]  # with the outliers marked

    laws = overlays(device)
    files = _write_dies(store, device, folder, by_row, by_die, laws)
    rejects = device.rejects[["die_x", "die_y", "site", "source", "block", "reason"]].astype(object)
    write_script(folder / "rejects.js", plain(rejects.where(rejects.notna(), None).to_dict("records")))
    summary = plain(summarise(page, stats, laws) | {"files": files})
    write_script(folder / "summary.js", summary)
    (folder / "summary.json").write_text(as_script(summary), encoding="ascii")


def _write_dies(
    store: PathLike,
    device: Device,
    folder: Path,
    by_row: dict[str, Array],
    by_die: dict[str, Array],
    laws: dict[str, Overlay],
) -> Array:
    """Write the `dies-<n>.js`, and return each transistor's n."""
    sweeps = each_sweep(store, device)
    if (first := next(sweeps, None)) is None:
        return np.zeros(len(device.dies), int)
    samples = (
        min(first.f.shape[1], frequencies_kept(device)) * len(device.rows) / device.dies.groupby(DIE).ngroups
    )
    per_file, sweeps = max(1, int(_SAMPLES_PER_FILE / samples)), chain([first], sweeps)
    shown = np.isin(np.arange(len(device.rows)), device.shown)
    files = device.dies.groupby(DIE).ngroup().to_numpy() // per_file  # a die's sites share its sweep file
    for number, index in device.rows.groupby(files[device.rows["die"]], sort=False).indices.items():
        rows = device.rows.iloc[index]
        data = {
            **{name: rows[name].tolist() for name in ("die", "point", "source", "block", "flags")},
            "steps": rows["deembedding"].fillna("none").tolist(),
            "spot": packed(rows["spot_frequency"].to_numpy()),
            "shown": packed(shown[index], "uint8"),
            "values": {name: packed(array[:, index]) for name, array in by_row.items()},
            "overlays": {law: packed(np.array([o.values[index], o.poor[index]])) for law, o in laws.items()},
            "laws": {
                name: plain(array[files[array[:, 0].astype(int)] == number]) for name, array in by_die.items()
            },
            **sweep_data(device, rows, list(islice(sweeps, rows.groupby(["die_x", "die_y"]).ngroups))),
        }
        write_script(folder / f"dies-{number}.js", data)
    return files


def _write_maps(folder: Path, name: str, table: pd.DataFrame) -> None:
    """The table is ordered by point, and `spans` says where each one's values lie."""
    points, starts, counts = np.unique(table["point"], return_index=True, return_counts=True)
    types = {"die": "uint16" if table["die"].max() < 2**16 else "int32", "value": "float32", "state": "uint8"}
    columns = {column: packed(table[column].to_numpy(), dtype) for column, dtype in types.items()}
    spans = dict(zip(points.tolist(), np.column_stack([starts, starts + counts]).tolist(), strict=True))
    write_script(folder / f"{name}.js", columns | {"spans": spans})
    codes, texts = pd.factorize(table["flags"])
    more = {
        "sigma": packed(table["sigma"].to_numpy()),
        "flags": packed(codes, "int32"),
        "flagTexts": list(texts),
    }
    write_script(folder / f"{name}-more.js", more)
