"""What the store remembers of its inputs, so that a run can tell what has changed."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from biasmap.core.io_errors import is_absent
from biasmap.storage.file_names import Key, digest
from biasmap.storage.layout import Store


class StoredDie(NamedTuple):
    """A processed die. `stamp` stands for its files' sizes and times, and saves hashing them again."""

    x: int
    y: int
    input_hash: str
    stamp: str = ""
    sweep_bytes: int = 0


@dataclass(frozen=True)
class Record:
    """Where the rows of one device on one wafer came from.

    Attributes:
        settings: The recipe's entry for the device, as JSON.
        witnesses: Content hashes of some measurement files, by which the folder is known after a move.
        dies: The dies whose rows are in every table.
        unplaced: A hash of the rejects that belong to no die's job.
        tables: The tables in which the device has a file. None while those files are being replaced.
    """

    key: Key
    type: str
    folder: str
    recipe: str
    settings: str
    witnesses: dict[str, str] = field(default_factory=dict)
    dies: list[StoredDie] = field(default_factory=list)
    unplaced: str = ""
    tables: list[str] | None = None


class Failure(NamedTuple):
    """Why a wafer in an inbox could not be processed, while its inputs had this signature."""

    name: str
    signature: str
    message: str


@dataclass(frozen=True)
class Visit:
    """The last run of a folder with a recipe.

    Attributes:
        signature: A hash of the recipe and of every input's size and time; "" if that proves nothing.
        keys: What the folder gave.
        seals: The `seal` of each of their records, as this run left it.
        former: What it gave earlier under other names, and is still stored.
        doubts: Stamps of what looked unfinished, and has had its one more tick to be completed.
    """

    folder: str
    recipe: str
    signature: str = ""
    keys: list[Key] = field(default_factory=list)
    seals: list[str] = field(default_factory=list)
    former: list[Key] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def seal(record: Record) -> str:
    """Changes whenever the record does."""
    return digest(to_json(record))


def record_file(store: Store, key: Key) -> Path:
    return store.state / "devices" / f"{key.stem}.json"


def removal_file(store: Store, lot: str, wafer: str) -> Path:
    return store.state / "removals" / f"{digest(lot, wafer)}.json"


def removed(store: Store) -> set[Key]:
    """The devices that count as gone, though some of their files may still be there. See `removal`."""
    lists = (read_json(path).get("keys", ()) for path in store.state.glob("removals/[0-9a-f]*.json"))
    return {Key(*key) for keys in lists for key in keys}


def advice_file(store: Store, key: Key) -> Path:
    return record_file(store, key).with_suffix(".advice")


def to_json(item: Record | Visit) -> bytes:
    return json.dumps(vars(item)).encode()


def read_json(path: Path) -> dict[str, Any]:
    """The state in `path`. It can all be made again, so a damaged file counts as none."""
    try:
        found = json.loads(path.read_bytes())
    except FileNotFoundError as error:
        if not is_absent(error):
            raise
        return {}
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


def _known(kind: type, found: dict[str, Any]) -> dict[str, Any]:
    return {f.name: found[f.name] for f in fields(kind) if f.name in found}


def read_record(store: Store, key: Key) -> Record | None:
    found = _known(Record, read_json(record_file(store, key)))
    if not found or key in removed(store):
        return None
    found.update(key=key, dies=[StoredDie(*die) for die in found["dies"]])
    return Record(**found)


def reusable(store: Store, key: Key, dies: list[StoredDie]) -> list[StoredDie]:
    """Those of `dies` whose S-parameters are whole. They are not synced, so a power cut may cost some."""
    try:
        with os.scandir(store.sweeps(key)) as entries:
            sizes = {entry.name.removesuffix(".parquet"): entry.stat().st_size for entry in entries}
    except FileNotFoundError as error:
        if not is_absent(error):
            raise
        sizes = {}
    return [die for die in dies if die.sweep_bytes == sizes.get(die.input_hash, 0)]


def intact_dies(store: Store, record: Record) -> list[StoredDie]:
    """The dies of a record that are really there: somebody may have deleted a file of the store."""
    if not all(store.has(store.file(table, record.key)) for table in record.tables or [record.type]):
        return []
    return reusable(store, record.key, record.dies)


def is_whole(store: Store, record: Record) -> bool:
    return (
        record.tables is not None
        and all(store.has(store.file(table, record.key)) for table in record.tables)
        and reusable(store, record.key, record.dies) == record.dies
    )


def _visit_file(store: Store, folder: str, recipe: str) -> Path:
    return store.state / "folders" / f"{digest(folder, recipe)}.json"


def _visit(found: dict[str, Any]) -> Visit:
    found = _known(Visit, found)
    for name, kind in (("keys", Key), ("former", Key), ("failures", Failure)):
        found[name] = [kind(*item) for item in found.get(name, ())]
    return Visit(**found)


def read_visit(store: Store, folder: Path, recipe: Path) -> Visit:
    names = {"folder": str(folder), "recipe": str(recipe)}
    return _visit(read_json(_visit_file(store, **names)) | names)


def read_visits(store: Store) -> list[Visit]:
    return [
        _visit(found) for path in sorted(store.state.glob("folders/*.json")) if (found := read_json(path))
    ]


def write_visit(store: Store, visit: Visit) -> None:
    store.write_state(_visit_file(store, visit.folder, visit.recipe), to_json(visit))
