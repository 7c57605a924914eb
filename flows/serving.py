"""Registers schedules with a Prefect server, runs what they fire, and restarts what died."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

import httpx
from forebay.flows.schedules import FLOWS, Schedule
from prefect import get_client, serve
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings
from prefect.states import AwaitingRetry
from prefect.types.entrypoint import EntrypointType

from forebay.errors import refuse
from forebay.parallel.parcels import ClusterError

log = logging.getLogger("forebay")
MOST_STARTS = 10
_ENDED = StateType.CRASHED, StateType.CANCELLED
# Prefect cancels what is under way when it gets SIGTERM. Other cancellations were meant.
_SHUTDOWN = "Runner is shutting down."
_SERVER_PATIENCE_SECONDS, _WATCH_SECONDS = 15.0, 10.0


def serve_schedules(schedules: Sequence[Schedule], limit: int) -> None:
    """Run until stopped, at most `limit` flow runs at a time."""
    _require_server()
    deployments: list[Any] = [
        FLOWS[schedule.flow].to_deployment(
            schedule.name,
            schedules=[schedule.timing()],
            parameters={"dated": True} | schedule.parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for schedule in schedules
    ]
    ids = [deployment.apply() for deployment in deployments]
    # One process serves a schedule, so a run that is under way now has lost its process.
    _restart(ids, StateType.PENDING, StateType.RUNNING, *_ENDED)
    threading.Thread(target=_watch, args=[ids], name="forebay-restarts", daemon=True).start()
    # Schedules stay active while this is down, so a run that falls due meanwhile is only late.
    serve(*deployments, limit=limit, pause_on_shutdown=False)


def _require_server() -> None:
    if not get_current_settings().api.url:
        fix = "Set it to the server's API, such as http://127.0.0.1:4200/api"
        raise refuse("PREFECT_API_URL", "", "it is not set, and schedules need a server", fix)
    deadline = time.monotonic() + _SERVER_PATIENCE_SECONDS
    while True:
        try:
            with get_client(sync_client=True) as client:
                client.read_deployments(limit=1)
            return
        except httpx.HTTPError as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.is_client_error:
                problem = f"the server answers {error.response.status_code}"
                fix = "Check that it ends in /api, and check PREFECT_API_AUTH_STRING"
                raise refuse("PREFECT_API_URL", "", problem, fix) from None
            if time.monotonic() > deadline:
                raise ClusterError("PREFECT_API_URL: no Prefect server answers there.") from None
        time.sleep(1)


def _restart(deployments: list[UUID], *states: StateType) -> None:
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": deployments}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": states}}}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
        for run in runs:
            if run.state and run.state.is_cancelled() and run.state.message != _SHUTDOWN:
                continue
            # A run that crashed before it ever started is not counted by Prefect, and would loop.
            started = run.run_count > 0 or run.state_type != StateType.CRASHED
            if started and run.run_count < MOST_STARTS:
                log.warning("The flow run %s lost its process, and starts again.", run.name)
                # Its old time puts it ahead of the runs that have fallen due since.
                again: Any = AwaitingRetry(scheduled_time=run.expected_start_time)
                client.set_flow_run_state(run.id, again, force=True)


def _watch(deployments: list[UUID]) -> None:
    while True:
        time.sleep(_WATCH_SECONDS)
        with suppress(httpx.HTTPError, ObjectNotFound):
            _restart(deployments, StateType.CRASHED)
