"""Registers schedules with a Prefect server, runs what they fire, and restarts what died."""

from __future__ import annotations

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from uuid import UUID

import httpx
import psutil
from forebay.flows.health import answering_probes
from forebay.flows.leftovers import Leftovers
from forebay.flows.monitoring import Watched, monitoring
from forebay.flows.restarts import SERVED, finish_cancelling, restart_all
from forebay.flows.schedules import FLOWS, Schedule
from forebay.tasks import jobs
from prefect import get_client
from prefect.client.schemas.objects import StateType
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from forebay.errors import ForebayError, refuse
from forebay.parallel.parcels import ClusterError

log = logging.getLogger("forebay")
INTERRUPTED = StateType.PENDING, StateType.RUNNING, StateType.CRASHED
_SERVER_PATIENCE_SECONDS, _WATCH_SECONDS, _STOPPING_SECONDS = 15.0, 10.0, 30.0


class _ResumingRunner(Runner):
    """Prefect's runner cancels its runs as it stops, which nobody could tell from a user's doing."""

    async def cancel_all(self) -> None:
        """End the runs' processes instead. They crash, leave their jobs, and are resumed."""
        threading.Thread(target=_end_children, name="forebay-stopping", daemon=True).start()


def _end_children() -> None:
    # This goes on until the process exits, as a run that was being submitted appears late.
    kill_at, asked = time.monotonic() + _STOPPING_SECONDS, set()
    while True:
        for child in psutil.Process().children():
            with suppress(psutil.NoSuchProcess):
                if time.monotonic() > kill_at:
                    child.kill()
                elif child not in asked:
                    asked.add(child)
                    child.terminate()
        time.sleep(0.2)


def serve_schedules(
    schedules: Sequence[Schedule],
    limit: int,
    metrics_host: str = "127.0.0.1",
    metrics_port: int | None = None,
) -> None:
    """Run until stopped, at most `limit` flow runs at a time."""
    _require_server()
    # Schedules stay active while this is down, so a run that falls due meanwhile is only late.
    # No run is taken before it is due, as it would hold a place that a crashed one may need.
    runner = _ResumingRunner(limit=limit, pause_on_shutdown=False, prefetch_seconds=0)
    # Each is registered once only, since every registration makes Prefect schedule its runs anew.
    ids: list[Any] = [runner.add_deployment(_deployment(schedule)) for schedule in schedules]
    # One process serves a schedule, so a run that is under way now has lost its process.
    restart_all(ids, *INTERRUPTED)
    finish_cancelling(ids)
    leftovers = Leftovers(ids) if jobs.are_in_use() else None
    threading.Thread(
        target=_watch, args=[ids, leftovers], name="forebay-watch", daemon=True
    ).start()
    names = (f"{FLOWS[schedule.flow].name}/{schedule.name}" for schedule in schedules)
    with (
        monitoring(list(map(_watched, schedules, ids)), metrics_host, metrics_port),
        answering_probes(runner),
        suppress(KeyboardInterrupt, TerminationSignal),
    ):
        print(f"Serving {', '.join(names)}", flush=True)
        asyncio.run(runner.start())


def _deployment(schedule: Schedule) -> Any:
    return FLOWS[schedule.flow].to_deployment(
        schedule.name,
        schedules=[schedule.timing()],
        parameters=schedule.flow_parameters(),
        tags=[SERVED],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _watched(schedule: Schedule, deployment: UUID) -> Watched:
    return Watched(
        name=schedule.name,
        deployment=deployment,
        parameters=schedule.flow_parameters(),
        start_within_seconds=schedule.start_within_seconds,
        finish_within_seconds=schedule.finish_within_seconds,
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
                fix = "Check that it ends in /api, and check PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
                raise refuse("PREFECT_API_URL", "", problem, fix) from None
            if time.monotonic() > deadline:
                raise ClusterError("PREFECT_API_URL: no Prefect server answers there.") from None
        time.sleep(1)


def _watch(deployments: list[UUID], leftovers: Leftovers | None) -> None:
    """Catch the crashes whose hook could not reach the server, and the jobs that nobody awaits."""
    while True:
        try:
            if leftovers:
                leftovers.delete()
        except (httpx.HTTPError, ForebayError) as error:
            log.warning("Jobs that were left behind cannot be looked for just now: %s", error)
        time.sleep(_WATCH_SECONDS)
        with suppress(httpx.HTTPError, ObjectNotFound):
            restart_all(deployments, StateType.CRASHED)
