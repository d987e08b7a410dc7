"""Manifests as spreadsheets save them: a column `file`, and columns for die and bias."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from biasmap.core.errors import DataError
from biasmap.core.nominal import INPUTS, OUTPUTS
from biasmap.ingest import size_limits
from biasmap.ingest.bias.labels import PLACE, TOUCHDOWN, is_called, meaning, words
from biasmap.ingest.bias.values import DECIMAL, UNITS, measurement, plain
from biasmap.ingest.bias.variables import Origin, Variable, resolve
from biasmap.ingest.files import read_bytes
from biasmap.ingest.planning.workbook import UNCALCULATED, Cells, read_workbook
from biasmap.ingest.recipe.declaration import DeviceRecipe
from biasmap.ingest.text import decode, excerpt

_FILE_TITLES = ("file", "filename", "filepath", "path", "files", "source")
_CODE_PAGES = (None, "cp1252", "cp949", "cp932", "gbk", "cp950", "cp1250", "cp1251", "mac-roman", "cp850")
_NO_VALUE = re.compile(r"(?i)[-–—]*|#?n/?a|n\.a\.?|nan|null|none")
_AXES = {"x": "die_x", "y": "die_y"}
_LABELS = (*PLACE, "die", *TOUCHDOWN, "subsite")
_TITLE_ROWS = 100
_CALCULATE = "is a formula without a value. Open the workbook in a spreadsheet program, and save it"


class Sheet(NamedTuple):
    """A manifest's titles and its rows, each with its line. `column` is that of the file."""

    titles: list[str]
    column: int
    rows: list[tuple[int, list[str]]]

    def paths(self) -> list[str]:
        return [cells[self.column] for _, cells in self.rows]


