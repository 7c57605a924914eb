"""Series laid out wide: a date column, or year and month, and then a column for each entity."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from forebay.arrays import Array
from forebay.case.cells import month_number, plain
from forebay.case.findings import Findings
from forebay.case.sheets import Sheet
from forebay.errors import refuse

_DATE = ("date", "start_date", "data", "datum", "fecha", "period", "periodo", "time", "mes/ano")
_YEAR = ("year", "ano", "jahr", "annee", "anno")
_MONTH = ("month", "mes", "monat", "mois", "mese")
TIME_HEADINGS = (_DATE[0], _YEAR[0], _MONTH[0], *_DATE[1:], *_YEAR[1:], *_MONTH[1:])
_UNITS = {"m3s": r"m\^?3/?s", "mw": r"mw(med|avg)?"}


@dataclass(frozen=True)
class Owners:
    """The entities that columns may stand for, and the unit of their values."""

    noun: str
    ids: Sequence[int]
    names: Sequence[str]
    unit: str
    sole: Sequence[str] = ()  # headings that do when there is only one entity

    def key(self, heading: str) -> str:
        """Return a heading without its unit. Any other unit stays, so that the column fits no one."""
        return re.sub(
            rf"_?[(\[]{_UNITS[self.unit]}[)\]]$|_{_UNITS[self.unit]}$", "", plain(heading)
        )

    def positions(self, heading: str) -> list[int]:
        key = self.key(heading)
        exact = [index for index, name in enumerate(self.names) if name == heading]
        named = exact or [index for index, name in enumerate(self.names) if self.key(name) == key]
        numbered = [index for index, number in enumerate(self.ids) if str(number) == key]
        return sorted({*named, *numbered}) or [0] * (len(self.ids) == 1 and key in self.sole)

    @property
    def headings(self) -> list[str]:
        return [*TIME_HEADINGS, *map(self.key, self.names), *self.sole]


@dataclass(frozen=True)
class Series:
    """One entry for each cell that holds a value. Dates are days since 1970; the end is exclusive."""

    entity: Array
    start: Array
    end: Array
    value: Array
    row_numbers: Array


def read_wide(sheet: Sheet, owners: Owners, findings: Findings) -> Series:
    sheet = _months_down(sheet, owners)
    keys = [plain(heading) for heading in sheet.headings]
    dated, year, month = (
        next((index for index, key in enumerate(keys) if key in names), None)
        for names in (_DATE, _YEAR, _MONTH)
    )
    if dated is None and year is not None and month is not None:
        days = _month_starts(sheet, year, month)
    elif (column := month if dated is None else dated) is not None:
        days = sheet.days([column])[column]
    else:
        fix = "Head the first column 'date', or the first two 'year' and 'month'"
        raise refuse(sheet.file, "", "it has no column of dates", fix)
    if np.isnan(days).any():
        place = f"row {sheet.row_numbers[np.isnan(days).argmax()]}"
        raise refuse(
            sheet.file, place, "it has no date", "Date it, or remove it if it holds units or totals"
        )
    owner = _owners_of(sheet, owners, {dated, year, month}, findings)
    start, end = _spans(sheet, days)
    values = np.reshape(list(sheet.numbers(owner).values()), (len(owner), len(days)))
    for column, cells in zip(owner, values, strict=True):
        if (known := np.flatnonzero(~np.isnan(cells))).size and np.isnan(cells[[0, -1]]).any():
            first, last = sheet.row_numbers[known[[0, -1]]]
            problem = f"it has values only from row {first} to row {last}"
            findings.notice(sheet.file, f"column '{sheet.headings[column]}'", problem)
    series, row = np.nonzero(~np.isnan(values))
    entity = np.array(list(owner.values()), int)[series]
    return Series(entity, start[row], end[row], values[series, row], sheet.row_numbers[row])


def _months_down(sheet: Sheet, owners: Owners) -> Sheet:
    """Turn one entity's table of years by months into a row for each month."""
    months = {month_number(heading): index for index, heading in enumerate(sheet.headings)}
    if plain(sheet.headings[0]) not in _YEAR or not months.keys() >= set(range(1, 13)):
        return sheet
    if len(owners.ids) != 1:
        fix = f"Give a row for each month and a column for each {owners.noun}"
        raise refuse(sheet.file, "", f"a table of years by months holds one {owners.noun}", fix)
    pairs = [(row, month) for row in range(len(sheet.row_numbers)) for month in range(1, 13)]
    return replace(
        sheet,
        headings=["year", "month", owners.names[0]],
        columns=[
            [sheet.columns[0][row] for row, _ in pairs],
            [float(month) for _, month in pairs],
            [sheet.columns[months[month]][row] for row, month in pairs],
        ],
        row_numbers=np.repeat(sheet.row_numbers, 12),
    )


