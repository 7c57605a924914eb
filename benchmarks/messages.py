"""Measures what a backend's messages cost, and plays a schedule on it with waits for jobs."""

from __future__ import annotations

import pickle
import statistics
import subprocess
import sys
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.clusters import ONE_HOST_MPI, program
from benchmarks.peer import ROOT, WORK
from benchmarks.recording import Step
from benchmarks.replay import Costs
from benchmarks.waiting import Wait, wait
from forebay.parallel import dispatch, mpi
from forebay.parallel.compute import Compute
from forebay.sddp.executors import Executor, Pending
from forebay.sddp.ledger import Extent

_LARGE_BYTES, _TYPICAL_SECONDS = 2**20, 0.05


def on_real_workers(backend: str, workers: int, steps: list[Step]) -> tuple[Costs, float]:
    """Return the backend's costs, and the seconds that the steps take with waits for jobs."""
    WORK.mkdir(parents=True, exist_ok=True)
    file = WORK / "messages.pickle"
    file.write_bytes(pickle.dumps((backend, workers, steps)))
    command = [sys.executable, "-c", "from benchmarks.messages import main; main()", str(file)]
    if backend == "mpi":
        command = [
            "env",
            *ONE_HOST_MPI,
            program("mpiexec.gforker"),
            "-n",
            str(workers + 1),
            *command,
        ]
    subprocess.run(command, cwd=ROOT, check=True)
    costs, seconds = pickle.loads(file.read_bytes())
    return costs, seconds


def main() -> None:
    file = Path(sys.argv[1])
    backend, workers, steps = pickle.loads(file.read_bytes())
    mpi.MOST_RANKS_WITH_A_SOLVING_LEADER, dispatch.LEAST_BATCH_SECONDS = 0, 1e-9
    with Compute(backend, None if backend == "mpi" else workers) as compute:
        executor = compute.executor()
        _await_all(executor, workers)
        costs = _costs(executor)
        file.write_bytes(pickle.dumps((costs, _play(executor, workers, steps))))


def _await_all(executor: Executor, workers: int, *, starts: bool = True) -> None:
    if starts:
        executor.start(wait)
    while _timed(executor, [Wait(0.5)] * workers)[0] > 0.75:
        pass


def _timed(executor: Executor, jobs: list[Wait]) -> tuple[float, float]:
    """Return the time on the clock, and the coordinator's processor time for each job."""
    started, used = time.monotonic(), time.process_time()
    executor.submit(jobs)()
    return time.monotonic() - started, (time.process_time() - used) / len(jobs)


def _costs(executor: Executor) -> Costs:
    _, order_seconds = _timed(executor, [Wait()] * 2000)
    # A few at a time, since a recording has the cost of keeping many results already.
    large = [Wait(bytes_back=_LARGE_BYTES)] * 8
    large_seconds = statistics.median(_timed(executor, large)[1] for _ in range(25))
    trips = [_timed(executor, [Wait(_TYPICAL_SECONDS)])[0] for _ in range(20)]
    return Costs(
        order_seconds=order_seconds,
        seconds_per_byte=max(large_seconds - order_seconds, 0.0) / _LARGE_BYTES,
        delay_seconds=max(statistics.median(trips) - _TYPICAL_SECONDS - order_seconds, 0.0),
    )


def _play(executor: Executor, workers: int, steps: list[Step]) -> float:
    ledger, under_way, size_bytes = executor.start(wait), deque[Pending](), 0
    _await_all(executor, workers, starts=False)
    started = time.monotonic()
    for step in steps:
        for _ in range(step.waits):
            under_way.popleft()()
        until = time.monotonic() + step.seconds
        ledger.append(0, np.zeros(step.ledger_bytes, np.uint8))
        size_bytes += step.ledger_bytes
        time.sleep(max(until - time.monotonic(), 0.0))
        if step.kind:
            job = Wait(reads=(Extent(0, 0, size_bytes),))
            jobs = [
                replace(
                    job, nominal_seconds=p.seconds, load=bytes(p.bytes_out), bytes_back=p.bytes_back
                )
                for p in step.pieces
            ]
            under_way.append(executor.submit(jobs))
    return time.monotonic() - started
