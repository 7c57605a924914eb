"""What training remembers beside its cuts: warm starts, recent trial points and planes.

A checkpoint's object is one line of JSON, which lists each array as spans of bytes, followed by the
bytes that are new. Spans may point into earlier checkpoints, so rows are not written twice.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.store.chunks import compress, fetch
from forebay.store.objects import Objects

Entries = Sequence[tuple[list[Any], list[Array]]]
_Span = tuple[int, int, int]  # a checkpoint's iteration, and the start and end of bytes in it
_FOLDER = "checkpoints"
# Rows that never change are written afresh after this many checkpoints, to free the old objects.
_MOST_OBJECTS = 8


class Memory:
    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._held: dict[str, tuple[Array, list[_Span]]] = {}
        self._saved: list[int] = []

    def save(self, iteration: int, entries: Entries) -> None:
        index, parts, size, held = [], [], 0, {}
        usable = set(self._saved[1 - _MOST_OBJECTS :]) - {iteration}
        for label, arrays in entries:
            layouts = []
            for place, array in enumerate(arrays):
                name = json.dumps([label, place])
                spans = _shared(*self._held[name], array) if name in self._held else []
                if any(span[0] not in usable for span in spans):
                    spans = []
                if new := array.tobytes()[sum(end - start for _, start, end in spans) :]:
                    spans.append((iteration, size, size + len(new)))
                    parts.append(new)
                    size += len(new)
                held[name] = array, spans
                layouts.append([array.dtype.str, array.shape, spans])
            index.append([label, layouts])
        content = b"".join([json.dumps(index).encode(), b"\n", *parts])
        self._objects.put(_key(iteration), compress(content))
        self._held = held
        self._saved.append(iteration)

    def drop_unused(self) -> None:
        """Delete what the last save, which must be committed by now, does not need."""
        if self._saved:
            used = {span[0] for _, spans in self._held.values() for span in spans}
            keys = {_key(iteration) for iteration in {*used, self._saved[-1]}}
            self._objects.delete([key for key in self._objects.sizes(_FOLDER) if key not in keys])

    def load(self, iteration: int) -> Entries:
        index, _, own = fetch(self._objects, _key(iteration)).partition(b"\n")
        contents, entries = {iteration: own}, []
        for label, layouts in json.loads(index):
            arrays = []
            for dtype, shape, spans in layouts:
                data = bytearray()
                for source, start, end in spans:
                    if source not in contents:
                        contents[source] = fetch(self._objects, _key(source)).partition(b"\n")[2]
                    data += contents[source][start:end]
                arrays.append(np.frombuffer(data, dtype).reshape(shape))
            entries.append((label, arrays))
        return entries


def _key(iteration: int) -> str:
    return f"{_FOLDER}/{iteration}.bin"


def _shared(old: Array, spans: list[_Span], new: Array) -> list[_Span]:
    """Return the spans of the old array's last rows, if the new array starts with those rows."""
    if new is old:
        return list(spans)
    alike = new.ndim == 2 and (old.dtype, old.shape[1:]) == (new.dtype, new.shape[1:])
    if not (alike and new.size):
        return []
    for first in np.flatnonzero((old == new[0]).all(axis=1))[:4].tolist():
        if old[first:].tobytes() == new[: len(old) - first].tobytes():
            skipped, kept = old[:first].nbytes, []
            for source, start, end in spans:
                if skipped < end - start:
                    kept.append((source, start + skipped, end))
                skipped = max(skipped - (end - start), 0)
            return kept
    return []
