"""Stages that are longer than a season, under a model that was fitted season by season.

Such a stage's inflow is the day-weighted mean of its periods'. Its mean and std are those of that
mean on record, and its coefficients are the seasons' own, carried through its periods. It leaves
each period a lag in proportion to that season's mean, so a lag always has its season's mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, positions, ratio
from forebay.calendar.seasons import Seasons, study_periods
from forebay.calendar.stages import Stages
from forebay.hydrology.par import by_lag

# A weighted sum of periods' departures from their means: weights by plant, for each period's number.
_Sum = dict[int, Array]


@dataclass(frozen=True)
class SeasonalModel:
    """A PAR by season and plant, with the record that it was fitted to."""

    mean_m3s: Array
    std_m3s: Array
    coefficients: Array  # standardised, with any annual term spread over them
    record_m3s: Array
    record_season: Array


@dataclass(frozen=True)
class StageStatistics:
    mean_m3s: Array
    std_m3s: Array  # NaN where the record covers the stage's days less than twice
    coefficients: Array
    residual_ratio: Array


def period_gains(period_mean_m3s: Array, stage_mean_m3s: Array) -> Array:
    """Return, by period and plant, how far a period's inflow moves with its stage's."""
    in_proportion = (period_mean_m3s >= 0).all(axis=0) & (stage_mean_m3s > 0)
    return np.where(in_proportion, ratio(period_mean_m3s, stage_mean_m3s), 1.0)


def stage_models(stages: Stages, par: SeasonalModel) -> dict[int, StageStatistics]:
    """Return the model of each stage that is long, or whose lags reach into one that is."""
    seasons, lags = Seasons(stages.seasons), par.coefficients.shape[-1]
    own_periods = study_periods(stages)
    periods = list(seasons.between(stages.start[0].item(), stages.end[-1].item()))
    number = {period.start: index for index, period in enumerate(periods)}
    season = positions(np.array(seasons.cycle_order), [period.season for period in periods])
    lag_std = by_lag(par.std_m3s, lags)
    psi = ratio(par.coefficients, lag_std) * par.std_m3s[..., None]
    ones = np.ones(par.mean_m3s.shape[1])
    remembered: dict[int, _Sum] = {}  # the lags that long stages leave
    found = {}
    for stage, (start, end) in enumerate(
        zip(stages.start.tolist(), stages.end.tolist(), strict=True)
    ):
        spanned = seasons.of_long_stage(start, end, stages.season[stage])
        numbers = [number[period.start] for period in spanned or [own_periods[stage]]]
        first, own = numbers[0], season[numbers]
        if not spanned and not any(first - lags <= earlier < first for earlier in remembered):
            continue
        days = np.array([period.overlap_days(start, end) for period in spanned] or [1])
        shares = days / days.sum()
        mean_m3s, stage_psi = shares @ par.mean_m3s[own], _carried(psi[own], shares)
        inflow = {index: share * ones for index, share in zip(numbers, shares, strict=True)}
        inflow = {
            index: weight * (par.std_m3s[season[index]] > 0) for index, weight in inflow.items()
        }
        expected: _Sum = {}
        for lag in range(lags):
            earlier = first - 1 - lag
            _add(expected, remembered.get(earlier, {earlier: ones}), stage_psi[:, lag])
        variance = _variance(par, inflow, first, own[0])
        explained = np.nan_to_num(ratio(_variance(par, expected, first, own[0]), variance))
        # A short record can make the lags seem to explain more than there is.
        stage_psi /= np.sqrt(explained.clip(min=1))[:, None]
        found[stage] = StageStatistics(
            mean_m3s,
            np.sqrt(variance),
            np.nan_to_num(ratio(stage_psi * lag_std[own[0]], np.sqrt(variance)[:, None])),
            np.sqrt(1 - explained.clip(max=1)),
        )
        gains = period_gains(par.mean_m3s[own], mean_m3s)
        for period, index, gain in zip(spanned, numbers, gains, strict=False):
            part = period.overlap_days(start, end) / (period.end - period.start).days
            left = remembered.setdefault(index, {index: ones})
            _add(left, {index: ones}, -part * ones)
            _add(left, inflow, part * gain)
    return found


def _add(total: _Sum, terms: _Sum, factor: Array) -> None:
    for index, weight in terms.items():
        total[index] = total.get(index, 0.0) + factor * weight


def _carried(psi: Array, shares: Array) -> Array:
    """Return, by plant and lag, the slope of the periods' weighted mean on the lags of the first."""
    _, plants, lags = psi.shape
    # The slopes of each period so far, nearest first.
    slopes = np.tile(np.eye(lags), (plants, 1, 1))
    total = np.zeros((plants, lags))
    for own, share in zip(psi, shares, strict=True):
        following = np.einsum("hl,hlk->hk", own, slopes)
        slopes = np.concatenate([following[:, None], slopes], axis=1)[:, :lags]
        total += share * following
    return total


def _variance(par: SeasonalModel, terms: _Sum, first: int, season: int) -> Array:
    """Return a sum's variance over the years on record, in which period `first` has this season."""
    rows = np.flatnonzero(par.record_season == season)
    values = np.zeros((len(rows), par.record_m3s.shape[1]))
    for index, weight in terms.items():
        at = rows + index - first
        inside = (at >= 0) & (at < len(par.record_m3s))
        flows_m3s = np.where(inside[:, None], par.record_m3s[np.where(inside, at, 0)], np.nan)
        values += np.where(weight != 0, weight * flows_m3s, 0.0)
    count = (~np.isnan(values)).sum(axis=0)
    squares = np.nansum((values - ratio(np.nansum(values, axis=0), count)) ** 2, axis=0)
    return np.where(count >= 2, ratio(squares, count), np.nan)
