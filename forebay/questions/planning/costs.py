"""Each scenario's cost by kind. What earns money, such as a sale, is a negative cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from forebay.arrays import Array
from forebay.components.market.records import market_of
from forebay.questions.planning.totals import flat_table, statistics
from forebay.results.paths import SimulatedPaths, mean_and_percentiles

END_VALUE = "end_value"
_CONTRACT, _PURCHASES, _SALES = "contract", "purchases", "sales"
_ROUND_OFF = 1e-12  # of the largest cost
# Penalties have their components' titles, and the kinds of a user's own rules are their own.
_TITLES = {
    "thermal": "Thermal generation",
    "commitment": "Thermal generation, committed ahead",
    _PURCHASES: "Purchases",
    _SALES: "Sales",
    "irrigation": "Irrigation",
    "battery": "Use of batteries",
    "exchange": "Use of lines",
    "turbined": "Use of turbines",
    "spillage": "Charge on spill",
    "diversion": "Charge on diversions",
    "excess": "Charge on excess energy",
    "curtailment": "Reward for energy not curtailed",
    END_VALUE: "All that follows the last stage",
}


@dataclass(frozen=True)
class CostsByKind:
    """The kinds that cost anything, the largest first. They add up to each scenario's total."""

    kinds: list[str]
    titles: list[str]
    discounted: Array  # by scenario and kind
    undiscounted: Array
    weights: Array

    @classmethod
    def of(cls, paths: SimulatedPaths) -> CostsByKind:
        kinds = [*paths["cost_kind"].tolist(), _PURCHASES, END_VALUE]
        discounted, undiscounted = np.zeros((2, paths.scenarios, len(kinds)))
        for rows, steps in paths.pieces():
            is_last = np.arange(paths.steps)[steps] == paths.steps - 1
            end_value = np.where(is_last, paths.read("future_cost", rows, steps), 0.0)
            purchases = _purchases(paths, rows, steps)
            costs = np.dstack([paths.read("cost", rows, steps), purchases, end_value])
            if _CONTRACT in kinds:
                costs[..., kinds.index(_CONTRACT)] -= purchases
            undiscounted[rows] += costs.sum(axis=1)
            discounted[rows] += np.einsum("nsk,ns->nk", costs, paths.read("discount", rows, steps))
        if not paths.values_the_end:
            discounted[:, -1] = 0.0
        sizes = paths.weights @ np.abs(discounted)
        order = [
            k for k in np.argsort(-sizes, kind="stable") if sizes[k] > _ROUND_OFF * sizes.max()
        ]
        shown = [_SALES if kinds[k] == _CONTRACT else kinds[k] for k in order]
        titles = _TITLES | {
            kind: penalty.title
            for component in paths.case.components
            for kind, penalty in component.penalties.items()
        }
        return cls(
            kinds=shown,
            titles=[titles.get(kind, kind) for kind in shown],
            discounted=discounted[:, order],
            undiscounted=undiscounted[:, order],
            weights=paths.weights,
        )

    def table(self) -> pa.Table:
        return flat_table(
            {
                "cost_kind": np.array(self.kinds, object),
                "title": np.array(self.titles, object),
                "undiscounted_mean": self.weights @ self.undiscounted,
                **statistics(mean_and_percentiles(self.discounted, self.weights), "currency"),
            }
        )


def _purchases(paths: SimulatedPaths, rows: slice, steps: slice) -> Array:
    """Return what the imports cost. The rest of the contracts' cost is that of the exports."""
    contracts = paths.case.contracts
    imports, cost = (
        contracts.imports.copy(),
        np.zeros((rows.stop - rows.start, steps.stop - steps.start)),
    )
    if market := market_of(paths.case):
        # Its price is the node's, and it buys by negative sales.
        imports[market.contract] = False
        bought_mw = (-paths.read("market_sale_mw", rows, steps)).clip(min=0)
        price = paths.read("market_price_per_mwh", rows, steps)
        cost += np.einsum("nsmb,nsmb,sb->ns", bought_mw, price, paths.block_hours[steps])
    if imports.any():
        bought_mw = paths.read("contract_mw", rows, steps)[:, :, imports]
        price = contracts.price_per_mwh[paths.stage[steps]][:, imports]
        cost += np.einsum("nscb,scb,sb->ns", bought_mw, price, paths.block_hours[steps])
    return cost
