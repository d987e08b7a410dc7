"""Reading files within the limits, and walking folders."""

import errno
import hashlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from biasmap.core.errors import DataError
from biasmap.ingest import formats, size_limits

STORE_MARK = "biasmap.json"
# These will not pass by themselves. Any other error may, as on a network share, and is left to be retried.
_LASTING = {
    errno.ENOENT,
    errno.EACCES,
    errno.EPERM,
    errno.EISDIR,
    errno.ENOTDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
}
_LITTER = ("thumbs.db", "desktop.ini", "__macosx", "$recycle.bin", "system volume information", "lost+found")


def read_bytes(path: str | os.PathLike[str], limit: Callable[[bytes], int] = formats.size_limit) -> bytes:
    """A file's content. `limit` gives the largest size for a file that starts with the given bytes.

    Raises:
        DataError: if the file is missing, forbidden or too large.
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
        if error.errno not in _LASTING:
            raise
        raise DataError(f"cannot be opened: {error.strerror}. Check the file and its permissions") from None


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@dataclass
class Listing:
    """Files by their paths relative to the wafer folder, with `/`; and the folders that would not open."""

    paths: list[str] = field(default_factory=list)
    closed: list[str] = field(default_factory=list)


def list_folder(folder: Path, start: str = "", depth: int = 64) -> Listing:
    """Every file below `folder / start`, except hidden ones, the litter of desktops, and stores."""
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
        if error.errno not in _LASTING:
            raise
        if isinstance(error, PermissionError):
            closed.append(prefix or ".")
        return
    if above and any(entry.name == STORE_MARK for entry in entries):
        return
    above = (*above, folder)
    for entry in entries:
        try:
            is_folder, is_file = entry.is_dir(), entry.is_file()
        except OSError as error:
            if error.errno not in _LASTING:
                raise
            is_folder = is_file = False
        if is_folder:
            if depth > 1 and not (entry.is_symlink() and _leads_back(entry.path, above)):
                yield from _walk(entry.path, f"{prefix}{entry.name}/", depth - 1, above, closed)
        elif is_file or not os.path.exists(entry.path):  # a broken link is to be reported; a pipe would block
            yield prefix + entry.name


def _leads_back(link: str, above: tuple[str, ...]) -> bool:
    target = os.path.realpath(link)
    return any(Path(os.path.realpath(folder)).is_relative_to(target) for folder in above)
