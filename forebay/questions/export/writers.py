"""Tables as Parquet, CSV or xlsx files, written piece by piece."""

from __future__ import annotations

import codecs
import logging
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from forebay.errors import refuse

FORMATS = ("parquet", "csv", "xlsx")
SHEET_ROWS = 1_048_575
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# What XML cannot hold, and text that would read as the escape for it.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the file's place once it is whole."""
    if path.is_dir():
        raise refuse(str(path), "", "this is a folder", "Give the name of a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_fits(path: Path, rows: int) -> None:
    if path.suffix.lower() == ".xlsx" and rows > SHEET_ROWS:
        problem = f"the table has more than the {SHEET_ROWS:,} rows that a sheet holds"
        raise refuse(
            str(path), "", problem, "Use parquet or csv or, for simulated results, --summary"
        )


def write_table(path: Path, pieces: Iterable[pa.Table]) -> Path:
    """Write in the format that the file's name ends in. There must be at least one piece."""
    writers = dict(zip(FORMATS, (_write_parquet, _write_csv, _write_xlsx), strict=True))
    if (kind := path.suffix.lower()[1:]) not in writers:
        raise refuse(str(path), "", "its format is unknown", "End it in .parquet, .csv or .xlsx")
    rest = iter(pieces)
    first = next(rest)
    with replacing(path) as draft:
        writers[kind](draft, path, first.schema, chain([first], rest))
    return path


def _write_parquet(draft: Path, path: Path, schema: pa.Schema, pieces: Iterator[pa.Table]) -> None:
    with pq.ParquetWriter(draft, schema, compression="zstd") as writer:
        for piece in pieces:
            writer.write_table(piece)


def _write_csv(draft: Path, path: Path, schema: pa.Schema, pieces: Iterator[pa.Table]) -> None:
    texts: set[str] = set()
    with draft.open("wb") as file:
        # Without the mark, Excel reads accents in a legacy code page.
        file.write(codecs.BOM_UTF8)
        with pyarrow.csv.CSVWriter(file, schema) as writer:
            for piece in pieces:
                writer.write_table(piece)
                for column in (column for column in piece.columns if column.type == pa.string()):
                    texts.update(column.drop_null().unique().to_pylist())
    if risky := sorted(text for text in texts if text.startswith(_FORMULA)):
        logging.getLogger("forebay").warning(
            "%r: a spreadsheet may take the name %r for a formula. For spreadsheets, use xlsx.",
            path.name,
            risky[0],
        )


def _write_xlsx(draft: Path, path: Path, schema: pa.Schema, pieces: Iterator[pa.Table]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    held, rows = [], 0
    for piece in pieces:
        held.append(piece)
        check_fits(path, rows := rows + len(piece))
    book = Workbook(write_only=True)
    sheet = book.create_sheet(re.sub(r"\W", "_", path.stem)[:31])
    sheet.freeze_panes = "A2"
    for index, name in enumerate(schema.names, 1):
        sheet.column_dimensions[get_column_letter(index)].width = max(len(name) + 2, 12)

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, _UNWRITABLE.sub(lambda m: f"_x{ord(m[0]):04X}_", value))
            text.data_type = "s"  # or a name that starts with "=" would be a formula
            return text
        return None if isinstance(value, float) and not math.isfinite(value) else value

    sheet.append(schema.names)
    for batch in (batch for piece in held for batch in piece.to_batches(10_000)):
        for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            sheet.append([cell(value) for value in row])
    book.save(draft)
