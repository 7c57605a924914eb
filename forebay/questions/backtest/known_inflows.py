"""A producer whose inflows are known, or that has none, is replayed along its prices alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import positions
from forebay.calendar.seasons import Seasons, study_periods
from forebay.components.core.case import Case
from forebay.components.market.records import market_of
from forebay.prices.periods import history_span
from forebay.questions.backtest.replay import year_of_policy


def _has_known_inflows(case: Case) -> bool:
    """Tell whether they are neither recorded nor uncertain."""
    inflows = case.inflows
    own = slice(-len(case.stages), None)  # pre-study stages come first
    is_known = (inflows.std_m3s[own] == 0).all() and not inflows.coefficients.any()
    return bool(is_known and not len(inflows.history_start))


def with_known_inflows_on_record(case: Case, policy_year: int | None) -> Case:
    """Give such a case a record as long as its prices, with the policy year's inflows in each year."""
    market = market_of(case)
    if not (market and market.history_file and _has_known_inflows(case)):
        return case
    _, year = year_of_policy(case, policy_year)
    first_day, end = np.array(history_span(market)).tolist()
    periods = list(Seasons(case.stages.seasons).between(first_day, end))
    season = np.array([period.season for period in periods], int)
    of_stage = np.array([period.season for period in study_periods(case.stages)])
    stage = year[positions(of_stage[year], season)]
    record = replace(
        case.inflows,
        history_start=np.array([period.start for period in periods], "datetime64[D]"),
        history_season=season,
        history_m3s=case.inflows.mean_m3s[stage - len(case.stages)],
    )
    return case.with_records(record)
