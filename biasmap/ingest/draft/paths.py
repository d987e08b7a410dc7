"""Turning real paths into templates: labelled numbers become fields, other numbers become slots."""

import re
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

from biasmap.ingest.recipe.template import MAGNITUDE, RELATIVE, SIGN, UNDERSCORED, UNIT, normal, number

_BIAS_LABELS = {
    "vgs": "v_?gs?q?|vgate|vgg",
    "vds": "v_?ds?q?|vdrain|vdd",
    "ids": r"i_?dsq?|id[qd]|i_?d(?=[^a-z]*[0-9p.]+[ _]?[muµn]?a|$)",  # a bare ID is a serial number
    "igs": "i_?gs?",
    "vbe": "v_?be?",
    "vce": "v_?ce?q?|vcc",
    "vcb": "v_?cb",
    "ic": "i_?c[qc]?",
    "ib": "i_?b",
}
_LABELS = {
    **_BIAS_LABELS,
    "temperature": r"temp(?:erature)?|t(?=[^a-z]?[mn]?[0-9p.]+(?:deg)?[ckf](?![a-z]))"
    r"|(?<![0-9.])(?=[-mn]?[0-9]{1,3}(?:[.p][0-9]+)?(?:deg|°)?c(?![a-z0-9]))"
    r"|(?<![0-9.])(?=[0-9]{1,3}(?:[.p][0-9]+)?(?-i:K)(?![a-z0-9])|(?:77|[23][0-9][0-9])k(?![a-z0-9]))",
    "die_x": r"(?:die_?)?x|col(?:umn)?|c(?=[-mn]?\d+[ _-]?r[-mn]?\d)"
    r"|(?<=\d)c(?=[-mn]?\d)|(?<=\d[ _-])c(?=[-mn]?\d)",
    "die_y": r"(?:die_?)?y|row|r(?=[-mn]?\d+[ _-]?c[-mn]?\d)|(?<=\d)r(?=[-mn]?\d)|(?<=\d[ _-])r(?=[-mn]?\d)",
}
_ANY_LABEL = r"[vi]_?(?:[gd]s?|b[ec]?|c[eb]?)q?"
_WHOLE = rf"{SIGN}[0-9]{{1,9}}(?![0-9])"
_DIE, _SITE_AS_DIE = (
    re.compile(
        rf"(?<![a-z])((?:{words})[ _#]?[(\[]?)({_WHOLE})(?:(, ?|[_ ])({_WHOLE})(?=[)\]_/ .]|$))?", re.I
    )
    for words in ("die|chip", "site")
)
_NAMED_FOLDER = re.compile(r"(?<![^/])(?:(lot)[ _-]?[^/]+|(wafer)[ _-]?[^/]*\d[^/]*|(w)\d{1,2})(?=/)", re.I)
_SLOT = re.compile(
    r"(\{[\w:]+\}|\.[syzhg]2p$)|((?:(?<![^\W_])[-mn](?=\d)|(?<=[a-z])-(?=\d))?\d+(?:[.p]\d+)?)", re.I
)
SLOT = "\0"
FIELD = r"\{[\w:]+\}"
_ROLE_WORDS = {
    "saturation": "sat|saturation|saturated|open.?coll(?:ector)?",
    "open": "opens?|opn|오픈",
    "short": "shorts?|shrt|쇼트",
    "other": "thru|through|load|reflect|match",
}
_DIE_WORDS = re.compile("|d|dut|dev|device|sample|pos|cell|field|shot|reticle|no|nr|site", re.I)
_UNIT = re.compile(r"[ _]?(?:[kmg]hz|dbm?|[uµnm]m|ohms?|deg|[fp]f|nh)(?![a-z])|[ckfx](?![a-z])", re.I)
_PAD = re.compile(r"(?<![a-z])(?:dummy)?pads?(?:only)?(?![a-z])", re.I)

# A number that starts a word. A dash after a letter or a digit only separates.
_ALONE = rf"(?<![^\W_])(?<![.+])(?<![^\w/]-)(?<![_/]-)(?<!^-){SIGN}{MAGNITUDE}"
_VOLTS = rf"{_ALONE}(?:v[0-9]{{1,3}}(?![0-9]*[muµ]?a)|[ _]?m?v)"
_AMPERES = rf"{MAGNITUDE}[ _]?[muµ]?a(?![a-z0-9])(?!{RELATIVE})"
_GAP = r"[ _,@-]{0,2}"
_VOLTS_AND_AMPERES = re.compile(rf"(?P<vds>{_VOLTS}){_GAP}(?P<ids>{_AMPERES})", re.I)
_AMPERES_AND_VOLTS = re.compile(
    rf"(?<![^\W_])(?<!\.)(?P<ids>{_AMPERES}){_GAP}(?P<vds>{_VOLTS})(?![a-z0-9])", re.I
)
_LONE_VOLTS = re.compile(rf"{_VOLTS}(?![a-z0-9])", re.I)
_LONE_MILLIAMPERES = re.compile(rf"(?<![^\W_])(?<!\.){MAGNITUDE}[ _]?ma(?![a-z0-9])(?!{RELATIVE})", re.I)
_OTHERWISE_LABELLED = re.compile(
    rf"(?<=#)[ _]?{_ANY_LABEL}(?![a-z])(?![ _=-]*#)"
    rf"|(?<![a-z])(?:{_ANY_LABEL}|v[a-z]{{1,3}}|idss|imax)[ _=-]?[-\d.p]+[mu]?[va]?",
    re.I,
)
_MARKED = re.compile(rf"(?<![a-z]){_ANY_LABEL}_?{SIGN}{UNDERSCORED}_{_ANY_LABEL}_?{SIGN}\d", re.I)
_DASHED = re.compile(r"(?<![a-z])v_?[dc][se]?-\d[^/_]*-(?:[vi][a-z]{1,2})-\d|--", re.I)

