"""A bias that a file gives by port or by channel: `V_out`, `I2`, `SMU1_V`."""

import re
from collections.abc import Iterable
from functools import lru_cache

from biasmap.ingest.bias.labels import BY_PORT, meaning, standing_in, stated_unit, unqualified
from biasmap.ingest.bias.variables import Variable

_CHANNEL = "(?:smu|ch|channel|p|bias|dc|supply|sweep|out)*"
_NUMBERED = re.compile(
    rf"{_CHANNEL}(?:(?P<kind>v|i|voltage|current){_CHANNEL}(?P<port>[12])"
    r"|(?P<first>[12])(?P<then>v|i|voltage|current))"
)


@lru_cache(maxsize=1024)
def _port(name: str) -> str | None:
    if usual := meaning(name):
        return usual.quantity if usual.quantity in BY_PORT else None
    spellings = (unqualified(own).replace(" ", "") for own in (name, stated_unit(name)[0]))
    found = next(filter(None, map(_NUMBERED.fullmatch, spellings)), None)
    if not found:
        return None
    kind, port = found["kind"] or found["then"], found["port"] or found["first"]
    return ("v" if kind[0] == "v" else "i") + ("in" if port == "1" else "out")


def port_names(variables: Iterable[Variable]) -> dict[str, str]:
    """The names for `vin`, `vout`, `iin` and `iout`. Channel 1 is taken for the input; readings go first."""
    ordered = sorted(
        {v.name.removeprefix("VAR ") for v in variables}, key=lambda name: (standing_in(name), name)
    )
    found = {port: name for name in ordered if (port := _port(name))}
    return {port: found[port] for port in BY_PORT if port in found}
