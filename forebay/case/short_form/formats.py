"""The bytes of TOML, JSON and Parquet files."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from forebay.arrays import Array
from forebay.files.layouts import is_whole


def toml_bytes(settings: Mapping[str, Any]) -> bytes:
    return tomli_w.dumps(_without_nulls(settings)).encode()


def _without_nulls(value: Any) -> Any:
    """TOML has no null. Such a key is left out; in a list it is NaN, which reading refuses by place."""
    if isinstance(value, Mapping):
        kept = {key: _without_nulls(inner) for key, inner in value.items() if inner is not None}
        # An empty section has a meaning, as [regimes] has, so one of nulls alone goes too.
        return {key: inner for key, inner in kept.items() if inner != {} or value[key] == {}}
    if isinstance(value, list | tuple):
        return [_without_nulls(item) for item in value]
    return math.nan if value is None else value


def json_bytes(content: Any) -> bytes:
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()


def parquet_bytes(columns: Mapping[str, Array]) -> bytes:
    """NaN is written as an empty cell."""
    arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    typed = {name: own.cast(pa.int32()) if is_whole(name) else own for name, own in arrays.items()}
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(typed), sink, compression="zstd")
    return bytes(sink.getvalue())