_Spans = dict[str, list[tuple[int, int]]]


class Style(NamedTuple):
    """A folder's habits: `vd-3` for +3 V, and `vb0_85` for 0.85 V."""

    dash_separates: bool = False
    underscore_marks: bool = False


def style_of(paths: Collection[str]) -> Style:
    return Style(any(map(_DASHED.search, paths)), any(map(_MARKED.search, paths)))


class Labelled(NamedTuple):
    """A path with fields in place of its labelled numbers, and those numbers as they were written.

    The `assumed` fields had a unit but no label. They have a FET's names until the type is known.
    """

    pattern: str
    written: dict[str, str]
    assumed: frozenset[str]

    def values(self) -> dict[str, float | str]:
        return {
            name: text if name in ("lot", "wafer") else number(text, name)
            for name, text in self.written.items()
        }


@cache
def _label_first(name: str, style: Style) -> re.Pattern[str]:
    if name.startswith("die"):
        value = _WHOLE
    else:
        unit = rf"(?:{UNIT[name[0]]})(?![gdcb][se]?q?[ _=]?[-+mnp]?\d)"
        foreign = {"v": "[muµn]?a|c|k", "i": "m?v|c|k", "t": "m?[va]"}[name[0]]
        marked = "" if style.underscore_marks and name[0] == "v" else rf"(?={unit}(?![a-z]))"
        # In vg0_3V_10mA the 3 V are the drain's.
        marked += rf"(?![ _]?m?v{_GAP}{_AMPERES})" if name in ("vgs", "vbe") else ""
        magnitude = rf"(?>{UNDERSCORED}{marked}(?!(?:{foreign})(?![a-z]))|{MAGNITUDE})"
        value = rf"{SIGN}{magnitude}(?!(?:{foreign})(?![a-z]))(?>{unit}|)"
        value += f"(?!{RELATIVE})" if name[0] == "i" else ""
    gap = r"-|[ _=(]{0,3}" if style.dash_separates else "[ _=(]{0,3}"
    start = r"(?:(?<![a-z{])|(?<=[0-9][va])|(?<=[0-9][mu][va])|(?<=\}))"
    return re.compile(rf"{start}((?:{_LABELS[name]})(?:{gap}))({value})", re.I)


@cache
def _value_first(name: str) -> re.Pattern[str]:
    """`2Vd`, `-600mVg`, `2V_Vd` and `12mA_Id`."""
    labels = _BIAS_LABELS[name] + "|i_?d" * (name == "ids")
    unit = r"m?v[ _]?|m?" if name[0] == "v" else "[muµn]?a[ _]?"
    return re.compile(rf"({_ALONE}(?:{unit}))(?:{labels})(?![a-z])", re.I)


def _bias_spans(path: str, style: Style) -> _Spans:
    """Labels stand all before their values or all after them: whichever explains more of the name."""
    before = {name: [f.span(2) for f in _label_first(name, style).finditer(path)] for name in _BIAS_LABELS}
    found = {name: [*_value_first(name).finditer(path)] for name in _BIAS_LABELS}
    after = {
        name: [(f.start(), f.start() + len(f[1].rstrip(" _"))) for f in own] for name, own in found.items()
    }
    lead = sum(map(len, after.values())) - sum(map(len, before.values()))
    joined = any(f[1][-1].isdigit() for own in found.values() for f in own)
    if lead < 0 or (lead == 0 and not joined):
        return before
    for name in ("vgs", "vbe"):  # in fet-0.6Vg the dash may be either
        after[name] = [s for s in after[name] if path[s[0] - 1 : s[0]] != "-" or path.count("-") > 2]
    return after


