"""Reads from a job and its pods why it has not started, or how it ended."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from forebay.tasks.kubernetes import Manifest, Namespace

from forebay.errors import ForebayError, InfeasibleError, InputError, InputIssue
from forebay.logs import last_error
from forebay.parallel.parcels import ClusterError

_ORDINARY_WAITS = ("ContainerCreating", "PodInitializing")


class Evicted(ClusterError):
    """The cluster took the job's pod away, through no fault of the step."""


class Overdue(ForebayError):
    """The job missed a deadline. Another attempt would only stretch it."""


def _condition(subject: Manifest, *types: str, status: str = "True") -> dict[str, Any] | None:
    conditions = subject.get("status", {}).get("conditions", [])
    return next((c for c in conditions if c["type"] in types and c["status"] == status), None)


def _container_states(pods: list[Manifest], kind: str) -> list[dict[str, Any]]:
    statuses = [status for pod in pods for status in pod["status"].get("containerStatuses", [])]
    return [status["state"][kind] for status in statuses if kind in status["state"]]


def _in_words(record: dict[str, Any]) -> str:
    return ": ".join(filter(None, map(record.get, ("reason", "message")))).strip().rstrip(".")


def has_ended(job: Manifest) -> bool:
    return _condition(job, "Complete", "Failed") is not None


def has_succeeded(job: Manifest) -> bool:
    return _condition(job, "Complete") is not None


def has_started(pods: list[Manifest]) -> bool:
    return any(pod["status"].get("phase") != "Pending" for pod in pods)


def grace_seconds(pods: list[Manifest]) -> float | None:
    """Return how long the pods may take to stop, or None unless all of them are being deleted."""
    if pods and all("deletionTimestamp" in pod["metadata"] for pod in pods):
        return float(max(pod["metadata"].get("deletionGracePeriodSeconds", 0) for pod in pods))
    return None


def obstacle(namespace: Namespace, job: Manifest, pods: list[Manifest]) -> str | None:
    """Say what keeps the job from starting, if Kubernetes has said."""
    for pod in pods:
        if unplaced := _condition(pod, "PodScheduled", status="False"):
            return f"its pod is unschedulable ({_in_words(unplaced)})"
    for waiting in _container_states(pods, "waiting"):
        if waiting.get("reason") not in _ORDINARY_WAITS:
            return f"its container cannot start ({_in_words(waiting)})"
    if job["spec"].get("suspend"):
        return "it is suspended"
    # Only events tell of a quota or a missing volume. An account may lack the right to read them.
    with suppress(ForebayError):
        if events := [event for each in pods or [job] for event in namespace.warnings_about(each)]:
            last = max(events, key=lambda event: event.get("lastTimestamp") or "")
            return f"its pod {'cannot start' if pods else 'is refused'} ({_in_words(last)})"
    return None


def failure(job: Manifest, pods: list[Manifest]) -> ForebayError:
    """Return the error that a failed job stands for, given its pods as they were last seen."""
    name = f"job {job['metadata']['name']}"
    ending = _condition(job, "Failed", "FailureTarget") or {}
    if ending.get("reason") == "DeadlineExceeded":
        return Overdue(
            f"{name}: it was stopped at its deadline (DeadlineExceeded)."
            " Give the study a stopping rule that it can reach, or raise runDeadlineSeconds."
        )
    end = next(iter(_container_states(pods, "terminated")), {})
    if end.get("reason") == "OOMKilled":
        resources = job["spec"]["template"]["spec"]["containers"][0].get("resources", {})
        limit = resources.get("limits", {}).get("memory", "none")
        return ClusterError(
            f"{name}: it ran out of memory (OOMKilled), with a limit of {limit}. Raise limits.memory."
        )
    log_tail = end.get("message", "")
    said = last_error(log_tail) or log_tail.strip()
    if end.get("exitCode") == InputError.exit_code:
        return InputError(InputIssue(name, "", said.rstrip(".") or "its input is wrong"))
    if end.get("exitCode") == InfeasibleError.exit_code:
        return InfeasibleError(f"{name}: {said or 'the study has no solution.'}")
    if how := _removal(job, ending, pods):
        return Evicted(f"{name}: its pod was {how}.")
    if end:
        return ClusterError(f"{name}: {said or 'it failed'} (exit code {end.get('exitCode')})")
    reasons = [_in_words(record) for record in (*(pod["status"] for pod in pods), ending)]
    return ClusterError(f"{name}: {next(filter(None, reasons), 'it failed')}.")


def _removal(job: Manifest, ending: dict[str, Any], pods: list[Manifest]) -> str | None:
    """Say how the pod was taken away, if it was."""
    for pod in pods:
        if pod["status"].get("reason") == "Evicted":
            return f"evicted ({_in_words(pod['status'])})"
        if disruption := _condition(pod, "DisruptionTarget"):
            return f"evicted ({_in_words(disruption)})"
    # An evicted pod is soon gone. The job remembers, if its policy fails it for nothing else.
    rules = job["spec"].get("podFailurePolicy", {}).get("rules", [])
    if ending.get("reason") == "PodFailurePolicy" and all("onPodConditions" in r for r in rules):
        return "evicted"
    if not pods or grace_seconds(pods) is not None:
        return "deleted"
    return None
