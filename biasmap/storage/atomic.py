"""Writing files so that a reader, or the run after a crash, sees the old one or the new one whole."""

import os
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

Content: TypeAlias = bytes | pa.Buffer

_RETRY_ON_WINDOWS = 30.0  # seconds; Windows cannot replace a file while a reader has it open


def parquet(table: pa.Table, **options: object) -> pa.Buffer:
    """The bytes of `table` as a Parquet file."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, **options)
    return sink.getvalue()


def stage(content: Content, scratch: Path, *, durable: bool = True) -> Path:
    """Write a temporary file in `scratch`; if `durable`, through to the disk."""
    path = scratch / f"{uuid.uuid4().hex[:16]}.tmp"
    try:
        with open(path, "wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError) and not error.filename:
            error.filename = str(path)
        raise
    return path


def move(staged: Path, target: Path) -> None:
    """Put a staged file in its place, in one step."""
    deadline = time.monotonic() + _RETRY_ON_WINDOWS
    while True:
        try:
            return os.replace(staged, target)
        except PermissionError:
            if os.name != "nt" or time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def write(files: Mapping[Path, Content], scratch: Path, *, durable: bool = True) -> None:
    """Replace `files` in order. All are written first, so that a full disk changes none of them."""
    staged: dict[Path, Path] = {}
    try:
        for target, content in files.items():
            staged[target] = stage(content, scratch, durable=durable)
        for target, path in staged.items():
            move(path, target)
    except BaseException:
        for path in staged.values():
            path.unlink(missing_ok=True)
        raise
