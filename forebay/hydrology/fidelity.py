"""How well the inflows that training sees keep the record's water.

Paths are drawn from the stored openings. They start from past years of the record and from the
regimes' long-run shares, so that a wet or dry start of the study is not taken for a bias.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array, ratio
from forebay.calendar.seasons import Seasons, stage_spans, study_periods
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.hydrology.dynamics import Dynamics
from forebay.hydrology.openings import Openings
from forebay.hydrology.regimes.chain import long_run_shares
from forebay.hydrology.regimes.model import Regimes, with_neutral_flows
from forebay.hydrology.step import Step

_YEAR_DAYS = 365.25
_CLOSING_DAYS = 4  # by which stages may miss a whole year, and still be repeated
_YEARS = 10  # of each path, of which the first is left out
_LEAST_YEARS_FOR_SPREAD = 8
_LEAST_SPANS_FOR_DROUGHT = 15
_DROUGHT_SHARE = 0.05
# The standard error of a normal sample's 5th percentile, over that of its mean.
_PERCENTILE_ERROR = 2.11
_WORK = 4e7  # paths x steps x states


@dataclass(frozen=True)
class Statistic:
    record: float
    generated: float
    record_error: float  # the standard error of the record's value


@dataclass(frozen=True)
class Fidelity:
    """The system's inflow is the mean of the plants', weighted by their energy down the cascade."""

    record_years: int
    whole_years: bool  # if not, the statistics are of the study's part of the year
    mean_m3s: Statistic
    spread: Statistic | None  # standard deviation of annual means, over their mean
    drought: Statistic | None  # 5th percentile of three-year means, over the mean
    worst_plant: str
    worst_plant_mean_m3s: Statistic  # its own inflow and all that comes from above
    record_negative_share: float
    generated_negative_share: float  # before any truncation


class InflowBranches(NamedTuple):
    """The regimes or price levels in which a stage's inflows differ."""

    usual_share: Array  # by stage and branch
    transition: Callable[[int, int], Array]  # given a stage, and the one that the walk goes on to
    step: Callable[[int, int], Step]  # given the stage and the branch


def _by_regime(case: Case, dynamics: Dynamics, regimes: Regimes | None) -> InflowBranches:
    seasons = [period.season for period in study_periods(case.stages)]
    transition = regimes.chain.transition if regimes else np.ones((1, 1))

    def step(stage: int, regime: int) -> Step:
        usual = dynamics.steps[stage]
        return usual.scaled(*regimes.scale(regime, seasons[stage])) if regimes else usual

    return InflowBranches(
        np.tile(long_run_shares(transition), (len(seasons), 1)),
        lambda stage, following: transition,
        step,
    )


def compare_with_record(
    case: Case,
    settings: Settings,
    dynamics: Dynamics,
    openings: Openings,
    regimes: Regimes | None,
    branches: InflowBranches | None = None,
) -> Fidelity | None:
    """Return None if no plant's mean inflow comes from a record."""
    inflows = case.inflows
    record_m3s = np.where(
        fitted_periods(case, settings.estimation)[:, None], inflows.history_m3s, np.nan
    )
    compared = np.asarray(~np.isnan(record_m3s).all(axis=0))
    compared &= np.isnan(inflows.mean_m3s[-len(case.stages) :]).all(axis=0)
    if not compared.any() or settings.training_source.schemes["inflow"] == "external":
        return None
    walk = _Walk.of(case)
    record = _Record.of(case, record_m3s[:, compared], walk)
    if not len(record.first_rows) or np.isnan(record.mean_m3s).any():
        return None
    branches = branches or _by_regime(case, dynamics, regimes)
    neutral = with_neutral_flows(case, regimes)
    raw_m3s = _generate(neutral, dynamics, openings, branches, walk, record.first_rows)
    raw_m3s = raw_m3s[..., compared]
    truncates = settings.modeling.inflow_non_negativity.method.startswith("truncation")
    annual_m3s = walk.annual_means(raw_m3s.clip(min=0) if truncates else raw_m3s)
    mean_m3s = annual_m3s.mean(axis=(0, 1))

    energy = case.production.stored_mwh_per_hm3.mean(axis=0)[compared]
    weight = energy / energy.sum() if energy.sum() > 0 else np.full(len(energy), 1 / len(energy))
    seen, made = record.annual_sums(weight[:, None])[:, 0], annual_m3s @ weight
    mean = Statistic(
        float(record.mean_m3s @ weight), float(mean_m3s @ weight), float(_error(seen[:, None])[0])
    )
    # A study with one opening a stage makes no claim about variability.
    varies = (openings.count[walk.stages] > 1).any() and min(mean.record, mean.generated) > 0
    plant, plant_mean = _worst_plant(case, compared, record, mean_m3s)
    observed_m3s = record.flows_m3s[np.isin(inflows.history_season, record.seasons)]
    return Fidelity(
        record_years=int((~np.isnan(seen)).sum()),
        whole_years=walk.whole_years,
        mean_m3s=mean,
        spread=_spread(seen, made) if varies else None,
        drought=_drought(seen, made) if varies and walk.whole_years else None,
        worst_plant=plant,
        worst_plant_mean_m3s=plant_mean,
        record_negative_share=float((observed_m3s < 0).sum() / (~np.isnan(observed_m3s)).sum()),
        generated_negative_share=float((raw_m3s < 0).mean()),
    )


