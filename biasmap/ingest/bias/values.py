"""Single numbers with their units, as people write them in comments, cells and file names."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from biasmap.core.errors import DataError
from biasmap.ingest import size_limits
from biasmap.ingest.text import excerpt

MINUS_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒﹣－", "-"))
NOT_MEASURED = 9.9e37  # SCPI instruments answer 9.9e37 for an overflow and 9.91e37 for no number

DECIMAL = r"[-+]?(?:\d++(?:[.,]\d++|\.(?!\.))?+|[.,]\d++)(?:[eEdD][-+]?\d++)?+"


class Unit(NamedTuple):
    """`dimension` is V, A, C (temperature), Hz, or "" for a prefix alone. SI = value·factor + offset."""

    dimension: str
    factor: float = 1.0
    offset: float = 0.0

    def to_si(self, value: float) -> float:
        if self.offset:
            return round(value * self.factor + self.offset, 9) + 0.0
        return value if self.factor == 1 else tidy(value * self.factor)


def tidy(value: float) -> float:
    """Drop the last bits that arithmetic leaves, so that −400 mV and −0.4 V are the same number."""
    return float(f"{value:.13g}") + 0.0


# Letter case is ignored, so MV is a millivolt: nobody biases a transistor with megavolts.
_PREFIXES = {
    "": 0,
    "m": -3,
    "milli": -3,
    "u": -6,
    "μ": -6,
    "micro": -6,
    "n": -9,
    "nano": -9,
    "p": -12,
    "f": -15,
}
_BASES = {"V": ("v", "volt", "volts", "vdc"), "A": ("a", "amp", "amps", "ampere", "amperes", "adc")}
DIMENSION = {"v": "V", "i": "A", "t": "C"}  # by the first letter of a quantity
KELVIN = Unit("C", 1.0, -273.15)
UNITS = {
    **{
        p + name: Unit(base, 10.0**e)
        for base, names in _BASES.items()
        for name in names
        for p, e in _PREFIXES.items()
    },
    **{prefix: Unit("", 10.0 ** _PREFIXES[prefix]) for prefix in "muμn"},
    **dict.fromkeys(("c", "°c", "oc", "°", "degc", "deg", "degree", "degrees", "celsius"), Unit("C")),
    **dict.fromkeys(("k", "°k", "degk", "kelvin", "kelvins"), KELVIN),
    **dict.fromkeys(("f", "°f", "degf", "fahrenheit"), Unit("C", 5 / 9, -160 / 9)),
    "mk": KELVIN._replace(factor=1e-3),
    **{prefix + "hz": Unit("Hz", 1e3**n) for n, prefix in enumerate(("", "k", "m", "g", "t"))},
}


def plain(text: str) -> str:
    """Typographic minus signs, full-width digits, ㎃, ℃ and the like in their ordinary form."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text.translate(MINUS_SIGNS))


def to_float(number: str) -> float:
    """The value of text that matches DECIMAL."""
    return float(number.lower().replace(",", ".").replace("d", "e"))


_VALUE = re.compile(rf"({DECIMAL})(\s*)([(\[]?)([^\s\d,;:|/_=@()\[\]{{}}.~+\-'\"*·]*)[)\]]?(.*)", re.S | re.A)
SIMPLE = r"([-+]?[0-9]{1,9}(?:\.[0-9]+)?(?:[eE](?:-[0-9]{1,3}|\+?0*[0-9]))?) ?([a-zA-Z]{0,2})"
_SIMPLE = re.compile(SIMPLE)
_SPACED_UNIT = re.compile(
    r"(?:deg(?:rees?)?\.?|°|(?<![a-z])o)[ _]*([cfk]|celsius|fahrenheit|kelvins?)(?![a-z])"
    r"|(?<![a-z])([muμn]|milli|micro)[ -]([av]|amps?|amperes?|volts?)(?![a-z])",
    re.I,
)
REFERENCE = r"(?:i_?(?:dss\w*|d?s?_?max|c_?max|pk|peak|sat|opt)|v_?(?:p|po|t|th|to|off|knee|br))(?![a-z])"
"""What a bias may be given as a share of, or an offset from."""
DENSITY = r"(?:/\s*[^\W\d]|per\b|[·*.]?\s*[mucμ]m\s*\^?-\d|/\s*\d+\s*[muμ]m)"
_RELATIVE = re.compile(
    rf"\s*[(\[]?\s*(?:{DENSITY}|[*×·^]|x\s*\d|(?:[-+]|x|of|above|below|over|from)?\s*{REFERENCE}(?!\s*[=:\d])"
    r"|(?:max|min)(?:imum)?\b|(?:steps?|limit|compliance|each|rms|p-?p)\b)",
    re.I,
)
_RANGE = re.compile(r"\s*(?:\.\.|~|:|->|-|to\b|or\b|,(?=\s*[-+]?\d))\.?\s*[-+.\d]*\d ?(°?[^\W\d_]*)", re.I)
_SHARE = re.compile(rf"%|pct|percent|[x×]?{REFERENCE}", re.I)
# What may follow a number that has no unit. Any other word may be its unit, or change its meaning.
_HARMLESS = re.compile(
    r"\s*(?:$|[,;|@#\"'}\])]|[._/(\[-]+\s*$|\d|[(\[]?(?:and|at|with|for|on|dc|typ\w*|set\w*|meas\w*|nom\w*|"
    r"forced?|read\w*|actual|target|ambient|chuck|room)\b|(?:±|\+/?-)\s*[\d.]+\s*$)",
    re.I,
)
_NOTHING = re.compile(r"[-+]?1[.,]#|-?[^-+.\d]|[-.]*$")  # 1.#QNAN, words, dashes


