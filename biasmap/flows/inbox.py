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
from biasmap.flows import outcome
from biasmap.flows.outputs import refresh_report
from biasmap.flows.server import console
from biasmap.flows.wafer import run_planned, show_failure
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
    report in that folder is kept current. A run that finds another one at work is skipped.
    """
    inbox, opened = Path(inbox).resolve(), Store.at(store, must_exist=False)
    opened.check_writable()
    opened.prepare()
    try:
        with opened.lock("inbox", str(inbox), "tick", waiting=_give_way), Pool() as pool:
            runs = _Runs(opened, pool)
            Tick(inbox, opened, Options(workers, dask), settle, runs).run()
            if report:
                _refresh(opened, Path(report).absolute(), runs.say)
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
        if poor := outcome.poor_fits([summary]):
            self.say(f"{summary.name}: {poor}")
        return summary

    def failed(self, name: str, folder: Path, message: str) -> None:
        show_failure(name, folder, self.store.root, message)
        self.say(f"{name} failed: {' '.join(message.split())}")


def _refresh(store: Store, out: Path, say: Callable[[str], None]) -> None:
    """Write the report if the store has changed since it was last written, by whichever run."""
    stored = [(path.name, path.stat().st_mtime_ns) for path in store.files("devices")]
    note, current = store.state / f"report-{digest(str(out))}.json", digest(stored, __version__)
    if not stored or (read_json(note).get("of") == current and (out / "index.html").exists()):
        return
    with store.lock("report", str(out), "refresh"):
        state = refresh_report(store.root, out, return_state=True)
    if state.is_completed():
        store.write_state(note, json.dumps({"of": current}).encode())
        say(f"report refreshed: {state.result()}")
    else:
        say(f"the report failed: {state.message}")
