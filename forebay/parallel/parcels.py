"""Objects as they travel between processes."""

from __future__ import annotations

import pickle
from typing import Any

import cloudpickle
import numpy as np

from forebay.arrays import Array
from forebay.errors import ForebayError

_ALIGNMENT_BYTES, _LEAST_SHARED_BYTES = 64, 1024


class ClusterError(ForebayError):
    """The cluster failed, through no fault of the study. Trying again may help."""


def to_bytes(value: object) -> bytes:
    return bytes(cloudpickle.dumps(value, protocol=5))


def to_parts(value: object) -> list[Array]:
    """Return a pickle, and after it the bytes of its large arrays, which processes can then share."""
    arrays = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LEAST_SHARED_BYTES:
            return True
        arrays.append(buffer.raw())
        return False

    rest = cloudpickle.dumps(value, protocol=5, buffer_callback=stays_inside)
    return [np.frombuffer(part, np.uint8) for part in (rest, *arrays)]


def padded(size_bytes: int) -> int:
    return size_bytes + -size_bytes % _ALIGNMENT_BYTES


def from_parts(data: Array, sizes: list[int]) -> Any:
    """`data` holds the parts one after another, each padded."""
    parts, start = [], 0
    for size in sizes:
        parts.append(data[start : start + size].data)
        start += padded(size)
    rest, *arrays = parts
    return pickle.loads(rest, buffers=arrays)
