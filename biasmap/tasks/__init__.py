"""The Prefect tasks. Each is one step of a batch of dies; the work itself is in `biasmap.pipeline`."""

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


@_step(name="store", task_run_name="store tables")
def store_tables(update: Update) -> Summary:
    """Replace the wafer's tables."""
    return update.finish()


def process(batch: Steps) -> Results:
    """The three steps that need no store."""
    ingest(batch)
    deembed(batch)
    return extract(batch)


@_step(name="batch")
def process_remotely(batch: Steps) -> Results:
    """The three steps on one Dask worker, so that only their results cross the network."""
    return process(batch)
