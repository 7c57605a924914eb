"""Prices where energy sells in a market: an export with room for all that the system can make.

The load balance then has many duals at both ends, when every plant runs flat out and when none
runs. All of them are optimal, and the solver returns any. This picks those that the market sets.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.components.core.study import StudyStage
from forebay.results.duals import placed
from forebay.sddp.simulation import Decisions
from forebay.study.graph import Model

_ROUNDING = 1e-9  # of the system's capacity


def at_market_prices(model: Model, decisions: Decisions) -> Decisions:
    """Return the same decisions, with the duals in which a market's price holds at its bus."""
    stage = StudyStage(model.study, int(model.study.case.nodes.stage[decisions.node]))
    capacity_mw = _capacity_mw(stage)
    offer = _offer_per_mwh(stage, capacity_mw)
    if not np.isfinite(offer).any():
        return decisions
    results = model.outputs[stage.index].evaluate(decisions.solutions, decisions.duals)
    least_mw, price = _ROUNDING * capacity_mw, results["price_per_mwh"]
    # A price under the offer means that the market is full, so every plant is at its limit. Then
    # all buses can rise together, which leaves the gain with the plants, whose limits bind.
    served = (results["deficit_mw"] <= least_mw).all(axis=1)
    rise = np.where(served, (offer - price).max(axis=1).clip(min=0), 0.0)
    price = price + rise[:, None]
    price = _with_best_sale(stage, price, offer, _use_mw(stage, results) <= least_mw)
    problem, duals = model.graph.nodes[decisions.node].problem, decisions.duals.copy()
    rows = next(span for family, span in placed(problem.rows) if family.name == "load_balance")
    duals[:, rows] = (price * stage.block_hours).reshape(len(duals), -1)
    return replace(decisions, duals=duals)


def _capacity_mw(stage: StudyStage) -> Array:
    """Return the most that the whole system can supply, by block."""
    case = stage.case
    parts = (
        stage.limit("max_generation_mw"),
        stage.by_block(case.thermals.max_mw),
        stage.by_block(case.sources.factor) * case.sources.capacity_mw[stage.index, :, None],
        stage.by_block(case.contracts.max_mw)[case.contracts.imports],
    )
    return np.asarray(np.vstack(parts).sum(axis=0))


def _offer_per_mwh(stage: StudyStage, capacity_mw: Array) -> Array:
    """Return the best market price by bus and block; minus infinity where there is no market."""
    contracts = stage.case.contracts
    has_room = stage.by_block(contracts.max_mw) >= (1 - _ROUNDING) * capacity_mw
    is_market = has_room & ~contracts.imports[:, None]
    offer = np.full((len(stage.case.buses.id), stage.blocks), -np.inf)
    prices = np.where(is_market, -stage.by_block(contracts.price_per_mwh), -np.inf)
    np.maximum.at(offer, contracts.bus, prices)
    return offer


def _use_mw(stage: StudyStage, results: dict[str, Array]) -> Array:
    """Return all that leaves each bus, by path, bus and block."""
    case, use = stage.case, results["load_mw"] + results["excess_mw"]
    exports = ~case.contracts.imports
    outlets = (
        (case.lines.source_bus, results["exchange_mw"].clip(min=0)),
        (case.lines.target_bus, (-results["exchange_mw"]).clip(min=0)),
        (case.contracts.bus[exports], results["contract_mw"][:, exports]),
        (case.pumps.bus, results["pumped_m3s"] * case.pumps.consumption_mw_per_m3s[:, None]),
    )
    for bus, power_mw in outlets:
        np.add.at(use.swapaxes(0, 1), bus, power_mw.swapaxes(0, 1))
    return use


def _with_best_sale(stage: StudyStage, price: Array, offer: Array, idle: Array) -> Array:
    """Give each idle bus what one MWh would fetch: in its own market, or down a line."""
    lines = stage.case.lines
    kept = 1 - lines.loss_share[:, None] * stage.study.settings.modeling.line_losses
    toll = lines.cost_per_mwh[stage.index, :, None]
    directions = (
        (lines.source_bus, lines.target_bus, stage.by_block(lines.direct_mw) > 0),
        (lines.target_bus, lines.source_bus, stage.by_block(lines.reverse_mw) > 0),
    )
    worth = np.where(idle, offer, price)
    for _ in stage.case.buses.id:  # no route passes more buses than there are
        best = worth.copy()
        for sender, receiver, is_open in directions:
            sale = np.where(is_open, kept * worth[:, receiver] - toll, -np.inf)
            np.maximum.at(best.swapaxes(0, 1), sender, sale.swapaxes(0, 1))
        if np.array_equal(best[idle], worth[idle]):
            break
        worth = np.where(idle, best, price)
    return np.where(np.isfinite(worth), worth, price)
