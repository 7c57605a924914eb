"""A record's columns of time, read as the span of each row."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.errors import InputError, refuse
from forebay.files.findings import Findings
from forebay.files.gauges import calendars, headings
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.years import calendar_years, read_months, whole_numbers
from forebay.files.spreadsheets.cells import shown
from forebay.files.spreadsheets.sheets import Sheet, setting_fix

_CLOCK = re.compile(
    r"[t ]\s*(\d\d?:\d\d)(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?$", re.IGNORECASE
)
_ISO_WEEK = re.compile(r"(\d{4})-?w(\d\d?)", re.IGNORECASE)
_Spans = tuple[Array, Array]


@dataclass(frozen=True)
class Timing:
    """The days that each row covers. Several readings of one day each cover a share of it."""

    start: Array
    end: Array
    readings_per_day: int = 1


def date_column(sheet: Sheet, owners: Owners) -> int | None:
    for names in (headings.DATE, headings.OTHER_DATE, headings.WEEK_ENDING):
        for column in headings.find_all(sheet, names, owners):
            # 'time' may head the hour, or a count.
            first = shown(next(iter(sheet.columns[column]), None))
            if names is headings.DATE or not re.fullmatch(r"\d{1,5}|[\d-]+:[\d:-]+", first):
                return column
    return None


def year_column(sheet: Sheet, owners: Owners) -> int | None:
    column = headings.find(sheet, headings.YEAR, owners)
    return headings.find(sheet, headings.WATER_YEAR, owners) if column is None else column


def read_timing(sheet: Sheet, owners: Owners, findings: Findings) -> Timing:
    dated, year = date_column(sheet, owners), year_column(sheet, owners)
    if dated is None and year is None:
        dated = headings.find(sheet, (*headings.MONTH, *headings.WEEK, *headings.DAY), owners)
    if dated is not None:
        timing = _dated(sheet, dated, owners)
    elif year is not None and (spans := _numbered(sheet, year, owners, findings)):
        timing = Timing(*spans)
    else:
        fix = "Head the first column 'date', or the first two 'year' and 'month'"
        raise refuse(sheet.file, "", "it has no column of dates", fix)
    if timing.readings_per_day == 1:
        _refuse_repeats(sheet, timing.start, timing.start)
    return timing


def distinct_rows(sheet: Sheet, columns: list[int]) -> tuple[Array, Array]:
    """Return the first row with each content of these columns, and which content each row has."""
    numbers: dict[object, int] = {}
    rows = zip(sheet.row_numbers, *(sheet.columns[column] for column in columns), strict=True)
    content = np.array([numbers.setdefault(tuple(cells), len(numbers)) for _, *cells in rows])
    return np.unique(content, return_index=True)[1], content


def _refuse_repeats(sheet: Sheet, keys: Array, days: Array, allowed: int = 0) -> None:
    order = np.argsort(keys, kind="stable")
    if (repeats := np.flatnonzero(keys[order][1:] == keys[order][:-1])).size > allowed:
        first, second = order[repeats[0] : repeats[0] + 2]
        day = np.datetime64(int(days[first]), "D")
        problem = f"row {sheet.row_numbers[first]} is also for {day}"
        raise refuse(sheet.file, f"row {sheet.row_numbers[second]}", problem, "Keep one")


def read_days(sheet: Sheet, column: int) -> Array:
    """Return each row's date as it is written, whatever its time of day."""
    cells = [_CLOCK.sub("", c[:80]) if isinstance(c, str) else c for c in sheet.columns[column]]
    days = sheet.with_column(column, cells).days([column])[column]
    if np.isnan(days).any():
        place = f"row {sheet.row_numbers[np.isnan(days).argmax()]}"
        raise refuse(
            sheet.file, place, "it has no date", "Date it, or remove it if it holds totals"
        )
    return days


def hours_of_day(sheet: Sheet, owners: Owners) -> Array | None:
    """Return the hour at which each row starts, by the clock as written; None unless days have several."""
    dated = date_column(sheet, owners)
    own = [column for column in headings.find_all(sheet, headings.CLOCK, owners) if column != dated]
    if own:
        hours = [_hour(f" {shown(cell)}") for cell in sheet.columns[own[0]]]
        if None in hours:
            cell = sheet.columns[own[0]][hours.index(None)]
            raise sheet.refusal(own[0], cell, "is no time of day", "Write it as 13 or 13:00")
    elif dated is not None and not holds_iso_weeks(sheet, dated):
        texts = [shown(cell)[:80] for cell in sheet.columns[dated]]
        hours = [_hour(text) if _CLOCK.search(text) else 0.0 for text in texts]
        if len(set(hours)) > 1 and len(np.unique(read_days(sheet, dated))) > 0.9 * len(hours):
            return None  # one reading a day, at whatever time
    else:
        return None
    distinct = np.unique(found := np.array(hours, float))
    if len(distinct) < 2:
        return None
    # Times that run up to 24:00 are the ends of their hours.
    return found - distinct[0] if distinct[-1] == 24 else found


def _hour(text: str) -> float | None:
    if re.fullmatch(r" \d\d?(\.\d+)?", text):
        return float(text)
    if not (found := _CLOCK.search(text[:80])):
        return None
    hour, minute = map(int, found[1].split(":"))
    if half := (found[4] or "").lower():
        hour = hour % 12 + (12 if half == "pm" else 0)
    return hour + minute / 60


def holds_iso_weeks(sheet: Sheet, column: int) -> bool:
    cells = sheet.columns[column]
    return bool(cells) and all(_ISO_WEEK.fullmatch(shown(cell)) for cell in cells)


