"""Which folder may replace a device's stored rows. A folder is known by its path, or else by its files."""

import hashlib
import os
from pathlib import Path

from biasmap import ingest
from biasmap.core.errors import UsageError
from biasmap.core.io_errors import is_absent
from biasmap.pipeline.batches.batch import die_hash
from biasmap.pipeline.changes.scan import Device, Source, measured, same_folder
from biasmap.storage.records import Record

_WITNESSES = 16


def _hash(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _content(path: Path) -> str:
    try:
        return _hash(path)
    except OSError:
        return ""


def witnesses(source: Source, device: Device) -> dict[str, str]:
    """Content hashes of measurement files from all over the wafer. An empty file would prove nothing."""
    paths = sorted(path for path in measured(source, device) if source.files[path][0])
    chosen = dict.fromkeys(paths[i * len(paths) // _WITNESSES] for i in range(_WITNESSES) if paths)
    return {path: content for path in chosen if (content := _content(source.folder / path))}


def holds(folder: Path, record: Record) -> float:
    """The fraction of the record's witnesses that are in `folder`, unchanged."""
    found = [_content(folder / path) == content for path, content in record.witnesses.items()]
    return sum(found) / max(1, len(found))


def are_gone(folder: Path, record: Record) -> bool:
    """Whether the record's witnesses are known to be deleted or replaced, and not just out of reach."""
    for path, content in record.witnesses.items():
        try:
            if _hash(folder / path) == content:
                return False
        except OSError as error:
            if not is_absent(error) or os.path.lexists(folder / path) or not folder.is_dir():
                return False
    return True


def check_claim(source: Source, device: Device, record: Record | None) -> None:
    """Refuse to replace rows that came from another folder."""
    if not record or not record.witnesses or same_folder(record.folder, source.folder):
        return
    here = holds(source.folder, record)
    if here >= 0.5 and not holds(Path(record.folder), record):
        return  # moved, and perhaps partly remeasured since
    stored = {die.input_hash for die in record.dies}
    if here == 1 and stored == {die_hash(job, ingest.input_hash(job)) for job in device.jobs}:
        return  # an exact copy
    raise UsageError(
        f"The store already holds {device.key} from {record.folder}, and {source.folder} has other files. "
        "Give it another lot or wafer in its recipe, or run it with --replace to discard the stored rows."
    )
