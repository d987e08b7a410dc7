"""Path templates such as `x{die_x}_y{die_y}/vgs{vgs}_*.s2p`."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from biasmap.core.errors import DataError
from biasmap.ingest.bias.labels import BIPOLAR, FET, PLACE, TEXTS, meaning
from biasmap.ingest.bias.values import MINUS_SIGNS, UNITS, Unit, to_float
from biasmap.ingest.text import excerpt, printable

FIELDS = tuple(dict.fromkeys((*PLACE, "site", *FET, *BIPOLAR)))

SIGN = r"(?:minus|neg|[-+mnp])?"
MAGNITUDE = r"(?:[0-9]{1,20}(?:[.,p][0-9]{1,20})?|\.[0-9]{1,20})(?:e[-+]?[0-9]{1,2})?(?![0-9])"
UNIT = {
    "v": r"v[0-9]{1,6}(?![0-9])|[ _]?[muµμ]?v|m(?![a-z])",  # 1v5 is 1.5 V
    "i": r"[ _]?[muµμn]?a|[muµμn](?![a-z])",
    "t": r"[ _]?(?:degc|°c|℃|c|k)",
}
_NUMBER = re.compile(rf"({SIGN})({MAGNITUDE})[ _]?(.*)", re.I)
_TOKEN = re.compile(r"((?<![^/])\*\*+/|\*+|\{[^{}/]*\})")


def normal(path: str) -> str:
    """The form in which paths are compared: macOS stores Korean and accented letters decomposed."""
    return path if path.isascii() else unicodedata.normalize("NFC", printable(path)).translate(MINUS_SIGNS)


def clean(path: str) -> str:
    """A path as typed, with forward slashes and without `./`."""
    path = re.sub(r"(?<=.)/+", "/", path.strip().replace("\\", "/"))
    return re.sub(r"(?<![^/])\./", "", path)


@dataclass(frozen=True)
class Template:
    """`fields` has each field's name and the unit that the template writes after it, as in `{ib}mA`."""

    text: str
    pattern: re.Pattern[str]
    fields: tuple[tuple[str, str], ...]

    def matches(self, path: str) -> bool:
        return bool(self.pattern.fullmatch(normal(path)))

    def match(self, path: str) -> dict[str, Any] | None:
        """The fields' values in SI units, or None. DataError if a repeated field has two values."""
        found = self.pattern.fullmatch(normal(path))
        if not found:
            return None
        values: dict[str, Any] = {}
        for (name, unit), text in zip(self.fields, found.groups(), strict=True):
            value = text if name in TEXTS else number(text, name, unit)
            first = values.setdefault(name, value)
            if str(first).casefold() != str(value).casefold():
                raise DataError(f"the path gives {name} as both {first} and {value}. Rename or move the file")
        return values

    @property
    def outside(self) -> str | None:
        """The fixed folder that the template starts with, if it leaves the wafer folder."""
        if not re.match(r"\.\./|/|[A-Za-z]:/", self.text):
            return None
        fixed = re.split(r"[*{]", self.text)[0]
        return fixed[: fixed.rfind("/") + 1]


@lru_cache(maxsize=4096)
def number(text: str, field: str, unit: str = "") -> float | int:
    """The value of `m1p5`, `N1.5V`, `10mA` or `1v5`, in SI units."""
    found = _NUMBER.fullmatch(text.lower())
    assert found
    sign, digits, suffix = found.groups()
    if re.fullmatch(r"v\d+", suffix):
        if not digits.isdigit():
            raise DataError(f"{excerpt(text)} in the path has two decimal marks. Correct the template")
        digits, suffix = f"{digits}.{suffix[1:]}", "v"
    value = to_float(digits.replace("p", ".")) * (1 if sign in ("", "+", "p") else -1) + 0.0
    if field in PLACE:
        return int(value)
    written = unicodedata.normalize("NFKC", suffix if unit in ("", "v", "a") and suffix else unit)
    return UNITS.get(written, Unit("")).to_si(value)


@lru_cache(maxsize=256)
def compile_template(text: str) -> Template:
    """Raises ValueError, with a message for the user, if the template is malformed."""
    text = clean(text)
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{text!r} holds a control character. Write the path with forward slashes")
    tokens = _TOKEN.split(normal(text + "/*" if re.search(r"(?<![^/])\*\*$", text) else text))
    fields: list[tuple[str, str]] = []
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
            name = _field_name(token)
            fields.append((name, _unit_after(name, after, is_end=text.endswith(token + after))))
            chunks[-1] += ("(?<![0-9])" if not chunks[-1] and name not in TEXTS else "") + _field_pattern(
                name
            )
    if not text or len(fields) + text.count("**") > 12 or sum(n in TEXTS for n, _ in fields) > 6:
        raise ValueError(f"{text!r} is empty or has too many fields")
    return Template(text, re.compile(_join(chunks), re.I), tuple(fields))


def _unit_after(field: str, literal: str, is_end: bool) -> str:
    """The unit with which the text after a field starts. One letter counts only if it stands apart."""
    if field in (*PLACE, *TEXTS):
        return ""
    found = re.match(rf"(?:{UNIT[field[0]]})", literal, re.I)
    unit = found[0].lower().strip(" _") if found else ""
    rest = literal[found.end() :] if found else ""
    apart = not rest[0].isalnum() if rest else is_end
    return unit if apart or (found and len(found[0]) > 1 and found[0].isalpha()) else ""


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


def _field_pattern(name: str) -> str:
    if name in TEXTS:
        return "([^/]+?)"
    if name in PLACE:
        return rf"({SIGN}[0-9]{{1,9}}(?![0-9]))"
    return f"({SIGN}{MAGNITUDE}(?:{UNIT[name[0]]})?)"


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
