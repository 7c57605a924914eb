"""The choice of where units run. It never changes a result."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Self

from forebay.errors import refuse
from forebay.sddp.units import Executor, Serial

BACKENDS = ("local", "dask")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Compute:
    """Starts its executor on first use, and keeps it for later steps until closed."""

    def __init__(self, backend: str = "local", workers: int | None = None) -> None:
        if backend not in BACKENDS:
            raise refuse(
                "backend", "", f"there is no backend '{backend}'", f"Use one of {BACKENDS}"
            )
        if workers is not None and workers < 1:
            raise refuse("workers", "", f"{workers} workers cannot run anything", "Give 1 or more")
        self.backend, self.workers = backend, workers
        self._executor: Executor | None = None
        self._open = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor = None
        self._open.close()

    def executor(self, large: bool) -> Executor:
        """`large` tells whether the stage LPs are big enough to gain from several workers."""
        if self._executor is None:
            self._executor = self._start(self.workers or (cores() if large else 1))
        return self._executor

    def _start(self, workers: int) -> Executor:
        if self.backend == "dask":
            from forebay.parallel.dask import Dask

            cluster = Dask(workers)
            self._open.callback(cluster.close)
            return cluster
        if workers == 1:
            return Serial()
        from forebay.parallel.threads import Threads

        threads = Threads(workers)
        self._open.callback(threads.close)
        return threads
