"""Path templates such as `x{die_x}_y{die_y}/vgs{vgs}_*.s2p`."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from biasmap.core.errors import DataError
from biasmap.ingest.bias import plausible
from biasmap.ingest.bias.labels import BIPOLAR, FET, PLACE, TEXTS, TOUCHDOWN, meaning
from biasmap.ingest.bias.values import DIMENSION, MINUS_SIGNS, UNITS, to_float
from biasmap.ingest.text import excerpt, printable

FIELDS = tuple(dict.fromkeys((*PLACE, *TOUCHDOWN, *FET, *BIPOLAR)))
_WHOLE = ("die_x", "die_y", "retest")

SIGN = r"(?:minus|neg|[-+mnp])?"
MAGNITUDE = r"(?:[0-9]{1,20}(?:[.,p][0-9]{1,20})?|\.[0-9]{1,20})(?:e[-+]?[0-9]{1,2})?(?![0-9])"
UNIT = {
    "v": r"v[0-9]{1,6}(?![0-9])|[ _]?[muµμ]?v|m(?![a-uw-z])",  # 1v5 is 1.5 V
    "i": r"[ _]?[muµμn]?a|[muµμn](?![a-z])",
    "t": r"[ _]?(?:deg[cfk]|°[cf]|℃|c|k|f(?![a-z]))",
}
UNDERSCORED = r"[0-9]{1,3}_[0-9]{1,4}(?![0-9])"  # 1_8 for 1.8
_FULL_UNIT = {"v": "[muµμ]?v", "i": "[muµμn]?a", "t": "(?:deg)?[ck]"}
# What makes the number before it a share or a density.
RELATIVE = r"[ _]?(?:%|pct|percent|pc(?![a-z])|x?[ _]?(?:idss|imax)(?!=?\d)|(?:per[ _]?|p)?[mu]m2?(?![a-z]))"
_RELATIVE = re.compile(RELATIVE, re.I)
_ANY_UNIT = re.compile(r"(?:[muµμn]?a|[mu]v|v(?![a-z0-9]))(?![a-z])", re.I)
_NUMBER = re.compile(rf"({SIGN})({UNDERSCORED}|{MAGNITUDE})[ _]?(.*)", re.I)
_TOKEN = re.compile(r"((?<![^/])\*\*+/|\*+|\{[^{}/]*\})")


def normal(path: str) -> str:
    """The form in which paths are compared: macOS stores Korean and accented letters decomposed."""
    return path if path.isascii() else unicodedata.normalize("NFC", printable(path)).translate(MINUS_SIGNS)


def clean(path: str) -> str:
    """A path as typed, with forward slashes and without `./`."""
    path = re.sub(r"(?<=.)/+", "/", path.strip().replace("\\", "/"))
    return re.sub(r"(?<![^/])\./", "", path)


class Field(NamedTuple):
    """A field's name, and the unit that the template gives it, as in `{ib}mA` or `{ib:mA}`."""

    name: str
    unit: str


@dataclass(frozen=True)
class Template:
    """`loose` has the indices of the fields that follow a `*` with nothing but a separator between."""

    text: str
    pattern: re.Pattern[str]
    fields: tuple[Field, ...]
    loose: frozenset[int] = frozenset()

    def matches(self, path: str) -> bool:
        return bool(self.pattern.fullmatch(normal(path)))

    def match(self, path: str) -> dict[str, Any] | None:
        """The fields' values in SI units, or None.

        Raises:
            DataError: if a number is unclear, or a repeated field has two values.
        """
        path = normal(path)
        found = self.pattern.fullmatch(path)
        if not found:
            return None
        values: dict[str, Any] = {}
        for n, ((name, unit), text) in enumerate(zip(self.fields, found.groups(), strict=True)):
            if name in TEXTS:
                value: Any = text
            elif name in _WHOLE:
                value = number(text, name)
            else:
                if n in self.loose:
                    _check_start(path[: found.start(n + 1)], text, name)
                if (value := _bias(text, name, unit, path[found.end(n + 1) :][:9])) is None:
                    continue
            first = values.setdefault(name, value)
            if first is not value and str(first).casefold() != str(value).casefold():
                raise DataError(f"the path gives {name} as both {first} and {value}. Rename or move the file")
        return values

    @property
    def outside(self) -> str | None:
        """The fixed folder that the template starts with, if it leaves the wafer folder."""
        if not re.match(r"\.\./|/|[A-Za-z]:/", self.text):
            return None
        fixed = re.split(r"[*{]", self.text)[0]
        return fixed[: fixed.rfind("/") + 1]


