"""What a case knows of its market. The chain of price levels is fitted to it later."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import Array, array_over, optional_array_over
from forebay.components.core.case import Case


@dataclass(frozen=True, kw_only=True)
class Markets:
    """There is one market, which trades through a contract. Prices are what a seller gets."""

    id: Array = array_over("market")
    name: Array = array_over("market")
    contract: Array = array_over("market")
    block_rule: str  # how a stage's hours are dealt to its blocks: see `spans.block_prices`
    block_rank: Array = array_over("stage block")  # 0 for the one that takes the dearest hours
    block_factor: Array | None = optional_array_over("stage block")  # with a mean of 1
    history_file: str | None = None
    history_start: str | None = None
    history_per_mwh: Array | None = optional_array_over("price_day price_hour")
    scenario_file: str | None = None
    scenario_name: Array | None = optional_array_over("price_scenario")
    scenario_probability: Array | None = optional_array_over("price_scenario")
    scenario_per_mwh: Array | None = optional_array_over("stage price_scenario block")


def market_of(case: Case) -> Markets | None:
    found: Markets | None = case.records.get(Markets.__name__)
    return found


def at_prices(case: Case, price_per_mwh: Array) -> Case:
    """Return the case with the market at these prices, by stage and block or for every stage."""
    contracts, (contract,) = case.contracts, case[Markets].contract
    prices = np.array(contracts.price_per_mwh, float)
    prices[:, contract] = contracts.into_bus[contract] * price_per_mwh
    return case.with_records(replace(contracts, price_per_mwh=prices))
