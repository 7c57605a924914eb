"""The days that each row of prices covers, and its time of day if the rows are finer than days."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from forebay.arrays import Array
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.gauges import headings
from forebay.files.gauges.owners import Owners
from forebay.files.gauges.timing import date_column, distinct_rows, read_timing
from forebay.files.spreadsheets.cells import shown
from forebay.files.spreadsheets.sheets import Sheet

DAY_MINUTES = 24 * 60
MARKET = Owners("market", [-1], ["price"], "mw")
_CLOCK_HEADINGS = (
    *headings.CLOCK,
    *("hours", "hr", "he", "hour_ending", "hour_beginning", "hour_of_day", "stunde", "ora"),
    *("trading_period", "tradingperiod", "settlement_period", "settlementperiod", "interval"),
)
_TIME = r"(\d\d?):(\d\d)(?::(\d\d))?(?:\.\d+)? ?([ap]m)?"
# What follows the time is its zone, or the end of a span such as '01.01.2020 00:00 - 01.01.2020 01:00'.
_TIME_AFTER_DATE = re.compile(rf"(?<=\d)(?:t|,? +){_TIME}.*", re.IGNORECASE)
_TIME_ALONE = re.compile(_TIME, re.IGNORECASE)
_NUMBERED = re.compile(r"(?:h|he|hour)? ?(\d{1,3})(?:\s*[-\u2013]\s*\d\d?)?", re.IGNORECASE)
_PERIODS_A_DAY = (24, 48, 96, 288)


@dataclass(frozen=True)
class RowTimes:
    """Dates are days since 1970, and the end is exclusive."""

    start: Array
    end: Array
    minute: Array | None  # of the day at which each row begins; None for rows of whole days


def time_columns(sheet: Sheet) -> list[int]:
    return headings.find_all(sheet, (*headings.TIME, *_CLOCK_HEADINGS), MARKET)


def read_times(sheet: Sheet, series: Array, findings: Findings) -> RowTimes:
    """`series` numbers the series that each row belongs to. Each may have one row for a time."""
    dated = date_column(sheet, MARKET)
    clocks = [c for c in headings.find_all(sheet, _CLOCK_HEADINGS, MARKET) if c != dated]
    minute = _in_column(sheet, clocks[0]) if clocks else None
    bare = sheet
    if dated is not None:
        days, after_date = zip(*(_parted(shown(c)) for c in sheet.columns[dated]), strict=True)
        cells = [day or None for day in days]
        bare = sheet.with_column(dated, cells)
        minute = _from_starts(np.array(after_date)) if minute is None else minute
    calendar = [column for column in time_columns(sheet) if column not in clocks]
    # Another column of dates, such as the same times in another zone, would part the days.
    first, day_of_row = distinct_rows(bare, calendar if dated is None else [dated])
    rows_a_day = len(series) / len(np.unique(series * len(first) + day_of_row))
    if minute is None or len(np.unique(minute)) == 1 or rows_a_day < 1.5:
        # The time of a row that covers days may still tell which month it stands for.
        minute, bare = None, sheet
    one_a_day = replace(
        bare,
        headings=[bare.headings[column] for column in calendar],
        columns=[bare.columns[column] for column in calendar],
    )
    timing = read_timing(one_a_day.rows(first.tolist()), MARKET, findings)
    start = timing.start[day_of_row].astype(int)
    end = timing.end[day_of_row].astype(int) if minute is None else start + 1
    times = RowTimes(start, end, minute)
    _refuse_repeats(sheet, series, times)
    return times


def _parted(text: str) -> tuple[str, int]:
    """Return the date, and the minute of the day that is written after it."""
    found = _TIME_AFTER_DATE.search(text[:120])
    return (text[: found.start()], _minute(*found.groups())) if found else (text, 0)


@cache
def _minute(hours: str, minutes: str, seconds: str | None, half: str | None) -> int:
    hour = int(hours) % 12 + (12 if half.lower() == "pm" else 0) if half else int(hours)
    return round(60 * hour + int(minutes) + int(seconds or 0) / 60)


def _from_starts(minute: Array) -> Array:
    """Rows that run up to 24:00 are named by their ends."""
    return np.asarray(minute - minute.min()) if minute.max() >= DAY_MINUTES else minute


def _in_column(sheet: Sheet, column: int) -> Array:
    """Read times such as 13:30, or the numbers of a day's hours or trading periods."""
    cells = sheet.columns[column]
    texts = {cell: shown(cell)[:40] for cell in dict.fromkeys(cells)}
    timed = {cell: _TIME_ALONE.search(text) for cell, text in texts.items()}
    if all(timed.values()):
        known = {cell: _minute(*found.groups()) for cell, found in timed.items() if found}
        return _from_starts(np.array([known[cell] for cell in cells]))
    numbers = {}
    for cell, text in texts.items():
        if not (found := _NUMBERED.fullmatch(text)):
            fix = "Write every time as 13:00, or number each day's hours"
            raise sheet.refusal(column, cell, "is no time of day", fix)
        numbers[cell] = int(found[1])
    number = np.array([numbers[cell] for cell in cells])
    number -= min(number.min(), 1)
    periods = min(_PERIODS_A_DAY, key=lambda count: abs(count - number.max()))
    # The day on which summer time ends has some periods more.
    return np.asarray(number.clip(max=periods - 1) * (DAY_MINUTES // periods))


def _refuse_repeats(sheet: Sheet, series: Array, times: RowTimes) -> None:
    minute = np.zeros(len(series), int) if times.minute is None else times.minute
    order = np.lexsort((minute, times.start, series))
    keys = np.column_stack([series, times.start, minute])[order]
    repeats = np.flatnonzero((keys[1:] == keys[:-1]).all(axis=1))
    allowed = 0
    if times.minute is not None:
        # The hour in which summer time ends comes twice a year.
        rows_an_hour = -(-len(np.unique(minute)) // 24)
        allowed = (np.ptp(times.start) // 365 + 1) * rows_an_hour * (series.max() + 1)
    if len(repeats) > allowed:
        first, second = order[repeats[0] : repeats[0] + 2]
        when = str(np.datetime64(int(times.start[first]), "D"))
        if times.minute is not None:
            when += f" {minute[first] // 60:02}:{minute[first] % 60:02}"
        problem = f"row {sheet.row_numbers[first]} is also for {when}"
        fix = "Keep one; a table of several areas must be cut down to yours"
        raise refuse(sheet.file, f"row {sheet.row_numbers[second]}", problem, fix)
