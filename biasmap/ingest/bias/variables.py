"""A block's named values, and the bias and die that follow from them."""

import math
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from biasmap.core.errors import DataError
from biasmap.ingest.bias import labels as vocabulary
from biasmap.ingest.bias.labels import PLACE, TEXTS, TOUCHDOWN, Meaning
from biasmap.ingest.bias.values import (
    NOT_MEASURED,
    Unit,
    coordinate,
    coordinate_pair,
    measurement,
    plain,
    tidy,
)
from biasmap.ingest.text import excerpt


class Origin(IntEnum):
    """Where in a file a value stands, from the weakest claim on a block to the strongest."""

    EARLIER_BLOCK = 0  # a comment that was not repeated: still good for the die, but not for the bias
    HEADER = 1
    COMMENT = 2
    VARIABLE = 3
    READING = 4  # a data column, or an attribute of the block


class Variable(NamedTuple):
    name: str
    value: str | float
    origin: Origin
    line: int


# Each of our quantities, and what else gives it: a node voltage (less the common node's), or a weaker name.
_STAND_INS = {
    "vgs": ("vg",),
    "vds": ("vd",),
    "vbe": ("vb",),
    "vce": ("vc",),
    "vcb": ("vbc",),
    "temperature": ("t",),
    "die_x": ("die", "x"),
    "die_y": ("die", "y"),
}
_COMMON_NODE = {"vg": "vs", "vd": "vs", "vb": "ve", "vc": "ve"}
_NAMED = 9  # the standing of what the recipe's `names` points to

_Claims = dict[str, list[tuple[Variable, Meaning]]]


def resolve(
    variables: Iterable[Variable],
    wanted: Iterable[str],
    names: Mapping[str, str],
    doubts: list[str] | None = None,
) -> dict[str, Any]:
    """The `wanted` quantities that the variables give, in SI units.

    Raises:
        DataError: if a value cannot be understood, or two of equal standing disagree.
    """
    claims = _claims(variables, names)
    found = {quantity: _best(quantity, claims) for quantity in wanted} if claims else {}
    if (
        "site" in found
        and "subsite" in claims
        and not any(m.standing == _NAMED for _, m in claims.get("site", ()))
    ):
        found["site"] = "-".join(filter(None, (found["site"], _best("subsite", claims)))) or None
    return {quantity: value for quantity, value in found.items() if value is not None}


def _claims(variables: Iterable[Variable], names: Mapping[str, str]) -> _Claims:
    claims: _Claims = {}
    pairs = tuple(names.items())
    for variable in variables:
        for meaning in _meanings(variable.name, variable.origin <= Origin.COMMENT, pairs):
            claims.setdefault(meaning.quantity, []).append((variable, meaning))
    if not ({"x", "die_x"} & claims.keys() and {"y", "die_y"} & claims.keys()):
        claims.pop("x", None)  # alone, such a letter may be anything
        claims.pop("y", None)
    return claims


@lru_cache(maxsize=4096)
def _meanings(name: str, in_prose: bool, names: tuple[tuple[str, str], ...]) -> tuple[Meaning, ...]:
    named = [ours for ours, theirs in names if vocabulary.is_called(name, theirs, in_prose)]
    if named or not (usual := vocabulary.meaning(name)):
        return tuple(Meaning(ours, vocabulary.unit_in(name), _NAMED) for ours in named)
    current = _current_of(name, in_prose)
    return (usual, usual._replace(quantity=current)) if current else (usual,)


def _current_of(name: str, in_prose: bool) -> str | None:
    """The current for which a voltage's name may stand, if the unit says so: `Vd(mA)`, or `! Vd = 30 mA`."""
    usual = vocabulary.meaning(name)
    return vocabulary.current_at(usual.quantity) if usual and (usual.unit or in_prose) else None


def _best(quantity: str, claims: _Claims) -> Any:
    if quantity not in claims and claims.keys().isdisjoint(_STAND_INS.get(quantity, ())):
        return None
    ranked = [
        (_rank(variable, meaning, order), variable, meaning)
        for order, key in enumerate((quantity, *_STAND_INS.get(quantity, ())))
        for variable, meaning in claims.get(key, ())
    ]
    best: tuple[Any, Variable, Any] | None = None
    for rank, variable, meaning in sorted(ranked, key=lambda claim: claim[0], reverse=True):
        if best and rank < best[0]:
            break
        try:
            value = _value(quantity, variable, meaning)
        except DataError as error:
            if quantity == "temperature" and variable.origin <= Origin.COMMENT:
                continue  # a remark on the weather is no reason to lose a measurement
            raise DataError(f"line {variable.line}: {variable.name}: {error}. Correct it") from None
        if value is None:
            continue
        if meaning.quantity in _COMMON_NODE and (common := _best(_COMMON_NODE[meaning.quantity], claims)):
            value = tidy(value - common)
        if best and not _agree(quantity, value, best[2]):
            raise DataError(
                f"line {variable.line}: {variable.name} gives {quantity} = {value}, but {best[1].name} "
                f"on line {best[1].line} gives {best[2]}. Remove one, or choose with `names` in the recipe"
            )
        best = best or (rank, variable, value)
    return best[2] if best else None


def _agree(quantity: str, first: Any, second: Any) -> bool:
    """Scripts read the meters before and after a sweep, and then the two differ a little."""
    if quantity in (*PLACE, *TOUCHDOWN, "subsite"):
        return bool(first == second)
    relative, absolute = {"v": (1e-3, 1e-3), "i": (0.03, 1e-8), "t": (0, 3)}[quantity[0]]
    return math.isclose(first, second, rel_tol=relative, abs_tol=absolute)


