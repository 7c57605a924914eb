"""Objects as they travel between processes."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from forebay.arrays import Array
from forebay.errors import ForebayError

_ALIGNMENT_BYTES, _LEAST_SHARED_BYTES = 64, 1024


class ClusterError(ForebayError):
    """The cluster failed, through no fault of the study. Trying again may help."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps each array's layout, by which NumPy chooses the order of a sum and so its rounding."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is not np.ndarray:
            return super().reducer_override(value)
        if value.flags.c_contiguous and value.dtype.kind in "biuf":
            # Twice as quick as NumPy's own way, and most of a job's objects are such arrays.
            buffer = pickle.PickleBuffer(value)  # type: ignore[arg-type, unused-ignore]
            return np.ndarray, (value.shape, value.dtype, buffer)
        if value.flags.c_contiguous or value.flags.f_contiguous or value.dtype.hasobject:
            return NotImplemented
        unrepeated = value[tuple(slice(None) if stride else slice(1) for stride in value.strides)]
        return _laid_out, (unrepeated.copy(), value.shape, _compact_strides(value))


def _compact_strides(array: Array) -> list[int]:
    """Return strides of the same order and signs, with every gap shrunk to one item."""
    strides, old_span, new_span = [0] * array.ndim, array.itemsize, array.itemsize
    for axis in sorted(range(array.ndim), key=lambda axis: abs(array.strides[axis])):
        old, length = array.strides[axis], array.shape[axis]
        if old and length > 1:
            new = new_span if abs(old) == old_span else new_span + array.itemsize
            strides[axis] = new if old > 0 else -new
            old_span, new_span = abs(old) * length, new * length
    return strides


def _laid_out(values: Array, shape: tuple[int, ...], strides: list[int]) -> Array:
    reaches = [stride * (length - 1) for stride, length in zip(strides, shape, strict=True)]
    room = np.empty(sum(map(abs, reaches)) + values.itemsize, np.uint8)
    first = -sum(reach for reach in reaches if reach < 0)
    np.ndarray(values.shape, values.dtype, room, first, strides)[...] = values
    return np.ndarray(shape, values.dtype, room, first, strides)


def to_bytes(
    value: object, on_buffer: Callable[[pickle.PickleBuffer], bool] | None = None
) -> bytes:
    file = io.BytesIO()
    _Pickler(file, protocol=5, buffer_callback=on_buffer).dump(value)
    return file.getvalue()


def to_parts(value: object) -> list[Array]:
    """Return a pickle, and after it the bytes of its large arrays, which processes can then share."""
    arrays: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LEAST_SHARED_BYTES:
            return True
        arrays.append(buffer.raw())
        return False

    rest = to_bytes(value, stays_inside)
    return [np.frombuffer(part, np.uint8) for part in (memoryview(rest), *arrays)]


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