def _assumed_spans(path: str, spans: _Spans) -> _Spans:
    """Vendors give the output's voltage and current by their units alone."""
    for start, end in (span for own in spans.values() for span in own):
        path = path[:start] + "#" * (end - start) + path[end:]
    path = _OTHERWISE_LABELLED.sub(lambda found: "#" * len(found[0]), path)
    has = {name for name, own in spans.items() if own}
    pairs = [*_VOLTS_AND_AMPERES.finditer(path)] or [*_AMPERES_AND_VOLTS.finditer(path)]
    volts = sorted({f.span() for f in _LONE_VOLTS.finditer(path)} | {f.span("vds") for f in pairs})
    amperes = sorted({f.span() for f in _LONE_MILLIAMPERES.finditer(path)} | {f.span("ids") for f in pairs})
    amperes = [(start - bool(re.search("[_ ]-$", path[:start])), end) for start, end in amperes]
    found: _Spans = {}
    negative = [path[start] in "-mMnN" for start, _ in volts]
    if negative == [True, False] and not has & {"vgs", "vbe", "vds", "vce"}:
        found = {"vgs": volts[:1], "vds": volts[1:]}
    elif not has & {"vds", "vce"} and (
        len(pairs) == 1 or (len(volts) == 1 and (amperes or has & {*_BIAS_LABELS}))
    ):
        # Beside a positive current, a negative voltage may as well be a gate's as a p-type's output.
        own = pairs[0].span("vds") if pairs else volts[0]
        found = (
            {}
            if path[own[0]] in "-mMnN" and not any(path[at] == "-" for at, _ in amperes)
            else {"vds": [own]}
        )
    if len(amperes) == 1 and not has & {"ids", "ic"}:
        found["ids"] = amperes
    return found


def _die_spans(path: str, style: Style, ignored: Collection[str]) -> _Spans:
    xs, ys = (
        [found.span(2) for found in _label_first(name, style).finditer(path)] for name in ("die_x", "die_y")
    )
    if not (xs and ys):  # 2x50 is a gate's size
        dies = [] if "die" in ignored else [*_DIE.finditer(path)] or [*_SITE_AS_DIE.finditer(path)]
        return {"die_x": [die.span(2) for die in dies], "die_y": [die.span(4) for die in dies if die[4]]}
    if len(xs) > 1:  # keep the x that stands with a y
        beside = [x for x in xs if any(min(abs(y[0] - x[1]), abs(x[0] - y[1])) <= 7 for y in ys)]
        xs = sorted({min(beside, key=lambda x: abs(x[0] - y[0])) for y in ys}) if beside else xs[:1]
    return {"die_x": xs, "die_y": ys}


def label(path: str, ignored: Collection[str] = (), style: Style = Style()) -> Labelled:  # noqa: B008
    """`x3_y4/vgm1p5.s2p` gives `x{die_x}_y{die_y}/vg{vgs}.s2p`."""
    path = re.sub("[{}*]+", "*", normal(path))
    spans = _bias_spans(path, style) | _die_spans(path, style, ignored)
    spans["temperature"] = [found.span(2) for found in _label_first("temperature", style).finditer(path)]
    assumed = _assumed_spans(path, spans)
    spans = {name: own for name, own in (spans | assumed).items() if name not in ignored}
    for folder in _NAMED_FOLDER.finditer(path):
        if (name := "lot" if folder[1] else "wafer") not in ignored and not any(
            folder.start() <= s[0] < folder.end() for own in spans.values() for s in own
        ):
            spans.setdefault(name, [folder.span()])
    pieces, written, position = [], {}, 0
    for (start, end), name in sorted((span, name) for name, own in spans.items() for span in own):
        if start >= position:
            pieces += [
                path[position:start],
                f"{{{name}{':_' * (style.underscore_marks and name[0] == 'v')}}}",
            ]
            position = end
            written[name] = path[start:end]
    return Labelled("".join([*pieces, path[position:]]), written, frozenset(assumed.keys() & written.keys()))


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


def may_be_die(shape: str, slot: int) -> bool:
    """A number is no coordinate if it has a unit, or ends a word such as `fet`."""
    before, after = shape.split(SLOT)[slot : slot + 2]
    word = re.search(r"[^\W\d_]*$", before)
    return bool(word and _DIE_WORDS.fullmatch(word[0])) and not (_UNIT.match(after) or is_bias(shape, slot))


def is_bias(shape: str, slot: int) -> bool:
    """Whether a number is a voltage or a current, although it is no field."""
    before, after = SLOT.join(shape.split(SLOT)[: slot + 1]), shape.split(SLOT)[slot + 1]
    labelled = re.search(rf"(?<![a-z])(?!id\b){_ANY_LABEL}[ _=]?(?:{SLOT}_)?$", before, re.I)
    return bool(labelled or re.match(r"[ _]?(?:[muµ]?[va]|idss|%|pct)(?![a-z])", after, re.I))


def words_of(pattern: str) -> set[str]:
    """The words of a pattern, outside its fields and its extension."""
    return set(re.findall(r"[^\W_]+", re.sub(rf"{FIELD}|\.\w+$", " ", pattern.casefold())))


def role_of(path: str) -> str:
    """By the path's words: `open`, `short`, `pad`, `saturation`, `other` (an unused standard) or `files`."""
    for name in reversed(path.split("/")):
        name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold()
        if re.search("open.?short|short.?open", name):  # a method's name, not a structure's
            continue
        for role, words in _ROLE_WORDS.items():
            if re.search(rf"(?<![a-z])(?:dummy|pad|dut)?(?:{words})(?:dummy|pad)?(?![a-z])", name):
                return role
    return "pad" if _PAD.search(path.rpartition("/")[2]) else "files"
