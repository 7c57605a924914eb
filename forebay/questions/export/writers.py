"""Tables as Parquet, CSV or xlsx files, written piece by piece."""

from __future__ import annotations

import codecs
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from forebay.errors import InputError, refuse

FORMATS = ("parquet", "csv", "xlsx")
SHEET_ROWS = 1_048_575
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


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


def fits_a_sheet(rows: int) -> bool:
    return rows <= SHEET_ROWS


def too_long(path: Path) -> InputError:
    problem = f"a table has more than the {SHEET_ROWS:,} rows that a sheet holds"
    return refuse(str(path), "", problem, "Use parquet or csv or, for simulated results, --summary")


def one_sheet(pieces: Iterable[pa.Table]) -> pa.Table | None:
    """Return the pieces as one table; None as soon as they are more than a sheet holds."""
    held, rows = [], 0
    for piece in pieces:
        held.append(piece)
        if not fits_a_sheet(rows := rows + len(piece)):
            return None
    return pa.concat_tables(held, promote_options="default")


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
    from openpyxl import Workbook  # here, since it is slow to load and few commands need it

    from forebay.questions.export.sheets import SheetWriter

    if (table := one_sheet(pieces)) is None:
        raise too_long(path)
    book = Workbook(write_only=True)
    SheetWriter(book, path.stem, schema.names).add_rows(table)
    book.save(draft)
