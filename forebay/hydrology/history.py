"""Windows of the record: the study's horizon, laid over past years."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, year_of
from forebay.case.model import NONE, Case
from forebay.case.review import HISTORY
from forebay.case.seasons import Seasons, study_periods
from forebay.errors import refuse


@dataclass(frozen=True)
class Windows:
    years: Array
    _first_row: Array
    _offsets: Array  # periods from the first stage's to each stage's
    _record_m3s: Array
    _cycle_start: int
    _turn_periods: int

    @classmethod
    def of(cls, case: Case, pool: list[int] | None) -> Windows:
        """Return the years, among those of the pool, from which the record covers the horizon."""
        stages, inflows, seasons = case.stages, case.inflows, Seasons(case.stages.seasons)
        periods = study_periods(stages)
        starts = [
            period.start for period in seasons.between(periods[0].start, stages.end[-1].item())
        ]
        offsets = np.searchsorted(
            np.array(starts, "datetime64[D]"), np.array([p.start for p in periods], "datetime64[D]")
        )
        complete = np.flatnonzero(~np.isnan(inflows.history_m3s).any(axis=1))
        record = inflows.history_m3s[complete]
        years = year_of(inflows.history_start[complete])
        usable = inflows.history_season[complete] == seasons.period_of(periods[0].start).season
        usable &= np.arange(len(record)) + offsets[-1] < len(record)
        if pool is not None:
            usable &= np.isin(years, pool)
        if not usable.any():
            problem = (
                "no chosen year starts a span of the record as long as the study, for all plants"
            )
            raise refuse(HISTORY, "", problem, "Lengthen the record, or change historical_years")
        turn = len(starts) - offsets[stages.cycle_start] if stages.cycle_start != NONE else 0
        if turn:
            record = record[: len(record) - len(record) % len(seasons.cycle_order) or None]
        return cls(years[usable], np.flatnonzero(usable), offsets, record, stages.cycle_start, turn)

    def inflow_m3s(self, windows: Array, stage: int, step: int) -> Array:
        """Return the inflows of these windows. A cyclic study reads on, wrapping round the record."""
        turns = (step - stage) // (len(self._offsets) - self._cycle_start)
        rows = self._first_row[windows] + self._offsets[stage] + turns * self._turn_periods
        return np.asarray(self._record_m3s[rows % len(self._record_m3s)])
