"""Deletes the jobs that no flow run will come back for."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

from forebay.flows.restarts import is_given_up
from forebay.tasks.job_status import has_ended
from forebay.tasks.jobs import DEPLOYMENT_LABEL, RUN_LABEL
from forebay.tasks.kubernetes import Manifest, Namespace
from prefect import get_client
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound

log = logging.getLogger("forebay")


class Leftovers:
    """A run can be cancelled, deleted or given up while no process is watching its job."""

    def __init__(self, deployments: Sequence[UUID]) -> None:
        self._namespace = Namespace()
        self._labels = f"{DEPLOYMENT_LABEL} in ({','.join(map(str, deployments))})"
        self._kept_for_logs: set[str] = set()

    def delete(self) -> None:
        jobs = {job["metadata"]["name"]: job for job in self._namespace.jobs(self._labels)}
        self._kept_for_logs &= jobs.keys()
        by_run: dict[str, list[Manifest]] = defaultdict(list)
        for name in jobs.keys() - self._kept_for_logs:
            by_run[jobs[name]["metadata"]["labels"][RUN_LABEL]].append(jobs[name])
        for run_id, own in by_run.items():
            self._settle(_read(UUID(run_id)), own)

    def _settle(self, run: FlowRun | None, jobs: list[Manifest]) -> None:
        unwanted = run is None or run.state_type in (StateType.CANCELLING, StateType.CANCELLED)
        if run and not (unwanted or _is_over(run)):
            return
        for job in jobs:
            name = job["metadata"]["name"]
            if has_ended(job) and not unwanted:
                self._kept_for_logs.add(name)
            else:
                log.warning("The job %s is deleted, as its flow run is over.", name)
                self._namespace.delete_job(name)


def _read(run_id: UUID) -> FlowRun | None:
    with get_client(sync_client=True) as client:
        try:
            return client.read_flow_run(run_id)
        except ObjectNotFound:
            return None


def _is_over(run: FlowRun) -> bool:
    if run.state_type == StateType.CRASHED:
        return is_given_up(run)
    return run.state_type in (StateType.COMPLETED, StateType.FAILED)
