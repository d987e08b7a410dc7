"""Named values in comments: `Vgs = -0.4 V`, `Bias: Vds=3V, Ids=30mA`, `3V 15mA`, or names above values."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from biasmap.ingest import size_limits
from biasmap.ingest.bias.labels import QUALIFIERS, UNQUALIFIED, is_rating, meaning, standing_in, words
from biasmap.ingest.bias.values import DECIMAL, DENSITY, REFERENCE, SIMPLE, UNITS, plain
from biasmap.ingest.bias.variables import Origin, Variable

_BRACKET = r"\s*[(\[][^()\[\]]{0,20}[)\]]"
_WORD = rf"[^\W\d][\w.#]*+(?:/\w++)?+(?:{_BRACKET})*+"
_LAST_WORD = re.compile(rf"(?<![^\W_]){_WORD}\s*$")
_LEADING_VALUE = re.compile(rf"\s*(?:\"[^\"]*\"|{DECIMAL}\s*(?P<unit>°?[^\W\d_]+(?![^\W_]))?)")
# Words after a number that still belong to it, and not to the next name.
_MORE = (
    rf"(?:\s*(?:%|percent|pct|[x*×+]\s|of\b|above\b|below\b|{DENSITY}\s*\w*|{REFERENCE}|deg\w*\.?|°"
    r"|(?:[cfkav]|celsius|fahrenheit|kelvin)(?!\S)))+"
)
_MORE_OF_VALUE = re.compile(rf"{_MORE}(?=\s+[^\W\d])", re.I)
_REST_OF_BARE_VALUE = re.compile(rf"{_MORE}(?![^\W_])(?!\s*[-+]?\d)", re.I)
_BARE_PAIR = re.compile(
    rf"[\s,;]*((?:{_WORD} ){{0,2}}?{_WORD})[\s,;]+(\"[^\"]*\"|[^\s,;]*?\d(?:,\d|[^\s,;])*)"
    r"(?: +(\S+?)(?=[\s,;]|$))?"
)
_ONE_PAIR = re.compile(rf" *([a-zA-Z_]+) *= *({SIMPLE})(?<! ) *")
_SIGN = re.compile(r"\s*(?::?=+|(?<!\d):|:(?![-+.]?\d))\s*")
_STARTS_NUMBER = re.compile(r"\s*[-+−.]?\d")
_MOST = 20 * size_limits.VARIABLES
_LONGEST = 1000  # characters; what is longer is no bias line

_NUMBER = rf"(?<![^\W_])(?<![.+])(?<!(?<![^\W_])-)(?<!\d,){DECIMAL}"
_VOLTS = rf"{DECIMAL} ?m?v(?:olts?|dc)?"
_AMPERES = rf"{DECIMAL} ?[muμn]?a(?:mps?|dc)?"
_SHARE = rf"{DECIMAL} ?[%x*]? ?(?:of )?{REFERENCE}"
_DEGREES = re.compile(r"[\s,;_@]*(?:at )?([-+]?\d{1,3}(?:\.\d+)? ?(?:°|deg ?)?[CK])(?![^\W_])")
_BETWEEN = r"(?:[\s,;/_@&]|and |at |-\s|(?<=[a-z])-)*+"
_VOLTS_AND_AMPERES = re.compile(
    rf"(?={_NUMBER})(?:({_VOLTS}){_BETWEEN}({_AMPERES}|{_SHARE})|({_AMPERES}){_BETWEEN}({_VOLTS}))(?![^\W_])"
    rf"(?!\s*(?:{DENSITY}|max|limit|compl|(?:to|[-~.]+) ?\d))",
    re.I,
)
_VALUE_FIRST = re.compile(
    rf"({_NUMBER} ?(?:[muμn]?[va](?=[ (]*[vi])|m(?=v))?)[ (]*([vi](?:gs?|ds?|be?|c[eb]?)q?)(?![^\W_])", re.I
)
_TERMINAL = re.compile(r"(?<![a-z])(gate|drain|base|collector|input|output|port ?[12])(?![^\W_])", re.I)
_BY_TERMINAL = re.compile(rf"(?:([vu]|vdc|voltage)|i|idc|current)({_BRACKET})?", re.I)  # Drain: V=3, I=1
_NOT_THE_OUTPUT = re.compile(
    r"suppl|heater|laser|lamp|led\b|fuse|tee|diode|substrate|bulk|smu|ch\w* ?\d", re.I
)

_Pair = tuple[str, str, str]  # name, value and heading


def variables_in(comments: Iterable[tuple[int, str]]) -> list[Variable]:
    """The named values in comments, which are given as (line, text without its mark)."""
    found: dict[_Pair, int] = {}
    above = section = ""
    for line, text in comments:
        text = text[:_LONGEST]
        pairs = (_under_titles(above, text) if above and _STARTS_NUMBER.match(text) else ()) or _pairs(text)
        for name, value, heading in pairs:
            found.setdefault((name, value, heading or section), line)
        above, section = text, section if pairs else _section(text)
        if len(found) > _MOST:
            size_limits.check_count(len(found), _MOST, "named values in comments", line)
    return [
        Variable(name, value, Origin.COMMENT, line, under) for (name, value, under), line in found.items()
    ]


@lru_cache(maxsize=1024)
def _section(text: str) -> str:
    """A line such as "Set points", which qualifies the values below it."""
    return text.strip(" \t:-=[]") if len(words(text)) <= 3 and standing_in(text) != UNQUALIFIED else ""


@lru_cache(maxsize=4096)
def _pairs(text: str) -> tuple[_Pair, ...]:
    if (simple := _ONE_PAIR.fullmatch(text)) and not _TERMINAL.match(simple[1]):  # the usual line, quickly
        return ((simple[1], simple[2], ""),)
    text = plain(text).strip(" \t!#*")
    pieces = _SIGN.split(text)
    if len(pieces) <= 2 and not (len(pieces) == 2 and meaning(pieces[0])):
        heading = pieces[0] if len(pieces) == 2 else ""
        if unsigned := _bare_pairs(pieces[-1]) or _values_first(pieces[-1]):
            return () if is_rating(heading) else tuple((*pair, heading) for pair in unsigned)
    if len(pieces) == 1:
        return tuple(_unlabelled("", text, ""))
    # Between two signs stand one name's value and then the next name.
    lead = _VOLTS_AND_AMPERES.search(pieces[0])
    names, values = [re.split(r"[,;|@]", pieces[0][lead.end() if lead else 0 :])[-1]], []
    for piece in pieces[1:-1]:
        value, name = _value_and_name(piece)
        values.append(value)
        names.append(name)
    return (
        *_unlabelled("", pieces[0].removesuffix(names[0]), ""),
        *_with_headings(names, [*values, pieces[-1]]),
    )


def _with_headings(names: list[str], values: list[str]) -> Iterator[_Pair]:
    """A name without a value heads those after it, and so does the first word of "Set Vg = 1, Vd = 3"."""
    heading, terminal, led = "", "", None
    for name, value in zip(map(str.strip, names), map(str.strip, values), strict=True):
        if not value:
            heading = heading if meaning(name) else name
            continue
        first, _, rest = name.partition(" ")
        if rest and first.lower() in QUALIFIERS:
            heading, led = first, meaning(rest)
        elif led and meaning(name) == led:
            heading = ""
        if not name or is_rating(heading):
            continue
        terminal = "".join(_TERMINAL.findall(f"{heading} {name}")[-1:]) or terminal
        if terminal and (own := _BY_TERMINAL.fullmatch(name.removeprefix(terminal).strip())):
            name = f"{terminal} {'voltage' if own[1] else 'current'}{own[2] or ''}"
        yield from list(_unlabelled(name, value, heading)) or [(name, value, heading)]


def _unlabelled(name: str, text: str, heading: str) -> Iterator[_Pair]:
    """A voltage beside a current is the output's bias, unless the words before them name another terminal."""
    found = list(_VOLTS_AND_AMPERES.finditer(text))
    if len(found) != 1:
        if not found and _TERMINAL.fullmatch(name) and re.fullmatch(_VOLTS, text, re.I):
            yield f"{name} voltage", text, heading
        return
    (pair,) = found
    volts, amperes = pair[1] or pair[4], pair[2] or pair[3]
    if volts[0] == "-" and f"{volts}-{amperes}" in text and amperes[0] != "-":  # -3V-15mA
        amperes = f"-{amperes}"
    before = f"{name} {text[: pair.start()]}"
    if (usual := meaning(before)) and usual.quantity[0] in "vi":  # Vds = 3 V, 15 mA
        yield before.strip(), volts if usual.quantity[0] == "v" else amperes, heading
        if usual.quantity not in ("vds", "vd", "vce", "vc", "ids", "ic"):
            return
    elif meaning(name):  # Vgs = -0.5 V, 3 V, 15 mA
        yield name, text[: pair.start()].rstrip(" ,;") or text, heading
    if (
        is_rating(before)
        or _NOT_THE_OUTPUT.search(before)
        or re.search(r"\b\d\d? ?[mu]?[va]?\s*(?:to|[-~.]+)\s*$", before, re.I)
    ):
        return
    terminal = "".join(_TERMINAL.findall(f"{before} {text[pair.end() :]}")[:1]) or "output"
    yield f"{terminal} voltage", volts, heading or name
    yield f"{terminal} current", amperes, heading or name
    if degrees := _DEGREES.match(text, pair.end()):
        yield "T", degrees[1], heading


