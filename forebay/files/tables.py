"""The reading of a table, in any of its formats, into checked arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np
import pyarrow as pa

from forebay import ceilings
from forebay.arrays import Array
from forebay.errors import InputError, refuse
from forebay.files.access import CaseFiles
from forebay.files.findings import Findings, MissingColumns
from forebay.files.gauges.exports import TEXT_SUFFIXES, Export, read_export
from forebay.files.gauges.histories import VALUE, is_code, settle_long, value_column
from forebay.files.gauges.notes import units_in_notes
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.gauges.units import FLOW, split_heading
from forebay.files.gauges.values import UnitClaims, read_values
from forebay.files.gauges.wide import read_wide
from forebay.files.layouts import HISTORIES, HISTORY_LAYOUT, INFLOW_SCENARIOS, Layout, is_whole
from forebay.files.parquet import as_floats, as_sheet, read_parquet
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.cells import plain
from forebay.files.spreadsheets.sheets import SUFFIXES, Sheet, read_sheet, setting_fix

_OTHER_FORMATS = (".xls", ".xlsm", ".ods", ".tsv", ".txt", ".csv.csv", ".csv.txt")
# As a record is checked: an empty cell is missing data, and no error.
_WITH_HOLES = replace(HISTORY_LAYOUT, required="end_date", optional=VALUE)


@dataclass(frozen=True)
class Table:
    """Columns of floats, with NaN for an empty cell and dates as days since 1970."""

    file: str
    columns: dict[str, Array]
    row_numbers: Array
    present: bool = True

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def ids(self, name: str) -> Array:
        return self.columns[name].astype(np.int64)

    def where(self, keep: Array) -> Table:
        kept = {name: values[keep] for name, values in self.columns.items()}
        return Table(self.file, kept, self.row_numbers[keep], self.present)

    def reject(self, findings: Findings, wrong: Array, name: str, problem: str, fix: str) -> Table:
        """Report the wrong rows, with `{}` in `problem` as the cell's value, and drop them."""
        if not wrong.any():
            return self

        def describe(row: int) -> tuple[str, str]:
            value = self.columns[name][row]
            dated = name.endswith("_date") and np.isfinite(value)
            shown = np.datetime64(int(value), "D") if dated else f"{value:.12g}"
            return f"row {self.row_numbers[row]}, {name}", problem.format(shown)

        findings.errors_where(wrong, self.file, describe, fix)
        return self.where(~wrong)


def table_file(files: CaseFiles, stem: str, suffixes: Sequence[str]) -> str | None:
    """Return the one file that holds a table, if there is any."""
    found = [stem + suffix for suffix in suffixes if stem + suffix in files]
    if len(found) > 1:
        raise refuse(found[0], "", f"{found[1]} holds the same table", "Keep one of the two")
    # A table in a format that is not read must not pass for an absent one.
    for name in (stem + suffix for suffix in _OTHER_FORMATS):
        if not found and name in files:
            raise refuse(name, "", "Forebay does not read this format", "Save it as xlsx or CSV")
    return found[0] if found else None


def series_file(files: CaseFiles, stem: str, suffixes: Sequence[str]) -> str | None:
    """Return the one file that holds a series. Beside a spreadsheet, a text file is but a note."""
    if not any(stem + suffix in files for suffix in suffixes):
        return table_file(files, stem, TEXT_SUFFIXES)
    return table_file(files, stem, suffixes)


def read_any_sheet(
    file: str, data: bytes, layout: Layout, spelling: Spelling | None, how_to_shorten: str
) -> Sheet:
    """Return the cells of a table that may lie outside the case, in Parquet or as a spreadsheet."""
    if len(data) > ceilings.SHEET_BYTES:
        problem = f"its {len(data):,} bytes exceed the limit of {ceilings.SHEET_BYTES:,}"
        raise refuse(file, "", problem, how_to_shorten)
    if file.lower().endswith(".parquet"):
        return as_sheet(file, read_parquet(file, data, layout), spelling)
    return read_sheet(file, data, layout.columns, spelling)


