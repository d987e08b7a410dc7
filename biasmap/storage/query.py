"""Reading a store."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.core.sweep import Sweep
from biasmap.devices import DEVICE_TYPES
from biasmap.storage.file_names import Key, safe_name
from biasmap.storage.layout import PathLike, Store, read
from biasmap.storage.records import removed
from biasmap.storage.schema import SCHEMAS, conform
from biasmap.storage.sweeps import decode, sweep_file
from biasmap.storage.trusted import only_trusted, results

if TYPE_CHECKING:
    import pandas as pd

Names = str | Iterable[str] | None
Die = tuple[int, int]


def load(
    store: PathLike,
    table: str,
    *,
    lot: Names = None,
    wafer: Names = None,
    device: Names = None,
    die: Die | None = None,
    columns: Sequence[str] | None = None,
    site: Names = None,
    trusted: bool = False,
) -> pd.DataFrame:
    """Read a table of a store, in SI units.

    Args:
        store: The store's folder.
        table: A device type such as "hemt", or "rejects", "trends" or "devices".
        lot, wafer, device, site: Keep only the rows with this name, or with one of these names.
        die: Keep only the rows of the die (x, y).
        columns: The columns to read; by default all.
        trusted: Give null for every result that the report would not count, and for its σ. Every row
            stays, with its place, its bias and its flags.
    """
    import pandas as pd
    import pyarrow.compute as pc

    if table not in SCHEMAS:
        raise UsageError(f"There is no table {table!r}. The tables are: {', '.join(SCHEMAS)}.")
    schema = SCHEMAS[table]
    names = schema.names if columns is None else [columns] if isinstance(columns, str) else list(columns)
    wanted: dict[str, list[str] | list[int]] = {**_wanted(lot=lot, wafer=wafer, device=device, site=site)}
    if die is not None:
        wanted |= {"die_x": [int(die[0])], "die_y": [int(die[1])]}
    trusted = trusted and bool(results(table))
    needed = list(dict.fromkeys([*names, *wanted, *["quality_flags"] * trusted]))
    if unknown := [name for name in needed if name not in schema.names]:
        raise UsageError(
            f"The table {table} has no column {unknown[0]!r}. It has: {', '.join(schema.names)}."
        )
    schema = pa.schema(map(schema.field, needed))

    # A file's name starts with its lot, wafer and device, so most files need not be opened.
    stems = {i: {safe_name(str(n)) for n in wanted[f]} for i, f in enumerate(Key._fields) if f in wanted}
    parts = [schema.empty_table()]
    opened = Store.at(store)
    gone = {key.stem for key in removed(opened)}
    for path in opened.files(table):
        fields = (stem := unicodedata.normalize("NFC", path.stem)).split("+")
        if stem not in gone and all(fields[i] in stems[i] for i in stems):
            try:
                part = conform(read(path, needed), schema)
                for name, values in wanted.items():
                    part = part.filter(pc.is_in(part[name], pa.array(values, part[name].type)))
                parts.append(only_trusted(table, part, _fixed(opened, path)) if trusted else part)
            except FileNotFoundError as error:
                opened.check_absent(error)  # a run has just removed it
    nullable = {pa.int64(): pd.Int64Dtype()} if table == "rejects" else {}
    rows = pa.concat_tables(parts).select(list(dict.fromkeys(names)))
    return rows.to_pandas(types_mapper=nullable.get)


def _fixed(store: Store, path: Path) -> list[str]:
    """The elements that the recipe fixed for the device whose rows are in `path`."""
    device = path.parent.with_name("devices") / path.name
    settings = read(device, ["settings"])["settings"].to_pylist() if store.has(device) else []
    return [name for text in settings for name in json.loads(text or "{}").get("fixed") or ()]


def _wanted(**filters: Names) -> dict[str, list[str]]:
    wanted = {}
    for column, names in filters.items():
        if names is not None:
            wanted[column] = (
                list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
            )
            if not all(isinstance(name, str) for name in wanted[column]):
                raise UsageError(f"Give the {column} as text, such as '07', not as {names!r}.")
    return wanted


def select(
    store: PathLike, *, lot: Names = None, wafer: Names = None, type: Names = None, device: Names = None
) -> pd.DataFrame:
    """The matching rows of the table "devices". If there is none, the error lists what exists."""
    stored = load(store, "devices").sort_values(list(Key._fields), ignore_index=True)
    if stored.empty:
        raise UsageError(f"The store {store} holds no wafer yet. Add one with `biasmap run`.")
    asked: list[str] = []
    for column, names in _wanted(lot=lot, wafer=wafer, type=type, device=device).items():
        matching = stored[stored[column].isin(names)]
        if matching.empty:
            choices = sorted(set(stored[column]))
            more = f" and {len(choices) - 30} more" if len(choices) > 30 else ""
            within = f" for {', '.join(asked)}" if asked else ""
            raise UsageError(
                f"The store {store} has no {column} {' or '.join(names)}{within}. "
                f"Choose from: {', '.join(choices[:30])}{more}."
            )
        asked.append(f"{column} {' or '.join(names)}")
        stored = matching
    return stored.reset_index(drop=True)


def load_sweeps(
    store: PathLike, lot: str, wafer: str, device: str, dies: Iterable[Die] | None = None
) -> dict[Die, Sweep]:
    """The de-embedded S-parameters of a device, by die. Points are in the order of the die's rows.

    A die that has no rows is left out.
    """
    key, opened = Key(lot, wafer, device), Store.at(store)
    chosen = None if dies is None else {(int(x), int(y)) for x, y in dies}
    for attempts_left in (2, 1, 0):
        try:
            return _sweeps(opened, key, chosen)
        except FileNotFoundError as error:  # a run replaced the die after we had read its rows
            if not attempts_left:
                raise BiasmapError(f"{error.filename} is missing. Run the wafer again: {key}.") from None
    raise AssertionError


def _sweeps(store: Store, key: Key, dies: set[Die] | None) -> dict[Die, Sweep]:
    kind = next((kind for name, kind in DEVICE_TYPES.items() if store.has(store.file(name, key))), None)
    if kind is None or key in removed(store):
        select(store.root, lot=key.lot, wafer=key.wafer, device=key.device)  # says what there is
        return {}
    bias = [q.name for q in kind.bias]
    names = ["die_x", "die_y", "source", "block", "site", "retest", "input_hash", *bias]
    table = conform(read(store.file(kind.name, key), names), pa.schema(map(SCHEMAS[kind.name].field, names)))
    x, y = table["die_x"].to_numpy(), table["die_y"].to_numpy()
    starts = np.flatnonzero(np.r_[True, (np.diff(x) != 0) | (np.diff(y) != 0)][: len(x)])
    sweeps = {}
    for start, end in zip(starts, [*starts[1:], len(x)], strict=False):
        die = int(x[start]), int(y[start])
        if dies is None or die in dies:
            rows = table.slice(start, end - start)
            f, s = decode(sweep_file(store, key, rows["input_hash"][0].as_py()), len(rows))
            values = {name: rows[name].to_numpy() for name in bias}
            labels = (rows[name].to_pylist() for name in ("source", "block", "site", "retest"))
            sweeps[die] = Sweep(f, s, values, *labels)
    return sweeps
