"""The flow of a watched inbox: one run is one tick."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.states import Completed

from biasmap._version import __version__
from biasmap.flows.outputs import refresh_report
from biasmap.flows.server import console
from biasmap.flows.wafer import run_planned, show_failure
from biasmap.ingest.files import file_status
from biasmap.pipeline.batches.workers import Pool
from biasmap.pipeline.changes.update import Options, Update
from biasmap.pipeline.inbox.tick import Tick
from biasmap.pipeline.summary import Summary, count, shown
from biasmap.storage.file_names import digest
from biasmap.storage.layout import Store
from biasmap.storage.records import read_json

IDLE = "Idle"
"""The name of the final state of a tick that found nothing to do."""

console.attach_tick()  # on import, since a tick can fail before its flow begins


class _Busy(Exception):
    pass


@flow(name="biasmap-inbox", persist_result=False)
def process_inbox(
    inbox: Path,
    store: Path,
    report: Path | None = None,
    workers: int | None = None,
    dask: str | None = None,
    settle: float = 60.0,
) -> Any:
    """Process the new and changed wafer folders below `inbox`, each as a flow run of its own.

    A file is read once it has stayed the same for `settle` seconds. If `report` is given, the store's HTML
    report in that folder is kept current, and so are its bins, in `bins` there. A run that finds another one
    at work is skipped.
    """
    inbox, opened = Path(inbox).resolve(), Store.at(store, must_exist=False)
    opened.check_writable()
    opened.prepare()
    try:
        with opened.lock("inbox", str(inbox), "tick", waiting=_give_way), Pool() as pool:
            runs = _Runs(opened, pool)
            Tick(inbox, opened, Options(workers, dask), settle, runs).run()
            if report:
                out = Path(report).absolute()
                runs.refresh("report", out / "index.html", refresh_report)
                runs.refresh("bins", out / "bins" / "bins.csv", _write_bins)
    except _Busy:
        return Completed(name="Skipped", message="Another run is still at work on this inbox.")
    return Completed(name=IDLE, message="Nothing was new.") if runs.idle else None


def _give_way() -> None:
    raise _Busy


@dataclass
class _Runs:
    """Gives each wafer its flow run, and a line in the log."""

    store: Store
    pool: Pool
    idle: bool = True

    def say(self, text: str) -> None:
        self.idle = False
        get_run_logger().info("%s", shown(text))
        console.say(text)

    def execute(self, update: Update) -> Summary:
        try:
            summary = run_planned(update, self.pool)
        except Exception as error:
            self.say(f"{update.wafer.name} failed: {error}")
            raise
        points = sum(device.points for device in summary.devices)
        waiting = sum(device.waiting for device in summary.devices)
        noun = update.wafer.job_noun
        self.say(
            f"{summary.name}: {count(update.dies, noun)} processed; {count(points, 'point')} and "
            f"{count(len(summary.rejects), 'reject')} stored"
            + (f"; {count(waiting, noun)} still being written" if waiting else "")
        )
        return summary

    def failed(self, name: str, folder: Path, message: str) -> None:
        show_failure(name, folder, self.store.root, message)
        self.say(f"{name} failed: {' '.join(message.split())}")

    def refresh(self, name: str, mark: Path, write: Callable[[Path, Path], object]) -> None:
        """`write` the folder of `mark` if the store has changed since it was written, by whichever run."""
        store, out = self.store, mark.parent
        stored = [(path.name, s.st_mtime_ns) for path in store.files("devices") if (s := file_status(path))]
        note, current = store.state / f"{name}-{digest(str(out))}.json", digest(stored, __version__)
        last = read_json(note)
        if not stored or (last.get("of") == current and mark.exists()):
            return
        try:
            with store.lock(name, str(out), "refresh"):
                write(store.root, out)
            now, line = {"of": current}, f"{name} refreshed: {mark}"
        except Exception as error:  # such as a workbook that is open in Excel
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            line = f"{name} not refreshed in {out}, which is tried again at each tick: {cause}"
            now = {"failure": line}
        if "of" in now or now != last:
            store.write_state(note, json.dumps(now).encode())
            self.say(line)


def _write_bins(store: Path, out: Path) -> None:
    from biasmap.dashboards.bins import bins

    bins(store, out)
