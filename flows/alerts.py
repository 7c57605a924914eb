"""Tells somebody of a flow run that failed, is late, or failed its own checks.

A label on the flow run notes each alert, as told or as its cause. So `forebay serve` tells none
twice, and sends later what could not be delivered, even across its own restarts.
"""

from __future__ import annotations

import html
import logging
from contextlib import suppress
from datetime import UTC
from enum import StrEnum
from typing import Any

import httpx
from forebay.flows import webhook
from prefect import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.runtime import deployment

from forebay.errors import ForebayError
from forebay.store.latest import run_name
from forebay.store.objects import without_credentials

log = logging.getLogger("forebay")
TOLD = "told"
_LONGEST_CAUSE = 1500  # characters; chat services cut or refuse a long message


class Trouble(StrEnum):
    FAILED = "failed"
    CHECKS_FAILED = "checks_failed"
    LATE_START = "late_start"
    LATE_FINISH = "late_finish"

    @property
    def label(self) -> str:
        return f"forebay.{self.value}"


_WORDS = {
    Trouble.FAILED: "failed",
    Trouble.CHECKS_FAILED: "finished, but fails its own checks",
    Trouble.LATE_START: "did not start in time",
    Trouble.LATE_FINISH: "did not finish in time",
}


def cause_of(error: Exception) -> str:
    named = str(error) if isinstance(error, ForebayError) else f"{type(error).__name__}: {error}"
    return _fit_to_send(named)


def _fit_to_send(cause: str) -> str:
    cause = webhook.without_secrets(cause).encode(errors="backslashreplace").decode()
    return cause if len(cause) <= _LONGEST_CAUSE else f"{cause[: _LONGEST_CAUSE - 4]} ..."


def send(trouble: Trouble, cause: str, schedule: str | None, run: FlowRun | None) -> bool:
    """Log the alert and post it. Return whether nothing is left to deliver."""
    cause = _fit_to_send(cause)
    facts: dict[str, Any] = {"event": trouble.value, "cause": cause, "schedule": schedule}
    facts |= _facts_of(run)
    subject = schedule or facts["store"] or "a run"
    if facts["scheduled"]:
        subject += f" of {facts['scheduled']}"
    text = f"Forebay: {subject} {_WORDS[trouble]}. {cause}"
    log.warning("%s", text, extra={"event": trouble.value, "schedule": schedule})
    # Slack reads <...> as a link or a mention, which a plant's name must not become.
    if fault := webhook.post({"text": html.escape(text, quote=False)} | facts):
        log.error("The webhook was not told: %s.", fault.rstrip("."))
    return fault is None


def _facts_of(run: FlowRun | None) -> dict[str, str | None]:
    if run is None or run.expected_start_time is None:
        return dict.fromkeys(("flow_run", "flow_run_id", "scheduled", "store"))
    scheduled = run.expected_start_time.astimezone(UTC)
    try:
        store = without_credentials(str(run.parameters.get("out", ""))).rstrip("/") or None
    except ForebayError:
        store = None
    if store and run.parameters.get("dated"):
        store += f"/{run_name(scheduled)}"
    return {
        "flow_run": run.name,
        "flow_run_id": str(run.id),
        "scheduled": f"{scheduled:%Y-%m-%dT%H:%M:%SZ}",
        "store": store,
    }


def tell(trouble: Trouble, cause: str, schedule: str | None, run: FlowRun) -> bool:
    """Send an alert, and note on the flow run how that went."""
    is_told = send(trouble, cause, schedule, run)
    with get_client(sync_client=True) as client:
        client.update_flow_run_labels(
            run.id, {trouble.label: TOLD if is_told else _fit_to_send(cause)}
        )
    return is_told


def tell_of_this_run(trouble: Trouble, cause: str) -> None:
    """From inside a flow, which must end as it would have without this."""
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        send(trouble, cause, None, None)
        return
    try:
        tell(trouble, cause, _schedule_name(), context.flow_run)
    except Exception as error:
        log.warning("Prefect did not note the alert (%s).", type(error).__name__)


def forget_earlier_failure() -> None:
    """A run that is retried may fail anew, and then that is news."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.labels.get(Trouble.FAILED.label):
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            client.update_flow_run_labels(context.flow_run.id, {Trouble.FAILED.label: ""})


def _schedule_name() -> str | None:
    try:
        return str(deployment.name) if deployment.name else None
    except Exception:  # the alert matters more than its heading
        return None
