"""Drafting a recipe from what a folder holds."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from biasmap.core.errors import UsageError
from biasmap.ingest.bias.labels import BIPOLAR, BY_PORT, FET, meaning
from biasmap.ingest.bias.variables import Origin, Variable
from biasmap.ingest.draft import paths, toml_text
from biasmap.ingest.draft.grouping import Group, group_devices, is_derived
from biasmap.ingest.draft.kinds import guess_names, guess_type
from biasmap.ingest.draft.samples import DEEMBEDDED, Sample, find_manifest, find_samples, probe, spread
from biasmap.ingest.draft.structures import structures_of
from biasmap.ingest.draft.toml_text import Device
from biasmap.ingest.draft.touchdowns import Retest, find_retests, join_sites, retest_templates, with_site
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.planning.manifest import Sheet, device_names

_MEASURED = ("files", "passive")


class Draft(NamedTuple):
    """A recipe's text, and what was guessed, in sentences."""

    text: str
    guesses: list[str]


class Advice(NamedTuple):
    """Keys to add to a device, and why."""

    keys: dict[str, Any]
    reasons: list[str]


Trial = Callable[[Path, str], Mapping[str, Advice]]
"""Tries a recipe's text on a folder, and gives advice by device."""


def draft_recipe(path: str | os.PathLike[str], trial: Trial | None = None) -> Draft:
    """Infer devices, templates, dummies and types. Raises UsageError if the folder has no measurement."""
    folder = Folder(path)
    notes: list[str] = []
    samples, style = find_samples(folder, notes)
    measured = [sample for sample in samples if sample.role in _MEASURED]
    if not measured:
        advice = "" if notes else " Check the path."
        advice = f" It has only dummies, such as {samples[0].path}." if samples else advice
        found = "No two-port measurement (Touchstone, MDM, MDIF, CITIfile or an analyser's CSV) was found."
        raise UsageError("\n".join([f"{path}: {found}{advice}", *notes]))
    if others := [sample.path for sample in samples if sample.role == "other"]:
        notes.append(f"Left out {len(others)} calibration structure(s), such as {others[0]}.")
    retests = find_retests(samples, style)
    again = {retest.sample.path for retest in retests}
    firsts = [sample for sample in samples if sample.path not in again]
    devices = _devices(folder, measured, [sample for sample in firsts if sample.role in _MEASURED])
    for device in devices:
        _complete(folder, device, [other.group for other in devices if other is not device], firsts, retests)

    def text() -> str:
        return "\n".join(toml_text.lines(folder, devices, measured, notes)) + "\n"

    advised = trial(folder.path, text()) if trial else {}
    for device in (device for device in devices if device.name in advised):
        device.keys |= advised[device.name].keys
        device.group.guesses += advised[device.name].reasons
    guesses = [f"{device.name}: {guess}" for device in devices for guess in device.group.guesses]
    return Draft(text(), guesses + notes)


def _devices(folder: Folder, measured: Sequence[Sample], firsts: Sequence[Sample]) -> list[Device]:
    if (listed := find_manifest(folder, measured)) and (devices := _from_manifest(folder, *listed, firsts)):
        return devices
    groups = join_sites(folder, group_devices(firsts))
    return [Device(name, g, {"files": g.templates}) for name, g in zip(_names(groups), groups, strict=True)]


def _from_manifest(folder: Folder, path: str, sheet: Sheet, measured: Sequence[Sample]) -> list[Device]:
    by_path = {sample.path: sample for sample in measured}
    columns = {n: found.quantity for n, title in enumerate(sheet.titles) if (found := meaning(title))}
    rows: dict[str, list[Sample]] = {}
    for name, (_, cells) in zip(device_names(sheet), sheet.rows, strict=True):
        if sample := by_path.get(folder.locate(cells[sheet.column], path.rpartition("/")[0]) or ""):
            for n, quantity in columns.items():  # only for guessing the type, so units do not matter
                quantity = {"vg": "vgs", "vd": "vds", "vb": "vbe", "vc": "vce"}.get(quantity, quantity)
                if (
                    quantity[0] in "vi"
                    and quantity in (*FET, *BIPOLAR)
                    and (number := re.match(r"-?\d+([.,]\d+)?", cells[n]))
                ):
                    sample.in_path[quantity] = float(number[0].replace(",", "."))
                    sample.families.add(quantity)
                    sample.role = "files"
                elif quantity in ("site", "subsite") and cells[n]:  # its dummies may be named after it
                    sample.pattern, sample.in_path["site"] = with_site(sample.pattern, cells[n]), cells[n]
            sample.variables = [
                *sample.variables,
                *(Variable(t, c, Origin.READING, 0) for t, c in zip(sheet.titles, cells, strict=False)),
            ]
            rows.setdefault(name, []).append(sample)
    guess = f"{path} lists the files, so it is taken for their manifest."
    return [
        Device(
            name,
            Group([t for g in group_devices(own) for t in g.templates], own, [guess]),
            {"manifest": path},
        )
        for name, own in rows.items()
    ]


