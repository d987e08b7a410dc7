"""Where things are in a store, its format version, and its locks.

biasmap.json                the format version
TABLE/0.parquet             no rows, so that the table reads while it is empty
TABLE/STEM.parquet          the rows of one device on one wafer
sweeps/STEM/HASH.parquet    the de-embedded S of the die whose rows have this input_hash
_state/                     what was made from which files, finished batches, and locks
"""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.core.io_errors import is_absent, vanished
from biasmap.storage import atomic
from biasmap.storage.file_names import Key, digest
from biasmap.storage.schema import FORMAT, SCHEMAS, conform

PathLike = str | os.PathLike[str]

MARKER = "biasmap.json"
EMPTY = "0.parquet"
_ALWAYS = ("devices", "rejects", "trends")
# Not the `._` files that macOS leaves on shares, nor the copies that Explorer and sync clients make.
_DEVICE_FILE = re.compile(r"[^.~][^+]*\+[^+]+\+[^+]+\+[0-9a-f]{8}\.parquet")


@dataclass(frozen=True)
class Store:
    """The paths in a store. Making one touches no file."""

    root: Path

    @classmethod
    def at(cls, path: PathLike, *, must_exist: bool = True) -> "Store":
        """The store at `path`, once it is known that this release understands it."""
        store = cls(Path(path).expanduser().absolute())
        if store.exists():
            store._check_format()
        elif must_exist:
            raise UsageError(
                f"{path} is not a biasmap store. Give the folder that `biasmap run --store` wrote."
            )
        elif store.root.exists() and not store.root.is_dir():
            raise UsageError(f"{path} is a file, and a store is a folder. Choose another --store.")
        else:
            taken = [name for name in (*SCHEMAS, "sweeps") if (store.root / name).exists()]
            if taken and not store.exists():  # asked again, since another run may be creating it
                raise UsageError(
                    f"{path} holds `{taken[0]}` but no {MARKER}, so it is not a biasmap store. "
                    "Choose a new or empty folder for --store."
                )
        return store

    def exists(self) -> bool:
        """Raises OSError if that cannot be known, as when its share has dropped."""
        try:
            (self.root / MARKER).stat()
        except OSError as error:
            if not is_absent(error):
                raise
            return False
        return True

    def has(self, path: Path) -> bool:
        """Whether one of its files exists. Unlike `Path.exists`, it raises if the share has dropped."""
        try:
            path.stat()
        except OSError as error:
            self.check_absent(error)
            return False
        return True

    def check_absent(self, error: OSError) -> None:
        """Raise unless the error means that one file is missing, and not that the store is out of reach."""
        if not is_absent(error):
            raise error
        if not self.exists():
            raise vanished(self.root) from error

    @property
    def state(self) -> Path:
        return self.root / "_state"

    def file(self, table: str, key: Key) -> Path:
        return self.root / table / f"{key.stem}.parquet"

    def files(self, table: str) -> list[Path]:
        """The files of a table that belong to a device."""
        try:
            names = os.listdir(self.root / table)
        except OSError as error:
            self.check_absent(error)
            return []
        return sorted(self.root / table / name for name in names if _DEVICE_FILE.fullmatch(name))

    def sweeps(self, key: Key) -> Path:
        return self.root / "sweeps" / key.stem

    def check_outside_tables(self, out: PathLike) -> None:
        """Refuse an output path among our own files: a stray one makes a whole table unreadable."""
        path, root = Path(out).expanduser().resolve(), self.root.resolve()
        if any(path.is_relative_to(root / name) for name in (*SCHEMAS, "sweeps", self.state.name)):
            raise UsageError(
                f"{out} is inside a table of the store, and would break it. Choose another path."
            )

    def _check_format(self) -> None:
        marker = self.root / MARKER
        try:
            version = int(json.loads(marker.read_bytes())["format_version"])
        except (ValueError, KeyError, TypeError):
            raise BiasmapError(f"{marker} is damaged. Restore it from a backup of the store.") from None
        if version > FORMAT:
            raise self._too_new(f"has format version {version}, and this biasmap knows up to {FORMAT}")

    def _too_new(self, cause: str) -> UsageError:
        return UsageError(f"The store {self.root} {cause}. Upgrade biasmap. Nothing was changed.")

    def check_writable(self) -> None:
        """Refuse a store whose tables come from a later release: our files would not match them."""
        for table, schema in SCHEMAS.items():
            found = self._schema(table) or schema
            version = int((found.metadata or {}).get(b"biasmap.format_version", FORMAT))
            if version > FORMAT or set(found.names) - set(schema.names):
                raise self._too_new(f"has a table `{table}` from a newer version of biasmap")

    def _schema(self, table: str) -> pa.Schema | None:
        try:
            with open(self.root / table / EMPTY, "rb") as file:
                return pq.read_schema(file)
        except (FileNotFoundError, pa.ArrowInvalid):
            return None

    def prepare(self, tables: Iterable[str] = ()) -> None:
        """Create the store and `tables` if need be, and add this release's new columns to older files."""
        wanted = {*_ALWAYS, *tables}
        with self._scratch() as scratch:
            if not self.exists():
                atomic.write({self.root / MARKER: json.dumps({"format_version": FORMAT}).encode()}, scratch)
            for table, schema in SCHEMAS.items():
                folder = self.root / table
                if table not in wanted and not folder.is_dir():
                    continue
                found = self._schema(table)
                if found is not None and found.equals(schema):
                    continue
                for path in self.files(table):
                    atomic.write({path: atomic.parquet(conform(read(path), schema))}, scratch)
                empty = atomic.parquet(schema.empty_table())
                if folder.is_dir():
                    atomic.write({folder / EMPTY: empty}, scratch)
                else:  # it appears with its file, since an empty folder does not read as a table
                    (scratch / table).mkdir()
                    atomic.write({scratch / table / EMPTY: empty}, scratch)
                    atomic.move(scratch / table, folder)
            for name in ("devices", "folders", "work"):
                (self.state / name).mkdir(exist_ok=True)

    def write_state(self, path: Path, content: bytes) -> None:
        """Replace a file of the state that belongs to no one wafer."""
        with self._scratch() as scratch:
            atomic.write({path: content}, scratch)

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        """The store's own lock, and a folder for temporary files, cleared of what a killed run left."""
        scratch = self.state / "scratch"
        with self.lock("store"):
            scratch.mkdir(exist_ok=True)
            if any(scratch.iterdir()):
                shutil.rmtree(scratch)
                scratch.mkdir()
            yield scratch

    @contextmanager
    def lock(self, *name: str, waiting: Callable[[], Any] = lambda: None) -> Iterator[None]:
        """Hold a lock, and call `waiting` if another run has it. The system frees it when a process dies."""
        from filelock import FileLock, Timeout

        (self.state / "locks").mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.state / "locks" / f"{digest(*name, length=16)}.lock")
        with ExitStack() as held:
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                waiting()
                held.enter_context(lock.acquire())
            yield


def read(path: Path, columns: Iterable[str] | None = None) -> pa.Table:
    """One Parquet file, through one handle: a run may replace it meanwhile. Unknown columns are left out."""
    with open(path, "rb") as handle:
        try:
            # No Arrow thread may touch the handle: one that lets go of it while Python exits aborts us.
            file = pq.ParquetFile(handle, pre_buffer=False)
            names = None if columns is None else [name for name in columns if name in file.schema_arrow.names]
            return file.read(names, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise BiasmapError(
                f"{path} is damaged ({error}). Restore it from a backup, or run its wafer again with --force."
            ) from None
