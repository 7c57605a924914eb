"""From `[prices]` and its files to the market's record, and to the contract that it trades by."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from forebay import ceilings
from forebay.arrays import Array
from forebay.calendar.stages import Stages
from forebay.components.bus.records import Buses
from forebay.components.contract.component import Contracts
from forebay.components.core.reading import CaseReading
from forebay.components.hydro.names import find, find_bus
from forebay.components.market.data import PriceData, read_price_data
from forebay.components.market.records import Markets
from forebay.components.market.settings import PriceSettings
from forebay.components.market.spans import block_prices, days_between, filled, known_share
from forebay.errors import refuse, suggest
from forebay.files.origins import OWN_FILE
from forebay.files.prices.tables import PriceSeries

# A scenario of working days alone still covers its stages.
_LEAST_KNOWN_SHARE = 0.7


def read_market(reading: CaseReading) -> list[Any]:
    if (settings := reading.settings.prices) is not None:
        with reading.reader.findings.collecting():
            return _read(reading, settings)
    return []


def _read(reading: CaseReading, settings: PriceSettings) -> list[Any]:
    stages, data = reading.stages, read_price_data(reading.reader, settings)
    contracts, contract = _trading_contract(reading, settings)
    market = Markets(
        id=np.zeros(1, int),
        name=contracts.name[[contract]],
        contract=np.array([contract]),
        block_rule=_block_rule(settings, data, stages),
        block_rank=_ranks_by_load(reading[Buses]),
        block_factor=_block_factors(settings, stages),
    )
    if history := data.history:
        market = replace(
            market,
            history_file=history.file,
            history_start=str(history.first_day),
            history_per_mwh=history.per_mwh[0],
        )
    if data.scenarios:
        market = _with_scenarios(market, data.scenarios, settings, stages)
    # Each node has a price of its own. Until the fit, the checks of the case see this one.
    prices = np.array(contracts.price_per_mwh, float)
    usual = data.scenarios or history
    assert usual is not None
    prices[:, contract] = contracts.into_bus[contract] * np.nanmean(usual.per_mwh)
    return [market, replace(contracts, price_per_mwh=prices)]


def _trading_contract(reading: CaseReading, settings: PriceSettings) -> tuple[Contracts, int]:
    """Return the case's contracts, with one more unless the settings name one of its own."""
    contracts, buses = reading[Contracts], reading[Buses]
    if settings.contract is not None:
        for key in ("bus", "max_sale_mw", "max_purchase_mw"):
            if getattr(settings, key) is not None:
                problem = "the contract has a bus and limits of its own"
                raise refuse(OWN_FILE, f"prices.{key}", problem, "Remove this or prices.contract")
        place = "prices.contract"
        return contracts, find(
            settings.contract, contracts.id, contracts.name, "contract", OWN_FILE, place
        )
    bus = find_bus(settings.bus, buses.id, buses.name, "prices.bus", "market")
    stages, _, blocks = contracts.min_mw.shape

    def extended(by_block: Array, value: float) -> Array:
        return np.concatenate([by_block, np.full((stages, 1, blocks), value)], axis=1)

    sale_mw = np.inf if settings.max_sale_mw is None else settings.max_sale_mw
    with_market = replace(
        contracts,
        id=np.append(contracts.id, contracts.id.max(initial=-1) + 1),
        name=np.append(contracts.name, np.array([f"{buses.name[bus]} market"], object)),
        bus=np.append(contracts.bus, bus),
        imports=np.append(contracts.imports, False),
        # A purchase is a negative sale. With two contracts, it could buy and sell at once.
        min_mw=extended(contracts.min_mw, 0.0 - (settings.max_purchase_mw or 0.0)),
        max_mw=extended(contracts.max_mw, sale_mw),
        price_per_mwh=extended(contracts.price_per_mwh, 0.0),
    )
    return with_market, len(contracts.id)


