"""Where jobs run. A job names all that it reads, so its result is the same wherever that is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from forebay.sddp.ledger import Extent, Ledger, LedgerReader, PrivateLedger


class Job(Protocol):
    @property
    def reads(self) -> Sequence[Extent]:
        """The parts of the ledger that the worker must be able to read."""

    @property
    def nominal_seconds(self) -> float:
        """A rough guess of its processor time, from the study alone."""


class Worker(Protocol):
    """Holds the study, and nothing that a job changes. It travels once, by cloudpickle."""

    def __call__(self, job: Any, ledger: LedgerReader) -> Any:
        """Return the job's result. A fault of the study is returned too, and not raised."""


Pending = Callable[[], list[Any]]


class Executor(Protocol):
    def start(self, worker: Worker) -> Ledger:
        """Hand out the worker that all later jobs go to, and return an empty ledger for them."""

    def submit(self, jobs: Sequence[Job]) -> Pending:
        """Queue jobs; calling the result waits for them, and returns theirs in order.

        Several submissions may be under way, and the earliest is waited for first.
        """


class Serial:
    """Runs each job in the calling thread."""

    def start(self, worker: Worker) -> Ledger:
        self._worker, self._ledger = worker, PrivateLedger()
        return self._ledger

    def submit(self, jobs: Sequence[Job]) -> Pending:
        worker, ledger = self._worker, self._ledger
        return lambda: [worker(job, ledger) for job in jobs]
