"""Looking at a wafer folder: whether it has changed, and which wafers, devices and dies it holds."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from unicodedata import normalize

from biasmap import devices, ingest
from biasmap.core.errors import BiasmapError, UsageError
from biasmap.ingest import DeviceRecipe, DieJob, Recipe, Reject
from biasmap.ingest.files import Unopened, noting_unopened
from biasmap.ingest.formats.suffixes import is_archive
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.text import printable
from biasmap.pipeline.changes import passed_over
from biasmap.pipeline.retry import with_retry
from biasmap.storage.file_names import Key, digest
from biasmap.storage.layout import PathLike, Store
from biasmap.storage.records import is_whole, read_record, read_visit, seal


class NoFiles(UsageError):
    """A folder holds no measurement. `unmatched` says whether it holds other files."""

    unmatched = False


@dataclass(frozen=True)
class Source:
    """A wafer folder at one moment.

    Attributes:
        files: Each input's size and times, by relative path.
        fresh: The inputs written so recently that another write could leave their times as they are.
        held: The inputs that are still being written.
        unopened: The files and folders that would not open, as far as is known before dies are read.
        partial: Whether planning saw less than `files` holds.
        unused: The measurement files and archives that are no inputs.
    """

    folder: Path
    recipe_path: Path
    recipe: Recipe
    files: dict[str, tuple[int, ...]]
    fresh: frozenset[str] = frozenset()
    held: frozenset[str] = frozenset()
    unopened: Unopened = field(default_factory=dict)
    partial: bool = False
    unused: tuple[str, ...] = ()

    def stamp(self, paths: Iterable[str], *also: object) -> str:
        """Stands for the content of `paths` without reading them; "" if it cannot."""
        stats = [(path, self.files.get(path)) for path in paths]
        if any(path in self.fresh or path in self.held for path, _ in stats):
            return ""
        return digest(stats, devices.EXTRACTION_VERSION, *also)

    def manifests(self) -> set[str]:
        """The inputs that may be manifests: those with the name of one, in any spelling."""
        names = {_name(device.manifest) for device in self.recipe.devices if device.manifest}
        return {path for path in self.files if _name(path) in names} if names else set()

    def job_stamp(self, job: DieJob) -> str:
        """The job itself counts too: it holds the settings, the manifest's values and what is borrowed."""
        return self.stamp(job.paths, replace(job, folder=Path()))

    @cached_property
    def signature(self) -> str:
        return self.stamp(sorted(self.files), self.recipe.model_dump_json())


@dataclass(frozen=True)
class Device:
    """What a folder holds for one device on one wafer. `rejects` are the files that belong to no job."""

    key: Key
    recipe: DeviceRecipe
    jobs: list[DieJob] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)


@dataclass(frozen=True)
class Wafer:
    """A wafer in a folder, with every device of the recipe, whether or not it has files.

    A folder's last wafer has the `notes` on its unused files.
    """

    source: Source
    lot: str
    wafer: str
    devices: list[Device]
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"lot {self.lot}, wafer {self.wafer}"

    @property
    def job_noun(self) -> str:
        """What to call one device on one die, so that a count of them is not taken for the wafer's dies."""
        return "die" if len(self.devices) == 1 else "transistor"


def look(folder: PathLike, recipe: PathLike | None = None) -> Source:
    """Read the recipe and list the inputs. No measurement is opened."""
    path = Path(folder).expanduser().resolve()
    if not path.is_dir():
        cause = "is a file, not a wafer folder" if path.exists() else "does not exist"
        raise UsageError(f"{folder} {cause}. Check the path. Stored results were left as they are.")
    recipe_path = Path(recipe).expanduser().resolve() if recipe else ingest.find_recipe(path)
    if not recipe_path:
        raise UsageError(
            f"{folder} has no {ingest.RECIPE_NAME}. Draft one with `biasmap init`, or give one with --recipe."
        )
    loaded = with_retry(ingest.load_recipe, recipe_path, devices.DEVICE_TYPES)
    began = time.time_ns()
    with noting_unopened(path) as unopened:
        listed = with_retry(Folder, path)
        files = {path: tuple(stat) for path, *stat in with_retry(ingest.list_inputs, listed, loaded)}
    ended = time.time_ns()
    fresh = [path for path, (_, mtime, *_) in files.items() if _same_tick(mtime, began, ended)]
    source = Source(path, recipe_path, loaded, files, frozenset(fresh), unopened=unopened)
    return replace(source, unused=passed_over.unused(listed.listing.paths, files, source.manifests()))


