"""Prices where energy sells in a market: an export with room for all that the system can make.

The load balance then has many duals at both ends, when every plant runs flat out and when none
runs. All of them are optimal, and the solver returns any. This picks those that the market sets.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from forebay.arrays import Array, by_owner
from forebay.components.core.case import Case
from forebay.components.core.component import Results
from forebay.components.core.study import StudyStage
from forebay.components.generic.records import Constraints
from forebay.components.line import kept_share
from forebay.components.load_balance import supplies
from forebay.components.rules.records import Rules

_ROUNDING = 1e-9  # of the system's capacity
_SALES_RESULTS = {"contract_mw", "market_sale_mw", "market_revenue"}


def market_prices(stage: StudyStage, evaluate: Callable[[], Results]) -> Array | None:
    """Return the prices, by path, bus and block, that markets set; None without a market."""
    contracts, components = stage.case.contracts, stage.case.components
    if contracts.imports.all() or _rules_bind_sales(stage.case):
        return None
    capacity_mw = np.vstack([own.capacity_mw(stage) for own in components if own.capacity_mw]).sum(
        axis=0
    )
    offer = _offer_per_mwh(stage, capacity_mw)
    if not np.isfinite(offer).any():
        return None
    results = evaluate()
    least_mw, price = _ROUNDING * capacity_mw, results["price_per_mwh"]
    # A price under the offer means that the market is full, so every plant is at its limit. Then
    # all buses can rise together, which leaves the gain with the plants, whose limits bind.
    served = (results["deficit_mw"] <= least_mw).all(axis=1)
    rise = np.where(served, (offer - price).max(axis=1).clip(min=0), 0.0)
    use_mw = sum(
        by_owner(-own.values.clip(max=0), own.place, len(offer)) for own in supplies(stage, results)
    )
    return _with_best_sale(stage, price + rise[:, None], offer, use_mw <= least_mw)


def _rules_bind_sales(case: Case) -> bool:
    """A user's own limit or charge on sales parts the bus's price from the market's."""
    constraints, rules = case[Constraints], case.records.get(Rules.__name__)
    texts = [*constraints.expression, *constraints.named.values()]
    ruled = set() if rules is None else set(rules.result_name)
    return any("contract_export" in text for text in texts) or bool(ruled & _SALES_RESULTS)


def _offer_per_mwh(stage: StudyStage, capacity_mw: Array) -> Array:
    """Return the best market price by bus and block; minus infinity where there is no market."""
    contracts = stage.case.contracts
    has_room = stage.by_block(contracts.max_mw) >= (1 - _ROUNDING) * capacity_mw
    is_market = has_room & ~contracts.imports[:, None]
    offer = np.full((len(stage.case.buses.id), stage.blocks), -np.inf)
    prices = np.where(is_market, -stage.by_block(contracts.price_per_mwh), -np.inf)
    np.maximum.at(offer, contracts.bus, prices)
    return offer


def _with_best_sale(stage: StudyStage, price: Array, offer: Array, idle: Array) -> Array:
    """Give each idle bus what one MWh would fetch: in its own market, or down a line."""
    lines = stage.case.lines
    kept = kept_share(stage)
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
