"""MDIF, both the generic form with typed columns and ACDATA blocks with an option line."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from biasmap.core.errors import DataError
from biasmap.ingest import size_limits
from biasmap.ingest.bias.variables import Origin, Variable
from biasmap.ingest.formats import named_columns, network
from biasmap.ingest.formats.named_columns import Table
from biasmap.ingest.formats.network import Block, Options
from biasmap.ingest.formats.numbers import parse_table
from biasmap.ingest.text import excerpt

_TYPE = re.compile(r"\s*\(\s*(real|int|integer|string|complex|boolean|[0-4])\s*\)$", re.I)
_TITLE = re.compile(r"(?:\s*\([^()]*\)|\[[^\[\]]*\]|[^\s,;])+")
# Halves of a complex number in two columns: n21x n21y, or reS21 imS21 and their kin.
_HALF = re.compile(r"n(\d)_?(\d)([xy])", re.I)
_PART = re.compile(r"(re|im|mag|db|ang)[_:]?([syzhg]\d\d)|([syzhg]\d\d)[_.]?(re?|im?|mag|db|ang|x|y)", re.I)
_FORMS = {"r": "ri", "re": "ri", "mag": "ma", "db": "db", "x": ""}


@dataclass
class _Open:
    """A block between its BEGIN and its END."""

    line: int
    titles: str = ""
    data: list[str] = field(default_factory=list)
    options: tuple[int, str] | None = None


def read(text: str, wanted: str | None = None) -> list[Block]:
    """A block for each bias point. `wanted` names the matrix to read, if it is not the measured S."""
    found: list[Table] = []
    in_force: dict[str, Variable] = {}  # a VAR holds until it is given again
    described: list[Variable] = []
    table, block, options, last_end = Table(), None, None, 0

    def close(block: _Open, problem: str = "") -> None:
        nonlocal table, options
        options = block.options or options
        table.variables += [*in_force.values(), *described]
        try:
            _fill(table, block, options, problem)
        except DataError as error:
            table.problem = table.problem or str(error)
        if not found:
            described.extend(_description(table, block))
        found.append(table)
        size_limits.check_count(len(found), 2 * size_limits.BIASES_PER_FILE, "blocks")
        table = Table()

    for number, line, numbers in named_columns.keyword_lines(text):
        keyword, rest = named_columns.first_word(line)
        kept = ""
        if block and keyword == "BEGIN":
            close(block, f"line {block.line}: the block has no END. Copy the file again")
        if keyword in ("!", "REM") or (keyword == "#" and not block):
            table.comments.append((number, rest))
        elif keyword == "BEGIN":
            block = _Open(number)
        elif keyword == "VAR":
            if block and any(map(str.strip, block.data)):
                close(block, f"line {block.line}: the block has no END. Copy the file again")
                block = None
            variable = _variable(rest, Origin.VARIABLE, number)
            in_force[variable.name.lower()] = variable
            size_limits.check_count(len(in_force), size_limits.VARIABLES, "variables", number)
        elif not block:
            if keyword in ("%", "END") or found:  # a damaged VAR would leave the last block's bias in force
                raise DataError(f"line {number}: {excerpt(line)} stands outside a block. Correct it")
        elif keyword == "END":
            close(block)
            block, last_end = None, number
        elif keyword == "%":
            block.titles += " " + rest
        elif keyword == "#" and "=" in rest:
            table.variables.append(_variable(rest, Origin.READING, number))
        elif keyword == "#" and network.is_option_line(
            bare := re.sub(r"(?i)^AC\s*\(|\bFC\s.*|(?<!j)\)$", "", rest)
        ):
            block.options = block.options or (number, bare)
        elif keyword == "#":
            table.comments.append((number, rest))
        else:
            kept = line  # text, in a descriptive block; else to be reported as not a number
        if block:
            block.data.append(kept + numbers)
    if block:
        close(block, f"line {block.line}: the file is cut short in this block, before END. Copy it again")
    elif found and (unused := [v.line for v in in_force.values() if v.line > last_end]):
        close(_Open(unused[0]), f"line {min(unused)}: the file is cut short after a VAR. Copy it again")
    return named_columns.to_blocks(found, wanted, {})


def _variable(text: str, origin: Origin, line: int) -> Variable:
    name, value = [*re.split(r"\s*=\s*" if "=" in text else r"\s+", text[:1000], maxsplit=1), ""][:2]
    return Variable(_TYPE.sub("", name), value, origin, line)


def _description(table: Table, block: _Open) -> list[Variable]:
    """IC-CAP puts the temperature and the like into a first block of one row."""
    if named_columns.matrices(tuple(table.titles)) or "\n" in (data := "".join(block.data).strip()):
        return []
    cells = re.findall(r'"[^"]*"|\S+', data)
    pairs = (
        zip(table.titles, cells, strict=True)
        if len(cells) == len(table.titles) <= size_limits.VARIABLES
        else ()
    )
    return [Variable(title, cell, Origin.HEADER, block.line) for title, cell in pairs]


@lru_cache(maxsize=16)
def _layout(titles: str, kind: str) -> tuple[dict[str, tuple[list[int], str]], int]:
    """Each column's positions in a row and its form ("" if the option line says it); and the row's width."""
    layout: dict[str, tuple[list[int], str]] = {}
    width = 0
    for title in _TITLE.findall(titles):
        typed = _TYPE.search(title)
        name = title[: typed.start()] if typed else title
        size = 2 if typed and typed[1].lower() in ("complex", "3") else 1
        half, part = _HALF.fullmatch(name), _PART.fullmatch(name)
        if size == 1 and (half or part):
            if half:
                name, word = f"{kind}[{half[1]},{half[2]}]", half[3].lower()
            elif part:
                name, word = (part[2] or part[3]).lower(), (part[1] or part[4]).lower()
            positions, form = layout.get(name, ([], ""))
            layout[name] = (
                ([width, *positions], _FORMS[word]) if word in _FORMS else ([*positions, width], form)
            )
        else:
            layout[name] = (list(range(width, width + size)), "typed")
        width += size
    return layout, width


def _fill(table: Table, block: _Open, last_options: tuple[int, str] | None, problem: str) -> None:
    data = "\n".join(block.data)
    layout, width = _layout(block.titles, "s")
    table.titles = list(layout)
    has_matrix = named_columns.matrices(tuple(layout))
    if problem and (has_matrix or not data.strip()):
        table.titles = table.titles if data.strip() else []
        raise DataError(problem)
    if not layout and data.strip():
        raise DataError(f"line {block.line}: the block has no % line of column titles. Export it again")
    if not has_matrix:
        return
    table.normalised = any(form == "" for _, form in layout.values())
    if table.normalised:
        if not last_options:
            raise DataError(
                f"line {block.line}: the block has no option line, so the unit and the form of its numbers "
                "are unknown. Add a line such as '# GHz S RI R 50'"
            )
        table.options = network.parse_options(last_options[1], last_options[0], Options())
        layout, width = _layout(block.titles, table.options.kind)
        table.titles = list(layout)
    elif block.options:
        table.options = network.parse_options(block.options[1], block.options[0], named_columns.PLAIN)
    if re.search(r"\((string|2)\)", block.titles, re.I):
        data = re.sub(r'"[^"\n]*"', "nan", data)
    values, table.lines = parse_table(data, block.line, width)
    for title, (positions, form) in layout.items():
        form = form if form in ("ri", "ma", "db") else table.options.form
        halves = [values[:, position] for position in positions]
        table.columns[title] = (
            network.to_complex(halves[0], halves[1], form) if len(halves) == 2 else halves[0]
        )
