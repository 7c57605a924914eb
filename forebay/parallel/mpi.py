"""Runs units on MPI ranks. Rank 0 coordinates, owns the store, and solves a share like the rest.

A round is a broadcast of cut slopes, a scatter of units and a gather of results. It takes all that
was submitted since the last round.
"""

from __future__ import annotations

import atexit
import heapq
import pickle
import signal
import sys
import traceback
from collections.abc import Sequence
from functools import cache
from typing import Any, NoReturn

from threadpoolctl import threadpool_limits

from forebay.parallel.builds import build_reader, require_own_build
from forebay.parallel.collectives import Ranks
from forebay.parallel.parcels import ClusterError, Outcome, solve, solved, tabulate, to_bytes
from forebay.sddp.units import Pending, Solved, Unit, Worker


@cache
def leader() -> Mpi:
    """Return the executor on rank 0. Any other rank serves it from here on, and exits with it."""
    ranks = Ranks()
    builds = ranks.gather(build_reader()().encode())
    if ranks.rank:
        _serve(ranks)
    executor = Mpi(ranks)
    atexit.register(executor.dismiss)
    require_own_build(
        {f"MPI rank {rank}": str(build, "utf-8") for rank, build in enumerate(builds)}
    )
    return executor


class Mpi:
    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._in_step = ranks, True
        self._queued: list[tuple[Sequence[Unit], list[Outcome]]] = []

    def _order(self, kind: str, content: Any) -> None:
        if not self._in_step:
            raise ClusterError(
                "The MPI ranks were interrupted in a round. Start the program again."
            )
        message = to_bytes((kind, content))
        self._in_step = False
        self._ranks.broadcast(message)

    def start(self, worker: Worker) -> None:
        self._order("stages", worker)
        self._worker, self._queued, self._in_step = worker, [], True

    def submit(self, units: Sequence[Unit]) -> Pending:
        outcomes: list[Outcome] = []
        self._queued.append((units, outcomes))

        def wait() -> list[Solved]:
            if len(outcomes) < len(units):
                queued, self._queued = self._queued, []
                found = iter(self._round([unit for own, _ in queued for unit in own]))
                for own, results in queued:
                    results.extend(next(found) for _ in own)
            return solved(outcomes)

        return wait

    def _round(self, units: list[Unit]) -> list[Outcome]:
        tables, light = tabulate(units)
        shares = _share_out(units, self._ranks.size)
        parcels = [b"", *(to_bytes([light[index] for index in share]) for share in shares[1:])]
        self._order("solve", tables)
        self._ranks.scatter(parcels)
        answers = [[solve(self._worker, tables, light[index]) for index in shares[0]]]
        answers += map(pickle.loads, self._ranks.gather(b"")[1:])
        self._in_step = True
        outcomes: dict[int, Outcome] = {}
        for rank, (share, answer) in enumerate(zip(shares, answers, strict=True)):
            if isinstance(answer, str):
                raise ClusterError(f"MPI rank {rank} failed: {answer}")
            outcomes.update(zip(share, answer, strict=True))
        return [outcomes[index] for index in range(len(units))]

    def dismiss(self) -> None:
        """End the other ranks: by an order or, if they wait in the middle of a round, by force."""
        if self._in_step:
            self._order("stop", None)
        else:
            self._ranks.abort()


def _share_out(units: list[Unit], ranks: int) -> list[list[int]]:
    """Give the longest unit left to the least loaded rank, and to rank 0 last among equals."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = [(0, -rank) for rank in reversed(range(ranks))]
    for index in sorted(range(len(units)), key=lambda index: -len(units[index].states)):
        load, negated = loads[0]
        shares[-negated].append(index)
        heapq.heapreplace(loads, (load + len(units[index].states), negated))
    return shares


def _serve(ranks: Ranks) -> NoReturn:
    # A queue signals every rank. Rank 0 then checkpoints, and ends the others.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    try:
        while (order := pickle.loads(ranks.broadcast()))[0] != "stop":
            if order[0] == "stages":
                worker = order[1]
                threadpool_limits(1)
                continue
            units = pickle.loads(ranks.scatter())
            try:
                answer = to_bytes([solve(worker, order[1], unit) for unit in units])
            except Exception as error:
                answer = to_bytes(repr(error))
            ranks.gather(answer)
    except BaseException:
        traceback.print_exc()
        ranks.abort()
    sys.exit(0)
