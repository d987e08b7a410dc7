"""Writes the folder of `biasmap bins`."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import pandas as pd

from biasmap.core.csvtext import csv_bytes
from biasmap.core.errors import UsageError
from biasmap.dashboards.bins.sinf import SIGNATURE, sinf
from biasmap.dashboards.bins.verdicts import Verdicts, verdicts_of
from biasmap.dashboards.bins.workbook import workbook
from biasmap.dashboards.values.device import load_device
from biasmap.dashboards.values.grid import stored_grid
from biasmap.dashboards.values.selection import in_order
from biasmap.storage import atomic, load, select
from biasmap.storage.file_names import Key, safe_name
from biasmap.storage.layout import PathLike, Store


def bins(
    store: PathLike,
    out: PathLike,
    *,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
) -> pd.DataFrame:
    """Judge each transistor by its recipe's limits, and write the verdicts into the folder `out`.

    It gets `bins.csv`, `bins.xlsx`, and `LOT+WAFER+DEVICE.sinf` for each wafer and device. `lot`, `wafer`,
    `type` and `device` narrow them.

    Returns:
        The table of `bins.csv`, in SI units.
    """
    return _table(write_bins(store, select(store, lot=lot, wafer=wafer, type=type, device=device), Path(out)))


def _table(everything: list[Verdicts]) -> pd.DataFrame:
    table = pd.concat(
        [found.transistors for found in everything if len(found.dies)] or [everything[0].transistors]
    )
    columns = dict.fromkeys(column for found in everything for column in found.transistors)
    return table.reindex(columns=list(columns)).reset_index(drop=True)


def _map_names(stored: pd.DataFrame) -> dict[Key, str]:
    among = [set(stored[field]) for field in Key._fields]
    keys = map(Key._make, stored[list(Key._fields)].itertuples(index=False))
    return {key: "+".join(map(safe_name, key, among)) + ".sinf" for key in keys}


def write_bins(store: PathLike, stored: pd.DataFrame, out: Path) -> list[Verdicts]:
    """Write the bins of these rows of the table "devices"."""
    Store.at(store).check_outside_tables(out)
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file. Name a folder for the bins.")
    stored, names = in_order(stored), _map_names(load(store, "devices"))
    grid = cache(lambda lot, wafer: stored_grid(store, lot, wafer, to_scale=True))
    everything = [
        verdicts_of(load_device(store, stored.iloc[[i]]), grid(row.lot, row.wafer))
        for i, row in enumerate(stored.itertuples())
    ]
    table = _table(everything)
    maps = {out / names[found.key]: sinf(found) for found in everything if len(found.dies)}
    out.mkdir(parents=True, exist_ok=True)
    if len(stored) == len(names):  # no machine should find the map of a wafer that has left the store
        for stale in set(out.glob("*+*+*.sinf")) - set(maps):
            if stale.is_file() and f"\n{SIGNATURE}".encode() in stale.read_bytes():
                stale.unlink()
    # Whatever watches the folder sees a map change only when it has. The workbook comes last, since it
    # cannot be replaced while Excel has it open.
    files = {path: text for path, text in maps.items() if not path.exists() or path.read_bytes() != text}
    files[out / "bins.csv"] = csv_bytes(list(table), table.itertuples(index=False))
    atomic.write(files | {out / "bins.xlsx": workbook(everything, table)}, out, durable=False)
    return everything
