"""The tasks. Each runs its step here or, where a job template names the step, as a Kubernetes job."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from forebay.tasks import jobs
from forebay.tasks.progress import progress_of
from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from forebay import pipeline
from forebay.errors import StorageError
from forebay.parallel.compute import Compute
from forebay.parallel.parcels import ClusterError
from forebay.pipeline.observer import Records
from forebay.runs import Run
from forebay.store.latest import real_name, through_pointer
from forebay.store.objects import without_credentials
from forebay.store.store import Store

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
RETRY_DELAYS_SECONDS = [5.0, 30.0, 120.0, 600.0]


class _RunLog(Records):
    def __init__(self) -> None:
        super().__init__(get_run_logger())


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    """Bad input, an infeasible study and a defect would all only fail again."""
    fault = state.result(raise_on_failure=False)
    return isinstance(fault, StorageError | ClusterError | OSError | MemoryError)


def retried(function: Callable[Parameters, Result]) -> Task[Parameters, Result]:
    """Make a task that is tried again after a fault that may pass."""
    # The store knows what is done, so Prefect must not also remember it.
    return task(
        retries=len(RETRY_DELAYS_SECONDS),
        retry_delay_seconds=RETRY_DELAYS_SECONDS,
        retry_condition_fn=_may_pass,
        cache_policy=NO_CACHE,
        persist_result=False,
    )(function)


def _ran_as_job(step: str, places: list[str], *flags: str, **options: Any) -> bool:
    store = options.get("out", places[0])
    jobs.await_earlier_jobs(store, _RunLog())
    if (template := jobs.template_for(step)) is None:
        return False
    given = {name: value for name, value in options.items() if value is not None}
    arguments = [*flags, *(f"--{name}={value}" for name, value in given.items())]
    for location in (*places, given.get("out", ""), given.get("from", "")):
        without_credentials(location)
    jobs.run_job(template, [step, *arguments, "--", *places], store, _RunLog())
    return True


@retried
def validate(
    case: str,
    store: str,
    settings: dict[str, Any] | None = None,
    overwrite: bool = False,
    rules: str | None = None,
) -> str:
    """Check a case, and put it in the store with the settings that all later steps use.

    Args:
        case: The case's folder or URL.
        store: The store's folder or URL.
        settings: Dotted keys and their values, as for `--set`.
        overwrite: Replaces the run that the store holds.
        rules: Your own rules, as for `--rules`. They must be found where this step runs.

    Returns:
        `store`, for the next task.

    Raises:
        forebay.InputError: If the case is wrong, or the store holds a policy from other inputs.

    Examples:
        ```python
        from prefect import flow

        from forebay import tasks


        @flow
        def plan(case: str, out: str) -> str:
            store = tasks.sample(tasks.fit(tasks.validate(case, out)))
            return tasks.report(tasks.simulate(tasks.train(store)))


        plan("valley", "runs/own-flow")
        ```
    """
    store = through_pointer(store)
    flags = [f"--set={key}={json.dumps(value)}" for key, value in (settings or {}).items()]
    if overwrite:
        flags.append("--overwrite")
    if not _ran_as_job("validate", [case], *flags, out=store, rules=rules):
        pipeline.validate(
            case, store, overrides=settings, overwrite=overwrite, observer=_RunLog(), rules=rules
        )
    return store


@retried
def fit(store: str, source: str | None = None) -> str:
    """Fit the inflow model and the production planes.

    Args:
        store: The store's folder or URL.
        source: A store of the same case and estimation settings, whose fit is copied instead.

    Returns:
        `store`, for the next task.

    Raises:
        forebay.InputError: If the store has no case, the record cannot be fitted, or `source`
            does not match.
    """
    store = through_pointer(store)
    if not _ran_as_job("fit", [store], **{"from": source}):
        pipeline.fit(store, source=source, observer=_RunLog())
    return store


@retried
def sample(store: str) -> str:
    """Draw each stage's openings.

    Args:
        store: The store's folder or URL.

    Returns:
        `store`, for the next task.

    Raises:
        forebay.InputError: If `fit` has not run.
    """
    store = through_pointer(store)
    if not _ran_as_job("sample", [store]):
        pipeline.sample(store, observer=_RunLog())
    return store


@retried
def train(store: str, scheduler: str | None = None, workers: int | None = None) -> str:
    """Train the policy, going on from the last checkpoint.

    Args:
        store: The store's folder or URL.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.

    Returns:
        `store`, for the next task.

    Raises:
        forebay.InputError: If `sample` has not run.
        forebay.InfeasibleError: If no plan meets the hard limits.
    """
    store = through_pointer(store)
    if not _ran_as_job("train", [store], scheduler=scheduler, workers=workers):
        _train_here(store, scheduler, workers)
    return store


def _train_here(store: str, scheduler: str | None, workers: int | None) -> None:
    """A long training may lose its cluster often. An attempt that got further uses up no retry."""
    while True:
        before = progress_of(store)
        try:
            with Compute(None, workers, scheduler) as compute:
                pipeline.train(store, compute=compute, observer=_RunLog())
            return
        except ClusterError as fault:
            if progress_of(store) <= before:
                raise
            _RunLog().notice(f"{fault} Training goes on from its last checkpoint.")


@retried
def simulate(store: str, scheduler: str | None = None, workers: int | None = None) -> str:
    """Simulate the policy.

    Args:
        store: The store's folder or URL.
        scheduler: The address of a Dask cluster to solve on.
        workers: Without one, how many local workers solve.

    Returns:
        `store`, for the next task.

    Raises:
        forebay.InputError: If `train` has not run.
        forebay.InfeasibleError: If the policy runs into a hard limit.
    """
    store = through_pointer(store)
    if not _ran_as_job("simulate", [store], scheduler=scheduler, workers=workers):
        with Compute(None, workers, scheduler) as compute:
            pipeline.simulate(store, compute=compute, observer=_RunLog())
    return store


@retried
def report(store: str) -> str:
    """Write the report, as `report.html` in the store.

    Args:
        store: The store's folder or URL.

    Returns:
        `store`, for the next task.

    Raises:
        forebay.InputError: If the store has no policy.
    """
    store = real_name(store)
    if not _ran_as_job("report", [store]):
        Run(Store(store)).report()
    return store
