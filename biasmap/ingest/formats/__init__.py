"""One reader for each format. The content decides which one reads a file, never its name.

To add a format, write a module whose `read(text, wanted)` returns blocks, and give it a line in `_READERS`.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import PurePath

from biasmap.core.errors import DataError
from biasmap.ingest import size_limits
from biasmap.ingest.bias.variables import Variable
from biasmap.ingest.formats import citi, mdif, mdm, touchstone
from biasmap.ingest.formats.network import Block
from biasmap.ingest.text import decode

Reader = Callable[[str, str | None], list[Block]]

_READERS: dict[str, Reader] = {  # by the keyword that gives the format away
    "CITIFILE": citi.read,
    "BEGIN_HEADER": mdm.read,
    "BEGIN_DB": mdm.read,
    "VAR": mdif.read,
    "BEGIN": mdif.read,
}
_TELLING_LINE = re.compile(rf"^[^\S\n]*+(?:({'|'.join(_READERS)})\b|[-+−.,]{{0,2}}\d|\[)", re.I | re.M | re.A)
HEAD_BYTES = 1 << 16


def _reader(text: str) -> Reader | None:
    """None stands for Touchstone, which has no keyword before its numbers."""
    if not text or text.isspace():
        raise DataError("the file is empty. Copy or measure it again")
    if re.match(r"\s*<(!doctype|html|\?xml|head|body)", text, re.I):
        raise DataError("a web page or XML, not measured data. Download or export the file again")
    if text.startswith("version https://git-lfs"):
        raise DataError("a Git LFS pointer, not the data. Run 'git lfs pull'")
    found = _TELLING_LINE.search(text)
    return _READERS[found[1].upper()] if found and found[1] else None


def size_limit(head: bytes) -> int:
    """How large a file that starts with these bytes may be."""
    return size_limits.FILE_BYTES if _reader(decode(head)) else size_limits.TOUCHSTONE_BYTES


def read_blocks(data: bytes, name: str = "", wanted: str | None = None) -> list[Block]:
    """A file's bias points, at least one. `wanted` names the matrix to read, in the formats that name them.

    Raises:
        DataError: if the file as a whole cannot be used.
    """
    text = decode(data)
    reader = _reader(text)
    if len(text) > size_limits.MEGABYTE:
        size_limits.check_count(
            text.count("\n"), size_limits.LINES if reader else size_limits.TABLE_LINES, "lines"
        )
    return reader(text, wanted) if reader else touchstone.read(text, PurePath(name).suffix)


def read_variables(data: bytes, wanted: str | None = None) -> list[Sequence[Variable]]:
    """Each block's named values, at less cost than `read_blocks` where the format allows."""
    text = decode(data)
    reader = _reader(text)
    return [block.variables for block in reader(text, wanted)] if reader else [touchstone.variables(text)]
