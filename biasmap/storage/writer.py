"""Replacing one device's results. The caller holds its wafer's lock.

Finished batches wait in a work folder, where the run after an interrupted one finds them. The tables
change only at the end, each by one rename.
"""

from __future__ import annotations

import json
import shutil
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa

from biasmap._version import __version__
from biasmap.core.sweep import Sweep
from biasmap.devices import DEVICE_TYPES
from biasmap.storage import atomic
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store, read
from biasmap.storage.records import (
    Record,
    StoredDie,
    advice_file,
    read_record,
    record_file,
    reusable,
    to_json,
)
from biasmap.storage.schema import SCHEMAS, conform, from_rows
from biasmap.storage.sweeps import encode, sweep_file
from biasmap.storage.trusted import median_fit_error


@dataclass(frozen=True)
class Part:
    """Some dies of a device, and their rows by table."""

    dies: list[StoredDie]
    tables: Mapping[str, pa.Table]


def _work_folder(store: Store, key: Key) -> Path:
    return store.state / "work" / key.stem


def delete(store: Store, key: Key) -> None:
    """Delete whatever is left of a device's files: its row of "devices" first, and its record last."""
    for table in reversed(SCHEMAS):
        store.file(table, key).unlink(missing_ok=True)
    for folder in (store.sweeps(key), _work_folder(store, key)):
        shutil.rmtree(folder, ignore_errors=True)
    advice_file(store, key).unlink(missing_ok=True)
    record_file(store, key).unlink(missing_ok=True)


@dataclass(frozen=True)
class Writer:
    """Writes the files of one device on one wafer."""

    store: Store
    key: Key
    type: str

    @property
    def _work(self) -> Path:
        return _work_folder(self.store, self.key)

    @property
    def _tables(self) -> tuple[str, ...]:
        return self.type, "rejects", "trends"

    def _write(self, files: Mapping[Path, atomic.Content], *, durable: bool = True) -> None:
        self._work.mkdir(exist_ok=True)
        atomic.write(files, self._work, durable=durable)

    def save_sweep(self, input_hash: str, sweep: Sweep) -> int:
        """Store a die's S-parameters, and return their size. Nothing refers to them before `commit`."""
        if not len(sweep):
            return 0
        content = encode(sweep)
        self.store.sweeps(self.key).mkdir(parents=True, exist_ok=True)
        self._write({sweep_file(self.store, self.key, input_hash): content}, durable=False)
        return len(content)

    def save_part(self, part: Part) -> None:
        """Keep a finished batch: its tables as Arrow streams, one after another."""
        sink = pa.BufferOutputStream()
        for name in self._tables:
            table = part.tables[name].replace_schema_metadata({"dies": json.dumps(part.dies)})
            with pa.ipc.new_stream(sink, table.schema) as stream:
                stream.write_table(table)
        self._write({self._work / f"{uuid.uuid4().hex[:16]}.batch": sink.getvalue()}, durable=False)

    def saved_parts(self) -> list[Part]:
        """The batches that an interrupted run finished."""
        parts = []
        for path in sorted(self._work.glob("*.batch")):
            source = pa.BufferReader(path.read_bytes())
            try:
                found = {name: pa.ipc.open_stream(source).read_all() for name in self._tables}
                dies = [StoredDie(*die) for die in json.loads(found[self.type].schema.metadata[b"dies"])]
                tables = {name: conform(table, SCHEMAS[name]) for name, table in found.items()}
            except (pa.ArrowException, OSError):  # cut short by a power failure: those dies are redone
                continue
            parts.append(Part(dies, tables))
        whole = set(reusable(self.store, self.key, [die for part in parts for die in part.dies]))
        return [replace(part, dies=[die for die in part.dies if die in whole]) for part in parts]

    def stored_part(self, dies: list[StoredDie]) -> Part:
        """What the tables hold now."""
        paths = {name: self.store.file(name, self.key) for name in self._tables}
        tables = {
            name: conform(read(path), SCHEMAS[name]) for name, path in paths.items() if self.store.has(path)
        }
        return Part(dies, tables)

    def commit(
        self, record: Record, parts: Iterable[Part], unplaced: pa.Table, kept: list[StoredDie]
    ) -> None:
        """Make the tables hold the dies of `record`, and the rejects `unplaced`.

        Each die is taken from the first of `parts` that has it. `kept` are those that the tables hold
        already: the record lists them alone until every table is replaced, so it is true at any moment.
        """
        tables = self._assemble({die.input_hash for die in record.dies}, parts, unplaced)
        tables["devices"] = self._device_row(record, tables[self.type], len(tables["rejects"]))
        # A file is emptied rather than removed, since a reader may already have listed it.
        names = [
            n
            for n in tables
            if n == self.type or len(tables[n]) or self.store.has(self.store.file(n, self.key))
        ]
        path = record_file(self.store, self.key)
        files: dict[Path, atomic.Content] = {path: to_json(replace(record, dies=kept, tables=None))}
        files |= {self.store.file(name, self.key): atomic.parquet(tables[name]) for name in names}
        self._write(files)
        for other in DEVICE_TYPES.keys() - {self.type}:
            self.store.file(other, self.key).unlink(missing_ok=True)
        self.update_record(replace(record, tables=names))

    def update_record(self, record: Record) -> None:
        """Write the record if it is new, and drop whatever it does not refer to."""
        if record != read_record(self.store, self.key):
            self._write({record_file(self.store, self.key): to_json(record)})
        used = {die.input_hash for die in record.dies}
        for path in self.store.sweeps(self.key).glob("*.parquet"):
            if path.stem not in used:
                path.unlink(missing_ok=True)  # macOS removes a `._` twin with its file
        self.discard_parts()

    def discard_parts(self) -> None:
        shutil.rmtree(self._work, ignore_errors=True)

    def remove(self, record: Record) -> None:
        """Take the device out of the store."""
        self._write({record_file(self.store, self.key): to_json(replace(record, dies=[], tables=None))})
        delete(self.store, self.key)

    def _assemble(self, wanted: set[str], parts: Iterable[Part], unplaced: pa.Table) -> dict[str, pa.Table]:
        import pyarrow.compute as pc

        pieces = {name: [SCHEMAS[name].empty_table()] for name in self._tables}
        pieces["rejects"].append(unplaced)
        for part in parts:
            taken = wanted.intersection(die.input_hash for die in part.dies)
            wanted = wanted - taken
            hashes = pa.array(taken, pa.string())
            for name, table in part.tables.items():
                pieces[name].append(table.filter(pc.is_in(table["input_hash"], hashes)))
        by_die = [("die_x", "ascending"), ("die_y", "ascending")]  # stable: a die's rows keep their order
        return {name: pa.concat_tables(tables).sort_by(by_die) for name, tables in pieces.items()}

    def _device_row(self, record: Record, rows: pa.Table, rejects: int) -> pa.Table:
        row = {
            **self.key._asdict(),
            "type": self.type,
            "folder": record.folder,
            "processed_at": datetime.now(UTC),
            "version": __version__,
            "dies": len(rows["input_hash"].unique()),
            "points": len(rows),
            "rejects": rejects,
            "fit_error": median_fit_error(rows),
            "settings": record.settings,
        }
        return from_rows("devices", [row])
