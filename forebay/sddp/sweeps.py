"""A sweep is a forward and a backward pass. Here it is made into jobs, and handed out."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.centroids import Centroids
from forebay.sddp.division import PathBlock, lanes_of, legs_of
from forebay.sddp.forward import Visit
from forebay.sddp.jobs import DeskJob
from forebay.sddp.options import OPERATION, TEXTBOOK, Effort
from forebay.sddp.passes import BackwardPass, ForwardPass
from forebay.sddp.policy import Policy, Task
from forebay.sddp.preference import Preference
from forebay.sddp.walks import Walk

# The centres make only a few jobs at a time, so with more blocks a cluster would stand idle.
_MOST_CENTRED_BLOCKS = 8
_PART_SECONDS = 0.05  # where the trial points of one step are shared out
_TRAINING_STREAM, _MEASURING_STREAM, _RETRAINING_STREAM, _CLOSING_STREAM = 2, 3, 4, 6


class Swept(NamedTuple):
    """What an iteration's last sweep met."""

    walks: list[Walk]
    residual: float  # along a path, on average


class Sweeper:
    def __init__(self, policy: Policy, preference: Preference) -> None:
        self.policy, self.graph, self.options = policy, policy.graph, policy.options
        self._preference = preference
        self.one_path = self.graph.one_path and not policy.sampler
        self.centroids = Centroids(self.graph)
        self.recent: dict[tuple[int, int], Array] = {}  # mean trial point, by node and lane

    def sweep(self, number: int, effort: Effort, deadline: float) -> Swept:
        """Do an iteration's sweeps."""
        lanes = lanes_of(effort.paths or self.options.forward_passes, self.options)
        blocks = sum(map(len, lanes))

        def sweeps(lane: int) -> Task[Swept]:
            own = lanes[lane]
            for sweep in range(effort.sweeps):
                keys = _TRAINING_STREAM, number, sweep
                walks = yield self._forward(own, effort, keys, number, learns=True)
                self._note(walks, lane, effort)
                residual = yield from self._backward(own, walks, effort, keys, number, blocks)
                if time.monotonic() > deadline:
                    break
            return Swept(walks, residual)

        cuts_before = len(self.policy.new_cuts)
        found = self.policy.run(map(sweeps, range(len(lanes))))
        if self.options.damping and blocks <= _MOST_CENTRED_BLOCKS:
            self.centroids.note(self.policy.new_cuts[cuts_before:])
        if effort.cut_centres and time.monotonic() <= deadline:
            whole = replace(
                effort, solved_power=1.0, lookahead=False, cautious=False, break_ties=False
            )
            for visit in self.centroids.visits():
                self.cut_at(visit, whole, number)
        walks = [walk for swept in found for walk in swept.walks]
        return Swept(walks, float(np.mean([swept.residual for swept in found])))

    def close(self, number: int, paths: int, effort: Effort) -> None:
        """Look ahead along so many paths, and keep the cuts that this gives."""
        for blocks in lanes_of(paths, self.options):
            keys = _CLOSING_STREAM, number
            self.policy.do(self._forward(blocks, effort, keys, number, learns=True))

    def follow(self, number: int, paths: int | None) -> list[Walk]:
        """Follow the policy along sampled paths or, without a count, all. This leaves no trace."""
        blocks = [block for lane in lanes_of(paths, self.options) for block in lane]
        keys = _MEASURING_STREAM, number
        return self.policy.do(self._forward(blocks, OPERATION, keys, number, learns=False))

    def cut_at(self, visit: Visit, effort: Effort = TEXTBOOK, number: int = 0) -> None:
        """Make cuts at given states, as of the iteration with this number."""
        self.policy.do(self._in_parts([visit], effort, self._seed(_RETRAINING_STREAM), number))

    def _in_parts(
        self, visits: list[Visit], effort: Effort, seed: Sequence[int], number: int
    ) -> list[DeskJob[float]]:
        """Return jobs that make the cuts of one step, each at a few of its trial points."""
        snapshot, jobs = self.policy.snapshot(self._needed([visits])), []
        for visit in visits:
            seconds, count = self._step_seconds([visit], effort), len(visit.decided)
            pieces = min(math.ceil(seconds / _PART_SECONDS), count)
            for piece in range(pieces):
                part = visit.points(slice(count * piece // pieces, count * (piece + 1) // pieces))
                work = BackwardPass([[part]], effort, seed, number, self.options.plane_window)
                jobs.append(DeskJob(work, snapshot, seconds / pieces, learns=True))
        return jobs

    def _seed(self, *keys: int) -> list[int]:
        return [*self.options.seed, *keys]

    def _forward(
        self,
        blocks: list[PathBlock],
        effort: Effort,
        keys: Sequence[int],
        number: int,
        *,
        learns: bool,
    ) -> list[DeskJob[Walk]]:
        # Round a cycle, a pass goes on until the discount is 1/2; every second pass to 1/4, every
        # fourth to 1/16 and so on, which reaches any steady state at little average cost.
        halvings = 1 if effort.closing else min(number & -number, 64)
        horizon = 0.5**halvings if self.graph.cyclic else 0.0
        centres: dict[int, list[Array]] = {}
        for (node, _), state in sorted(self.recent.items()) if effort.damping else ():
            centres.setdefault(node, []).append(state)
        means = {node: np.mean(states, axis=0) for node, states in centres.items()}
        snapshot, jobs = self.policy.snapshot(), []
        nodes, steps = self.graph.nodes, float(len(self.graph.nodes))
        if horizon:
            steps += math.log(horizon) / np.mean(np.log([node.discount for node in nodes]))
        solve_seconds = self.policy.solve_seconds[int(effort.relaxed)].mean()
        for block in blocks:
            work = ForwardPass(
                numbers=block.paths,
                effort=effort,
                seed=self._seed(*keys, block.number),
                horizon=horizon,
                iteration=number,
                centres=means,
                planes_kept=block.planes_kept if learns and block.keeps_forward_planes else 0,
                bases_kept=block.bases_kept,
            )
            solves = self.graph.tree_size() if block.paths is None else steps * len(block.paths)
            jobs.append(DeskJob(work, snapshot, solves * solve_seconds, learns))
        return jobs

    def _note(self, walks: list[Walk], lane: int, effort: Effort) -> None:
        states: dict[int, list[Array]] = {}
        for visit in (visit for walk in walks for visits in walk.visits for visit in visits):
            if len(visit.paths):
                states.setdefault(visit.node, []).append(visit.decided)
        points = {node: np.vstack(parts) for node, parts in states.items()}
        if self.options.damping:
            self.recent |= {(node, lane): found.mean(axis=0) for node, found in points.items()}
        self._preference.note_trial_points(points)
        if self.one_path and effort.measures_policy:
            self._preference.note_plan(walks[0])

    def _backward(
        self,
        blocks: list[PathBlock],
        walks: list[Walk],
        effort: Effort,
        keys: Sequence[int],
        number: int,
        blocks_in_all: int,
    ) -> Task[float]:
        effort = replace(effort, break_ties=False, cautious=False)
        if any(np.isnan(walk.costs).any() for walk in walks):
            # The outcome that stopped a path must be among those solved.
            effort = replace(effort, solved_power=1.0)
        longest = max(walks, key=lambda walk: len(walk.visits))
        seconds = [self._step_seconds(visits, effort) for visits in longest.visits]
        residual = 0.0
        if blocks[0].paths is None and max(seconds) > 4 * _PART_SECONDS:
            for visits in reversed(longest.visits):
                yield self._in_parts(visits, effort, self._seed(*keys), number)
            return residual  # it steers only sampled passes
        for leg in legs_of(seconds, blocks_in_all):
            by_block = [walk.visits[leg][::-1] for walk in walks]
            snapshot = self.policy.snapshot(self._needed(v for steps in by_block for v in steps))
            jobs = []
            for block, walk, steps in zip(blocks, walks, by_block, strict=True):
                seed = self._seed(*keys, block.number, 1 + leg.start)
                # A trial point's children were just solved there, for one of their outcomes.
                children = {c for vs in steps for v in vs for c in self.graph.nodes[v.node].edges}
                own = {key: w for key, w in walk.warm.items() if key[0] in children}
                warm = {k: w for k, w in snapshot.warm.items() if k[0] in children and k not in own}
                work = BackwardPass(
                    steps, effort, seed, number, block.planes_kept, block.bases_kept, own
                )
                jobs.append(DeskJob(work, replace(snapshot, warm=warm), sum(seconds[leg]), True))
            residual += float(np.mean((yield jobs)))
        return residual

    def _needed(self, steps: Iterable[list[Visit]]) -> list[int]:
        """Return the nodes that are cut, those that are solved, and those that are looked ahead to."""
        graph = self.graph
        visited = {visit.node for visits in steps for visit in visits}
        children = {child for node in visited for child in graph.nodes[node].edges}
        needed = {sibling for node in visited for sibling in graph.siblings[node]} | children
        return sorted(needed.union(*(graph.nodes[child].edges for child in children)))

    def _step_seconds(self, visits: list[Visit], effort: Effort) -> float:
        nodes, seconds = self.graph.nodes, self.policy.solve_seconds[int(effort.relaxed)]
        return float(
            sum(
                len(visit.decided) * int(len(nodes[c].draws) ** effort.solved_power) * seconds[c]
                for visit in visits
                for c in nodes[visit.node].edges
            )
        )
