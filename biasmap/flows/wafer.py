"""The flow of one wafer."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.orchestration import get_client
from prefect.runtime import flow_run
from prefect.states import Failed

from biasmap import tasks
from biasmap.core.errors import BiasmapError
from biasmap.flows.artifact import publish
from biasmap.pipeline.batches.workers import Pool
from biasmap.pipeline.changes.update import Options, Update
from biasmap.pipeline.folders import device_rows, run_folders
from biasmap.pipeline.summary import Summary, reject_lines, shown

_NAME = "biasmap-wafer"
_body: ContextVar[Callable[[], Any]] = ContextVar("body")


@flow(name=_NAME, persist_result=False)
def process_wafer(
    folder: Path,
    store: Path,
    recipe: Path | None = None,
    workers: int | None = None,
    dask: str | None = None,
    force: bool = False,
    replace: bool = False,
) -> Any:
    """Process a wafer folder into a store. The parameters are the options of `biasmap run`.

    Returns the folder's rows of the table "devices", as a DataFrame. The run fails if a wafer gives no row.
    """
    return _process_folder(folder, store, recipe, Options(workers, dask, force, replace))


def _process_folder(folder: Path, store: Path, recipe: Path | None, options: Options) -> Any:
    with Pool() as pool:
        summaries = list(
            run_folders([folder], store, recipe, options, lambda update: _run_tasks(update, pool))
        )
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, shown("; ".join(s.name for s in summaries)))
    for summary in summaries:
        publish(summary, Path(store))
    if failure := next(filter(None, map(_failure, summaries)), ""):
        raise BiasmapError(failure)
    return device_rows(store, summaries)


def _run_tasks(update: Update, pool: Pool) -> Summary:
    if update.options.dask and update.batches:
        from biasmap.flows.cluster import run_on_cluster

        run_on_cluster(update, update.options.dask)
    else:
        pool.drain(update.batches, update.workers, lambda batch: tasks.store(update, tasks.process(batch)))
    return tasks.store_tables(update)


def _failure(summary: Summary) -> str:
    if summary.rejects and not any(device.points or device.waiting for device in summary.devices):
        return f"Every file was rejected. {reject_lines(summary.rejects, 1)[0]}"
    return ""


@flow(name=_NAME, persist_result=False)
def _prepared_wafer(folder: str, store: str) -> Any:
    """Process a wafer folder into a store."""
    return _run_body()


def _run_body() -> Any:  # apart, since Dask is sent the flow's function with all that it refers to
    return _body.get()()


def _run_named(name: str, folder: Path, store: Path, body: Callable[[], Any]) -> Any:
    """Call `body` as a flow run. Locks and workers cannot be a run's parameters, so it goes round them."""
    token = _body.set(body)
    try:
        named = _prepared_wafer.with_options(flow_run_name=lambda: shown(name))
        return named(shown(folder), shown(store), return_state=True)
    finally:
        _body.reset(token)


def run_update(update: Update, pool: Pool) -> Summary:
    """Process a wafer whose lock is held, as a flow run named by its lot and wafer."""
    summaries: list[Summary] = []

    def body() -> Any:
        summaries.append(_run_tasks(update, pool))
        publish(summaries[0], update.store.root)
        return Failed(message=failure) if (failure := _failure(summaries[0])) else None

    state = _run_named(update.wafer.name, update.wafer.source.folder, update.store.root, body)
    if not summaries:
        state.result()  # raises what the body raised
    return summaries[0]


def show_failure(name: str, folder: Path, store: Path, message: str) -> None:
    """A failed flow run, for a wafer that could not even be started."""
    _run_named(name, folder, store, lambda: Failed(message=" ".join(map(shown, message.split()))))
