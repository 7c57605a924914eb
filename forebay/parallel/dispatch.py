"""Gives jobs to whichever workers are free. Every backend is this, with links of its own.

A worker opens its machine's copy of the ledger, loads the study from it, and then takes jobs. A
job's result is the same anywhere, so one that is lost or late is simply given out again.
"""

from __future__ import annotations

import itertools
import logging
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from forebay.parallel.crew import Backlog, CrewMember, Errand, Link, Mirror, Submission, Ticket
from forebay.parallel.mirrors import Holdings, Original
from forebay.parallel.orders import Fault, Load, Open, Outcome, Place, Work, run_job
from forebay.parallel.pace import Pace, patience_seconds
from forebay.parallel.parcels import ClusterError, to_bytes
from forebay.sddp.executors import Job, Pending, Worker
from forebay.sddp.ledger import Ledger

log = logging.getLogger("forebay")

LEAST_BATCH_SECONDS = 0.02
_WATCH_SECONDS, _PAUSE_SECONDS, SILENCE_SECONDS = 0.25, 5.0, 30.0
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 15.0, 600.0
# A worker's first jobs also set up its LPs.
_WARMING_BATCHES, WARMING_SECONDS = 3, 10.0
_MOST_DEATHS, _HOLDERS_OFFERED = 8, 4


