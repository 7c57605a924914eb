"""The chain of price levels as it is stored, and the nodes that it gives a case."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE, Array, array_over, optional_array_over
from forebay.calendar.stages import Nodes
from forebay.components.core.case import Case

GROUP = "prices"
_NAMES = (
    ["mean"],
    ["low", "high"],
    ["low", "middle", "high"],
    ["very low", "low", "high", "very high"],
    ["very low", "low", "middle", "high", "very high"],
)


def level_names(count: int) -> Array:
    numbered = [f"level {number}" for number in range(1, count + 1)]
    return np.array(_NAMES[count - 1] if count <= len(_NAMES) else numbered, object)


@dataclass(frozen=True, kw_only=True)
class PriceChain:
    """Levels rise in price. A stage may lack some: their prices are NaN, and nothing leads there."""

    stage: Array = array_over("stage")
    stage_start: Array = array_over("stage")
    price_level: Array = array_over("price_level")
    price_level_name: Array = array_over("price_level")
    price_per_mwh: Array = array_over("stage price_level")  # over all of the stage's hours
    block_price_per_mwh: Array = array_over("stage price_level block")
    upper_price_per_mwh: Array = array_over("stage price_level")  # the most that counts as it
    transition: Array = array_over("stage price_level next_price_level")  # to the next stage
    first_probability: Array = array_over("price_level")
    usual_probability: Array = array_over("stage price_level")  # whatever today's price is
    # Of prices without their season, so many steps apart.
    data_autocorrelation: Array = array_over("price_lag")
    chain_autocorrelation: Array = array_over("price_lag")
    step_days: float
    spread_kept: float  # the chain's standard deviation, as a share of the data's
    source: str  # these three are in words
    today: str
    link: str = ""
    data_correlation: Array | None = optional_array_over("hydro")  # of price and inflow
    # The rest is None without a link. See `link.py` for their meaning.
    inflow_correlation: Array | None = optional_array_over("hydro")
    inflow_weight: Array | None = optional_array_over("hydro")
    inflow_effect: Array | None = optional_array_over("stage price_level hydro")
    inflow_foreseen: Array | None = optional_array_over("stage hydro")
    inflow_mean_m3s: Array | None = optional_array_over("stage hydro")
    inflow_std_m3s: Array | None = optional_array_over("stage hydro")

    def __len__(self) -> int:
        return len(self.price_level)

    @property
    def present(self) -> Array:
        return np.asarray(~np.isnan(self.price_per_mwh))

    @property
    def node_level(self) -> Array:
        return np.asarray(np.nonzero(self.present)[1])

    @property
    def node(self) -> Array:
        """The position of each stage's and level's node in the graph, or NONE."""
        present = self.present
        return np.where(present, np.cumsum(present).reshape(present.shape) - 1, NONE)

    @property
    def probability(self) -> Array:
        """Of each level in each stage, as seen from today."""
        found = [self.first_probability]
        for moves in self.transition[:-1]:
            found.append(found[-1] @ moves)
        return np.array(found)

    def level_at(self, stage: int, price_per_mwh: float) -> int:
        """Return the level in which a stage's mean price falls."""
        levels = np.flatnonzero(self.present[stage])
        limits = self.upper_price_per_mwh[stage, levels[:-1]]
        return int(levels[np.searchsorted(limits, price_per_mwh)])


def standard_scores(price_per_mwh: Array, probability: Array) -> Array:
    """Return prices less their mean, over their spread, along the last axis; 0 for a NaN."""
    price = np.nan_to_num(price_per_mwh)
    above = np.where(probability > 0, price - (probability * price).sum(-1, keepdims=True), 0.0)
    spread = np.sqrt((probability * above**2).sum(-1, keepdims=True))
    varies = spread > 1e-12 * np.abs(price).max(-1, keepdims=True)
    return np.where(varies, above / np.where(varies, spread, 1.0), 0.0)


def autocorrelation(score: Array, probability: Array, transition: Array, lags: int) -> Array:
    """Return that of a chain at 1 to `lags` steps, over all steps. The last leads to the first."""
    found, ahead, goes_on = [], score, np.ones(score.shape)
    for _ in range(lags):
        ahead, goes_on = (
            np.einsum("tij,tj->ti", transition, np.roll(values, -1, axis=0))
            for values in (ahead, goes_on)
        )
        variance = (probability * goes_on * score**2).sum()
        found.append((probability * score * ahead).sum() / variance if variance else 0.0)
    return np.array(found)


def following_stages(case: Case) -> Array:
    """Return the stage after each. The last has the cycle's start, or NONE."""
    return np.append(np.arange(1, len(case.stages)), case.stages.cycle_start)


def with_price_nodes(case: Case, chain: PriceChain | None) -> Case:
    """Return the case with a node for each stage and level, in that order."""
    if chain is None:
        return case
    node, stage = chain.node, np.nonzero(chain.present)[0]
    when, source, target = np.nonzero(chain.transition)
    expanded = Nodes(
        id=np.arange(len(stage)),
        stage=stage,
        scenario=case.nodes.scenario[stage],
        discount=case.nodes.discount[stage],
        edge_source=node[when, source],
        edge_target=node[following_stages(case)[when], target],
        edge_probability=chain.transition[when, source, target],
        declared=False,
    )
    return replace(case, nodes=expanded)
