"""An .xlsx workbook's cells as text, as a person sees them: a merged cell fills its range."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import iterparse

from biasmap.core.errors import DataError
from biasmap.ingest import size_limits
from biasmap.ingest.text import excerpt

Cells = Iterator[tuple[int, list[str]]]
"""Rows, each with its line."""

UNCALCULATED = "\0formula"
"""Stands for a formula that a script wrote, and that no spreadsheet program has calculated since."""

_COLUMNS = 1000


def read_workbook(data: bytes, is_wanted: Callable[[Cells], object]) -> Cells:
    """The one sheet that `is_wanted`; of several, the visible one, or the one named "manifest"."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > size_limits.FILE_BYTES:
            raise DataError("the workbook unpacks past the limit of a file's size. Save the one sheet as CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that we do not use
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if is_wanted(_cells(sheet))]
            sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
            if len(sheets) > 1:
                sheets = [sheet for sheet in sheets if sheet.title.lower() == "manifest"] or sheets
            if len(sheets) > 1:
                names = " and ".join(excerpt(sheet.title) for sheet in sheets[:2])
                raise DataError(f"the sheets {names} both list files. Name the right one 'manifest'")
            return enumerate(_as_seen(sheets[0], _awaits_calculation(archive)) if sheets else [], 1)
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile or the XML parser raises
        raise DataError(f"not a readable .xlsx workbook ({error}). Save it again, or as CSV") from None


def _cells(sheet: Any) -> Cells:
    sheet.reset_dimensions()  # other programs often record a wrong size
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        size_limits.check_count(line, 2_000_000, "rows")
        texts = ("" if v is None else f"{v:.15g}" if isinstance(v, float) else str(v) for v in row[:_COLUMNS])
        yield line, [text.strip() for text in texts]


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    with suppress(KeyError):
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    return False


def _as_seen(sheet: Any, awaits_calculation: bool) -> list[list[str]]:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    rows = [row for _, row in _cells(sheet)]

    def put(line: int, first: int, last: int, text: str) -> None:
        row, last = rows[line - 1], min(last, _COLUMNS)
        row += [""] * (last - len(row))
        row[first - 1 : last] = [text] * (last - first + 1)

    merged, formulas = _structure(sheet)
    # XlsxWriter, and so pandas, stores 0 as the value of every formula.
    placeholder = "0" if awaits_calculation and set(formulas.values()) <= {"0", None} else None
    for line, column in (
        coordinate_to_tuple(at) for at, value in formulas.items() if value in (None, placeholder)
    ):
        put(line, column, column, UNCALCULATED)
    filled = [sum(map(bool, row)) for row in rows]
    for left, top, right, bottom in map(range_boundaries, merged):
        if top <= len(rows) and left <= len(rows[top - 1]) and (text := rows[top - 1][left - 1]):
            is_caption = filled[top - 1] == 1 and right > left
            for line in range(top, top if is_caption else min(bottom, len(rows)) + 1):
                if filled[line - 1]:
                    put(line, left, right, text)
    return rows


def _structure(sheet: Any) -> tuple[list[str], dict[str, str | None]]:
    """The merged ranges, and each formula's stored value.

    openpyxl gives the ranges only if it loads every cell of them, however large they are.
    """
    merged, formulas = [], {}
    with sheet._get_source() as source:
        for _, element in iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                merged.append(element.attrib["ref"])
            elif tag == "c" and len(element) and element[0].tag.endswith("}f") and "r" in element.attrib:
                empty = "" if element.get("t") == "str" else None  # a formula may give empty text
                formulas[element.attrib["r"]] = element.findtext("{*}v") or empty
            elif tag == "row":
                element.clear()
    return merged, formulas
