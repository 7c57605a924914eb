"""Parcels between two MPI ranks. No call blocks, so a frozen rank holds up no other."""

from __future__ import annotations

import sys
import time
from collections import defaultdict, deque
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.errors import refuse
from forebay.parallel.launchers import require_no_other_ranks

# MPI counts in 32 bits, so a longer parcel goes in pieces. The tag tells whether more follow.
PIECE_BYTES = 2**30
_LAST, _NOT_LAST = 0, 1
# MPI's own waits spin, which would take a core from a solve and keep signals from Python.
_SHORTEST_NAP_SECONDS, _LONGEST_NAP_SECONDS, _NAP_SHARE = 1e-4, 0.02, 0.05


class Post:
    """One thread at a time may use it."""

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            fix = "Install Forebay's `mpi` extra, and the cluster's MPI or the `mpich` package"
            raise refuse("--backend mpi", "", "mpi4py or an MPI library is missing", fix) from None
        if MPI.COMM_WORLD.size == 1:
            require_no_other_ranks()
        if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
            fix = "Use an MPI with thread support, and leave mpi4py's `thread_level` as it is"
            raise refuse("--backend mpi", "", "this MPI may not be called from a thread", fix)
        # A user's script may have messages of its own.
        self._world: Any = MPI.COMM_WORLD.Dup()
        self.rank: int = self._world.rank
        self.size: int = self._world.size
        self._status, self._moved_at = MPI.Status(), time.monotonic()
        self._sending: list[Any] = []
        self._arriving: dict[int, deque[tuple[Any, Array, int]]] = defaultdict(deque)
        self._pieces: dict[int, list[Array]] = defaultdict(list)

    def gather(self, text: str) -> list[str]:
        """Return every rank's text on rank 0. This alone waits for all ranks."""
        return list(self._world.gather(text) or [])

    def send(self, rank: int, parcel: bytes) -> None:
        for start in range(0, max(len(parcel), 1), PIECE_BYTES):
            tag = _NOT_LAST if start + PIECE_BYTES < len(parcel) else _LAST
            piece = memoryview(parcel)[start : start + PIECE_BYTES]
            self._sending.append(self._world.Isend(piece, rank, tag))
        self._moved_at = time.monotonic()

    def collect(self) -> list[tuple[int, memoryview]]:
        """Move all parcels on, and return those that have arrived, each with its sender."""
        self._sending = [request for request in self._sending if not request.Test()]
        while message := self._world.Improbe(status=self._status):
            piece = np.empty(self._status.count, np.uint8)
            arrival = message.Irecv(piece), piece, self._status.tag
            self._arriving[self._status.source].append(arrival)
            self._moved_at = time.monotonic()
        parcels = []
        for rank, arriving in list(self._arriving.items()):
            while arriving and arriving[0][0].Test():
                _, piece, tag = arriving.popleft()
                if tag == _NOT_LAST:
                    self._pieces[rank].append(piece)
                elif earlier := self._pieces.pop(rank, []):
                    parcels.append((rank, np.concatenate([*earlier, piece]).data))
                else:
                    parcels.append((rank, piece.data))
            if not arriving:
                del self._arriving[rank]
        return parcels

    @property
    def is_sending(self) -> bool:
        return bool(self._sending)

    def nap_seconds(self) -> float:
        """Return how long to sleep before collecting again: a small share of the wait so far."""
        # A long parcel moves only while both ends call MPI.
        share = _NAP_SHARE / 10 if self._sending or self._arriving else _NAP_SHARE
        nap = (time.monotonic() - self._moved_at) * share
        return min(max(nap, _SHORTEST_NAP_SECONDS), _LONGEST_NAP_SECONDS)

    def abort(self, exit_code: int) -> None:
        # The launcher drops whatever output it has not yet passed on.
        sys.stdout.flush()
        time.sleep(0.3)
        self._world.Abort(exit_code)
