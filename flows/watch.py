"""Watches a server's flow runs for what they cannot report themselves: lateness, and sudden ends."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

import httpx
from forebay.flows import alerts
from forebay.flows.alerts import TOLD, Trouble
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter, LogFilter
from prefect.client.schemas.objects import TERMINAL_STATES, FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort, LogSort

from forebay.store.dated import DatedRuns
from forebay.store.latest import read_record, run_name

log = logging.getLogger("forebay")
# A run that lost its process is started again well within this time, if it is to be.
SETTLED_AFTER = timedelta(seconds=60)
RESEND_SECONDS = 300.0
# Older runs ended before anybody was watching, and are no news.
_NEWS_FOR = timedelta(days=1)
_MOST_RUNS = 50
_WAITING = [StateType.SCHEDULED]
_UNDER_WAY = [state for state in StateType if state not in {*TERMINAL_STATES, *_WAITING}]


@dataclass(frozen=True, kw_only=True)
class Watched:
    """A schedule, as it is deployed."""

    name: str
    deployment: UUID
    parameters: dict[str, Any]
    start_within_seconds: float
    finish_within_seconds: float


def runs_in(schedule: Watched, states: Sequence[StateType], most: int) -> list[FlowRun]:
    """Return the schedule's runs that have fallen due and are in these states, newest first."""
    wanted = {
        "state": {"type": {"any_": list(states)}},
        "expected_start_time": {"before_": datetime.now(UTC)},
    }
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate(
                {"id": {"any_": [schedule.deployment]}}
            ),
            flow_run_filter=FlowRunFilter.model_validate(wanted),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            limit=most,
        )


class Watch:
    def __init__(self, schedules: Sequence[Watched]) -> None:
        self._schedules = schedules
        self._answered_at, self._told_of_silence = time.monotonic(), False
        self._resend_at: dict[tuple[UUID | None, Trouble], float] = {}

    def look(self) -> None:
        try:
            for schedule in self._schedules:
                # Each kind is asked for apart, so that a long queue cannot hide the run under way.
                for states in (_UNDER_WAY, _WAITING, list(TERMINAL_STATES)):
                    for run in reversed(runs_in(schedule, states, _MOST_RUNS)):
                        self._tell_of(run, schedule)
        except httpx.HTTPError:
            self._tell_of_silence()
        else:
            self._answered_at, self._told_of_silence = time.monotonic(), False

    def _tell_of(self, run: FlowRun, schedule: Watched) -> None:
        for trouble in _troubles(run, schedule):
            noted = run.labels.get(trouble.label)
            if noted != TOLD and self._may_send(run.id, trouble):
                cause = str(noted or self._cause(trouble, run, schedule))
                alerts.tell(trouble, cause, schedule.name, run)

    def _may_send(self, run: UUID | None, trouble: Trouble) -> bool:
        now = time.monotonic()
        self._resend_at = {key: due for key, due in self._resend_at.items() if due > now}
        if (run, trouble) in self._resend_at:
            return False
        self._resend_at[run, trouble] = now + RESEND_SECONDS
        return True

    def _tell_of_silence(self) -> None:
        """Without its server no run starts, and none can be seen to be late."""
        seconds = time.monotonic() - self._answered_at
        is_long = seconds > min(schedule.start_within_seconds for schedule in self._schedules)
        if is_long and not self._told_of_silence and self._may_send(None, Trouble.LATE_START):
            cause = f"No run can start: the Prefect server has not answered for {_span(seconds)}."
            self._told_of_silence = alerts.send(Trouble.LATE_START, cause, None, None)

    def _cause(self, trouble: Trouble, run: FlowRun, schedule: Watched) -> str:
        if trouble is Trouble.FAILED:
            return _last_words(run)
        if trouble is Trouble.LATE_START:
            limit = f"It was to start within {_span(schedule.start_within_seconds)}"
            if run.start_time:
                return f"{limit}, and started after {_span(_waited(run, run.start_time))}."
            return f"{limit}. {self._obstacle(run)}"
        limit = f"It was to finish within {_span(schedule.finish_within_seconds)}"
        if _has_ended(run):
            return f"{limit}, and ended after {_span(_waited(run, run.end_time))}."
        return f"{limit}. {_last_logged(run) if run.start_time else self._obstacle(run)}"

    def _obstacle(self, run: FlowRun) -> str:
        for schedule in self._schedules:
            for other in runs_in(schedule, [StateType.RUNNING], 1):
                return f"It waits while the run {other.name} of {schedule.name} is under way."
        return f"Its state is {run.state_name}, and no other run is under way."


def _has_ended(run: FlowRun) -> bool:
    """Tell whether the run is over, and not about to be started again."""
    if run.state is None or not run.state.is_final():
        return False
    is_sudden = run.state.is_crashed() or run.state.is_cancelled()
    return not is_sudden or datetime.now(UTC) - run.state.timestamp > SETTLED_AFTER


def _troubles(run: FlowRun, schedule: Watched) -> Iterator[Trouble]:
    """Yield what is wrong with the run, whether or not it has been told."""
    has_ended = _has_ended(run)
    if has_ended:  # until then, the flow may be sending these itself
        yield from (trouble for trouble in Trouble if run.labels.get(trouble.label))
    if run.state is None or run.state.is_cancelled():
        return
    if has_ended and datetime.now(UTC) - run.state.timestamp > _NEWS_FOR:
        return
    if has_ended and not run.state.is_completed():
        yield Trouble.FAILED
        return
    if _waited(run, run.start_time) > schedule.start_within_seconds:
        yield Trouble.LATE_START
    if _waited(run, run.end_time if has_ended else None) > schedule.finish_within_seconds:
        yield Trouble.LATE_FINISH


def _waited(run: FlowRun, until: datetime | None) -> float:
    """Return the seconds from the run's scheduled time until then or, without a time, until now."""
    now = datetime.now(UTC)
    return ((until or now) - (run.expected_start_time or now)).total_seconds()


def _span(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


def _last_words(run: FlowRun) -> str:
    return (run.state and run.state.message) or f"Its state is {run.state_name}."


def _last_logged(run: FlowRun) -> str:
    of_run = LogFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
    with get_client(sync_client=True) as client:
        for entry in client.read_logs(of_run, limit=1, sort=LogSort.TIMESTAMP_DESC):
            ago = _span((datetime.now(UTC) - entry.timestamp).total_seconds())
            return f"Its last message, {ago} ago: {entry.message}"
    return f"Its state is {run.state_name}."


def close_records(schedule: Watched) -> None:
    """Note the end of runs that could not do so themselves, so that none counts as under way."""
    sudden = [StateType.FAILED, StateType.CRASHED, StateType.CANCELLED]
    alive = runs_in(schedule, _UNDER_WAY, _MOST_RUNS) + runs_in(schedule, _WAITING, _MOST_RUNS)
    # Prefect may hold two runs for one time, which share a record.
    taken = {run.expected_start_time for run in alive}
    for run in filter(_has_ended, runs_in(schedule, sudden, _MOST_RUNS)):
        out, scheduled = str(run.parameters.get("out")), run.expected_start_time
        is_news = run.state and datetime.now(UTC) - run.state.timestamp < _NEWS_FOR
        if is_news and run.parameters.get("dated") and scheduled and scheduled not in taken:
            record = read_record(out, run_name(scheduled))
            if record and record.state == "running":
                DatedRuns(out).fail(record.run, _last_words(run))