def read_table(
    files: CaseFiles,
    stem: str,
    layout: Layout,
    findings: Findings,
    spelling: Spelling | None,
    owners: Owners | None,
) -> Table:
    """Read and check a table. One that is absent or unreadable comes back without rows.

    A history needs `owners`. It comes back in m3/s, with its short gaps bridged and no row for a
    long one. `spelling` is None for a file that no settings apply to.
    """
    is_history = stem in HISTORIES
    name, present = f"{stem}.parquet", True
    with findings.collecting():
        found = (series_file if is_history else table_file)(files, stem, (".parquet", *SUFFIXES))
        name, present = found or name, found is not None
        if present and is_history and owners:
            series = _read_history(files, name, owners, spelling, findings)
            values = series.entity_id, series.start, series.end, series.value
            return Table(name, dict(zip(layout.columns, values, strict=True)), series.row_numbers)
        if present and not is_history:
            if name.endswith(".parquet"):
                content = read_parquet(name, files.read(name), layout)
                table = _from_parquet(name, content, layout, findings)
            else:
                data = files.read(name, ceilings.SHEET_BYTES)
                table = _from_sheet(
                    read_sheet(name, data, layout.columns, spelling), layout, findings
                )
            table = _checked(table, layout, findings)
            if stem == INFLOW_SCENARIOS:
                _reject_codes(table, spelling, findings)
            return table
    nothing = {column: np.zeros(0) for column in layout.columns}
    return Table(name, nothing, np.zeros(0, int), present)


def _reject_codes(table: Table, spelling: Spelling | None, findings: Findings) -> None:
    fix = "A scenario needs every flow, so give one"
    if spelling:
        fix += f". {setting_fix(spelling, 'no_data = []', '')} if this is one"
    wrong = is_code(table["hydro_id"], table[VALUE], spelling)
    table.reject(findings, wrong, VALUE, "{} is a no-data code", fix)


def _read_history(
    files: CaseFiles, file: str, owners: Owners, spelling: Spelling | None, findings: Findings
) -> Readings:
    export = content = None
    if file.endswith(".parquet"):
        content = read_parquet(file, files.read(file), HISTORY_LAYOUT)
        headings = list(content.column_names)
    else:
        export = read_export(file, files.read(file, ceilings.SHEET_BYTES), owners, spelling)
        headings = list(export.sheet.headings)
    if not {"hydro_id", "end_date"} & set(map(plain, headings)):
        return read_wide(export or Export(as_sheet(file, content, spelling)), owners, findings)
    claims = UnitClaims(file, VALUE, FLOW, spelling)
    if (column := value_column(file, headings, spelling)) is not None:
        claims.heading = headings[column]
        claims.stated.append((split_heading(claims.heading)[1], "the heading"))
        headings = ["other_value" if plain(text) == VALUE else text for text in headings]
        headings[column] = VALUE
    if export:
        claims.stated += export.units_under(claims.heading)
        claims.in_notes = units_in_notes(export.notes, FLOW)
        table = _from_sheet(replace(export.sheet, headings=headings), HISTORY_LAYOUT, findings)
    else:
        assert content is not None
        table = _from_parquet(file, content.rename_columns(headings), HISTORY_LAYOUT, findings)
    table = _checked(table, _WITH_HOLES, findings)
    series = Readings(
        table["hydro_id"], table["start_date"], table["end_date"], table[VALUE], table.row_numbers
    )
    return settle_long(series, claims, owners, findings)


def _from_sheet(sheet: Sheet, layout: Layout, findings: Findings) -> Table:
    at = match_columns(sheet.file, sheet.headings, layout, findings)
    dated = [index for name, index in at.items() if name.endswith("_date")]
    others = [index for index in at.values() if index not in dated]
    found = sheet.days(dated)
    found |= (
        read_values(sheet, others, findings) if layout is HISTORY_LAYOUT else sheet.numbers(others)
    )
    empty = np.full(len(sheet.row_numbers), np.nan)
    columns = {name: found[at[name]] if name in at else empty for name in layout.columns}
    return Table(sheet.file, columns, sheet.row_numbers)