@dataclass(frozen=True)
class _Walk:
    """The stages that a path goes through: whole years of the study, repeated, or else all once."""

    stages: Array
    days: Array
    year_days: float
    whole_years: bool

    @classmethod
    def of(cls, case: Case) -> _Walk:
        stages, seasons = case.stages, Seasons(case.stages.seasons)
        days = (stages.end - stages.start).astype(float)
        for first in range(len(stages)):
            elapsed = np.cumsum(days[first:])
            years = np.round(elapsed / _YEAR_DAYS)
            closes = (years >= 1) & (np.abs(elapsed - years * _YEAR_DAYS) <= _CLOSING_DAYS)
            season = seasons.period_of(stages.start[first].item()).season
            for last in np.flatnonzero(closes & (years <= _YEARS))[::-1]:
                if seasons.period_of(stages.end[first + last].item()).season == season:
                    turns = int(np.ceil(_YEARS / years[last]))
                    walked = np.tile(first + np.arange(last + 1), turns)
                    return cls(walked, days[walked], elapsed[last] / years[last], True)
        return cls(np.arange(len(stages)), days, days.sum(), False)

    def annual_means(self, flows_m3s: Array) -> Array:
        """Turn flows by step, path and plant into means by year, path and plant."""
        end = np.cumsum(self.days)
        years = np.arange(1 if self.whole_years else 0, round(end[-1] / self.year_days))
        since = self.year_days * years[:, None]
        shared = np.minimum(end, since + self.year_days) - np.maximum(end - self.days, since)
        return np.tensordot(shared.clip(min=0) / self.year_days, flows_m3s, axes=1)


@dataclass(frozen=True)
class _Record:
    """The record, cut into years that start as the walk does."""

    flows_m3s: Array
    first_rows: Array
    seasons: Array  # of the periods of one such year
    shares: Array  # of its days
    mean_m3s: Array

    @classmethod
    def of(cls, case: Case, flows_m3s: Array, walk: _Walk) -> _Record:
        start = case.stages.start[walk.stages[0]].item()
        end = start + timedelta(days=round(walk.year_days))
        periods = list(Seasons(case.stages.seasons).between(start, end))
        shares = np.array([period.overlap_days(start, end) for period in periods], float)
        shares /= shares.sum()
        seasons = np.array([period.season for period in periods])
        is_first = (case.inflows.history_season == seasons[0]).astype(int)
        first_rows = np.flatnonzero(np.diff(is_first, prepend=0) > 0)
        first_rows = first_rows[first_rows + len(periods) <= len(flows_m3s)]
        days = _days_by_season(case, walk)
        member = (case.inflows.history_season == np.array(list(days))[:, None]).astype(float)
        count = member @ (~np.isnan(flows_m3s))
        by_season = np.where(count > 0, ratio(member @ np.nan_to_num(flows_m3s), count), np.nan)
        mean_m3s = np.average(by_season, axis=0, weights=list(days.values()))
        return cls(flows_m3s, first_rows, seasons, shares, mean_m3s)

    def annual_sums(self, weights: Array) -> Array:
        """Return, by year, sums of plants with these weights; NaN where one of them has a hole."""
        rows = self.first_rows[:, None] + np.arange(len(self.shares))
        annual_m3s = np.einsum("yph,p->yh", self.flows_m3s[rows], self.shares)
        holes = np.isnan(annual_m3s) @ (weights != 0)
        return np.where(holes, np.nan, np.nan_to_num(annual_m3s) @ weights)


def _days_by_season(case: Case, walk: _Walk) -> Counter[int]:
    """A week that straddles two months counts for its own, since that is what it is meant to have."""
    seasons, spans = Seasons(case.stages.seasons), stage_spans(case.stages)[-len(case.stages) :]
    days: Counter[int] = Counter()
    for stage in np.unique(walk.stages).tolist():
        start, end, season = spans[stage]
        if periods := seasons.of_long_stage(start, end, season):
            for period in periods:
                days[period.season] += period.overlap_days(start, end)
        else:
            days[seasons.period_of_stage(start, end, season).season] += (end - start).days
    return days


