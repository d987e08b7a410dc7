"""What the names in files and manifests mean: `Vg`, `V_GS (mV)`, `OUT.Id.m`, `set_Vd`, `Column`, `TEMP`."""

import re
from functools import lru_cache
from typing import NamedTuple

from biasmap.core.quantities import BIPOLAR_BIAS, FET_BIAS
from biasmap.ingest.bias.values import UNITS, Unit, plain

PLACE = ("lot", "wafer", "die_x", "die_y")
TOUCHDOWN = ("site", "retest")  # which transistor of a die, and which contact with it
TEXTS = ("lot", "wafer", "site")
BIPOLAR = tuple(q.name for q in BIPOLAR_BIAS if q.name != "jc")
FET = tuple(q.name for q in FET_BIAS)

SET_POINT, UNQUALIFIED, MEASURED = range(3)

BY_PORT = {  # what each family has at its input and its output
    "vin": ("vgs", "vbe"),
    "vout": ("vds", "vce"),
    "iin": ("igs", "ib"),
    "iout": ("ids", "ic"),
}

_TERMINALS = {"gate": "g", "drain": "d", "source": "s", "base": "b", "collector": "c", "emitter": "e"}
_SPELLINGS = {
    "vgs": "vgs ugs gatesourcevoltage",
    "vds": "vds uds drainsourcevoltage",
    "ids": "ids id idrain draincurrent drainsourcecurrent ivd ivds",
    "igs": "igs ig igate gatecurrent gatesourcecurrent ivg ivgs",
    "vbe": "vbe ube baseemittervoltage",
    "vce": "vce uce collectoremittervoltage",
    "vcb": "vcb ucb collectorbasevoltage",
    "vbc": "vbc ubc basecollectorvoltage",
    "ic": "ic ice icollector collectorcurrent ivc ivce",
    "ib": "ib ibe ibase basecurrent ivb ivbe",
    **{f"v{t}": f"v{t} v{word} {word}voltage {word}bias" for word, t in _TERMINALS.items()},
    "vdd": "vdd",
    "vgg": "vgg",
    "vcc": "vcc",
    "idd": "idd ivdd",
    "igg": "igg ivgg",
    "icc": "icc ivcc",
    **{
        f"{letter}{end}": f"{letter}{end} {letter}{end}put {end}put{word} {letter}{port} {port}{word} "
        f"{port}{letter} {word}{port} {port}bias{word} {port}dc{word}"
        for letter, word in (("v", "voltage"), ("i", "current"))
        for end, port in (("in", "port1"), ("out", "port2"))
    },
    "temperature": "temperature temp tchuck tamb tambient tcase",
    "t": "t ta",
    "die_x": "diex xdie chipx column col diecol diecolumn xindex indexx xcoord",
    "die_y": "diey ydie chipy row dierow yindex indexy ycoord",
    "x": "x",
    "y": "y",
    "die": "die chip diexy dieid chipid dieposition",
    "site": "site siteid siteno sitenr sitenumber sitename testsite",
    "subsite": "subsite subsiteid subsiteno subsitenr subsitenumber subsitename subdie subdieid subdiename",
    "retest": "retest retests retestno retestnr retestnumber retestcount attempt touchdown",
    "lot": "lot lotid lotno lotnr lotnumber lotname",
    "wafer": "wafer waferid waferno wafernr wafernumber wafername",
}
_ALIASES = {alias: quantity for quantity, aliases in _SPELLINGS.items() for alias in aliases.split()}
_QUIESCENT = {  # Idq, Vgsq
    f"{alias}q": quantity for alias, quantity in _ALIASES.items() if re.fullmatch("[vi][gdbc][se]?", alias)
}
_CURRENT_AT = {
    "vd": "ids",
    "vds": "ids",
    "vg": "igs",
    "vgs": "igs",
    "vc": "ic",
    "vce": "ic",
    "vb": "ib",
    "vbe": "ib",
}

_STANDINGS = {
    SET_POINT: "set setpoint setpoints setting settings sp target targets nominal nom force forced command "
    "commanded cmd programmed prog requested request req demand desired applied",
    MEASURED: "meas measured actual read reading readings readback mon monitor monitored sense sensed",
}
QUALIFIERS = {word: standing for standing, spellings in _STANDINGS.items() for word in spellings.split()}
_FILLERS = {"dc", "bias", "in", "val", "value", "real", "int", "integer", "string", "point", *"i012"}
# After one of these words a name stands for a setting or a rating, not for the bias.
_RATING = (
    r"max(imum)?|min(imum)?|comp(liance)?|limits?|step|start|stop|delta|range|offset|rated|ratings?|stress|"
    r"pinch|pinchoff|threshold|breakdown"
)
_OTHER_THING = re.compile(
    rf"{_RATING}|first|last|per|of|noise|cal|calibration|sim|simulated|off|instrument|vna"
)


class Meaning(NamedTuple):
    """A quantity (ours, or one that leads to ours, such as a node voltage), and what its name adds.

    `named` is 2 for the name in the recipe's `names`, and 1 for that name with a qualifier such as "set".
    """

    quantity: str
    unit: Unit | None = None
    standing: int = UNQUALIFIED
    quiescent: bool = False
    named: int = 0


