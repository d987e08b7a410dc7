"""Column titles that say what a column holds: `Freq(Hz)`, `S21(DB)`, `re:Trc1_S11`, `S11 Phase (°)`."""

import re
from functools import lru_cache
from typing import NamedTuple

from biasmap.ingest.bias.values import UNITS, plain

FREQUENCY = re.compile(r"\W*(?:f|freq|frequency|stimulus)\d*(?![a-z])|\W*f?[kmgt]?hz\b", re.I)
_ENTRY = re.compile(r"([syzhg])[ _]?[(\[]?([1-9]),?([1-9])(?!\d)")
_HERTZ = re.compile(r"(?:(?<![a-z])|(?<=\bf))[kmgt]?hz\b", re.I)
_PARTS = {  # the first that fits
    "angle": r"ang|angle|deg|degrees?|ph|pha|phase|arg|rad|radians?|°",
    "db": r"db|logmag|mlog|log",
    "re": r"re|real|r",
    "im": r"im|imag|imaginary|i",
    "mag": r"mag|magnitude|linmag|mlin|lin|abs|m",
}


class Title(NamedTuple):
    """A column of network parameters: its matrix's letter, its entry such as `21`, and its `_PARTS` key."""

    kind: str
    entry: str
    part: str


def hertz(title: str) -> float | None:
    """The unit in a frequency's title, in Hz."""
    found = _HERTZ.search(title.replace("_", " "))
    return UNITS[found[0].lower()].factor if found else None


def parameter(title: str) -> Title | None:
    text = re.sub(r"trc\d+|tr\d+", " ", plain(title).lower())
    found = [*_ENTRY.finditer(text)]
    if len(found) != 1:
        return None
    words = re.findall(r"[a-z]+|°", f"{text[: found[0].start()]} {text[found[0].end() :]}")
    part = next((part for part, names in _PARTS.items() if any(re.fullmatch(names, w) for w in words)), "")
    return Title(found[0][1], found[0][2] + found[0][3], part)


@lru_cache(maxsize=4096)
def layout(line: str) -> tuple[float | None, tuple[str, ...]] | None:
    """If a line is the titles of a two-port's table: the unit of its frequencies, and its entries' order."""
    if not FREQUENCY.match(line) or not (entries := [*_ENTRY.finditer(line.lower())]):
        return None
    order = tuple(dict.fromkeys(entry[2] + entry[3] for entry in entries))
    return (hertz(line[: entries[0].start()]), order) if sorted(order) == ["11", "12", "21", "22"] else None
