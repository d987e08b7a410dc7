"""CSV for spreadsheets, in which text from users' files never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from pathlib import Path

# Where the list separator is a semicolon, a spreadsheet starts a new cell there even inside quotes.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def cell(value: object) -> str:
    """One value as a cell.

    A number keeps every digit, None and NaN are empty, and a list is joined with spaces. Text that a
    spreadsheet would evaluate gets a leading apostrophe.
    """
    if value is None:
        return ""
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, Iterable) and not isinstance(value, str):
        value = " ".join(map(str, value))
    return _FORMULA.sub(r"\1'", str(value))


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """A table in UTF-8, with the byte-order mark that Excel needs to show Ω and µ."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows(map(cell, row) for row in (header, *rows))
    return text.getvalue().encode("utf-8-sig")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    Path(path).write_bytes(csv_bytes(header, rows))