def words(name: str) -> list[str]:
    name = re.sub(r"(?<=[(\[][muμn]) (?=[va][)\]])", "", plain(name).lower())
    name = re.sub(r"(?:°|(?<![a-z])deg(?:rees?)?)[ ._]*(?=(?:[cfk]|celsius|fahrenheit|kelvin)\b)", " ", name)
    return re.findall(r"°?[^\W_]+", name)


def unit_in(name: str) -> Unit | None:
    """The unit that ends a name, as in `I2 (mA)` or `freq_GHz`."""
    parts = [word for word in words(name)[1:] if word not in _FILLERS]
    unit = UNITS.get(parts[-1]) if parts else None
    return unit if unit and unit.dimension else None


def standing_in(text: str) -> int:
    """Whether a name or a heading speaks of a set point or of a reading."""
    return next((QUALIFIERS[word] for word in reversed(words(text)) if word in QUALIFIERS), UNQUALIFIED)


def is_rating(heading: str) -> bool:
    """Whether the values under a heading such as "Compliance" are no bias."""
    return any(re.fullmatch(_RATING, word) for word in words(heading)[-2:])


def current_at(voltage: str) -> str | None:
    """The current that `Vd(mA)` stands for."""
    return _CURRENT_AT.get(voltage)


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """The meaning of a usual name, or None."""
    name = re.sub(r"\.m\b", ".meas", name[-200:], flags=re.I)  # IC-CAP's measured data; .s is simulated
    name = re.sub(r"(?i)(?<![a-z])(set|meas)(?=[vi][a-z]{1,2}(?![a-z]))", r"\1 ", name)
    name = re.sub(r"(?i)(?<=temp)(?=[cfk]$)", " ", name)
    parts = words(re.sub(r"(?i)(?<=[a-z]{2})(?<!off)(set|meas)(?![a-z])", r" \1", name))
    unit, standing = None, UNQUALIFIED
    while parts:
        for start in range(max(len(parts) - 4, 0), len(parts)):
            joined = "".join(parts[start:])
            if quantity := _ALIASES.get(joined) or _QUIESCENT.get(joined):
                found = Meaning(quantity, unit, standing, joined in _QUIESCENT or "quiescent" in parts)
                return _qualified(found, parts[:start], parts[start:])
        last = parts.pop()
        if last in QUALIFIERS:
            standing = QUALIFIERS[last]
        elif last in UNITS and UNITS[last].dimension and not unit:
            unit = UNITS[last]
        elif last not in _FILLERS or (last.isdigit() and not re.search(rf"\({last}\)", name)):
            break
    return None


def _qualified(found: Meaning, before: list[str], own: list[str]) -> Meaning | None:
    if any(_OTHER_THING.fullmatch(word) for word in before[-2:]):
        return None
    if found.quantity in ("t", "x", "y") and any(word not in ("sweep", "var", "chuck") for word in before):
        return None
    if (
        own == ["id"]
        and before
        and re.fullmatch(
            r"device|dut|sample|site|subsite|run|test|job|operator|user|probe|station|module|structure|part",
            before[-1],
        )
    ):
        return None
    if found.quantity in BY_PORT and {"rf", "ac"} & set(before[-1:]):
        return None
    if found.quantity == "t" and found.unit:
        found = found._replace(quantity="temperature")
    for word in before[-2:]:
        if word in QUALIFIERS and found.standing == UNQUALIFIED:
            found = found._replace(standing=QUALIFIERS[word])
    return found


@lru_cache(maxsize=256)
def stated_unit(wanted: str) -> tuple[str, Unit | None]:
    """An entry of `names` without its unit, and that unit: `I_out (mA)`, `I_out in mA`, `TEMP [K]`."""
    found = re.fullmatch(
        r"(.*?\w.*?)(?:\s*[(\[]([^()\[\]]+)[)\]]|(?: in |\s*/\s*)(\S+)|[ _](\w{2,}))\s*", wanted
    )
    unit = found and UNITS.get("".join(words(found[found.lastindex or 0])))
    return (found[1], unit) if found and unit and unit.dimension else (wanted, None)


@lru_cache(maxsize=4096)
def is_called(name: str, wanted: str, in_prose: bool = False) -> bool:
    """Whether `name` is the one given in the recipe's `names`, whatever its case, type or unit."""
    bare, unit = stated_unit(wanted)
    if unit and not stated_unit(name)[1] and is_called(name, bare, in_prose):
        return True
    have, want = words(name), words(wanted)
    while len(have) > len(want) and have[-1] != want[-1] and (have[-1] in _FILLERS or have[-1] in UNITS):
        if have[-1].isdigit() and f"({have[-1]})" not in name:
            break
        have.pop()
    if in_prose and have != want and len(have) > len(want):
        before = have[-len(want) - 1]
        return have[-len(want) :] == want and before not in QUALIFIERS and not _OTHER_THING.fullmatch(before)
    return have == want


def unqualified(name: str) -> str:
    """`Measured Vin` and `Vin (set)` as `Vin`."""
    return " ".join(word for word in words(name) if word not in QUALIFIERS)