@lru_cache(maxsize=4096)
def measurement(text: str) -> tuple[float, Unit | None] | None:
    """The number that `text` starts with, and its unit.

    None for a word, a range, a density, a share of Idss, and whatever else is not one absolute value.
    """
    if (simple := _SIMPLE.fullmatch(text)) and (not simple[2] or simple[2].lower() in UNITS):  # for speed
        return float(simple[1]), UNITS.get(simple[2].lower())
    text = re.sub(r"^([-+])\s+", r"\1", plain(text).strip(" \t\"'"))
    text = _SPACED_UNIT.sub(lambda unit: "".join(filter(None, unit.groups())), text)
    found = _VALUE.match(text)
    if _NOTHING.match(text) and not (found and text[0] == ","):
        if re.match(r"[^\w\s(\[<>#≤≥~≈]+\d", text):  # perhaps a minus sign in an unknown code page
            raise DataError(f"{excerpt(text)} is not a number")
        return None
    if not found:
        raise DataError(f"{excerpt(text)} is not a number")
    number, gap, _, word, rest = found.groups()
    unit = UNITS.get(word.lower())
    after = rest if unit else text[found.end(1) :]
    if _is_range(after, unit) or _RELATIVE.match(after) or _SHARE.match(word):
        return None
    like_a_unit = not (gap or found[3]) or (not word.isascii() and word[0] != "±" and len(word) <= 3)
    if (word and not unit and (like_a_unit or re.fullmatch(r".{0,2}[av]", word, re.I))) or re.match(
        r"[.,'’]?\d" if gap == "" or word else r"\d{3}\b", rest
    ):
        raise DataError(f"{excerpt(text)} is not a number with a known unit")
    value = to_float(number)
    return (value, unit) if abs(value) < NOT_MEASURED and (unit or _HARMLESS.match(after)) else None


def _is_range(after: str, unit: Unit | None) -> bool:
    """Whether another value of the same kind follows. In `3 V, 25 C` none does."""
    found = _RANGE.match(after)
    other = found and UNITS.get(found[1].lower())
    return bool(found) and not (unit and other and other.dimension not in ("", unit.dimension))


def coordinate(value: str | float) -> int:
    """A die's column or row."""
    number = value
    if isinstance(number, str):
        text = plain(number).strip(" \t\"'")
        found = re.match(rf"({DECIMAL})(?![^\s,;|/_)\]])", text, re.A)
        number = to_float(found[1]) if found else math.nan
    if not (abs(number) <= size_limits.COORDINATE and number == int(number)):
        raise DataError(f"{excerpt(str(value))} is not a whole number, as a die's coordinate must be")
    return int(number)


_PAIR = re.compile(
    r"([(\[]?)\s*([xcyr]?)\s*([-+mn]?\d{1,9}+)([\s.,;/_|]*+)([xcyr]?)\s*([-+mn]?\d{1,9}+)\s*(?:[)\]\"',;|]|$)"
)


def coordinate_pair(text: str) -> tuple[int, int] | None:
    """(x, y) from `(3.3)`, `3,-4`, `X3Y4` or `R4C3`; but not from a size such as `2x50` or `0.25`."""
    found = _PAIR.match(plain(text).strip(" \t\"'").lower())
    if not found:
        return None
    bracket, axis, first, between, other_axis, second = found.groups()
    if bool(axis) != bool(other_axis) or not (between or axis) or ("." in between and not bracket):
        return None
    x, y = (int(re.sub("[mn]", "-", number)) for number in (first, second))
    return (y, x) if axis in ("y", "r") else (x, y)