class Dispatcher:
    """An `Executor`. The threads of its links call `joined`, `answered`, `lost` and `fail`."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._members: dict[Link, CrewMember] = {}
        self._mirrors: dict[str, Mirror] = {}
        self._queue: deque[Ticket] = deque()
        self._load: Load | None = None
        self._failure: Exception | None = None
        self._pace, self._backlog, self._numbers = Pace(), Backlog(), itertools.count(1)
        self._edition, self._watched_at = 0, time.monotonic()

    def _helps(self) -> bool:
        """Tell whether the coordinator should run a job itself while it waits."""
        return False

    def _cannot_serve(self, link: Link, error: Exception) -> None:
        raise ClusterError(f"{link.name} cannot take the study: {error!r}")

    def start(self, worker: Worker) -> Ledger:
        with self._changed:
            self._forget_study()
            self._worker, self._original = worker, Original()
            return self._original

    def _forget_study(self) -> None:
        for member in self._members.values():
            member.place, member.mirror, member.loaded = None, None, False
            member.batches_done, member.rests_until = 0, 0.0
            if member.errand:
                member.errand.tickets = []
                member.errand.take_answer = partial(self._start_over, member)
        self._mirrors, self._queue, self._load, self._failure = {}, deque(), None, None
        self._pace, self._backlog, self._numbers = Pace(), Backlog(), itertools.count(1)

    def _publish(self) -> None:
        """Let the workers have the study."""
        with self._changed:
            self._load = self._original.publish(self._worker)
            self._edition = self._study_edition = self._original.edition
            for member in self._members.values():
                if not member.errand:
                    self._start_over(member)

    def submit(self, jobs: Sequence[Job]) -> Pending:
        with self._changed:
            self._edition = self._original.edition_for(jobs)
            submission = Submission(next(self._numbers), self._edition, len(jobs))
            tickets = [Ticket(job, submission) for job in jobs]
            self._queue.extend(tickets)
            self._feed_all()
        return partial(self._wait, submission, tickets)

    def _wait(self, submission: Submission, tickets: list[Ticket]) -> list[Any]:
        with self._changed:
            self._backlog.begin_wait(submission)
            self._feed_all()
        while ticket := self._wait_for_own_turn(submission):
            done = run_job(self._worker, ticket.job, self._original)
            with self._changed:
                self._finish(ticket, done, None)
        results = [ticket.done.result for ticket in tickets if ticket.done]
        for result in results:
            if isinstance(result, Fault):
                raise result.error
        return results

    def _wait_for_own_turn(self, submission: Submission) -> Ticket | None:
        """Return a job for the coordinator to run, or None when the submission is finished."""
        with self._changed:
            while True:
                if self._failure:
                    raise self._failure
                self._watch()
                if not submission.unfinished:
                    return None
                if (ticket := self._first_queued()) and self._helps():
                    is_needed = ticket.submission.number <= submission.number or ticket.late_members
                    if is_needed or (self._any_works() and self._backlog.admits(ticket, 0)):
                        ticket.queued = False
                        return ticket
                self._changed.wait(_WATCH_SECONDS)

    def _any_works(self) -> bool:
        return any(member.works for member in self._members.values())

    @contextmanager
    def _event(self) -> Iterator[None]:
        """An error in a link's thread is raised in the thread that waits."""
        with self._changed:
            try:
                yield
            except Exception as error:
                self.fail(error)

    def fail(self, error: Exception) -> None:
        with self._changed:
            self._failure = self._failure or error
            self._changed.notify_all()

    def joined(self, link: Link) -> None:
        with self._event():
            self._members[link] = CrewMember(link)
            self._start_over(self._members[link])

    def answered(self, link: Link, parcel: bytes | memoryview) -> None:
        with self._event():
            if (member := self._members.get(link)) and (errand := member.errand):
                answer = pickle.loads(parcel)
                member.errand = None
                if errand.tickets:
                    self._backlog.add(errand.tickets[-1].submission, len(parcel))
                errand.take_answer(answer)

    def lost(self, link: Link) -> None:
        with self._event():
            if not (member := self._members.pop(link, None)):
                return
            if member.place and (mirror := member.mirror):
                mirror.members.remove(member)
                if member in mirror.idle:
                    mirror.idle.remove(member)
                if not mirror.members:
                    del self._mirrors[member.place.address.name]
            tickets = [t for t in member.errand.tickets if not t.done] if member.errand else []
            for ticket in tickets:
                ticket.deaths += 1
                if ticket.deaths >= _MOST_DEATHS:
                    raise ClusterError("Workers keep dying on the same job. Give them more memory.")
            if tickets:
                log.warning("%s is gone. Its work is redone elsewhere.", link.name)
            self._take_back(member)
            self._changed.notify_all()

    def _send(
        self,
        member: CrewMember,
        parcel: bytes,
        take_answer: Callable[[Any], None],
        tickets: Sequence[Ticket] = (),
    ) -> None:
        expected_seconds = sum(self._pace.expected_seconds(ticket.job) for ticket in tickets)
        patience = patience_seconds(expected_seconds, len(parcel))
        if tickets and member.batches_done < _WARMING_BATCHES:
            patience += WARMING_SECONDS

        def take_unless_failed(answer: Any) -> None:
            if isinstance(answer, Fault):
                member.errand = errand
                self._cannot_serve(member.link, answer.error)
            else:
                take_answer(answer)

        errand = member.errand = Errand(take_unless_failed, patience, list(tickets))
        member.link.send(parcel)

    def _start_over(self, member: CrewMember, _: object = None) -> None:
        if self._load:
            order = Open([self._original.place])
            self._send(member, to_bytes(order), partial(self._seek_neighbours, member))

    def _seek_neighbours(self, member: CrewMember, place: Place) -> None:
        """A worker that could not open the original shares a mirror with others of its machine."""
        holders = [
            other.place
            for mirror in self._mirrors.values()
            for other in mirror.members[-_HOLDERS_OFFERED:]
            if other.place and other.place.machine == place.machine
        ]
        if holders and place.address.name != self._original.place.address.name:
            self._send(member, to_bytes(Open(holders)), partial(self._seat, member))
        else:
            self._seat(member, place)

    def _seat(self, member: CrewMember, place: Place) -> None:
        is_original = place.address.name == self._original.place.address.name
        mirror = self._mirrors.setdefault(place.address.name, Mirror(is_original))
        member.place, member.mirror = place, mirror
        mirror.members.append(member)
        self._free(member)

    def _free(self, member: CrewMember) -> None:
        if mirror := member.mirror:
            if member.rests_until:
                member.rests_until = time.monotonic() + member.rest_seconds
            else:
                mirror.idle.append(member)
            self._feed(mirror)

    def _feed_all(self) -> None:
        for mirror in self._mirrors.values():
            self._feed(mirror)

    def _feed(self, mirror: Mirror) -> None:
        """Give orders to a mirror's idle workers. Those not yet loaded are always the last."""
        while mirror.idle and self._load:
            member = mirror.idle[-1]
            if not mirror.filler and not mirror.has(self._edition):
                parcel, after = self._original.fill(mirror.holdings)
                mirror.filler = member
                self._send(member, parcel, partial(self._filled, member, mirror.holdings, after))
            elif not member.loaded and mirror.has(self._study_edition):
                self._send(member, to_bytes(self._load), partial(self._loaded, member))
            elif member.loaded and (tickets := self._next_batch(mirror)):
                order = Work([ticket.job for ticket in tickets])
                self._send(member, to_bytes(order), partial(self._ran, member, tickets), tickets)
            else:
                return
            mirror.idle.pop()

    def _first_queued(self) -> Ticket | None:
        while self._queue and not self._queue[0].queued:
            self._queue.popleft()
        return self._queue[0] if self._queue else None

    def _next_batch(self, mirror: Mirror) -> list[Ticket]:
        """Short jobs go together, as long as that leaves some for every other worker."""
        tickets: list[Ticket] = []
        seconds, most = 0.0, max(len(self._queue) // (2 * len(self._members)), 1)
        while len(tickets) < most and seconds < LEAST_BATCH_SECONDS:
            ticket = self._first_queued()
            if not ticket or not mirror.has(ticket.submission.edition):
                break
            if not self._backlog.admits(ticket, len(self._members)):
                break
            ticket.queued = False
            tickets.append(ticket)
            seconds += self._pace.expected_seconds(ticket.job)
        return tickets

    def _filled(self, member: CrewMember, before: Holdings, after: Holdings, _: None) -> None:
        if mirror := member.mirror:
            if mirror.holdings is before:
                mirror.holdings = after
            if mirror.filler is member:
                mirror.filler = None
        self._free(member)

    def _loaded(self, member: CrewMember, _: None) -> None:
        member.loaded = True
        self._free(member)

    def _ran(self, member: CrewMember, tickets: list[Ticket], outcomes: list[Outcome]) -> None:
        for ticket, done in zip(tickets, outcomes, strict=True):
            self._finish(ticket, done, member)
        member.batches_done += 1
        self._free(member)

    def _finish(self, ticket: Ticket, done: Outcome, member: CrewMember | None) -> None:
        if ticket.done:
            return
        ticket.done, ticket.queued = done, False
        self._pace.note(ticket.job, done.seconds)
        for late in ticket.late_members:
            if late is member:
                break  # the others began after it
            if late.errand and late.link in self._members:
                self._rest(late, late.errand)
        ticket.submission.unfinished -= 1
        if not ticket.submission.unfinished:
            self._changed.notify_all()

    def _rest(self, member: CrewMember, errand: Errand) -> None:
        """Another worker began its job much later and finished first, so it is slow or frozen."""
        if member.rests_until:
            return
        member.rests_until = math.inf
        longer = max(2 * member.rest_seconds, _FIRST_REST_SECONDS)
        member.rest_seconds = min(longer, _LONGEST_REST_SECONDS)
        self._report(member, errand, "Its work was redone elsewhere")

    def _report(self, member: CrewMember, errand: Errand, remedy: str) -> None:
        if not member.reported:
            seconds = time.monotonic() - errand.sent_at
            log.warning("%s has not answered for %.0f s. %s.", member.link.name, seconds, remedy)
        member.reported = True

    def _take_back(self, member: CrewMember) -> None:
        """Let others do what this worker was told to."""
        if member.mirror and member.mirror.filler is member:
            member.mirror.filler = None
        for ticket in reversed(member.errand.tickets if member.errand else []):
            if not ticket.done and not ticket.queued:
                ticket.queued = True
                ticket.late_members.append(member)
                self._queue.appendleft(ticket)
        self._feed_all()

    def _watch(self) -> None:
        now = time.monotonic()
        if (gap_seconds := now - self._watched_at) < _WATCH_SECONDS:
            return
        self._watched_at = now
        for member in self._members.values():
            if errand := member.errand:
                if gap_seconds > _PAUSE_SECONDS:
                    # The whole run may have been suspended, which is no fault of this worker's.
                    errand.sent_at = min(errand.sent_at + gap_seconds, now)
                if not errand.overdue and now - errand.sent_at > errand.patience_seconds:
                    errand.overdue = True
                    self._take_back(member)
                if now - errand.sent_at > errand.patience_seconds + SILENCE_SECONDS:
                    self._report(member, errand, "Its work goes to any other worker that is free")
            elif member.rests_until and (now > member.rests_until or not self._any_works()):
                member.rests_until = 0.0
                self._free(member)
