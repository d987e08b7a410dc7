"""Running a wafer's batches on an existing Dask cluster."""

from __future__ import annotations

import ipaddress
import logging
import socket
from contextlib import ExitStack
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings

from biasmap import devices, tasks
from biasmap._version import __version__
from biasmap.core.errors import BiasmapError
from biasmap.pipeline.changes.update import Update


def run_on_cluster(update: Update, address: str) -> None:
    """Process the batches on the scheduler at `address`, which also redoes those of a worker that dies."""
    import distributed
    from prefect_dask import DaskTaskRunner

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its errors reach us as exceptions
    with ExitStack() as stack:
        runner = stack.enter_context(DaskTaskRunner(address=address))
        try:
            client = runner.client
        except (OSError, ValueError) as error:
            raise BiasmapError(
                f"No Dask scheduler answers at {address} ({error}). Give --dask its address, as in tcp://host:8786."
            ) from None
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


def _check_workers(client: Any, folder: str) -> None:
    """Find now what would otherwise show only as a stalled run or an unpickling error."""

    # Nested, so that it is sent whole to a worker without biasmap.
    def describe() -> tuple[object, bool, str]:
        import os

        os.environ.setdefault("DO_NOT_TRACK", "1")
        try:
            import biasmap.devices

            version: object = biasmap.__version__, biasmap.devices.EXTRACTION_VERSION
        except ImportError:
            version = None
        return version, os.path.isdir(folder), socket.gethostname()

    for worker, found in client.run(describe, on_error="ignore").items():
        version, sees_folder, host = found
        if version != (__version__, devices.EXTRACTION_VERSION):
            raise BiasmapError(
                f"The Dask worker {worker} needs biasmap {__version__} with its `dask` extra. Install it."
            )
        if not sees_folder:
            raise BiasmapError(
                f"The Dask worker {worker} cannot see {folder}. Mount it there under the same path."
            )
        if host != socket.gethostname() and _is_loopback(get_current_settings().api.url):
            raise BiasmapError(
                f"The Dask worker {worker} cannot reach a Prefect server on this machine's loopback. "
                "Set PREFECT_API_URL to a server that every machine reaches."
            )


def _is_loopback(url: str | None) -> bool:
    host = urlsplit(url or "").hostname or "localhost"
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
