"""The choice of where jobs run. It never changes a result."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Self

from forebay.errors import refuse
from forebay.parallel.cores import cores
from forebay.sddp.executors import Executor, Serial

BACKENDS = ("local", "dask", "mpi")


class Compute:
    """Starts its executor on first use, and keeps it for later steps until closed."""

    def __init__(
        self, backend: str | None = None, workers: int | None = None, scheduler: str | None = None
    ) -> None:
        """Under MPI this returns on rank 0 only: the other ranks serve it until it exits."""
        backend = backend or ("dask" if scheduler else "local")
        if backend not in BACKENDS:
            raise refuse(
                "backend", "", f"there is no backend '{backend}'", f"Use one of {BACKENDS}"
            )
        if workers is not None and workers < 1:
            raise refuse("workers", "", f"{workers} workers cannot run anything", "Give 1 or more")
        if scheduler and backend != "dask":
            raise refuse("--scheduler", "", "only Dask has a scheduler", "Use --backend dask")
        if workers and (scheduler or backend == "mpi"):
            decider = "the cluster" if scheduler else "mpiexec -n"
            raise refuse("--workers", "", f"{decider} decides their number here", "Leave it out")
        if backend == "mpi":
            from forebay.parallel.mpi import leader

            leader()
        self.backend, self.workers, self.scheduler = backend, workers, scheduler
        self._executor: Executor | None = None
        self._open = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self.backend == "mpi":
            from forebay.parallel.mpi import leader

            leader().exit_code = getattr(error, "exit_code", 1) if error else 0
        self._executor = None
        self._open.close()

    def executor(self) -> Executor:
        if self._executor is None:
            self._executor = self._start(self.workers or cores())
        return self._executor

    def _start(self, workers: int) -> Executor:
        if self.backend == "mpi":
            from forebay.parallel.mpi import leader

            return leader()
        if self.backend == "dask":
            from forebay.parallel.dask import Dask

            cluster = Dask(workers, self.scheduler)
            self._open.callback(cluster.close)
            return cluster
        if workers == 1:
            return Serial()
        from forebay.parallel.local import Local

        processes = Local(workers)
        self._open.callback(processes.close)
        return processes