def _generate(
    case: Case,
    dynamics: Dynamics,
    openings: Openings,
    branches: InflowBranches,
    walk: _Walk,
    first_rows: Array,
) -> Array:
    """Return inflows by step, path and plant. Outcomes are dealt out evenly, which cuts the noise."""
    rng, plants = np.random.default_rng(0), len(case.hydros.id)
    affordable = _WORK / (len(walk.stages) * (len(dynamics.initial) + 4 * plants))
    paths = int(np.clip(affordable, 60, 2400)) // 60 * 60
    state = _first_states(case, dynamics, first_rows, paths)
    shares = branches.usual_share
    chances = np.tile(shares[walk.stages[0]], (paths, 1))

    @cache
    def branch_at(stage: int, branch: int) -> tuple[Step, Array]:
        step = branches.step(stage, branch)
        return step, openings.as_used(stage, step)[:, :plants]

    found = np.empty((len(walk.stages), paths, plants))
    stages = walk.stages.tolist()
    for flows_m3s, stage, following in zip(found, stages, [*stages[1:], stages[0]], strict=True):
        evenly = (rng.permutation(paths) + rng.random()) / paths
        branch = (evenly[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        count = openings.count[stage]
        opening = rng.permutation(count)[rng.permutation(paths) % count]
        for own in np.unique(branch).tolist():
            step, noise = branch_at(stage, own)
            here = np.flatnonzero(branch == own) if shares.shape[1] > 1 else slice(None)
            flows_m3s[here] = step.inflow_m3s(step.expected_m3s(state[here]), noise[opening[here]])
            state[here] = step.advance(state[here], flows_m3s[here])
        chances = branches.transition(stage, following)[branch]
    return found


def _first_states(case: Case, dynamics: Dynamics, first_rows: Array, paths: int) -> Array:
    """Return states that the record has had at the walk's start, with their mean kept exactly."""
    inflows = case.inflows
    back = [*range(1, dynamics.lags + 1), *([0] if dynamics.has_running_mean else [])]
    rows = first_rows[:, None] - np.array(back, int)
    past = np.where(rows[..., None] < 0, np.nan, inflows.history_m3s[rows.clip(0)])
    past = past.reshape(len(first_rows), len(dynamics.initial))
    count = (~np.isnan(past)).sum(axis=0)
    usual = np.where(count > 0, ratio(np.nansum(past, axis=0), count), dynamics.initial)
    states = np.where(np.isnan(past), usual, past)[np.arange(paths) % len(past)]
    # The paths left over from dealing out the years would tilt the mean.
    if paths > len(past):
        states[paths - paths % len(past) :] = usual
    return states


def _error(annual: Array) -> Array:
    """Return the standard error of each column's mean."""
    count = (~np.isnan(annual)).sum(axis=0)
    squares = np.nansum((annual - ratio(np.nansum(annual, axis=0), count)) ** 2, axis=0)
    return np.asarray(np.sqrt(ratio(squares, count * (count - 1))))


def _spread(seen: Array, made: Array) -> Statistic | None:
    seen = seen[~np.isnan(seen)]
    if len(seen) < _LEAST_YEARS_FOR_SPREAD or seen.mean() <= 0:
        return None
    spread = seen.std(ddof=1) / seen.mean()
    kurtosis = max(float(np.mean(ratio(seen - seen.mean(), seen.std()) ** 4)), 3.0)
    error = spread * np.sqrt((kurtosis - 1) / (4 * len(seen)))
    return Statistic(float(spread), float(made.std() / made.mean()), float(error))


def _drought(seen: Array, made: Array) -> Statistic | None:
    def three_year_means(annual: Array) -> Array:
        means = (annual[:-2] + annual[1:-1] + annual[2:]) / 3
        return np.asarray(means[~np.isnan(means)] / np.nanmean(annual))

    if _spread(seen, made) is None:
        return None
    if len(spans := three_year_means(seen)) < _LEAST_SPANS_FOR_DROUGHT:
        return None
    record, generated = (
        float(np.quantile(values, _DROUGHT_SHARE, method="median_unbiased"))
        for values in (spans, three_year_means(made))
    )
    # Spans overlap, so they count for about half as many.
    error = _PERCENTILE_ERROR * spans.std(ddof=1) / np.sqrt(len(spans) / 2)
    return Statistic(record, generated, float(error))


def _worst_plant(
    case: Case, compared: Array, record: _Record, mean_m3s: Array
) -> tuple[str, Statistic]:
    """Return the plant whose mean is furthest from the record's, counted in sampling errors."""
    hydros, plants = case.hydros, np.flatnonzero(compared)
    courses = [np.isin(plants, hydros.course(plant)) for plant in plants.tolist()]
    reaches = np.vstack(courses).astype(float)
    seen, made = record.mean_m3s @ reaches, mean_m3s @ reaches
    error = _error(record.annual_sums(reaches))
    worst = int(ratio(np.abs(made - seen), error + 0.01 * np.abs(seen)).argmax())
    found = Statistic(float(seen[worst]), float(made[worst]), float(error[worst]))
    return str(hydros.name[plants[worst]]), found
