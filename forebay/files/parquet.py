"""Parquet files: their content within the size limits, and their columns as floats or as cells."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forebay import ceilings
from forebay.arrays import Array
from forebay.errors import refuse
from forebay.files.layouts import Layout
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.rows import as_cell
from forebay.files.spreadsheets.sheets import Sheet


def read_parquet(file: str, data: bytes, layout: Layout) -> pa.Table:
    try:
        parquet = pq.ParquetFile(pa.BufferReader(data))
        if (rows := parquet.metadata.num_rows) > ceilings.TABLE_ROWS:
            problem = f"its {rows:,} rows exceed the limit of {ceilings.TABLE_ROWS:,}"
            raise refuse(file, "", problem, "Shorten the table")
        groups = map(parquet.metadata.row_group, range(parquet.metadata.num_row_groups))
        unpacked = max(sum(g.total_byte_size for g in groups), 8 * rows * len(layout.columns))
        if unpacked > ceilings.FILE_BYTES:
            problem = f"it unpacks to {unpacked:,} bytes, over the limit of {ceilings.FILE_BYTES:,}"
            raise refuse(file, "", problem, "Shorten the table")
        return parquet.read(use_threads=False)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise refuse(file, "", "it is not a readable Parquet file", "Write it again") from error


def as_floats(file: str, name: str, column: pa.ChunkedArray) -> tuple[Array, Array]:
    """Return a column's values and its nulls."""
    dated = name.endswith("_date")
    try:
        if dated and not pa.types.is_date32(column.type):
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                raise pa.ArrowInvalid
            column = column.cast(pa.date32())
        array = (column.cast(pa.int32()) if dated else column).cast(pa.float64()).combine_chunks()
    except pa.ArrowException as error:
        wanted = "dates" if dated else "numbers"
        problem = f"it holds values of type {column.type}, which are not all {wanted}"
        raise refuse(file, f"column '{name}'", problem, f"Store them as {wanted}") from error
    # By DLPack, since `to_numpy` imports pandas, which would add a quarter second to every run.
    empty = np.from_dlpack(array.is_null().cast(pa.uint8())).astype(bool)
    values = np.full(len(array), np.nan)
    values[~empty] = np.from_dlpack(array.drop_null())
    return values, empty


def as_sheet(file: str, content: pa.Table, spelling: Spelling | None) -> Sheet:
    if content.num_rows * content.num_columns > ceilings.SHEET_CELLS:
        problem = f"it exceeds the limit of {ceilings.SHEET_CELLS:,} cells for a wide table"
        raise refuse(file, "", problem, "Give hydro_id, start_date, end_date and value_m3s")
    headings = []
    for column in content.schema:
        is_index = column.name.startswith("__index_level")
        headings.append("date" if is_index and pa.types.is_temporal(column.type) else column.name)
    kept = [at for at, heading in enumerate(headings) if not heading.startswith("__index_level")]
    columns = [[as_cell(value) for value in content.column(at).to_pylist()] for at in kept]
    return Sheet(
        file,
        headings=[headings[at] for at in kept],
        columns=[*columns],
        row_numbers=np.arange(1, content.num_rows + 1),
        separator=",",
        spelling=spelling,
    )
