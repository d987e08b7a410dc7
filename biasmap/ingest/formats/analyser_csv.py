"""Network analysers' CSV exports, and other tables whose titles give each column's unit and form."""

import csv
import re

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest import size_limits
from biasmap.ingest.formats import named_columns, network, titles
from biasmap.ingest.formats.named_columns import Table
from biasmap.ingest.formats.network import Block
from biasmap.ingest.formats.numbers import parse_table

_REMEDY = "Export all four S-parameters with their phases, best as Touchstone (.s2p)"
_FORMS = {("im", "re"): "ri", ("angle", "mag"): "ma", ("angle", "db"): "db"}
_ONLY_HERTZ = 3e8  # a frequency without a unit that is this large is in Hz
_NUMBERED = re.compile(r"([a-z]+)(\d+)(\.\w+)?", re.I)  # LOGMAG2, of the second trace that a comment lists
_OTHER_SWEEP = re.compile(r"\W*(?:time|power|cw)(?![a-z])", re.I)


def is_titles(line: str) -> bool:
    """Whether a line is the column titles of a sweep."""
    cells = _cells(line[:5000])
    swept = any(titles.FREQUENCY.match(cell) or _OTHER_SWEEP.match(cell) for cell in cells)
    return swept and len(cells) > 1 and bool(re.search(r"(?i)[syz]\W?\d,?\d|mag|real|formatted", line))


def _cells(line: str) -> list[str]:
    line = re.sub(r"(?<=[(\[]\d),(?=\d[)\]])", "", line.lstrip("!#% \t"))
    if separator := next((mark for mark in ";\t," if mark in line.strip()), None):
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
        return cells[: max((n for n, cell in enumerate(cells, 1) if cell), default=0)]
    return re.findall(r"\S+(?: +[(\[][^()\[\]]*[)\]])?", line)


def read(text: str, wanted: str | None = None) -> list[Block]:
    """A block for each table, or for each bias if a column steps it. `wanted` has no choice here."""
    text = re.sub(r"(?m)^[,;]+$", "", text)  # a spreadsheet's empty rows
    tables: list[Table] = []
    comments: list[tuple[int, str]] = []
    heading, opened = (0, ""), 0
    data: list[str] = []
    first_line = 0

    def close() -> None:
        if any(map(str.strip, data)) and (heading[1] or opened):  # else a date, say, above the titles
            tables.append(_table(heading, "\n".join(data), first_line, comments))
            size_limits.check_count(len(tables), size_limits.BIASES_PER_FILE, "tables")
        data.clear()

    for number, line, numbers in named_columns.keyword_lines(
        re.sub(r'(?m)^"(?=[^\W\d]|[!#])([^"]*)"', r"\1", text)
    ):
        keyword = re.split(r"[\s,;]", line.upper(), maxsplit=1)[0]
        if keyword in ("BEGIN", "END") or is_titles(line):
            close()
            opened = {"BEGIN": number, "END": 0}.get(keyword, opened)
            heading = (number, "" if keyword in ("BEGIN", "END") else line)
        elif heading[1] and any(map(str.strip, data)) and line[0] not in "!#%":
            numbers = line + numbers  # to be reported as not a number
        else:
            comments.append((number, line.lstrip("!#% ").rstrip(",;")))
        if not data:
            first_line = number
        data.append(numbers)
    if opened:
        raise DataError(f"line {opened}: the file is cut short in this table, before END. Copy it again")
    close()
    if not tables:
        raise DataError("no data rows, only comments or a header. Copy or measure the file again")
    return named_columns.to_blocks(tables, None, {})


def _table(heading: tuple[int, str], data: str, first_line: int, comments: list[tuple[int, str]]) -> Table:
    line, names = heading[0], _with_traces(_cells(heading[1]), comments)
    where = f"line {line}: an analyser's CSV table"
    swept = next((n for n, name in enumerate(names) if titles.FREQUENCY.match(name)), None)
    if names and swept is None:
        raise DataError(f"{where} of a time or power sweep. Sweep the frequency")
    parts = _parts(names, where)
    assert swept is not None
    values, lines = parse_table(data, first_line, len(names))
    unit = titles.hertz(names[swept]) or float(np.nanmax(values[:, swept]) >= _ONLY_HERTZ)
    if not unit:
        raise DataError(f"{where} whose frequencies have no unit. Title them like Freq(GHz), or save as .s2p")
    columns = {"freq": values[:, swept] * unit}
    for title, own in parts.items():
        columns[title] = _joined(own, values, names, where)
    for n, name in enumerate(names):  # perhaps readings of the bias
        if not titles.FREQUENCY.match(name) and not titles.parameter(name):
            columns[name] = values[:, n]
    return Table(list(columns), columns, lines, comments=list(comments))


def _with_traces(names: list[str], comments: list[tuple[int, str]]) -> list[str]:
    listed = [text for _, text in comments if text.upper().startswith("PARAMETER")]
    traces = dict(enumerate(re.findall(r"(?i)\b[syz]\d\d\b", " ".join(listed)), 1))
    numbered = [None if titles.FREQUENCY.match(name) else _NUMBERED.fullmatch(name) for name in names]
    return [
        f"{traces[int(found[2])]} {found[1]} {found[3] or ''}" if found and int(found[2]) in traces else name
        for name, found in zip(names, numbered, strict=True)
    ]


def _parts(names: list[str], where: str) -> dict[str, dict[str, int]]:
    """The columns of each entry of the matrix, by part."""
    found: dict[str, dict[str, dict[str, int]]] = {}
    for n, title in enumerate(map(titles.parameter, names)):
        if (
            title
            and found.setdefault(title.kind, {}).setdefault(title.entry, {}).setdefault(title.part, n) != n
        ):
            problem = f"has {names[n]} twice" if title.part else "does not say the form of its numbers"
            raise DataError(f"{where} that {problem}. {_REMEDY}")
    kind = next((kind for kind in "syzhg" if kind in found), None)
    if kind is None:
        raise DataError(f"{where} whose titles do not say which S-parameters it holds. {_REMEDY}")
    if (ports := max("".join(found[kind]))) > "2":
        raise network.not_a_two_port(ports)
    for entry in ("11", "12", "21", "22"):
        if not any(set(pair) <= found[kind].get(entry, {}).keys() for pair in _FORMS):
            lack = "the phase of " if entry in found[kind] else ""
            raise DataError(f"{where} without {lack}{kind.upper()}{entry}. {_REMEDY}")
    return {f"{kind}[{entry[0]},{entry[1]}]": own for entry, own in found[kind].items()}


def _joined(own: dict[str, int], values: Array, names: list[str], where: str) -> Array:
    (second, first), form = next(item for item in _FORMS.items() if set(item[0]) <= own.keys())
    size, other = values[:, own[first]], values[:, own[second]]
    if form == "ma" and (size < 0).any():
        raise DataError(
            f"{where} in which {names[own[first]]} is negative. If it is in dB, say so in its title"
        )
    if form != "ri" and re.search("(?i)rad", names[own[second]]):
        other = np.degrees(other)
    elif form != "ri" and not re.search("(?i)deg|°", names[own[second]]):
        angles = [
            n for n, name in enumerate(names) if (title := titles.parameter(name)) and title.part == "angle"
        ]
        if not (abs(values[:, angles]) > 2 * np.pi).any():
            raise DataError(f"{where} whose angles may be radians. Add (deg) or (rad) to their titles")
    return network.to_complex(size, other, form)
