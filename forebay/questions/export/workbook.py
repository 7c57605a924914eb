"""Many tables as one workbook, which starts with its contents."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.worksheet.hyperlink import Hyperlink

from forebay.questions import info
from forebay.questions.export.sheets import SheetWriter
from forebay.questions.export.tables import Tables
from forebay.questions.export.writers import fits_a_sheet, one_sheet, replacing, too_long
from forebay.store.store import Store

_CONTENTS = {"sheet": 32, "table": 30, "rows": 10, "holds": 80, "note": 100}  # and their widths
_WHOLE = "Export it as parquet or csv to have it whole."
_SUMMARISED = (
    f"Its scenarios do not fit in a sheet, so this is their mean and percentiles. {_WHOLE}"
)
_LEFT_OUT = f"It does not fit in a sheet, and is left out. {_WHOLE}"
_LINK = Font(color="1B6CA8", underline="single")


class _Entry(NamedTuple):
    table: pa.Table | None
    holds: str
    note: str = ""


def write_workbook(
    path: Path, store: Store, tables: Tables, names: Sequence[str], *, must_fit: bool
) -> Path:
    """Unless each must fit, a table that is too long for a sheet is summarised, or else left out."""
    entries: dict[str, _Entry] = {}
    if must_fit:
        entries = {name: _Entry(_in_a_sheet(tables, name), tables.holds(name)) for name in names}
        if any(entry.table is None for entry in entries.values()):
            raise too_long(path)
    with replacing(path) as draft:
        book = Workbook(write_only=True)
        contents = SheetWriter(book, "contents", list(_CONTENTS), list(_CONTENTS.values()))
        about = SheetWriter(book, "about", ("item", "text"), (16, 160))
        for row in (*tables.facts, *info.facts(info.describe(store))):
            about.add_row(row)
        for name in names:
            entry, link = entries.get(name) or _as_much_as_fits(tables, name), None
            if entry.table is not None:
                sheet = SheetWriter(book, name, entry.table.schema.names)
                sheet.add_rows(entry.table)
                link = contents.text(sheet.name)
                link.hyperlink, link.font = Hyperlink("", location=f"'{sheet.name}'!A1"), _LINK
            if entry.note:
                logging.getLogger("forebay").warning("%s, %s: %s", path.name, name, entry.note)
            note = " ".join(filter(None, [tables.warning_for(name), entry.note])) or None
            contents.add_row([link, name, len(entry.table or ()), entry.holds, note])
        book.save(draft)
    return path


def _in_a_sheet(tables: Tables, name: str) -> pa.Table | None:
    return one_sheet(tables.pieces(name)) if fits_a_sheet(tables.least_rows(name)) else None


def _as_much_as_fits(tables: Tables, name: str) -> _Entry:
    if (whole := _in_a_sheet(tables, name)) is not None:
        return _Entry(whole, tables.holds(name))
    summaries = tables.summarised
    if name in tables.by_stage and (summary := _in_a_sheet(summaries, name)) is not None:
        return _Entry(summary, summaries.holds(name), _SUMMARISED)
    return _Entry(None, tables.holds(name), _LEFT_OUT)
