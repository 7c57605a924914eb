"""Typical trial points: the centres of recent ones, in a few groups from cheap to dear.

With thousands of states, any two trial points differ in countless small ways, and a cut made at one
is loose at the other. A cut at a group's centre is half as far from each of its members.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from forebay.arrays import Array
from forebay.sddp.forward import Visit
from forebay.sddp.graph import Graph
from forebay.sddp.pools import Cuts
from forebay.sddp.units import FUTURE_COST

# By rank in future cost. Dear states differ more, so their groups are narrower.
_GROUP_EDGES = (0.0, 0.4, 0.7, 0.9, 1.0)
_NEWEST_SHARE = 0.4  # of an iteration, in the centres


class Centroids:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.states: dict[int, Array] = {}  # by node, a whole state for each group

    def note(self, made: Sequence[Cuts]) -> None:
        """Take an iteration's cuts. Siblings share their trial points, so the first stands for all."""
        by_node: dict[int, list[Cuts]] = {}
        for cuts in made:
            if self._graph.siblings[cuts.node][0] == cuts.node and all(cuts.target == FUTURE_COST):
                by_node.setdefault(cuts.node, []).append(cuts)
        for node, own in by_node.items():
            states = np.vstack([cuts.trial_states for cuts in own]).astype(float)
            heights = [c.intercept + (c.slopes * c.trial_states).sum(axis=1) for c in own]
            order = np.argsort(np.concatenate(heights), kind="stable")
            places = (np.array(_GROUP_EDGES) * len(order)).astype(int)
            groups = [order[first : max(last, first + 1)] for first, last in pairwise(places)]
            centres = np.array([states[group].mean(axis=0) for group in groups])
            before = self.states.get(node, centres)
            self.states[node] = before + _NEWEST_SHARE * (centres - before)

    def visits(self) -> Iterator[Visit]:
        """Yield the centres, children before their parents."""
        for node in self._graph.children_first or ():
            if node in self.states:
                yield Visit.at(self._graph, node, self.states[node])
