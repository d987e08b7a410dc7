"""Bringing one wafer's stored results up to date: which dies to redo, and what to do with their results."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from biasmap import ingest
from biasmap.core.errors import UsageError
from biasmap.ingest import DieJob
from biasmap.pipeline.batches.batch import LARGEST, Batch, Results, Steps, die_hash, process, split, work_of
from biasmap.pipeline.batches.process_settings import cores
from biasmap.pipeline.batches.rows import reject_row, to_tables
from biasmap.pipeline.changes import claims
from biasmap.pipeline.changes.scan import Device, Source, Wafer, is_held, measured, same_folder
from biasmap.pipeline.retry import with_retry
from biasmap.pipeline.summary import DeviceSummary, Summary, summarise
from biasmap.storage.file_names import digest
from biasmap.storage.layout import Store
from biasmap.storage.records import Record, StoredDie, intact_dies, is_whole, read_record
from biasmap.storage.schema import from_rows
from biasmap.storage.writer import Part, Writer

_WORTH_A_WORKER = LARGEST / 2


@dataclass(frozen=True)
class Options:
    """How to run. `workers` None: all cores, if there is enough work to repay starting them."""

    workers: int | None = None
    dask: str | None = None
    force: bool = False
    replace: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"The number of workers must be at least 1, not {self.workers}.")
        if self.dask and self.workers:
            raise UsageError("Give --workers for local processes or --dask for a cluster, not both.")
        if self.dask and not find_spec("prefect_dask"):
            raise UsageError(
                "--dask needs the package prefect-dask. Install it with `pip install prefect-dask`."
            )


class Observer:
    """Is told how a run is going. This one ignores it."""

    def waiting(self, wafer: Wafer) -> None:
        """Another run is working on this wafer."""

    def started(self, wafer: Wafer, dies: int) -> None:
        """So many dies are to be processed."""

    def advanced(self, dies: int) -> None:
        """So many more are done. It may be called from any thread."""


class _DeviceUpdate:
    """One device's dies, sorted into those that are stored, those in finished batches, and those to do."""

    def __init__(self, store: Store, source: Source, device: Device, options: Options) -> None:
        self.store, self.source, self.device = store, source, device
        self.writer = Writer(store, device.key, device.recipe.type)
        self.settings = device.recipe.model_dump_json()
        self.old = old = read_record(store, device.key)
        if not options.replace:
            claims.check_claim(source, device, old)
        if options.force:
            self.writer.discard_parts()
        usable = old and old.type == device.recipe.type and not options.force
        self.stored = intact_dies(store, old) if old and usable else []
        self.parts = self.writer.saved_parts()
        self.stamps = {job.die: source.job_stamp(job) for job in device.jobs}
        self.dies: dict[tuple[int, int], StoredDie] = {}
        self.todo: list[DieJob] = []
        self.waiting = 0
        self._sort_jobs()

    def _sort_jobs(self) -> None:
        known: dict[tuple[int, int], list[StoredDie]] = {}
        for die in [*self.stored, *(die for part in self.parts for die in part.dies)]:
            known.setdefault((die.x, die.y), []).append(die)
        if self.source.held:  # a die that is being rewritten, or seems to be gone, stays as it is for now
            self.dies = {(die.x, die.y): die for die in self.stored}
        for job in self.device.jobs:
            if is_held(self.source, job):
                self.waiting += 1
                continue
            stamp, candidates = self.stamps[job.die], known.get(job.die, [])
            same = [die for die in candidates if stamp and die.stamp == stamp]
            if candidates and not same:  # touched, moved or changed: only the content can tell
                hashed = die_hash(job, with_retry(ingest.input_hash, job))
                same = [die for die in candidates if die.input_hash == hashed]
            if same:
                self.dies[job.die] = same[0]._replace(stamp=stamp)
            else:
                self.todo.append(job)

    def work(self) -> list[float]:
        """The work in each die to do. A file with many dies is shared among them."""
        users = Counter(path for job in self.device.jobs for path in job.measurements)
        sizes = self.source.files
        return [
            work_of([sizes[p][0] / users[p] for p in job.measurements if p in sizes]) for job in self.todo
        ]

    def save(self, results: Results) -> None:
        dies = [
            StoredDie(
                *die, hashed, self.stamps[die], self.writer.save_sweep(hashed, result.sweep) if result else 0
            )
            for die, hashed, result, _ in results.outcomes
        ]
        part = Part(dies, to_tables(self.device.key, self.writer.type, results.outcomes))
        self.writer.save_part(part)
        self.parts.insert(0, part)
        self.dies.update({(die.x, die.y): die for die in dies})

    def _rejects(self) -> list[dict[str, Any]]:
        return [
            reject_row(self.device.key, r) for r in self.device.rejects if r.source not in self.source.held
        ]

    def is_waiting(self) -> bool:
        """Whether nothing of it is ready to be stored yet."""
        return bool(self.source.held) and not (self.dies or self.todo or self._rejects())

    def differs(self) -> bool:
        """Whether the tables are to change."""
        old = self.old
        return not self.is_waiting() and not (
            old
            and not self.todo
            and (old.folder, old.settings) == (str(self.source.folder), self.settings)
            and old.unplaced == digest(self._rejects())
            and {die.input_hash for die in old.dies} == {die.input_hash for die in self.dies.values()}
            and is_whole(self.store, old)
        )

    def commit(self) -> DeviceSummary:
        source, key, old, rejects = self.source, self.device.key, self.old, self._rejects()
        origin = str(source.folder), str(source.recipe_path), self.settings
        record = Record(
            key, self.writer.type, *origin, dies=sorted(self.dies.values()), unplaced=digest(rejects)
        )
        if old and not self.differs():
            self.writer.update_record(replace(record, witnesses=old.witnesses, tables=old.tables))
        else:
            record = replace(record, witnesses=claims.witnesses(source, self.device))
            wanted = {die.input_hash for die in record.dies}
            kept = [die for die in self.stored if die.input_hash in wanted]
            parts = [*self.parts, self.writer.stored_part(kept)] if kept else self.parts
            self.writer.commit(record, parts, from_rows("rejects", rejects), kept)
        return replace(summarise(self.store, key), processed=len(self.todo), waiting=self.waiting)


