"""Touchstone 1, 2.0 and 2.1."""

import re
from dataclasses import dataclass, field

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest import size_limits
from biasmap.ingest.bias.comments import variables_in
from biasmap.ingest.bias.variables import Variable
from biasmap.ingest.formats import network, titles
from biasmap.ingest.formats.network import Block, Options
from biasmap.ingest.formats.numbers import Rows, parse_rows
from biasmap.ingest.text import excerpt

_STARTS_NUMBER = re.compile(r"[-+−–.,\"]{0,3}\d|[-+]?(nan|inf)\b", re.I)
_REST_OF_HEADER = re.compile(r"[^\n]*(?:\n[^\S\n]*+(?:[^\W\d][^\n]*+)?+(?=\n)){0,50}")  # blank lines, titles
_NOISE_WIDTH = 5
_USUAL_ORDER = ("11", "21", "12", "22")


@dataclass
class _Parts:
    """A file taken apart. Everything carries its line number; `data` keeps the file's own lines."""

    comments: list[tuple[int, str]] = field(default_factory=list)
    hashed: list[tuple[int, str]] = field(default_factory=list)
    keywords: dict[str, tuple[int, str]] = field(default_factory=dict)
    titles: tuple[int, str] | None = None
    data: str = ""


def variables(text: str) -> list[Variable]:
    """The file's named values, without reading its numbers."""
    return variables_in(_take_apart(text).comments)


def plain_header(text: str) -> tuple[Options, list[Variable]] | None:
    """The options and named values of a header that holds only comments and a version 1 option line."""
    parts = _Parts()
    for number, line in enumerate(text.split("\n"), 1):
        line, mark, comment = line.partition("!")
        if (line := line.strip()).startswith("#"):
            _note_hashed(parts, number, line[1:])
        elif line:
            return None
        if mark:
            parts.comments.append((number, comment))
    if not parts.hashed or "Port Impedance" in text:
        return None
    options = _options(parts)
    may_be_csv = not parts.hashed[0][1].strip() and any(titles.hertz(text) for _, text in parts.comments)
    if _commented_titles(parts, options) != _USUAL_ORDER or may_be_csv:
        return None
    return (options, variables_in(parts.comments)) if len(options.reference) <= 2 else None


def read(text: str, suffix: str = "") -> list[Block]:
    """The file's one block. `suffix` is its extension, which gives the ports of version 1."""
    parts = _take_apart(text)
    _check_ports(parts, suffix)
    announced = _count(parts, "numberoffrequencies", size_limits.FREQUENCIES)
    rows = parse_rows(parts.data) if parts.hashed else None
    if not (len(rows.values) if rows else parts.data.strip()):
        raise DataError("no data rows, only comments or a header. Copy or measure the file again")
    options = _options(parts)
    assert rows is not None
    order = _order(parts)
    _check_row_shape(rows)
    table, lines = _without_noise(rows, width := 3 + 2 * max(order)).table(width)
    if table.size == len(rows.values):
        _check_last_number(parts.data)
    if announced is not None and announced != len(table):
        raise DataError(
            f"line {parts.keywords['numberoffrequencies'][0]}: {announced} frequencies are announced, but "
            f"{len(table)} rows follow. Copy the file again, or correct [Number of Frequencies]"
        )
    m = network.to_complex(table[:, 1::2], table[:, 2::2], options.form)[:, order].reshape(-1, 2, 2)
    if not parts.keywords and _commented_titles(parts, options) != _USUAL_ORDER:
        # Scripts write S12 second and say so; others copy such titles above the right order. Gain tells.
        m = m.transpose(0, 2, 1) if abs(m[:5, 0, 1]).sum() > abs(m[:5, 1, 0]).sum() else m
    solved = _solver_impedances(parts, len(table))
    reference = _reference(parts, options) if solved is None else solved
    power_waves = solved is None or any("uses the power" in comment for _, comment in parts.comments)
    s = network.to_s(m, options.kind, reference, not _is_version_2(parts), travelling=not power_waves)
    return [network.make_block(table[:, 0] * options.hertz, s, lines, variables_in(parts.comments))]


def ends_with_noise(text: str) -> bool:
    rows = parse_rows(_take_apart(text).data)
    return len(rows.counts) > 0 and _without_noise(rows, 9) is not rows


def _commented_titles(parts: _Parts, options: Options) -> tuple[str, ...]:
    """The order of the entries that a comment gives. Raises DataError where it contradicts the file."""
    for line, text in parts.comments:
        if found := titles.layout(text):
            hertz, order = found
            if hertz and hertz != options.hertz:
                raise DataError(
                    f"line {line}: the titles and the option line give the frequencies different units. "
                    "Correct the one that is wrong"
                )
            if {order[1], order[2]} != {"12", "21"}:
                raise DataError(
                    f"line {line}: the titles have the order {', '.join(order)}, where the format has "
                    f"{', '.join(_USUAL_ORDER)}. Reorder the columns, or remove the titles if they are wrong"
                )
            return order if order[0] == "11" else _USUAL_ORDER  # else the analyser's port 2 is the input
    return _USUAL_ORDER


