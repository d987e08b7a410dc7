"""One tick over an inbox: find its wafer folders, and process those that are new or have changed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from biasmap import devices, ingest
from biasmap.core.errors import BiasmapError, UsageError
from biasmap.ingest.files import list_folder
from biasmap.pipeline.batches.workers import WorkerDied
from biasmap.pipeline.changes.scan import NoFiles, Source, Wafer, find_wafers, look, unchanged
from biasmap.pipeline.changes.update import Observer, Options, Update, updating
from biasmap.pipeline.folders import explained, note_visit, seals_of
from biasmap.pipeline.inbox import settling, strays
from biasmap.pipeline.retry import with_retry
from biasmap.pipeline.summary import Summary
from biasmap.storage.file_names import Key, digest
from biasmap.storage.layout import Store
from biasmap.storage.records import Failure, Visit, read_visit, read_visits, write_visit


class Handler(Protocol):
    """How a tick's work is done and shown."""

    def execute(self, update: Update) -> Summary:
        """Process a wafer that has changed. It shows its own failure, and raises it."""

    def failed(self, name: str, folder: Path, message: str) -> None:
        """Show a failure that came before a wafer could be started."""

    def say(self, text: str) -> None:
        """Show a line of news."""


@dataclass(frozen=True)
class Tick:
    """`settle` is how long a file must stay as it is before it is read, in seconds."""

    inbox: Path
    store: Store
    options: Options
    settle: float
    handler: Handler

    def run(self) -> None:
        if not self.inbox.is_dir():
            raise BiasmapError(f"The inbox {self.inbox} is gone. Stored results were left as they are.")
        paths = with_retry(list_folder, self.inbox).paths
        found = with_retry(ingest.find_wafers, self.inbox, devices.DEVICE_TYPES, paths)
        places = [(folder.resolve(), recipe.resolve()) for folder, recipe in found]
        self._forget_failures_outside(places)
        names = ["/".join(folder.relative_to(self.inbox).parts) for folder, _ in found]
        left = strays.Strays(paths, names)
        looks = (
            self._look(*place, partial(left.saw, name)) for place, name in zip(places, names, strict=True)
        )
        first = {place: seen for place, seen in zip(places, looks, strict=True) if seen}
        with explained(self.store):
            news = strays.remember(self.store, self.inbox, left.lines())
        for line in news:
            self.handler.say(line)
        time.sleep(self.settle if first else 0)
        # Every second look comes before any processing, which would add to the time between the two.
        for place, second in [(place, self._look(*place)) for place in first]:
            before = first[place]
            if isinstance(before, Source) and isinstance(second, Source):
                if source := settling.compare(before, second):
                    self._process(source)
            elif isinstance(second, Failure) and before == second:
                self._fail_folder(*place, second)

    def _look(
        self, folder: Path, recipe: Path, note: Callable[[Source], None] = lambda _: None
    ) -> Source | Failure | None:
        """The folder if it has changed, or why it cannot be read if that is news."""
        try:
            source = look(folder, recipe)
            note(source)
            return source if unchanged(self.store, source, in_inbox=True) is None else None
        except Exception as error:
            failure = _failure(self._name(folder), error, digest(str(error), _modified(recipe)))
            return None if failure in read_visit(self.store, folder, recipe).failures else failure

    def _process(self, source: Source) -> None:
        visit = read_visit(self.store, source.folder, source.recipe_path)
        try:
            wafers, doubts = settling.doubt(find_wafers(source), set(visit.doubts))
        except Exception as error:
            if isinstance(error, NoFiles) and not error.unmatched:  # its first measurement is yet to come
                # No signature: that would not change if files came that the recipe fails to match.
                write_visit(self.store, Visit(visit.folder, visit.recipe, former=visit.former + visit.keys))
            elif not source.held:
                failure = _failure(self._name(source.folder), error, source.signature)
                self._fail_folder(source.folder, source.recipe_path, failure)
            return
        seals: dict[Key, str] = {}
        failures = []
        for wafer in wafers:
            signature = _signature(wafer)
            known = [f for f in visit.failures if signature and f[:2] == (wafer.name, signature)]
            failures += known or self._process_wafer(wafer, signature, seals)
        with explained(self.store):
            note_visit(self.store, wafers[0].source, seals, failures=failures, doubts=doubts)

    def _process_wafer(self, wafer: Wafer, signature: str, seals: dict[Key, str]) -> list[Failure]:
        shown = False
        try:
            with explained(self.store), updating(self.store, wafer, self.options, Observer()) as update:
                shown = update.differs()
                seals |= seals_of(update, self.handler.execute(update) if shown else update.finish())
        except Exception as error:
            failure = _failure(wafer.name, error, signature)
            if not shown:
                self.handler.failed(wafer.name, wafer.source.folder, failure.message)
            return [failure]
        return []

    def _fail_folder(self, folder: Path, recipe: Path, failure: Failure) -> None:
        visit = read_visit(self.store, folder, recipe)
        if failure not in visit.failures:
            self.handler.failed(failure.name, folder, failure.message)
        with explained(self.store):
            write_visit(self.store, replace(visit, signature=failure.signature, failures=[failure]))

    def _forget_failures_outside(self, places: list[tuple[Path, Path]]) -> None:
        for visit in read_visits(self.store):
            place = Path(visit.folder), Path(visit.recipe)
            if visit.failures and place[0].is_relative_to(self.inbox) and place not in places:
                write_visit(self.store, replace(visit, signature="", failures=[]))

    def _name(self, folder: Path) -> str:
        inside = folder != self.inbox and folder.is_relative_to(self.inbox)
        return f"folder {folder.relative_to(self.inbox).as_posix() if inside else folder.name}"


def _failure(name: str, error: Exception, signature: str) -> Failure:
    """What is the wafer's own fault keeps its signature, and so rests until the wafer changes."""
    passing = isinstance(error, OSError | BiasmapError) and not isinstance(error, UsageError | WorkerDied)
    message = str(error) if isinstance(error, OSError | BiasmapError) else f"biasmap failed: {error!r}"
    return Failure(name, "" if passing else signature, message)


def _signature(wafer: Wafer) -> str:
    stamps = [wafer.source.job_stamp(job) for device in wafer.devices for job in device.jobs]
    return digest(stamps, [device.rejects for device in wafer.devices]) if all(stamps) else ""


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
