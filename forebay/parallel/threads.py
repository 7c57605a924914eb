"""Runs units on threads of this process. HiGHS releases the interpreter while it solves."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from forebay.sddp.units import Pending, Unit, Worker

# A thread that returns from HiGHS waits this long for the interpreter; by default, about a solve.
_SWITCH_SECONDS = 2e-4


class Threads:
    def __init__(self, workers: int) -> None:
        self._usual_switch_seconds = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="forebay")

    def start(self, worker: Worker) -> None:
        self._worker = worker

    def submit(self, units: Sequence[Unit]) -> Pending:
        futures = [self._pool.submit(self._worker, unit) for unit in units]
        return lambda: [future.result() for future in futures]

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        sys.setswitchinterval(self._usual_switch_seconds)
