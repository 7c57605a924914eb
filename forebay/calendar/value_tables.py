"""A file of values in time: by date or by season, and perhaps by block or by hour."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forebay import ceilings
from forebay.arrays import Array, year_of
from forebay.calendar.days import WEEKS_A_YEAR, Daily, StageDays
from forebay.calendar.steps import (
    Steps,
    days_before_month,
    mean_year,
    parts_of_day,
    place_in_year,
    record_years,
)
from forebay.calendar.varying import FileColumn, Varies
from forebay.errors import refuse, suggest
from forebay.files.findings import Findings
from forebay.files.gauges import calendars, headings, timing
from forebay.files.gauges.exports import Export
from forebay.files.gauges.histories import ends_are_last_days
from forebay.files.gauges.missing import without_codes
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.units import FLOW, LOAD, is_any_unit, split_heading
from forebay.files.gauges.years import month_numbers, whole_numbers
from forebay.files.spreadsheets.cells import plain, shown

BLOCK, END = "block", "end_date"
OWN_HEADINGS = (BLOCK, END, *headings.CLOCK)
# So many rows at even steps are a series, which has no value where it has no row.
_SERIES_ROWS, _EVEN_SHARE = 12, 0.8
_HM3 = re.compile(r"hm3|mm3|mcm|gl|million_?m3")


@dataclass(frozen=True)
class Wanted:
    """The key that a column is looked for, and whose it is."""

    key: str
    owner: str
    rule: Varies


@dataclass(frozen=True)
class _Spans:
    """When each row holds, in days since 1970, or in months, weeks or days of the year from 0."""

    unit: str  # "day", "month", "week", "day of year" or "always"
    start: Array
    end: Array | None = None  # unless a row holds until the next


class ValueTable:
    """`names` are those of blocks and entries, which head values even if they read like 'day'."""

    def __init__(self, export: Export, names: Sequence[str], findings: Findings) -> None:
        self._export, self._findings, self._sheet = export, findings, export.sheet
        self._owners = Owners("entry", range(len(names)), names, "mw")
        self.file = export.sheet.file
        if not len(self._sheet.row_numbers):
            raise refuse(self.file, "", "it has no rows", "Add them under the headings")

    def read(self, source: FileColumn, wanted: Wanted, blocks: list[str], days: StageDays) -> Daily:
        columns = self._value_columns(source, wanted, blocks)
        values = [self._values(column, source, wanted) for column in columns]
        every = np.arange(len(self._sheet.row_numbers))
        if len(columns) > 1:
            names = tuple(self._sheet.headings[column] for column in columns)
            names = tuple(
                name if plain(name) in map(plain, blocks) else split_heading(name)[0]
                for name in names
            )
            parts = [self._steps(every, own) for own in values]
        else:
            names, groups = self._parts
            parts = [self._steps(rows, values[0]) for rows in groups]
        if self._spans.unit != "day":
            when = {"month": days.month_of_day, "week": days.week_of_day}
            if self._spans.unit == "day of year":
                when["day of year"], parts = place_in_year(days.days), [p.wrapped() for p in parts]
            at = when.get(self._spans.unit, np.zeros(len(days.days)))
            return Daily(np.column_stack([part.at(at) for part in parts]), names, self.file)
        is_past = self._spans.start.max() < days.edges[0].astype(int) and self._is_series
        if source.seasonal or (wanted.rule.is_weather and is_past):
            years = self._record(parts, days)
            return Daily(mean_year(years), names, self.file, years)
        self._report_held(days)
        if self._find([END]) is None:
            parts = [replace(part, end=days.stretched(part.start, part.end)) for part in parts]
        at = days.days.astype(int)
        return Daily(np.column_stack([part.at(at) for part in parts]), names, self.file)

    def has_column(self, name: str) -> bool:
        return bool(self._headed(name))

    def _find(self, names: Sequence[str]) -> int | None:
        return headings.find(self._sheet, names, self._owners)

    @cached_property
    def _candidates(self) -> list[int]:
        times = headings.find_all(self._sheet, (*headings.TIME, *OWN_HEADINGS), self._owners)
        return [column for column in range(len(self._sheet.headings)) if column not in times]

    def _headed(self, name: str) -> list[int]:
        return headings.headed(self._sheet, name, self._candidates)

    def _value_columns(self, source: FileColumn, wanted: Wanted, blocks: list[str]) -> list[int]:
        """Return the one column of a key, or one for each block."""
        key, owner = wanted.key, wanted.owner
        for name in [source.column] if source.column else [f"{owner} {key}", owner, key]:
            if len(found := self._headed(name)) > 1:
                raise refuse(self.file, f"column '{name}'", "it appears twice", "Keep one")
            if found:
                return found
        texts = [self._sheet.headings[column] for column in self._candidates]
        if source.column:
            fix = suggest(source.column, texts)
            raise refuse(self.file, f"column '{source.column}'", "it is missing", fix)
        by_block = [column for name in blocks for column in self._headed(name)]
        if len(by_block) > 1 and len(self._parts[1]) == 1:
            return by_block
        # A lone column is the one, unless it is headed with another's name.
        if len(texts) == 1 and not self._owners.named(split_heading(texts[0])[0]):
            return self._candidates
        fix = f'Head one \'{owner or key}\', or write {{ file = "{self.file}", column = "..." }}'
        raise refuse(self.file, "", f"no column is that of {owner or 'the study'}'s {key}", fix)

    def _values(self, column: int, source: FileColumn, wanted: Wanted) -> Array:
        sheet, heading = self._sheet, self._sheet.headings[column]
        if source.scale is None:
            in_heading = "" if self._owners.named(heading) else split_heading(heading)[1]
            for unit in (in_heading, *(text for text, _ in self._export.units_under(heading))):
                if _is_other_unit(unit, wanted.key):
                    fix = f'Convert it, or write {{ file = "{self.file}", scale = ... }}'
                    problem = f"'{unit}' is not the unit of {wanted.key}"
                    raise refuse(self.file, sheet.place(column), problem, fix)
        values = sheet.numbers([column])[column]
        values = without_codes(
            values, sheet.row_numbers, self.file, heading, sheet.spelling, self._findings
        )
        if source.scale is not None:
            values = values * source.scale
        if np.isnan(values).all():
            raise refuse(self.file, sheet.place(column), "it has no values", "Fill it in")
        for row in (np.nanargmin(values), np.nanargmax(values)):
            if fault := wanted.rule.fault(float(values[row])):
                place = f"row {sheet.row_numbers[row]}, {heading}"
                problem = f"the value is {values[row]:g}, but {wanted.key} should be {fault}"
                raise refuse(self.file, place, problem, "Correct the value")
        return values

    @cached_property
    def _hours(self) -> Array | None:
        return timing.hours_of_day(self._sheet, self._owners)

    @cached_property
    def _parts(self) -> tuple[tuple[str, ...], list[Array]]:
        """The names of the blocks if rows have any, and the rows of each part of the day."""
        sheet = self._sheet
        if (column := self._find([BLOCK])) is not None:
            texts = [shown(cell) for cell in sheet.columns[column]]
            if "" in texts:
                place = f"row {sheet.row_numbers[texts.index('')]}, {BLOCK}"
                raise refuse(self.file, place, "the cell is empty", "Give each block its own row")
            keys, names = np.array([plain(text) for text in texts]), {plain(t): t for t in texts}
            return tuple(names.values()), [np.flatnonzero(keys == key) for key in names]
        if self._hours is None:
            return (), [np.arange(len(sheet.row_numbers))]
        return (), rows_by_hour(self.file, self._hours)

    @cached_property
    def _spans(self) -> _Spans:
        sheet, owners = self._sheet, self._owners
        dated = timing.date_column(sheet, owners)
        if dated is None and timing.year_column(sheet, owners) is None:
            if (seasons := self._seasons()) is not None:
                return seasons
            dated = self._find((*headings.MONTH, *headings.WEEK, *headings.DAY))
        if dated is None and self._find((*headings.MONTH, *headings.WEEK, *headings.DAY)) is None:
            years = whole_numbers(sheet, timing.year_column(sheet, owners) or 0, 1000, 8999)
            return _Spans("day", calendars.year_start(years))
        if dated is None or timing.holds_iso_weeks(sheet, dated):
            return self._numbered()
        start = timing.read_days(sheet, dated)
        if (column := self._find([END])) is not None:
            return _Spans("day", start, self._ends(column, start))
        distinct = np.unique(start)
        if headings.key(sheet.headings[dated]) in headings.WEEK_ENDING:
            return _Spans("day", start - 6, start + 1)
        if _are_even(distinct):
            return _Spans("day", *calendars.dated_spans(start))
        if self._hours is not None and (np.diff(distinct) == 1).any():
            return _Spans("day", start, start + 1)
        months = calendars.month_of(start)
        are_month_ends = len(distinct) > 1 and (calendars.month_of(start + 1) > months).all()
        return _Spans("day", calendars.month_start(months) if are_month_ends else start)

    def _ends(self, column: int, start: Array) -> Array:
        """Return the first day after each row's span. An empty cell leaves it open."""
        sheet = self._sheet
        end = np.nan_to_num(sheet.days([column])[column], nan=np.inf)
        since, until = np.unique(np.column_stack([start, end]), axis=0).T
        if ends_are_last_days(since[1:] - until[:-1], self.file, self._findings):
            end = end + 1
        if (wrong := end <= start).any():
            place = f"row {sheet.row_numbers[wrong.argmax()]}, {END}"
            fix = "Give the first day after the span"
            raise refuse(self.file, place, "it is not after the start", fix)
        return end

    def _seasons(self) -> _Spans | None:
        """Read rows that have no year. None if their months or weeks are dates."""
        sheet, month, week = self._sheet, self._find(headings.MONTH), self._find(headings.WEEK)
        column = week if month is None else month
        if column is None:
            if len(self._parts[1]) == 1:
                fix = "Head the first column 'date', or 'month' for the twelve of every year"
                raise refuse(self.file, "", "it has no column of dates", fix)
            return _Spans("always", np.zeros(len(sheet.row_numbers)))
        if any(re.search(r"\d{4}", shown(cell)) for cell in sheet.columns[column]):
            return None
        if month is None:
            number = whole_numbers(sheet, column, 1, WEEKS_A_YEAR + 1)
            return _Spans("week", number - 1, number)
        number = month_numbers(sheet, column)
        if (day := self._find(headings.DAY)) is None:
            return _Spans("month", number - 1, number)
        first, following = (days_before_month(number + later) for later in (0, 1))
        start = first + whole_numbers(sheet, day, 1, 31) - 1
        if (wrong := start >= following).any():
            raise timing.no_such(sheet, wrong, "day")
        return _Spans("day of year", start)

    def _numbered(self) -> _Spans:
        """Read rows that are numbered within their year, of which several may be for one time."""
        sheet = self._sheet
        columns = headings.find_all(sheet, headings.TIME, self._owners)
        first, row = timing.distinct_rows(sheet, columns)
        found = timing.read_timing(sheet.rows(first.tolist()), self._owners, self._findings)
        return _Spans("day", found.start[row], found.end[row])

    @property
    def _is_series(self) -> bool:
        return self._spans.end is not None

    def _steps(self, rows: Array, values: Array) -> Steps:
        spans, numbers = self._spans, self._sheet.row_numbers
        rows = rows[np.argsort(spans.start[rows], kind="stable")]
        is_first = np.diff(spans.start[rows], prepend=-np.inf) > 0
        # The hour in which summer time ends comes twice.
        if self._hours is not None and (~is_first).sum() <= len(numbers) // 1000:
            rows = rows[is_first]
        if spans.end is None:
            steps = Steps.until_next(spans.start[rows], values[rows])
        else:
            steps = Steps(spans.start[rows], spans.end[rows], values[rows])
        clashes = (steps.start[1:] < steps.end[:-1]) | (np.diff(steps.start) == 0)
        if clashes.any():
            earlier, later = numbers[rows[clashes.argmax()]], numbers[rows[clashes.argmax() + 1]]
            problem = f"row {earlier} is for the same time"
            fix = "Keep one, or tell them apart by a column 'block'"
            raise refuse(self.file, f"row {later}", problem, fix)
        return steps

    def _record(self, parts: list[Steps], days: StageDays) -> Array:
        if self._spans.end is None or np.isinf(self._spans.end).any():
            fix = "Give a row for each month, week, day or hour of a year or more"
            raise refuse(self.file, "", "it is no record from which to take a mean year", fix)
        first, last = (
            np.datetime64(int(day), "D")
            for day in (self._spans.start.min(), self._spans.end.max() - 1)
        )
        years = int(np.ptp(year_of(np.array([first, last])))) + 1
        if (cells := years * len(parts) * max(len(days.days), 366)) > ceilings.ARRAY_CELLS:
            problem = (
                f"its years x parts of a day x the study's days come to {cells:,}, over the limit"
                f" of {ceilings.ARRAY_CELLS:,}"
            )
            raise refuse(self.file, "", problem, "Shorten it, or give it by month and hour")
        problem = f"its mean year, of {first} to {last}, stands for each year of the study"
        self._findings.notice(self.file, "", problem)
        return record_years(parts, days.days)

    def _report_held(self, days: StageDays) -> None:
        distinct = np.unique(self._spans.start)
        held_days = days.edges[-1].astype(int) - distinct[-1]
        # Months and years are not all equally long.
        if not self._is_series and len(distinct) > 1 and held_days > np.diff(distinct).max() + 3:
            since = np.datetime64(int(distinct[-1]), "D")
            self._findings.notice(
                self.file, "", f"its last row, of {since}, holds to the study's end"
            )


