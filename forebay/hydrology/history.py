"""Windows of the record: the study's horizon, laid over past years."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, year_of
from forebay.calendar.seasons import Seasons, study_periods
from forebay.case.review.consistency import HISTORY
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.hydrology.model import InflowModel


@dataclass(frozen=True)
class Windows:
    """Each window lies within one stretch of the record in which no plant has a hole."""

    years: Array
    _stretch_start: Array  # a row of the record, for each window
    _stretch_length: Array
    _first_row: Array  # within the stretch
    _offsets: list[Array]  # periods from the first stage's to each of a stage's
    _shares: list[Array]  # of the stage's days
    _record_m3s: Array
    _cycle_start: int
    _turn_periods: int

    @classmethod
    def of(cls, case: Case, model: InflowModel, pool: list[int] | None) -> Windows:
        """Return the years, among those of the pool, from which the record covers the horizon."""
        stages, inflows, seasons = case.stages, case.inflows, Seasons(case.stages.seasons)
        long_periods = model.long_periods(stages)[len(stages.before) :]
        periods = [own or [p] for own, p in zip(long_periods, study_periods(stages), strict=True)]
        first = periods[0][0].start
        starts = [period.start for period in seasons.between(first, stages.end[-1].item())]
        offsets, shares = [], []
        for own, start, end in zip(
            periods, stages.start.tolist(), stages.end.tolist(), strict=True
        ):
            offsets.append(np.array([bisect_left(starts, period.start) for period in own]))
            days = np.array([period.overlap_days(start, end) for period in own])
            shares.append(days / days.sum())
        turn = len(starts) - offsets[stages.cycle_start][0] if stages.cycle_start != NONE else 0

        rows = np.flatnonzero(inflows.history_season == seasons.period_of(first).season)
        since, until = stretches(inflows.history_m3s, rows)
        years = year_of(inflows.history_start[rows])
        usable = rows + offsets[-1][-1] < until
        if pool is not None:
            usable &= np.isin(years, pool)
        if not usable.any():
            problem = (
                "no chosen year starts a span of the record as long as the study, for all plants"
                " and without a hole"
            )
            raise refuse(HISTORY, "", problem, "Lengthen the record, or change historical_years")
        length, year = until - since, len(seasons.cycle_order)
        if turn:
            length = np.where(length < year, length, length - length % year)
        return cls(
            years=years[usable],
            _stretch_start=since[usable],
            _stretch_length=length[usable],
            _first_row=(rows - since)[usable],
            _offsets=offsets,
            _shares=shares,
            _record_m3s=inflows.history_m3s,
            _cycle_start=stages.cycle_start,
            _turn_periods=turn,
        )

    def inflow_m3s(self, windows: Array, stage: int, step: int) -> Array:
        """Return the inflows of these windows. A cyclic study reads on, wrapping round the stretch."""
        turns = (step - stage) // (len(self._offsets) - self._cycle_start)
        rows = self._first_row[windows, None] + self._offsets[stage] + turns * self._turn_periods
        rows = self._stretch_start[windows, None] + rows % self._stretch_length[windows, None]
        return np.asarray(self._shares[stage] @ self._record_m3s[rows])


def stretches(record_m3s: Array, rows: Array) -> tuple[Array, Array]:
    """Return the first row of the unbroken stretch around each row, and the row after its last.

    The stretch of a row that has a hole ends at that row.
    """
    holes = np.flatnonzero(np.isnan(record_m3s).any(axis=1))
    ends = np.concatenate([[-1], holes, [len(record_m3s)]])
    following = np.searchsorted(ends, rows)
    return ends[following - 1] + 1, ends[following]


def consecutive(years: Array) -> list[Array]:
    return np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)


def spans_in_words(years: Array) -> str:
    """Return such as '1990 to 1994, 1997 and 2000 to 2010'."""
    runs = consecutive(years)
    *others, last = (f"{run[0]} to {run[-1]}" if run[0] < run[-1] else f"{run[0]}" for run in runs)
    return f"{', '.join(others)} and {last}" if others else last
