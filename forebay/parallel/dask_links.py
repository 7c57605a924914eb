"""The ways to a Dask worker's threads.

A task costs the scheduler several milliseconds, which would limit a run to a few dozen workers. So
orders go straight to a worker over Dask's own connections, with its TLS settings, and through the
scheduler only where the worker cannot be reached.
"""

from __future__ import annotations

import asyncio
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from distributed.comm import core

from forebay.parallel import dask_worker
from forebay.parallel.dispatch import Dispatcher

connect: Any = core.connect  # it is untyped

DIRECT_SECONDS, _GOODBYE_SECONDS = 3.0, 2.0
Exchange = Callable[[bytes], Awaitable[bytes]]


async def run_on(client: Any, address: str, function: Any, *arguments: Any) -> Any:
    """Call a function through the scheduler. A worker that has left gives an OSError."""
    answers = await client.run(function, *arguments, workers=[address], on_error="return")
    if isinstance(answer := answers[address], Exception):
        raise answer
    return answer


@asynccontextmanager
async def _direct(comm: Any) -> AsyncIterator[Exchange]:
    async def exchange(parcel: bytes) -> Any:
        await comm.write(parcel)
        return await comm.read()

    try:
        await comm.write({"op": dask_worker.OPERATION, "reply": False})
        yield exchange
    finally:
        comm.abort()


@asynccontextmanager
async def _relayed(client: Any, address: str) -> AsyncIterator[Exchange]:
    name = uuid.uuid4().hex

    async def exchange(parcel: bytes) -> Any:
        if answer := await run_on(client, address, dask_worker.answer_relayed, name, parcel):
            return answer
        raise ConnectionError

    await run_on(client, address, dask_worker.open_relayed, name)
    try:
        yield exchange
    finally:
        with suppress(Exception):
            goodbye = run_on(client, address, dask_worker.close_relayed, name)
            await asyncio.wait_for(goodbye, _GOODBYE_SECONDS)


class DaskLink:
    def __init__(self, client: Any, address: str) -> None:
        self.name, self._client, self._address = f"Dask worker {address}", client, address
        self._parcels: asyncio.Queue[bytes] = asyncio.Queue()
        self._loop = asyncio.get_running_loop()

    def send(self, parcel: bytes) -> None:
        self._loop.call_soon_threadsafe(self._parcels.put_nowait, parcel)

    async def serve(self, dispatcher: Dispatcher, on_detour: Callable[[], None]) -> None:
        """Carry the dispatcher's orders until the worker is lost, or this is cancelled."""
        try:
            comm = await connect(self._address, DIRECT_SECONDS, **self._client.connection_args)
            way = _direct(comm)
        except OSError:
            way = _relayed(self._client, self._address)
            on_detour()
        async with way as exchange:
            dispatcher.joined(self)
            try:
                while True:
                    dispatcher.answered(self, await exchange(await self._parcels.get()))
            finally:
                dispatcher.lost(self)