def rows_by_hour(file: str, hours: Array) -> list[Array]:
    """Return the rows of each part of the day, from midnight on."""
    if (found := parts_of_day(hours)) is None:
        fix = "Give all hours of the day at even steps, also those with 0"
        raise refuse(file, "", "its times do not fill a day", fix)
    part, count = found
    return [np.flatnonzero(part == index) for index in range(count)]


def _are_even(distinct_days: Array) -> bool:
    """Tell whether there are many dates, mostly a day, a week or a month apart."""
    if len(distinct_days) < _SERIES_ROWS:
        return False
    steps, month_steps = np.diff(distinct_days), np.diff(calendars.month_of(distinct_days))
    if month_steps.min() > 0:
        return bool((month_steps == 1).mean() >= _EVEN_SHARE)
    usual = np.median(steps)
    return bool(usual < 28 and (steps == usual).mean() >= _EVEN_SHARE)


def _is_other_unit(unit: str, key: str) -> bool:
    """Tell whether a heading states a unit that is not the one in the key's name."""
    text = plain(unit)
    if "cost" in key or "price" in key:
        per = re.split(r"/|_per_|^per_", text, maxsplit=1)[1:]
        if not per:
            # The end of a heading such as 'cost_per_mwh' passes for a unit.
            return is_any_unit(unit) and not key.endswith(f"_{text}")
        return key.endswith("_per_mwh") and per[0].strip("_") != "mwh"
    if key.endswith("_hm3"):
        return is_any_unit(unit) and not _HM3.fullmatch(text)
    for ending, quantity in (("_mw", LOAD), ("_m3s", FLOW)):
        if key.endswith(ending) and "_per_" not in key and is_any_unit(unit):
            stated, base = quantity.unit(unit), quantity.unit(quantity.base)
            return not (stated and base and stated.is_like(base))
    return "_per_" not in key and key != "hours_a_day" and is_any_unit(unit) and text != "pu"
