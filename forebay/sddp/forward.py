"""Paths through the graph, one step at a time. Paths that have drawn alike share their solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.graph import ROOT, Detour, Graph
from forebay.sddp.points import OFF_TREE, Points, Values


@dataclass(frozen=True)
class Visit:
    """The paths that are at one node, and the distinct states in which they leave it."""

    node: int
    paths: Array
    point_of_path: Array
    decided: Array
    exogenous: Array

    @classmethod
    def start(cls, graph: Graph, paths: int) -> Visit:
        return cls(
            ROOT,
            np.arange(paths),
            np.zeros(paths, int),
            graph.initial_state[None],
            graph.initial_exogenous[None],
        )

    @classmethod
    def at(cls, graph: Graph, node: int, states: Array) -> Visit:
        """Return a visit with one path for each whole state, which is brought within its limits."""
        problem, every = graph.nodes[node].problem, np.arange(len(states))
        out = problem.state_out
        decided = states[:, : len(out)].clip(problem.lower[out], problem.upper[out])
        return cls(node, every, every, decided, states[:, len(out) :])

    def points(self, chosen: slice) -> Visit:
        """Return a visit with one path for each of some of the points."""
        every = np.arange(len(self.decided[chosen]))
        return Visit(self.node, every, every, self.decided[chosen], self.exogenous[chosen])


@dataclass(frozen=True)
class Arrival:
    """The paths that reached a node in one step, with its results by distinct point."""

    paths: Array
    point_of_path: Array
    values: Values

    def survivors(self) -> Visit:
        """Return the paths whose problem was feasible."""
        values, feasible = self.values, self.values.feasible
        alive = feasible[self.point_of_path]
        points = (np.cumsum(feasible) - 1)[self.point_of_path[alive]]
        return Visit(
            values.points.node,
            self.paths[alive],
            points,
            values.decided_out[feasible],
            values.exogenous_out[feasible],
        )


# Returns the branch that each path of a visit takes.
Chooser = Callable[[Visit], Array]
# Returns the slot of each of some points, which also orders them.
Slotter = Callable[[int, Array, Array], Array]


def pick(weights: Array, quantiles: Array) -> Array:
    """Return the index at which the cumulative weights, on the last axis, pass each quantile."""
    cumulative = np.cumsum(weights, axis=-1)
    return np.asarray((cumulative <= (quantiles * cumulative[..., -1])[..., None]).sum(axis=-1))


class Leaves:
    """Sends path n to the n-th leaf of the complete tree."""

    def __init__(self, graph: Graph, numbers: Array | None = None) -> None:
        self._graph, self._below = graph, np.ones(len(graph.nodes) + 1, int)
        for node in [*(graph.children_first or []), ROOT]:
            self._below[node] = max(self._below[graph.branches[node].child].sum(), 1)
        self.count = int(self._below[ROOT])
        self._rest = np.arange(self.count) if numbers is None else numbers.copy()
        self.probability = np.ones(len(self._rest))

    def __call__(self, visit: Visit) -> Array:
        branches = self._graph.branches[visit.node]
        ends = np.cumsum(self._below[branches.child])
        taken = np.searchsorted(ends, self._rest[visit.paths], side="right")
        self._rest[visit.paths] -= np.append(0, ends)[taken]
        self.probability[visit.paths] *= branches.probability[taken]
        return taken


class _Move(NamedTuple):
    """Paths that go to one child, and the distinct points at which they arrive."""

    paths: Array
    point_of_path: Array
    outcomes: Array
    decided: Array
    exogenous: Array


def advance(
    graph: Graph,
    solve: Callable[[list[Points]], list[Values]],
    visits: list[Visit],
    step: int,
    choose: Chooser,
    detour: Detour | None,
    slots: Slotter,
) -> list[Arrival]:
    """Move every path on to a child, and solve it there."""
    moves: dict[int, list[_Move]] = {}
    routed = detour.route(step) if detour and detour.route else None
    for visit in visits:
        branches = graph.branches[visit.node]
        if len(branches.child) and len(visit.paths):
            taken = choose(visit)
            children, outcomes = branches.child[taken], branches.outcome[taken]
        elif routed is None:
            continue
        else:
            outcomes = np.zeros(len(visit.paths), int)
        if routed is not None:
            children = routed[visit.paths]
        for child in sorted(set(children.tolist())):
            going = np.flatnonzero(children == child)
            origin, count = visit.point_of_path[going], len(graph.nodes[child].draws)
            outcome = outcomes[going] % count
            distinct = np.arange(len(going)) if detour else origin * count + outcome
            _, first, point = np.unique(distinct, return_index=True, return_inverse=True)
            known = moves.setdefault(child, [])
            point += sum(len(move.outcomes) for move in known)
            known.append(
                _Move(
                    paths=visit.paths[going],
                    point_of_path=point,
                    outcomes=outcome[first],
                    decided=visit.decided[origin[first]],
                    exogenous=visit.exogenous[origin[first]],
                )
            )
    batches, travellers = [], []
    for child, known in sorted(moves.items()):
        paths, point, outcomes, decided, exogenous = map(np.concatenate, zip(*known, strict=True))
        node = graph.nodes[child]
        draws = node.draws[outcomes]
        if detour:
            draws, in_tree = detour.redraw(step, child, paths, draws), draws
            same = (draws == in_tree) | (np.isnan(draws) & np.isnan(in_tree))
            outcomes = np.where(same.all(axis=1), outcomes, OFF_TREE)
        inputs = node.process.inputs(exogenous, draws[:, None])[:, 0]
        slot = slots(child, decided, inputs)
        order = np.argsort(slot, kind="stable")
        batches.append(
            Points(
                node=child,
                decided=decided[order],
                exogenous=exogenous[order],
                inputs=inputs[order],
                outcomes=outcomes[order],
                slots=slot[order].astype(int),
            )
        )
        travellers.append((paths, np.argsort(order)[point]))
    solved = solve(batches) if batches else []
    return [Arrival(*who, values) for who, values in zip(travellers, solved, strict=True)]
