"""Drafting a recipe from what a folder holds."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from biasmap.core.errors import UsageError
from biasmap.ingest.bias.labels import BIPOLAR, FET, meaning, words
from biasmap.ingest.draft.grouping import Group, group_devices, structures_of
from biasmap.ingest.draft.samples import Sample, find_manifest, find_samples, guess_type
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.planning.manifest import Sheet, device_names
from biasmap.ingest.recipe.declaration import BIPOLAR_TYPES
from biasmap.ingest.text import printable

_BY_PORT = {  # what a bias supply's channels usually are
    True: {"v1": "vbe", "v2": "vce", "i1": "ib", "i2": "ic"},
    False: {"v1": "vgs", "v2": "vds", "i1": "igs", "i2": "ids"},
}
_OPTIONS = """\
# method = "fit"          # or "direct": the paper's closed forms alone
# circuit = "basic"       # or "extended": with pads, leakage or substrate
# band_ghz = [0.5, 18]    # default: every frequency
# swap_ports = false      # true if port 1 is on the drain or collector
# fixed = {}              # elements known from elsewhere, in SI units"""
_HBT_OPTIONS = """\
# emitter_area_um2 = 120  # gives the current density jc
# material = "GaAs"       # or "Si"; with the area, the collector law is fitted"""


class Draft(NamedTuple):
    """A recipe's text, and what was guessed, in sentences."""

    text: str
    guesses: list[str]


@dataclass
class _Device:
    name: str
    group: Group
    keys: dict[str, Any] = field(default_factory=dict)


def draft_recipe(path: str | os.PathLike[str]) -> Draft:
    """Infer devices, templates, dummies and types. Raises UsageError if the folder has no measurement."""
    folder = Folder(path)
    notes: list[str] = []
    samples = find_samples(folder, notes)
    measured = [sample for sample in samples if sample.role == "files"]
    if not measured:
        advice = "No two-port measurement (Touchstone, MDM, MDIF or CITIfile) was found. Check the path."
        raise UsageError("\n".join([f"{path}: {advice}", *notes]))
    if others := [sample.path for sample in samples if sample.role == "other"]:
        notes.append(f"Left out {len(others)} calibration structure(s), such as {others[0]}.")
    if listed := find_manifest(folder, measured):
        devices = _from_manifest(folder, *listed, measured)
    else:
        groups = group_devices(measured)
        devices = [
            _Device(name, g, {"files": g.templates}) for name, g in zip(_names(groups), groups, strict=True)
        ]
    for device in devices:
        _complete(folder, device, [other.group for other in devices if other is not device], samples)
    guesses = [f"{device.name}: {guess}" for device in devices for guess in device.group.guesses]
    return Draft("\n".join(_lines(folder, devices, measured, notes)) + "\n", guesses + notes)


def _from_manifest(folder: Folder, path: str, sheet: Sheet, measured: Sequence[Sample]) -> list[_Device]:
    by_path = {sample.path: sample for sample in measured}
    columns = {n: found.quantity for n, title in enumerate(sheet.titles) if (found := meaning(title))}
    rows: dict[str, list[Sample]] = {}
    for name, (_, cells) in zip(device_names(sheet), sheet.rows, strict=True):
        if sample := by_path.get(folder.locate(cells[sheet.column], path.rpartition("/")[0]) or ""):
            for n, quantity in columns.items():  # only for guessing the type, so units do not matter
                quantity = {"vg": "vgs", "vd": "vds", "vb": "vbe", "vc": "vce"}.get(quantity, quantity)
                if quantity in (*FET, *BIPOLAR) and (number := re.match(r"-?\d+([.,]\d+)?", cells[n])):
                    sample.in_path[quantity] = float(number[0].replace(",", "."))
            sample.names |= set(sheet.titles)
            rows.setdefault(name, []).append(sample)
    guess = f"{path} lists the files, so it is taken for their manifest."
    return [
        _Device(name, Group(group_devices(own)[0].templates, own, [guess]), {"manifest": path})
        for name, own in rows.items()
    ]


def _names(groups: Sequence[Group]) -> list[str]:
    """Each device is called by the words of its template that the others do not all share."""
    parts = [
        re.findall(r"[^\W_]+", re.sub(r"[^\W\d_]*[ _=]?\{\w+\}|\.\w+$", " ", g.templates[0])) for g in groups
    ]
    common = set.intersection(*map(set, parts))
    folders = [group.templates[0].rpartition("/")[0] for group in groups]
    names: list[str] = []
    for own, folder in zip(parts, folders, strict=True):
        by_folder = len(set(folders)) == len(groups)
        name = "_".join(word for word in own if word not in common and (word in folder or not by_folder))
        name = name or "device" * (len(groups) > 1)
        names.append(f"{name}_{len(names) + 1}" if name in names else name)
    return names


def _complete(folder: Folder, device: _Device, others: Sequence[Group], samples: Sequence[Sample]) -> None:
    group = device.group
    points = [point for sample in group.samples for point in sample.points()]
    kind, grounds = guess_type(folder, group.samples[0].path, points)
    device.name = device.name or kind
    device.keys = {"name": device.name, "type": kind, **device.keys}
    group.guesses.insert(0, f"The type is {kind} ({grounds}).")
    for role in ("open", "short", "saturation")[: 3 if kind in BIPOLAR_TYPES else 2]:
        chosen, rivals = structures_of(group, others, [sample for sample in samples if sample.role == role])
        if chosen:
            device.keys[role] = chosen
            group.guesses.append(
                f"The {role} is {chosen[0]}" + (f", though it may be {rivals[0]}." if rivals else ".")
            )
    if not {"open", "short"} & device.keys.keys():
        group.guesses.append("No open or short was found, so the files are taken to be de-embedded already.")
    if not any(name[0] in "vi" for point in points for name in point):
        _guess_names(device, kind in BIPOLAR_TYPES)
    if (
        not any(key in point for point in points for key in ("die_x", "die_y"))
        and "manifest" not in device.keys
    ):
        group.guesses.append("Nothing names a die, so all files are taken to be of one, at (0, 0).")


def _guess_names(device: _Device, bipolar: bool) -> None:
    theirs = sorted(
        device.group.samples[0].names, key=lambda name: ("set" in name.lower(), name), reverse=True
    )
    names = {
        _BY_PORT[bipolar][words(name)[0]]: name
        for name in theirs
        if "".join(words(name)[:1]) in _BY_PORT[bipolar]
    }
    if names:
        device.keys["names"] = dict(sorted(names.items(), reverse=True))
        device.group.guesses.append(
            f"{', '.join(sorted(names.values()))} are taken for the bias at ports 1 and 2."
        )
    else:
        seen = f" The files have {', '.join(sorted(theirs)[:8])}." if theirs else ""
        remedy = "Put fields such as {vgs} into the template, give `names`, or use a manifest."
        device.group.guesses.append(f"No bias was found.{seen} {remedy}")


def _toml(value: Any) -> str:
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


def _lines(
    folder: Folder, devices: Sequence[_Device], measured: Sequence[Sample], notes: Sequence[str]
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
            yield f"{key} = {_toml(value)}" + "  # hbt, hemt, mesfet or mosfet" * (key == "type")
        yield from [_HBT_OPTIONS] * (device.keys["type"] in BIPOLAR_TYPES)
        yield _OPTIONS
