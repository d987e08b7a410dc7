"""Sorting a folder's files into jobs, one for each device and die."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from biasmap.core.errors import DataError
from biasmap.ingest import formats
from biasmap.ingest.bias.labels import PLACE
from biasmap.ingest.bias.variables import resolve
from biasmap.ingest.files import digest, read_bytes
from biasmap.ingest.planning.inputs import Folder, Match, Matches, match_recipe
from biasmap.ingest.planning.job import DieFile, DieJob, Plan, Reject
from biasmap.ingest.planning.structures import Place, Structures, die_file
from biasmap.ingest.recipe.declaration import DUMMIES, ROLES, STRUCTURES, DeviceRecipe, Recipe
from biasmap.ingest.recipe.loading import RECIPE_NAME
from biasmap.ingest.text import printable


@dataclass
class _Part:
    """A file, or those of its blocks that lie on one die, and what is known of its place."""

    file: DieFile
    place: dict[str, Any]
    problem: str = ""

    @property
    def folder(self) -> str:
        return self.file.path.rpartition("/")[0]


def plan_folder(folder: str | os.PathLike[str], recipe: Recipe) -> Plan:
    """Decide what to read for each die.

    Dummies are read, to know which must be borrowed. Measurements are opened only if neither the recipe, the
    manifest nor their paths give their lot, wafer and die.

    Raises:
        UsageError: if a manifest cannot be understood.
    """
    listed = Folder(folder)
    found = match_recipe(listed, recipe)
    fixed = {key: value for key in PLACE[:2] if (value := getattr(recipe, key))}
    parts = [
        [part for match in matches.by_role["files"] for part in _locate(listed.path, device, match, fixed)]
        for device, matches in zip(recipe.devices, found, strict=True)
    ]
    _complete_names([part for own in parts for part in own], listed.path)
    jobs: list[DieJob] = []
    rejects: list[Reject] = []
    problems = [
        f"{name} cannot be listed, so its files are left out. Check its permissions"
        for name in listed.listing.closed
    ]
    problems += recipe.doubts
    for device, matches, own in zip(recipe.devices, found, parts, strict=True):
        _complete_dies(own)
        device_jobs, device_rejects = _jobs(listed.path, device, matches, own, fixed)
        jobs += device_jobs
        rejects += device_rejects
        problems += [f"{device.name}: {miss}" for role in ROLES for miss in matches.misses[role]]
    used = {m.path for matches in found for role in ROLES for m in matches.by_role[role]}
    used |= {matches.manifest for matches in found if matches.manifest}
    unmatched = [p for p in listed.listing.paths if p not in used and not p.lower().startswith(RECIPE_NAME)]
    notes = dict.fromkeys(note for matches in found for note in matches.notes)
    return Plan(
        tuple(jobs), tuple(rejects), *(tuple(map(printable, texts)) for texts in (unmatched, problems, notes))
    )


def _locate(folder: Path, device: DeviceRecipe, match: Match, fixed: dict[str, str]) -> Iterator[_Part]:
    known = {key: value for key, value in match.given.items() if key in PLACE} | fixed
    lacking = [key for key in PLACE if key not in known]
    if match.problem or not lacking:
        yield _Part(die_file(match), known, match.problem)
        return
    try:
        data = read_bytes(folder / match.path)
        blocks = formats.read_variables(data, device.names.get("s"))
    except DataError as error:
        yield _Part(die_file(match), known, str(error))
        return
    groups: dict[tuple[tuple, str], list[int]] = defaultdict(list)
    for n, variables in enumerate(blocks):
        try:
            inside = resolve(variables, lacking, device.names)
            if blank := [key for key in match.needs if key in lacking and key not in inside]:
                raise DataError(f"its {blank[0]} is empty in the manifest. Fill it in")
            groups[tuple(inside.items()), ""].append(n)
        except DataError as error:
            groups[(), str(error)].append(n)
    content = digest(data) if len(groups) > 1 else ""
    for (pairs, problem), own in groups.items():
        place = dict(pairs) | known
        if len(groups) == 1 and not pairs and not problem:
            problem = _unreadable(data, match.path, device) if len(data) < 1000 else ""
        yield _Part(die_file(match, own if content else None, content), place, problem)


def _unreadable(data: bytes, path: str, device: DeviceRecipe) -> str:
    """A stub of a file that names no die must not found a die at (0, 0)."""
    try:
        formats.read_blocks(data, path, device.names.get("s"))
    except DataError as error:
        return str(error)
    return ""


def _neighbours(parts: Sequence[_Part], key: str) -> dict[str, set[Any]]:
    """The values of one field in each folder."""
    values = defaultdict(set)
    for part in parts:
        if key in part.place:
            values[part.folder].add(part.place[key])
    return values


def _complete_names(parts: Sequence[_Part], folder: Path) -> None:
    """A file that names no lot or wafer takes those on which the others agree, else the folders' names."""
    for key, default in (("lot", folder.parent.name), ("wafer", folder.name)):
        nearby = _neighbours(parts, key)
        everywhere = set().union(*nearby.values())
        for part in parts:
            if key not in part.place:
                values = nearby.get(part.folder) or everywhere
                part.place[key] = next(iter(values)) if len(values) == 1 else default or "unnamed"
            part.place[key] = printable(part.place[key])


