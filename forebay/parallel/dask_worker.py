"""What runs on a Dask worker: a station for each of its threads and each run that uses it."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from typing import Any

from forebay.parallel.orders import Station

OPERATION = "forebay"
# A run that was killed cannot say goodbye through the scheduler, so its stations go when this idle.
_IDLE_SECONDS = 900.0
_relayed: dict[str, tuple[Station, asyncio.TimerHandle]] = {}


def install(dask_worker: Any) -> None:
    async def serve(comm: Any) -> None:
        await _serve(dask_worker, comm)

    dask_worker.handlers[OPERATION] = serve


async def _answer(worker: Any, station: Station, parcel: bytes) -> bytes:
    # In Dask's own threads, so that jobs take turns with whatever else the cluster runs.
    return await asyncio.get_running_loop().run_in_executor(worker.executor, station.answer, parcel)


async def _serve(worker: Any, comm: Any) -> None:
    """Answer orders on a connection of the coordinator's, for as long as that lasts."""
    station = Station()
    # Dask's threads take no more work once the worker is closing.
    with suppress(OSError, RuntimeError):
        while True:
            await comm.write(await _answer(worker, station, await comm.read()))
    vars(station).clear()
    comm.abort()


async def open_relayed(name: str) -> None:
    _keep(name, Station())


async def answer_relayed(name: str, parcel: bytes, dask_worker: Any) -> bytes | None:
    """Answer an order that came through the scheduler, or give None if the station is gone."""
    if name not in _relayed:
        return None
    station, _ = _relayed[name]
    _keep(name, station)
    with suppress(RuntimeError):
        return await _answer(dask_worker, station, parcel)
    return None


async def close_relayed(name: str) -> None:
    _forget(name)


def _keep(name: str, station: Station) -> None:
    _forget(name)
    _relayed[name] = station, asyncio.get_running_loop().call_later(_IDLE_SECONDS, _forget, name)


def _forget(name: str) -> None:
    if name in _relayed:
        _, expiry = _relayed.pop(name)
        expiry.cancel()
