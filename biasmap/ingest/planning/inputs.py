"""Which files a recipe points to, and what their paths or the manifest say. No measurement is opened."""

import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from biasmap.core.errors import DataError, UsageError
from biasmap.ingest.files import file_status, list_folder
from biasmap.ingest.planning import manifest
from biasmap.ingest.recipe.declaration import ROLES, STRUCTURES, DeviceRecipe, Recipe
from biasmap.ingest.recipe.template import clean, compile_template, nearest_paths, normal
from biasmap.ingest.text import printable


class Input(NamedTuple):
    """A file that a run would read. `path` is relative to the wafer folder, with `/`."""

    path: str
    size: int
    mtime_ns: int
    ctime_ns: int


class Match(NamedTuple):
    """A file with what its path or its manifest row gives.

    It must find the coordinates in `needs` inside itself, and so too its `gaps`, as `DieFile` has them.
    """

    path: str
    given: dict[str, Any]
    problem: str = ""
    needs: tuple[str, ...] = ()
    gaps: tuple[tuple[str, str], ...] = ()


@dataclass
class Matches:
    """One device's files by role, and what matched nothing. `files` includes the retests."""

    by_role: dict[str, list[Match]] = field(default_factory=dict)
    misses: dict[str, list[str]] = field(default_factory=dict)
    manifest: str | None = None
    notes: list[str] = field(default_factory=list)


class Folder:
    """A wafer folder, listed once."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.abspath(path))
        self.listing = list_folder(self.path)

    @cached_property
    def _exact(self) -> set[str]:
        return set(self.listing.paths)

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for path in self.listing.paths:
            found.setdefault(normal(path).casefold(), []).append(path)
        return found

    def locate(self, typed: str, beside: str = "") -> str | None:
        """The file that a typed path means: from the wafer folder, else from `beside`, in any letter case."""
        if typed in self._exact:
            return typed
        typed = clean(typed.strip('"'))
        choices = [posixpath.normpath(posixpath.join(start, typed)) for start in ("", beside)]
        if typed.startswith("/") or typed[1:3] == ":/":  # perhaps as the prober's own computer saw it
            if os.path.isfile(typed) and not Path(typed).is_relative_to(self.path):
                return typed
            parts = typed.split("/")
            choices = ["/".join(parts[n:]) for n in range(1, len(parts))]
        for path in choices:
            alike = [path] if path in self._exact else self._by_key.get(normal(path).casefold(), [])
            if len(alike) == 1:
                return alike[0]
        return next((path for path in choices[:2] if file_status(self.path / path)), None)

    def candidates(self, template: str) -> list[str]:
        """The paths that a template may match."""
        start = compile_template(template).outside
        if start is None:
            return self.listing.paths
        depth = 64 if "**" in template else template.count("/") - start.count("/") + 1
        return list_folder(self.path, start, depth).paths

    def miss(self, key: str, template: str) -> str:
        near = nearest_paths(template, filter(may_be_data, self.candidates(template)))
        hint = (
            f"The nearest paths are {', '.join(map(printable, near))}"
            if near
            else "The folder holds no data files"
        )
        return f'{key} = "{template}" matches no file. {hint}'


def may_be_data(path: str) -> bool:
    return not path.lower().endswith((".toml", ".toml.txt"))


def match_recipe(folder: Folder, recipe: Recipe) -> list[Matches]:
    """Each device's files. What any device uses as a dummy, a saturation file or a manifest gets no rows."""
    found = [_match_device(folder, device) for device in recipe.devices]
    taken = {m.path for matches in found for role in STRUCTURES for m in matches.by_role[role]}
    taken |= {matches.manifest for matches in found if matches.manifest}
    for device, matches in zip(recipe.devices, found, strict=True):
        matched = matches.by_role["files"]
        matches.by_role["files"] = [match for match in matched if match.path not in taken]
        if matched and not matches.by_role["files"]:
            matches.misses["files"].append(
                f"every file of {device.name} is also matched as a dummy or a saturation file. "
                "Narrow those templates"
            )
        _check_one_wafer(recipe, device, matches.by_role["files"])
        _spell_sites_alike(matches)
    return found


def _spell_sites_alike(matches: Matches) -> None:
    """Windows takes the folders `a` and `A` for one, and so does whoever types a retest's name."""
    spellings: dict[str, str] = {}
    measured = sorted(matches.by_role["files"], key=lambda match: match.given.get("retest", 0))
    for match in (*measured, *(match for role in STRUCTURES for match in matches.by_role[role])):
        if site := match.given.get("site"):
            match.given["site"] = spellings.setdefault(site.casefold(), printable(site))


def _check_one_wafer(recipe: Recipe, device: DeviceRecipe, files: list[Match]) -> None:
    """The recipe's lot and wafer win over those in paths, but must not merge several into one."""
    for key in ("lot", "wafer"):
        if getattr(recipe, key) and len(values := {m.given[key] for m in files if key in m.given}) > 1:
            first, second = map(printable, sorted(values)[:2])
            raise UsageError(
                f"The recipe sets one {key}, but the files of {device.name} are of {first}, {second}"
                f"{', …' * (len(values) > 2)}. Remove `{key}` from the recipe."
            )


