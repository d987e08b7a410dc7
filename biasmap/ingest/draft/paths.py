"""Turning real paths into templates: labelled numbers become fields, other numbers become slots."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from biasmap.ingest.recipe.template import MAGNITUDE, SIGN, UNIT, normal, number

_LABELS = {
    "vgs": "v_?gs?|vgate",
    "vds": "v_?ds?|vdrain",
    "ids": "i_?ds|id(?=[^a-z]*[0-9p.]+[ _]?[muµn]?a)",  # without its unit, an ID is a serial number
    "igs": "i_?gs?",
    "vbe": "v_?be?",
    "vce": "v_?ce?",
    "vcb": "v_?cb",
    "ic": "i_?c",
    "ib": "i_?b",
    "temperature": r"temp|t(?=[^a-z]?[mn]?[0-9p.]+[ck](?![a-z]))"
    r"|(?<![0-9])(?=[-mn]?[0-9]+(?:deg)?c(?![a-z0-9]))",
    "die_x": r"(?:die_?)?x|col(?:umn)?|c(?=[-mn]?\d+[ _-]?r[-mn]?\d)"
    r"|(?<=\d)c(?=[-mn]?\d)|(?<=\d[ _-])c(?=[-mn]?\d)",
    "die_y": r"(?:die_?)?y|row|r(?=[-mn]?\d+[ _-]?c[-mn]?\d)|(?<=\d)r(?=[-mn]?\d)|(?<=\d[ _-])r(?=[-mn]?\d)",
}
_WHOLE = rf"{SIGN}[0-9]{{1,9}}(?![0-9])"
_DIE = re.compile(
    rf"(?<![a-z])((?:die|chip|site)[ _#]?[(\[]?)({_WHOLE})(?:(, ?|[_ ])({_WHOLE})(?=[)\]_/ .]|$))?", re.I
)
_NAMED_FOLDER = re.compile(r"(?<![^/])(?:(lot)[ _-]?[^/]+|(wafer)[ _-]?[^/]*\d[^/]*|(w)\d{1,2})(?=/)", re.I)
_SLOT = re.compile(
    r"(\{\w+\}|\.[syzhg]2p$)|((?:(?<![^\W_])[-mn](?=\d)|(?<=[a-z])-(?=\d))?\d+(?:[.p]\d+)?)", re.I
)
SLOT = "\0"
_ROLE_WORDS = {
    "saturation": "sat|saturation|saturated|open.?coll(?:ector)?",
    "open": "opens?|opn|오픈",
    "short": "shorts?|shrt|쇼트",
    "other": "thru|through|load|reflect",
}


class Labelled(NamedTuple):
    """A path with fields in place of its labelled numbers, and those numbers as they were written."""

    pattern: str
    written: dict[str, str]

    def values(self) -> dict[str, float | str]:
        return {
            name: text if name in ("lot", "wafer") else number(text, name)
            for name, text in self.written.items()
        }


def _field_pattern(name: str, dash_separates: bool) -> re.Pattern[str]:
    value = (
        _WHOLE
        if name.startswith("die")
        else rf"{SIGN}{MAGNITUDE}(?:(?:{UNIT[name[0]]})(?![gdcb][se]?[-+mnp_=]?\d))?"
    )
    gap = r"-|[ _=(]{0,3}" if dash_separates else "[ _=(]{0,3}"
    start = r"(?:(?<![a-z{])|(?<=[0-9][va])|(?<=[0-9][mu][va])|(?<=\}))"
    return re.compile(rf"{start}((?:{_LABELS[name]})(?:{gap}))({value})", re.I)


_FIELDS = {dash: {name: _field_pattern(name, dash) for name in _LABELS} for dash in (False, True)}


def label(path: str, ignored: Collection[str] = (), dash_separates: bool = False) -> Labelled:
    """`x3_y4/vgm1p5.s2p` gives `x{die_x}_y{die_y}/vg{vgs}.s2p`."""
    path = re.sub("[{}*]+", "*", normal(path))
    spans = {
        name: [found.span(2) for found in pattern.finditer(path)]
        for name, pattern in _FIELDS[dash_separates].items()
        if name not in ignored
    }
    if not (spans["die_x"] and spans["die_y"]):  # 2x50 is a gate's size
        spans["die_x"], spans["die_y"] = [], []
        for die in () if "die" in ignored else _DIE.finditer(path):
            spans["die_x"].append(die.span(2))
            spans["die_y"] += [die.span(4)] if die[4] else []
    elif len(spans["die_x"]) > 1:  # keep the x that stands with a y
        beside = [
            x
            for x in spans["die_x"]
            if any(min(abs(y[0] - x[1]), abs(x[0] - y[1])) <= 7 for y in spans["die_y"])
        ]
        nearest = [min(beside, key=lambda x: abs(x[0] - y[0])) for y in spans["die_y"]] if beside else []
        spans["die_x"] = sorted(set(nearest)) or spans["die_x"][:1]
    for folder in _NAMED_FOLDER.finditer(path):
        if (name := "lot" if folder[1] else "wafer") not in ignored and not any(
            folder.start() <= s[0] < folder.end() for own in spans.values() for s in own
        ):
            spans.setdefault(name, [folder.span()])
    pieces, written, position = [], {}, 0
    for (start, end), name in sorted((span, name) for name, own in spans.items() for span in own):
        if start >= position:
            pieces += [path[position:start], f"{{{name}}}"]
            position = end
            written[name] = path[start:end]
    return Labelled("".join([*pieces, path[position:]]), written)


def slots(pattern: str) -> tuple[str, list[str]]:
    """A pattern's shape, with SLOT for each number that is left; and those numbers."""
    numbers = [found[2] for found in _SLOT.finditer(pattern) if found[2]]
    return _SLOT.sub(lambda found: found[1] or SLOT, pattern), numbers


def fill(shape: str, fillers: Sequence[str]) -> str:
    parts = shape.split(SLOT)
    joined = "".join(part + filler for part, filler in zip(parts, [*fillers, ""], strict=True))
    return re.sub(r"\*(?:[-_. ]?\*)+", "*", joined)


def is_whole(text: str) -> bool:
    return bool(re.fullmatch(_WHOLE, text, re.I))


def words_of(pattern: str) -> set[str]:
    """The words of a pattern, outside its fields and its extension."""
    return set(re.findall(r"[^\W_]+", re.sub(r"\{\w+\}|\.\w+$", " ", pattern.casefold())))


def role_of(path: str) -> str:
    """`open`, `short`, `saturation`, `other` (an unused standard) or `files`, by the path's words."""
    for name in reversed(path.split("/")):
        name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold()
        if re.search("open.?short|short.?open", name):  # a method's name, not a structure's
            continue
        for role, words in _ROLE_WORDS.items():
            if re.search(rf"(?<![a-z])(?:dummy|pad|dut)?(?:{words})(?:dummy|pad)?(?![a-z])", name):
                return role
    return "files"
