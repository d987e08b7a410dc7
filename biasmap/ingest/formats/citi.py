"""CITIfile, with any number of swept variables and of packages."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest import size_limits
from biasmap.ingest.bias.variables import Origin, Variable
from biasmap.ingest.formats import named_columns, network
from biasmap.ingest.formats.named_columns import Table
from biasmap.ingest.formats.network import Block
from biasmap.ingest.formats.numbers import parse_rows
from biasmap.ingest.text import excerpt

_FORMS = {"RI": "ri", "MAGANGLE": "ma", "MA": "ma", "DBANGLE": "db"}
_DECLARATION = re.compile(r"(.+?)\s+([a-z]+)(?:\s+\+?([0-9]{1,99}))?", re.I)
_OPENERS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}


@dataclass
class _Package:
    swept: list[tuple[str, int, int]] = field(default_factory=list)  # name, count, line
    declared: list[tuple[str, str, int]] = field(default_factory=list)  # name, form, line
    lists: list[tuple[str, str, int]] = field(default_factory=list)  # opening keyword, text, line
    arrays: list[tuple[str, int]] = field(default_factory=list)  # text, line
    constants: list[Variable] = field(default_factory=list)
    comments: list[tuple[int, str]] = field(default_factory=list)
    problem: str = ""


def read(text: str, wanted: str | None = None) -> list[Block]:
    """A block for each combination of the swept variables. `wanted` names the matrix, if it is not S."""
    found: list[Table] = []
    for package in _packages(text):
        titles = [name for name, _, _ in package.declared]
        whole = Table(titles, variables=package.constants, comments=package.comments, problem=package.problem)
        try:
            matrix = None if package.problem else named_columns.choose_matrix(titles, wanted, {})
            found += _tables(package, matrix[0]) if matrix else [whole]
        except DataError as error:
            whole.problem = str(error)
            found.append(whole)
        size_limits.check_count(len(found), size_limits.BIASES_PER_FILE, "bias points")
    return named_columns.to_blocks(found, wanted, {})


def _packages(text: str) -> Iterator[_Package]:
    package, opener, start = _Package(), "", 0
    data: list[str] = []
    for number, line, numbers in named_columns.keyword_lines(text):
        keyword, rest = named_columns.first_word(line)
        kept = ""
        if keyword in ("CITIFILE", "NAME") and (
            package.arrays or opener or (package.declared and keyword != "NAME")
        ):
            yield _ended(package, opener, start)
            package, opener = _Package(), ""
        elif keyword in ("!", "#", "COMMENT"):
            package.comments.append((number, rest))
        elif opener and keyword == _OPENERS[opener]:
            if opener == "BEGIN":
                package.arrays.append(("\n".join(data), start))
            else:
                package.lists.append((opener, "\n".join(data), start))
            opener = ""
        elif opener:
            kept = rest if keyword == "SEG" else line
        elif keyword in _OPENERS:
            opener, start, data = keyword, number, []
        elif keyword == "CONSTANT":
            name, value = [*rest.split(None, 1), "", ""][:2]
            package.constants.append(Variable(name, value, Origin.VARIABLE, number))
        elif keyword in ("VAR", "DATA"):
            _declare(package, keyword, rest, number)
        elif keyword in _OPENERS.values():
            package.problem = f"line {number}: {keyword} without its BEGIN. Copy the file again"
        if opener:
            data.append(kept + numbers)
    yield _ended(package, opener, start)


def _ended(package: _Package, opener: str, line: int) -> _Package:
    if opener:
        package.problem = (
            f"line {line}: the file is cut short in this list, before {_OPENERS[opener]}. Copy it again"
        )
    return package


def _declare(package: _Package, keyword: str, text: str, line: int) -> None:
    found = _DECLARATION.fullmatch(text[:300])
    if not found or (keyword == "VAR") != bool(found[3]):
        example = "VAR freq MAG 201" if keyword == "VAR" else "DATA S[1,1] RI"
        raise DataError(
            f"line {line}: {excerpt(f'{keyword} {text}')} should read like '{example}'. Correct it"
        )
    if keyword == "DATA":
        package.declared.append((found[1], found[2].upper(), line))
        size_limits.check_count(len(package.declared), size_limits.VARIABLES, "data arrays", line)
        return
    package.swept.append((found[1], int(found[3]), line))
    size_limits.check_count(len(package.swept), 20, "swept variables", line)
    if named_columns.is_frequency(found[1]):
        size_limits.check_count(int(found[3]), size_limits.FREQUENCIES, "frequencies", line)
    biases = math.prod(count for name, count, _ in package.swept if not named_columns.is_frequency(name))
    size_limits.check_count(biases, size_limits.BIASES_PER_FILE, "bias points", line)


def _axis(name: str, count: int, opener: str, text: str, line: int) -> tuple[Array, Array]:
    """A swept variable's values, and the line of each."""
    rows = parse_rows(text, line)
    if opener == "VAR_LIST_BEGIN":
        values, lines = rows.values, np.repeat(rows.lines, rows.counts)
        listed = float(len(values))
    else:
        segments, lines = rows.table(3)
        counts = segments[:, 2]
        listed = counts.sum() if (counts >= 1).all() and (counts == np.floor(counts)).all() else math.nan
        if listed == count:
            values = np.concatenate([np.linspace(first, last, int(n)) for first, last, n in segments])
            lines = np.repeat(lines, counts.astype(int))
    if listed != count:
        raise DataError(
            f"line {line}: {listed:g} values of {name}, where {count} are announced. Correct the file"
        )
    return values, lines


