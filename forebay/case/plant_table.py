"""The table that maps plants between a study and the one whose cuts it ends on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import pyarrow as pa

from forebay.errors import refuse, suggest
from forebay.files.layouts import Layout
from forebay.files.spreadsheets.cells import plain, shown
from forebay.files.spreadsheets.sheets import SUFFIXES
from forebay.files.tables import read_any_sheet

MOST_ROWS = 20_000
_LAYOUT = Layout("plant boundary_plant", optional="term boundary_term factor level note")
_NUMBERS = ("factor", "level")


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """The other study's state gains factor x (this one's - level). An empty cell is "" or NaN."""

    term: str = ""
    plant: str
    boundary_term: str = ""
    boundary_plant: str
    factor: float = math.nan
    level: float = math.nan
    note: str = ""


@dataclass(frozen=True)
class PlantTable:
    file: str
    rows: dict[int, Pairing]  # by their numbers in the file


def read_plant_table(file: str, data: bytes) -> PlantTable:
    if not file.lower().endswith((".parquet", *SUFFIXES, ".tsv", ".txt")):
        raise refuse(file, "", "its format is unknown", "Save it as .csv, .xlsx or .parquet")
    fix = "List only the plants that differ"
    sheet = read_any_sheet(file, data, _LAYOUT, None, fix)
    if len(sheet.row_numbers) > MOST_ROWS:
        raise refuse(file, "", f"it exceeds the limit of {MOST_ROWS:,} rows", fix)
    names = [plain(heading) for heading in sheet.headings]
    for at, name in enumerate(names):
        if name not in _LAYOUT.columns:
            fix = suggest(name, _LAYOUT.columns)
            raise refuse(file, sheet.place(at), "Forebay knows no such column", fix)
        if name in names[:at]:
            raise refuse(file, sheet.place(at), "it appears twice", "Keep one")
    if missing := [name for name in _LAYOUT.key_columns if name not in names]:
        raise refuse(file, f"column '{missing[0]}'", "it is missing", "Add it")
    numbers = sheet.numbers([at for at, name in enumerate(names) if name in _NUMBERS])

    def text(name: str, row: int) -> str:
        return shown(sheet.columns[names.index(name)][row]) if name in names else ""

    def number(name: str, row: int) -> float:
        return float(numbers[names.index(name)][row]) if name in names else math.nan

    rows = {
        place: Pairing(
            term=plain(text("term", row)),
            plant=text("plant", row),
            boundary_term=plain(text("boundary_term", row)),
            boundary_plant=text("boundary_plant", row),
            factor=number("factor", row),
            level=number("level", row),
        )
        for row, place in enumerate(sheet.row_numbers.tolist())
        if text("plant", row) or text("boundary_plant", row)
    }
    return PlantTable(file, rows)


def pairings_as_table(pairings: Sequence[Pairing]) -> pa.Table:
    rows = [asdict(pairing) for pairing in pairings]
    columns = {}
    for name in Pairing.__dataclass_fields__:
        if name in _NUMBERS:
            values = [None if math.isnan(row[name]) else row[name] for row in rows]
            columns[name] = pa.array(values, pa.float64())
        else:
            columns[name] = pa.array([row[name] or None for row in rows], pa.string())
    return pa.table(columns)
