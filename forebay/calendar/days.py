"""From values by day to values by stage, and from parts of a day to blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forebay.arrays import Array, ratio
from forebay.calendar.stages import Stages
from forebay.files.spreadsheets.cells import plain

HOURS_A_DAY, WEEKS_A_YEAR = 24, 52
_LONGEST_WEEK = 9  # days, at the end of a leap year whose weeks count from 1 January


def iso_week(days: Array) -> Array:
    """Return each day's ISO week, from 0. The 53rd counts as the 52nd."""
    thursday = days - (days.astype(int) + 3) % 7 + 3  # day 0 was a Thursday
    since_new_year = thursday - thursday.astype("datetime64[Y]")
    return np.asarray(np.minimum(since_new_year.astype(int) // 7, WEEKS_A_YEAR - 1))


@dataclass(frozen=True)
class StageDays:
    """The days of a study, each in its stage."""

    edges: Array  # the first day of each stage, and of the one after the last
    stage_week: Array | None = None  # of the year, from 0, if stages are weeks

    @classmethod
    def of(cls, stages: Stages) -> StageDays:
        edges = np.append(stages.start, stages.end[-1])
        counts = np.diff(edges).astype(int)
        # The last week may be cut short.
        are_weeks = counts.max() <= _LONGEST_WEEK and (counts[:-1] >= 7).all()
        return cls(edges, iso_week(edges[:-1] + 3) if are_weeks else None)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.edges).astype(int)

    @cached_property
    def days(self) -> Array:
        return np.arange(self.edges[0], self.edges[-1])

    @property
    def season_counts(self) -> tuple[int, ...]:
        """The lengths at which a list is by season, even if the study has as many stages."""
        return (12,) if self.stage_week is None else (12, WEEKS_A_YEAR)

    @property
    def is_year_long(self) -> bool:
        return len(self) in self.season_counts

    @property
    def month_of_day(self) -> Array:
        return np.asarray(self.days.astype("datetime64[M]").astype(int) % 12)

    @property
    def week_of_day(self) -> Array:
        if self.stage_week is None:
            return iso_week(self.days)
        return self.stage_week.repeat(self.counts)

    def stretched(self, start: Array, end: Array) -> Array:
        """Return the ends of rows, of which the last covers its week even if that is a year's longer 52nd."""
        edges, last = self.edges.astype(float), start.max()
        stage = np.flatnonzero((edges[:-1] == last) & (self.counts <= _LONGEST_WEEK))
        is_last_week = (start == last) & (end - start == 7)
        return np.where(is_last_week, edges[stage[0] + 1], end) if len(stage) else end

    def last(self, daily: Array) -> Array:
        return np.asarray(daily[np.cumsum(self.counts) - 1])

    def total(self, daily: Array) -> Array:
        return np.asarray(np.add.reduceat(daily, self._firsts, axis=0, dtype=float))

    def mean(self, daily: Array) -> Array:
        """Average the first axis over each stage's known days. A steady value is kept to the bit."""
        low, high = (bound.reduceat(daily, self._firsts, axis=0) for bound in (np.fmin, np.fmax))
        means = ratio(self.total(np.nan_to_num(daily)), self.total(~np.isnan(daily)))
        return np.where(low < high, means, low)

    @cached_property
    def _firsts(self) -> Array:
        return np.asarray(np.cumsum(self.counts) - self.counts)


@dataclass(frozen=True)
class Daily:
    """Values by day and by part of a day; NaN where there is none.

    The parts are the named blocks, or else equal spans from midnight on.
    """

    values: Array
    blocks: tuple[str, ...] = ()
    file: str = ""  # the table that they are from
    years: Array | None = None  # those of a record, by day, part and year


@dataclass(frozen=True)
class ByParts:
    """Values by stage and by part of a day, each the mean of the days that have one."""

    values: Array
    known: Array  # the share of those days
    blocks: tuple[str, ...] = ()
    file: str = ""
    # By stage: the deviation between a record's years, over the mean.
    variation: Array | None = None

    @property
    def is_hourly(self) -> bool:
        return not self.blocks and self.values.shape[1] > 1

    @property
    def is_whole_day(self) -> bool:
        return not self.blocks and not self.is_hourly

    @classmethod
    def steady(cls, values: Array | float, stages: int) -> ByParts:
        by_stage = np.broadcast_to(values, stages)[:, None]
        return cls(by_stage, np.broadcast_to(1.0, by_stage.shape))

    @classmethod
    def of(cls, daily: Daily, days: StageDays, *, at_end: bool = False) -> ByParts:
        if at_end:
            values = days.last(daily.values)
            return cls(values, np.where(np.isnan(values), 0.0, 1.0), daily.blocks, daily.file)
        values, is_known = days.mean(daily.values), ~np.isnan(daily.values)
        if not daily.blocks:
            # A day may lack some hours, as when summer time starts, if the stage has them.
            is_known = np.asarray(is_known.any(axis=1, keepdims=True))
        known = np.where(np.isnan(values), 0.0, days.total(is_known) / days.counts[:, None])
        variation = None if daily.years is None else _variation(daily.years, days)
        return cls(values, known, daily.blocks, daily.file, variation)


_LEAST_YEARS, _LEAST_COVER = 3, 0.8


def _variation(years: Array, days: StageDays) -> Array | None:
    """Compare each stage's mean over the years that have most of its days, if there are enough."""
    cover = days.total(~np.isnan(years)).mean(axis=1) / days.counts[:, None]
    means = np.where(cover >= _LEAST_COVER, days.mean(years).mean(axis=1), np.nan)
    if (~np.isnan(means)).sum(axis=1).min() < _LEAST_YEARS:
        return None
    return ratio(np.nanstd(means, axis=1, ddof=1), np.nanmean(means, axis=1))


@dataclass(frozen=True)
class DayBlocks:
    """The blocks of each stage. A padded block has no hours."""

    names: Array  # by stage and block
    hours: Array
    in_day_order: bool  # they follow one another from midnight, every day

    @cached_property
    def shares(self) -> Array:
        return np.asarray(self.hours / self.hours.sum(axis=1, keepdims=True))

    @property
    def has_clock(self) -> bool:
        return self.in_day_order or self.hours.shape[1] == 1

    @property
    def distinct_names(self) -> list[str]:
        return list(dict.fromkeys(self.names[self.hours > 0].tolist()))

    def mean(self, values: Array) -> Array:
        return np.asarray((values * self.shares).sum(axis=1))

    def lay(self, given: ByParts) -> tuple[Array, Array]:
        """Return values, and the share of days that they are known for, by stage and block."""
        shape = self.hours.shape
        if given.is_whole_day:
            return np.broadcast_to(given.values, shape), np.broadcast_to(given.known, shape)
        if given.is_hourly:
            weights = self._overlaps(given.values.shape[1])
            values = np.einsum("sbp,sp->sb", weights, given.values)
            # Rounding must not make a steady value differ by block, or pass its range.
            low, high = given.values.min(axis=1)[:, None], given.values.max(axis=1)[:, None]
            known = np.broadcast_to(given.known.min(axis=1, keepdims=True), shape)
            return values.clip(low, high), known
        values, known = np.full(shape, np.nan), np.zeros(shape)
        keys = [plain(name) for name in given.blocks]
        for name in self.distinct_names:
            if plain(name) in keys:
                part, (stage, block) = keys.index(plain(name)), np.nonzero(self.names == name)
                values[stage, block] = given.values[stage, part]
                known[stage, block] = given.known[stage, part]
        return values, known

    def _overlaps(self, parts: int) -> Array:
        """Return each part's share of each block, by stage."""
        ends = np.cumsum(self.shares, axis=1)[:, :, None]
        starts, edges = ends - self.shares[:, :, None], np.linspace(0, 1, parts + 1)
        shared = np.minimum(ends, edges[1:]) - np.maximum(starts, edges[:-1])
        shared = np.where(shared > 1e-12, shared, 0.0)
        return ratio(shared, shared.sum(axis=2, keepdims=True))
