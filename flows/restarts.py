"""Puts a scheduled run that lost its process back at the head of the queue."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from datetime import timedelta
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import AwaitingRetry

log = logging.getLogger("forebay")
SERVED = "forebay-serve"  # the tag on deployments of `forebay serve`, and so on their runs
MOST_STARTS = 10
# Prefect cancels what is under way when it gets SIGTERM. Other cancellations were meant.
_SHUTDOWN = "Runner is shutting down."
# The runner takes the earliest scheduled time first. A run's own time would not be enough, as
# Prefect can schedule that time again when a deployment is registered anew.
_HEAD_START = timedelta(days=3650)


def restart_if_served(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """A hook for crashes. It runs before the run's place is free, so no other run can take it."""
    if SERVED in flow_run.tags:
        with get_client(sync_client=True) as client:
            crashed = client.read_flow_run(flow_run.id)
        if crashed.state_type == StateType.CRASHED:
            _restart(crashed)


def restart_all(deployments: Sequence[UUID], *states: StateType) -> None:
    """Restart the deployments' runs that are in one of these states."""
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": deployments}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": states}}}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
    for run in runs:
        _restart(run)


def _restart(run: FlowRun) -> None:
    if run.state and run.state.is_cancelled() and run.state.message != _SHUTDOWN:
        return
    # A run that crashed before it ever started is not counted by Prefect, and would loop.
    started = run.run_count > 0 or run.state_type != StateType.CRASHED
    if started and run.run_count < MOST_STARTS and run.expected_start_time:
        log.warning("The flow run %s lost its process, and starts again.", run.name)
        # The expected start time, which dates the store, stays as it is.
        again: Any = AwaitingRetry(scheduled_time=run.expected_start_time - _HEAD_START)
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(run.id, again, force=True)
