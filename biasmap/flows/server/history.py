"""Keeping the record of `serve`'s runs short and true, so that the wafers stand out in it."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID, uuid4

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings
from prefect.states import Crashed

from biasmap import flows
from biasmap.flows.inbox import IDLE

_FIRST_TICK = "biasmap-first-tick-"
_IDLE_KEPT = 3  # enough to see that it is alive, and how often it looks


async def tick_now(client: PrefectClient, deployment: UUID) -> None:
    await client.create_flow_run_from_deployment(deployment, idempotency_key=f"{_FIRST_TICK}{uuid4()}")


def _is_tick(run: FlowRun) -> bool:
    """Whether the schedule asked for it, and no user."""
    return run.auto_scheduled or (run.idempotency_key or "").startswith(_FIRST_TICK)


async def _find(client: PrefectClient, flow: FlowFilter | None = None, **fields: object) -> list[FlowRun]:
    """The latest runs that match, as many as the server gives at once."""
    matching = FlowRunFilter.model_validate(fields)
    return await client.read_flow_runs(
        flow_filter=flow, flow_run_filter=matching, sort=FlowRunSort.EXPECTED_START_TIME_DESC
    )


async def _delete(client: PrefectClient, runs: Iterable[FlowRun]) -> None:
    for run in runs:
        with suppress(ObjectNotFound):
            await client.delete_flow_run(run.id)


async def due(client: PrefectClient, deployment: UUID) -> list[FlowRun]:
    """The runs whose time has come. Of the ticks that fell due meanwhile, all but the last are dropped."""
    while True:
        runs = await _find(
            client,
            deployment_id={"any_": [deployment]},
            state={"type": {"any_": ["SCHEDULED"]}},
            next_scheduled_start_time={"before_": datetime.now(UTC)},
        )
        # A tick that has run before, or waits for a retry, is there because a user wants it again.
        fresh = [run for run in runs if not run.run_count and run.state_name in ("Scheduled", "Late")]
        if not (overdue := list(filter(_is_tick, fresh))[1:]):
            return runs
        await _delete(client, overdue)


async def close(client: PrefectClient, runs: Iterable[FlowRun]) -> None:
    """End those of `runs`, and their wafers, that could not report their own end."""
    ids, unfinished = {"any_": [run.id for run in runs]}, {"type": {"any_": ["PENDING", "RUNNING"]}}
    why = "It ended while the server was out of reach. The next tick takes up its work."
    for field in ("parent_flow_run_id", "id"):
        for run in await _find(client, None, state=unfinished, **{field: ids}):
            await client.set_flow_run_state(run.id, Crashed(message=why), force=True)


async def failures(client: PrefectClient, runs: Iterable[FlowRun]) -> list[str]:
    """Why any of `runs` failed."""
    ids = {"any_": [run.id for run in runs]}
    failed = await _find(client, id=ids, state={"type": {"any_": ["FAILED", "CRASHED"]}})
    return [run.state.message or "no message" for run in failed if run.state]


async def drop_idle(client: PrefectClient, deployment: UUID) -> None:
    """Delete the ticks that found nothing to do, but for the last few."""
    idle = await _find(client, deployment_id={"any_": [deployment]}, state={"name": {"any_": [IDLE]}})
    await _delete(client, list(filter(_is_tick, idle))[_IDLE_KEPT:])


async def prune(client: PrefectClient) -> bool:
    """Delete some of biasmap's runs that are older than Prefect's retention period. False if none was."""
    retention = get_current_settings().server.services.db_vacuum.retention_period
    ours = FlowFilter.model_validate({"name": {"any_": [getattr(flows, f).name for f in flows.__all__]}})
    old = await _find(
        client,
        ours,
        state={"type": {"not_any_": ["SCHEDULED"]}},
        expected_start_time={"before_": datetime.now(UTC) - retention},
    )
    await _delete(client, old)
    return bool(old)