class Update:
    """The work on one wafer: hand each of `batches` to `run`, or its results to `save`, then `finish`."""

    def __init__(self, store: Store, wafer: Wafer, options: Options, observer: Observer) -> None:
        self.store, self.wafer, self.options, self._observer = store, wafer, options, observer
        self._devices = {
            device.key.device: _DeviceUpdate(store, wafer.source, device, options)
            for device in wafer.devices
            if measured(wafer.source, device)
        }
        self._work = {name: update.work() for name, update in self._devices.items()}
        self.dies = sum(map(len, self._work.values()))
        total = sum(map(sum, self._work.values()))
        self.workers = min(options.workers or min(cores(), int(total / _WORTH_A_WORKER)), self.dies) or 1
        self.batches = self.cut(self.workers)
        if self.dies:
            observer.started(wafer, self.dies)

    def cut(self, workers: int) -> deque[Batch]:
        """The dies to do, in batches that suit so many workers."""
        batches: deque[Batch] = deque()
        later = math.fsum(map(sum, self._work.values()))
        for name, update in self._devices.items():
            later = max(0.0, later - sum(self._work[name]))
            for chosen in split(self._work[name], workers, later):
                jobs = update.todo[chosen]
                absent = {path for job in jobs for path in job.paths if path not in self.wafer.source.files}
                batches.append(Batch(jobs, frozenset(absent)))
        return batches

    def differs(self) -> bool:
        return any(update.differs() for update in self._devices.values())

    def run(self, batch: Steps) -> None:
        self.save(process(batch))

    def save(self, results: Results) -> None:
        """Keep a finished batch. Threads may call this side by side."""
        with_retry(self._devices[results.device].save, results)
        self._observer.advanced(len(results.outcomes))

    def finish(self) -> Summary:
        """Replace the wafer's tables."""
        summaries = [
            with_retry(update.commit) for update in self._devices.values() if not update.is_waiting()
        ]
        notes = [f"{problem}." for problem in self.wafer.problems]
        for device in self.wafer.devices:
            if device.key.device not in self._devices:
                notes += self._without_files(device)
        return Summary(self.wafer.lot, self.wafer.wafer, summaries, notes)

    def _without_files(self, device: Device) -> list[str]:
        source, record = self.wafer.source, read_record(self.store, device.key)
        name = device.key.device
        if not record or source.held or not same_folder(record.folder, source.folder):
            return [f"{name}: none of the files in its manifest exists."] if device.rejects else []
        if claims.holds(source.folder, record):
            return [f"{name}: the recipe no longer matches its files. Its stored results stay as they are."]
        Writer(self.store, device.key, record.type).remove(record)
        return [f"{name}: its files were deleted, so its stored results are removed."]


Execute = Callable[[Update], Summary]
"""Processes an update's batches, and finishes it."""


@contextmanager
def updating(store: Store, wafer: Wafer, options: Options, observer: Observer) -> Iterator[Update]:
    """Lock a wafer in the store, and find what is to be done."""
    store.prepare(d.recipe.type for d in wafer.devices if measured(wafer.source, d))
    with store.lock(wafer.lot, wafer.wafer, waiting=lambda: observer.waiting(wafer)):
        yield Update(store, wafer, options, observer)
