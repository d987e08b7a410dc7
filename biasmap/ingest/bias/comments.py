"""Named values in comments: `Vgs = -0.4 V`, `Bias: Vds=3V, Ids=30mA`, `Row 3`, or names above values."""

import re
from collections.abc import Iterable
from functools import lru_cache

from biasmap.ingest import size_limits
from biasmap.ingest.bias.labels import meaning
from biasmap.ingest.bias.values import DECIMAL, UNITS, plain
from biasmap.ingest.bias.variables import Origin, Variable

_BRACKET = r"\s*[(\[][^()\[\]]{0,20}[)\]]"
_WORD = rf"[^\W\d][\w.#]*+(?:/\w++)?+(?:{_BRACKET})*+"
_LAST_WORD = re.compile(rf"(?<![^\W_]){_WORD}\s*$")
_LEADING_VALUE = re.compile(rf"\s*(?:\"[^\"]*\"|{DECIMAL}\s*(?P<unit>°?[^\W\d_]+(?![^\W_]))?)")
_BARE_PAIR = re.compile(
    rf"[\s,;]*((?:{_WORD} ){{0,2}}?{_WORD})[\s,;]+(\"[^\"]*\"|[^\s,;]*?\d(?:,\d|[^\s,;])*)"
    r"(?: +(\S+?)(?=[\s,;]|$))?"
)
_STARTS_NUMBER = re.compile(r"\s*[-+−.]?\d")
_LONGEST = 1000  # characters; what is longer is no bias line


def variables_in(comments: Iterable[tuple[int, str]]) -> list[Variable]:
    """The named values in comments, which are given as (line, text without its mark)."""
    found: dict[tuple[str, str], int] = {}
    above = ""
    for line, text in comments:
        text = text[:_LONGEST]
        for pair in _under_titles(above, text) or _pairs(text):
            found.setdefault(pair, line)
        above = text
        size_limits.check_count(len(found), 20 * size_limits.VARIABLES, "named values in comments", line)
    return [Variable(name, value, Origin.COMMENT, line) for (name, value), line in found.items()]


@lru_cache(maxsize=4096)
def _pairs(text: str) -> tuple[tuple[str, str], ...]:
    text = plain(text).strip(" \t!#*")
    pieces = re.split(r"\s*(?::?=+|(?<!\d):|:(?![-+.]?\d))\s*", text)
    if len(pieces) <= 2 and (bare := _bare_pairs(pieces[-1])):
        return bare
    # Between two signs stand one name's value and then the next name.
    names, values = [re.split(r"[,;|@]", pieces[0])[-1]], []
    for piece in pieces[1:-1]:
        value, name = _value_and_name(piece)
        values.append(value)
        names.append(name)
    pairs = zip(names, [*values, *pieces[1:][-1:]], strict=False)
    return tuple((name.strip(), value.strip()) for name, value in pairs if name.strip() and value.strip())


def _value_and_name(piece: str) -> tuple[str, str]:
    if cut := re.match(r"(.*)[,;|\t](?!\s*[-+]?\d)(.*)", piece):
        return cut[1], cut[2]
    if value := _LEADING_VALUE.match(piece):
        unit, rest = value["unit"], piece[value.end() :]
        if (
            unit
            and (unit.lower() not in UNITS or not rest.strip() or rest[0] == "_")
            and piece[value.start("unit") - 1] == " "
        ):
            return piece[: value.start("unit")], piece[value.start("unit") :]
        if remark := re.match(_BRACKET, rest):
            return value[0] + remark[0], rest[remark.end() :]
        if re.match(r"[\s_]+[^\W\d]", rest) and not re.match(r"\s+to\b", rest):
            return value[0], rest
    last = _LAST_WORD.search(piece)
    if not last:
        return piece, ""
    # "Lot: A1 Wafer ID: 7": the name is the shortest tail that says as much as the whole.
    starts = [word.start() for word in re.finditer(r"\S+", piece[: last.start()])][1:]
    starts.append(last.start())
    start = next(
        (s for s in reversed(starts) if meaning(piece) and meaning(piece[s:]) == meaning(piece)), None
    )
    if start is None:
        return piece[: last.start()], piece
    return piece[:start], piece[start:]


def _bare_pairs(text: str) -> tuple[tuple[str, str], ...]:
    """Pairs without a sign between, on a line that holds nothing else."""
    pairs, position = [], 0
    while found := _BARE_PAIR.match(text, position):
        has_unit = (found[3] or "").lower() in UNITS
        position = found.end() if has_unit else found.end(2)
        pairs.append((found[1], text[found.start(2) : position]))
    whole = not text[position:].strip(" \t,;.")
    return tuple(pairs) if whole and any(meaning(name) for name, _ in pairs) else ()


def _under_titles(above: str, text: str) -> tuple[tuple[str, str], ...]:
    if not above or not _STARTS_NUMBER.match(text):
        return ()
    titles = re.findall(_WORD, above)
    cells = re.split(r"[\s;]+" if re.search(r"[\s;]", text.strip()) else ",", plain(text).strip())
    fits = len(titles) == len(cells) > 1 and all(re.match(DECIMAL, cell) for cell in cells)
    return tuple(zip(titles, cells, strict=True)) if fits and not re.search("[=:]", above) else ()
