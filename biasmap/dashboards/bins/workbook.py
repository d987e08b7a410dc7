"""The workbook for a review: a summary, the dies, the limits and the maps."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from biasmap.core.units import display
from biasmap.dashboards.bins.verdicts import NO_DIE, UNMEASURED, Verdicts
from biasmap.dashboards.values.limits import Verdict

_MOST_ROWS = 1_048_576  # of a sheet
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BOLD, _CENTRED = {"font": Font(bold=True)}, Alignment(horizontal="center", vertical="center")
_FILLS = {Verdict.PASS: "A9D3EE", Verdict.FAIL: "F0A07A", Verdict.NOT_JUDGED: "FBE3A8", UNMEASURED: "EDEFF2"}
_LOOKS = {
    verdict: {"fill": PatternFill("solid", fgColor=colour), "alignment": _CENTRED}
    for verdict, colour in _FILLS.items()
}
_LETTERS = {Verdict.PASS: "P", Verdict.FAIL: "F", Verdict.NOT_JUDGED: "?", UNMEASURED: ""}
_NOTCHES = {"up": "▼", "down": "▲", "left": "▶", "right": "◀"}
_NAMES = ("Lot", "Wafer", "Device")

Row = Sequence[Any]
"""Values, or pairs of a value and its style."""


def _cell(sheet: Any, content: Any) -> Any:
    value, style = content if isinstance(content, tuple) else (content, {})
    if value is pd.NA or value == "" or (isinstance(value, float) and not math.isfinite(value)):
        value = None
    if not (style or isinstance(value, str)):
        return value
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"  # never a formula or an error, whatever it starts with
        if not value[0].isalpha():
            cell.quotePrefix = True  # nor after somebody has edited it
    for name, setting in style.items():
        setattr(cell, name, setting)
    return cell


def _fill(sheet: Any, rows: Iterable[Row]) -> None:
    for row in rows:
        sheet.append([_cell(sheet, content) for content in row])


def _table(book: Workbook, title: str, headings: Sequence[str], rows: Sequence[Row]) -> None:
    sheet = book.create_sheet(title)
    for i, heading in enumerate(headings):
        texts = [heading, *(row[i] for row in rows[:500] if isinstance(row[i], str))]
        sheet.column_dimensions[get_column_letter(i + 1)].width = min(max(6, *map(len, texts)) + 4, 80)
    if len(rows) >= _MOST_ROWS:
        rows = [*rows[: _MOST_ROWS - 2], ["The sheet is full. bins.csv has every row."]]
    sheet.freeze_panes, sheet.auto_filter.ref = "A2", f"A1:{get_column_letter(len(headings))}{len(rows) + 1}"
    _fill(sheet, [[(heading, _BOLD) for heading in headings], *rows])


def _summary(found: Verdicts) -> Row:
    share = found.die_yield, {"number_format": "0.0%"}
    return [
        *found.key,
        len(found.dies),
        *found.counts,
        share,
        len(found.transistors),
        " ".join(found.remarks),
    ]


def _limits(found: Verdicts) -> Iterator[Row]:
    for limit in found.limits:
        ends, spread = [np.nan if end is None else end for end in (limit.min, limit.max)], limit.spread
        factor, unit = display(limit.unit or "", ends)
        counts = np.bincount(limit.verdicts, minlength=len(Verdict))
        yield [
            *(*found.key, limit.name, limit.at.replace("_", ""), *(end * factor for end in ends), unit),
            *counts[[Verdict.PASS, Verdict.FAIL, Verdict.NOT_JUDGED]].tolist(),
            int(limit.marginal.sum()),
            *(float(f"{value * factor:.5g}") for value in (spread.mean, spread.sd)),
            (spread.cpk(limit.min, limit.max), {"number_format": "0.00"}),
            limit.problem,
        ]


def _dies(book: Workbook, everything: Sequence[Verdicts], table: pd.DataFrame) -> None:
    """The rows of bins.csv, in the units that engineers read."""
    headings, table = {name: name for name in table}, table.copy()
    for name, stored in {
        own.name: own.unit for found in everything for own in found.limits if own.unit
    }.items():
        factor, unit = display(stored, table[name])
        for column in (name, f"{name}_sigma"):
            table[column] *= factor
            headings[column] = f"{column} ({unit})" if unit else column
    table["verdict"] = table["verdict"].map({v.word: (v.word, _LOOKS[v]) for v in Verdict})
    _table(book, "Dies", list(headings.values()), table.astype(object).to_numpy().tolist())


def _map(found: Verdicts) -> Iterator[Row]:
    (cells, marginal), notch = found.cells, found.shape.notch
    marks = {side: [(mark, {"alignment": _CENTRED})] * (side == notch) for side, mark in _NOTCHES.items()}
    indent = [None] * (1 + (notch == "left"))
    across = [*indent, *[None] * (len(cells.columns) // 2)]
    yield [(f"Lot {found.key.lot}, wafer {found.key.wafer}, {found.key.device}", _BOLD)]
    if marks["up"]:
        yield across + marks["up"]
    yield [*indent[1:], *((label, _BOLD | {"alignment": _CENTRED}) for label in ("y \\ x", *cells.columns))]
    for i, y in enumerate(cells.index):
        dies = [
            None if cell == NO_DIE else (_LETTERS[cell] + "*" * near, _LOOKS[cell])
            for cell, near in zip(cells.iloc[i], marginal.iloc[i].tolist(), strict=True)
        ]
        left, right = (marks["left"], marks["right"]) if i == len(cells) // 2 else (indent[1:], [])
        yield [*left, (y, _BOLD | {"alignment": _CENTRED}), *dies, *right]
    yield across + marks["down"]
    yield []


def _maps(book: Workbook, everything: Sequence[Verdicts]) -> None:
    sheet = book.create_sheet("Map")
    width, row = 5.0, 2  # Excel's characters, of 7 pixels and 5 more; rows are in points of 4/3 pixel
    sheet.sheet_format.defaultColWidth, sheet.sheet_view.showGridLines = width, False
    _fill(sheet, [["P passes, F fails, ? is not judged, * is marginal. A triangle marks the notch."], []])
    for found in everything:
        rows = list(_map(found)) if len(found.dies) else []
        if row + len(rows) > _MOST_ROWS:
            break
        first = row + 3 + (found.shape.notch == "up")
        for number in range(first, first + len(found.grid.y) * bool(rows)):
            sheet.row_dimensions[number].height = np.clip(
                0.75 * (7 * width + 5) * found.shape.aspect, 12, 200
            )
        _fill(sheet, rows)
        row += len(rows)


def workbook(everything: Sequence[Verdicts], table: pd.DataFrame) -> bytes:
    """The content of bins.xlsx. `table` is that of bins.csv."""
    book, file = Workbook(write_only=True), io.BytesIO()
    book.properties.creator = "biasmap"
    counts = ("Pass", "Fail", "Not judged", "Marginal")
    headings = [*_NAMES, "Dies", *counts, "Yield", "Transistors", "Remarks"]
    _table(book, "Summary", headings, [_summary(found) for found in everything])
    _dies(book, everything, table)
    headings = [*_NAMES, "Limit", "At", "Min", "Max", "Unit", *counts, "Mean", "Std. dev.", "Cpk", "Problem"]
    _table(book, "Limits", headings, [row for found in everything for row in _limits(found)])
    _maps(book, everything)
    book.save(file)
    return file.getvalue()
