"""The season map: which period of the year a day lies in, and which period a stage belongs to."""

from __future__ import annotations

from calendar import monthrange
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from forebay.arrays import NONE
from forebay.calendar.stages import Stages

DAY = timedelta(days=1)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
FIRST_WEEKDAY = "first_weekday"  # among the definitions of weeks that do not start on Monday


class Period(NamedTuple):
    """One occurrence of a season; the end is exclusive."""

    start: date
    end: date
    season: int

    def overlap_days(self, start: date, end: date) -> int:
        return max(0, (min(self.end, end) - max(self.start, start)).days)


class Seasons:
    """The seasons of a case. Without definitions they are the calendar months, from 0."""

    def __init__(self, definitions: dict[str, Any] | None) -> None:
        self.cycle = definitions["cycle_type"] if definitions else "monthly"
        self._entries = definitions["seasons"] if definitions else []
        self._first_weekday = (definitions or {}).get(FIRST_WEEKDAY, 0)
        self._by_month = {entry["month_start"]: entry["id"] for entry in self._entries}
        self.cycle_order = self._order_in_year()

    def _order_in_year(self) -> list[int]:
        order = [period.season for period in self.between(date(2001, 1, 1), date(2001, 12, 31))]
        return list(dict.fromkeys(order))

    def period_of(self, day: date) -> Period:
        """Return the period that holds the day: the shortest one, where seasons overlap."""
        if self.cycle == "weekly":
            start = day - (day.weekday() - self._first_weekday) % 7 * DAY
            # A week has the number of the ISO week that holds most of it.
            week = min((start + 3 * DAY).isocalendar().week, 52)
            return Period(start, start + 7 * DAY, week - 1)
        if self.cycle == "custom":
            holding = [span for span in self._custom_spans(day.year) if span[0] <= day < span[1]]
            if holding:
                return min(holding, key=lambda span: span.end - span.start)
        first = day.replace(day=1)
        # A month that the case does not name still takes its place in the cycle.
        unnamed = day.month - 1 + (1000 if self._entries else 0)
        season = self._by_month.get(day.month, unnamed) if self.cycle == "monthly" else unnamed
        return Period(first, first + monthrange(day.year, day.month)[1] * DAY, season)

    def _custom_spans(self, year: int) -> Iterator[Period]:
        for entry in self._entries:
            last_month = entry["month_end"] or entry["month_start"]
            first_day, last_day = entry["day_start"] or 1, entry["day_end"] or 31
            wraps = (last_month, last_day) < (entry["month_start"], first_day)
            for first_year in (year - 1, year):
                yield Period(
                    _clamped(first_year, entry["month_start"], first_day),
                    _clamped(first_year + wraps, last_month, last_day) + DAY,
                    entry["id"],
                )

    def between(self, start: date, end: date) -> Iterator[Period]:
        """Yield the periods that the span touches, in order."""
        while start < end:
            period = self.period_of(start)
            yield period
            start = period.end

    def before(self, period: Period, count: int) -> list[Period]:
        """Return the periods before this one, nearest first."""
        found = [period]
        for _ in range(count):
            found.append(self.period_of(found[-1].start - DAY))
        return found[1:]

    def period_of_stage(self, start: date, end: date, season: int) -> Period:
        """Return the occurrence of a stage's season that it overlaps, else its first day's."""
        touched = list(self.between(start, end))
        return next((period for period in touched if period.season == season), touched[0])

    def of_long_stage(self, start: date, end: date, season: int) -> list[Period]:
        """Return the periods of a stage that outlasts its own or holds another whole; else none."""
        if len(touched := list(self.between(start, end))) < 2:
            return []
        own = self.period_of_stage(start, end, season)
        holds_another = any(p != own and start <= p.start and p.end <= end for p in touched)
        return touched if holds_another or end - start > own.end - own.start else []


def _clamped(year: int, month: int, day: int) -> date:
    # The 28th as a season's last day of February also means the 29th in a leap year.
    last = monthrange(year, month)[1]
    return date(year, month, last if day >= last or (month, day) == (2, 28) else day)


def stage_spans(stages: Stages) -> list[tuple[date, date, int]]:
    """Return the start, end and season of each pre-study stage and then of each study stage."""
    spans = [
        (date.fromisoformat(stage["start"]), date.fromisoformat(stage["end"]), stage["season"])
        for stage in stages.before
    ]
    spans += zip(stages.start.tolist(), stages.end.tolist(), stages.season.tolist(), strict=True)
    return spans


def long_stage_periods(stages: Stages) -> list[list[Period]]:
    """Return the periods of each long stage, and none for the others, pre-study stages first."""
    seasons = Seasons(stages.seasons)
    return [seasons.of_long_stage(*span) for span in stage_spans(stages)]


def stage_periods(stages: Stages) -> list[Period]:
    """Return the period of each pre-study stage and then of each study stage."""
    seasons, spans = Seasons(stages.seasons), stage_spans(stages)
    periods = [seasons.period_of_stage(*span) for span in spans]
    return [
        period if season == NONE else period._replace(season=season)
        for period, (_, _, season) in zip(periods, spans, strict=True)
    ]


def study_periods(stages: Stages) -> list[Period]:
    return stage_periods(stages)[len(stages.before) :]
