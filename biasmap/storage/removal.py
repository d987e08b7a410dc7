"""Taking results out of a store.

A wafer has files in several tables, which no system deletes in one step. So one rename first lists its
devices as removed, and from then on biasmap sees none of them. If the deleting is then cut short, the next
run of that wafer, or the next `remove`, finishes it.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from itertools import groupby
from typing import TYPE_CHECKING, Any

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.storage.file_names import Key
from biasmap.storage.layout import PathLike, Store
from biasmap.storage.query import Names, select
from biasmap.storage.records import removal_file, removed
from biasmap.storage.writer import delete

if TYPE_CHECKING:
    import pandas as pd


def remove(store: PathLike, lot: Names, wafer: Names = None, device: Names = None) -> pd.DataFrame:
    """Take a lot, or some of its wafers or devices, out of a store, without asking.

    Each wafer goes in one step. Measurement files stay, so running their folder brings the results back.

    Returns:
        The rows that the table "devices" had for them.
    """
    chosen = choose(store, lot, wafer, device)
    remove_rows(store, chosen)
    return chosen


def choose(store: PathLike, lot: Names, wafer: Names, device: Names) -> pd.DataFrame:
    """The rows of "devices" to remove. If there is none, the error lists what exists."""
    if lot is None:
        raise UsageError("Name the lot to remove from.")
    opened = Store.at(store)
    opened.check_writable()
    for names in {key[:2] for key in removed(opened)}:
        with opened.lock(*names):
            finish_removal(opened, *names)
    return select(store, lot=lot, wafer=wafer, device=device)


def remove_rows(store: PathLike, chosen: pd.DataFrame, waiting: Callable[[], Any] = lambda: None) -> None:
    """`waiting` is called if a run is working on one of the wafers."""
    opened, keys = Store.at(store), sorted(map(Key._make, chosen[list(Key._fields)].itertuples(index=False)))
    for names, own in groupby(keys, lambda key: key[:2]):
        with opened.lock(*names, waiting=waiting):
            finish_removal(opened, *names)
            path = removal_file(opened, *names)
            path.parent.mkdir(parents=True, exist_ok=True)
            opened.write_state(path, json.dumps({"keys": list(own)}).encode())
            finish_removal(opened, *names)


def finish_removal(store: Store, lot: str, wafer: str) -> None:
    """Delete the files of the wafer's devices that are listed as removed. The caller holds its lock."""
    keys = [key for key in removed(store) if key[:2] == (lot, wafer)]
    try:
        for key in keys:
            delete(store, key)
    except OSError as error:
        raise BiasmapError(
            f"Lot {lot}, wafer {wafer} is being removed, but {error.filename} cannot be deleted: "
            f"{error.strerror}. Close the program that reads it, or correct its permissions, and try again."
        ) from error
    if keys:
        removal_file(store, lot, wafer).unlink()
