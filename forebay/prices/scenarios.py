"""The chain of price levels that a user's scenarios give.

Each stage's scenarios are parted into levels by their price, and the transitions are the moves that
they make. So each stage and block keeps the scenarios' mean price.
"""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.case import Case
from forebay.components.market.records import Markets
from forebay.components.market.settings import PriceSettings
from forebay.components.market.spans import stage_means
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.prices.chain import (
    PriceChain,
    autocorrelation,
    following_stages,
    level_names,
    standard_scores,
)
from forebay.prices.clusters import level_limits
from forebay.wording import counted

_SCENARIOS_A_LEVEL = 4  # with fewer, a level all but tells which scenario holds


def chain_of_scenarios(case: Case, settings: PriceSettings, findings: Findings) -> PriceChain:
    market, stages, file = case[Markets], case.stages, str(case[Markets].scenario_file)
    by_block, weight = market.scenario_per_mwh, market.scenario_probability
    assert by_block is not None
    assert weight is not None
    if (lacking := np.isnan(by_block).any(axis=(1, 2))).any():
        problem = f"the scenarios have no prices before {stages.end[lacking][-1]}"
        raise refuse(file, "", problem, "Date them from the study's start, or start it later")
    price = stage_means(by_block, stages.block_hours)
    limits = [level_limits(own, weight, settings.levels) for own in price]
    count = max(map(len, limits)) + 1
    member = np.zeros((len(stages), count, len(weight)))
    upper = np.full((len(stages), count), np.nan)
    for stage, own in enumerate(limits):
        used = _spread_over(len(own) + 1, count)
        member[stage, used[np.searchsorted(own, price[stage])], np.arange(len(weight))] = 1.0
        upper[stage, used] = np.append(own, np.inf)
    share = member @ weight
    given_level = member * weight / np.where(share > 0, share, np.nan)[:, :, None]
    transition = np.nan_to_num(given_level) @ np.roll(member, -1, axis=0).swapaxes(1, 2)
    # Nothing says how a scenario would go on round a cycle.
    transition[-1] = np.outer(share[-1] > 0, share[stages.cycle_start])
    transition[following_stages(case) == NONE] = 0.0
    level_price = (given_level @ price[:, :, None])[:, :, 0]
    if count > 1 and len(weight) < _SCENARIOS_A_LEVEL * count:
        problem = (
            f"with {len(weight)} scenarios on {count} levels, a level may give its scenario away,"
            " and the policy then foresees that scenario's later prices"
        )
        findings.notice(
            file, "", problem, "Unless that is meant, add scenarios or lower prices.levels"
        )
    scores = standard_scores(price, weight[None])
    variance = (weight * scores[:-1] ** 2).sum()
    within = np.nansum(share * (level_price - (price @ weight)[:, None]) ** 2)
    overall = (weight * (price - (price @ weight)[:, None]) ** 2).sum()
    return PriceChain(
        stage=stages.id,
        stage_start=stages.start,
        price_level=np.arange(count),
        price_level_name=level_names(count),
        price_per_mwh=level_price,
        block_price_per_mwh=given_level @ by_block,
        upper_price_per_mwh=upper,
        transition=transition,
        first_probability=share[0],
        usual_probability=share,
        data_autocorrelation=np.array(
            [(weight * scores[:-1] * scores[1:]).sum() / variance if variance else 0.0]
        ),
        chain_autocorrelation=autocorrelation(
            standard_scores(level_price, share), share, transition, lags=1
        ),
        step_days=float((stages.end - stages.start).astype(float).mean()),
        spread_kept=float(np.sqrt(within / overall)) if scores.any() else 1.0,
        source=f"{counted(len(weight), 'scenario')} in {file}",
        today="the first stage has the levels of the scenarios",
    )


def _spread_over(used: int, count: int) -> Array:
    """Return the levels that stand for those of a stage which has fewer than others."""
    places = np.linspace(0, count - 1, used) if used > 1 else np.array([(count - 1) // 2])
    return np.asarray(np.floor(places + 0.5), int)