def _check_start(before: str, text: str, field: str) -> None:
    if (whole := re.search(r"(?<![^\W_])(?<!\.)\d_$", before)) and re.fullmatch(r"\d+_?[a-z]+", text, re.I):
        raise DataError(
            f"{excerpt(whole[0] + text)} in the path may be one number or two. In the template, write "
            f"{{{field}:_}} if the underscore is a decimal mark, and else spell out what precedes the field"
        )


@lru_cache(maxsize=4096)
def _bias(text: str, field: str, unit: str, after: str) -> float | None:
    """A field's value in the light of what follows it. None for a share of Idss or a density."""
    if field[0] == "i" and _RELATIVE.match(after):
        return None
    if not unit and text[-1].isdigit() and (other := _ANY_UNIT.match(after)):
        raise DataError(f"{excerpt(text + other[0])} in the path is no {field}. Correct the template")
    return number(text, field, unit)


@lru_cache(maxsize=4096)
def number(text: str, field: str, unit: str = "") -> float | int:
    """The value of `m1p5`, `N1.5V`, `10mA` or `1v5`, in SI units. Raises DataError if it is unclear."""
    found = _NUMBER.fullmatch(text.lower())
    assert found
    sign, digits, suffix = found.groups()
    if re.fullmatch(r"v\d+", suffix):
        if not digits.isdigit():
            raise DataError(f"{excerpt(text)} in the path has two decimal marks. Correct the template")
        digits, suffix = f"{digits}.{suffix[1:]}", "v"
    value = to_float(re.sub("[p_]", ".", digits)) * (1 if sign in ("", "+", "p") else -1) + 0.0
    if field in _WHOLE:
        return int(value)
    if written := unicodedata.normalize("NFKC", suffix or unit).lower():
        if field[0] != "t" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits) and UNITS[written].factor < 1:
            raise DataError(f"the comma in {excerpt(text)} may mark thousands or decimals. Rename the file")
        return UNITS[written].to_si(value)
    believed = plausible.celsius(value) if field[0] == "t" else value
    if believed is None or (field[0] != "t" and abs(value) > plausible.LARGEST[field]):
        units = {"v": ("mV", "V"), "i": ("mA", "A"), "t": ("K", "C")}[field[0]]
        raise DataError(
            f"{field} = {text} in the path has no unit, and is doubtful. State the unit in the template, as "
            + " or ".join(f"{{{field}:{each}}}" for each in units)
        )
    return believed


@lru_cache(maxsize=256)
def compile_template(text: str) -> Template:
    """Raises ValueError, with a message for the user, if the template is malformed."""
    text = clean(text)
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{text!r} holds a control character. Write the path with forward slashes")
    tokens = _TOKEN.split(normal(text + "/*" if re.search(r"(?<![^/])\*\*$", text) else text))
    fields: list[Field] = []
    loose = set()
    chunks = [""]  # the pattern, cut at each *
    for literal, token, after in zip(tokens[::2], [*tokens[1::2], ""], [*tokens[2::2], ""], strict=True):
        if re.search("[{}]", literal):
            raise ValueError(f"a brace in {text!r} has no partner. A field reads like {{vgs}}")
        chunks[-1] += re.escape(literal)
        if token.endswith("/"):
            chunks[-1] += "(?:[^/]++/)*?"
        elif token.startswith("*"):
            chunks.append("")
        elif token:
            name, unit, underscored = _field(token)
            if len(chunks) > 1 and chunks[-1] in ("", "_") and not underscored:
                loose.add(len(fields))
            fields.append(Field(name, unit or _unit_after(name, after, is_end=text.endswith(token + after))))
            chunks[-1] += "(?<![0-9])" if not chunks[-1] and name not in TEXTS else ""
            chunks[-1] += _field_pattern(
                name, underscored, is_labelled=bool(re.search("[A-Za-z][ _=]?$", literal))
            )
    if not text or len(fields) + text.count("**") > 12 or sum(n in TEXTS for n, _ in fields) > 6:
        raise ValueError(f"{text!r} is empty or has too many fields")
    return Template(text, re.compile(_join(chunks), re.I), tuple(fields), frozenset(loose))


