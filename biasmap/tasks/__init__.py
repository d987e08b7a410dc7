"""The Prefect tasks: ingest, de-embed, extract, store. `biasmap.flows.wafer` calls them in that order.

Each takes a whole batch of dies, since a task has a fixed cost. The batch keeps its sweeps from one step to
the next, in the worker that it was given to. The work itself is in `biasmap.pipeline`.
"""

from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

from biasmap.pipeline.batches.batch import Results, Steps
from biasmap.pipeline.changes.update import Update
from biasmap.pipeline.summary import Summary

# The store is the cache, and it knows what has changed.
_step = partial(task, cache_policy=NO_CACHE, persist_result=False)


@_step(name="ingest")
def ingest(batch: Steps) -> None:
    """Read the files of a batch of dies."""
    batch.ingest()


@_step(name="de-embed")
def deembed(batch: Steps) -> None:
    """Remove the pads and leads."""
    batch.deembed()


@_step(name="extract")
def extract(batch: Steps) -> Results:
    """Find the circuit's elements and the trend laws."""
    return batch.extract()


@_step(name="store")
def store(update: Update, results: Results) -> None:
    """Keep a batch's results, so that an interrupted run need not redo them."""
    update.save(results)


@_step(name="store tables", task_run_name="store tables")
def store_tables(update: Update) -> Summary:
    """Replace the wafer's tables."""
    return update.finish()


@_step(name="batch")
def process_remotely(batch: Steps) -> Results:
    """The steps that need no store, on one Dask worker, so that only their results cross the network."""
    ingest(batch)
    deembed(batch)
    return extract(batch)
