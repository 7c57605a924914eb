"""Runs units on a Dask cluster, whose workers may join, leave and die."""

from __future__ import annotations

import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import distributed

from forebay.errors import refuse
from forebay.parallel import dask_worker
from forebay.parallel.builds import build_reader, require_own_build
from forebay.parallel.parcels import ClusterError, Outcome, solved, tabulate, to_bytes
from forebay.sddp.units import Pending, Solved, Unit, Worker

log = logging.getLogger("forebay")
_dask: Any = distributed  # most of its calls are untyped

CONNECT_SECONDS, WORKERLESS_SECONDS = 15, 600.0
_CENSUS_SECONDS, _FETCH_SECONDS = 2.0, 120.0
# A task costs about 10 ms, so a batch holds at least twice that much work.
LEAST_BATCH_SECONDS = 0.02
_MOST_TRIES = 8
_NOISY_LOGGERS = ("distributed.client", "distributed.batched")


@dataclass
class _Batch:
    parcel: bytes
    solves: int
    future: Any = None


@dataclass
class _Shipment:
    """Submissions that are sent together, since each alone is too little work for its tasks."""

    units: list[Unit] = field(default_factory=list)
    batches: list[_Batch] = field(default_factory=list)
    outcomes: list[Outcome] | None = None


def _batch_solver() -> Callable[[str, bytes], Any]:
    # Nested, so that it travels by value and a worker of another build answers with its address.
    def solve_batch(name: str, parcel: bytes) -> Any:
        import sys

        from distributed import get_worker

        module = sys.modules.get("forebay.parallel.dask_worker")
        solve = getattr(module, "solve_batch", None)
        return (solve and solve(name, parcel)) or get_worker().address

    return solve_batch


