"""The measurement files and archives that no recipe uses, so that none is passed over in silence."""

import posixpath
from collections.abc import Collection, Iterable, Sequence

from biasmap.ingest.formats.suffixes import is_archive, is_measurement
from biasmap.ingest.text import printable
from biasmap.pipeline.summary import count


def unused(paths: Iterable[str], used: Collection[str], manifests: Collection[str] = ()) -> tuple[str, ...]:
    """The archives and measurement files among `paths` that are not `used`.

    A file such as `.csv` or `.txt` is taken for a measurement only if a used measurement has that ending.
    """
    endings = {_ending(path) for path in used if path not in manifests} - {""}
    others = (path for path in paths if path not in used)
    return tuple(p for p in others if is_measurement(p) or is_archive(p) or _ending(p) in endings)


def _ending(path: str) -> str:
    return posixpath.splitext(path)[1].lower()


def some(paths: Sequence[str]) -> str:
    return printable(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)


def unmatched_note(paths: Sequence[str]) -> str:
    return (
        f"The recipe leaves out {count(len(paths), 'measurement file')}, which no template matches: "
        f"{some(paths)}. `biasmap check` shows what it does match."
    )


def archive_note(paths: Sequence[str]) -> str:
    return f"Archives are not read: {some(paths)}. Unpack any that holds measurements."


def notes(paths: Sequence[str]) -> list[str]:
    """What to say of a wafer folder's unused files."""
    archives, unmatched = [*filter(is_archive, paths)], [path for path in paths if not is_archive(path)]
    return [note(own) for note, own in ((unmatched_note, unmatched), (archive_note, archives)) if own]
