"""Bytes of any length between rank 0 and all ranks, through MPI's collectives."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from forebay.errors import refuse

_SPIN_SECONDS, _LONGEST_NAP_SECONDS = 2e-4, 0.01
# MPI counts in 32 bits, so bytes go in words: one collective then carries up to 128 GB.
_WORD_BYTES = 64


class Ranks:
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            fix = "Install Forebay's `mpi` extra, and the cluster's MPI or the `mpich` package"
            raise refuse("--backend mpi", "", "mpi4py or an MPI library is missing", fix) from None
        self._world: Any = MPI.COMM_WORLD
        self._word = MPI.BYTE.Create_contiguous(_WORD_BYTES).Commit()
        self.rank: int = self._world.rank
        self.size: int = self._world.size
        launched = os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or "1"
        if self.size == 1 and launched != "1":
            problem = f"{launched} ranks were started, but they cannot see each other"
            raise refuse(
                "--backend mpi", "", problem, "Use the mpiexec of the MPI that mpi4py loads"
            )

    def abort(self) -> None:
        # The launcher drops whatever output it has not yet passed on.
        sys.stdout.flush()
        time.sleep(0.3)
        self._world.Abort(1)

    def broadcast(self, data: bytes = b"") -> memoryview:
        size = np.array([len(data)])
        _await(self._world.Ibcast(size))
        buffer = _padded([data]) if self.rank == 0 else _room(size)
        self._world.Bcast([buffer, self._word])
        return memoryview(buffer)[: size[0]]

    def scatter(self, parts: Sequence[bytes] = ()) -> memoryview:
        sizes, size = np.array([len(part) for part in parts], int), np.zeros(1, int)
        _await(self._world.Iscatter(sizes if self.rank == 0 else None, size))
        buffer = _room(size)
        source = [_padded(parts), _words(sizes), self._word] if self.rank == 0 else None
        self._world.Scatterv(source, [buffer, self._word])
        return memoryview(buffer)[: size[0]]

    def gather(self, data: bytes) -> list[memoryview]:
        """Return every rank's bytes on rank 0, and nothing on the others."""
        size, sizes = np.array([len(data)]), np.zeros(self.size, int)
        # Every rank waits here for the slowest, so that none spins in the blocking call below.
        _await(self._world.Iallgather(size, sizes))
        if self.rank:
            self._world.Gatherv([_padded([data]), self._word], None)
            return []
        buffer, words = _room(sizes), _words(sizes)
        self._world.Gatherv([_padded([data]), self._word], [buffer, words, self._word])
        starts = (np.cumsum(words) - words) * _WORD_BYTES
        return [memoryview(buffer)[a : a + n] for a, n in zip(starts, sizes, strict=True)]


def _words(sizes: Any) -> Any:
    return -(-sizes // _WORD_BYTES)


def _room(sizes: Any) -> bytearray:
    return bytearray(int(_words(sizes).sum()) * _WORD_BYTES)


def _padded(parts: Sequence[bytes]) -> bytearray:
    return bytearray().join(p for part in parts for p in (part, bytes(-len(part) % _WORD_BYTES)))


def _await(request: Any) -> None:
    """Wait without holding a core, and so that Python sees signals. Naps add at most 5 %."""
    started = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - started) > _SPIN_SECONDS:
            time.sleep(min(waited / 20, _LONGEST_NAP_SECONDS))