class Dask:
    """Uses the cluster at `scheduler` or, without one, starts `workers` processes on this machine."""

    def __init__(self, workers: int, scheduler: str | None = None) -> None:
        self._where, self._name, self._stages = scheduler or "Dask", "", b""
        self._ready: set[str] = set()
        self._unsent = _Shipment()
        self._threads, self._counted_at = 0, 0.0
        self._solve_seconds, self._solver = LEAST_BATCH_SECONDS, _batch_solver()
        with ExitStack() as stack:
            # Dask logs a traceback for a lost connection, which is reported here in one line.
            for name in _NOISY_LOGGERS:
                logging.getLogger(name).addFilter(_has_no_traceback)
                stack.callback(logging.getLogger(name).removeFilter, _has_no_traceback)
            self._client = self._connect(scheduler or stack.enter_context(_local_cluster(workers)))
            stack.callback(self._client.close, timeout=5)
            self._open = stack.pop_all()

    def _connect(self, cluster: Any) -> Any:
        try:
            return _dask.Client(cluster, set_as_default=False, timeout=CONNECT_SECONDS)
        except OSError:
            raise ClusterError(
                f"{self._where}: no Dask scheduler answers. Check the address, and any TLS settings."
            ) from None
        except (ValueError, TypeError, RuntimeError) as error:
            fix = "Give tcp://HOST:PORT, or tls://HOST:PORT with Dask's TLS settings"
            raise refuse("--scheduler", "", str(error).splitlines()[0].rstrip("."), fix) from None

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ClusterError(
                f"{self._where}: the Dask scheduler is gone."
                " The same command goes on from the last checkpoint."
            ) from None

    def start(self, worker: Worker) -> None:
        with self._connected():
            self._forget()
            self._unsent = _Shipment()
            self._name, self._stages = uuid.uuid4().hex, to_bytes(worker)
            self._take_census()

    def _run_on(self, addresses: set[str], function: Any, *arguments: Any) -> dict[str, Any]:
        """Return the answers of those workers that live to give one."""
        if not addresses:
            return {}
        answers = self._client.run(function, *arguments, workers=list(addresses), on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise ClusterError(f"Dask worker {address}: {answer!r}")
        return {address: a for address, a in answers.items() if not isinstance(a, OSError)}

    def _take_census(self) -> None:
        """Count the workers, and give the stages to those that are new and of this build."""
        threads = self._client.nthreads()
        builds = self._run_on(threads.keys() - self._ready, build_reader())
        require_own_build({f"Dask worker {address}": build for address, build in builds.items()})
        self._ready |= set(self._run_on(set(builds), dask_worker.install, self._name, self._stages))
        self._threads, self._counted_at = sum(threads.values()), time.monotonic()

    def submit(self, units: Sequence[Unit]) -> Pending:
        shipment = self._unsent
        span = slice(len(shipment.units), len(shipment.units) + len(units))
        shipment.units += units
        if self._worth_batches(shipment.units) >= max(self._threads, 1):
            self._ship()

        def wait() -> list[Solved]:
            if shipment is self._unsent:
                self._ship()
            if shipment.outcomes is None:
                shipment.outcomes = self._collect(shipment.batches)
            return solved(shipment.outcomes[span])

        return wait

    def _worth_batches(self, units: Sequence[Unit]) -> int:
        solves = sum(len(unit.states) for unit in units)
        return int(solves * self._solve_seconds / LEAST_BATCH_SECONDS)

    def _ship(self) -> None:
        shipment, units, self._unsent = self._unsent, self._unsent.units, _Shipment()
        with self._connected():
            if time.monotonic() - self._counted_at > _CENSUS_SECONDS:
                self._take_census()
            count = max(min(self._worth_batches(units), self._threads, len(units)), 1)
            edges = [len(units) * piece // count for piece in range(count + 1)]
            shipment.batches = [
                _Batch(to_bytes(tabulate(own)), sum(len(unit.states) for unit in own))
                for first, last in pairwise(edges)
                if (own := units[first:last])
            ]
            self._send(shipment.batches)

    def _send(self, batches: list[_Batch]) -> None:
        if not batches:
            return
        with warnings.catch_warnings():
            # Each parcel is used once, so Dask's advice to scatter it first would only add a trip.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._client.map(
                self._solver,
                [self._name] * len(batches),
                [batch.parcel for batch in batches],
                key=[f"forebay-{uuid.uuid4().hex}" for _ in batches],
            )
        for batch, future in zip(batches, futures, strict=True):
            batch.future = future

    def _collect(self, batches: list[_Batch]) -> list[Outcome]:
        answers: dict[int, tuple[bytes, float]] = {}
        with self._connected():
            for _ in range(_MOST_TRIES):
                waiting = [index for index in range(len(batches)) if index not in answers]
                found = self._gather([batches[index].future for index in waiting])
                for index, answer in zip(waiting, found, strict=True):
                    if isinstance(answer, tuple):
                        answers[index] = answer
                        self._solve_seconds += 0.2 * (
                            answer[1] / batches[index].solves - self._solve_seconds
                        )
                    else:
                        self._ready.discard(answer)
                if len(answers) == len(batches):
                    return [
                        o for _, answer in sorted(answers.items()) for o in pickle.loads(answer[0])
                    ]
                self._take_census()
                self._send([batches[index] for index in waiting if index not in answers])
        raise ClusterError(
            f"{self._where}: workers keep dying on the same stage problems. Give them more memory."
        )

    def _gather(self, futures: list[Any]) -> list[Any]:
        """Wait for the answers. One that the cluster has lost for good is None."""
        staffed_at, told = time.monotonic(), False

        async def fetch() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        while True:
            try:
                with self._client.as_current():
                    _dask.wait(futures, timeout=_CENSUS_SECONDS)
                # A result may die with its worker before it is fetched, so this too has a limit.
                return list(self._client.sync(fetch, callback_timeout=_FETCH_SECONDS))
            except (distributed.KilledWorker, CancelledError):
                return [None] * len(futures)
            except TimeoutError:
                self._take_census()
            if self._threads:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > WORKERLESS_SECONDS:
                raise ClusterError(
                    f"{self._where}: the cluster has had no workers for {WORKERLESS_SECONDS:g} s."
                )
            elif not told:
                log.warning("%s: waiting for a Dask worker to join.", self._where)
                told = True

    def _forget(self) -> None:
        ready, self._ready = self._ready, set()
        self._run_on(ready & self._client.nthreads().keys(), dask_worker.forget, self._name)

    def close(self) -> None:
        with self._open, suppress(ClusterError), self._connected():
            if self._client.status == "running":
                self._forget()


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _local_cluster(workers: int) -> Any:
    return _dask.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
        memory_limit=0,
    )
