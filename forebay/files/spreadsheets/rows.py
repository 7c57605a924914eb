"""CSV and xlsx files to rows of cells, before any of them has a meaning."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, time
from typing import Any

from forebay import ceilings
from forebay.errors import InputError, refuse
from forebay.files.access import decode
from forebay.files.spreadsheets.cells import Cell

# Rows that hold something, each with its number as a spreadsheet or an editor shows it.
Rows = list[tuple[int, list[Cell]]]
Score = Callable[[list[Cell]], int]
HEADER_ROWS = 50
_COMMENT_ROWS = 5_000
_COMMENT = re.compile(r"//|#(?!(N/A|[A-Z/0]+[!?])$)")  # a spreadsheet's errors begin alike
_EDGES = re.compile(r"^[\s\ufeff\u200b\x1a]+|(?<![\s\ufeff\u200b\x1a])[\s\ufeff\u200b\x1a]+$")


def _trimmed(text: str) -> str | None:
    return (text.strip(" \t\r\n\x1a") if text.isascii() else _EDGES.sub("", text)) or None


def is_comment(cells: list[Cell]) -> bool:
    return isinstance(cells[0], str) and bool(_COMMENT.match(cells[0]))


def top_rows(rows: Iterable[tuple[int, list[Cell]]]) -> Rows:
    """Return the rows among which the header must be. Comments do not count towards the limit."""
    found: Rows = []
    others = 0
    for row in rows:
        found.append(row)
        if not is_comment(row[1]):
            others += 1
        if others == HEADER_ROWS or len(found) == _COMMENT_ROWS:
            break
    return found


def _best(rows: Iterable[tuple[int, list[Cell]]], score: Score) -> tuple[int, int]:
    """Return the score of the likeliest header, and how many cells it fills."""
    found = ((score(cells), len(cells) - cells.count(None)) for _, cells in top_rows(rows))
    return max(found, default=(0, 0))


def csv_rows(file: str, data: bytes, score: Score) -> tuple[Rows, str]:
    """Return the rows, and the separator under which one of the first looks most like the header."""
    text = decode(data)
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise refuse(file, "", "it is not text", "Save it as CSV, or give it its real extension")
    if sum(map(text.count, "\n,;\t|")) > ceilings.SHEET_CELLS:
        raise _too_large(file)

    def split(separator: str, strict: bool) -> Iterator[tuple[int, list[Cell]]]:
        lines = io.StringIO(text, newline=None)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                # An open quote would swallow the rest of the file without a word.
                if strict and row and row[-1].count("\n") > 1 and text.count('"') % 2:
                    raise csv.Error("a quotation mark before it is never closed")
                if any(cells := [_trimmed(cell) for cell in row]):
                    yield reader.line_num, [*cells]
        except csv.Error as error:
            if strict:
                problem = f"it is no readable CSV: {error}"
                raise refuse(file, f"row {reader.line_num}", problem, "Check its quotes") from error

    headers = {mark: _best(split(mark, strict=False), score) for mark in ",;\t|"}
    separator = max(headers, key=headers.__getitem__)
    # Any title falls into words, so spaces part the cells only where nothing else does.
    points, filled = headers[separator]
    if not (points and filled > 1) and _best(split(" ", strict=False), score)[0] > points:
        last_line = text.rstrip().rpartition("\n")[2]
        if " " in last_line and not re.search(r"[,;\t|]", last_line):
            separator = " "
    return list(split(separator, strict=True)), separator


def _too_large(file: str) -> InputError:
    problem = f"it exceeds the limit of {ceilings.SHEET_CELLS:,} cells for a spreadsheet"
    return refuse(file, "", problem, "Save the table as Parquet")


def xlsx_rows(file: str, data: bytes, score: Score) -> Rows:
    """Return the rows of the one sheet that has the table's header."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > ceilings.WORKBOOK_BYTES:
            problem = (
                f"it unpacks to {unpacked:,} bytes, over the limit of {ceilings.WORKBOOK_BYTES:,}"
            )
            raise refuse(file, "", problem, "Save the table as CSV or Parquet")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            return _table_sheet(file, data, score)
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in the zip, XML or workbook layer, each with errors of its own.
        fix = "Save it again as xlsx, without a password, or as CSV"
        raise refuse(file, "", "it is not a readable xlsx workbook", fix) from error


def _table_sheet(file: str, data: bytes, score: Score) -> Rows:
    from openpyxl import load_workbook

    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
    )
    scores = {
        sheet.title: _best(_sheet_rows(file, sheet, None), score) for sheet in values.worksheets
    }
    best = max(scores.values())[0]
    titles = [title for title, (points, _) in scores.items() if points == best]
    if best and len(titles) > 1:
        problem = f"the sheets '{titles[0]}' and '{titles[1]}' both look like the table"
        raise refuse(file, "", problem, "Keep one of them in this workbook")
    return list(_sheet_rows(file, values[titles[0]], formulas[titles[0]]))


def _sheet_rows(file: str, sheet: Any, formulas: Any) -> Iterator[tuple[int, list[Cell]]]:
    # The size that a workbook declares is often wrong, and may be a million empty rows.
    for each in (sheet, formulas or sheet):
        each.reset_dimensions()
    written, count = formulas.iter_rows() if formulas else None, 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if (count := count + len(row) + 1) > ceilings.SHEET_CELLS:
            raise _too_large(file)
        if len(row) > ceilings.SHEET_COLUMNS and row[-1].value is not None:
            problem = f"it lies past the limit of {ceilings.SHEET_COLUMNS:,} columns"
            raise refuse(file, f"cell {row[-1].coordinate}", problem, "Remove it")
        for cell, source in zip(row, next(written) if written else (), strict=False):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                fix = "Open the workbook in a spreadsheet program and save it"
                raise refuse(file, f"cell {cell.coordinate}", "its formula has no saved value", fix)
        cells = [as_cell(cell.value) for cell in row]
        if any(cell is not None for cell in cells):
            yield number, cells


def as_cell(value: Any) -> Cell:
    if isinstance(value, datetime):
        return value.date() if value.time() == time() else str(value)
    if value is None or isinstance(value, date):
        return value
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    return _trimmed(str(value))
