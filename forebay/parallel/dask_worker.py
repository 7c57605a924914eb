"""What runs on a Dask worker. It keeps each run's stage LPs, and nothing else, between batches."""

from __future__ import annotations

import pickle
import time

from threadpoolctl import threadpool_limits

from forebay.parallel.parcels import solve, to_bytes
from forebay.sddp.units import Worker

# A run that was killed never says goodbye, so its stages go when a later run finds them this idle.
_IDLE_SECONDS = 900.0
_stages: dict[str, Worker] = {}
_used_at: dict[str, float] = {}


def install(name: str, stages: bytes) -> None:
    for other, used_at in list(_used_at.items()):
        if time.monotonic() - used_at > _IDLE_SECONDS:
            forget(other)
    _stages[name], _used_at[name] = pickle.loads(stages), time.monotonic()
    # Sums over several threads round differently.
    threadpool_limits(1)


def forget(name: str) -> None:
    _stages.pop(name, None)
    _used_at.pop(name, None)


def solve_batch(name: str, parcel: bytes) -> tuple[bytes, float] | None:
    """Return the outcomes and the seconds that they took, or None if the stages are not here."""
    if (worker := _stages.get(name)) is None:
        return None
    started = _used_at[name] = time.monotonic()
    tables, units = pickle.loads(parcel)
    return to_bytes([solve(worker, tables, unit) for unit in units]), time.monotonic() - started
