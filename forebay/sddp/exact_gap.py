"""The gap over the complete tree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.branching import Departures, Solve, add_by_child, branch_out
from forebay.sddp.graph import Graph
from forebay.sddp.risk import weigh


class _Fork(NamedTuple):
    """The states that leave one node in one step. The tables run by state and branch."""

    node: int
    foreseen: Array
    values: Array
    place: Array  # of each branch's state, in its child's fork of the next step


class TreeGap(NamedTuple):
    excess_by_node: Array
    dead_ends: int


def tree_gap(graph: Graph, bound: float, solve: Solve, most_points: int) -> TreeGap:
    """Return by how much the nested risk of the policy's costs exceeds the bound, by node."""
    steps: list[list[_Fork]] = []
    leaving = [Departures.start(graph, bound)]
    while leaving:
        forks, leaving = _step(graph, leaving, solve, most_points)
        if dead_ends := sum(int(np.isnan(fork.values).sum()) for fork in forks):
            return TreeGap(np.full(len(graph.nodes), np.nan), dead_ends)
        steps.append(forks)
    return TreeGap(_excess_by_node(graph, steps, _true_weights(graph, steps)), 0)


def _step(
    graph: Graph, leaving: list[Departures], solve: Solve, most_points: int
) -> tuple[list[_Fork], list[Departures]]:
    forks, reached = [], dict[int, list[Departures]]()
    for states in leaving:
        branches = graph.branches[states.node]
        every = np.ones((len(states), len(branches.child)), bool)
        found = branch_out(graph, states, every, solve, most_points)
        for child, span in branches.spans:
            if graph.nodes[child].edges:
                found.place[:, span] += sum(map(len, reached.setdefault(child, [])))
                reached[child].append(found.reached[child])
        forks.append(_Fork(states.node, states.foreseen, found.values, found.place))
    return forks, [Departures.joined(parts) for parts in reached.values()]


def _true_weights(graph: Graph, steps: list[list[_Fork]]) -> list[dict[int, Array]]:
    """Weigh each branch by what the policy really costs from there on; by step and node."""
    weights, excess = [], dict[int, Array]()
    for forks in reversed(steps):
        later, excess = excess, {}
        weights.append(dict[int, Array]())
        for fork in forks:
            branches, costs = graph.branches[fork.node], fork.values.copy()
            for child, span in branches.spans:
                if child in later:
                    costs[:, span] += (
                        graph.nodes[child].discount * later[child][fork.place[:, span]]
                    )
            own = weights[-1][fork.node] = weigh(branches.risk, costs, branches.probability)
            excess[fork.node] = (own * costs).sum(axis=1) - fork.foreseen
    return weights[::-1]


def _excess_by_node(
    graph: Graph, steps: list[list[_Fork]], weights: list[dict[int, Array]]
) -> Array:
    """Under those weights, the discounted residuals of all states sum to the gap."""
    totals, reach = np.zeros(len(graph.nodes)), {steps[0][0].node: np.ones(1)}
    for forks, by_node in zip(steps, weights, strict=True):
        onward: dict[int, list[Array]] = {}
        for fork in forks:
            own, weight = by_node[fork.node], reach[fork.node]
            residuals = (own * fork.values).sum(axis=1) - fork.foreseen
            add_by_child(totals, graph, fork.node, weight * residuals, own)
            for child, span in graph.branches[fork.node].spans:
                carried = graph.nodes[child].discount * weight[:, None] * own[:, span]
                onward.setdefault(child, []).append(carried.ravel())
        reach = {child: np.concatenate(parts) for child, parts in onward.items()}
    return totals