def _take_apart(text: str) -> _Parts:
    # Most files have nothing but numbers after a short header, and only that is walked line by line.
    last_mark = max(text.rfind("!"), text.rfind("#"), text.rfind("["), 0)
    more = _REST_OF_HEADER.match(text, last_mark)
    end = more.end() if more else len(text)
    size_limits.check_count(text.count("\n", 0, end), size_limits.TABLE_LINES, "lines")
    parts, data = _Parts(), []
    section, started = "", False
    for number, line in enumerate(text[:end].split("\n"), 1):
        line, mark, comment = line.partition("!")
        line, row = line.strip(), ""
        if line.startswith("#"):
            _note_hashed(parts, number, line[1:])
        elif line.startswith("["):
            keyword, _, argument = line[1:].partition("]")
            keyword = re.sub(r"[\W_]", "", keyword.lower())
            if section != "begininformation" or keyword == "endinformation":
                section = keyword
            if (
                parts.keywords.setdefault(section, (number, argument.strip()))[0] != number
                and section == "networkdata"
            ):
                raise DataError(f"line {number}: a second [Network Data]. Save one sweep in each file")
        elif section == "begininformation":
            parts.comments.append((number, line))
        elif section == "reference" and len(network.option_words(parts.keywords[section][1])) < 2:
            parts.keywords[section] = (parts.keywords[section][0], f"{parts.keywords[section][1]} {line}")
        elif section in ("noisedata", "end") or not line:
            pass
        elif not started and not _STARTS_NUMBER.match(line) and re.search(r"(?<!\d)1,?1(?!\d).*2,?2", line):
            parts.titles = (number, line)
        else:
            row, started = line, True
        # A remark on a row, or "row 12" between rows, is about that row and not about the die.
        if mark and not row and (not started or re.search(r"[=:]|Port Imp|^\s*[-\d]", comment)):
            parts.comments.append((number, comment))
        data.append(row)
    parts.data = "\n".join(data) + ("\n" if section in ("noisedata", "end") else text[end:])
    return parts


def _note_hashed(parts: _Parts, number: int, text: str) -> None:
    is_option = network.is_option_line(text)
    (parts.hashed if is_option else parts.comments).append((number, text))
    if not is_option and parts.hashed and not parts.hashed[0][1]:
        del parts.hashed[0]  # an empty line among # comments does not ask for the defaults


def _options(parts: _Parts) -> Options:
    if not parts.hashed:
        line = next(n for n, row in enumerate(parts.data.split("\n"), 1) if row.strip())
        raise DataError(
            f"line {line}: data with no option line, so the unit and the form of the numbers are unknown. "
            "Add a line such as '# GHz S RI R 50' above it"
        )
    line, text = parts.hashed[0]  # the format says to ignore any later one
    return network.parse_options(text, line)


def _is_version_2(parts: _Parts) -> bool:
    if "version" not in parts.keywords:
        return "networkdata" in parts.keywords
    line, version = parts.keywords["version"]
    if not re.fullmatch(r"[12]([.,]\d+)?", version):
        raise DataError(
            f"line {line}: Touchstone version {excerpt(version)} is unknown. Export as version 1 or 2"
        )
    return version[0] == "2"


def _count(parts: _Parts, keyword: str, limit: int) -> int | None:
    if keyword not in parts.keywords:
        return None
    line, text = parts.keywords[keyword]
    if not re.fullmatch(r"\+?[0-9]{1,99}", text):
        raise DataError(f"line {line}: {excerpt(text)} is not a count. Correct it")
    size_limits.check_count(int(text), limit, keyword.removeprefix("numberof"), line)
    return int(text)


def _check_ports(parts: _Parts, suffix: str) -> None:
    ports = _count(parts, "numberofports", 10**6)
    if ports is not None and ports != 2:
        raise network.not_a_two_port(ports, parts.keywords["numberofports"][0])
    named = re.fullmatch(r"\.[syzhg]([0-9]+)p", suffix.lower())
    if ports is None and named and int(named[1]) != 2:
        raise network.not_a_two_port(named[1])
    if "mixedmodeorder" in parts.keywords:
        raise DataError(
            f"line {parts.keywords['mixedmodeorder'][0]}: mixed-mode data. Export single-ended ports"
        )


