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

_TERMINALS = {"gate": "g", "drain": "d", "source": "s", "base": "b", "collector": "c", "emitter": "e"}
_SPELLINGS = {
    "vgs": "vgs ugs gatesourcevoltage",
    "vds": "vds uds drainsourcevoltage",
    "ids": "ids id idrain draincurrent",
    "igs": "igs ig igate gatecurrent",
    "vbe": "vbe ube baseemittervoltage",
    "vce": "vce uce collectoremittervoltage",
    "vcb": "vcb ucb collectorbasevoltage",
    "vbc": "vbc ubc basecollectorvoltage",
    "ic": "ic ice icollector collectorcurrent",
    "ib": "ib ibe ibase basecurrent",
    **{f"v{t}": f"v{t} v{word} {word}voltage {word}bias" for word, t in _TERMINALS.items()},
    "temperature": "temperature temp tchuck tamb tempc",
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

QUALIFIERS = {
    **dict.fromkeys(
        ("set", "setpoint", "setting", "sp", "target", "nominal", "nom", "force", "forced"), SET_POINT
    ),
    **dict.fromkeys(("meas", "measured", "actual", "read", "readback", "mon", "sense", "sensed"), MEASURED),
}
_FILLERS = {
    "dc",
    "bias",
    "in",
    "val",
    "value",
    "real",
    "int",
    "integer",
    "string",
    "point",
    "i",
    "0",
    "1",
    "2",
}
# After one of these words a name stands for a setting or a rating, not for the bias.
_OTHER_THING = re.compile(
    r"max(imum)?|min(imum)?|comp(liance)?|limit|step|start|stop|delta|range|offset|first|last|per|of|"
    r"noise|cal|calibration|sim|simulated|rated|quiescent|stress|pinch|off|threshold|breakdown|instrument|vna"
)


class Meaning(NamedTuple):
    """A quantity (ours, or one that leads to ours, such as a node voltage), and what its name adds."""

    quantity: str
    unit: Unit | None = None
    standing: int = UNQUALIFIED


def words(name: str) -> list[str]:
    name = re.sub(r"(?<=[(\[][muμn]) (?=[va][)\]])", "", plain(name).lower())
    return re.findall(r"°?[^\W_]+", name)


def unit_in(name: str) -> Unit | None:
    """The unit that ends a name, as in `I2 (mA)` or `freq_GHz`."""
    parts = [word for word in words(name)[1:] if word not in _FILLERS]
    unit = UNITS.get(parts[-1]) if parts else None
    return unit if unit and unit.dimension else None


def current_at(voltage: str) -> str | None:
    """The current that `Vd(mA)` stands for."""
    return _CURRENT_AT.get(voltage)


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning | None:
    """The meaning of a usual name, or None."""
    name = re.sub(r"\.m\b", ".meas", name[-200:], flags=re.I)  # IC-CAP's measured data; .s is simulated
    name = re.sub(r"(?i)(?<![a-z])(set|meas)(?=[vi][a-z]{1,2}(?![a-z]))", r"\1 ", name)
    parts = words(re.sub(r"(?i)(?<=[a-z]{2})(?<!off)(set|meas)(?![a-z])", r" \1", name))
    unit, standing = None, UNQUALIFIED
    while parts:
        for start in range(max(len(parts) - 4, 0), len(parts)):
            if quantity := _ALIASES.get("".join(parts[start:])):
                return _qualified(Meaning(quantity, unit, standing), parts[:start], parts[start:])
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
    if found.quantity == "t" and found.unit:
        found = found._replace(quantity="temperature")
    for word in before[-2:]:
        if word in QUALIFIERS and found.standing == UNQUALIFIED:
            found = found._replace(standing=QUALIFIERS[word])
    return found


@lru_cache(maxsize=4096)
def is_called(name: str, wanted: str, in_prose: bool = False) -> bool:
    """Whether `name` is the one given in the recipe's `names`, whatever its case, type or unit."""
    have, want = words(name), words(wanted)
    while len(have) > len(want) and have[-1] != want[-1] and (have[-1] in _FILLERS or have[-1] in UNITS):
        if have[-1].isdigit() and f"({have[-1]})" not in name:
            break
        have.pop()
    if in_prose and have != want and len(have) > len(want):
        before = have[-len(want) - 1]
        return have[-len(want) :] == want and before not in QUALIFIERS and not _OTHER_THING.fullmatch(before)
    return have == want
