"""Runs one `forebay` command as a Kubernetes job, from a pod in the same namespace."""

from __future__ import annotations

import hashlib
import json
import math
import os
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import httpx
from forebay.tasks import job_status
from forebay.tasks.job_status import Evicted, Overdue
from forebay.tasks.kubernetes import Manifest, Namespace
from forebay.tasks.progress import progress_of
from prefect import get_client
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound, TerminationSignal

from forebay.errors import ForebayError
from forebay.parallel.parcels import ClusterError
from forebay.pipeline.observer import Observer

STORE_LABEL, RUN_LABEL, DEPLOYMENT_LABEL = "forebay/store", "forebay/flow-run", "forebay/deployment"
_START_DEADLINE, _OWNER = "forebay/start-deadline-seconds", "forebay/owner-config-map"
START_DEADLINE_SECONDS = 900
MOST_FRUITLESS_EVICTIONS = 10
_LONGEST_POLL_SECONDS = 5.0
_OUTAGE_PATIENCE_SECONDS = 120.0
# Past its grace period by this much, a pod is on a node that no longer reports.
_STOPPING_MARGIN_SECONDS = 5.0


def are_in_use() -> bool:
    return bool(os.environ.get("FOREBAY_JOB_TEMPLATES"))


def template_for(step: str) -> Manifest | None:
    """Return the Job manifest `STEP.json` in the folder FOREBAY_JOB_TEMPLATES, if there is one."""
    folder = os.environ.get("FOREBAY_JOB_TEMPLATES")
    if not folder or not (path := Path(folder, f"{step}.json")).is_file():
        return None
    template: Manifest = json.loads(path.read_text())
    return template


def await_earlier_jobs(store: str, observer: Observer) -> None:
    """Adopt a job that outlived the worker that made it. It holds the store until it ends."""
    if not are_in_use():
        return
    namespace, labels = Namespace(), _labels(store)
    for job in namespace.jobs(f"{STORE_LABEL}={labels[STORE_LABEL]}"):
        if job_status.has_ended(job):
            continue
        name = job["metadata"]["name"]
        observer.say(f"waiting for the earlier job {name}")
        if failure := _await(namespace, name, observer):
            is_own = job["metadata"]["labels"].get(RUN_LABEL) == labels.get(RUN_LABEL)
            if is_own and isinstance(failure, Overdue):
                raise failure
            # Its step is not committed, and so will run again.
            observer.notice(str(failure))


def run_job(template: Manifest, arguments: list[str], store: str, observer: Observer) -> None:
    """Run the command to its end, and raise its failure here.

    After an eviction, or a passing fault that came after progress, it starts again at once.
    """
    namespace = Namespace()
    job = _filled_in(namespace, template, arguments, store)
    ends_at = time.monotonic() + job["spec"].get("activeDeadlineSeconds", math.inf)
    furthest, fruitless = progress_of(store), 0
    while failure := _attempt(namespace, job, arguments[0], observer):
        if not isinstance(failure, ClusterError):
            raise failure
        if (progress := progress_of(store)) > furthest:
            furthest, fruitless = progress, 0
        elif not isinstance(failure, Evicted):
            raise failure
        elif (fruitless := fruitless + 1) == MOST_FRUITLESS_EVICTIONS:
            raise ForebayError(
                f"{failure} That makes {fruitless} in a row with no progress."
                " Place the step on nodes that last longer, or give it a higher priority."
            )
        observer.notice(f"{failure} The step starts again, from its last checkpoint.")
        if math.isfinite(ends_at):
            job["spec"]["activeDeadlineSeconds"] = max(round(ends_at - time.monotonic()), 1)


def _labels(store: str) -> dict[str, str]:
    labels = {STORE_LABEL: hashlib.sha256(store.encode()).hexdigest()[:32]}
    if (context := FlowRunContext.get()) and (run := context.flow_run):
        labels[RUN_LABEL] = str(run.id)
        if run.deployment_id:
            labels[DEPLOYMENT_LABEL] = str(run.deployment_id)
    return labels


def _filled_in(namespace: Namespace, job: Manifest, arguments: list[str], store: str) -> Manifest:
    metadata = job["metadata"]
    metadata.setdefault("labels", {}).update(_labels(store))
    # Kubernetes would expand $(NAME) from the environment, which holds the credentials.
    escaped = [argument.replace("$", "$$") for argument in arguments]
    job["spec"]["template"]["spec"]["containers"][0]["args"] = escaped
    # Kubernetes deletes a job with its owner, and so with the release, though no worker is left.
    if name := metadata.get("annotations", {}).get(_OWNER):
        if (owner := namespace.config_map(name)) is None:
            raise ForebayError(f"No job can start, as the ConfigMap {name} has been deleted.")
        metadata["ownerReferences"] = [
            {"apiVersion": "v1", "kind": "ConfigMap", "name": name, "uid": owner["metadata"]["uid"]}
        ]
    return job