def _check_row_shape(rows: Rows) -> None:
    """Recognise other port counts by the shape of their rows, whatever the file is called."""
    if rows.counts[0] == 3 and (rows.counts[:-1] == 3).all():
        steps = np.diff(rows.values[::3])
        if len(rows.values) % 9 or (steps >= 0).all() or (steps <= 0).all():
            raise network.not_a_two_port(1, rows.lines[0])
    for ports, shape in ((3, [7, 6, 6]), (3, [19]), (4, [9, 8, 8, 8]), (4, [33])):
        if rows.counts[: len(shape)].tolist() == shape:
            raise network.not_a_two_port(ports, rows.lines[0])


def _order(parts: _Parts) -> list[int]:
    """Which of a row's complex numbers are the entries 11, 12, 21 and 22."""
    line, shape = parts.keywords.get("matrixformat", (0, "full"))
    if shape.lower() in ("lower", "upper"):
        return [0, 1, 1, 2]
    if shape.lower() != "full":
        raise DataError(f"line {line}: unknown matrix format {excerpt(shape)}. Write Full, Lower or Upper")
    if "twoportdataorder" not in parts.keywords and _is_version_2(parts):
        line = (parts.keywords.get("version") or parts.keywords["networkdata"])[0]
        raise DataError(
            f"line {line}: version 2 without [Two-Port Data Order], so S21 and S12 cannot be told apart. "
            "Add it, with 21_12 or 12_21"
        )
    line, text = parts.keywords.get("twoportdataorder", (0, "21_12"))
    order = re.sub(r"\D", "", text)
    if order not in ("2112", "1221"):
        raise DataError(f"line {line}: unknown data order {excerpt(text)}. Write 21_12 or 12_21")
    if (
        parts.titles
        and (first := re.search("12|21", parts.titles[1].replace(",", "")))
        and first[0] != order[:2]
    ):
        raise DataError(
            f"line {parts.titles[0]}: the titles put S{first[0]} second, where the format has S{order[:2]}. "
            "Reorder the columns, or remove the titles if they are wrong"
        )
    return [0, 2, 1, 3] if order == "2112" else [0, 1, 2, 3]


def _without_noise(rows: Rows, width: int) -> Rows:
    """Version 1 appends noise parameters unannounced: rows of five, which start again at a low frequency."""
    if rows.counts[-1] != _NOISE_WIDTH or not len(others := np.flatnonzero(rows.counts != _NOISE_WIDTH)):
        return rows
    ends = np.cumsum(rows.counts)
    for last in range(others[-1], min(others[-1] + 2, len(ends) - 1)):  # a wrapped row may end with five too
        end = ends[last]
        if end % width == 0 and (last + 2 < len(ends) or rows.values[end] <= rows.values[:end:width].max()):
            return Rows(rows.values[:end], rows.counts[: last + 1], rows.lines[: last + 1])
    return rows


def _check_last_number(data: str) -> None:
    """A file that ends within its last number still has a full row, but not the usual digits."""
    if data[-1].isspace():
        return
    words = re.findall(r"[^\s;]+", data[-3000:].replace(",", " ") if "." in data else data[-3000:])[1:]
    tails = [re.sub(r"^[-+−]?\d*|[-+−]|,$", "", word) for word in words]  # from the decimal mark on
    *shapes, last = [re.sub(r"\d", "0", tail) for tail in tails] or [""]
    column, row = set(shapes[-9::-9]), set(shapes[-7:])
    # %g drops trailing zeros, so a short number proves nothing unless the others show a fixed width.
    if len(column) == 1 and len(shapes) > 27 and any(tail.endswith("0") for tail in tails[-10::-9]):
        usual = column
    else:
        usual = column | row
    if len(usual) == 1 and (shape := usual.pop()) != last and shape.startswith(last) and len(shape) > 3:
        line = data.count("\n") + 1
        raise DataError(
            f"line {line}: the file is cut short inside its last number. Copy or measure it again"
        )


def _reference(parts: _Parts, options: Options) -> tuple[complex, ...]:
    line, ohms = parts.hashed[0][0], list[complex | None](options.reference)
    if "reference" in parts.keywords:
        line, text = parts.keywords["reference"]
        ohms = [network.impedance(word) for word in network.option_words(text)]
    valid = tuple(z for z in ohms if z is not None)
    if len(valid) != len(ohms) or len(valid) not in (1, 2):
        raise DataError(f"line {line}: the reference must be one or two resistances above 0. Correct it")
    return valid


def _solver_impedances(parts: _Parts, frequencies: int) -> Array | None:
    """Field solvers give the ports' own impedances in a comment after each row."""
    found = [
        (n, text.split("mpedance")[1])
        for n, text in parts.comments
        if text.lstrip().startswith("Port Impedance")
    ]
    rows = [parse_rows(text, n).values for n, text in found if _STARTS_NUMBER.match(text.strip())]
    if len(rows) != frequencies or any(len(row) != 4 for row in rows):
        return None
    return np.array(rows).view(complex)
