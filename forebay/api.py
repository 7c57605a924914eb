"""The calls that `import forebay` offers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from forebay.parallel.compute import Compute
from forebay.pipeline.run import Run
from forebay.pipeline.study import as_overrides, run_study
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
    time_limit: float | None = None,
    simulate: bool = True,
    boundary: str | os.PathLike[str] | None = None,
    warm_start: str | os.PathLike[str] | None = None,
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
    compute = Compute(backend, workers, scheduler)
    return Run(
        run_study(
            case,
            out,
            overrides=overrides,
            with_simulation=simulate,
            overwrite=overwrite,
            compute=compute,
        )
    )


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open a stored run."""
    return Run(Store(store))