def _name(path: str) -> str:
    return normalize("NFC", path).replace("\\", "/").rpartition("/")[2].casefold()


def _same_tick(mtime: int, began: int, ended: int) -> bool:
    tick = 20_000_000 if mtime % 1_000_000_000 else 2_000_000_000  # FAT and some shares count in 2 s
    return began - tick < mtime < ended + tick


def unchanged(store: Store, source: Source, *, in_inbox: bool = False) -> list[Key] | None:
    """What the folder gave last time, if running it again would give the same.

    An inbox also lets failures rest, and does not take back what another folder has taken over.
    """
    visit = read_visit(store, source.folder, source.recipe_path)
    if not visit.signature or visit.signature != source.signature or (visit.failures and not in_inbox):
        return None
    for key, sealed in zip(visit.keys, visit.seals, strict=True):
        record = read_record(store, key)
        if in_inbox and record and record.folder != visit.folder:
            continue
        if not record or seal(record) != sealed or not is_whole(store, record):
            return None
    return visit.keys


def find_wafers(source: Source) -> list[Wafer]:
    """The wafers of which the folder holds at least one measurement file."""
    with noting_unopened(source.folder) as unopened:
        try:
            plan = with_retry(ingest.plan_folder, source.folder, source.recipe)
        except UsageError as error:
            if unopened.keys() - source.unopened.keys():  # a locked manifest is no mistake of the user's
                raise BiasmapError(str(error)) from None
            raise
    if unopened.keys() - source.unopened.keys():
        source = replace(source, unopened=source.unopened | unopened, partial=True)
    wafers: dict[tuple[str, str], dict[str, Device]] = {}

    def device(lot: str, wafer: str, name: str) -> Device:
        if (lot, wafer) not in wafers:
            wafers[lot, wafer] = {d.name: Device(Key(lot, wafer, d.name), d) for d in source.recipe.devices}
        return wafers[lot, wafer][name]

    for job in plan.jobs:
        device(job.lot, job.wafer, job.device.name).jobs.append(job)
    for reject in plan.rejects:
        device(str(reject.lot), str(reject.wafer), str(reject.device)).rejects.append(reject)
    found = [Wafer(source, *names, [*wafers[names].values()], plan.problems) for names in sorted(wafers)]
    found = [wafer for wafer in found if any(measured(source, device) for device in wafer.devices)]
    if not found:
        causes = "".join(f"\n  {problem}." for problem in plan.problems)
        causes += "".join(f"\n  {note}" for note in passed_over.notes([*filter(is_archive, source.unused)]))
        nothing = NoFiles(
            f"No measurement in {source.folder} matches the recipe {source.recipe_path}. "
            f"Nothing was changed in the store.{causes}"
        )
        nothing.unmatched = bool(plan.unmatched)
        raise nothing
    return [*found[:-1], replace(found[-1], notes=tuple(passed_over.notes(source.unused)))]


def measured(source: Source, device: Device) -> list[str]:
    """The device's measurement files that exist: a manifest may name others."""
    named = [*(path for job in device.jobs for path in job.measurements), *(r.source for r in device.rejects)]
    real = {printable(path): path for path in source.files} if device.rejects else {}
    return [path for path in dict.fromkeys(real.get(path, path) for path in named) if path in source.files]


def is_held(source: Source, job: DieJob) -> bool:
    return not source.held.isdisjoint([*job.paths, *(reject.source for reject in job.rejects)])


def same_folder(one: PathLike, other: PathLike) -> bool:
    try:
        return os.fspath(one) == os.fspath(other) or os.path.samefile(one, other)
    except OSError:
        return False
