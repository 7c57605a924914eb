"""Runs jobs on a Dask cluster, whose workers may join, leave and die."""

from __future__ import annotations

import asyncio
import logging
import time
from contextlib import ExitStack, suppress
from typing import Any

import dask
import distributed

from forebay.errors import ForebayError, refuse
from forebay.parallel import dask_worker
from forebay.parallel.builds import build_reader, require_own_build
from forebay.parallel.dask_links import DaskLink, run_on
from forebay.parallel.dispatch import Dispatcher, log
from forebay.parallel.parcels import ClusterError
from forebay.sddp.executors import Worker
from forebay.sddp.ledger import Ledger

_dask: Any = distributed  # most of its calls are untyped

CONNECT_SECONDS, WORKERLESS_SECONDS, CENSUS_SECONDS = 15, 600.0, 2.0
_SIGN_OF_LIFE_SECONDS, _CLOSE_SECONDS = 10.0, 5.0
_NOISY_LOGGERS = ("distributed.client", "distributed.batched")
# Dask's watch on itself would take the coordinator more time than the run does.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.scheduler.work-stealing": False,
}


class Dask(Dispatcher):
    """Uses the cluster at `scheduler` or, without one, starts `workers` processes on this machine."""

    def __init__(self, workers: int, scheduler: str | None = None) -> None:
        super().__init__()
        self._where, self._told_of_detour = scheduler or "Dask", False
        self._attended: dict[str, asyncio.Task[None]] = {}
        with ExitStack() as stack:
            # Dask logs a traceback for a lost connection, which is reported here in one line.
            for name in _NOISY_LOGGERS:
                logging.getLogger(name).addFilter(_has_no_traceback)
                stack.callback(logging.getLogger(name).removeFilter, _has_no_traceback)
            self._client = self._connect(scheduler or stack.enter_context(_local_cluster(workers)))
            stack.callback(self._client.close, timeout=_CLOSE_SECONDS)
            self._client.sync(self._begin)
            stack.callback(self._client.sync, self._end)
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

    def start(self, worker: Worker) -> Ledger:
        ledger = super().start(worker)
        self._publish()
        return ledger

    async def _begin(self) -> None:
        self._census = asyncio.create_task(self._keep_census())

    async def _end(self) -> None:
        with self._changed:
            self._forget_study()
        tasks = [self._census, *self._attended.values()]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=_CLOSE_SECONDS)

    async def _keep_census(self) -> None:
        staffed_at, told, signalled_at = time.monotonic(), False, -_SIGN_OF_LIFE_SECONDS
        while True:
            now = time.monotonic()
            try:
                self._attend_to(await self._client.nthreads())
                if now - signalled_at > _SIGN_OF_LIFE_SECONDS:
                    # Without any task, a cluster may think itself idle and shut down.
                    self._sign_of_life, signalled_at = self._client.submit(int, pure=False), now
            except Exception:
                self.fail(
                    ClusterError(
                        f"{self._where}: the Dask scheduler is gone."
                        " The same command goes on from the last checkpoint."
                    )
                )
            if self._attended:
                staffed_at, told = now, False
            elif now - staffed_at > WORKERLESS_SECONDS:
                problem = f"the cluster has had no workers for {WORKERLESS_SECONDS:g} s"
                self.fail(ClusterError(f"{self._where}: {problem}."))
            elif not told and not self._failure:
                log.warning("%s: waiting for a Dask worker to join.", self._where)
                told = True
            await asyncio.sleep(CENSUS_SECONDS)

    def _attend_to(self, threads: dict[str, int]) -> None:
        for address, task in list(self._attended.items()):
            if task.done() or address not in threads:
                self._attended.pop(address).cancel()
        for address in threads.keys() - self._attended.keys():
            self._attended[address] = asyncio.create_task(self._attend(address, threads[address]))

    async def _attend(self, address: str, threads: int) -> None:
        """Each worker has a task of its own, so that a frozen one holds up no other."""
        links: list[asyncio.Task[None]] = []
        try:
            # The next census shows whether the worker has left, or is worth another try.
            with suppress(OSError):
                build = await run_on(self._client, address, build_reader())
                require_own_build({f"Dask worker {address}": build})
                await run_on(self._client, address, dask_worker.install)
                for _ in range(threads):
                    link = DaskLink(self._client, address)
                    links.append(asyncio.create_task(link.serve(self, self._tell_of_detour)))
                await asyncio.gather(*links)
        except ForebayError as error:
            self.fail(error)
        except Exception as error:
            if self._client.status == "running":
                self.fail(ClusterError(f"Dask worker {address}: {error!r}"))
        finally:
            for task in links:
                task.cancel()

    def _tell_of_detour(self) -> None:
        if not self._told_of_detour:
            log.warning(
                "%s: a worker's port cannot be reached from here, so its jobs go through the"
                " scheduler, which is slower.",
                self._where,
            )
        self._told_of_detour = True

    def close(self) -> None:
        self._open.close()


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _local_cluster(workers: int) -> Any:
    with dask.config.set(_UNWATCHED):
        return _dask.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            # A worker that is being closed may log a traceback for its last heartbeat.
            silence_logs=logging.CRITICAL,
            memory_limit=0,
        )