def _dated(sheet: Sheet, column: int, owners: Owners) -> Timing:
    texts = [shown(cell) for cell in sheet.columns[column]]
    if holds_iso_weeks(sheet, column):
        years, weeks = np.array([_ISO_WEEK.findall(text)[0] for text in texts], int).T
        return Timing(*_iso_weeks(sheet, years, weeks))
    days = read_days(sheet, column)
    clocks = [found[0] if (found := _CLOCK.search(text[:80])) else "" for text in texts]
    for other in set(headings.find_all(sheet, headings.CLOCK, owners)) - {column}:
        clocks = [clock + shown(c) for clock, c in zip(clocks, sheet.columns[other], strict=True)]
    counts = np.unique(days, return_counts=True)[1]
    if len(set(clocks)) > 1 and (counts > 1).mean() > 0.1:
        stamps = np.array([f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)])
        # The hour in which summer time ends comes twice.
        _refuse_repeats(sheet, stamps, days, allowed=len(days) // 1000)
        return Timing(days, days + 1, max(2, int(np.bincount(counts).argmax())))
    start, end = calendars.dated_spans(days)
    if headings.key(sheet.headings[column]) in headings.WEEK_ENDING and (start == days).all():
        return Timing(days - 6, days + 1)
    for row in np.flatnonzero((end - start >= 28) & (days == end - 1)).tolist():
        # Midnight of the first, moved to another time zone, falls in the month before.
        if re.match(r"[t ]\s*(1[2-9]|2\d):[03]0", clocks[row], re.IGNORECASE):
            problem = "may stand for this month or the next"
            raise sheet.refusal(column, sheet.columns[column][row], problem, "Remove the time")
    return Timing(start, end)


def _numbered(sheet: Sheet, year: int, owners: Owners, findings: Findings) -> _Spans | None:
    """Read rows that are numbered within their year, or within its months."""
    month, week, day, third, half = (
        headings.find(sheet, names, owners)
        for names in (headings.MONTH, headings.WEEK, headings.DAY, headings.THIRD, headings.HALF)
    )
    months = None if month is None else read_months(sheet, year, month, owners, findings)
    if months is not None and len(np.unique(months)) == len(months):
        return calendars.month_start(months), calendars.month_start(months + 1)
    if day is not None:
        if months is None:
            years = calendar_years(sheet, year)
            days = calendars.days_of_year(years, whole_numbers(sheet, day, 1, 366))
            limit = calendars.year_start(years + 1)
        else:
            days = calendars.month_start(months) + whole_numbers(sheet, day, 1, 31) - 1
            limit = calendars.month_start(months + 1)
        if (days >= limit).any():
            raise no_such(sheet, days >= limit, "day")
        return calendars.dated_spans(days)
    if week is not None:
        return _weeks(sheet, year, week, findings)
    for column, first_days in ((third, calendars.THIRDS), (half, calendars.HALVES)):
        if column is not None:
            parts = len(first_days)
            number = whole_numbers(sheet, column, 1, 12 * parts) - 1
            if months is None:
                months = 12 * (calendar_years(sheet, year) - 1970) + number // parts
            return calendars.part_spans(months, number % parts, first_days)
    if months is None:
        return None
    return calendars.month_start(months), calendars.month_start(months + 1)


def no_such(sheet: Sheet, wrong: Array, noun: str) -> InputError:
    place = f"row {sheet.row_numbers[wrong.argmax()]}"
    return refuse(sheet.file, place, f"the calendar has no such {noun}", "Correct or remove it")


def _iso_weeks(sheet: Sheet, years: Array, weeks: Array) -> _Spans:
    wrong = (weeks < 1) | (weeks > np.where(calendars.has_53_iso_weeks(years), 53, 52))
    if wrong.any():
        raise no_such(sheet, wrong, "ISO week")
    return calendars.iso_weeks(years, weeks)


def _weeks(sheet: Sheet, year: int, week: int, findings: Findings) -> _Spans:
    years, weeks = calendar_years(sheet, year), whole_numbers(sheet, week, 1, 53)
    kind: str | None = sheet.spelling.weeks if sheet.spelling else None
    if kind is None and any(
        headings.key(sheet.headings[c]).startswith("iso") for c in (year, week)
    ):
        kind = "iso"
    if kind is None:
        kind = _kind_of_weeks(sheet, week, years, weeks, findings)
    if kind == "iso":
        return _iso_weeks(sheet, years, weeks)
    return calendars.weeks_from_january(years, weeks)


def _kind_of_weeks(sheet: Sheet, week: int, years: Array, weeks: Array, findings: Findings) -> str:
    """Tell the numbering by the years that have a 53rd week."""
    place, long_years = sheet.place(week), years[weeks == 53]
    fix = setting_fix(sheet.spelling, 'weeks = "iso" or "from_january_1"', "Date each week")
    if len(long_years) and calendars.has_53_iso_weeks(long_years).all():
        kind, problem = "iso", "these are read as ISO weeks, from Monday to Sunday"
    elif not len(long_years) or np.isin(years[years < years.max()], long_years).all():
        kind = "from_january_1"
        problem = (
            "week 1 is read as starting on 1 January, and the last as running to the year's end"
        )
    else:
        problem = "only some years have a week 53, and not those of the ISO calendar"
        raise refuse(sheet.file, place, problem, fix)
    findings.notice(
        sheet.file, place, problem, f"{fix} to say so yourself" if sheet.spelling else ""
    )
    return kind