def _attempt(
    namespace: Namespace, job: Manifest, step: str, observer: Observer
) -> ForebayError | None:
    name = namespace.create_job(job)
    try:
        observer.say(f"{step}: running as the job {name}")
        return _await(namespace, name, observer)
    except BaseException as error:
        if not _will_be_adopted(error):
            with suppress(ForebayError):
                namespace.delete_job(name)
        raise


def _will_be_adopted(error: BaseException) -> bool:
    """A lost connection or a stopped worker is followed by another attempt; a cancellation is not."""
    if not isinstance(error, TerminationSignal):
        return isinstance(error, ClusterError)
    if not ((context := FlowRunContext.get()) and context.flow_run):
        return True
    try:
        with get_client(sync_client=True) as client:
            state = client.read_flow_run(context.flow_run.id).state
    except ObjectNotFound:
        return False
    except httpx.HTTPError:
        return True
    return not (state and (state.is_cancelling() or state.is_cancelled()))


def _await(namespace: Namespace, name: str, observer: Observer) -> ForebayError | None:
    """Return the job's failure, or None on its success. Raise only if it cannot be watched."""
    watch = _Watch(namespace, name, observer)
    began = answered = time.monotonic()
    while True:
        try:
            if watch.is_over():
                return watch.failure
            answered = time.monotonic()
        except ClusterError:
            if time.monotonic() - answered > _OUTAGE_PATIENCE_SECONDS:
                raise
        time.sleep(min(0.2 + (time.monotonic() - began) / 20, _LONGEST_POLL_SECONDS))


class _Watch:
    """What has been seen of one job."""

    def __init__(self, namespace: Namespace, name: str, observer: Observer) -> None:
        self._namespace, self._name, self._observer = namespace, name, observer
        self.failure: ForebayError | None = None
        self._last_pods: list[Manifest] = []
        self._last_obstacle: str | None = None
        self._told: set[str] = set()
        self._ran_at = 0.0
        self._stopping_since: float | None = None

    def is_over(self) -> bool:
        """Look once more. A job that would never end by itself is deleted."""
        if (job := self._namespace.job(self._name)) is None:
            self.failure = ClusterError(f"The job {self._name} was deleted.")
            return True
        if job_status.has_succeeded(job):
            return True
        pods = self._namespace.pods_of(job)
        self._last_pods = pods or self._last_pods
        if job_status.has_ended(job):
            # A pod that is gone tells something only if it was seen going.
            seen_going = job_status.grace_seconds(self._last_pods) is not None
            self.failure = self._failed(job, self._last_pods if seen_going else pods)
            return True
        if self._is_stuck_stopping(pods):
            self.failure = self._failed(job, pods)
        elif job_status.has_started(pods):
            self._ran_at, self._last_obstacle = time.time(), None
        else:
            self.failure = self._failed_to_start(job, pods)
        if self.failure:
            self._namespace.delete_job(self._name)
        return self.failure is not None

    def _failed(self, job: Manifest, pods: list[Manifest]) -> ForebayError:
        failure = job_status.failure(job, pods)
        if isinstance(failure, Overdue) and self._last_obstacle:
            return Overdue(f"job {self._name}: it never started: {self._last_obstacle}.")
        return failure

    def _is_stuck_stopping(self, pods: list[Manifest]) -> bool:
        if (grace_seconds := job_status.grace_seconds(pods)) is None:
            self._stopping_since = None
            return False
        self._stopping_since = self._stopping_since or time.monotonic()
        return time.monotonic() - self._stopping_since > grace_seconds + _STOPPING_MARGIN_SECONDS

    def _failed_to_start(self, job: Manifest, pods: list[Manifest]) -> Overdue | None:
        metadata = job["metadata"]
        allowed = float(
            metadata.get("annotations", {}).get(_START_DEADLINE, START_DEADLINE_SECONDS)
        )
        if obstacle := job_status.obstacle(self._namespace, job, pods):
            if obstacle not in self._told:
                self._told.add(obstacle)
                self._observer.notice(
                    f"job {self._name} waits, for up to {allowed:g} s: {obstacle}."
                )
            self._last_obstacle = obstacle
        # From the job's own age, so that a new worker does not begin the wait afresh.
        created_at = datetime.fromisoformat(metadata["creationTimestamp"]).timestamp()
        if time.time() - max(created_at, self._ran_at) <= allowed:
            return None
        return Overdue(
            f"job {self._name}: it did not start within {allowed:g} s:"
            f" {self._last_obstacle or 'Kubernetes gives no cause'}."
            " Mend that, or raise startDeadlineSeconds."
        )
