"""Sheets of a workbook, in which text is always text."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import Any

import pyarrow as pa
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

_LONGEST_NAME = 31
_RESERVED_NAME = "history"  # Excel keeps it for tracked changes
# What XML cannot hold, and text that would read as the escape for it.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def sheet_name(wanted: str, taken: Collection[str]) -> str:
    """Return a name that Excel accepts, and that differs from the others in more than its case."""
    stem = re.sub(r"\W", "_", wanted) or "table"
    used = {name.casefold() for name in taken} | {_RESERVED_NAME}
    endings = ("" if number == 1 else f"_{number}" for number in count(1))
    names = (stem[: _LONGEST_NAME - len(ending)] + ending for ending in endings)
    return next(name for name in names if name.casefold() not in used)


class SheetWriter:
    """A new sheet, with a heading that stays in view."""

    def __init__(
        self, book: Workbook, name: str, head: Sequence[str], widths: Sequence[int] | None = None
    ) -> None:
        self.name = sheet_name(name, book.sheetnames)
        self._sheet = book.create_sheet(self.name)
        self._sheet.freeze_panes = "A2"
        for index, width in enumerate(widths or [max(len(title) + 2, 12) for title in head], 1):
            self._sheet.column_dimensions[get_column_letter(index)].width = width
        titles = [self.text(title) for title in head]
        for title in titles:
            title.font = Font(bold=True)
        self._sheet.append(titles)

    def text(self, value: str) -> Any:
        cell = WriteOnlyCell(self._sheet, _UNWRITABLE.sub(lambda m: f"_x{ord(m[0]):04X}_", value))
        cell.data_type = "s"  # or a name that starts with "=" would be a formula
        return cell

    def add_row(self, row: Iterable[Any]) -> None:
        self._sheet.append([self._cell(value) for value in row])

    def add_rows(self, table: pa.Table) -> None:
        for batch in table.to_batches(10_000):
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                self.add_row(row)

    def _cell(self, value: Any) -> Any:
        if isinstance(value, str):
            # Most text needs no cell of its own, which is slow to make.
            is_plain = value[:1].isalnum() and not _UNWRITABLE.search(value)
            return value if is_plain else self.text(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value
