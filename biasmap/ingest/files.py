"""Reading files within the limits, and walking folders.

A file or folder that will not open costs only itself, and is noted for `noting_unopened`. An error of the
whole share is raised, so that it can be retried.
"""

import errno
import hashlib
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from biasmap.core.errors import DataError
from biasmap.core.io_errors import is_absent, is_transient, vanished
from biasmap.ingest import formats, size_limits
from biasmap.ingest.text import printable

STORE_MARK = "biasmap.json"
_BAD_PATH = {errno.ENOENT, errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG}
_LITTER = ("thumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "system volume information", "lost+found")

Unopened = dict[str, str]
"""Why each path would not open. Paths are printable and relative to a folder, and a folder's ends in `/`."""

_notes: ContextVar[tuple[Path, Unopened] | None] = ContextVar("notes", default=None)


@contextmanager
def noting_unopened(folder: Path) -> Iterator[Unopened]:
    """Collect what would not open meanwhile. Readers treat it as bad input, but it may only be locked."""
    unopened: Unopened = {}
    token = _notes.set((folder, unopened))
    try:
        yield unopened
    finally:
        _notes.reset(token)


def _note(path: str | os.PathLike[str], error: OSError, *, is_folder: bool = False) -> None:
    """Note an error that concerns `path` alone, and raise any other."""
    if not isinstance(error, PermissionError) and (error.errno not in _BAD_PATH or is_transient(error)):
        raise error
    if notes := _notes.get():
        (folder, unopened), whole = notes, Path(path)
        name = whole.relative_to(folder) if whole.is_relative_to(folder) else whole
        unopened[printable(name.as_posix()) + "/" * is_folder] = str(error.strerror)


def file_status(path: str | os.PathLike[str]) -> os.stat_result | None:
    """The status of a regular file, or None. Unlike `os.path.isfile`, it raises if the share has dropped."""
    try:
        status = os.stat(path)
    except ValueError:
        return None
    except OSError as error:
        if not is_absent(error) and getattr(error, "winerror", None) != 123:  # no valid name
            _note(path, error)
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def read_bytes(path: str | os.PathLike[str], limit: Callable[[bytes], int] = formats.size_limit) -> bytes:
    """A file's content. `limit` gives the largest size for a file that starts with the given bytes.

    Raises:
        DataError: if the file is missing, locked, forbidden or too large.
        OSError: for an error that may pass.
    """
    try:
        with open(path, "rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            if size > size_limits.MEGABYTE:
                largest = size_limits.FILE_BYTES
                if size <= largest:
                    largest = limit(file.read(formats.HEAD_BYTES))
                if size > largest:
                    raise DataError(
                        f"the file's size of {size / size_limits.MEGABYTE:,.0f} MB is past the limit of "
                        f"{largest // size_limits.MEGABYTE} MB. Split it, or save fewer frequencies"
                    )
                file.seek(0)
            return file.readall()
    except OSError as error:
        _note(path, error)
        remedy = "Check that no other program holds the file, and its permissions"
        raise DataError(f"cannot be opened: {error.strerror}. {remedy}") from None


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@dataclass
class Listing:
    """Files by their paths relative to the wafer folder, with `/`; and the folders that would not open."""

    paths: list[str] = field(default_factory=list)
    closed: list[str] = field(default_factory=list)


def list_folder(folder: Path, start: str = "", depth: int = 64) -> Listing:
    """Every file below `folder / start`, except hidden ones, the litter of desktops, and stores.

    Raises:
        OSError: if a folder vanishes meanwhile, since its files are not known to be gone.
    """
    listing = Listing()
    listing.paths = sorted(_walk(os.path.join(folder, start), start, depth, (), listing.closed))
    return listing


def _walk(folder: str, prefix: str, depth: int, above: tuple[str, ...], closed: list[str]) -> Iterator[str]:
    try:
        with os.scandir(folder) as scan:
            entries = [
                e for e in scan if not e.name.startswith((".", "~$")) and e.name.lower() not in _LITTER
            ]
    except OSError as error:
        if is_absent(error):
            if prefix and not above:  # a template's own start, which need not exist
                return
            raise vanished(folder) from error
        _note(folder, error, is_folder=True)
        closed.append(prefix or ".")
        return
    if above and any(entry.name == STORE_MARK for entry in entries):
        return
    above = (*above, folder)
    for entry in entries:
        try:
            is_folder, is_file = entry.is_dir(), entry.is_file()
            if not is_folder and not is_file:
                entry.stat()
        except OSError as error:  # such as a broken link: to a file, or to a folder on a share that is away
            _note(entry.path, error, is_folder=True)
            is_folder, is_file = False, True
        if is_folder:
            if depth > 1 and not (entry.is_symlink() and _leads_back(entry.path, above)):
                yield from _walk(entry.path, f"{prefix}{entry.name}/", depth - 1, above, closed)
        elif is_file:  # a pipe would block
            yield prefix + entry.name


def _leads_back(link: str, above: tuple[str, ...]) -> bool:
    target = os.path.realpath(link)
    return any(Path(os.path.realpath(folder)).is_relative_to(target) for folder in above)
