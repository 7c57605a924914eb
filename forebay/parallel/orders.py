"""What a worker can be told to do, on any backend. It gives one answer to each order."""

from __future__ import annotations

import os
import pickle
import time
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from forebay.arrays import Array
from forebay.parallel.parcels import ClusterError, from_parts, padded, to_bytes
from forebay.parallel.tables import Address, TableMemory, machine, new_tables, open_tables
from forebay.sddp.executors import Job, Worker
from forebay.sddp.ledger import Extent, LedgerReader

# The study is kept ahead of the ledger's tables, so that it too reaches each machine only once.
STUDY_TABLE, FIRST_TABLE = 0, 1
# For tests and benchmarks: workers share a mirror only with those that have the same value here.
MACHINE_VARIABLE = "FOREBAY_TEST_MACHINE"


class Fault(NamedTuple):
    error: Exception


class Outcome(NamedTuple):
    result: Any  # or a Fault
    seconds: float


class Place(NamedTuple):
    machine: str
    address: Address


def own_machine() -> str:
    return machine() + os.environ.get(MACHINE_VARIABLE, "")


def run_job(worker: Worker, job: Job, ledger: LedgerReader) -> Outcome:
    started = time.monotonic()
    try:
        result = worker(job, ledger)
    except Exception as error:
        result = Fault(error)
    return Outcome(result, time.monotonic() - started)


class Station:
    """What a worker keeps between orders."""

    def __init__(self) -> None:
        self.tables: TableMemory
        self.worker: Worker

    def read(self, extent: Extent) -> Array:
        return self.tables.read(Extent(FIRST_TABLE + extent.table, extent.start, extent.stop))

    def answer(self, parcel: bytes | memoryview) -> bytes:
        try:
            return to_bytes(pickle.loads(parcel).carry_out(self))
        except Exception as error:
            return to_bytes(_portable(error))


class Open(NamedTuple):
    """Begin a new study, with the tables of one of these processes or else with empty ones."""

    holders: list[Place]

    def carry_out(self, station: Station) -> Place:
        vars(station).clear()
        here = own_machine()
        near = [place.address for place in self.holders if place.machine == here]
        station.tables = open_tables(near) or new_tables()
        return Place(here, station.tables.address)


class Fill(NamedTuple):
    """Write to the machine's mirror. Any worker there may, and doing so twice does no harm."""

    pieces: list[tuple[int, int, Array]]  # table, start and bytes
    releases: list[tuple[int, int]]

    def carry_out(self, station: Station) -> None:
        for table, before in self.releases:
            station.tables.release(table, before)
        for table, start, data in self.pieces:
            station.tables.write(table, start, data)


class Load(NamedTuple):
    sizes: list[int]

    def carry_out(self, station: Station) -> None:
        data = station.tables.copy(Extent(STUDY_TABLE, 0, sum(map(padded, self.sizes))))
        station.worker = from_parts(data, self.sizes)
        # Sums over several threads round differently.
        threadpool_limits(1)


class Work(NamedTuple):
    jobs: Sequence[Job]

    def carry_out(self, station: Station) -> list[Outcome]:
        outcomes = [run_job(station.worker, job, station) for job in self.jobs]
        return [
            Outcome(_portable(result.error) if isinstance(result, Fault) else result, seconds)
            for result, seconds in outcomes
        ]


def _portable(error: Exception) -> Fault:
    """Return the error as the coordinator can raise it, with the place where it arose."""
    where = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(to_bytes(error))
    except Exception:
        error = ClusterError(f"A worker failed: {error!r}")
    error.add_note(f"On a worker:\n{where}")
    return Fault(error)