def _block_rule(settings: PriceSettings, data: PriceData, stages: Stages) -> str:
    if settings.blocks and settings.block_factors:
        problem = "blocks and block_factors both give the blocks their prices"
        raise refuse(OWN_FILE, "prices.block_factors", problem, "Keep one of the two")
    has_blocks = stages.block_count.max() > 1
    if data.is_hourly and has_blocks and not (settings.blocks or settings.block_factors):
        problem = "the prices are hourly, but the case does not say which hours a block has"
        fix = (
            'Set "by_clock" if the blocks follow each other through a day from midnight, "by_price"'
            ' if the heaviest load has the dearest hours, or "in_sequence" if they part the stage'
        )
        raise refuse(OWN_FILE, "prices.blocks", problem, fix)
    return settings.blocks or "by_clock"


def _ranks_by_load(buses: Buses) -> Array:
    """Without any load, the blocks rank as they are listed."""
    load_mw = (buses.load_mean_mw[:, :, None] * buses.load_factor).sum(axis=1)
    return np.argsort(np.argsort(-load_mw, axis=1, kind="stable"), axis=1)


def _block_factors(settings: PriceSettings, stages: Stages) -> Array | None:
    if (given := settings.block_factors) is None:
        return None
    blocks = stages.block_hours.shape[1]
    mean = stages.block_hours @ given / stages.hours if len(given) == blocks else np.zeros(1)
    if not mean.all():
        problem = f"the stages have {blocks} blocks, which {given} does not fit"
        raise refuse(OWN_FILE, "prices.block_factors", problem, "Give each a factor, not all 0")
    return np.asarray(given / mean[:, None])


def _with_scenarios(
    market: Markets, scenarios: PriceSeries, settings: PriceSettings, stages: Stages
) -> Markets:
    """Stages before the scenarios begin stay NaN, since a later start may drop them."""
    shape = len(stages), len(scenarios.names), stages.block_hours.shape[1]
    if np.prod(shape) > ceilings.ARRAY_CELLS:
        problem = f"stages x scenarios x blocks exceed the limit of {ceilings.ARRAY_CELLS:,}"
        raise refuse(scenarios.file, "", problem, "Give fewer scenarios")
    prices = np.full(shape, np.nan)
    for stage, (start, end) in enumerate(zip(stages.start, stages.end, strict=True)):
        if end <= scenarios.first_day and stage < len(stages) - 1:
            continue
        for index, (name, own) in enumerate(zip(scenarios.names, scenarios.per_mwh, strict=True)):
            days = days_between(own, scenarios.first_day, start, end)
            if known_share(days) < _LEAST_KNOWN_SHARE:
                problem = f"it lacks prices for stage {stages.id[stage]}, from {start} to {end}"
                fix = "Date each scenario over the whole study; an empty cell is never read as zero"
                raise refuse(scenarios.file, f"scenario '{name}'", problem, fix)
            prices[stage, index] = block_prices(filled(days), market, stages, stage)
    return replace(
        market,
        scenario_file=scenarios.file,
        scenario_name=np.array(scenarios.names, object),
        scenario_probability=_probabilities(scenarios, settings.probabilities),
        scenario_per_mwh=prices,
    )


def _probabilities(scenarios: PriceSeries, given: dict[str, float] | None) -> Array:
    weights, place = scenarios.weights, "prices.probabilities"
    if given is not None:
        if weights is not None:
            raise refuse(OWN_FILE, place, f"{scenarios.file} gives them too", "Keep one of the two")
        for name in given:
            if name not in scenarios.names:
                problem = f"{scenarios.file} has no scenario '{name}'"
                raise refuse(OWN_FILE, place, problem, suggest(name, scenarios.names))
        if lacking := [name for name in scenarios.names if name not in given]:
            raise refuse(OWN_FILE, place, f"'{lacking[0]}' has none", "Give each scenario one")
        weights = np.array([given[name] for name in scenarios.names])
    weights = np.ones(len(scenarios.names)) if weights is None else weights
    return np.asarray(weights / weights.sum())