def _match_device(folder: Folder, device: DeviceRecipe) -> Matches:
    matches = Matches()
    for role in ROLES:
        by_path: dict[str, Match] = {}
        matches.misses[role] = []
        for number, text in enumerate(getattr(device, role), 1):
            hits = list(_match_template(text, folder.candidates(text)))
            if role == "retests":
                by_path |= {hit.path: hit._replace(given={"retest": number} | hit.given) for hit in hits}
                matches.notes += [f'retests = "{text}" matches no file'] * (not hits)  # as on a good wafer
                continue
            by_path = {hit.path: hit for hit in hits} | by_path
            if not hits:
                matches.misses[role].append(folder.miss(role, text))
        matches.by_role[role] = [by_path[path] for path in sorted(by_path)]
    by_path = {match.path: match for role in ("files", "retests") for match in matches.by_role[role]}
    matches.by_role["files"] = [by_path[path] for path in sorted(by_path)]
    if device.manifest:
        matches.manifest = folder.locate(device.manifest)
        if not matches.manifest:
            matches.by_role["files"] = []
            matches.misses["files"].append(folder.miss("manifest", re.sub("[{}]", "*", device.manifest)))
            return matches
        try:
            _match_manifest(folder, device, matches.manifest, matches)
        except DataError as error:
            raise UsageError(f"{folder.path / matches.manifest}: {error}.") from None
    return matches


def _match_template(text: str, paths: Iterable[str]) -> Iterator[Match]:
    template = compile_template(text)
    for path in paths:
        try:
            if (given := template.match(path)) is not None and may_be_data(path):
                yield Match(path, given)
        except DataError as error:
            yield Match(path, {}, str(error))


def _match_manifest(folder: Folder, device: DeviceRecipe, name: str, matches: Matches) -> None:
    beside = posixpath.dirname(name)
    sheet = manifest.rows_of(
        manifest.read_sheet(folder.path / name, lambda p: folder.locate(p, beside)), device
    )
    columns = manifest.Columns(sheet, device)
    by_path: dict[str, Match] = {}
    first_line: dict[str, int] = {}
    for line, cells in sheet.rows:
        typed = cells[sheet.column]
        real = folder.locate(typed, beside) if typed else None
        is_caption = sum(map(bool, cells)) == 1 and "." not in typed.rstrip(".")
        if not real and (is_caption or re.match(r"(?i)#|(total|sum|mean|average)\W*$", cells[0])):
            continue
        if not typed:
            matches.notes.append(f"{name}, line {line}: the row names no file, and is passed over")
            continue
        path, given = real or clean(typed), {}
        try:
            given = columns.values(line, cells)
            if not real:
                raise DataError(f"line {line}: there is no such file. Correct the path, or remove the row")
            if path in by_path and by_path[path].given != given:
                raise DataError(
                    f"line {line}: the file is also on line {first_line[path]}, with other values. Remove one"
                )
            gaps = tuple((quantity, f"{name}, line {line}") for quantity in columns.gaps(cells))
            by_path.setdefault(path, Match(path, given, needs=columns.coordinates, gaps=gaps))
        except DataError as error:
            by_path[path] = Match(path, given, f"{name}, {error}")
        first_line.setdefault(path, line)
    for match in matches.by_role["files"]:  # a template beside the manifest gives what that leaves open
        row = by_path.get(match.path, match)
        by_path[match.path] = row._replace(
            given=match.given | row.given, problem=row.problem or match.problem
        )
    matches.by_role["files"] = [by_path[path] for path in sorted(by_path)]
    if not by_path:
        matches.misses["files"].append(f"the manifest {name} lists no file. Add a row for each")
    doubts = [f"{name}, line {line}: {doubt.rstrip('.')}" for doubt, line in columns.doubts.items()]
    matches.misses["files"] += doubts[:3]
    for title, lines in columns.empty.items():
        others = f" and {len(lines) - 1} more" * (len(lines) > 1)
        matches.notes.append(f"{name}: {title} is empty on line {lines[0]}{others}")
    if unused := [title for title in columns.unused if title.lower() != "device"]:
        matches.notes.append(
            f"{name}: columns not used: {', '.join(unused)}. `names` in the recipe can assign them"
        )


def list_inputs(folder: str | os.PathLike[str] | Folder, recipe: Recipe) -> list[Input]:
    """The files that a run would read, manifests included, in order and without parsing a measurement."""
    listed = folder if isinstance(folder, Folder) else Folder(folder)
    found = match_recipe(listed, recipe)
    paths = {match.path for matches in found for role in ROLES for match in matches.by_role[role]}
    inputs = []
    for path in sorted(paths | {matches.manifest for matches in found if matches.manifest}):
        if status := file_status(os.path.join(listed.path, path)):
            inputs.append(Input(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return inputs
