"""A drafted recipe as text, with its guesses in comments."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from biasmap.ingest.draft.grouping import Group
from biasmap.ingest.draft.samples import Sample
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.text import printable

_FITTED = {
    "method": ('"fit"', 'or "direct": the paper\'s closed forms alone'),
    "circuit": ('"basic"', 'or "extended", or "full" for measured devices'),
    "fixed": ("{}", "elements known from elsewhere, in SI units"),
}
_ALL = {
    "band_ghz": ("[0.5, 18]", "default: every frequency"),
    "swap_ports": ("false", "true if port 1 is on the drain or collector"),
}
_HBT = {
    "emitter_area_um2": ("120", "gives the current density jc"),
    "material": ('"GaAs"', 'or "Si", "InP"; with the area, the collector law is fitted'),
}
_FET = {"width_um": ("200", "the total gate width, for values per width")}
_OPTIONS = {"twoport": _ALL, "hbt": _HBT | _FITTED | _ALL}


@dataclass
class Device:
    """A `[[device]]` and the files behind it."""

    name: str
    group: Group
    keys: dict[str, Any] = field(default_factory=dict)


def _toml(value: Any) -> str:
    if isinstance(value, bool | float | tuple):
        return json.dumps(value)
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(text)}" for key, text in value.items()) + " }"
    if isinstance(value, list):
        return (
            _toml(value[0]) if len(value) == 1 else "[\n" + "".join(f"    {_toml(v)},\n" for v in value) + "]"
        )
    return json.dumps(printable(value), ensure_ascii=False).replace("\x7f", "?")


def _comment(text: str) -> list[str]:
    text = re.sub(r"[\x00-\x1f\x7f]", " ", printable(text))
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def lines(
    folder: Folder, devices: Sequence[Device], measured: Sequence[Sample], notes: Sequence[str]
) -> Iterator[str]:
    yield "# Drafted by `biasmap init`. Check the guesses below; `biasmap check` shows what a run would read."
    yield "# Paths are relative to this folder. {fields} take numbers from a path; * matches anything else."
    yield from (line for note in notes for line in _comment(note))
    yield ""
    for key, default in (("lot", folder.path.parent.name), ("wafer", folder.path.name)):
        found = sorted({point[key] for sample in measured for point in sample.points() if key in point})
        source = "the files or their paths say" if found else "a folder's name says"
        if len(found) <= 1:
            value = _toml(found[0] if found else default)
            yield f"# {key} = {value}  # as {source}; remove the first # to set your own"
    for device in devices:
        yield ""
        yield from (line for guess in device.group.guesses for line in _comment(guess))
        yield "[[device]]"
        for key, value in device.keys.items():
            yield f"{key} = {_toml(value)}" + "  # hbt, hemt, mesfet, mosfet or twoport" * (key == "type")
        for key, (example, remark) in _OPTIONS.get(device.keys["type"], _FET | _FITTED | _ALL).items():
            if key not in device.keys:
                yield f"# {f'{key} = {example}':<23} # {remark}"
