"""Past inflows as a state: their statistics, and how a stage's inflow joins them."""

from __future__ import annotations

from datetime import date

import numpy as np
from scipy import sparse

from forebay.arrays import NONE, Array, ratio
from forebay.calendar.seasons import Period, Seasons, stage_spans
from forebay.case.rolling.calendar import written_count
from forebay.components.core.case import Case
from forebay.hydrology.long_stages import period_gains
from forebay.hydrology.model import FIRST_EDITION, InflowModel


class LagStatistics:
    """Finds the mean and std that standardise the inflow of an earlier period.

    `long_periods` holds the periods of each long stage among the model's last, and none for others.
    """

    def __init__(self, case: Case, model: InflowModel, long_periods: list[list[Period]]) -> None:
        self._seasons, self._stages = Seasons(case.stages.seasons), case.stages
        self._season_count = model.stage_season.max() + 1
        first, spans = len(model.stage) - written_count(case.stages), stage_spans(case.stages)
        unlisted = len(model.stage) - len(spans)
        # Fitted coefficients go with the seasons' own statistics, and given ones with the stages'.
        by_season = model.fitted and not case.inflows.coefficients_given
        entries = []
        for row, periods in enumerate([[] for _ in range(unlisted)] + long_periods):
            start, end, _ = spans[max(row - unlisted, 0)]
            if not periods:
                days = (end - start).days if row >= first else 1
                entries.append((row, model.stage_start[row], model.stage_season[row], days))
            elif not by_season:
                entries += [(row, p.start, p.season, p.overlap_days(start, end)) for p in periods]
        rows, starts, seasons, days_of = zip(*entries, strict=True)
        self._start, self._season = np.array(starts, "datetime64[D]"), np.array(seasons)
        self._studied = np.array(rows) >= first
        self._values = np.array([model.mean_m3s, model.std_m3s])[:, list(rows)]
        self._weights = np.array(days_of, float)[:, None] * ~np.isnan(self._values[0])
        self._cache: dict[tuple[date, int], Array] = {}
        self._straddles = {}
        if by_season and model.edition > FIRST_EDITION:
            self._straddles = _straddles(case, model, long_periods)

    def behind(self, period: Period, season: int, lags: int) -> tuple[Array, Array]:
        earlier = self._seasons.before(period, lags)
        if self._stages.seasons is None and season != period.season:
            earlier = [
                p._replace(season=(season - 1 - lag) % self._season_count)
                for lag, p in enumerate(earlier)
            ]
        found = np.reshape([self._of(p) for p in earlier], (lags, 2, self._values.shape[2]))
        for mean_m3s, own in zip(found[:, 0], earlier, strict=True):
            for share, other_m3s in self._straddles.get(own.start, []):
                mean_m3s += share * np.nan_to_num(other_m3s - self._of(own)[0])
        return found[:, 0], found[:, 1]

    def shares_of(self, periods: list[Period], mean_m3s: Array) -> dict[date, tuple[Array, Array]]:
        """Return the gain and the shift that turn a long stage's inflow into each period's."""
        if not periods:
            return {}
        means = np.array([self._of(period)[0] for period in periods])
        means = np.where(np.isnan(means), mean_m3s, means)
        gains = period_gains(means, mean_m3s)
        shifts = np.where(gains == 1, means - mean_m3s, 0.0)
        return {p.start: (gains[index], shifts[index]) for index, p in enumerate(periods)}

    def _of(self, period: Period) -> Array:
        if (period.start, period.season) in self._cache:
            return self._cache[period.start, period.season]
        same_period = self._start == np.datetime64(period.start)
        same_season = self._season == period.season
        studied = same_season & self._studied
        first_turn = studied & (self._start == self._start[studied.argmax()])
        if self._stages.cycle_start != NONE:
            same_period &= self._studied
        found = np.full((2, self._values.shape[2]), np.nan)
        for candidates in (same_period, first_turn, same_season):
            weights, values = self._weights[candidates], np.nan_to_num(self._values[:, candidates])
            share = ratio(weights, weights.sum(axis=0))
            found = np.where(
                np.isnan(found) & weights.any(axis=0), (values * share).sum(axis=1), found
            )
        self._cache[period.start, period.season] = found
        return found


def _straddles(
    case: Case, model: InflowModel, long_periods: list[list[Period]]
) -> dict[date, list[tuple[float, Array]]]:
    """Return, by period, the share of it that is filled by a stage of another season, and its mean.

    A lag that holds such days has another mean than its season, or it would pass for wet or dry.
    """
    seasons, spans = Seasons(case.stages.seasons), stage_spans(case.stages)
    found: dict[date, list[tuple[float, Array]]] = {}
    for row in range(-written_count(case.stages), 0):
        start, end, season = spans[row]
        own = seasons.period_of_stage(start, end, season)
        for period in seasons.between(start, end):
            if period != own and not long_periods[row]:
                share = period.overlap_days(start, end) / (period.end - period.start).days
                found.setdefault(period.start, []).append((share, model.mean_m3s[row]))
    return found


class LagMemory:
    """Gives, stage after stage, the terms of: next state = carry . state + feed . inflow + shift."""

    def __init__(self, case: Case, lags: int, has_running_mean: bool) -> None:
        self._seasons, self._lags = Seasons(case.stages.seasons), lags
        self._slots = lags + has_running_mean
        self._covered_days = case.inflows.running_days.astype(float)
        self._matrices: dict[bytes, tuple[sparse.csr_array, sparse.csr_array]] = {}

    def after(
        self,
        span: tuple[date, date],
        period: Period,
        following: Period,
        shares: dict[date, tuple[Array, Array]],
    ) -> tuple[sparse.csr_array, sparse.csr_array, Array | float]:
        """The stage starts in `period` and ends in `following`."""
        lags, plants = self._lags, len(self._covered_days)
        # Each value is a row of weights, by plant, on the lags, the running mean, the inflow and 1.
        unit = np.broadcast_to(np.eye(lags + 3)[:, None], (lags + 3, plants, lags + 3))
        *past, running, inflow, one = unit
        while True:
            own, days = inflow, period.overlap_days(*span)
            if period.start in shares:
                gain, shift = shares[period.start]
                own = gain[:, None] * inflow + shift[:, None] * one
            self._covered_days = self._covered_days + days
            share = ratio(days, self._covered_days)[:, None]
            running = running * (1 - share) + own * share
            if period.start >= following.start:
                break
            past.insert(0, running)
            period = self._seasons.period_of(period.end)
            running, self._covered_days = np.zeros(running.shape), np.zeros(plants)
        weights = np.stack([*past[:lags], running], axis=1)[:, : self._slots]
        if (key := weights.tobytes()) not in self._matrices:
            on_state, on_inflow = weights[..., : self._slots], weights[..., lags + 1, None]
            self._matrices[key] = _as_matrix(on_state), _as_matrix(on_inflow)
        constant = weights[..., -1].T.ravel()
        return *self._matrices[key], constant if constant.any() else 0.0


def _as_matrix(weights: Array) -> sparse.csr_array:
    """Spread weights by plant, row and column over a state that runs plant by plant within a lag."""
    plants, rows, columns = weights.shape
    plant, row, column = np.nonzero(weights)
    entries = weights[plant, row, column], (row * plants + plant, column * plants + plant)
    return sparse.csr_array(entries, shape=(rows * plants, columns * plants))
