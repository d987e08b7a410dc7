"""The flow of one wafer: ingest, de-embed, extract, store."""

from __future__ import annotations

from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.orchestration import get_client
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from biasmap import tasks
from biasmap.core.errors import BiasmapError
from biasmap.flows import outcome
from biasmap.flows.server import access, console
from biasmap.pipeline.batches.batch import Steps
from biasmap.pipeline.batches.workers import Pool
from biasmap.pipeline.changes.update import Options, Update
from biasmap.pipeline.folders import device_rows, run_folders
from biasmap.pipeline.summary import Summary, shown


@flow(name="biasmap-wafer", persist_result=False)
def process_wafer(
    folder: Path,
    store: Path,
    recipe: Path | None = None,
    workers: int | None = None,
    dask: str | None = None,
    force: bool = False,
    replace: bool = False,
    *,
    planned: Any = None,
) -> Any:
    """Process a wafer folder into a store. The parameters are the options of `biasmap run`.

    Returns the folder's rows of the table "devices", as a DataFrame. The run fails if a wafer gives no row.
    Leave `planned` out: by it `run` and `serve` hand over a wafer that they have already looked at.
    """
    if planned:
        planned.summary = _run_tasks(planned.update, planned.pool)
        return _conclude([planned.summary], store)
    with Pool() as pool:
        options = Options(workers, dask, force, replace)
        summaries = list(run_folders([folder], store, recipe, options, partial(_run_tasks, pool=pool)))
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, shown("; ".join(s.name for s in summaries)))
    return _conclude(summaries, store, device_rows(store, summaries))


def _run_tasks(update: Update, pool: Pool) -> Summary:
    """The pipeline, for the dies that have changed."""

    def process(batch: Steps) -> None:
        tasks.ingest(batch)
        tasks.deembed(batch)
        results = tasks.extract(batch)
        tasks.store(update, results)

    if update.options.dask and update.batches:
        from biasmap.flows.cluster import run_on_cluster

        run_on_cluster(update, update.options.dask)
    else:
        pool.drain(update.batches, update.workers, process)
    return tasks.store_tables(update)


def _conclude(summaries: list[Summary], store: Path, rows: Any = None) -> Any:
    """Add the alarms to the summaries, publish them, and give the run its final state."""
    alarms = outcome.alarms(summaries, store)
    for summary, own in zip(summaries, alarms, strict=True):
        summary.notes.extend(own)
        outcome.publish(summary, Path(store))
    if no_rows := outcome.no_rows(summaries):
        raise BiasmapError(no_rows)
    poor = outcome.poor_fits(summaries)
    if not (message := " ".join([poor, *chain(*alarms)]).strip()):
        return rows
    get_run_logger().warning("%s", message)
    console.say(f"{summaries[0].name}: {message}" if poor else message)
    if poor and rows is None:  # a script that waits for the rows gets them, where a failed run would raise
        return Failed(message=message)
    return Completed(name="PoorFits" if poor else "OutOfControl", message=message, data=rows)


class Planned:
    """A wafer whose lock is held, and the workers for it. Prefect can neither record nor send those."""

    __slots__ = ("pool", "summary", "update")

    def __init__(self, update: Update, pool: Pool) -> None:
        self.update, self.pool = update, pool
        self.summary: Summary | None = None

    def __reduce__(self) -> Any:
        return str, ("<Planned>",)  # Dask's workers are sent a flow run's parameters


def run_planned(update: Update, pool: Pool) -> Summary:
    """Process a wafer whose lock is held, as a flow run named by its lot and wafer."""
    planned, source = Planned(update, pool), update.wafer.source
    # As a function, since braces in a text would be taken for a template.
    named: Any = process_wafer.with_options(flow_run_name=partial(shown, update.wafer.name))
    paths = map(shown, (source.folder, update.store.root, source.recipe_path))
    try:
        state = named(*paths, **vars(update.options), planned=planned, return_state=True)
        if not planned.summary:
            state.result()  # raises what the run raised
    except Exception as error:
        if not planned.summary:  # else only the history is lost
            if not access.is_failed_request(error):
                raise
            raise access.unanswered(error, "The finished batches are kept for the next run.") from None
    assert planned.summary
    return planned.summary


def show_failure(name: str, folder: Path, store: Path, message: str) -> None:
    """A failed flow run, for a wafer that could not even be started."""
    parameters = {"folder": shown(folder), "store": shown(store)}
    state: Any = Failed(message=" ".join(map(shown, message.split())))
    with get_client(sync_client=True) as client:
        client.create_flow_run(process_wafer, shown(name), parameters, state=state)
