"""The coordinator's records of its workers, their mirrors and the jobs that they are given."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from forebay.parallel.mirrors import NOTHING, Holdings
from forebay.parallel.orders import Outcome, Place
from forebay.sddp.executors import Job

BACKLOG_BYTES, BACKLOG_BYTES_PER_WORKER = 128 * 2**20, 16 * 2**20


class Link(Protocol):
    """The way to one worker, which has at most one order at a time."""

    name: str

    def send(self, parcel: bytes) -> None:
        """Return at once. Later, another thread tells the dispatcher of the answer or of the loss."""


@dataclass(eq=False)
class Submission:
    number: int
    edition: int  # of the ledger
    unfinished: int


@dataclass(eq=False)
class Ticket:
    job: Job
    submission: Submission
    queued: bool = True
    deaths: int = 0
    late_members: list[CrewMember] = field(default_factory=list)
    done: Outcome | None = None


class Backlog:
    """Keeps workers from running so far ahead that their results fill the coordinator's memory."""

    def __init__(self) -> None:
        self._awaited, self._bytes, self._bytes_by_submission = 0, 0, Counter[int]()

    def add(self, submission: Submission, size_bytes: int) -> None:
        if submission.number > self._awaited:
            self._bytes_by_submission[submission.number] += size_bytes
            self._bytes += size_bytes

    def begin_wait(self, submission: Submission) -> None:
        while self._awaited < submission.number:
            self._awaited += 1
            self._bytes -= self._bytes_by_submission.pop(self._awaited, 0)

    def admits(self, ticket: Ticket, workers: int) -> bool:
        is_urgent = ticket.submission.number <= self._awaited or bool(ticket.late_members)
        return is_urgent or self._bytes < BACKLOG_BYTES + workers * BACKLOG_BYTES_PER_WORKER


@dataclass(eq=False)
class Errand:
    """An order that has not been answered."""

    take_answer: Callable[[Any], None]
    patience_seconds: float
    tickets: list[Ticket]
    sent_at: float = field(default_factory=time.monotonic)
    overdue: bool = False


@dataclass(eq=False)
class Mirror:
    """One copy of the ledger, and the workers that read it."""

    is_original: bool
    holdings: Holdings = NOTHING
    filler: CrewMember | None = None
    members: list[CrewMember] = field(default_factory=list)
    idle: deque[CrewMember] = field(default_factory=deque)

    def has(self, edition: int) -> bool:
        return self.is_original or self.holdings.edition >= edition


@dataclass(eq=False)
class CrewMember:
    link: Link
    errand: Errand | None = None
    place: Place | None = None
    mirror: Mirror | None = None
    loaded: bool = False
    batches_done: int = 0
    rest_seconds: float = 0.0
    rests_until: float = 0.0
    reported: bool = False

    @property
    def works(self) -> bool:
        return self.loaded and not self.rests_until and not (self.errand and self.errand.overdue)