def read_sheet(path: Path, exists: Callable[[str], object]) -> Sheet:
    """`exists` says whether a path names a real file, which settles the code page of the names."""
    data = read_bytes(path, lambda head: size_limits.MANIFEST_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _sheet(read_workbook(data, _header))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("an old or protected Excel workbook. Save it as .xlsx or as CSV")
    sheet = _from_text(decode(data))
    if all(path.isascii() or exists(path) for path in sheet.paths()):
        return sheet
    others = (_from_text(text) for text in dict.fromkeys(decode(data, page) for page in _CODE_PAGES))
    return max(others, key=lambda other: sum(bool(exists(path)) for path in other.paths()))


def _from_text(text: str) -> Sheet:
    def cells(delimiter: str) -> Cells:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, [cell.strip() for cell in row]
        except csv.Error as error:
            raise DataError(
                f"line {reader.line_num}: {error}. Look for a quote without its partner"
            ) from None

    headers = {delimiter: _header(cells(delimiter)) for delimiter in "\t;,| "}
    found = {delimiter: len(header[0]) for delimiter, header in headers.items() if header}
    if len(found) > 1:
        found.pop(" ", None)
    return _sheet(cells(max(found, key=lambda delimiter: found[delimiter], default=",")))


def _header(cells: Cells) -> tuple[list[str], int] | None:
    """The titles and the column of the file. A title row above them may also say "File"."""
    candidates = []
    for _, row in islice(cells, _TITLE_ROWS):
        titles = ["".join(words(cell)) for cell in row]
        column = next((titles.index(title) for title in _FILE_TITLES if title in titles), None)
        if column is not None:
            candidates.append((row, column))
    return max(
        candidates,
        key=lambda found: (sum(bool(meaning(c)) for c in found[0]), sum(map(bool, found[0]))),
        default=None,
    )


def _sheet(cells: Cells) -> Sheet:
    rows = [(line, row) for line, row in cells if any(row)]
    header = _header(iter(rows))
    if not header:
        raise DataError("no column is titled 'file'. Add that title above the paths")
    titles, column = header
    rows = rows[[row for _, row in rows[:_TITLE_ROWS]].index(titles) + 1 :]
    rows = [(line, row + [""] * (len(titles) - len(row))) for line, row in rows if row != titles]
    # A title may be merged with the cell below it, in the row of the others' units.
    units = ["" if cell in titles else cell.strip("-") for _, row in rows[:1] for cell in row]
    if rows and all(not unit or plain(unit).strip("()[]").lower() in UNITS for unit in units):
        titles = [f"{title} ({unit})" if unit else title for title, unit in zip(titles, units, strict=False)]
        del rows[0]
    for line in (line for line, row in rows if row[column] == UNCALCULATED):
        raise DataError(f"line {line}: the file {_CALCULATE}")
    return Sheet(titles, column, rows)


def device_names(sheet: Sheet) -> list[str]:
    """Each row's entry in the column `device`, or ""."""
    columns = [n for n, title in enumerate(sheet.titles) if words(title) in (["device"], ["device", "name"])]
    return [cells[columns[0]] if columns else "" for _, cells in sheet.rows]


def rows_of(sheet: Sheet, device: DeviceRecipe) -> Sheet:
    """A column `device` lets one manifest serve several."""
    names = [name.casefold() for name in device_names(sheet)]
    if len(listed := sorted(set(names) - {""})) <= 1:
        return sheet
    if device.name.casefold() not in listed:
        raise DataError(
            f"its column `device` has {', '.join(listed[:6])}, but not {device.name!r}. Use one of those"
        )
    if "" in names and (row := sheet.rows[names.index("")])[1][sheet.column].count("."):
        raise DataError(f"line {row[0]}: the device is empty, and there are several. Fill it in")
    return sheet._replace(
        rows=[row for row, name in zip(sheet.rows, names, strict=True) if name == device.name.casefold()]
    )


class Columns:
    """What a manifest's titles mean for one device."""

    def __init__(self, sheet: Sheet, device: DeviceRecipe) -> None:
        self.device, self.width = device, len(sheet.titles)
        self.used: dict[int, str] = {}
        self.quantities: dict[int, str] = {}
        for n, title in enumerate(sheet.titles):
            title = _AXES.get(title.lower(), title)
            usual = meaning(title)
            named = [ours for ours, theirs in device.names.items() if is_called(sheet.titles[n], theirs)]
            if words(title) == ["id"] and all(
                re.fullmatch(r"\d*|[^\W\d].*", cells[n]) for _, cells in sheet.rows
            ):
                usual = None  # serial numbers, not a drain current
            if n != sheet.column and (named or usual):
                self.used[n] = sheet.titles[n] if named else title
                self.quantities[n] = named[0] if named else usual.quantity if usual else ""
        self.unused = [t for n, t in enumerate(sheet.titles) if t and n not in (*self.used, sheet.column)]
        self.coordinates = tuple(q for q in PLACE[2:] if {q, "die"} & set(self.quantities.values()))
        numeric = [n for n, quantity in self.quantities.items() if quantity not in _LABELS]
        self.decimal_commas = _any_cell(r"(?:^|\D)0,\d|,(?!\d{3}(?!\d))\d", sheet.rows, numeric)
        self.numeric = numeric
        self.doubts: dict[str, int] = {}  # each with the first line that raised it
        empty = {n: [line for line, cells in sheet.rows if not cells[n]] for n in self.used}
        self.empty = {self.used[n]: lines for n, lines in empty.items() if lines and n in numeric}
        self._gappy = {
            n: quantity
            for n, title in self.used.items()
            if 0 < len(empty[n]) < len(sheet.rows) and (quantity := self._gives(title))
        }

    def _gives(self, title: str) -> str | None:
        """Our quantity in a column, such as vgs in `Vg`."""
        with suppress(DataError):
            sample = [Variable(title, 0.0, Origin.READING, 0)]
            return next(iter(resolve(sample, ("site", *self.device.quantities), self.device.names)), None)
        return None

    def gaps(self, cells: Sequence[str]) -> list[str]:
        """The quantities that this row leaves empty, and others do not.

        Where rows give either a voltage or a current, or either vce or vcb, neither is missing.
        """
        instead = {quantity for n, quantity in self._gappy.items() if cells[n]}
        covered = {name for side in (INPUTS, OUTPUTS) if instead & set(side) for name in side}
        return [quantity for n, quantity in self._gappy.items() if not cells[n] and quantity not in covered]

    def values(self, line: int, cells: Sequence[str]) -> dict[str, Any]:
        """A row's die and bias, in SI units. Raises DataError, with the line, for a cell that is unclear."""
        if any(cells[self.width :]):
            raise DataError(
                f"line {line}: more cells than titles, as decimal commas would cause. Save it with semicolons"
            )
        filled = {n: cells[n] for n in self.used if not _NO_VALUE.fullmatch(cells[n])}
        for n in (n for n, cell in filled.items() if cell == UNCALCULATED):
            raise DataError(f"line {line}: {self.used[n]} {_CALCULATE}")
        for n in self.numeric:
            if n in filled and (problem := self._unclear(filled[n], self.used[n])):
                raise DataError(f"line {line}: {self.used[n]}: {excerpt(filled[n])} {problem}. Correct it")
        variables = [Variable(self.used[n], cell, Origin.READING, line) for n, cell in filled.items()]
        wanted, doubts = (*PLACE, *TOUCHDOWN, *self.device.quantities), list[str]()
        found = resolve(variables, wanted, self.device.names, doubts, swapped=self.device.swap_ports)
        self.doubts = dict.fromkeys(doubts, line) | self.doubts
        return found

    def _is_scaled(self, cell: str, title: str) -> bool:
        """Whether a cell is in a unit such as mA, of which there may be thousands."""
        stated = [theirs for theirs in self.device.names.values() if is_called(title, theirs)]
        return any(re.search(r"(?i)(?<![^\W\d_])[muµμn][av]\b", text) for text in (cell, title, *stated))

    def _unclear(self, cell: str, title: str) -> str | None:
        if (
            not self.decimal_commas
            and re.match(r"\W*[1-9]\d{0,2},\d{3}(?!\d)", cell)
            and self._is_scaled(cell, title)
        ):
            return "may have a thousands mark or a decimal comma"
        if self.decimal_commas and re.match(r"\W*[1-9]\d{0,2}\.\d{3}(?!\d)", cell):
            return "may have a thousands mark, since other cells have decimal commas"
        try:
            number = measurement(cell)
            whole = re.fullmatch(rf"'?[-+]? ?{DECIMAL}\s*(\S*)", plain(cell))
            # Only an instrument's code for "no reading" is a whole number without a value.
            return None if whole and (not whole[1] or (number and number[1])) else "is not a number"
        except DataError:
            return "is not a number with a known unit"


def _any_cell(pattern: str, rows: Iterable[tuple[int, list[str]]], columns: Sequence[int]) -> bool:
    return any("," in cells[n] and re.search(pattern, cells[n]) for _, cells in rows for n in columns)
