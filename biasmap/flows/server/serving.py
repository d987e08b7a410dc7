"""Serving the inbox flow as a scheduled deployment."""

from __future__ import annotations

import asyncio
import os
import re
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Interval, Schedule
from prefect.types.entrypoint import EntrypointType
from tzlocal import get_localzone_name

from biasmap._version import __version__
from biasmap.core.errors import BiasmapError, UsageError
from biasmap.flows.inbox import SERVED, process_inbox
from biasmap.storage.file_names import digest


def schedule(every: float | None, cron: str | None) -> Schedule:
    """Ticks `every` so many seconds from now, or at the local times of a `cron` expression."""
    if every:
        return Interval(timedelta(seconds=every), anchor_date=datetime.now(UTC))
    try:
        zone = get_localzone_name() or "UTC"
    except (LookupError, ValueError):
        zone = "UTC"
    try:
        return Cron(str(cron), timezone=zone)
    except ValueError:
        raise UsageError(
            f"--cron {cron!r} is not a cron expression. It has five fields, as in '30 6 * * *' for 06:30."
        ) from None


def serve(parameters: dict[str, Any], when: Schedule, announce: Callable[[str], None]) -> None:
    """Run `process_inbox` now and on schedule, until Ctrl-C or SIGTERM. `announce` gets its deployment."""
    os.environ[SERVED] = "1"
    try:
        asyncio.run(_serve(parameters, when, announce))
    except (RuntimeError, httpx.HTTPError) as error:
        raise BiasmapError(f"Serving stopped, since Prefect's server no longer answers ({error}).") from None


async def _serve(parameters: dict[str, Any], when: Schedule, announce: Callable[[str], None]) -> None:
    slug = re.sub(r"[^\w-]+", "-", Path(parameters["inbox"]).name)[:40]
    name = f"{slug}-{digest(parameters['inbox'], parameters['store'], length=6)}"
    poll = min(5.0, when.interval.total_seconds() / 2) if when.interval else 5.0
    runner = Runner(name, query_seconds=poll, prefetch_seconds=0, limit=1)
    deployment = await runner.aadd_flow(
        process_inbox,
        name,
        schedule=when,
        paused=False,
        parameters=parameters,
        version=__version__,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    async with get_client() as client:
        await client.create_flow_run_from_deployment(deployment)  # the first tick is now
        await _drop_overdue(client, deployment)
        announce(f"{process_inbox.name}/{name}")
        _on_ctrl_c(runner.handle_sigterm)  # stop as for SIGTERM: cancel the tick, pause
        pruning = asyncio.create_task(_keep_dropping(client, deployment, poll))
        try:
            await runner.start()
        finally:
            pruning.cancel()


def _on_ctrl_c(stop: Callable[..., None]) -> None:
    """Call `stop` at Ctrl-C, and keep the signal from the ticks: a starting one would print a traceback.

    Prefect starts them from this thread, so they inherit its signal mask. Windows has no such mask.
    """
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, stop)
        return
    asyncio.get_running_loop().add_signal_handler(signal.SIGINT, stop)
    threading.Thread(target=threading.Event().wait, daemon=True).start()  # it still takes the signal
    resource_tracker.ensure_running()  # or the first tick would start it, which lifts the mask
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


async def _keep_dropping(client: Any, deployment: UUID, seconds: float) -> None:
    while True:
        await asyncio.sleep(seconds)
        with suppress(httpx.HTTPError):  # the runner decides when the server is gone for good
            await _drop_overdue(client, deployment)


async def _drop_overdue(client: Any, deployment: UUID) -> None:
    """Of the ticks that fell due during a long one, or while nobody served, keep only the last."""
    overdue = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": datetime.now(UTC)},
        }
    )
    runs = await client.read_flow_runs(flow_run_filter=overdue, sort=FlowRunSort.EXPECTED_START_TIME_DESC)
    for run in runs[1:]:
        with suppress(ObjectNotFound):
            await client.delete_flow_run(run.id)