def _month_starts(sheet: Sheet, year: int, month: int) -> Array:
    columns = list(sheet.columns)
    columns[month] = [
        float(found) if isinstance(cell, str) and (found := month_number(cell)) else cell
        for cell in columns[month]
    ]
    values = replace(sheet, columns=columns).numbers([year, month])
    for column, low, high in ((year, 1000, 8999), (month, 1, 12)):
        if (wrong := ~np.isin(values[column], np.arange(low, high + 1))).any():
            place = f"row {sheet.row_numbers[wrong.argmax()]}, {sheet.headings[column]}"
            value = values[column][wrong.argmax()]
            problem = "the cell is empty" if np.isnan(value) else f"the value is {value:g}"
            raise refuse(sheet.file, place, problem, f"Give a whole number from {low} to {high}")
    months = (12 * (values[year] - 1970) + values[month] - 1).astype(int).astype("datetime64[M]")
    return np.asarray(months.astype("datetime64[D]").astype(float))


def _owners_of(
    sheet: Sheet, owners: Owners, of_time: set[int | None], findings: Findings
) -> dict[int, int]:
    found: dict[int, int] = {}
    strangers = []
    for column, heading in enumerate(sheet.headings):
        matches, place = owners.positions(heading), f"column '{heading}'"
        if column in of_time:
            continue
        if len(matches) > 1:
            fix = "Head it with an id or a name that only one of them has"
            raise refuse(sheet.file, place, f"it fits more than one {owners.noun}", fix)
        if not matches:
            strangers.append(heading)
        elif matches[0] in found.values():
            problem = f"it is the second column for {owners.names[matches[0]]}"
            raise refuse(sheet.file, place, problem, "Keep one")
        else:
            found[column] = matches[0]
    absent = {plain(n): n for index, n in enumerate(owners.names) if index not in found.values()}
    for heading in strangers:
        place, problem = f"column '{heading}'", f"no {owners.noun} has this name or id"
        if nearest := get_close_matches(plain(heading), absent, n=1, cutoff=0.7):
            fix = f"Did you mean '{absent[nearest[0]]}'? Its values must be in {owners.unit}"
            raise refuse(
                sheet.file, place, problem, fix.replace("m3s", "m3/s").replace(" mw", " MW")
            )
        findings.notice(sheet.file, place, f"{problem}, so it is not read")
    return found


def _spans(sheet: Sheet, days: Array) -> tuple[Array, Array]:
    """Return what each row covers: its month, or a fixed number of days in a finer record."""
    steps = np.diff(np.unique(days))
    start, end = days, days + (np.median(steps).round() if len(steps) else 0)
    if not len(steps) or np.median(steps) >= 28:
        months = days.astype(int).astype("datetime64[D]").astype("datetime64[M]")
        start, end = ((months + ahead).astype("datetime64[D]").astype(float) for ahead in (0, 1))
    order = np.argsort(start, kind="stable")
    if (repeats := np.flatnonzero(np.diff(start[order]) == 0)).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        problem = (
            f"row {sheet.row_numbers[first]} is also for {np.datetime64(int(start[first]), 'D')}"
        )
        raise refuse(sheet.file, f"row {sheet.row_numbers[second]}", problem, "Keep one")
    return start, end
