"""Registers schedules with a Prefect server, runs what they fire, and restarts what died."""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

import httpx
from forebay.flows.restarts import SERVED, restart_all
from forebay.flows.schedules import FLOWS, Schedule
from prefect import get_client
from prefect.client.schemas.objects import StateType
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from forebay.errors import refuse
from forebay.parallel.parcels import ClusterError

_INTERRUPTED = StateType.PENDING, StateType.RUNNING, StateType.CRASHED, StateType.CANCELLED
_SERVER_PATIENCE_SECONDS, _WATCH_SECONDS = 15.0, 10.0


def serve_schedules(schedules: Sequence[Schedule], limit: int) -> None:
    """Run until stopped, at most `limit` flow runs at a time."""
    _require_server()
    # Schedules stay active while this is down, so a run that falls due meanwhile is only late.
    # No run is taken before it is due, as it would hold a place that a crashed one may need.
    runner = Runner(limit=limit, pause_on_shutdown=False, prefetch_seconds=0)
    # Each is registered once only, since every registration makes Prefect schedule its runs anew.
    ids: list[Any] = [runner.add_deployment(_deployment(schedule)) for schedule in schedules]
    # One process serves a schedule, so a run that is under way now has lost its process.
    restart_all(ids, *_INTERRUPTED)
    threading.Thread(target=_watch, args=[ids], name="forebay-restarts", daemon=True).start()
    names = (f"{FLOWS[schedule.flow].name}/{schedule.name}" for schedule in schedules)
    print(f"Serving {', '.join(names)}", flush=True)
    with suppress(KeyboardInterrupt, TerminationSignal):
        asyncio.run(runner.start())


def _deployment(schedule: Schedule) -> Any:
    return FLOWS[schedule.flow].to_deployment(
        schedule.name,
        schedules=[schedule.timing()],
        parameters={"dated": True} | schedule.parameters,
        tags=[SERVED],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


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


def _watch(deployments: list[UUID]) -> None:
    """Catch the crashes whose hook could not reach the server."""
    while True:
        time.sleep(_WATCH_SECONDS)
        with suppress(httpx.HTTPError, ObjectNotFound):
            restart_all(deployments, StateType.CRASHED)
