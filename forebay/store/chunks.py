"""The chunks of one Zarr array.

Forebay reads and writes chunks itself, in Zarr's own format, for three reasons:

- Zarr takes a missing chunk for its fill value, which here would be wrong cuts. So every chunk is
  written, and one that is missing or fails its checksum is an error.
- Rows appended to a chunk must not endanger those that a checkpoint already counts on. So a chunk
  that holds data is replaced durably, through `Objects`, like every other part of the store.
- A run then needs no import of Zarr, which is slow. Only xarray's views of a store use it.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numcodecs import VLenUTF8, Zstd

from forebay.arrays import Array
from forebay.errors import InputError, refuse
from forebay.store.objects import Objects

_ZSTD = Zstd(level=1, checksum=True)


class _Piece(NamedTuple):
    """The part of a selection that lies in one chunk, along one axis."""

    chunk_number: int
    in_chunk: Array
    in_selection: Array


def damaged(objects: Objects, key: str) -> InputError:
    fix = "Restore it from a copy, or run again with --overwrite"
    return refuse(objects.location, key, "this part of the store is missing or damaged", fix)


def compress(data: Any) -> bytes:
    return bytes(_ZSTD.encode(data))


def chunk_key(path: str, numbers: Sequence[int]) -> str:
    return ".".join([f"{path}/c", *map(str, numbers)])


def packed(chunk: Array) -> bytes:
    """Return a whole chunk of numbers as it is stored."""
    return compress(chunk.astype(chunk.dtype.newbyteorder("<"), copy=False).reshape(-1))


def fetch(objects: Objects, key: str) -> bytes:
    """Return a compressed object's content."""
    try:
        if data := objects.get(key):
            return bytes(_ZSTD.decode(data))
    except (RuntimeError, ValueError):
        pass
    raise damaged(objects, key)


class Chunks:
    def __init__(self, objects: Objects, path: str, document: dict[str, Any]) -> None:
        self._objects, self._path, self._shape = objects, path, document["shape"]
        self._chunk = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        self._is_text, self._fill = document["data_type"] == "string", document["fill_value"]
        self._dtype = np.dtype(object if self._is_text else document["data_type"]).newbyteorder("<")

    def _key(self, pieces: tuple[_Piece, ...]) -> str:
        return chunk_key(self._path, [piece.chunk_number for piece in pieces])

    def _load(self, key: str) -> Array:
        data = fetch(self._objects, key)
        flat = VLenUTF8().decode(data) if self._is_text else np.frombuffer(data, self._dtype)
        return np.asarray(flat).reshape(self._chunk)

    def _selected(self, selection: Any) -> list[Array]:
        given = selection if isinstance(selection, tuple) else (selection,)
        given = tuple(part for part in given if part is not ...)
        given += (slice(None),) * (len(self._shape) - len(given))
        return [np.arange(size)[part] for size, part in zip(self._shape, given, strict=True)]

    def _touched(self, selected: list[Array]) -> list[tuple[_Piece, ...]]:
        axes = []
        for indices, size in zip(selected, self._chunk, strict=True):
            numbers, within = np.divmod(np.atleast_1d(indices), size)
            places = {n: np.flatnonzero(numbers == n) for n in set(numbers.tolist())}
            axes.append([_Piece(n, within[own], own) for n, own in sorted(places.items())])
        return list(product(*axes))

    def read(self, selection: Any) -> Array:
        """Select along each axis by an index, a slice, a mask or a list of indices."""
        selected = self._selected(selection)
        values = np.empty([indices.size for indices in selected], self._dtype)

        def copy(pieces: tuple[_Piece, ...]) -> None:
            in_chunk, in_selection = _blocks(pieces)
            values[in_selection] = self._load(self._key(pieces))[in_chunk]

        self._objects.each(copy, self._touched(selected))
        return values.reshape([indices.size for indices in selected if indices.ndim])

    def write(self, region: tuple[slice, ...], values: Array, *, appending: bool = False) -> None:
        selected = self._selected(region)
        values = np.broadcast_to(values, [indices.size for indices in selected])

        def save(pieces: tuple[_Piece, ...]) -> None:
            key = self._key(pieces)
            whole = all(
                len(within) == min(size, length - number * size)
                for (number, within, _), size, length in zip(
                    pieces, self._chunk, self._shape, strict=True
                )
            )
            has_data = not whole and (appending or self._objects.get(key) is not None)
            chunk = (
                self._load(key).copy()
                if has_data
                else np.full(self._chunk, self._fill, self._dtype)
            )
            in_chunk, in_selection = _blocks(pieces)
            chunk[in_chunk] = values[in_selection]
            flat = chunk.reshape(-1)
            data = compress(VLenUTF8().encode(flat) if self._is_text else flat)
            self._objects.put(key, data, durable=has_data)

        self._objects.each(save, self._touched(selected))


def _blocks(pieces: tuple[_Piece, ...]) -> tuple[Any, Any]:
    """Return the index of these pieces in their chunk, and in the selection."""
    return _index([p.in_chunk for p in pieces]), _index([p.in_selection for p in pieces])


def _index(places: list[Array]) -> Any:
    if all((np.diff(own) == 1).all() for own in places):
        return tuple(slice(own[0], own[-1] + 1) for own in places)
    return np.ix_(*places)
