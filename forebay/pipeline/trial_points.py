"""An earlier run's trial points, as states of this run's nodes."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence

import numpy as np

from forebay.arrays import Array
from forebay.sddp.graph import Graph
from forebay.sddp.pools import Cuts
from forebay.sddp.units import FUTURE_COST
from forebay.store.policy import StoredPolicy

_DAYS_A_YEAR = 365.25
# Well chosen, this share of a node's cuts gives nearly the bound that all of them do.
_SHARE, _LEAST_POINTS, _MOST_POINTS = 0.05, 12, 512
_CANDIDATES, _JUDGES = 2_000, 500  # the newest cuts to choose from, and the points to judge them at


class EarlierPoints:
    def __init__(self, old: StoredPolicy, own: StoredPolicy, graph: Graph, least: int) -> None:
        """`least` points are taken at each stage, so that a chain of warm starts does not dwindle."""
        self._old, self._own, self._graph = old, own, graph
        self._cut_stage = old.layout["node_stage"][old.layout["cut_node"]]
        # The last stage has no trial points, though it may have a boundary's cuts.
        ends = old.layout.attrs["cycle_start"] < 0
        is_terminal = (self._cut_stage == len(old.layout["stage"]) - 1) & ends
        self._usable = (old.layout["cut_target"] <= FUTURE_COST) & ~is_terminal
        cuts_a_node = self._usable.sum() / max(
            len(np.unique(old.layout["cut_node"][self._usable])), 1
        )
        self.count = int(np.clip(_SHARE * cuts_a_node, max(least, _LEAST_POINTS), _MOST_POINTS))

    def for_nodes(self, nodes: Sequence[int]) -> dict[int, Array]:
        """Return the states at which to cut each node, in the order given."""
        if not nodes or not self._usable.any():
            return {}
        like = {node: self._stage_like(node) for node in nodes}
        found = self._telling(sorted(set(like.values())))
        return {node: self._as_own(found[stage], stage, node) for node, stage in like.items()}

    def _stage_like(self, node: int) -> int:
        """Return the old stage that ends on the same date, or else at the nearest time of year."""
        own, stages = self._own.layout, np.unique(self._cut_stage[self._usable])
        days = (
            self._old.layout["stage_end"][stages] - own["stage_end"][own["node_stage"][node]]
        ).astype(float)
        off_season = np.abs((days + _DAYS_A_YEAR / 2) % _DAYS_A_YEAR - _DAYS_A_YEAR / 2)
        return int(stages[np.lexsort((np.abs(days), np.round(off_season / 7)))[0]])

    def _telling(self, stages: list[int]) -> dict[int, Array]:
        """Return, by stage, the trial points whose cuts did most to shape its future cost."""
        stage_of, wanted = self._old.layout["node_stage"], np.zeros(len(self._usable), bool)
        for node in np.flatnonzero(np.isin(stage_of, stages)).tolist():
            rows = np.flatnonzero(self._usable & (self._old.layout["cut_node"] == node))
            wanted[rows[-_CANDIDATES:]] = True
        found: dict[int, list[Array]] = {stage: [] for stage in stages}
        for cuts in self._old.cuts_by_node(wanted):
            stage = int(stage_of[cuts.node])
            found[stage].append(_chosen(cuts, math.ceil(self.count / (stage_of == stage).sum())))
        return {stage: _distinct(np.vstack(parts)) for stage, parts in found.items()}

    def _as_own(self, points: Array, stage: int, node: int) -> Array:
        """A state that the old run lacked starts from its lower limit, or from the first inflows."""
        problem = self._graph.nodes[node].problem
        low, high = problem.lower[problem.state_out], problem.upper[problem.state_out]
        states = np.tile(
            np.append(low.clip(min=0), self._graph.initial_exogenous), (len(points), 1)
        )
        old_keys, own_keys = self._old.states.keys, self._own.states.keys
        old_place = {
            old_keys[column]: place for place, column in enumerate(self._old.states.of_stage(stage))
        }
        for place, column in enumerate(self._own.columns_of(node)):
            if own_keys[column] in old_place:
                states[:, place] = points[:, old_place[own_keys[column]]]
        states[:, : len(low)] = states[:, : len(low)].clip(low, high)
        return states


def _distinct(points: Array) -> Array:
    """Return each known point once, in their order."""
    points = points[~np.isnan(points).any(axis=1)]
    return np.asarray(points[np.sort(np.unique(points, axis=0, return_index=True)[1])], float)


def _chosen(cuts: Cuts, count: int) -> Array:
    """Return some trial points: in turn, that whose cut lifts the others' most over those so far."""
    cuts = cuts.where(np.asarray(~np.isnan(cuts.trial_states).any(axis=1)))
    if len(cuts.target) <= count:
        return cuts.trial_states
    judges = cuts.trial_states[:: math.ceil(len(cuts.target) / _JUDGES)].astype(float)
    heights = cuts.intercept[:, None] + cuts.slopes @ judges.T
    chosen = [int(heights.sum(axis=1).argmax())]
    reached = heights[chosen[0]]
    # A cut's lift only falls as others are chosen, so one that stays ahead needs no rival renewed.
    queue = [(-math.inf, row) for row in range(len(heights))]
    while queue and len(chosen) < count:
        _, row = heapq.heappop(queue)
        lift = float((heights[row] - reached).clip(min=0).sum())
        if lift > 0 and queue and lift < -queue[0][0]:
            heapq.heappush(queue, (-lift, row))
        elif lift > 0:
            chosen.append(row)
            reached = np.maximum(reached, heights[row])
    return np.asarray(cuts.trial_states[chosen])
