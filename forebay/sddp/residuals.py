"""The work of a job that follows the policy along sampled paths, and adds up its residuals.

At a state, the residual is the risk of the next stage's values, less the future cost that the cuts
gave that state. A path goes on by a branch that is drawn with its weight in that risk. Then

    policy's cost - bound >= mean over paths of the sum of discount x residual,

with equality under expectation. It holds for any weights that the risk measure allows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.branching import Branching, Departures, add_by_child, branch_out
from forebay.sddp.desk import Desk
from forebay.sddp.forward import pick
from forebay.sddp.options import OPERATION
from forebay.sddp.risk import weigh
from forebay.sddp.upper_estimate import Crossing, has_formula, heights_over_quantile

# Round a cycle, a path keeps this discount, and ends at random instead. That leaves no bias.
LEAST_DISCOUNT = 0.25


class Sums(NamedTuple):
    by_path: Array  # NaN where the policy met no plan
    by_node: Array
    steps: list[list[Crossing]] | None  # if they allow an upper estimate


class _Group(NamedTuple):
    """Paths that leave one node. Those that have drawn alike share a state, and its solves."""

    states: Departures
    paths: Array
    state_of_path: Array


class _Draw(NamedTuple):
    """All but the branching run by path."""

    branching: Branching
    branch: Array
    chance: Array  # with which that branch was drawn
    weights: Array  # of all branches, in the risk
    residual: Array


@dataclass(frozen=True)
class ResidualPaths:
    count: int
    seed: Sequence[int]
    bound: float
    rare_share: float  # of a step's draws, at most, that go to branches beyond their weight
    by_planes: bool  # whether stored planes stand in for the branches that are not drawn

    def __call__(self, desk: Desk) -> Sums:
        return _Follower(self, desk).follow()


class _Follower:
    def __init__(self, work: ResidualPaths, desk: Desk) -> None:
        self._work, self._desk, self._graph = work, desk, desk.graph
        self._rng = np.random.default_rng(work.seed)
        self._solve = partial(desk.solve, effort=OPERATION)
        self._discount, self._likelihood = np.ones(work.count), np.ones(work.count)
        self._by_path, self._by_node = np.zeros(work.count), np.zeros(len(self._graph.nodes))
        is_averse = not self._graph.risk_neutral
        self._notes_steps = is_averse and not work.by_planes and has_formula(self._graph)
        self._steps: list[list[Crossing]] = []

    def follow(self) -> Sums:
        start, paths = Departures.start(self._graph, self._work.bound), np.arange(self._work.count)
        groups = [_Group(start, paths, np.zeros_like(paths))]
        while groups:
            self._steps.append([])
            arrivals: dict[int, list[_Group]] = {}
            for arrival in (arrival for group in groups for arrival in self._step(group)):
                arrivals.setdefault(arrival.states.node, []).append(arrival)
            groups = list(map(_merged, arrivals.values()))
        return Sums(self._by_path, self._by_node, self._steps if self._notes_steps else None)

    def _step(self, group: _Group) -> list[_Group]:
        graph, node, paths = self._graph, group.states.node, group.paths
        branches = graph.branches[node]
        guided = self._work.by_planes and all(self._desk.has_planes(c) for c, _ in branches.spans)
        draw = self._solve_drawn(group) if guided else self._solve_all(group)
        terms = self._discount[paths] * self._likelihood[paths] * draw.residual
        self._by_path[paths] += terms
        add_by_child(self._by_node, graph, node, terms, draw.weights)
        self._likelihood[paths] *= draw.weights[np.arange(len(paths)), draw.branch] / draw.chance
        onward = self._discount_onward(paths, branches.child[draw.branch])
        onward[np.isnan(draw.residual)] = 0.0
        if self._notes_steps:
            heights = heights_over_quantile(branches, draw.branching.values)
            step = Crossing(
                node=node,
                paths=paths,
                residual=draw.residual,
                height=heights[group.state_of_path, draw.branch],
                probability=branches.probability[draw.branch] / draw.chance,
                weight=draw.weights[np.arange(len(paths)), draw.branch] / draw.chance,
                discount=onward,
            )
            self._steps[-1].append(step)
        arrivals = []
        for child, states in draw.branching.reached.items():
            if (going := (branches.child[draw.branch] == child) & (onward > 0)).any():
                places = draw.branching.place[group.state_of_path[going], draw.branch[going]]
                distinct, state_of_path = np.unique(places, return_inverse=True)
                arrivals.append(_Group(states.where(distinct), paths[going], state_of_path))
        return arrivals

    def _solve_all(self, group: _Group) -> _Draw:
        states, branches = group.states, self._graph.branches[group.states.node]
        every = np.ones((len(states), len(branches.child)), bool)
        found = branch_out(self._graph, states, every, self._solve)
        weights = weigh(branches.risk, np.nan_to_num(found.values), branches.probability)
        residuals = (weights * found.values).sum(axis=1) - states.foreseen
        weights = weights[group.state_of_path]
        branch, chance = self._draw(weights)
        return _Draw(found, branch, chance, weights, residuals[group.state_of_path])

    def _solve_drawn(self, group: _Group) -> _Draw:
        """The planes guess every branch's value, and the drawn one corrects them without bias."""
        graph, states, own = self._graph, group.states, group.state_of_path
        branches, whole = graph.branches[states.node], np.hstack([states.decided, states.exogenous])
        guesses = np.hstack(
            [
                self._desk.planes(child).best(whole, states.inputs_of(graph, child))[1]
                for child, _ in branches.spans
            ]
        )
        weights = weigh(branches.risk, guesses, branches.probability)
        branch, chance = self._draw(weights[own])
        wanted = np.zeros(guesses.shape, bool)
        wanted[own, branch] = True
        found = branch_out(graph, states, wanted, self._solve)
        guessed = (weights * guesses).sum(axis=1) - states.foreseen
        correction = (weights * (found.values - guesses))[own, branch] / chance
        return _Draw(found, branch, chance, weights[own], guessed[own] + correction)

    def _draw(self, weights: Array) -> tuple[Array, Array]:
        """Draw a branch for each path. Rare ones get more than their weight, or none would be seen."""
        chances = np.maximum(weights, self._work.rare_share / weights.shape[1])
        if not self._notes_steps:
            chances[weights == 0] = 0.0
        chances /= chances.sum(axis=1, keepdims=True)
        branch = pick(chances, self._rng.random(len(chances)))
        return branch, chances[np.arange(len(branch)), branch]

    def _discount_onward(self, paths: Array, children: Array) -> Array:
        """Discount the paths past these nodes, and return the factor; 0 for those that end there."""
        nodes, before = self._graph.nodes, self._discount[paths]
        after = before * [nodes[child].discount if nodes[child].edges else 0 for child in children]
        if self._graph.cyclic:
            survives = self._rng.random(len(paths)) * LEAST_DISCOUNT < after
            after = np.where(survives, np.maximum(after, LEAST_DISCOUNT), 0.0)
        self._discount[paths] = after
        return np.asarray(after / before)


def _merged(groups: list[_Group]) -> _Group:
    firsts = np.cumsum([0, *(len(group.states) for group in groups[:-1])])
    places = [group.state_of_path + first for group, first in zip(groups, firsts, strict=True)]
    return _Group(
        Departures.joined([group.states for group in groups]),
        np.concatenate([group.paths for group in groups]),
        np.concatenate(places),
    )
