"""Running a wafer's batches on an existing Dask cluster."""

from __future__ import annotations

import logging
import socket
import warnings
from contextlib import ExitStack
from typing import Any

from prefect.settings import get_current_settings

from biasmap import devices, tasks
from biasmap._version import __version__
from biasmap.core.errors import BiasmapError
from biasmap.flows.server.access import is_loopback
from biasmap.pipeline.changes.update import Update


def run_on_cluster(update: Update, address: str) -> None:
    """Process the batches on the scheduler at `address`, which also redoes those of a worker that dies."""
    import distributed
    from prefect_dask import DaskTaskRunner

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors reach us as exceptions
    warnings.filterwarnings("ignore", category=distributed.versions.VersionMismatchWarning)  # checked below
    with ExitStack() as stack:
        runner = stack.enter_context(DaskTaskRunner(address=address))
        try:
            client = runner.client
        except (OSError, ValueError) as error:
            raise BiasmapError(
                f"No Dask scheduler answers at {address} ({error}). Give --dask its address, as in tcp://host:8786."
            ) from None
        _check_python(client, address)
        _check_workers(client, str(update.wafer.source.folder))
        queue = update.cut(max(2, len(client.nthreads())))
        running: dict[Any, Any] = {}
        finished = distributed.as_completed(loop=client.loop)
        while queue or running:
            # Enough to keep every thread busy, and few enough that results do not pile up in the cluster.
            while queue and len(running) < 2 * max(2, sum(client.nthreads().values())):
                future = runner.submit(tasks.process_remotely, {"batch": queue.popleft()})
                running[future.wrapped_future] = future
                finished.add(future.wrapped_future)
            try:
                results = running.pop(next(finished)).result()
            except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
                raise BiasmapError(
                    f"The Dask cluster at {address} gave up on a batch ({type(error).__name__}). See its "
                    "log, and run again: the finished batches are not redone."
                ) from None
            tasks.store(update, results)


def _check_python(client: Any, address: str) -> None:
    """Prefect sends its tasks as bytecode, which no other version of Python can run."""
    found = client.get_versions()
    ours = found["client"]["host"]["python"].split(".")[:2]
    others = {f"scheduler {address}": found["scheduler"]}
    others |= {f"worker {name}": versions for name, versions in found["workers"].items()}
    for name, versions in others.items():
        if (theirs := versions["host"]["python"].split(".")[:2]) != ours:
            raise BiasmapError(
                f"The Dask {name} has Python {'.'.join(theirs)}, and this is {'.'.join(ours)}. "
                "Use the same version on all machines."
            )


def _check_workers(client: Any, folder: str) -> None:
    """Find now what would otherwise show only as a stalled run or an unpickling error."""

    # Nested, so that it is sent whole to a worker without biasmap.
    def describe() -> tuple[object, bool, str]:
        import os

        try:
            import biasmap.devices
            import biasmap.flows  # it keeps Prefect from reporting usage, and loopback from proxies

            version: object = biasmap.__version__, biasmap.devices.EXTRACTION_VERSION
        except ImportError:
            version = None
        return version, os.path.isdir(folder), socket.gethostname()

    for worker, found in client.run(describe, on_error="return").items():
        if isinstance(found, OSError):  # it has just left
            continue
        if isinstance(found, BaseException):
            raise BiasmapError(f"The Dask worker {worker} cannot run biasmap ({found!r}). See its log.")
        version, sees_folder, host = found
        if version != (__version__, devices.EXTRACTION_VERSION):
            raise BiasmapError(
                f"The Dask worker {worker} needs biasmap {__version__} with its `dask` extra. Install it."
            )
        if not sees_folder:
            raise BiasmapError(
                f"The Dask worker {worker} cannot see {folder}. Mount it there under the same path."
            )
        if host != socket.gethostname() and is_loopback(get_current_settings().api.url or "//localhost"):
            raise BiasmapError(
                f"The Dask worker {worker} cannot reach a Prefect server on this machine's loopback. "
                "Set PREFECT_API_URL to a server that every machine reaches."
            )