def _unit_after(field: str, literal: str, is_end: bool) -> str:
    """The unit with which the text after a field starts. One letter counts only if it stands apart."""
    if field in (*_WHOLE, *TEXTS):
        return ""
    found = re.match(rf"(?!v\d)(?:{UNIT[field[0]]})", literal, re.I)
    unit = found[0].lower().strip(" _") if found else ""
    rest = literal[found.end() :] if found else ""
    apart = not rest[0].isalnum() if rest else is_end
    return unit if apart or (found and len(found[0]) > 1 and found[0].isalpha()) else ""


def _field(token: str) -> tuple[str, str, bool]:
    """The name and the unit in `{ids:mA}`, and whether it has the `_` of `{vce:_}` or `{ic:_mA}`."""
    found = re.fullmatch(r"\{([^:(\[]*)(?:[:(\[]\s*(_?)([^)\]]*)[)\]]?)?\s*\}", token)
    name = _field_name(f"{{{found[1]}}}" if found else token)
    underscore, unit = (found[2] or "", (found[3] or "").strip()) if found else ("", "")
    known = UNITS.get(unicodedata.normalize("NFKC", unit).lower())
    if (unit or underscore) and name in (*_WHOLE, *TEXTS):
        raise ValueError(f"{token} can have no unit. Write {{{name}}}")
    if unit and not (known and known.dimension == DIMENSION[name[0]]):
        raise ValueError(
            f"{unit!r} in {token} is no unit of {name}. A field with a unit reads like {{ids:mA}}"
        )
    return name, unit, bool(underscore)


def _join(chunks: list[str]) -> str:
    """Between two stars of a name the first match is as good as any, so many stars cost no backtracking."""
    pattern = chunks[0]
    for n, chunk in enumerate(chunks[1:], 2):
        settled = n < len(chunks) and "/" not in chunk
        pattern += f"(?>[^/]*?{chunk})" if settled else f"[^/]*?{chunk}"
    return pattern


def _field_name(token: str) -> str:
    name = token[1:-1].strip().lower()
    if name in FIELDS:
        return name
    usual = meaning(name)
    stands_for = {
        "x": "die_x",
        "y": "die_y",
        "vg": "vgs",
        "vd": "vds",
        "vb": "vbe",
        "vc": "vce",
        "t": "temperature",
        "subsite": "site",
    }
    close = difflib.get_close_matches(
        stands_for.get(usual.quantity, usual.quantity) if usual else name, FIELDS, 1
    )
    hint = (
        f"Did you mean {{{close[0]}}}?"
        if close
        else f"The fields are {', '.join(FIELDS)}; * matches the rest."
    )
    raise ValueError(f"unknown field {token}. {hint}")


def _field_pattern(name: str, underscored: bool, is_labelled: bool) -> str:
    if name in TEXTS:
        return "([^/]+?)"
    if name in _WHOLE:
        return rf"({SIGN}[0-9]{{1,9}}(?![0-9]))"
    # Between a label and a unit, an underscore can only be a decimal mark.
    marked = UNDERSCORED if underscored else rf"{UNDERSCORED}(?=[ _]?{_FULL_UNIT[name[0]]}(?![a-z]))"
    magnitude = f"(?:{marked}|{MAGNITUDE})" if underscored or is_labelled else MAGNITUDE
    return f"({SIGN}{magnitude}(?:{UNIT[name[0]]})?)"


def nearest_paths(template: str, paths: Iterable[str], count: int = 3) -> list[str]:
    """The real paths that look most like a template, or like another path; one of each shape first."""

    def shape(text: str) -> str:
        return re.sub(r"\{[^{}]*\}|[-+]?\d+(?:[.p]\d+)?", "#", text.casefold())

    by_shape: dict[str, list[str]] = {}
    for path in paths:
        by_shape.setdefault(shape(path), []).append(path)
    matcher = difflib.SequenceMatcher(None, b=shape(clean(template)), autojunk=False)

    def likeness(candidate: str) -> float:
        matcher.set_seq1(candidate)
        return matcher.ratio()

    best = sorted(list(by_shape)[:2000], key=likeness, reverse=True)[:count]
    return ([by_shape[key][0] for key in best] + [path for key in best for path in by_shape[key][1:count]])[
        :count
    ]
