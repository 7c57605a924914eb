"""The calls that `import forebay` offers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from datetime import timedelta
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
    simulate: bool = True,
    boundary: Run | str | os.PathLike[str] | None = None,
    warm_start: Run | str | os.PathLike[str] | None = None,
    retrain: bool = False,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Run:
    """Validate, fit, sample, train and simulate a case, as `forebay run` does.

    `settings` maps dotted keys to values, as `--set` does. Progress goes to the `forebay` logger.
    With `backend="mpi"` only rank 0 returns; the others serve it, and exit when it does.
    """
    overrides = as_overrides(
        settings,
        seed=seed,
        iterations=iterations,
        time_limit=time_limit,
        boundary=boundary,
        warm_start=warm_start,
        retrain=retrain,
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
    )
    return Run(store)


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open a stored run."""
    return Run(Store(arguments.location(store, "store")))
