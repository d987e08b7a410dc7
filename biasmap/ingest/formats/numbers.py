"""Rows of numbers, in every form that instruments and scripts write them.

Arrow splits and converts the text, about four times as fast as numpy and with the same rounding.
"""

import re
from typing import NamedTuple

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest import size_limits
from biasmap.ingest.bias.values import NOT_MEASURED, plain
from biasmap.ingest.text import excerpt

_NUMBER = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf|infinity)", re.I | re.A)
_WINDOWS_NAN = re.compile(r"1[.,]#(?:[QS]NAN|IND)\w*(?:[-+]\d+)?|nan\(\w*\)|#N/A", re.I)
_PIECE_BYTES = 2_000_000


class Rows(NamedTuple):
    """All numbers in order; and for each line that holds any, their count and the line's number."""

    values: Array
    counts: Array
    lines: Array

    def table(self, width: int) -> tuple[Array, Array]:
        """Records of `width` numbers, which may wrap but must start on a new line; and the line of each."""
        if (self.counts == width).all():
            return self.values.reshape(-1, width), self.lines
        ends = np.cumsum(self.counts)
        starts = ends - self.counts
        broken = np.flatnonzero(starts // width != (ends - 1) // width)
        first = starts % width == 0
        if len(broken):
            row = np.flatnonzero(first[: broken[0] + 1])[-1]
            count = ends[max(row, broken[0] - 1)] - starts[row]
            raise DataError(
                f"line {self.lines[row]}: the row has {count} numbers where {width} are expected. Correct it"
            )
        if ends[-1] % width:
            raise DataError(
                f"line {self.lines[first][-1]}: the last row is cut short, with {ends[-1] % width} of "
                f"{width} numbers. Copy or measure the file again"
            )
        return self.values.reshape(-1, width), self.lines[first]


def parse_table(text: str, first_line: int, width: int) -> tuple[Array, Array]:
    """One block's records of `width` numbers, and the line of each."""
    if len(text) > size_limits.TABLE_LINES:
        size_limits.check_count(text.count("\n"), size_limits.TABLE_LINES, "lines in one block", first_line)
    return parse_rows(text, first_line).table(width)


def parse_rows(text: str, first_line: int = 1, pairs: bool = False) -> Rows:
    """Read lines of numbers. With `pairs`, a lone comma in a line separates, as in CITIfile."""
    if "!" in text:
        text = re.sub(r"![^\n]*", "", text)
    if "," in text or ";" in text:
        text = _without_commas(plain(text), first_line, pairs)
    rows = convert(text.encode(), first_line)
    if rows is None:
        text = _WINDOWS_NAN.sub("nan", plain(text)).replace('"', " ")
        text = re.sub(r"1\.#INF\w*(?:[-+]\d+)?|∞", "inf", text, flags=re.I)
        text = re.sub(r"[dD](?<=[\d.].)(?=[-+]?\d)", "e", text)  # Fortran's double precision
        rows = convert(text.encode(), first_line)
    if rows is None:
        raise _not_a_number(text, first_line)
    return rows


def single_spaced(data: bytes, width: int) -> Array | None:
    """Rows of `width` readings with one space between, or None. A shortcut for what scripts write."""
    import pyarrow as pa
    from pyarrow import csv

    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=" ", quote_char=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64()), null_values=[]),
        ).combine_chunks()
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None
    values = np.stack([np.frombuffer(c.chunk(0).buffers()[1], float, len(c)) for c in table.columns], axis=1)
    return values if values.min() > -NOT_MEASURED and values.max() < NOT_MEASURED else None


def convert(data: bytes, first_line: int = 1) -> Rows | None:
    """Read lines of plain numbers with spaces between; None if there is anything else."""
    pieces: list[Rows] = []
    start = 0
    while not pieces or start < len(data):  # in pieces, so that the working copies stay small
        end = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
        if (rows := _convert_piece(data[start:end], first_line)) is None:
            return None
        pieces.append(rows)
        if end < len(data):
            first_line += data.count(b"\n", start, end)
        start = end
    return pieces[0] if len(pieces) == 1 else Rows(*map(np.concatenate, zip(*pieces, strict=True)))


def _convert_piece(data: bytes, first_line: int) -> Rows | None:
    import pyarrow as pa
    import pyarrow.compute as pc

    def strings(offsets: Array, characters: object) -> pa.Array:
        return pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), characters])

    def offsets_of(array: pa.Array) -> Array:  # `to_numpy` would import pandas
        return np.frombuffer(array.buffers()[1], np.int32, len(array) + 1)

    breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    breaks = np.concatenate(([0], breaks, [len(data)]), dtype=np.int32)
    trimmed = pc.ascii_trim_whitespace(strings(breaks, pa.py_buffer(data)))
    offsets = offsets_of(trimmed)
    filled = np.flatnonzero(offsets[1:] != offsets[:-1])
    if not len(filled):
        return Rows(np.empty(0), filled, filled)
    words = pc.ascii_split_whitespace(strings(np.append(offsets[filled], offsets[-1]), trimmed.buffers()[2]))
    try:
        numbers = words.values.cast(pa.float64())
    except (pa.ArrowInvalid, UnicodeDecodeError):  # the second, from quoting bytes in the message
        return None
    values = np.frombuffer(numbers.buffers()[1], float, len(numbers))
    if not abs(values).max() < NOT_MEASURED:  # minus infinity stays: it is a magnitude of zero in dB
        values = np.where((abs(values) < NOT_MEASURED) | (values == -np.inf), values, np.nan)
    ends = offsets_of(words)
    return Rows(values, ends[1:] - ends[:-1], filled + first_line)


def _without_commas(text: str, first_line: int, pairs: bool) -> str:
    """Decide for a whole table whether its commas separate numbers or mark their decimals."""
    if ";" in text:
        if "." in text and (comma := re.search(r"\d,\d", text)):
            line = first_line + text.count("\n", 0, comma.start())
            raise DataError(f"line {line}: both points and commas stand inside numbers. Use one decimal mark")
        return re.sub(r",(?!\d)", " ", text).replace(";", " ").replace(",", ".")
    if "." not in text:
        inner = re.sub(r",(?!\d)", " ", text)
        alone = pairs and not re.search(r"[^\s,][^\S\n]+[^\s,]", inner)
        if not alone and not re.search(r",[^\s,]*+,", inner):
            return inner.replace(",", ".")
    return text.replace(",", " ")


def _not_a_number(text: str, first_line: int) -> DataError:
    for word in re.finditer(r"[^ \t\n\v\f]+", text):
        if not _NUMBER.fullmatch(word[0]):
            line = first_line + text.count("\n", 0, word.start())
            return DataError(
                f"line {line}: {excerpt(word[0])} is not a number. Correct it, or start a remark with !"
            )
    return DataError(f"line {first_line}: the numbers from here on cannot be read. Export the file again")
