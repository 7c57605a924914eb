"""A record as an agency exports it: notes, one header or several, a row of units, and the values."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from forebay import ceilings
from forebay.errors import refuse
from forebay.files.gauges import headings
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.units import is_any_unit, split_heading
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets import cells
from forebay.files.spreadsheets.cells import Cell, plain, shown
from forebay.files.spreadsheets.rows import Rows, Score, is_comment
from forebay.files.spreadsheets.sheets import Sheet, find_header, sheet_of

TEXT_SUFFIXES = (".txt", ".tsv", ".rdb", ".dat")
_FIELD_WIDTH = re.compile(r"\d+[sdn]")  # the row under the header of an RDB file
_LONG = ("hydro_id", "start_date", "end_date")
_LOOKS_DATED = re.compile(r"\d{4}[-/.]\d\d|\d\d?[-/.]\d\d?[-/.]\d\d")


@dataclass(frozen=True)
class Export:
    sheet: Sheet
    notes: Sequence[str] = ()  # titles and comments
    units_row: Sequence[tuple[str, str]] = ()  # headings, each with what stands under it

    def units_under(self, heading: str) -> list[tuple[str, str]]:
        """Return what the row of units says of a column, and where that is."""
        texts = [text for above, text in self.units_row if above == heading and text.strip("-")]
        return [(text, "the row under the heading") for text in texts]


def read_export(file: str, data: bytes, owners: Owners, spelling: Spelling | None) -> Export:
    score = _scorer(owners, _chosen_headings(owners, spelling))
    examples = f"date, {', '.join(owners.names[:3])}"
    rows, at, separator = find_header(file, data, score, examples)
    notes = [_line(row, separator) for _, row in rows[:at]]
    header = _with_date_heading(rows[at][1], rows[at + 1 :], owners)
    blocks: list[Rows] = [[(rows[at][0], header)]]
    units_row, is_rdb = [], False
    for number, row in rows[at + 1 :]:
        if row == rows[at][1]:
            blocks.append([(number, header)])
        elif isinstance(row[0], str) and row[0] == header[0] and score(row):
            blocks.append([(number, row)])
        elif is_comment(row):
            notes.append(_line(row, separator))
        elif len(blocks[-1]) > 1:
            blocks[-1].append((number, row))
        elif sum(bool(_FIELD_WIDTH.fullmatch(shown(cell))) for cell in row) > len(row) / 2:
            is_rdb = True
        elif _holds_units(row):
            above = blocks[-1][0][1]
            units_row += [(shown(h), shown(u)) for h, u in zip(above, row, strict=False) if u]
        else:
            blocks[-1].append((number, row))
    sheet = _joined([sheet_of(file, block, separator, spelling) for block in blocks])
    if is_rdb or any("GRDC" in note for note in notes):
        sheet = replace(sheet, decimal=".")
    return Export(sheet, [note for note in notes if not owners.named(note)], units_row)


def _chosen_headings(owners: Owners, spelling: Spelling | None) -> list[str]:
    choice = getattr(spelling, f"{owners.quantity.key}_column", None) or {}
    return [choice] if isinstance(choice, str) else list(choice.values())


def _scorer(owners: Owners, chosen: Collection[str]) -> Score:
    known = {*owners.keys, *owners.quantity.headings, *map(plain, chosen), *_LONG, *headings.TIME}

    @cache
    def word(text: str) -> str | None:
        if (key := headings.key(text)) in known:
            return key
        if re.search(r"[^\W\d]", text) and (key := plain(split_heading(text)[0])) in known:
            return key
        return None

    def score(row: list[Cell]) -> int:
        texts = [shown(cell)[:200] for cell in row if cell is not None]
        found = set(filter(None, map(word, texts)))
        if len(texts) >= 12 and _has_months(row):
            found |= {"year", "month"}
        # A row of data may repeat an id or a name, but a header also holds some word of its own.
        if all(key.isdecimal() for key in found):
            return 0
        # A title such as "Date, 2024-05-01" or "Flow, Highmoor" is less of a header.
        heads_time = found & set(headings.TIME) and not any(map(_LOOKS_DATED.match, texts))
        return len(found) + 1 if heads_time and len(texts) > 1 else len(found)

    return score


def _has_months(row: list[Cell]) -> bool:
    names = [cell for cell in row[:50] if isinstance(cell, str)]
    return set(map(cells.month_number, names)) >= set(range(1, 13))


def _line(row: list[Cell], separator: str) -> str:
    return (" " if separator == " " else ", ").join(shown(cell) for cell in row if cell is not None)


def _with_date_heading(header: list[Cell], body: Rows, owners: Owners) -> list[Cell]:
    """Head a first column of dates or years as such, if no heading says where the time is."""
    keys = {headings.key(shown(cell)) for cell in header}
    first = shown(header[0])
    if keys & set(headings.TIME) or (first and owners.of_heading(first)[0]):
        return header
    if _has_months(header) and (not first or headings.key(first) == "season"):
        return ["year", *header[1:]]
    is_dated = any(
        isinstance(row[0], date) or _LOOKS_DATED.match(shown(row[0])) for _, row in body[:3]
    )
    return (
        ["date", *header[1:]] if is_dated and not is_any_unit(split_heading(first)[1]) else header
    )


def _holds_units(row: list[Cell]) -> bool:
    """Tell whether a row under the header has words where the others have dates and numbers."""
    texts = [shown(cell) for cell in row if cell is not None]
    has_figure = any(
        not is_any_unit(text) and (re.match(r"[-+.,]?\d", text) or cells.day(text, "", 2000))
        for text in texts
    )
    return not has_figure


def _joined(blocks: list[Sheet]) -> Sheet:
    """Join the tables of one file by their headings. An export has one for each site."""
    first = blocks[0]
    if len(blocks) == 1:
        return first
    alike = all(block.headings == first.headings for block in blocks)
    names = first.headings if alike else list(dict.fromkeys(h for b in blocks for h in b.headings))
    row_numbers = np.concatenate([block.row_numbers for block in blocks])
    if len(names) * len(row_numbers) > ceilings.SHEET_CELLS:
        problem = f"its tables together exceed the limit of {ceilings.SHEET_CELLS:,} cells"
        raise refuse(first.file, "", problem, "Keep only the sites of the case")
    columns: list[list[Cell]] = [[] for _ in names]
    for block in blocks:
        if not alike and len(set(block.headings)) < len(block.headings):
            raise refuse(first.file, "", "one of its headers has a heading twice", "Keep one")
        own = dict(zip(block.headings, block.columns, strict=True))
        for at, name in enumerate(names):
            columns[at] += (
                block.columns[at] if alike else own.get(name, [None] * len(block.row_numbers))
            )
    return replace(first, headings=names, columns=[*columns], row_numbers=row_numbers)
