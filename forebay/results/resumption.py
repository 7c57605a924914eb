"""A note of how far a simulation has come, from which it goes on after a crash."""

from __future__ import annotations

import io
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.errors import InputError, StorageError
from forebay.results.audit import Audited
from forebay.store.chunks import compress, fetch
from forebay.store.store import Store

# It lies among the chunks that it counts on, and so is discarded with them.
NOTE = "simulation/unfinished"
SECONDS_BETWEEN = 5.0


class Written(NamedTuple):
    """The arrays run over all scenarios, of which the first `done` are in the store."""

    done: int
    total_cost: Array
    weight: Array
    audited: Audited | None


@contextmanager
def noting(
    store: Store, identity: str, written: Callable[[], Written]
) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each block. A failure or an interrupt is noted at once."""
    noted_at = time.monotonic()

    def note_if_due() -> None:
        nonlocal noted_at
        if time.monotonic() - noted_at >= SECONDS_BETWEEN:
            _save_note(store, identity, written())
            noted_at = time.monotonic()

    try:
        yield note_if_due
    except StorageError:
        raise
    except BaseException:
        with suppress(StorageError):
            _save_note(store, identity, written())
        raise
    store.objects.delete([NOTE])


def _save_note(store: Store, identity: str, written: Written) -> None:
    """`identity` stands for all that the results depend on."""
    if not written.audited:
        return
    content, misses = io.BytesIO(), written.audited.misses
    np.savez(
        content,
        identity=identity,
        done=written.done,
        total_cost=written.total_cost,
        weight=written.weight,
        balances=np.array(list(misses), str),
        misses=list(misses.values()),
        costs=written.audited.costs,
    )
    store.objects.medium.sync()  # first the chunks, or a power cut could leave the note alone
    store.objects.put(NOTE, compress(content.getvalue()), durable=True)


def _loaded_note(store: Store) -> Mapping[str, Array] | None:
    try:
        return dict(np.load(io.BytesIO(fetch(store.objects, NOTE))))
    except InputError:
        return None


def scenarios_done(store: Store) -> int:
    """Return how many a finished simulation has, or an unfinished one has noted."""
    if "simulate" in store.steps:
        return int(store.steps["simulate"]["scenarios"])
    return int(note["done"]) if (note := _loaded_note(store)) else 0


def read_note(store: Store, identity: str) -> Written | None:
    """Return what a simulation of this identity left, if there is an undamaged note of it."""
    if (note := _loaded_note(store)) is None or note["identity"] != identity:
        return None
    misses = dict(zip(note["balances"].tolist(), note["misses"].tolist(), strict=True))
    audited = Audited(misses, note["costs"])
    return Written(int(note["done"]), note["total_cost"], note["weight"], audited)
