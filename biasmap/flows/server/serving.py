"""Serving the inbox flow as a scheduled deployment.

Prefect's runner gives up after three failed polls. So the polling is ours, and the runner is started for each
run that is due.
"""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from datetime import UTC, datetime, timedelta
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Interval, Schedule
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.types.entrypoint import EntrypointType
from tzlocal import get_localzone_name

from biasmap._version import __version__
from biasmap.core.errors import UsageError
from biasmap.flows.inbox import process_inbox
from biasmap.flows.server import access, history
from biasmap.flows.server.console import SERVED, say
from biasmap.flows.server.launch import Server, wants_log
from biasmap.storage.file_names import digest

_POLL = 5.0  # seconds; how late a tick may start, against the load on the server
_PRUNE_EVERY = 3600.0
_PATIENCE_AT_STOP = 15.0  # seconds for each step of an orderly stop, which a server that is away would stall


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


def serve(
    server: Server, parameters: dict[str, Any], when: Schedule, announce: Callable[[str], None]
) -> None:
    """Run `process_inbox` now and on schedule, until Ctrl-C or SIGTERM. `announce` gets its deployment."""
    os.environ[SERVED] = "1"
    asyncio.run(_Service(server, parameters, when, announce).run())


class _Runner(Runner):
    on_sigterm: Callable[..., None]

    def handle_sigterm(self, *_: Any, **__: Any) -> None:
        """`start` installs this, and Prefect's own would stop only the tick in hand."""
        self.on_sigterm()


class _Service:
    def __init__(
        self, server: Server, parameters: dict[str, Any], when: Schedule, announce: Callable[[str], None]
    ) -> None:
        self.server, self.parameters, self.when, self.announce = server, parameters, when, announce
        slug = re.sub(r"[^\w-]+", "-", Path(parameters["inbox"]).name)[:40]
        self.name = f"{slug}-{digest(parameters['inbox'], parameters['store'], length=6)}"
        self.poll = min(_POLL, when.interval.total_seconds() / 2) if when.interval else _POLL
        self.runner = _Runner(self.name, self.poll, prefetch_seconds=0, limit=1, pause_on_shutdown=False)
        self.deployment: UUID | None = None
        self.offered: list[FlowRun] = []  # to the runner, and not yet reviewed
        self.away: bool | None = None  # None before the first poll
        self.failures: list[str] = []
        self.next_pruning = 0.0
        self.stopping = asyncio.Event()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()

        def stop(*_: object) -> None:
            with suppress(RuntimeError):  # stopped already
                loop.call_soon_threadsafe(self.stopping.set)

        self.runner.on_sigterm = stop
        signal.signal(signal.SIGTERM, stop)
        _on_ctrl_c(stop)
        watching, stopped = asyncio.create_task(self._watch()), asyncio.create_task(self.stopping.wait())
        await asyncio.wait([watching, stopped], return_when=asyncio.FIRST_COMPLETED)
        if watching.done():
            watching.result()
        await self._stop(watching)

    async def _watch(self) -> None:
        while not self.stopping.is_set():
            try:
                # One retry, for a busy database. The ticks keep Prefect's patience, which lasts a minute.
                with temporary_settings(set_defaults={PREFECT_CLIENT_MAX_RETRIES: 1}):
                    async with get_client() as client:
                        self.offered = await self._poll(client)
                self._found("")
                if self.offered and not self.stopping.is_set():
                    with redirect_stdout(sys.stdout if wants_log() else None):  # it prints failed requests
                        await self.runner.start(run_once=True)
            except Exception as error:  # Prefect wraps a failed request in errors of many kinds
                self.server.check_alive()
                failure = access.unanswered(error, "Waiting for it. No wafer is processed meanwhile.")
                if access.is_refusal(error):
                    raise failure from None
                self._found(str(failure))
            await asyncio.sleep(self.poll)

    def _found(self, outage: str) -> None:
        """Tell of the first poll, and of the start and the end of an outage."""
        if self.away is None:
            self.announce(f"{process_inbox.name}/{self.name}")
        if bool(outage) != bool(self.away):
            say(outage or "The Prefect server answers again.")
        self.away = bool(outage)

    async def _poll(self, client: PrefectClient) -> list[FlowRun]:
        """Tidy up after the last tick, and return the runs that are due."""
        deployment = await self._deployed(client)
        if self.offered:
            if self.away:
                await history.close(client, self.offered)
            failures = await history.failures(client, self.offered)
            for message in (message for message in failures if message not in self.failures):
                say(f"the tick failed: {message.rpartition('BiasmapError: ')[2]}")
            self.failures = failures
            await history.drop_idle(client, deployment)
        # A shared server's history is for its owner to prune.
        if self.server.is_ours and time.monotonic() >= self.next_pruning and not await history.prune(client):
            self.next_pruning = time.monotonic() + _PRUNE_EVERY
        return await history.due(client, deployment)

    async def _deployed(self, client: PrefectClient) -> UUID:
        """Register the deployment at the start, and again if the server has lost it."""
        if self.deployment:
            with suppress(ObjectNotFound):
                return (await client.read_deployment(self.deployment)).id
        deployment = await self.runner.aadd_flow(
            process_inbox,
            self.name,
            schedule=self.when,
            paused=False,
            parameters=self.parameters,
            version=__version__,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        await history.tick_now(client, deployment)
        self.deployment = deployment
        return deployment

    async def _stop(self, watching: asyncio.Task[None]) -> None:
        """Cancel the tick in hand, and pause the schedule."""
        if self.runner.started:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.runner.cancel_all(), _PATIENCE_AT_STOP)
        for tick in multiprocessing.active_children():
            tick.kill()
        watching.cancel()
        await asyncio.wait([watching], timeout=_PATIENCE_AT_STOP)
        if self.deployment:
            with suppress(httpx.HTTPError, RuntimeError, ObjectNotFound, TimeoutError):
                async with asyncio.timeout(_PATIENCE_AT_STOP), get_client() as client:
                    await client.pause_deployment(self.deployment)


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
