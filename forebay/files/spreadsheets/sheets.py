"""A spreadsheet's header and cells, and their reading as numbers and dates."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.errors import InputError, refuse
from forebay.files.findings import MissingColumns
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets import cells
from forebay.files.spreadsheets.cells import Cell, plain, shown
from forebay.files.spreadsheets.rows import Rows, Score, csv_rows, top_rows, xlsx_rows

SUFFIXES = (".csv", ".xlsx")
_EPOCH = date(1970, 1, 1)
_NO_VALUE = ("na", "n/a", "nan", "null", "none")


def setting_fix(spelling: Spelling | None, setting: str, otherwise: str) -> str:
    """Return the fix that names a setting, or another for a file that takes no settings."""
    return f"Set {setting} under [tables] in forebay.toml" if spelling else otherwise


@dataclass(frozen=True)
class Sheet:
    """Columns of cells under their headings. `spelling` is None where no setting applies."""

    file: str
    headings: list[str]
    columns: list[Sequence[Cell]]
    row_numbers: Array
    separator: str
    spelling: Spelling | None
    decimal: str | None = None  # where the file's format fixes it

    def rows(self, keep: Sequence[int]) -> Sheet:
        columns = [[column[row] for row in keep] for column in self.columns]
        return replace(self, columns=[*columns], row_numbers=self.row_numbers[list(keep)])

    def with_column(self, column: int, cells: Sequence[Cell]) -> Sheet:
        columns = list(self.columns)
        columns[column] = cells
        return replace(self, columns=columns)

    def place(self, column: int) -> str:
        return f"column '{self.headings[column]}'"

    def refusal(self, column: int, cell: Cell, problem: str, fix: str) -> InputError:
        place = f"row {self.row_numbers[self.columns[column].index(cell)]}, {self.headings[column]}"
        return refuse(self.file, place, f"'{shown(cell)[:60]}' {problem}", fix)

    def _or_set(self, fix: str, setting: str) -> str:
        return setting_fix(self.spelling, setting, fix)

    def _texts(self, columns: Collection[int]) -> dict[str, int]:
        """Return each distinct text of these columns, with a column that holds it."""
        return {
            cell: column
            for column in columns
            for cell in self.columns[column]
            if isinstance(cell, str) and cell.lower() not in _NO_VALUE
        }

    def _spelt_one_way(
        self, texts: Mapping[str, int], readings: Mapping[str, Mapping[str, Any]], noun: str
    ) -> list[str]:
        """Return the spellings under which every text can be read."""
        fits = [way for way, values in readings.items() if None not in values.values()]
        if fits:
            return fits
        for text, column in texts.items():
            if all(values[text] is None for values in readings.values()):
                raise self._unreadable(column, text, noun)
        misfits = [[text for text in texts if values[text] is None] for values in readings.values()]
        (odd, *_), (usual, *_) = sorted(misfits, key=len)
        problem = f"is spelt another way than '{usual}' in the same file"
        raise self.refusal(texts[odd], odd, problem, f"Write all {noun}s alike")

    def _unreadable(self, column: int, cell: Cell, noun: str) -> InputError:
        if noun == "number":
            fix = "Give a plain number, without a unit"
            if self.spelling and self.spelling.decimal:
                fix += ", that fits tables.decimal"
            return self.refusal(column, cell, "is no number", fix)
        if isinstance(cell, str) and any(cells.day(cell, o, 2000) for o in ("day_first", "")):
            if not re.search(r"\d{4}", cell):
                fix = self._or_set("Write all four digits", "two_digit_years_from, such as 1931,")
                return self.refusal(column, cell, "does not say its century", fix)
            return self.refusal(column, cell, "does not fit tables.date_order", "Correct either")
        fix = "Write it as 2020-02-01, and remove any rows of totals or notes below the table"
        return self.refusal(column, cell, "is no date", fix)

    def numbers(self, columns: Collection[int]) -> dict[int, Array]:
        """Read columns that share one decimal mark. An empty cell is NaN."""
        texts = self._texts(columns)
        given = self.spelling.decimal if self.spelling else None
        readings = {m: {text: cells.number(text, m) for text in texts} for m in given or ".,"}
        marks = self._spelt_one_way(texts, readings, "number")
        open_texts = [t for t in texts if readings[marks[0]][t] != readings[marks[-1]][t]]
        # Commas part the cells where the decimal mark is a point, and semicolons where it is a comma.
        usual = self.decimal or {",": ".", ";": ","}.get(self.separator, "?")
        if doubtful := [text for text in open_texts if usual not in text]:
            text = doubtful[0]
            problem = f"may be {readings['.'][text]:g} or {readings[','][text]:g}"
            fix = self._or_set("Save it with commas and decimal points", 'decimal = "." or ","')
            raise self.refusal(texts[text], text, problem, fix)
        known = readings[usual if open_texts else marks[0]]
        return {column: self._floats(column, known, float, "number") for column in columns}

    def days(self, columns: Collection[int]) -> dict[int, Array]:
        """Read columns of dates as days since 1970. An empty cell is NaN."""
        texts, spelling = self._texts(columns), self.spelling or Spelling()
        orders = [spelling.date_order] if spelling.date_order else ["day_first", "month_first"]
        readings: dict[str, dict[str, date | None]] = {
            order: {text: cells.day(text, order, spelling.two_digit_years_from) for text in texts}
            for order in orders
        }
        fits = self._spelt_one_way(texts, readings, "date")
        fits = [order for order in fits if cells.are_month_starts(readings[order].values())] or fits
        first, last = readings[fits[0]], readings[fits[-1]]
        if text := next((text for text in texts if first[text] != last[text]), None):
            fix = self._or_set(
                "Write it as 2020-02-01", 'date_order = "day_first" or "month_first"'
            )
            raise self.refusal(texts[text], text, f"may be {first[text]} or {last[text]}", fix)
        return {column: self._floats(column, first, date, "date") for column in columns}

    def _floats(self, column: int, known: Mapping[str, Any], kind: type, noun: str) -> Array:
        values = []
        for cell in self.columns[column]:
            value = known.get(cell) if isinstance(cell, str) else cell
            if value is not None and not isinstance(value, kind):
                raise self._unreadable(column, cell, noun)
            values.append((value - _EPOCH).days if isinstance(value, date) else value)
        return np.array(values, float)


def read_sheet(file: str, data: bytes, known: Collection[str], spelling: Spelling | None) -> Sheet:
    """Read a CSV or xlsx file. Its header is the first row with the most of the `known` headings."""

    def score(row: list[Cell]) -> int:
        return len({plain(shown(cell)[:200]) for cell in row} & set(known))

    rows, header, separator = find_header(file, data, score, ", ".join(list(known)[:4]))
    return sheet_of(file, rows[header:], separator, spelling)


def find_header(file: str, data: bytes, score: Score, examples: str) -> tuple[Rows, int, str]:
    """Return a file's rows, the position of its header among them, and its separator."""
    if file.lower().endswith(".xlsx"):
        rows, separator = xlsx_rows(file, data, score), ""
    else:
        rows, separator = csv_rows(file, data, score)
    # A title may be a plant's name, but fills fewer cells than the header.
    scores = [(score(row), len(row) - row.count(None)) for _, row in top_rows(rows)]
    if not any(points for points, _ in scores):
        fix = f"Give it a row of headings, such as {examples}"
        raise InputError(MissingColumns(file, "", "it has no header that Forebay knows", fix))
    return rows, scores.index(max(scores)), separator


