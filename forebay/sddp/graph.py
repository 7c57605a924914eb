"""The policy graph: nodes with a stage LP and outcomes, and edges with probabilities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem
from forebay.sddp.risk import Expectation, RiskMeasure, is_neutral


class Detour(NamedTuple):
    """How a batch of paths leaves the tree."""

    # Given the step, the node, the paths and their in-sample draws, returns the draws to use.
    redraw: Callable[[int, int, Array, Array], Array]
    # Given each step in turn, returns the node of every path, or None to go by the edges.
    route: Callable[[int], Array | None] | None = None


# Starts a batch of paths, given a random stream and the paths' numbers.
Sampler = Callable[[np.random.Generator, Array], Detour]


class Process(Protocol):
    """How a node's inputs follow from the exogenous state, which never enters the LP."""

    def inputs(self, exogenous: Array, draws: Array) -> Array:
        """Return inputs by point, draw and input, from states by point and draws by point and draw."""

    def advance(self, exogenous: Array, inputs: Array) -> Array:
        """Return the next exogenous state. It must be affine in both arguments."""

    def advance_slopes(self, slopes: Array) -> tuple[Array, Array]:
        """Turn slopes on the next state into slopes on the two arguments of `advance`."""

    def input_gains(self, draws: Array) -> Array:
        """Return, by draw and input, the factor by which a draw scales the state's effect."""

    def input_slopes(self, slopes: Array) -> Array:
        """Turn slopes on the inputs, times their gains, into slopes on the exogenous state."""


@dataclass(frozen=True)
class Independent:
    """No exogenous state: the draws are the inputs."""

    input_count: int

    def inputs(self, exogenous: Array, draws: Array) -> Array:
        return np.broadcast_to(draws, (len(exogenous), *draws.shape[1:]))

    def advance(self, exogenous: Array, inputs: Array) -> Array:
        return exogenous

    def advance_slopes(self, slopes: Array) -> tuple[Array, Array]:
        return slopes, np.zeros((len(slopes), self.input_count))

    def input_gains(self, draws: Array) -> Array:
        return np.ones((len(draws), self.input_count))

    def input_slopes(self, slopes: Array) -> Array:
        return np.zeros((len(slopes), 0))


@dataclass(frozen=True)
class Node:
    """Its value is the least of: stage cost + discount x risk of its children's values."""

    name: str
    problem: StageProblem
    process: Process
    draws: Array  # one row for each outcome
    probabilities: Array
    edges: dict[int, float]
    discount: float = 1.0
    risk: RiskMeasure = field(default_factory=Expectation)
    # A cheaper LP with the same states and inputs, whose value is nowhere higher.
    relaxation: StageProblem | None = None
    future_floor: float | None = None  # a known lower bound on the future cost, before discount
    outcome_numbers: Array | None = None  # as the user counts them, if some were left out


@dataclass(frozen=True)
class Branches:
    """Every pair of a child and one of its outcomes."""

    child: Array
    outcome: Array
    probability: Array
    risk: RiskMeasure

    @cached_property
    def spans(self) -> list[tuple[int, slice]]:
        """Each child, with the place of its outcomes among the branches."""
        starts = [*np.flatnonzero(self.outcome == 0).tolist(), len(self.child)]
        return [(int(self.child[a]), slice(a, b)) for a, b in pairwise(starts)]


ROOT = -1


@dataclass(frozen=True)
class Graph:
    nodes: list[Node]
    root_edges: dict[int, float]
    initial_state: Array
    initial_exogenous: Array = field(default_factory=lambda: np.zeros(0))
    root_risk: RiskMeasure = field(default_factory=Expectation)
    # Of each node's future cost, in place of derived ones: for a policy trained on other LPs.
    trained_floors: Array | None = None

    @cached_property
    def branches(self) -> list[Branches]:
        """What follows each node; the last entry, at index ROOT, is what the graph starts with."""
        found = []
        for edges, risk in [
            *((n.edges, n.risk) for n in self.nodes),
            (self.root_edges, self.root_risk),
        ]:
            rows = [
                (child, outcome, edges[child] * probability)
                for child in sorted(edges)
                for outcome, probability in enumerate(self.nodes[child].probabilities)
            ]
            child, outcome, probability = np.reshape(rows, (-1, 3)).T
            found.append(Branches(child.astype(int), outcome.astype(int), probability, risk))
        return found

    @cached_property
    def children_first(self) -> list[int] | None:
        """The nodes in an order that puts children before parents; None if there is a cycle."""
        try:
            return list(
                TopologicalSorter({i: n.edges for i, n in enumerate(self.nodes)}).static_order()
            )
        except CycleError:
            return None

    @property
    def cyclic(self) -> bool:
        return self.children_first is None

    @cached_property
    def siblings(self) -> list[list[int]]:
        """For each node, all nodes with the same children: solves for one give cuts for all."""
        groups: dict[frozenset[int], list[int]] = {}
        for index, node in enumerate(self.nodes):
            groups.setdefault(frozenset(node.edges), []).append(index)
        return [groups[frozenset(node.edges)] for node in self.nodes]

    @cached_property
    def risk_neutral(self) -> bool:
        return all(len(b.child) <= 1 or is_neutral(b.risk) for b in self.branches)

    @property
    def one_path(self) -> bool:
        return not self.cyclic and all(len(branches.child) <= 1 for branches in self.branches)

    def tree_size(self) -> float:
        """Return the number of stage problems in the complete scenario tree."""
        if self.children_first is None:
            return np.inf
        below = [0.0] * (len(self.nodes) + 1)
        for index in [*self.children_first, ROOT]:
            counts = ((child, span.stop - span.start) for child, span in self.branches[index].spans)
            below[index] = min(sum(count * (1 + below[child]) for child, count in counts), 1e300)
        return below[ROOT]

    def has_undiscounted_cycle(self) -> bool:
        try:
            TopologicalSorter(
                {i: n.edges for i, n in enumerate(self.nodes) if n.discount >= 1}
            ).prepare()
        except CycleError:
            return True
        return False