def _values_first(text: str) -> tuple[tuple[str, str], ...]:
    """`-0.6Vg 2Vd 12mA`, or `3 V (Vds)`."""
    found = list(_VALUE_FIRST.finditer(text))
    if not found or meaning(text[: found[0].start()]) or is_rating(text[: found[0].start()]):
        return ()
    pairs = [(each[2], each[1].strip()) for each in found]
    rest = text[found[-1].end() :].strip(" ),;_")
    if re.fullmatch(_AMPERES, rest, re.I) and pairs[-1][0].lower()[:2] in ("vd", "vc"):
        pairs.append(("output current", rest))
    elif re.match(rf"{DECIMAL}|{DENSITY}", rest) and not re.match(rf"{DECIMAL} ?°?[ck]\b", rest, re.I):
        return ()  # "Sample 3 Vds 2 V": these labels stand before their values
    return tuple(pairs)


def _value_and_name(piece: str) -> tuple[str, str]:
    if cut := re.match(r"(.*)[,;|\t](?!\s*[-+]?\d)(.*)", piece):
        return cut[1], cut[2]
    if value := _LEADING_VALUE.match(piece):
        unit, rest = value["unit"], piece[value.end() :]
        for start in (value.end(), value.start("unit")) if unit else (value.end(),):
            if (more := _MORE_OF_VALUE.match(piece, start)) and more.end() > value.end() - (
                str(unit).lower() not in UNITS
            ):
                return piece[: more.end()], piece[more.end() :]
        if (pair := _VOLTS_AND_AMPERES.match(piece)) and piece[pair.end() :].strip():
            return pair[0], piece[pair.end() :]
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
    cut_at = next(
        (s for s in reversed(starts) if meaning(piece) and meaning(piece[s:]) == meaning(piece)), None
    )
    if cut_at is None:
        return piece[: last.start()], piece
    return piece[:cut_at], piece[cut_at:]


def _bare_pairs(text: str) -> tuple[tuple[str, str], ...]:
    """Pairs without a sign between, on a line that holds nothing else."""
    pairs, position = [], 0
    while found := _BARE_PAIR.match(text, position):
        has_unit = (found[3] or "").lower() in UNITS
        position = found.end() if has_unit else found.end(2)
        if more := _REST_OF_BARE_VALUE.match(text, position):
            position = more.end()
        pairs.append((found[1], text[found.start(2) : position]))
    whole = not text[position:].strip(" \t,;.")
    return tuple(pairs) if whole and any(meaning(name) for name, _ in pairs) else ()


def _under_titles(above: str, text: str) -> tuple[_Pair, ...]:
    titles = re.findall(_WORD, above)
    cells = re.split(r"[\s;]+" if re.search(r"[\s;]", text.strip()) else ",", plain(text).strip())
    fits = len(titles) == len(cells) > 1 and all(re.match(DECIMAL, cell) for cell in cells)
    if (
        not fits
        or re.search("[=:]", above)
        or (_VOLTS_AND_AMPERES.search(text) and not any(map(meaning, titles)))
    ):
        return ()
    return tuple((title, cell, "") for title, cell in zip(titles, cells, strict=True))
