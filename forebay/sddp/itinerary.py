"""What simulated paths draw, which no decision affects.

A batch of paths shares one random stream, so that a scenario stays the same however its batch is
divided into jobs. Each job makes the draws of the whole batch, and keeps those of its own paths.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from forebay.arrays import Array
from forebay.sddp.forward import Leaves, Visit, pick
from forebay.sddp.graph import ROOT, Detour, Graph, Sampler

PATHS_PER_BATCH = 200
_SIMULATION_STREAM = 5
_ENDED = -2  # in place of a path's node


class Itinerary:
    """The draws of the paths `own`, which lie in `batch`. Call `draw` for each step in turn."""

    def __init__(
        self,
        graph: Graph,
        seed: Sequence[int],
        batch: range,
        own: range,
        sampler: Sampler | None,
        enumerated: bool,
    ) -> None:
        numbers, self._graph = np.array(batch), graph
        self._own = np.array(own) - batch.start
        self._rng = np.random.default_rng([*seed, _SIMULATION_STREAM, batch.start])
        self._leaves = Leaves(graph, numbers) if enumerated else None
        self._detour = sampler(self._rng, numbers) if sampler and not enumerated else None
        self._paths_at = {ROOT: np.arange(len(batch))}
        self._branch, self._place = np.zeros(len(batch), int), np.zeros(len(batch), int)
        self._routed: Array | None = None
        self._draws: dict[int, Array] = {}

    def draw(self, step: int) -> None:
        graph, detour = self._graph, self._detour
        self._routed = detour.route(step) if detour and detour.route else None
        node, outcome = np.full(len(self._branch), _ENDED), np.zeros(len(self._branch), int)
        for parent, paths in self._paths_at.items():
            if len((branches := graph.branches[parent]).child):
                self._branch[paths] = taken = self._choose(parent, paths)
                node[paths], outcome[paths] = branches.child[taken], branches.outcome[taken]
            if self._routed is not None:
                node[paths] = self._routed[paths]
        order = np.concatenate(list(self._paths_at.values()))
        children = np.unique(node[node != _ENDED]).tolist()
        self._paths_at = {child: order[node[order] == child] for child in children}
        if detour:
            self._draws = {}
            for child, paths in self._paths_at.items():
                in_tree = graph.nodes[child].draws
                in_tree = in_tree[outcome[paths] % len(in_tree)]
                self._draws[child] = detour.redraw(step, child, paths, in_tree)
                self._place[paths] = np.arange(len(paths))

    def _choose(self, node: int, paths: Array) -> Array:
        if self._leaves:
            no_states = np.zeros((0, 0))
            return self._leaves(Visit(node, paths, paths, decided=no_states, exogenous=no_states))
        return pick(self._graph.branches[node].probability, self._rng.random(len(paths)))

    def branches(self, visit: Visit) -> Array:
        """Return the branch that each path of a visit takes at this step."""
        return np.asarray(self._branch[self._own[visit.paths]])

    @property
    def detour(self) -> Detour | None:
        """How the paths leave the tree at this step, if they do."""
        if not self._detour:
            return None
        return Detour(
            redraw=lambda _, node, paths, __: self._draws[node][self._place[self._own[paths]]],
            route=lambda _: None if self._routed is None else self._routed[self._own],
        )

    @property
    def probability(self) -> Array:
        """Of each path so far, on the complete tree; 1 for sampled ones."""
        return self._leaves.probability[self._own] if self._leaves else np.ones(len(self._own))
