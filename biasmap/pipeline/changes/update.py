"""Bringing one wafer's stored results up to date: its batches, its lock and its summary."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec

from biasmap.core.errors import UsageError
from biasmap.pipeline.batches.batch import LARGEST, Batch, Results, Steps, process, split
from biasmap.pipeline.batches.process_settings import cores
from biasmap.pipeline.changes import claims
from biasmap.pipeline.changes.device_update import DeviceUpdate
from biasmap.pipeline.changes.scan import Device, Wafer, measured, same_folder
from biasmap.pipeline.changes.unopened import covering
from biasmap.pipeline.retry import with_retry
from biasmap.pipeline.summary import Summary
from biasmap.storage.layout import Store
from biasmap.storage.records import read_record
from biasmap.storage.removal import finish_removal
from biasmap.storage.writer import Writer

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


class Update:
    """The work on one wafer: hand each of `batches` to `run`, or its results to `save`, then `finish`."""

    def __init__(self, store: Store, wafer: Wafer, options: Options, observer: Observer) -> None:
        self.store, self.wafer, self.options, self._observer = store, wafer, options, observer
        self._devices = {
            device.key.device: DeviceUpdate(
                store, wafer.source, device, force=options.force, claim=not options.replace
            )
            for device in wafer.devices
            if measured(wafer.source, device)
        }
        self._work = {name: update.work() for name, update in self._devices.items()}
        self.dies = sum(map(len, self._work.values()))
        total = sum(map(sum, self._work.values()))
        self.workers = min(options.workers or min(cores(), int(total / _WORTH_A_WORKER)), self.dies) or 1
        self.batches = self.cut(self.workers)
        self._complete = not wafer.source.partial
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

    def is_complete(self) -> bool:
        """After `finish`: whether nothing was left for the next run, because it would not open."""
        return self._complete and all(update.is_complete() for update in self._devices.values())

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
        notes = [f"{problem}." for problem in self.wafer.problems] + list(self.wafer.notes)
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
        if any(covering(path, source.unopened) for path in record.witnesses) or not claims.are_gone(
            source.folder, record
        ):
            self._complete = False
            return [f"{name}: its files cannot be opened. Its stored results stay as they are."]
        Writer(self.store, device.key, record.type).remove(record)
        return [f"{name}: its files were deleted, so its stored results are removed."]


Execute = Callable[[Update], Summary]
"""Processes an update's batches, and finishes it."""


@contextmanager
def updating(store: Store, wafer: Wafer, options: Options, observer: Observer) -> Iterator[Update]:
    """Lock a wafer in the store, and find what is to be done."""
    store.prepare(d.recipe.type for d in wafer.devices if measured(wafer.source, d))
    with store.lock(wafer.lot, wafer.wafer, waiting=lambda: observer.waiting(wafer)):
        finish_removal(store, wafer.lot, wafer.wafer)
        yield Update(store, wafer, options, observer)
