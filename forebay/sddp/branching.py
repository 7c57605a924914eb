"""What the policy does on the branches that follow some states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.sddp.graph import ROOT, Graph
from forebay.sddp.points import Points, Values

Solve = Callable[[list[Points]], list[Values]]


@dataclass(frozen=True)
class Departures:
    """States that leave a node, each with the future cost that the node's cuts gave it."""

    node: int
    decided: Array
    exogenous: Array
    foreseen: Array  # before discount

    @classmethod
    def start(cls, graph: Graph, bound: float) -> Departures:
        state = graph.initial_state[None], graph.initial_exogenous[None]
        return cls(ROOT, *state, np.array([bound]))

    @classmethod
    def joined(cls, parts: list[Departures]) -> Departures:
        return cls(
            parts[0].node,
            np.vstack([part.decided for part in parts]),
            np.vstack([part.exogenous for part in parts]),
            np.concatenate([part.foreseen for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.foreseen)

    def where(self, chosen: Array) -> Departures:
        arrays = self.decided, self.exogenous, self.foreseen
        return Departures(self.node, *(array[chosen] for array in arrays))

    def inputs_of(self, graph: Graph, child: int) -> Array:
        """Return a child's inputs, by state, outcome and input."""
        node = graph.nodes[child]
        return node.process.inputs(self.exogenous, node.draws[None])


@dataclass(frozen=True)
class Branching:
    """The tables run by state and branch."""

    values: Array  # the stage's cost and the cuts after it; NaN if unsolved, or without a plan
    reached: dict[int, Departures]  # by child
    place: Array  # of a solved branch's state, among those that its child reached


def every_outcome(graph: Graph, child: int, decided: Array, exogenous: Array) -> Points:
    """Return a child's points from one state: one for each of its outcomes."""
    node = graph.nodes[child]
    inputs, count = node.process.inputs(exogenous[None], node.draws[None])[0], len(node.draws)
    at = np.tile(decided, (count, 1)), np.tile(exogenous, (count, 1))
    return Points.in_one_slot(child, *at, inputs, np.arange(count))


def branch_out(
    graph: Graph, states: Departures, wanted: Array, solve: Solve, most_points: int | None = None
) -> Branching:
    """Solve the wanted branches of each state, in batches of at most so many points."""
    values, place, reached = np.full(wanted.shape, np.nan), np.full(wanted.shape, -1), {}
    for child, span in graph.branches[states.node].spans:
        state, outcome = np.nonzero(wanted[:, span])
        if not len(state):
            continue
        inputs = states.inputs_of(graph, child)[state, outcome]
        at = states.decided[state], states.exogenous[state], inputs, outcome
        points, every = Points.in_one_slot(child, *at), np.arange(len(state))
        pieces = np.array_split(every, -(-len(every) // (most_points or len(every))))
        results = solve([points.where(piece) for piece in pieces])
        values[state, span.start + outcome] = np.concatenate(
            [np.where(own.feasible & ~own.boxed, own.policy_values, np.nan) for own in results]
        )
        place[state, span.start + outcome] = every
        reached[child] = Departures.joined([_left_by(graph, own) for own in results])
    return Branching(values, reached, place)


def _left_by(graph: Graph, solved: Values) -> Departures:
    node = solved.points.node
    foreseen = (solved.policy_values - solved.stage_costs) / graph.nodes[node].discount
    return Departures(node, solved.decided_out, solved.exogenous_out, foreseen)


def add_by_child(totals: Array, graph: Graph, node: int, residuals: Array, weights: Array) -> None:
    """Add residuals of a node's states to its children's totals, shared as these are weighed."""
    np.add.at(totals, graph.branches[node].child, residuals @ weights)
