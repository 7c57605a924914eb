"""The coordinator's ledger, and what the mirrors of it on other machines still lack."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Array
from forebay.parallel.orders import FIRST_TABLE, STUDY_TABLE, Fill, Load, Place, own_machine
from forebay.parallel.parcels import padded, to_bytes, to_parts
from forebay.parallel.tables import new_tables
from forebay.sddp.executors import Job, Worker
from forebay.sddp.ledger import Extent

# A machine that joins late catches up in parcels of this size.
MOST_FILL_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class Holdings:
    """A mirror has all that jobs read of this edition of the ledger, and these parts of its tables."""

    edition: int = 0
    starts: dict[int, int] = field(default_factory=dict)
    stops: dict[int, int] = field(default_factory=dict)


NOTHING = Holdings()


class Original:
    """A `Ledger` whose edition rises with every change."""

    def __init__(self) -> None:
        self._tables, self._lock = new_tables(), threading.Lock()
        self.place, self.edition = Place(own_machine(), self._tables.address), 0
        self._starts: dict[int, int] = defaultdict(int)
        self._stops: dict[int, int] = defaultdict(int)
        self._wanted: set[int] = set()
        self._last_fill: tuple[Holdings, int, bytes, Holdings] | None = None

    def append(self, table: int, data: Array) -> None:
        self._append(FIRST_TABLE + table, data.reshape(-1).view(np.uint8))

    def _append(self, table: int, data: Array) -> None:
        with self._lock:
            self._tables.write(table, self._stops[table], data)
            self._stops[table] += len(data)
            self.edition += 1

    def read(self, extent: Extent) -> Array:
        with self._lock:
            return self._tables.read(Extent(FIRST_TABLE + extent.table, extent.start, extent.stop))

    def release(self, table: int, before: int) -> None:
        with self._lock:
            if before > self._starts[FIRST_TABLE + table]:
                self._tables.release(FIRST_TABLE + table, before)
                self._starts[FIRST_TABLE + table] = before

    def publish(self, worker: Worker) -> Load:
        parts = to_parts(worker)
        for part in parts:
            self._append(STUDY_TABLE, part)
            self._append(STUDY_TABLE, np.zeros(padded(len(part)) - len(part), np.uint8))
        return Load([len(part) for part in parts])

    def edition_for(self, jobs: Iterable[Job]) -> int:
        """Return the edition that these jobs need. Tables that no job reads are never sent."""
        tables = {extent.table for job in jobs for extent in job.reads}
        with self._lock:
            if not tables <= self._wanted:
                self._wanted |= tables
                self.edition += 1
            return self.edition

    def fill(self, held: Holdings) -> tuple[bytes, Holdings]:
        """Return the next order for a mirror, and what the mirror holds after it."""
        with self._lock:
            # Mirrors mostly keep in step, and then one parcel serves them all.
            if self._last_fill:
                before, edition, parcel, after = self._last_fill
                if before is held and edition == self.edition:
                    return parcel, after
            order, after = self._next_fill(held)
            parcel = to_bytes(order)
            self._last_fill = held, self.edition, parcel, after
            return parcel, after

    def _next_fill(self, held: Holdings) -> tuple[Fill, Holdings]:
        order, starts, stops = Fill([], []), dict(held.starts), dict(held.stops)
        room_bytes, edition = MOST_FILL_BYTES, self.edition
        for table in (STUDY_TABLE, *(FIRST_TABLE + wanted for wanted in self._wanted)):
            if self._starts[table] > starts.get(table, 0):
                starts[table] = self._starts[table]
                order.releases.append((table, starts[table]))
            start = max(stops.get(table, 0), self._starts[table])
            stop = min(self._stops[table], start + room_bytes)
            if stop > start:
                order.pieces.append((table, start, self._tables.copy(Extent(table, start, stop))))
                stops[table], room_bytes = stop, room_bytes - (stop - start)
            if stop < self._stops[table]:
                edition = held.edition
        return order, Holdings(edition, starts, stops)
