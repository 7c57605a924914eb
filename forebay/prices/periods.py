"""The price history by period: by the study's own seasons, or else by month or week."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, positions, year_of
from forebay.calendar.seasons import Seasons
from forebay.case.review.regimes import first_partial_stage
from forebay.components.core.case import Case
from forebay.components.market.records import Markets
from forebay.components.market.spans import days_between, filled, known_share
from forebay.files.fields import YearRange

LEAST_KNOWN_SHARE = 0.5  # of a period's days
_SHORTEST_MONTHLY_DAYS = 20
_MOST_UNEVEN = 1.5  # the longest stage over the shortest


def price_seasons(case: Case) -> Seasons:
    """Return seasons about as long as the stages, which are the steps of the chain."""
    days = (case.stages.end - case.stages.start).astype(int)
    if first_partial_stage(case) is None and days.max() <= _MOST_UNEVEN * days.min():
        return Seasons(case.stages.seasons)
    is_monthly = np.median(days) >= _SHORTEST_MONTHLY_DAYS
    return Seasons(None if is_monthly else {"cycle_type": "weekly", "seasons": []})


@dataclass(frozen=True)
class PricePeriods:
    """Periods in a row, each with its prices by day and hour; None where too few are known."""

    start: Array
    end: Array
    days: list[Array | None]

    @classmethod
    def of(
        cls, market: Markets, start: Array, end: Array, least_share: float = LEAST_KNOWN_SHARE
    ) -> PricePeriods:
        assert market.history_per_mwh is not None
        first_day = np.datetime64(market.history_start, "D")
        spans = (
            days_between(market.history_per_mwh, first_day, since, until)
            for since, until in zip(start, end, strict=True)
        )
        return cls(
            start, end, [filled(d) if known_share(d) >= least_share else None for d in spans]
        )

    @property
    def mean_per_mwh(self) -> Array:
        return np.array([np.nan if days is None else days.mean() for days in self.days])

    def within(self, years: YearRange | None) -> PricePeriods:
        """Return the periods without the prices that a fit may not see."""
        seen = in_years(self.start, self.end, years)
        days = [own if keep else None for own, keep in zip(self.days, seen, strict=True)]
        return PricePeriods(self.start, self.end, days)


def in_years(start: Array, end: Array, years: YearRange | None) -> Array:
    year = year_of(start + (end - start) // 2)
    return (years.first <= year) & (year <= years.to) if years else np.ones(len(year), bool)


def history_span(market: Markets) -> tuple[np.datetime64, np.datetime64]:
    assert market.history_per_mwh is not None
    first_day = np.datetime64(market.history_start, "D")
    return first_day, first_day + len(market.history_per_mwh)


def periods_between(
    seasons: Seasons, start: np.datetime64, end: np.datetime64
) -> tuple[Array, Array, Array]:
    """Return the start and end of each period that a span touches, and its place in the year."""
    first, last = np.array([start, end], "datetime64[D]").tolist()
    since, until, season = zip(*seasons.between(first, last), strict=True)
    place = positions(np.array(seasons.cycle_order), season)
    return np.array(since, "datetime64[D]"), np.array(until, "datetime64[D]"), place


def record_periods(case: Case) -> PricePeriods:
    """Return the prices of each period of the record of inflows."""
    start = case.inflows.history_start
    last = Seasons(case.stages.seasons).period_of(start[-1].item())
    return PricePeriods.of(case[Markets], start, np.append(start[1:], np.datetime64(last.end)))
