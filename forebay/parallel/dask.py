"""Runs units on a Dask cluster."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Sequence
from typing import Any

from distributed import Client, LocalCluster, WorkerPlugin, get_worker

from forebay.sddp.units import Pending, Solved, Unit, Worker


class _Stages(WorkerPlugin):
    """Puts the stage LPs on every worker, also on one that joins later."""

    def __init__(self, worker: Worker) -> None:
        self.worker = worker


def _solve(name: str, unit: Unit) -> Solved:
    plugin: Any = get_worker().plugins[name]
    solved: Solved = plugin.worker(unit)
    return solved


class Dask:
    def __init__(self, workers: int) -> None:
        self._cluster: Any = LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
            memory_limit=0,
        )
        self._client: Any = Client(self._cluster, set_as_default=False)  # type: ignore[no-untyped-call]
        self._name = f"forebay-{uuid.uuid4().hex}"

    def start(self, worker: Worker) -> None:
        self._client.register_plugin(_Stages(worker), name=self._name)

    def submit(self, units: Sequence[Unit]) -> Pending:
        futures = [self._client.submit(_solve, self._name, unit, pure=False) for unit in units]
        return lambda: list(self._client.gather(futures))

    def close(self) -> None:
        self._client.close()
        self._cluster.close()