def _names(groups: Sequence[Group]) -> list[str]:
    """Each device is called by the words of its template that the others do not all share."""
    parts = [
        re.findall(r"[^\W_]+", re.sub(rf"[^\W\d_]*[ _=]?{paths.FIELD}|\.\w+$", " ", g.templates[0]))
        for g in groups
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


def _complete(
    folder: Folder,
    device: Device,
    others: Sequence[Group],
    samples: Sequence[Sample],
    retests: Sequence[Retest],
) -> None:
    group = device.group
    for sample in spread(group.samples):
        if not sample.nature:
            probe(folder, sample)
    kind, grounds = guess_type(folder, group.samples)
    device.name = device.name or kind
    device.keys = {"name": device.name, "type": kind, **device.keys}
    group.guesses.insert(0, f"The type is {kind} ({grounds}).")
    if later := retest_templates(group.templates, [r for r in retests if r.sample.role in _MEASURED]):
        device.keys["retests"] = list(later)
        files = [sample.path for own in later.values() for sample in own]
        group.guesses.append(
            f"{len(files)} file(s), such as {files[0]}, are taken for retests, and replace the first."
        )
    names = _deembed(folder, device, others, samples, retests)
    if kind != "twoport":
        names = guess_names(group.samples, kind == "hbt", group.guesses) | names
        _settle_assumed(device, kind == "hbt")
    device.keys |= {"names": names} if names else {}
    points = [point for sample in group.samples for point in sample.points()]
    if kind != "twoport" and not any(name[0] in "vi" for own in (*points, names) for name in own):
        theirs = ", ".join(sorted({variable.name for variable in group.samples[0].variables})[:8])
        remedy = "Put fields such as {vgs} into the template, give `names`, or use a manifest."
        group.guesses.append(f"No bias was found.{f' The files have {theirs}.' * bool(theirs)} {remedy}")
    if "manifest" not in device.keys and not any("die_x" in point or "die_y" in point for point in points):
        group.guesses.append("Nothing names a die, so all files are taken to be of one, at (0, 0).")


def _settle_assumed(device: Device, bipolar: bool) -> None:
    """Give the fields that had only a unit the names of the device's family."""
    renamed = {own[not bipolar]: own[bipolar] for own in BY_PORT.values()}

    def settled(template: str) -> str:
        return re.sub(r"(?<=\{)\w+", lambda field: renamed.get(field[0], field[0]), template)

    for key, value in device.keys.items():
        if isinstance(value, list):
            device.keys[key] = [settled(template) for template in value]
    sample = next((sample for sample in device.group.samples if sample.assumed), None)
    if sample and "files" in device.keys:
        fields = " and ".join(sorted((renamed.get(name, name) for name in sample.assumed), reverse=True))
        device.group.guesses.append(f"In {sample.path}, what has a unit but no label is taken for {fields}.")


def _deembed(
    folder: Folder,
    device: Device,
    others: Sequence[Group],
    samples: Sequence[Sample],
    retests: Sequence[Retest],
) -> dict[str, str]:
    """Choose the dummies, or else a matrix that is de-embedded already. Returns its entry for `names`."""
    group, guesses = device.group, device.group.guesses
    rivals = [
        other for other in others if other.samples[0].role == "files" and not is_derived(other.samples[0])
    ]
    roles = ("pad", "open", "short", "saturation")[: 4 if device.keys["type"] == "hbt" else 3]
    found = {
        role: ranked
        for role in roles
        if (
            ranked := structures_of(
                group, rivals, [s for s in samples if s.role == role], folder.listing.paths
            )
        )
    }
    if "pad" in found and not {"open", "short"} <= found.keys():
        found = {"open": found.pop("pad")} | found
    seen = next((sample for sample in group.samples if sample.nature), group.samples[0])
    read = seen.nature.block.matrix if seen.nature else ""
    clean = [name for name in seen.matrices if DEEMBEDDED.search(name) and not name.endswith(".s")]
    clean.sort(key=lambda name: not name.rpartition(".")[2].lower().startswith("s"))
    matrix = next((name for name in seen.matrices if name.lower() == read and len(seen.matrices) > 1), "")
    names = {"s": matrix} if matrix and not re.fullmatch(r"(?i)(.*\.)?s(\.m)?", matrix) else {}
    if clean and (read in map(str.lower, clean) or not {"open", "short"} <= found.keys()):
        guesses.append(
            f"The files' matrix {clean[0]} is de-embedded already, so it is read, and no dummy is used."
        )
        return {"s": clean[0]}
    if found and _is_deembedded(seen, rivals, [ranked[0] for ranked in found.values()]):
        guesses.append(
            f"{seen.path} is de-embedded already by its name or its comments, so no dummy is used."
        )
        return names
    for role, (best, *rest) in found.items():
        device.keys[role] = [best, *retest_templates([best], [r for r in retests if r.sample.role == role])]
        guesses.append(f"The {role} is {best}" + (f", though it may be {rest[0]}." if rest else "."))
    if "pad" in found:
        device.keys["deembed"] = "pad-open-short"
    if not {"open", "short"} & found.keys():
        guesses.append(
            "No open or short was found. Unless the files are de-embedded, the results include the pads."
        )
    return names


def _is_deembedded(sample: Sample, raw: Sequence[Group], dummies: Sequence[str]) -> bool:
    """A folder may be called `deembedding` for its dummies, and a transistor `open` for its channel."""
    if sample.says_deembedded or not is_derived(sample):
        return sample.says_deembedded
    if DEEMBEDDED.search(sample.path):
        return bool(raw) or not any(map(DEEMBEDDED.search, dummies))
    return any(Path(other.path).stem in sample.path for group in raw for other in group.samples)
