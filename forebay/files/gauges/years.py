"""Columns of years, which may be water years that lie in two calendar years."""

from __future__ import annotations

import re
from calendar import month_name

import numpy as np

from forebay.arrays import Array
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.gauges import headings
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.units import FLOW
from forebay.files.spreadsheets.cells import Cell, month_number, shown
from forebay.files.spreadsheets.sheets import Sheet, setting_fix

_TWO_YEARS = re.compile(r"(?:wy ?)?(\d{4}) ?[/\u2013-] ?(\d\d|\d{4})")
_MARKED = re.compile(r"wy ?(\d{4})")
_OCTOBER = 10
_USE_DATES = "Give each row its date"


def whole_numbers(sheet: Sheet, column: int, low: int, high: int) -> Array:
    values = sheet.numbers([column])[column]
    if (wrong := ~np.isin(values, np.arange(low, high + 1))).any():
        place = f"row {sheet.row_numbers[wrong.argmax()]}, {sheet.headings[column]}"
        value = values[wrong.argmax()]
        problem = "the cell is empty" if np.isnan(value) else f"the value is {value:g}"
        raise refuse(sheet.file, place, problem, f"Give a whole number from {low} to {high}")
    return values.astype(int)


def month_numbers(sheet: Sheet, column: int) -> Array:
    """Read months that are named, or numbered from 1."""
    names = {cell: month_number(cell) for cell in set(sheet.columns[column]) if type(cell) is str}
    cells = [float(n) if (n := names.get(shown(cell))) else cell for cell in sheet.columns[column]]
    return whole_numbers(sheet.with_column(column, cells), column, 1, 12)


def calendar_years(sheet: Sheet, column: int) -> Array:
    """Read the years of rows that are numbered within them, as weeks are."""
    if headings.key(sheet.headings[column]) in headings.WATER_YEAR:
        problem = "only months can be counted within water years"
        raise refuse(sheet.file, sheet.place(column), problem, _USE_DATES)
    return whole_numbers(sheet, column, 1000, 8999)


def read_months(sheet: Sheet, year: int, month: int, owners: Owners, findings: Findings) -> Array:
    """Return each row's month, counted from January 1970."""
    if not len(sheet.row_numbers):
        return np.zeros(0, int)
    months = month_numbers(sheet, month)
    labels = [_label(sheet, year, cell) for cell in sheet.columns[year]]
    years = whole_numbers(sheet.with_column(year, [y for y, _ in labels]), year, 1000, 8999)
    notations = {notation for _, notation in labels}
    if len(notations) > 1:
        problem = "its years are not all written alike"
        raise refuse(sheet.file, sheet.place(year), problem, "Write them alike")
    notation = notations.pop()
    first = _first_month(sheet, year, years, months, notation, owners)
    if first > 1:
        named_by = _named_by(sheet, year, years[0], first, notation)
        start = years[0] - 1 if named_by == "end" else years[0]
        problem = f"'{shown(sheet.columns[year][0])}' is read as {_span(start, first)}, and so on"
        fix = ""
        if notation != "both" and not (sheet.spelling and sheet.spelling.water_year_named_by):
            fix = setting_fix(sheet.spelling, 'water_year_named_by = "start"', _USE_DATES)
            fix += " if it is the year after"
        findings.notice(sheet.file, sheet.place(year), problem, fix)
        years = np.where(months < first, years + 1, years) + start - years[0]
    return np.asarray(12 * (years - 1970) + months - 1)


def _label(sheet: Sheet, column: int, cell: Cell) -> tuple[Cell, str]:
    """Return a label's first year, and its notation: 1997, WY1997, or both years as in 1996/97."""
    text = shown(cell).lower()
    if both := _TWO_YEARS.fullmatch(text):
        first, second = both.groups()
        if not str(int(first) + 1).endswith(second):
            raise sheet.refusal(column, cell, "is no year and the next", "Write it as 1996/97")
        return float(first), "both"
    if marked := _MARKED.fullmatch(text):
        return float(marked[1]), "marked"
    return cell, "plain"


def _first_month(
    sheet: Sheet, column: int, years: Array, months: Array, notation: str, owners: Owners
) -> int:
    """Return the month in which the years begin."""
    place = sheet.place(column)
    seen = _rotation(years, months) or _rotation(years[::-1], months[::-1])
    given = sheet.spelling.water_year_first_month if sheet.spelling else None
    if seen and given and seen != given:
        problem = (
            f"its years begin in {month_name[seen]}, but tables.water_year_first_month is {given}"
        )
        raise refuse(sheet.file, place, problem, "Correct or remove the setting")
    is_water_year = (
        notation != "plain" or headings.key(sheet.headings[column]) in headings.WATER_YEAR
    )
    if is_water_year and not (seen or given):
        fix = setting_fix(sheet.spelling, "water_year_first_month, such as 10,", _USE_DATES)
        raise refuse(sheet.file, place, "it does not show when its water years begin", fix)
    # The setting is for the flows, and must not shift a load that is in plain years.
    if not is_water_year and owners.quantity is not FLOW:
        return seen or 1
    return seen or given or 1


def _rotation(years: Array, months: Array) -> int | None:
    """Return the first month of the years, if January follows December within them."""
    same_year, step = np.diff(years) == 0, np.diff(months)
    moves = same_year & (step != 0)
    wraps = same_year & (step < 0)
    # Rows in no order at all also step back now and then, but seldom go on month by month.
    if not wraps.any() or (step[moves] % 12 == 1).mean() < 0.7:
        return None
    opening = months[np.append(True, ~same_year)]
    wrapping = np.isin(years[np.append(True, ~same_year)], years[1:][wraps])
    # One row that was added out of turn makes no water years.
    if 2 * wrapping.sum() < len(np.unique(years)) or not (step[wraps] == -11).any():
        return None
    # The record itself may begin in any month, so its first year has the last word only alone.
    first = int(np.bincount(opening[1:] if len(opening) > 1 else opening).argmax())
    return first if first > 1 else None


def _named_by(sheet: Sheet, column: int, label: int, first: int, notation: str) -> str:
    if notation == "both":
        return "start"
    if sheet.spelling and sheet.spelling.water_year_named_by:
        return sheet.spelling.water_year_named_by
    heading = sheet.headings[column]
    if first == _OCTOBER and (
        notation == "marked" or headings.key(heading) in headings.US_WATER_YEAR
    ):
        return "end"
    problem = f"{label} may be {_span(label - 1, first)}, or {_span(label, first)}"
    both = f"the years as {label - 1}/{label % 100:02}"
    fix = f"Write {both}"
    if sheet.spelling:
        setting = 'water_year_named_by = "end" for the first or "start" for the second'
        fix = f"{setting_fix(sheet.spelling, setting, '')}, or write {both}"
    raise refuse(sheet.file, f"row {sheet.row_numbers[0]}, {heading}", problem, fix)


def _span(year: int, first: int) -> str:
    return f"{month_name[first]} {year} to {month_name[first - 1]} {year + 1}"