def sheet_of(file: str, rows: Rows, separator: str, spelling: Spelling | None) -> Sheet:
    """Return the columns of rows that begin with their header."""
    (_, header), *body = rows
    # Exports that were joined repeat their header.
    body = [(number, row) for number, row in body if row != header]
    headed = [index for index, cell in enumerate(header) if cell is not None]
    for number, row in body:
        if extra := [cell for cell in row[headed[-1] + 1 :] if cell is not None]:
            fix = "Give its column a heading, or put quotes round numbers with a decimal comma"
            raise refuse(
                file, f"row {number}", f"'{shown(extra[0])[:60]}' is under no heading", fix
            )
        # Spaces do not show which of the cells is the empty one.
        if separator == " " and len(row) - row.count(None) < len(headed):
            fix = "Write NA for a missing value"
            raise refuse(file, f"row {number}", "it has fewer cells than the header", fix)
    full = [len(row) for _, row in body if len(row) > headed[-1]]
    if separator and len(full) == len(body) - 1 > 0 and len(body[-1][1]) <= headed[-1]:
        fix = "Complete the row, or remove it if it is a note"
        raise refuse(file, f"row {body[-1][0]}", "it has fewer cells than the others", fix)
    return Sheet(
        file,
        headings=[shown(header[index]) for index in headed],
        columns=[[row[index] if index < len(row) else None for _, row in body] for index in headed],
        row_numbers=np.array([number for number, _ in body], int),
        separator=separator,
        spelling=spelling,
    )
