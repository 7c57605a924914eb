"""Trying a given floor on the future cost: no policy can cost less than a true one."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.diagnosis import NoPlan, UnsolvedStage
from forebay.sddp.simulation import Simulator
from forebay.sddp.training import Trainer
from forebay.sddp.walks import tree_value

_MOST_ENUMERATED = 2_000  # stage problems
_PATHS, _LEAST_PATHS, _STANDARD_ERRORS = 40, 10, 4
# Round a cycle, paths go on until the discount is this small, if so many steps get it there.
_LAST_DISCOUNT, _MOST_STEPS = 1e-3, 1_000
_ROUNDING = 1e-6


class BrokenFloor(NamedTuple):
    node: int
    future_cost: float  # of the policy, before discount
    proven: bool  # on the complete tree, and not by a sample


def broken_floor(trainer: Trainer, seed: int) -> BrokenFloor | None:
    """Return the node after which the policy's cost lies furthest below the floor, if any."""
    policy, graph = trainer.policy, trainer.graph
    proven = trainer.is_exact or graph.tree_size() <= _MOST_ENUMERATED
    try:
        costs = _exact_futures(trainer) if proven else _sampled_futures(trainer, seed)
    except (NoPlan, UnsolvedStage):
        return None  # a policy with dead ends has no cost to hold against the floor
    shortfalls = {
        node: policy.floors[node] - cost - margin - _ROUNDING * abs(cost) - policy.cost_rounding
        for node, (cost, margin) in costs.items()
        if graph.nodes[node].edges
    }
    worst = max(shortfalls, key=lambda node: shortfalls[node], default=None)
    if worst is None or shortfalls[worst] <= 0:
        return None
    return BrokenFloor(worst, costs[worst][0], proven)


def _exact_futures(trainer: Trainer) -> dict[int, tuple[float, float]]:
    walk, least = trainer.whole_tree(), dict[int, tuple[float, float]]()

    def note(node: int, futures: Array) -> None:
        least[node] = min(least.get(node, (math.inf, 0.0)), (float(futures.min()), 0.0))

    if not np.isnan(walk.costs).any():
        tree_value(trainer.graph, walk, note)
    return least


def _sampled_futures(trainer: Trainer, seed: int) -> dict[int, tuple[float, float]]:
    """Return each node's mean future cost, from each path's first visit, and its margin of error."""
    graph, steps = trainer.graph, len(trainer.graph.nodes)
    if graph.cyclic:
        discount = np.exp(np.mean(np.log([node.discount for node in graph.nodes])))
        steps += min(math.ceil(math.log(_LAST_DISCOUNT) / math.log(discount)), _MOST_STEPS)
    walk = list(Simulator(trainer.policy, [seed]).follow(np.arange(_PATHS), steps))
    to_go, futures = np.zeros(_PATHS), defaultdict[int, dict[int, float]](dict)
    for step, decisions in reversed(list(enumerate(walk))):
        for made in decisions:
            node = graph.nodes[made.node]
            if step == steps - 1:
                to_go[made.paths] = made.future_costs / node.discount
            if step < len(graph.nodes):
                futures[made.node].update(zip(made.paths.tolist(), to_go[made.paths], strict=True))
            to_go[made.paths] = made.stage_costs + node.discount * to_go[made.paths]
    found = {}
    for index, by_path in futures.items():
        costs = np.array(list(by_path.values()))
        if len(costs) >= _LEAST_PATHS:
            margin = _STANDARD_ERRORS * costs.std(ddof=1) / math.sqrt(len(costs))
            if not graph.risk_neutral:
                margin += costs.max() - costs.mean()  # a risk may be as high as the worst path
            found[index] = float(costs.mean()), float(margin)
    return found