def _complete_dies(parts: Sequence[_Part]) -> None:
    """A coordinate found nowhere is 0. That of an unreadable file is known only if its neighbours agree."""
    for key in PLACE[2:]:
        nearby = _neighbours(parts, key)
        for part in (part for part in parts if key not in part.place):
            values = nearby.get(part.folder, set())
            if not part.problem or not nearby:
                part.place[key] = 0
            elif len(values) == 1:
                part.place[key] = next(iter(values))


def _jobs(
    folder: Path, device: DeviceRecipe, matches: Matches, parts: Sequence[_Part], fixed: dict[str, str]
) -> tuple[list[DieJob], list[Reject]]:
    dies: dict[Place, list[DieFile]] = defaultdict(list)
    rejected: dict[Place, list[Reject]] = defaultdict(list)
    for part in parts:
        lot, wafer, x, y = place = tuple(map(part.place.get, PLACE))
        if not part.problem:
            dies[place].append(part.file)
            continue
        source, reason = printable(part.file.path), printable(part.problem)
        where = x, y, lot, wafer, device.name, dict(part.file.given).get("site")
        rejected[place] += [Reject(source, n, reason, *where) for n in part.file.blocks or [None]]
    structures = {role: Structures(folder, device, matches.by_role[role], dies, fixed) for role in STRUCTURES}
    jobs: list[DieJob] = []
    reported: set[tuple[str, str, str]] = set()
    for place in sorted(dies):
        job = DieJob(folder, place[0], place[1], device, place[2:], tuple(dies[place]))
        job = replace(
            job, saturation=structures["saturation"].files(place), rejects=tuple(rejected.pop(place, ()))
        )
        for role in DUMMIES:
            if getattr(device, role):
                job = _with_dummy(job, role, structures[role], matches.misses[role], reported)
        jobs.append(job)
    rejects = [reject for own in rejected.values() for reject in own]
    for first in jobs[:1]:
        faults = [fault for each in structures.values() for fault in each.faults]
        rejects += [replace(first.reject(path, None, why), die_x=None, die_y=None) for path, why in faults]
    return jobs, rejects


def _with_dummy(
    job: DieJob, role: str, dummies: Structures, misses: list[str], reported: set[tuple[str, str, str]]
) -> DieJob:
    choice = dummies.choose((job.lot, job.wafer, *job.die))
    for path, fault in choice.faults:
        if (job.lot, job.wafer, path) not in reported:  # a wafer's one dummy is reported once
            reported.add((job.lot, job.wafer, path))
            job = replace(
                job, rejects=(*job.rejects, job.reject(path, None, f"unusable as the {role} dummy: {fault}"))
            )
    if not choice.files:
        cause = (
            ": ".join(choice.faults[0]) if choice.faults else misses[0] if misses else "none is on this wafer"
        )
        return replace(job, problem=job.problem or f"no usable {role} dummy: {cause}")
    job = replace(job, flags=("borrowed_dummy",)) if choice.borrowed else job
    return replace(job, dummies={**job.dummies, role: choice.files})
