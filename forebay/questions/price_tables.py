"""The tables of a run with uncertain prices: its chain of levels, and its revenue."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from forebay.components.core.case import Case
from forebay.prices.chain import PriceChain
from forebay.questions.planning.totals import flat_table
from forebay.results.paths import STATISTICS, SimulatedPaths, mean_and_percentiles
from forebay.results.revenue import Trade
from forebay.store.fitted import read_prices, stored_case
from forebay.store.store import Store

OF_CHAIN, OF_REVENUE = ("price_levels", "price_transitions"), ("revenue", "annual_revenue")


def of_chain(store: Store, name: str) -> pa.Table:
    chain = read_prices(store)
    assert chain is not None
    return (_levels if name == "price_levels" else _transitions)(stored_case(store), chain)


def _levels(case: Case, chain: PriceChain) -> pa.Table:
    """Return a row for each stage, level and block."""
    stages = case.stages
    stage, level, block = np.nonzero(chain.present[:, :, None] & (stages.block_hours[:, None] > 0))
    return flat_table(
        {
            "stage": stages.id[stage],
            "start_date": stages.start[stage],
            "end_date": stages.end[stage],
            "price_level": chain.price_level_name[level],
            "probability": chain.probability[stage, level],
            "usual_probability": chain.usual_probability[stage, level],
            "block": block,
            "block_hours": stages.block_hours[stage, block],
            "price_per_mwh": chain.block_price_per_mwh[stage, level, block],
        }
    )


def _transitions(case: Case, chain: PriceChain) -> pa.Table:
    """Return a row for each move from a stage's level to one of the next stage."""
    stage, level, following = np.nonzero(chain.transition)
    return flat_table(
        {
            "stage": case.stages.id[stage],
            "start_date": case.stages.start[stage],
            "price_level": chain.price_level_name[level],
            "next_price_level": chain.price_level_name[following],
            "probability": chain.transition[stage, level, following],
        }
    )


def of_revenue(paths: SimulatedPaths, name: str, *, summary: bool) -> pa.Table:
    """Return a row for each scenario, or the mean and the percentiles of its revenue."""
    by_year = name == "annual_revenue"
    trade = Trade.of(paths) if by_year else Trade.of(paths).over_all_years()
    years = {"year": trade.year, "hours": trade.hours} if by_year else {}
    if summary:
        spread = mean_and_percentiles(trade.revenue, paths.weights)
        columns = years | dict(zip(STATISTICS, spread, strict=True))
        trade = trade.expected(paths.weights)
    else:
        scenario, period = np.indices(trade.revenue.shape).reshape(2, -1)
        columns = {"scenario": scenario}
        if "scenario_name" in paths:
            columns["scenario_name"] = paths["scenario_name"][scenario]
        columns |= {name: values[period] for name, values in years.items()}
        columns |= {"probability": paths.weights[scenario], "revenue": trade.revenue.ravel()}
    figures = ("discounted_revenue", "sold_mwh", "bought_mwh")
    for figure in (*figures, "captured_price_per_mwh", "mean_price_per_mwh"):
        columns[figure] = getattr(trade, figure).ravel()
    return flat_table(columns)