def _array(form: str, text: str, line: int) -> Array:
    if form not in _FORMS:
        rows = parse_rows(text, line)
        return rows.values[::2] if (rows.counts == 2).all() else rows.values
    pairs, _ = parse_rows(text, line, pairs=True).table(2)
    return network.to_complex(pairs[:, 0], pairs[:, 1], _FORMS[form])


def _tables(package: _Package, matrix: str) -> list[Table]:
    swept, titles = package.swept, [name for name, _, _ in package.declared]
    inner = next((n for n, (name, _, _) in enumerate(swept) if named_columns.is_frequency(name)), None)
    if inner is None or len(package.lists) != len(swept):
        line = swept[-1][2] if swept else package.declared[0][2]
        raise DataError(
            f"line {line}: the frequencies or another variable's values are not listed. Export them too"
        )
    shape = [count for _, count, _ in swept]
    size, frequencies = math.prod(shape), shape[inner]
    entries = named_columns.matrices(tuple(titles))[matrix].values()
    if len(package.arrays) != len(titles):
        raise DataError(
            f"line {package.declared[-1][2]}: {len(titles)} data arrays are announced, but "
            f"{len(package.arrays)} follow. Copy the file again"
        )
    if not size or not any(text.strip() for text, _ in package.arrays):
        return []
    axes = [_axis(name, count, *given) for (name, count, _), given in zip(swept, package.lists, strict=True)]
    unused = {t for m in named_columns.matrices(tuple(titles)).values() for t in m.values()} - set(entries)
    columns = {}
    for (name, form, _), (text, line) in zip(package.declared, package.arrays, strict=True):
        if name in unused or (name not in entries and not text.strip()):
            continue
        values = _array(form, text, line)
        if len(values) == size:
            columns[name] = np.moveaxis(values.reshape(shape), inner, -1).reshape(-1, frequencies)
        elif name not in entries and len(values) * frequencies == size:  # one reading for each bias
            columns[name] = np.broadcast_to(values[:, None], (len(values), frequencies))
        elif name in entries:
            raise DataError(
                f"line {line}: {name} has {len(values)} values, where {size} are announced. "
                "Copy the file again"
            )
    f, lines = axes.pop(inner)
    outer = swept[:inner] + swept[inner + 1 :]
    found = []
    for n, index in enumerate(np.ndindex(*(count for _, count, _ in outer))):
        variables = [
            Variable(name, float(values[i]), Origin.VARIABLE, int(at[i]))
            for (name, _, _), (values, at), i in zip(outer, axes, index, strict=True)
        ]
        own = {swept[inner][0]: f} | {name: values[n] for name, values in columns.items()}
        found.append(Table(titles, own, lines, package.constants + variables, package.comments))
    return found
