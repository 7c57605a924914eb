"""Simulates a recorded schedule on any number of workers."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from benchmarks.recording import Piece, Step


@dataclass(frozen=True)
class Costs:
    """What messages cost. The first three are measured, by `benchmarks.messages`."""

    order_seconds: float = 0.0  # the coordinator's processor time, for an order and its answer
    seconds_per_byte: float = 0.0  # the same
    delay_seconds: float = 0.0  # what else a round trip takes
    link_bytes_per_second: float = math.inf  # at the coordinator
    workers_per_machine: float = math.inf


def work_seconds(steps: Iterable[Step]) -> float:
    """Return the time that one process takes."""
    return sum(step.seconds + sum(piece.seconds for piece in step.pieces) for step in steps)


class Replay:
    """Jobs go in order to whichever worker is free. The coordinator does one thing at a time."""

    def __init__(self, workers: int, costs: Costs) -> None:
        self._idle, self._costs = workers, costs
        self._other_machines = max(math.ceil(workers / costs.workers_per_machine) - 1, 0)
        self.seconds, self.busy_seconds, self._link_free_at = 0.0, 0.0, 0.0
        self._unfinished: list[int] = []  # by submission
        self._waited = 0
        # Each job has its submission, and the time from which all machines have what it reads.
        self._queue: deque[tuple[Piece, int, float]] = deque()
        self._running: list[
            tuple[float, int, float]
        ] = []  # end, submission, and cost of its answer

    def play(self, steps: Iterable[Step]) -> float:
        """Return the time at which the last of these steps ends."""
        for step in steps:
            for _ in range(step.waits):
                while self._unfinished[self._waited]:
                    self._take_answer()
                self._waited += 1
            self._work(step.seconds)
            readable_at = self._fill_mirrors(step.ledger_bytes)
            if step.kind:
                submission = len(self._unfinished)
                self._unfinished.append(len(step.pieces))
                self._queue += [(piece, submission, readable_at) for piece in step.pieces]
                self._give_out()
        return self.seconds

    def _spend(self, seconds: float) -> None:
        self.seconds += seconds
        self.busy_seconds += seconds

    def _work(self, seconds: float) -> None:
        """Answers that arrive meanwhile are taken by another thread, which delays this one."""
        while self._running and (until_answer := self._running[0][0] - self.seconds) < seconds:
            self._spend(max(until_answer, 0.0))
            seconds -= max(until_answer, 0.0)
            self._take_answer()
        self._spend(seconds)

    def _sent_at(self, size_bytes: int) -> float:
        transfer_seconds = size_bytes / self._costs.link_bytes_per_second
        self._link_free_at = max(self._link_free_at + transfer_seconds, self.seconds)
        return self._link_free_at

    def _fill_mirrors(self, size_bytes: int) -> float:
        costs, machines = self._costs, self._other_machines
        if not (size_bytes and machines):
            return self.seconds
        self._link_free_at = max(self._link_free_at, self.seconds)
        self._spend(machines * (costs.order_seconds + size_bytes * costs.seconds_per_byte))
        return self._sent_at(machines * size_bytes) + costs.delay_seconds

    def _give_out(self) -> None:
        costs = self._costs
        while self._idle and self._queue:
            piece, submission, readable_at = self._queue.popleft()
            half_seconds = (costs.order_seconds + piece.packing_seconds) / 2
            self._spend(half_seconds + piece.bytes_out * costs.seconds_per_byte)
            start = max(self._sent_at(piece.bytes_out), readable_at)
            back_seconds = piece.bytes_back / costs.link_bytes_per_second
            end = start + costs.delay_seconds + piece.seconds + back_seconds
            answer_seconds = half_seconds + piece.bytes_back * costs.seconds_per_byte
            heapq.heappush(self._running, (end, submission, answer_seconds))
            self._idle -= 1

    def _take_answer(self) -> None:
        end, submission, answer_seconds = heapq.heappop(self._running)
        self.seconds = max(self.seconds, end)
        self._spend(answer_seconds)
        self._unfinished[submission] -= 1
        self._idle += 1
        self._give_out()
