"""The calls that `import forebay` offers."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from typing import Any

from forebay import arguments
from forebay.arguments import optional
from forebay.parallel.compute import Compute
from forebay.pipeline.study import as_overrides, run_study
from forebay.runs import Run
from forebay.store.store import Store

__all__ = ["Run", "open_run", "run"]


def run(
    case: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    backend: str | None = None,
    scheduler: str | None = None,
    seed: int | None = None,
    iterations: int | None = None,
    time_limit: float | timedelta | None = None,
    gap: float | None = None,
    simulate: bool = True,
    boundary: Run | str | os.PathLike[str] | None = None,
    warm_start: Run | str | os.PathLike[str] | None = None,
    retrain: bool = False,
    start: date | str | None = None,
    observed: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    rules: Callable[[Any], object] | str | os.PathLike[str] | None = None,
) -> Run:
    """Validate, fit, sample, train and simulate a case, as `forebay run` does.

    A step whose inputs are unchanged is skipped, and training that was stopped goes on from its
    last checkpoint. Progress goes to the `forebay` logger.

    Args:
        case: The case's folder or URL.
        out: The folder or URL of the store that keeps the run.
        workers: How many solve at once: by default all cores. It never changes a result.
        backend: `"local"` for processes of this machine, `"dask"` or `"mpi"`. Under MPI only
            rank 0 returns; the others serve it, and exit when it does.
        scheduler: The address of an existing Dask cluster, such as `"tcp://host:8786"`.
        seed: Replaces all of the case's seeds.
        iterations: Replaces the case's stopping rules by this limit.
        time_limit: Replaces them by a limit on training, in seconds or as a timedelta. With
            `iterations` too, training stops at whichever comes first.
        gap: Replaces them by a target for the gap, in percent of the bound. With either limit
            too, training stops at whichever comes first.
        simulate: `False` stops after training. Otherwise the case's settings decide.
        boundary: A run, a store, a Novomodelo policy or a table of cuts that values what is left
            at the end.
        warm_start: A run or store that training starts from: with its cuts where they still
            hold, and elsewhere with new ones at its trial points.
        retrain: With `warm_start`, keeps none of its cuts.
        start: Drops the stages before this date.
        observed: A table of observed inflows and storage, from which the study starts.
        settings: Dotted keys and their values, as for `--set`: `{"study.months": 36}`.
        overwrite: Replaces the run that the store holds.
        rules: A function that adds variables, rows and costs to each stage that it is given, or
            where to find one: `"FILE.py:FUNCTION"` or `"MODULE:FUNCTION"`.

    Returns:
        The finished run.

    Raises:
        InputError: If the case or an argument is wrong, or the store is in use or holds a policy
            from other inputs.
        InfeasibleError: If no plan meets the hard limits.
        SolverError: If a stage's LP cannot be solved.
        ForebayError: If the storage or the cluster fails.

    Examples:
        ```python
        year = forebay.run("valley", "runs/year", iterations=5, settings={"study.months": 12})
        print(year.lower_bound, year.summary["verdict"])
        ```
    """
    overrides = as_overrides(
        settings,
        seed=seed,
        iterations=iterations,
        time_limit=time_limit,
        gap=gap,
        boundary=boundary,
        warm_start=warm_start,
        retrain=retrain,
        start=start,
        observed=observed,
    )
    store = run_study(
        arguments.location(case, "case"),
        arguments.location(out, "out"),
        overrides=overrides,
        with_simulation=arguments.flag(simulate, "simulate"),
        overwrite=arguments.flag(overwrite, "overwrite"),
        compute=Compute(
            optional(arguments.text, backend, "backend"),
            optional(arguments.whole, workers, "workers"),
            optional(arguments.text, scheduler, "scheduler"),
        ),
        rules=rules,
    )
    return Run(store)


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open a stored run. It may be unfinished, or still training.

    Args:
        store: The store's folder or URL.

    Returns:
        The run, as of the store's last commit.

    Raises:
        InputError: If there is no store there, or one of a later format.

    Examples:
        ```python
        print(forebay.open_run("runs/valley").lower_bound)
        ```
    """
    return Run(Store(arguments.location(store, "store")))