def match_columns(
    file: str, found: list[str], layout: Layout, findings: Findings
) -> dict[str, int]:
    """Return where each known column stands among the file's, whatever its case and spaces."""
    names = [plain(name) for name in found]
    absent = [column for column in layout.columns if column not in names]
    for name in names:
        if name in layout.columns or not name or name.startswith("index_level"):
            continue
        if nearest := get_close_matches(name, absent, n=1, cutoff=0.75):
            fix = f"Did you mean '{nearest[0]}'? Rename or remove it"
            findings.error(file, f"column '{name}'", "Forebay knows no such column", fix)
        else:
            findings.notice(file, f"column '{name}'", "it is no part of the format and is not read")
    if twice := [column for column in layout.columns if names.count(column) > 1]:
        raise refuse(file, f"column '{twice[0]}'", "it appears twice", "Keep one")
    if missing := [column for column in layout.required_columns if column in absent]:
        fix = f"The table needs the columns {', '.join(layout.required_columns)}"
        raise InputError(MissingColumns(file, f"column '{missing[0]}'", "it is missing", fix))
    return {column: names.index(column) for column in layout.columns if column in names}


def _from_parquet(file: str, content: pa.Table, layout: Layout, findings: Findings) -> Table:
    rows = content.num_rows
    columns = {name: np.full(rows, np.nan) for name in layout.columns}
    for name, index in match_columns(file, content.column_names, layout, findings).items():
        values, empty = as_floats(file, name, content.column(index))
        if layout is HISTORY_LAYOUT and name == VALUE:
            empty = np.isnan(values)
        not_finite = ~np.isfinite(values) & ~empty
        findings.errors_where(
            not_finite,
            file,
            _cell(name, values),
            "Give a finite number" + ("" if name in layout.required_columns else ", or a null"),
        )
        # A stand-in keeps the row, so that one bad cell is not also reported as a gap.
        stand_in = 0.0 if name in layout.required_columns else np.nan
        columns[name] = np.where(not_finite, stand_in, values)
    return Table(file, columns, np.arange(1, rows + 1))


def _cell(name: str, values: Array) -> Callable[[int], tuple[str, str]]:
    return lambda row: (
        f"row {row + 1}, {name}",
        f"the value is {values[row]}".replace("nan", "NaN"),
    )


def _checked(table: Table, layout: Layout, findings: Findings) -> Table:
    for name in layout.columns:
        if name in layout.required_columns:
            table = table.reject(
                findings, np.isnan(table[name]), name, "the cell is empty", "Fill it in"
            )
        if is_whole(name):
            wrong = (table[name] % 1 > 0) | (np.abs(table[name]) >= 2**31)
            table = table.reject(findings, wrong, name, "{} is no whole number", "Correct it")
        elif name not in layout.signed.split() and not name.endswith("_date"):
            table.reject(findings, table[name] < 0, name, "{} is negative", "Give 0 or more")
    return _without_repeats(table, layout, findings)


def _without_repeats(table: Table, layout: Layout, findings: Findings) -> Table:
    keys = np.nan_to_num([table[name] for name in layout.key_columns], nan=-(2.0**40))
    fix = "Keep one of the rows"
    problem = f"an earlier row has the same {', '.join(layout.key_columns)}"

    def repeats(rows: Array) -> Array:
        order = rows[np.lexsort(keys[:, rows])]
        wrong = np.zeros(len(table), bool)
        wrong[order[1:]] = (keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)
        return wrong

    wrong = repeats(np.arange(len(table)))
    if layout.required or not wrong.any():
        return table.reject(findings, wrong, layout.key_columns[0], problem, fix)
    # Overrides may share a key as long as they set different columns.
    for name in layout.optional.split():
        table.reject(findings, repeats(np.flatnonzero(~np.isnan(table[name]))), name, problem, fix)
    return table