def _rank(variable: Variable, meaning: Meaning, order: int) -> tuple[int, ...]:
    standing = meaning.standing
    if (
        isinstance(variable.value, str)
        and not variable.value[-1:].isalnum()
        and standing == vocabulary.UNQUALIFIED
    ):
        remark = re.search(r"[(\[](\w+)[)\]]\W*$", variable.value)  # Vgs = -0.4 V (set)
        standing = vocabulary.QUALIFIERS.get(remark[1].lower(), standing) if remark else standing
    weak = meaning.quantity in ("x", "y", "t")
    return standing == _NAMED, not weak, variable.origin > Origin.HEADER, standing, variable.origin, -order


def _value(quantity: str, variable: Variable, meaning: Meaning) -> Any:
    value = variable.value
    if isinstance(value, float) and not abs(value) < NOT_MEASURED:
        return None
    if quantity in (*TEXTS, "subsite"):
        return _label(value, variable.origin)
    if quantity == "retest":
        return _count(value)
    if quantity in PLACE:
        return _coordinate(quantity, value, meaning)
    if variable.origin == Origin.EARLIER_BLOCK and quantity != "temperature":
        return None
    return _bias(quantity, variable, meaning)


def _label(value: str | float, origin: Origin) -> str | None:
    if isinstance(value, float):
        return f"{value:.15g}"
    found = re.match(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,;|\t]*))""", value)
    text = value if origin == Origin.READING or not found else found[found.lastindex or 0]
    return re.split(r"\s{2,}", text.strip().lstrip("# "))[0] or None


def _count(value: str | float) -> int:
    """How often a transistor was measured before. A tick in a spreadsheet counts as once."""
    text = plain(f"{value:.15g}" if isinstance(value, float) else value).strip(" \t\"'").lower()
    if found := re.fullmatch(r"(?:r|rt|retest|#)?[ _]?([0-9]{1,9})(?:[.,]0+)?(?:st|nd|rd|th)?", text):
        return int(found[1])
    if text not in ("yes", "y", "true", "x", "retest", "no", "n", "false"):
        raise DataError(f"{excerpt(str(value))} is not a count such as 0, 1 or 2")
    return int(text not in ("no", "n", "false"))


def _coordinate(quantity: str, value: str | float, meaning: Meaning) -> int | None:
    pair = coordinate_pair(value) if isinstance(value, str) else None
    if meaning.quantity == "die" or (pair and meaning.standing == _NAMED):
        return pair[quantity == "die_y"] if pair else None
    if isinstance(value, str) and not re.search(r"\d", value) and len(value.strip(" \"'")) != 1:
        return None  # "Column: frequency"; a single letter would be a coordinate that we cannot store
    if meaning.quantity in ("x", "y"):  # may be the chuck's position in µm
        small = re.fullmatch(r"[-+]?\d{1,3}(\.0*)?[\s,;)]*", plain(str(value)).strip())
        return coordinate(value) if small else None
    return coordinate(value)


def _bias(quantity: str, variable: Variable, meaning: Meaning) -> float | None:
    text = variable.value
    dimension = {"v": "V", "i": "A", "t": "C"}[quantity[0]]
    if meaning.quantity == "t" and not re.match(r"[^a-z]*(c|k|deg\w*)\b", plain(str(text)), re.I):
        return None  # a time or a thickness
    number = measurement(text) if isinstance(text, str) else (text, None)
    if number is None:
        return None
    value, unit = number[0], number[1] or meaning.unit or Unit("")
    if meaning.standing != _NAMED:
        if (unit.dimension == "A") != (dimension == "A") and _current_of(
            variable.name, variable.origin <= Origin.COMMENT
        ):
            return None  # Vd(mA) is the current, and not the voltage
        if not (number[1] or meaning.unit) and _is_serial_number(variable):
            return None
    if unit.dimension not in ("", dimension):
        raise DataError(f"{excerpt(str(text))} is not in a unit of {quantity}")
    if dimension == "V" and unit.exponent and re.match(r"\W*[1-9]\d{0,2},\d{3}(?![\deE])", str(text)):
        raise DataError(f"the comma in {excerpt(str(text))} may mark thousands or decimals")
    value = unit.to_si(value)
    return (-value if meaning.quantity == "vbc" else value) + 0.0


def _is_serial_number(variable: Variable) -> bool:
    """`ID: 17` is no drain current."""
    whole = re.match(r"[\s\"]*0*+[1-9]\d*+(?![.,]\d|[.eE])", str(variable.value))
    return bool(whole) and variable.origin != Origin.READING and vocabulary.words(variable.name)[-1] == "id"


def complete(bias: dict[str, float], emitter_area_um2: float | None = None) -> dict[str, float]:
    """Add the third of a bipolar transistor's voltages, and its current density in A/m²."""
    vbe, vce, vcb = (bias.get(name, math.nan) for name in ("vbe", "vce", "vcb"))
    derived = {"vcb": vce - vbe, "vce": vcb + vbe, "vbe": vce - vcb}
    derived = {name: round(value, 12) + 0.0 for name, value in derived.items() if not math.isnan(value)}
    if emitter_area_um2 and "ic" in bias:
        derived["jc"] = bias["ic"] / (emitter_area_um2 * 1e-12)
    return derived | bias
