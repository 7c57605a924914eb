"""The chain of price levels that a history gives.

Each period's price becomes a score, by its season's mean and spread, and the scores of all seasons
are parted into levels together. A season's levels then have the prices and the shares that they had
in that season, blended with those of all seasons. The blend keeps the season's mean exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, ratio
from forebay.calendar.seasons import Seasons
from forebay.components.core.case import Case
from forebay.components.market.records import Markets
from forebay.components.market.settings import PriceSettings
from forebay.components.market.spans import block_prices
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.prices.chain import PriceChain, autocorrelation, following_stages, level_names
from forebay.prices.clusters import level_limits
from forebay.prices.couplings import after_steps, coupled
from forebay.prices.evidence import lagged_correlation
from forebay.prices.periods import PricePeriods, history_span, periods_between, price_seasons
from forebay.wording import counted, number

_YEAR_DAYS = 365.25
_BLEND_YEARS = 5.0  # what all seasons together count for, beside a season's own years
_LEAST_LEVEL_SHARE = 0.02
_FEW_YEARS = 8
_MEMORY_DAYS = 91  # over which the chain's persistence is fitted to the history's
_WHOLE_STEP = 0.15  # months differ in length by less than this
_TODAY_SHARE = 0.25  # of the latest period's days, to tell its level by
_TILTS = (-1.5, 4.5)  # the range of its inverse hyperbolic sine


@dataclass(frozen=True)
class _SeasonLevels:
    """The levels of each season, and those of the periods of the history."""

    mean_per_mwh: Array  # by season
    std_per_mwh: Array
    limits: Array  # between the levels, as scores
    pooled_share: Array  # by level
    pooled_score: Array
    share: Array  # by season and level
    above_per_mwh: Array  # how far a level lies above its season's mean
    score: Array  # by period; NaN where unknown
    level: Array  # NONE where unknown

    @classmethod
    def of(cls, price_per_mwh: Array, season: Array, seasons: int, count: int) -> _SeasonLevels:
        known = ~np.isnan(price_per_mwh)
        price, own = price_per_mwh[known], season[known]
        years = np.bincount(own, minlength=seasons)
        mean = np.bincount(own, price) / years
        above = price - mean[own]
        above[np.abs(above) < 1e-12 * np.abs(price).max()] = 0.0
        std = np.sqrt(_smoothed(np.bincount(own, above**2) / years))
        score = ratio(above, std[own])
        limits = level_limits(score, np.ones(len(score)), count, _LEAST_LEVEL_SHARE)
        level = np.searchsorted(limits, score)
        pooled_share = np.bincount(level) / len(level)
        pooled_score = np.bincount(level, score) / np.bincount(level)
        seen, total = np.zeros((2, seasons, len(pooled_share)))
        np.add.at(seen, (own, level), 1.0)
        np.add.at(total, (own, level), above)
        usual = _within_range(std[:, None] * pooled_score, pooled_share, above, own)
        blend = _BLEND_YEARS * pooled_share
        share = (seen + blend) / (years[:, None] + _BLEND_YEARS)
        scores, levels = np.full(len(known), np.nan), np.full(len(known), NONE)
        scores[known], levels[known] = score, level
        return cls(
            mean_per_mwh=mean,
            std_per_mwh=std,
            limits=limits,
            pooled_share=pooled_share,
            pooled_score=pooled_score,
            share=share,
            above_per_mwh=_rising((total + blend * usual) / (seen + blend), share),
            score=scores,
            level=levels,
        )

    @property
    def level_score(self) -> Array:
        return ratio(self.above_per_mwh, self.std_per_mwh[:, None])

    def level_at(self, season: int, price_per_mwh: float) -> int:
        limits = self.mean_per_mwh[season] + self.std_per_mwh[season] * self.limits
        return int(np.searchsorted(limits, price_per_mwh))

    def autocorrelation(self, pairs: Array, lags: int) -> Array:
        moves = coupled(pairs, self.share, np.roll(self.share, -1, axis=0))
        return autocorrelation(self.level_score, self.share, moves, lags)


def _within_range(usual: Array, share: Array, above: Array, season: Array) -> Array:
    """Keep levels within the prices that their season has had, and their mean at 0.

    One spike widens a season's spread, which must not give it a negative price that it never had.
    """
    lowest, highest = np.zeros((2, len(usual)))
    np.minimum.at(lowest, season, above)
    np.maximum.at(highest, season, above)
    up, down = usual.clip(0, highest[:, None]), usual.clip(lowest[:, None], 0)
    rise, fall = up @ share, -down @ share
    both = np.minimum(rise, fall)
    return np.asarray(up * ratio(both, rise)[:, None] + down * ratio(both, fall)[:, None])


def _rising(by_level: Array, share: Array) -> Array:
    """Give levels that the blend has put out of order the mean that they have together."""
    from scipy.optimize import isotonic_regression

    pairs = zip(by_level, share, strict=True)
    return np.array([isotonic_regression(own, weights=weights).x for own, weights in pairs])


def _smoothed(by_season: Array) -> Array:
    """Average each season with those within a month or so, since a few years give a rough spread."""
    reach = len(by_season) // 12
    shifts = np.arange(-reach, reach + 1)
    around = [np.roll(by_season, shift) for shift in shifts]
    return np.asarray(np.average(around, axis=0, weights=reach + 1 - np.abs(shifts)))


def _pair_weights(levels: _SeasonLevels, wanted: Array) -> Array:
    """Return how often each level follows each, tilted so that the chain has this autocorrelation.

    Counts alone forget too soon: a price that wavers round a limit seems to change its level.
    """
    from scipy.optimize import minimize_scalar

    distance = np.abs(levels.pooled_score - levels.pooled_score[:, None])
    unseen = levels.pooled_share * np.exp(-2 * distance)
    counts = unseen / unseen.sum(axis=1, keepdims=True)
    before, after = levels.level[:-1], levels.level[1:]
    both = (before != NONE) & (after != NONE)
    np.add.at(counts, (before[both], after[both]), 1.0)

    def tilted(tilt: float) -> Array:
        exponent = -np.sinh(tilt) * distance**2 / 2
        return np.asarray(counts * np.exp(exponent.clip(max=5.0)))

    def miss(tilt: float) -> float:
        found = levels.autocorrelation(tilted(tilt), len(wanted))
        return float(((found - wanted) ** 2).sum())

    return tilted(minimize_scalar(miss, bounds=_TILTS, options={"xatol": 0.01}).x)


def chain_of_history(case: Case, settings: PriceSettings, findings: Findings) -> PriceChain:
    market, stages, seasons = case[Markets], case.stages, price_seasons(case)
    start, end, season = periods_between(seasons, *history_span(market))
    periods = PricePeriods.of(market, start, end).within(settings.history_years)
    price, count = periods.mean_per_mwh, len(seasons.cycle_order)
    _check_length(market, settings, periods, season, count, findings)
    levels, step_days = _SeasonLevels.of(price, season, count, settings.levels), _YEAR_DAYS / count
    lags = max(round(_MEMORY_DAYS / step_days), 1)
    wanted = np.array([lagged_correlation(levels.score, lag) for lag in range(1, lags + 1)])
    pairs = _pair_weights(levels, wanted)
    persistence = levels.autocorrelation(pairs, lags)
    one_step = coupled(pairs, levels.pooled_share, levels.pooled_share)

    def pairs_after(days: float) -> Array:
        steps = max(days / step_days, 0.0)
        is_whole = steps > 0.5 and abs(steps - round(steps)) < _WHOLE_STEP
        moves = after_steps(one_step, round(steps) if is_whole else steps)
        return np.asarray(levels.pooled_share[:, None] * moves)

    days, following = (stages.end - stages.start).astype(float), following_stages(case)
    own, mean = _stage_seasons(case, seasons, levels)
    damping = np.array([_spread_of_mean(persistence[0], round(n)) for n in days / step_days])
    stage_price = mean[:, None] + damping[:, None] * levels.above_per_mwh[own]
    upper = mean[:, None] + (damping * levels.std_per_mwh[own])[:, None] * levels.limits
    between = np.array([pairs_after(gap) for gap in (days + days[following]) / 2])
    transition = coupled(between, levels.share[own], levels.share[own[following]])
    transition[following == NONE] = 0.0

    names, first = level_names(len(levels.pooled_share)), levels.share[own[0]]
    today = "the history has no price before the study, so each level has its usual chance"
    if latest := _latest(case, seasons):
        since, until, its_season, its_price = latest
        level = levels.level_at(its_season, its_price)
        ago = (stages.start[0] - until).astype(float)
        gap = (until - since).astype(float) / 2 + ago + days[0] / 2
        first = coupled(pairs_after(gap), levels.share[its_season], first)[level]
        today = f"the price from {since} to {until - 1} was {number(its_price)}: {names[level]}"
        if ago > step_days and settings.initial is None and len(names) > 1:
            problem = f"its last price is {ago:.0f} days before the study, and says less of today"
            fix = "Extend it, or give today's price as initial under [prices]"
            findings.notice(str(market.history_file), "", problem, fix)
    known = ~np.isnan(price)
    variance = (levels.share * levels.above_per_mwh**2).sum(axis=1)[season[known]].mean()
    in_data = np.mean((price - levels.mean_per_mwh[season])[known] ** 2)
    return PriceChain(
        stage=stages.id,
        stage_start=stages.start,
        price_level=np.arange(len(names)),
        price_level_name=names,
        price_per_mwh=stage_price,
        block_price_per_mwh=_by_block(case, stage_price, periods, season, own, levels),
        upper_price_per_mwh=np.column_stack([upper, np.full(len(stages), np.inf)]),
        transition=transition,
        first_probability=first,
        usual_probability=levels.share[own],
        data_autocorrelation=wanted,
        chain_autocorrelation=persistence,
        step_days=step_days,
        spread_kept=float(np.sqrt(variance / in_data)) if levels.std_per_mwh.any() else 1.0,
        source=f"{market.history_file}, {start[known][0]} to {end[known][-1] - 1}",
        today=today,
    )


def _check_length(
    market: Markets,
    settings: PriceSettings,
    periods: PricePeriods,
    season: Array,
    seasons: int,
    findings: Findings,
) -> None:
    file, known = str(market.history_file), ~np.isnan(periods.mean_per_mwh)
    years = np.bincount(season[known], minlength=seasons)
    least = 2 if settings.levels > 1 else 1
    within = " within prices.history_years" if settings.history_years else ""
    if years.min() < least:
        problem = (
            f"a chain needs each of the year's {seasons} seasons in {counted(least, 'year')} at"
            f" least, and it has season {years.argmin() + 1} in {years.min()}{within}"
        )
        raise refuse(file, "", problem, "Lengthen it, or give your own price scenarios")
    if years.min() < _FEW_YEARS and settings.levels > 1:
        problem = f"{years.min()} years of prices are few, so chance shapes each season's levels"
        findings.notice(file, "", problem, "Lengthen it if you can")
    inside = slice(known.argmax(), len(known) - known[::-1].argmax())
    if (holes := periods.start[inside][~known[inside]]).size:
        problem = (
            f"the fit leaves out {counted(len(holes), 'period')} with prices for under half of the"
            f" days, the first from {holes[0]}"
        )
        findings.notice(file, "", problem)


def _stage_seasons(case: Case, seasons: Seasons, levels: _SeasonLevels) -> tuple[Array, Array]:
    """Return the season in the middle of each stage, and the stage's mean price by its days."""
    middles, means = [], []
    for start, end in zip(case.stages.start, case.stages.end, strict=True):
        since, until, season = periods_between(seasons, start, end)
        days = (np.minimum(until, end) - np.maximum(since, start)).astype(float)
        middles.append(season[np.searchsorted(np.cumsum(days), days.sum() / 2)])
        means.append(days / days.sum() @ levels.mean_per_mwh[season])
    return np.array(middles), np.array(means)


