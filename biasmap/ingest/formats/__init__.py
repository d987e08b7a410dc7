"""One reader for each format. The content decides which one reads a file, never its name.

To add a format, write a module whose `read(text, wanted)` returns blocks, and give it a line in `_READERS`.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import PurePath

from biasmap.core.errors import DataError
from biasmap.ingest import size_limits
from biasmap.ingest.bias.variables import Variable
from biasmap.ingest.formats import analyser_csv, citi, mdif, mdm, named_columns, network, titles, touchstone
from biasmap.ingest.formats.network import Block
from biasmap.ingest.formats.two_port import check_two_port
from biasmap.ingest.text import decode

Reader = Callable[[str, str | None], list[Block]]

_READERS: dict[str, Reader] = {  # by the keyword that gives the format away
    "CITIFILE": citi.read,
    "BEGIN_HEADER": mdm.read,
    "BEGIN_DB": mdm.read,
    "VAR": mdif.read,
    "BEGIN": mdif.read,
}
_TELLING_LINE = re.compile(
    rf"^[^\S\n]*+(?:({'|'.join(_READERS)})\b|\"?[-+−.,]{{0,2}}\d|(\[))", re.I | re.M | re.A
)
_CSV_TABLE = re.compile(r"(?i)\s+CH\d|[^\n]*\n\s*[^\s!#%][^\n]*[,;]")  # after BEGIN, where MDIF has % or #
_OPTIONS = re.compile(r"^[^\S\n]*+#([^\n!]*[^\s!])", re.M)
_NOISE = re.compile(r"^\W*(?:noise data\]|begin\s+ndata|(?:data\s+|[#%].*)n?f_?min\b)", re.I | re.M)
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
    if found and found[1]:
        is_csv = (
            found[1].upper() == "BEGIN"
            and _CSV_TABLE.match(text, found.end())
            and not re.search(r"\n[ \t]*%", text)
        )
        return analyser_csv.read if is_csv else _READERS[found[1].upper()]
    return analyser_csv.read if found and not found[2] and _is_titled_table(text[: found.start()]) else None


def _is_titled_table(header: str) -> bool:
    """Titles, and no option line. A bare # is one only where the titles are a comment without a unit."""
    if any(network.is_option_line(line) for line in _OPTIONS.findall(header)):
        return False
    last = header.strip().rpartition("\n")[2].strip()
    return analyser_csv.is_titles(last) and (last[0] not in "!#" or bool(titles.hertz(last)))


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
    blocks = reader(text, wanted) if reader else touchstone.read(text, PurePath(name).suffix)
    return [_checked(block) for block in blocks]


def _checked(block: Block) -> Block:
    try:
        check_two_port(block.f, block.s, spot_ok=True)
    except DataError as error:
        return network.damaged(block.variables, error)
    return block


def matrix_names(data: bytes) -> list[str]:
    """The names among which `read_blocks` can be told to choose."""
    text = decode(data)
    return named_columns.matrix_names(text) if _reader(text) in _READERS.values() else []


def has_noise(data: bytes) -> bool:
    """Whether a file also has noise parameters, which no reader takes."""
    text = decode(data)
    return bool(_NOISE.search(text)) or (not _reader(text) and touchstone.ends_with_noise(text))


def read_variables(data: bytes, wanted: str | None = None) -> list[Sequence[Variable]]:
    """Each block's named values, at less cost than `read_blocks` where the format allows."""
    text = decode(data)
    reader = _reader(text)
    return [block.variables for block in reader(text, wanted)] if reader else [touchstone.variables(text)]
