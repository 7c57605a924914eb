"""The append-only tables that hold cuts and planes, which jobs read and never change."""

from __future__ import annotations

import mmap
from collections import defaultdict
from typing import NamedTuple, Protocol

import numpy as np

from forebay.arrays import Array

_LEAST_MAPPED_BYTES = 16_384


class Extent(NamedTuple):
    """Some bytes of a table. Once written, they are the same wherever and whenever they are read."""

    table: int
    start: int
    stop: int


class LedgerReader(Protocol):
    def read(self, extent: Extent) -> Array:
        """Return the bytes, without a copy. They stay valid until they are released."""


class Ledger(LedgerReader, Protocol):
    """Tables are numbered from 0 and start empty. Only the coordinator writes."""

    def append(self, table: int, data: Array) -> None:
        """Add the bytes of a contiguous array."""

    def release(self, table: int, before: int) -> None:
        """Free the bytes before this place, which no job under way or to come will read."""


def _room(size_bytes: int) -> Array:
    """Return a buffer that takes memory only as it is filled, and gives all of it back."""
    if size_bytes < _LEAST_MAPPED_BYTES:
        return np.empty(size_bytes, np.uint8)
    return np.frombuffer(mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY), np.uint8)


class _Bytes:
    """A table from `base` on, of which the part from `start` to `stop` is in use."""

    def __init__(self) -> None:
        self.buffer, self.base, self.start, self.stop = _room(0), 0, 0, 0

    def view(self, start: int, stop: int) -> Array:
        return self.buffer[start - self.base : stop - self.base]

    def append(self, data: Array) -> None:
        if self.stop + len(data) > self.base + len(self.buffer):
            kept = self.view(self.start, self.stop)
            self.buffer, self.base = _room((len(kept) + len(data)) * 3 // 2), self.start
            self.buffer[: len(kept)] = kept
        self.view(self.stop, self.stop + len(data))[:] = data
        self.stop += len(data)


class PrivateLedger:
    """A ledger in the memory of one process."""

    def __init__(self) -> None:
        self._tables: dict[int, _Bytes] = defaultdict(_Bytes)

    def append(self, table: int, data: Array) -> None:
        self._tables[table].append(data.reshape(-1).view(np.uint8))

    def read(self, extent: Extent) -> Array:
        return self._tables[extent.table].view(extent.start, extent.stop)

    def release(self, table: int, before: int) -> None:
        self._tables[table].start = before
