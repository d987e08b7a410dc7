"""IC-CAP's measured data files (MDM)."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from biasmap.core.errors import DataError
from biasmap.ingest import size_limits
from biasmap.ingest.bias import nodes
from biasmap.ingest.bias.variables import Origin, Variable
from biasmap.ingest.formats import named_columns, network
from biasmap.ingest.formats.named_columns import Table
from biasmap.ingest.formats.network import Block
from biasmap.ingest.formats.numbers import parse_table
from biasmap.ingest.text import excerpt

_SECTIONS = ("ICCAP_INPUTS", "USER_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES")
_COUNT_AFTER = {"LIN": 4, "LOG": 6, "LIST": 2}  # how many words after the sweep's type its count stands


@dataclass
class _Header:
    variables: list[Variable] = field(default_factory=list)
    kinds: dict[str, str] = field(default_factory=dict)  # each output's type, such as s or y
    sources: list[nodes.Source] = field(default_factory=list)

    def read(self, section: str, line: str, number: int) -> None:
        name, *rest = line.split()
        size_limits.check_count(
            len(self.variables) + len(self.kinds), size_limits.VARIABLES, "header entries", number
        )
        if section == "ICCAP_VALUES":
            self.variables.append(Variable(name, line[len(name) :].strip(), Origin.HEADER, number))
            return
        upper = [word.upper() for word in rest[:20]]
        if section == "ICCAP_OUTPUTS" and rest:
            self.kinds[name.lower()] = rest[0].lower()
        if (
            upper[:1] in (["V"], ["I"])
            and len(rest) > 2
            and not {"CON", "SYNC", *_COUNT_AFTER} & {*upper[1:3]}
        ):
            self.sources.append(nodes.Source(*(word.lower() for word in (name, *rest[:3]))))
        if "CON" in upper[:-1]:
            self.variables.append(Variable(name, rest[upper.index("CON") + 1], Origin.HEADER, number))
        for sweep, distance in _COUNT_AFTER.items():
            count = "".join(upper[upper.index(sweep) + distance :][:1]) if sweep in upper else ""
            if re.fullmatch("[0-9]{1,99}", count):
                limit = size_limits.FREQUENCIES if upper[0] == "F" else size_limits.BIASES_PER_FILE
                size_limits.check_count(int(count), limit, f"points of {excerpt(name)}", number)


def read(text: str, wanted: str | None = None) -> list[Block]:
    """A block for each bias point. `wanted` names the output to read, if it is not the measured S."""
    header, found = _Header(), []
    table, section = Table(), ""
    data: list[str] | None = None  # a list while inside a BEGIN_DB
    titles, first_line = "", 0

    def close(problem: str = "") -> None:
        nonlocal table, data, titles
        _fill(table, titles, "\n".join(data or ()), first_line, problem)
        found.append(table)
        size_limits.check_count(len(found), size_limits.BIASES_PER_FILE, "blocks")
        table, data, titles = Table(), None, ""

    for number, line, numbers in named_columns.keyword_lines(text):
        keyword, rest = named_columns.first_word(line)
        kept = ""
        if keyword == "!":
            table.comments.append((number, rest))
        elif keyword == "BEGIN_DB":
            if data is not None:
                close(f"line {first_line}: the block has no END_DB. Copy the file again")
            data, first_line, section = [], number, ""
        elif keyword in (*_SECTIONS, "BEGIN_HEADER", "END_HEADER"):
            section = keyword
        elif section in _SECTIONS:
            header.read(section, f"{line.split()[0]} {rest}", number)
        elif data is None:
            if (
                keyword in ("#", "END_DB")
                and section != "BEGIN_HEADER"
                and (numbers.strip() or keyword != "#")
            ):
                raise DataError(f"line {number}: data outside a block. Add the missing BEGIN_DB")
        elif keyword == "END_DB":
            close()
        elif keyword in ("ICCAP_VAR", "USER_VAR"):
            name, value = [*re.split(r"[\s=]+", rest, maxsplit=1), ""][:2]
            table.variables.append(Variable(name, value, Origin.VARIABLE, number))
        elif keyword == "#" and not titles:
            titles = rest
        else:
            kept = line  # to be reported as not a number
        if data is not None:
            data.append(kept + numbers)
    if data is not None:
        close(f"line {first_line}: the file is cut short in this block, before END_DB. Copy it again")
    for each in found:
        each.variables = header.variables + each.variables
    blocks = named_columns.to_blocks(found, wanted, header.kinds)
    if nodes.names_suffice(sources := nodes.with_terminals(header.sources)):
        return blocks
    return [block._replace(variables=nodes.at_terminals(block.variables, sources)) for block in blocks]


@lru_cache(maxsize=16)
def _layout(titles: str) -> tuple[dict[str, tuple[int, ...]], int]:
    """Each column's position, or those of its real and imaginary parts; and the row's width."""
    names = re.findall(r"(?:\([^()]*\)|[^\s,;])+", titles)
    position = {name.lower(): n for n, name in enumerate(names)}
    layout: dict[str, tuple[int, ...]] = {}
    for title in (re.sub(r"(?i)^[RI]:", "", name) for name in names):
        halves = tuple(position[key] for part in ("r:", "i:") if (key := part + title.lower()) in position)
        whole = (position[title.lower()],) if title.lower() in position else ()
        layout[title] = halves if len(halves) == 2 else whole
    return layout, len(names)


def _fill(table: Table, titles: str, data: str, first_line: int, problem: str) -> None:
    layout, width = _layout(titles)
    table.titles = list(layout)
    table.problem = problem
    if not width and data.strip():
        table.problem = (
            problem or f"line {first_line}: the block has no line of column titles. Export it again"
        )
    if problem:
        table.titles = table.titles if named_columns.matrices(tuple(table.titles)) and data.strip() else []
    if table.problem or not width:
        return
    try:
        values, table.lines = parse_table(data, first_line, width)
    except DataError as error:
        table.problem = str(error)
        return
    for title, at in layout.items():
        if len(at) == 2:
            table.columns[title] = network.to_complex(values[:, at[0]], values[:, at[1]], "ri")
        elif at:
            table.columns[title] = values[:, at[0]]