def _spread_of_mean(persistence: float, steps: int) -> float:
    """Return the spread of the mean of some steps in a row, as a share of one step's."""
    step = np.arange(max(steps, 1))
    return float(np.sqrt(np.mean(max(persistence, 0.0) ** np.abs(step - step[:, None]))))


def _latest(case: Case, seasons: Seasons) -> tuple[Array, Array, int, float] | None:
    """Return the last period before the study that has prices: its dates, season and price."""
    (first, last), study = history_span(case[Markets]), case.stages.start[0]
    if study <= first:
        return None
    start, end, season = periods_between(seasons, first, min(last, study))
    end = np.minimum(end, study)
    price = PricePeriods.of(case[Markets], start, end, _TODAY_SHARE).mean_per_mwh
    if not (known := np.flatnonzero(~np.isnan(price))).size:
        return None
    return start[known[-1]], end[known[-1]], int(season[known[-1]]), float(price[known[-1]])


def _by_block(
    case: Case,
    price_per_mwh: Array,
    periods: PricePeriods,
    season: Array,
    stage_season: Array,
    levels: _SeasonLevels,
) -> Array:
    """Give each level the shape that its periods had in that season, blended with all of its."""
    market, stages = case[Markets], case.stages
    found = np.where(stages.block_hours[:, None] > 0, price_per_mwh[:, :, None], 0.0)
    blend = _BLEND_YEARS * levels.pooled_share[:, None]
    for stage in np.flatnonzero(stages.block_count > 1).tolist():
        if market.block_factor is not None:
            flat_days = price_per_mwh[stage, :, None, None]
            found[stage] = [block_prices(days, market, stages, stage) for days in flat_days]
            continue
        own = np.flatnonzero((season == stage_season[stage]) & (levels.level != NONE))
        prices = np.array(
            [
                block_prices(days, market, stages, stage)
                for index in own
                if (days := periods.days[index]) is not None
            ]
        )
        real = stages.block_hours[stage] > 0
        if not np.ptp(prices[:, real], axis=1).any():
            continue
        shape = prices - (prices @ stages.block_hours[stage] / stages.hours[stage])[:, None]
        member = levels.level[own] == np.arange(len(blend))[:, None]
        total = member @ shape + blend * shape.mean(axis=0)
        found[stage] += np.where(real, total / (member.sum(axis=1, keepdims=True) + blend), 0.0)
    return found
