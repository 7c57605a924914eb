"""The days that each row of a record covers, from its date or its number in the year."""

from __future__ import annotations

from collections import Counter

import numpy as np

from forebay.arrays import Array

# The first days of the parts of a month: thirds, halves, quarters and sixths.
THIRDS, HALVES = (1, 11, 21), (1, 16)
_PARTS = (THIRDS, HALVES, (1, 15), (1, 8, 15, 22), (1, 6, 11, 16, 21, 26))
_MIDDLES = {THIRDS: {5, 6, 15, 16, 25, 26}, HALVES: {7, 8, 22, 23}}
_SPARE_DAYS = 2  # of a leap year after its 52 weeks


def month_start(months: Array) -> Array:
    """Return the first days of months that are counted from January 1970."""
    return np.asarray(months.astype(int).astype("datetime64[M]").astype("datetime64[D]"), float)


def month_of(days: Array) -> Array:
    return np.asarray(days.astype(int).astype("datetime64[D]").astype("datetime64[M]"), int)


def year_start(years: Array) -> Array:
    return month_start(12 * (years - 1970))


def dated_spans(days: Array) -> tuple[Array, Array]:
    """Return the first day of each dated row, and the day after its last."""
    distinct = np.unique(days)
    steps = np.diff(distinct)
    four_weekly = len(steps) > 2 and (steps % 28 == 0).all()
    if not len(steps) or (np.median(steps) >= 28 and not four_weekly):
        return month_start(month_of(days)), month_start(month_of(days) + 1)
    step = Counter(np.sort(steps).tolist()).most_common(1)[0][0]
    if not (steps % step).any():
        return days, days + step
    return _month_parts(days, step) or _weeks_by_end(days, step) or _restarting(days, step)


def part_spans(months: Array, part: Array, first_days: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the spans of these parts of months, which are counted from 0."""
    offsets = np.array([*first_days, 32]) - 1
    start, next_month = month_start(months), month_start(months + 1)
    return start + offsets[part], np.minimum(start + offsets[part + 1], next_month)


def _month_parts(days: Array, step: float) -> tuple[Array, Array] | None:
    """Read ten-day records and their kin, dated by the first, middle or last day of each part."""
    months = month_of(days)
    day = days - month_start(months) + 1
    for first_days in _PARTS:
        if abs(step - 30 / len(first_days)) > 2:
            continue
        part = np.searchsorted(first_days, day, side="right") - 1
        start, end = part_spans(months, part, first_days)
        in_middle = set(day.tolist()) <= _MIDDLES.get(first_days, set())
        if (days == start).all() or (days == end - 1).all() or in_middle:
            return start, end
    return None


def _weeks_by_end(days: Array, step: float) -> tuple[Array, Array] | None:
    """Read 52-week years whose rows are dated 7 January, 14 January and so on."""
    years = 1970 + month_of(days) // 12
    day_of_year = days - year_start(years) + 1
    if step != 7 or not ((day_of_year % 7 == 0) | (day_of_year >= 365)).all():
        return None
    return weeks_from_january(years, np.minimum(day_of_year // 7, 52))


def _restarting(days: Array, step: float) -> tuple[Array, Array]:
    """Read steps that start afresh on one date each year. The last before it runs up to it."""
    distinct = np.unique(days)
    restarts = distinct[1:][np.diff(distinct) % step > 0]
    months = month_of(restarts[restarts == month_start(month_of(restarts))]) % 12
    if not len(months):
        return days, days + step
    first_month = np.bincount(months).argmax()
    month = month_of(days)
    next_restart = month_start(month + 12 - (month - first_month) % 12)
    # A 53rd week of a day or two has a row of its own.
    is_last = (next_restart - days <= step + _SPARE_DAYS) & ~np.isin(days + step, distinct)
    return days, np.where(is_last | (next_restart < days + step), next_restart, days + step)


def weeks_from_january(years: Array, weeks: Array) -> tuple[Array, Array]:
    """Week 1 begins on 1 January. Week 52 runs to the year's end, unless there are 53."""
    start = year_start(years) + 7 * (weeks - 1)
    last_week = max(52, weeks.max(initial=0))
    return start, np.where(weeks == last_week, year_start(years + 1), start + 7)


def iso_year_start(years: Array) -> Array:
    """Return the Monday of the week that holds 4 January. Day 0 was a Thursday."""
    fourth = year_start(years) + 3
    return np.asarray(fourth - (fourth + 3) % 7)


def has_53_iso_weeks(years: Array) -> Array:
    return np.asarray(iso_year_start(years + 1) - iso_year_start(years) > 364)


def iso_weeks(years: Array, weeks: Array) -> tuple[Array, Array]:
    start = iso_year_start(years) + 7 * (weeks - 1)
    return start, start + 7


def days_of_year(years: Array, numbers: Array) -> Array:
    """Date the days. Where no year has a 366th but a leap year has 365, none has a 29 February."""
    is_leap = year_start(years + 1) - year_start(years) == 366
    ends_a_leap_year = is_leap & (numbers == 365) & (years < years.max(initial=0))
    skips = ends_a_leap_year.any() and not (numbers == 366).any()
    days = year_start(years) + numbers - 1
    return np.asarray(np.where(skips & is_leap & (numbers >= 60), days + 1, days))
