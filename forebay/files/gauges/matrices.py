"""Records with time along both sides, such as years by months, turned into a row for each value."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.gauges import calendars, headings
from forebay.files.gauges.codes import is_no_data_word
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.timing import date_column, read_days, year_column
from forebay.files.gauges.units import split_heading
from forebay.files.spreadsheets.cells import Cell, month_number, shown
from forebay.files.spreadsheets.sheets import Sheet

_NUMBERED = re.compile(r"(?:vazao|flow|q|d|day|dia|m|w|wk|week|uke)?_?(\d\d?)")


def unfolded(sheet: Sheet, owners: Owners, findings: Findings) -> Sheet:
    """Return a matrix with a row for each of its values, and any other sheet as it is."""
    long = _as_long(sheet, owners)
    if long is not sheet and long.headings[-1] == "value":
        for heading in sheet.headings:
            if (unit := owners.quantity.unit(split_heading(heading)[1])) and not unit.is_base:
                problem = "it is not read, and its unit is not taken for that of the other columns"
                fix = "If it is theirs, state it in a title"
                findings.notice(sheet.file, f"column '{heading}'", problem, fix)
    return _without_impossible_days(long, owners)


def _as_long(sheet: Sheet, owners: Owners) -> Sheet:
    dated, year = date_column(sheet, owners), year_column(sheet, owners)
    month = headings.find(sheet, headings.MONTH, owners)
    finer = headings.find(
        sheet, (*headings.WEEK, *headings.DAY, *headings.THIRD, *headings.HALF), owners
    )
    names = [headings.key(split_heading(heading)[0]) for heading in sheet.headings]
    numbered = {c: int(n[1]) for c, name in enumerate(names) if (n := _NUMBERED.fullmatch(name))}
    months = {c: number for c, name in enumerate(names) if (number := month_number(name))}
    years = {c: int(name) for c, name in enumerate(names) if re.fullmatch(r"(18|19|20)\d\d", name)}
    has_months = sorted(months.values()) == list(range(1, 13))
    count = len(numbered) if sorted(numbered.values()) == list(range(1, len(numbered) + 1)) else 0
    if year is not None and dated is None and month is None:
        if has_months or (count == 12 and finer is None):
            across = months if has_months else numbered
            return _unfold(sheet, owners, "month", across, [year, finer])
        if count in (52, 53) and finer is None:
            return _without_empty(_unfold(sheet, owners, "week", numbered, [year]), "week", 53)
    # Columns headed 1 to 31 beside a date may as well be plants by their ids.
    of_owners = all(owners.of_heading(sheet.headings[column])[0] for column in numbered)
    if count == 31 and not of_owners and finer is None:
        if dated is not None:
            return _days_across(_with_months(sheet, dated), owners, numbered)
        if year is not None and month is not None:
            return _days_across(sheet, owners, numbered)
    has_years = len(years) > 1 and not any(owners.of_heading(sheet.headings[c])[0] for c in years)
    if has_years and year is None and dated is None and month is not None:
        long = _unfold(sheet, owners, "year", years, [month])
        by_year = np.arange(len(long.row_numbers)).reshape(-1, len(years)).T
        return long.rows(by_year.ravel().tolist())
    return sheet


def _unfold(
    sheet: Sheet,
    owners: Owners,
    heading: str,
    across: Mapping[int, int],
    down: Sequence[int | None],
) -> Sheet:
    """Return the columns `down` and those that label rows, then `heading`, then the values."""
    if len(owners.ids) != 1 and headings.find(sheet, headings.SITE, owners) is None:
        fix = f"Add a column 'site' with each row's {owners.noun}, or give each {owners.noun} a column"
        raise refuse(
            sheet.file, "", f"a table with a column for each {heading} holds one {owners.noun}", fix
        )
    units = {split_heading(sheet.headings[column])[1] for column in across} - {""}
    if len(units) > 1:
        problem = f"its columns are in {' and '.join(sorted(units))}"
        raise refuse(sheet.file, "", problem, "Give them all in one unit")
    unit = next(iter(units), "")
    kept = [c for c in down if c is not None] + headings.find_all(sheet, headings.LABELS, owners)
    pairs = [(row, column) for row in range(len(sheet.row_numbers)) for column in across]
    return replace(
        sheet,
        headings=[
            *(sheet.headings[c] for c in kept),
            heading,
            f"value ({unit})" if unit else "value",
        ],
        columns=[
            *([sheet.columns[c][row] for row, _ in pairs] for c in kept),
            [float(across[column]) for _, column in pairs],
            [sheet.columns[column][row] for row, column in pairs],
        ],
        row_numbers=np.repeat(sheet.row_numbers, len(across)),
    )


def _is_empty(cell: Cell) -> bool:
    text = shown(cell)
    return not text or is_no_data_word(text) or bool(re.fullmatch(r"-99+([.,][09]*)?", text))


def _without_empty(sheet: Sheet, heading: str, number: int) -> Sheet:
    """Drop the cells that pad a matrix, such as week 53 of most years."""
    rows = zip(sheet.columns[sheet.headings.index(heading)], sheet.columns[-1], strict=True)
    return sheet.rows(
        [at for at, (n, cell) in enumerate(rows) if n != number or not _is_empty(cell)]
    )


def _without_impossible_days(sheet: Sheet, owners: Owners) -> Sheet:
    """Drop the empty rows of days from the 29th on. Those that exist are missing all the same."""
    if (day := headings.find(sheet, headings.DAY, owners)) is None:
        return sheet
    labels = headings.find_all(sheet, (*headings.TIME, *headings.LABELS), owners)
    values = [
        cells
        for column, cells in enumerate(sheet.columns)
        if column not in labels and not headings.is_qualifier(sheet.headings[column])
    ]

    def is_padding(row: int) -> bool:
        is_late = shown(sheet.columns[day][row]) in ("29", "30", "31")
        return is_late and all(_is_empty(cells[row]) for cells in values)

    return sheet.rows([row for row in range(len(sheet.row_numbers)) if not is_padding(row)])


def _with_months(sheet: Sheet, dated: int) -> Sheet:
    months = calendars.month_of(read_days(sheet, dated))
    return replace(
        sheet,
        headings=[*sheet.headings, "year", "month"],
        columns=[*sheet.columns, (1970.0 + months // 12).tolist(), (1.0 + months % 12).tolist()],
    )


def _days_across(sheet: Sheet, owners: Owners, days: Mapping[int, int]) -> Sheet:
    down = [year_column(sheet, owners), headings.find(sheet, headings.MONTH, owners)]
    return _unfold(sheet, owners, "day", days, down)
