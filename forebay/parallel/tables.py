"""Where a machine keeps a ledger's bytes: in one file that all its processes map, if it can.

The file is in memory and has no name, so it takes no room in /dev/shm and ends with the last process
that has it open. Tables lie in it at a fixed stride, and only their written parts take memory.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import sys
import uuid
import weakref
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from forebay.arrays import Array
from forebay.sddp.ledger import Extent, PrivateLedger

_STRIDE_BYTES, _MOST_TABLES = 2**40, 2**22
# A process lets go of the file's pages after it has read this much. They stay in the file.
RESIDENT_BYTES = 192 * 2**20
_LEAST_WINDOW_BYTES = 2**18
_CLOSE_ON_EXEC, _PUNCH_HOLE = 1, 3  # Linux's flags for memfd_create and fallocate


class Address(NamedTuple):
    """How another process of the machine opens the same tables. The name is unique."""

    name: str
    process: int
    descriptor: int


class TableMemory(Protocol):
    address: Address

    def write(self, table: int, start: int, data: Array) -> None: ...

    def read(self, extent: Extent) -> Array:
        """Return the bytes without a copy."""

    def copy(self, extent: Extent) -> Array:
        """Return bytes that the caller may change. They are copied no sooner than need be."""

    def release(self, table: int, before: int) -> None: ...


def machine() -> str:
    """Return a name that is the same for processes that may be able to open each other's files."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    return uuid.uuid4().hex


def new_tables() -> TableMemory:
    name = f"forebay-{uuid.uuid4().hex}"
    if sys.platform == "linux" and sys.maxsize > _STRIDE_BYTES:
        # A sandbox may lack such files, and `ulimit -f` forbids one this long.
        with suppress(OSError, AttributeError):
            descriptor = _checked(_libc().memfd_create(name.encode(), _CLOSE_ON_EXEC))
            tables = SharedTables(name, descriptor)
            os.ftruncate(descriptor, _STRIDE_BYTES * _MOST_TABLES)
            return tables
    return PrivateTables(name)


def open_tables(addresses: Iterable[Address]) -> TableMemory | None:
    """Return the first of these that is on this machine and open to this process."""
    for name, process, descriptor in addresses:
        path = f"/proc/{process}/fd/{descriptor}"
        with suppress(OSError):
            # Elsewhere these numbers mean some other file, which must not even be opened.
            if name in os.readlink(path):
                tables = SharedTables(name, os.open(path, os.O_RDWR))
                if name in os.readlink(f"/proc/self/fd/{tables.address.descriptor}"):
                    return tables
    return None


@cache
def _libc() -> Any:
    # Python's own mmap holds a descriptor for each mapping, and a study has over a thousand tables.
    libc = ctypes.CDLL(None, use_errno=True)
    number, size, pointer = ctypes.c_int, ctypes.c_int64, ctypes.c_ssize_t
    libc.mmap.argtypes, libc.mmap.restype = [pointer, size, number, number, number, size], pointer
    libc.munmap.argtypes = [pointer, size]
    libc.madvise.argtypes = [pointer, size, number]
    libc.fallocate.argtypes = [number, number, size, size]
    return libc


def _checked(result: int) -> int:
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


class _Window:
    """A mapped part of a table, which stays mapped while any array looks into it."""

    def __init__(self, descriptor: int, extent: Extent, *, writable: bool = False) -> None:
        self.start, self.stop = extent.start - extent.start % mmap.PAGESIZE, extent.stop
        size, offset = self.stop - self.start, extent.table * _STRIDE_BYTES + self.start
        access = mmap.PROT_READ | mmap.PROT_WRITE if writable else mmap.PROT_READ
        sharing = mmap.MAP_PRIVATE if writable else mmap.MAP_SHARED
        self._pointer = _checked(_libc().mmap(0, size, access, sharing, descriptor, offset))
        # At exit another thread may still be reading.
        weakref.finalize(self, _libc().munmap, self._pointer, size).atexit = False
        self.__array_interface__ = {
            "version": 3,
            "shape": (size,),
            "typestr": "|u1",
            "data": (self._pointer, not writable),
        }

    def view(self, extent: Extent) -> Array:
        return np.asarray(self)[extent.start - self.start : extent.stop - self.start]

    def drop_pages(self) -> None:
        _libc().madvise(self._pointer, self.stop - self.start, mmap.MADV_DONTNEED)


class SharedTables:
    def __init__(self, name: str, descriptor: int) -> None:
        self.address, self._descriptor = Address(name, os.getpid(), descriptor), descriptor
        weakref.finalize(self, os.close, descriptor).atexit = False
        self._windows: dict[int, _Window] = {}
        self._in_use: weakref.WeakSet[_Window] = weakref.WeakSet()
        self._spans_read: dict[int, range] = {}
        self._bytes_read = 0

    def write(self, table: int, start: int, data: Array) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(
                self._descriptor, data[done:].data, table * _STRIDE_BYTES + start + done
            )

    def read(self, extent: Extent) -> Array:
        table, start, stop = extent
        if start == stop:
            return np.empty(0, np.uint8)
        self._count_as_resident(extent)
        window = self._windows.get(table)
        if window is None or start < window.start or stop > window.stop:
            end = max(
                stop + (stop - start) // 2 + _LEAST_WINDOW_BYTES, window.stop if window else 0
            )
            window = self._windows[table] = _Window(self._descriptor, Extent(table, start, end))
            self._in_use.add(window)
        return window.view(extent)

    def _count_as_resident(self, extent: Extent) -> None:
        own = range(extent.start, extent.stop)
        before = self._spans_read.get(extent.table, range(own.start, own.start))
        span = range(min(before.start, own.start), max(before.stop, own.stop))
        self._bytes_read += len(span) - len(before)
        if self._bytes_read > RESIDENT_BYTES and len(self._spans_read.keys() - {extent.table}):
            for window in self._in_use:
                window.drop_pages()
            self._spans_read, self._bytes_read, span = {}, len(own), own
        self._spans_read[extent.table] = span

    def copy(self, extent: Extent) -> Array:
        return _Window(self._descriptor, extent, writable=True).view(extent)

    def release(self, table: int, before: int) -> None:
        # From the table's start, as a worker that was given up on may have touched freed pages.
        if size := before - before % mmap.PAGESIZE:
            _libc().fallocate(self._descriptor, _PUNCH_HOLE, table * _STRIDE_BYTES, size)


class PrivateTables:
    """For a process that cannot share. It is written in order, but released parts may be skipped."""

    def __init__(self, name: str) -> None:
        self.address, self._ledger = Address(name, os.getpid(), -1), PrivateLedger()
        self._stops: dict[int, int] = defaultdict(int)
        self._skipped: dict[int, int] = defaultdict(int)

    def write(self, table: int, start: int, data: Array) -> None:
        if start > self._stops[table]:
            self.release(table, start)
            self._skipped[table] += start - self._stops[table]
        self._ledger.append(table, data)
        self._stops[table] = start + len(data)

    def read(self, extent: Extent) -> Array:
        skipped = self._skipped[extent.table]
        return self._ledger.read(
            Extent(extent.table, extent.start - skipped, extent.stop - skipped)
        )

    def copy(self, extent: Extent) -> Array:
        return self.read(extent).copy()

    def release(self, table: int, before: int) -> None:
        self._ledger.release(table, min(before, self._stops[table]) - self._skipped[table])
