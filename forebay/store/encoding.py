"""Labelled arrays as Zarr v3 arrays, in the conventions that xarray reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from forebay.arrays import Array, unit_of

_CHUNK_BYTES = 2 << 20
_GROWING_ROWS = 2048  # an append rewrites the last, partly filled chunk
_DATE_UNITS = "days since 1970-01-01"


def default_chunks(shape: tuple[int, ...], growing: bool = False) -> tuple[int, ...]:
    """Return chunks of whole rows, about 2 MB each."""
    if not shape:
        return ()
    rows = max(_CHUNK_BYTES // (8 * max(math.prod(shape[1:]), 1)), 1)
    return (
        min(rows, _GROWING_ROWS if growing else max(shape[0], 1)),
        *(max(size, 1) for size in shape[1:]),
    )


def array_document(
    name: str,
    dims: Sequence[str],
    shape: Sequence[int],
    dtype: np.dtype[Any],
    chunks: Sequence[int],
) -> dict[str, Any]:
    """Return the array's `zarr.json`."""
    attributes: dict[str, Any] = {"units": unit} if (unit := unit_of(name)) else {}
    serialiser: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
    data_type, fill = dtype.name, dtype.type(0).item() if dtype.kind in "biuf" else 0
    if dtype.kind in "OUT":
        data_type, fill, serialiser = "string", "", {"name": "vlen-utf8", "configuration": {}}
    elif dtype.kind == "M":
        data_type, attributes = "int64", {"units": _DATE_UNITS, "calendar": "proleptic_gregorian"}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [int(size) for size in shape],
        "data_type": data_type,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [int(size) for size in chunks]},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill,
        "codecs": [serialiser, {"name": "zstd", "configuration": {"level": 1, "checksum": True}}],
        "attributes": attributes,
        "dimension_names": list(dims),
    }


def encode(values: Array) -> Array:
    return values.astype("datetime64[D]").view(np.int64) if values.dtype.kind == "M" else values


def decode(values: Array, document: dict[str, Any]) -> Array:
    if document["attributes"].get("units") == _DATE_UNITS:
        return values.view("datetime64[D]")
    return values.astype(object) if document["data_type"] == "string" else values
