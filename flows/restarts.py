"""Puts a scheduled run that lost its process back at the head of the queue."""

from __future__ import annotations

import logging
import threading
from collections.abc import Sequence
from datetime import timedelta
from typing import Any
from uuid import UUID

from forebay.tasks.progress import progress_of
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import AwaitingRetry, Cancelled, Crashed

from forebay.store.latest import run_name

log = logging.getLogger("forebay")
SERVED = "forebay-serve"  # the tag on deployments of `forebay serve`, and so on their runs
MOST_FRUITLESS_STARTS = 10
# Labels of a run: how far its stores had come, and how many starts in a row got no further.
_PROGRESS, _FRUITLESS = "forebay.restarts.progress", "forebay.restarts.fruitless"
# The runner takes the earliest scheduled time first. A run's own time would not be enough, as
# Prefect can schedule that time again when a deployment is registered anew.
_HEAD_START = timedelta(days=3650)
# A crash is seen both by its hook and by the watch, and must lead to one start.
_deciding = threading.Lock()


def restart_if_served(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """A hook for crashes. It runs before the run's place is free, so no other run can take it."""
    if SERVED in flow_run.tags:
        _restart(flow_run.id, StateType.CRASHED)


def restart_all(deployments: Sequence[UUID], *states: StateType) -> None:
    """Restart the deployments' runs that are in one of these states."""
    for run in _runs(deployments, *states):
        if not is_given_up(run):
            _restart(run.id, *states)


def finish_cancelling(deployments: Sequence[UUID]) -> None:
    """End the runs that were cancelled while no process served them."""
    for run in _runs(deployments, StateType.CANCELLING):
        _force(run, Cancelled(message="It was cancelled while `forebay serve` was down."))


def is_given_up(run: FlowRun) -> bool:
    return run.state_type == StateType.CRASHED and _fruitless(run) >= MOST_FRUITLESS_STARTS


def _fruitless(run: FlowRun) -> int:
    # An earlier release kept no label, and gave a run up after as many starts of any kind.
    unlabelled = MOST_FRUITLESS_STARTS if run.run_count >= MOST_FRUITLESS_STARTS else 0
    return int(run.labels.get(_FRUITLESS, unlabelled))


def _runs(deployments: Sequence[UUID], *states: StateType) -> list[FlowRun]:
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": deployments}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": states}}}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )


def _restart(run_id: UUID, *states: StateType) -> None:
    with _deciding, get_client(sync_client=True) as client:
        run = client.read_flow_run(run_id)
        if run.state_type not in states or is_given_up(run) or not run.expected_start_time:
            return
        furthest = int(run.labels.get(_PROGRESS, 0))
        progress = sum(map(progress_of, _stores_of(run)))
        # Reading the stores takes time, in which the run's own process may have dealt with it.
        if client.read_flow_run(run_id).state_id != run.state_id:
            return
        fruitless = 0 if progress > furthest else _fruitless(run) + 1
        labels: Any = {_PROGRESS: max(progress, furthest), _FRUITLESS: fruitless}
        client.update_flow_run_labels(run.id, labels)
        if fruitless >= MOST_FRUITLESS_STARTS:
            cause = run.state.message if run.state and run.state.is_crashed() else None
            message = f"It lost its process {fruitless} times in a row with no progress."
            log.error("The flow run %s is given up. %s", run.name, message)
            _force(run, Crashed(message=f"{message} {cause or ''}".strip()))
            return
        log.warning("The flow run %s lost its process, and starts again.", run.name)
        # The expected start time, which dates the store, stays as it is.
        _force(run, AwaitingRetry(scheduled_time=run.expected_start_time - _HEAD_START))


def _stores_of(run: FlowRun) -> list[str]:
    given = run.parameters
    out = str(given.get("out", "")).rstrip("/")
    if given.get("dated") and run.expected_start_time:
        out += f"/{run_name(run.expected_start_time)}"
    return [f"{out}/{name}" for name in study_names(given)] or [out]


def study_names(parameters: dict[str, Any]) -> list[str]:
    """Return the names of a chain's or a sweep's studies; none for a single study."""
    links = parameters.get("studies", [])
    return [link["name"] for link in links] or list(parameters.get("variants", {}))


def _force(run: FlowRun, state: Any) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_state(run.id, state, force=True)
