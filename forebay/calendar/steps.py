"""Values that each hold for a span of days, read at the days of a study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, ratio
from forebay.calendar.days import HOURS_A_DAY

_LEAP_YEAR = 2000
_FEBRUARY_29 = 59  # among the days of a leap year, from 0


@dataclass(frozen=True)
class Steps:
    """Spans in order, which do not overlap. The end is exclusive."""

    start: Array
    end: Array
    value: Array

    @classmethod
    def until_next(cls, start: Array, value: Array) -> Steps:
        return cls(start, np.append(start[1:], np.inf), value)

    def wrapped(self) -> Steps:
        """For steps within a year: the last holds on into the next, until the first."""
        return Steps.until_next(np.append(-1, self.start), np.append(self.value[-1], self.value))

    def at(self, when: Array) -> Array:
        """Return the value in force at each of these; NaN where there is none."""
        if not len(self.start):
            return np.full(len(when), np.nan)
        row = np.searchsorted(self.start, when, side="right") - 1
        return np.where((row >= 0) & (when < self.end[row]), self.value[row], np.nan)


def parts_of_day(hours: Array) -> tuple[Array, int] | None:
    """Return each reading's part of the day and the number of parts; None unless they fill it."""
    minutes = np.round(hours * 60).astype(int)
    distinct = np.unique(minutes)
    step = int(np.diff(distinct).min()) if len(distinct) > 1 else 0
    if step * len(distinct) != HOURS_A_DAY * 60 or (np.diff(distinct) != step).any():
        return None
    return np.searchsorted(distinct, minutes), len(distinct)


def record_years(parts: Sequence[Steps], days: Array) -> Array:
    """Return what a record has on these days of the year, by day, part and year of the record."""
    first = min(part.start[0] for part in parts if len(part.start))
    last = max(part.end[-1] for part in parts if len(part.start))
    recorded = np.arange(int(first), int(last))
    dates = recorded.astype("datetime64[D]")
    year = dates.astype("datetime64[Y]").astype(int)
    table = np.full((366, len(parts), year[-1] - year[0] + 1), np.nan)
    for index, part in enumerate(parts):
        table[place_in_year(dates), index, year - year[0]] = part.at(recorded)
    leap_day = table[_FEBRUARY_29]
    table[_FEBRUARY_29] = np.where(np.isnan(leap_day), table[_FEBRUARY_29 - 1], leap_day)
    return np.asarray(table[place_in_year(days)])


def mean_year(years: Array) -> Array:
    count = (~np.isnan(years)).sum(axis=-1)
    return np.where(count > 0, ratio(np.nansum(years, axis=-1), count), np.nan)


def place_in_year(days: Array) -> Array:
    """Number days as in a leap year, so that a date has the same number in every year."""
    month = days.astype("datetime64[M]")
    return np.asarray(days_before_month(month.astype(int) % 12 + 1) + (days - month).astype(int))


def days_before_month(month: Array) -> Array:
    """Count the days of a leap year before each month, of which January is 1."""
    january = np.datetime64(f"{_LEAP_YEAR}-01")
    return np.asarray(((january + month - 1).astype("datetime64[D]") - january).astype(int))
