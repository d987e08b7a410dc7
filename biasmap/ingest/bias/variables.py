"""A block's named values, and the bias and die that follow from them."""

import math
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array
from biasmap.ingest.bias import labels as vocabulary
from biasmap.ingest.bias import plausible
from biasmap.ingest.bias.labels import BY_PORT, PLACE, TEXTS, TOUCHDOWN, Meaning
from biasmap.ingest.bias.values import (
    DIMENSION,
    NOT_MEASURED,
    REFERENCE,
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
    """`heading` is the "Set" of `Set: Vg=…`. Unless its name is `telling`, only `names` can assign it."""

    name: str
    value: str | float
    origin: Origin
    line: int
    heading: str = ""
    telling: bool = True


# What else gives each of our quantities: a node voltage (less the common node's), or a weaker name.
_STAND_INS = {
    "vgs": ("vg", "vin", "vgg"),
    "vds": ("vd", "vout", "vdd"),
    "ids": ("iout", "idd"),
    "igs": ("iin", "igg"),
    "vbe": ("vb", "vin"),
    "vce": ("vc", "vout", "vcc"),
    "vcb": ("vbc",),
    "ic": ("iout", "icc"),
    "ib": ("iin",),
    "temperature": ("t",),
    "die_x": ("die", "x"),
    "die_y": ("die", "y"),
}
_WEAK = {"x", "y", "t", *BY_PORT, "vgg", "vdd", "vcc", "igg", "idd", "icc"}
_COMMON_NODE = {"vg": "vs", "vd": "vs", "vb": "ve", "vc": "ve"}
_OUTPUT_CURRENT = {"igs": "ids", "ib": "ic"}
_OTHER_PORT = {"vin": "vout", "vout": "vin", "iin": "iout", "iout": "iin"}
_FAMILIES = (
    {"vgs", "vds", "ids", "igs", "vg", "vd", "vdd", "vgg", "idd"},
    {"vbe", "vce", "vcb", "vbc", "ic", "ib", "vc", "vcc", "icc"},
)
_THOUSANDS = r"\W*[1-9]\d{0,2},\d{3}(?![\deE])"
_DECIMAL_COMMA = re.compile(r"\W*(?:0,\d|\d+,(?!\d{3}(?!\d))\d)")
_UNIT_NAMES = {"v": ("volts", "mV"), "i": ("amperes", "mA"), "t": ("°C", "K")}

_Claims = dict[str, list[tuple[Variable, Meaning]]]


class _Reading(NamedTuple):
    """A quantity's value, or None; and what should be said of it."""

    value: Any = None
    doubt: str = ""
    lacks_unit: bool = False


def resolve(
    variables: Iterable[Variable],
    wanted: Iterable[str],
    names: Mapping[str, str],
    doubts: list[str] | None = None,
    *,
    s: Array | None = None,
    swapped: bool = False,
) -> dict[str, Any]:
    """The `wanted` quantities that the variables give, in SI units.

    Args:
        doubts: Gets a sentence for each value that is left out, or whose unit is guessed.
        s: The block's S-parameters, against which a current without a unit is tested.
        swapped: Port 1 is the transistor's output.

    Raises:
        DataError: if a value cannot be understood, or two of equal standing disagree.
    """
    claims = _claims(variables, names, swapped)
    if not claims:
        return {}
    wanted = tuple(wanted)
    found, by_port = {}, not claims.keys().isdisjoint(BY_PORT)
    for quantity in _within_reach(wanted, frozenset(claims)):
        own = _of_its_family(quantity, claims, wanted) if by_port else claims
        value, doubt, _ = _best(quantity, own, s)
        if value is not None:
            found[quantity] = value
        if doubt and doubts is not None and doubt not in doubts:
            doubts.append(doubt)
    if "site" in wanted and "subsite" in claims and not any(m.named for _, m in claims.get("site", ())):
        parts = [part for part in (found.get("site"), _best("subsite", claims).value) if part]
        found |= {"site": "-".join(parts)} if parts else {}
    return found


@lru_cache(maxsize=256)
def _within_reach(wanted: tuple[str, ...], claimed: frozenset[str]) -> list[str]:
    return [
        quantity for quantity in wanted if not claimed.isdisjoint((quantity, *_STAND_INS.get(quantity, ())))
    ]


def _of_its_family(quantity: str, claims: _Claims, wanted: tuple[str, ...]) -> _Claims:
    """Where either family will do, a port's value is a FET's only if another name is a FET's too."""
    if any(family.isdisjoint(wanted) for family in _FAMILIES):
        return claims
    named = [family for family in _FAMILIES if not family.isdisjoint(claims)]
    if len(named) == 1 and quantity in named[0]:
        return claims
    return {key: own for key, own in claims.items() if key not in BY_PORT}


def _claims(variables: Iterable[Variable], names: Mapping[str, str], swapped: bool) -> _Claims:
    claims: _Claims = {}
    pairs, quiescent = tuple(names.items()), False
    variables = tuple(variables)
    for v in variables:
        for meaning in _meanings(v.name, v.heading, v.telling, v.origin <= Origin.COMMENT, pairs, swapped):
            claims.setdefault(meaning.quantity, []).append((v, meaning))
            quiescent |= meaning.quiescent
    if ("x" in claims or "y" in claims) and not (
        {"x", "die_x"} & claims.keys() and {"y", "die_y"} & claims.keys()
    ):
        claims.pop("x", None)  # alone, such a letter may be anything
        claims.pop("y", None)
    if quiescent and _is_pulsed(variables, claims):
        claims = {key: [claim for claim in own if not claim[1].quiescent] for key, own in claims.items()}
    return claims


def _is_pulsed(variables: Iterable[Variable], claims: _Claims) -> bool:
    """Then the quiescent point is where the transistor rests, and not where it is measured."""
    terminals = [
        {meaning.quiescent for key in claims if key[:2] == terminal for _, meaning in claims[key]}
        for terminal in ("vg", "vd", "vb", "vc")
    ]
    return {True, False} in terminals or any("pulse" in f"{v.heading}{v.name}".lower() for v in variables)


@lru_cache(maxsize=4096)
def _meanings(
    name: str, heading: str, telling: bool, in_prose: bool, names: tuple[tuple[str, str], ...], swapped: bool
) -> tuple[Meaning, ...]:
    whole, named = f"{heading} {name}", []
    for ours, theirs in names:
        unit = vocabulary.unit_in(name) or vocabulary.stated_unit(theirs)[1]
        if (
            heading
            and not vocabulary.is_called(name, theirs, True)
            and vocabulary.is_called(whole, theirs, True)
        ):
            named.append(Meaning(ours, unit, named=2))
        elif vocabulary.is_called(name, theirs, in_prose):
            named.append(Meaning(ours, unit, vocabulary.standing_in(heading), named=2))
        elif vocabulary.is_called(vocabulary.unqualified(name), theirs, in_prose):
            named.append(Meaning(ours, unit, vocabulary.standing_in(name), named=1))
    if named or not telling or not (usual := vocabulary.meaning(name)):
        return tuple(named)
    if usual.standing == vocabulary.UNQUALIFIED:
        usual = usual._replace(standing=vocabulary.standing_in(heading))
    if "quiescent" in heading.lower():
        usual = usual._replace(quiescent=True)
    if swapped and usual.quantity in BY_PORT and "port" in name.lower():
        usual = usual._replace(quantity=_OTHER_PORT[usual.quantity])
    current = _current_of(name, in_prose)
    return (usual, usual._replace(quantity=current)) if current else (usual,)


@lru_cache(maxsize=1024)
def _current_of(name: str, in_prose: bool) -> str | None:
    """The current for which a voltage's name may stand, if the unit says so: `Vd(mA)`, or `! Vd = 30 mA`."""
    usual = vocabulary.meaning(name)
    return vocabulary.current_at(usual.quantity) if usual and (usual.unit or in_prose) else None


_NO_READING = _Reading()


def _best(quantity: str, claims: _Claims, s: Array | None = None) -> _Reading:
    keys = (quantity, *_STAND_INS.get(quantity, ()))
    rivals = [claim for key in keys if key in claims for claim in claims[key]]
    ranked: list[tuple[tuple, Variable, Meaning]] = [((), *rivals[0])] if rivals else []
    if len(rivals) > 1:
        ranked = [(_rank(v, meaning, keys.index(meaning.quantity)), v, meaning) for v, meaning in rivals]
        ranked.sort(key=itemgetter(0), reverse=True)
    best: tuple[Any, Variable, _Reading] | None = None
    unclear = _NO_READING
    for rank, variable, meaning in ranked:
        if best and rank < best[0]:
            break
        try:
            reading = _read(quantity, variable, meaning, claims, s)
        except DataError as error:
            # A remark on the weather or on a supply is no reason to lose a measurement.
            if variable.origin > Origin.COMMENT or not (
                quantity == "temperature" or meaning.quantity in _WEAK - {"x", "y"}
            ):
                raise DataError(f"line {variable.line}: {variable.name}: {error}. Correct it") from None
            reading = _Reading(None, f"{variable.name}: {error}, so {quantity} is left empty. Correct it")
        if reading.value is None:
            unclear = unclear if unclear.doubt else reading
            continue
        if best and not _agree(quantity, reading.value, best[2].value):
            clash = (
                f"{variable.name} gives {quantity} = {reading.value}, but {best[1].name} on line "
                f"{best[1].line} gives {best[2].value}"
            )
            if meaning.quantity in _WEAK - {"x", "y", "t"}:
                return _Reading(None, f"{clash}, so it is left empty. Choose with `names` in the recipe")
            raise DataError(
                f"line {variable.line}: {clash}. Remove one, or choose with `names` in the recipe"
            )
        best = best or (rank, variable, reading)
    return best[2] if best else unclear


def _agree(quantity: str, first: Any, second: Any) -> bool:
    """Scripts read the meters before and after a sweep, and then the two differ a little."""
    if quantity in (*PLACE, *TOUCHDOWN, "subsite"):
        return bool(first == second)
    relative, absolute = {"v": (1e-3, 1e-3), "i": (0.03, 1e-8), "t": (0, 3)}[quantity[0]]
    return math.isclose(first, second, rel_tol=relative, abs_tol=absolute)


def _rank(variable: Variable, meaning: Meaning, order: int) -> tuple[int, ...]:
    standing = meaning.standing
    if isinstance(variable.value, str) and not variable.value[-1:].isalnum():
        remark = re.search(r"[(\[](\w+)[)\]]\W*$", variable.value)  # Vgs = -0.4 V (set)
        standing = vocabulary.QUALIFIERS.get(remark[1].lower(), standing) if remark else standing
    strong, own = meaning.quantity not in _WEAK, variable.origin > Origin.HEADER
    return meaning.named, strong, own, not meaning.quiescent, standing, variable.origin, -order


def _read(quantity: str, variable: Variable, meaning: Meaning, claims: _Claims, s: Array | None) -> _Reading:
    value = variable.value
    if isinstance(value, float) and not abs(value) < NOT_MEASURED:
        return _NO_READING
    if quantity in TEXTS or quantity == "subsite":
        return _Reading(_label(value, variable.origin))
    if quantity == "retest":
        return _Reading(_count(value))
    if quantity in PLACE:
        return _Reading(_coordinate(quantity, value, meaning))
    if variable.origin == Origin.EARLIER_BLOCK and quantity != "temperature":
        return _NO_READING
    number = _number(quantity, variable, meaning, claims)
    if not isinstance(number, tuple):
        return _Reading(None, number)
    reading = (
        _Reading(number[1].to_si(number[0]))
        if number[1]
        else _without_unit(quantity, variable, number[0], claims, s)
    )
    if reading.value is None:
        return reading
    value = -reading.value if meaning.quantity == "vbc" else reading.value
    if meaning.quantity in _COMMON_NODE and (common := _best(_COMMON_NODE[meaning.quantity], claims).value):
        value = tidy(value - common)
    return _Reading(value + 0.0, reading.doubt)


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
    if meaning.quantity == "die" or (pair and meaning.named):
        return pair[quantity == "die_y"] if pair else None
    if isinstance(value, str) and not re.search(r"\d", value) and len(value.strip(" \"'")) != 1:
        return None  # "Column: frequency"; a single letter would be a coordinate that we cannot store
    if meaning.quantity in ("x", "y"):  # may be the chuck's position in µm
        small = re.fullmatch(r"[-+]?\d{1,3}(\.0*)?[\s,;)]*", plain(str(value)).strip())
        return coordinate(value) if small else None
    return coordinate(value)


def _number(
    quantity: str, variable: Variable, meaning: Meaning, claims: _Claims
) -> tuple[float, Unit | None] | str:
    """A bias as it is written, and its unit if it has one. Else a doubt, or "" if it is no bias at all."""
    text = variable.value
    dimension = DIMENSION[quantity[0]]
    if meaning.quantity == "t" and not re.match(r"[^a-z]*(c|k|f|deg\w*)\b", plain(str(text)), re.I):
        return ""  # a time or a thickness
    number = measurement(text) if isinstance(text, str) else (text, None)
    stands_in = not meaning.named and _current_of(variable.name, variable.origin <= Origin.COMMENT)
    if number is None:
        if (stands_in and dimension == "A") or not re.search(rf"^\W*\d|{REFERENCE}", str(text), re.I):
            return ""
        return (
            f"{variable.name} = {excerpt(str(text))} is not one value in {_UNIT_NAMES[quantity[0]][0]}, so "
            f"{quantity} is left empty. Give it in the path or a manifest"
        )
    unit = number[1] or meaning.unit
    if stands_in and (unit is not None and unit.dimension == "A") != (dimension == "A"):
        return ""  # Vd(mA) is the current, and not the voltage
    if not unit and not meaning.named and _is_serial_number(variable):
        return ""
    if unit and unit.dimension not in ("", dimension):
        raise DataError(f"{excerpt(str(text))} is not in a unit of {quantity}")
    may_be_large = unit.factor < 1 if unit else dimension == "A"
    if may_be_large and isinstance(text, str) and "," in text and re.match(_THOUSANDS, text):
        mark = f"the comma in {excerpt(text)} may mark thousands or decimals"
        if dimension == "V":
            raise DataError(mark)
        others = (str(other.value) for own in claims.values() for other, _ in own)
        if variable.origin != Origin.READING and not any(map(_DECIMAL_COMMA.match, others)):
            return f"{variable.name}: {mark}, so {quantity} is left empty. Write it without the comma"
    return number[0], unit


def _without_unit(
    quantity: str, variable: Variable, number: float, claims: _Claims, s: Array | None
) -> _Reading:
    """The number as volts, amperes or °C, if it can be that."""
    value: float | None = number
    if quantity == "temperature":
        value = plausible.celsius(number)
    elif quantity in plausible.LARGEST and abs(number) > plausible.ALWAYS:
        value = number if abs(number) <= plausible.largest(quantity, s) else None
    if value and quantity in _OUTPUT_CURRENT and _best(_OUTPUT_CURRENT[quantity], claims, s).lacks_unit:
        value = None  # one header, one habit
    if value == number:
        return _Reading(value)
    usual, other = _UNIT_NAMES[quantity[0]]
    outcome = (
        f"may not be in {usual}, so {quantity} is left empty" if value is None else "is taken as kelvins"
    )
    name = variable.name.removeprefix("VAR ")
    remedy = f'State the unit in the recipe, as in names = {{ {quantity} = "{name} ({other})" }}'
    return _Reading(value, f"{name} has no unit and {outcome}. {remedy}", value is None)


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
