"""A sweep is a forward and a backward pass. Here it is divided into jobs, by the study alone.

Paths go in blocks. A forward job takes a block to the horizon, and a backward job takes it back
over a leg of a few steps. Blocks are dealt to a few lanes: after each leg, a lane's cuts are gathered
for all to see, while the other lanes' jobs keep the workers busy.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.forward import Visit
from forebay.sddp.jobs import DeskJob
from forebay.sddp.options import OPERATION, Effort
from forebay.sddp.passes import BackwardPass, ForwardPass
from forebay.sddp.policy import Policy, Task
from forebay.sddp.preference import Preference
from forebay.sddp.walks import Walk

_LANES, _LEAST_SPLIT_PATHS = 2, 32
# A block's bases replace those of the blocks before it, so only a lane's last few are handed back.
_BLOCKS_WITH_BASES = 4
# With so many blocks the coordinator is the limit. More lanes even out its work, and they share one
# window of planes, which the backward pass alone fills.
_CLUSTER_BLOCKS, _CLUSTER_LANES = 128, 4
# A leg takes this long for each block that there is, so that a coordinator with a worker for each
# gets jobs back at the same rate. Longer legs would let blocks go far without each other's cuts.
_LEG_SECONDS_PER_BLOCK, _LONGEST_LEG_SECONDS = 0.002, 0.4
_TRAINING_STREAM, _MEASURING_STREAM, _RETRAINING_STREAM, _CLOSING_STREAM = 2, 3, 4, 6


class Block(NamedTuple):
    number: int
    paths: Array | None  # None is the complete tree
    planes_kept: int  # its share of each node's window
    bases_kept: bool = True
    keeps_forward_planes: bool = True


class Swept(NamedTuple):
    """What an iteration's last sweep met."""

    walks: list[Walk]
    residual: float  # along a path, on average


class Sweeper:
    def __init__(self, policy: Policy, preference: Preference) -> None:
        self.policy, self.graph, self.options = policy, policy.graph, policy.options
        self._preference = preference
        self.one_path = self.graph.one_path and not policy.sampler
        self.recent: dict[tuple[int, int], Array] = {}  # mean trial point, by node and lane

    def sweep(self, number: int, effort: Effort, deadline: float) -> Swept:
        """Do an iteration's sweeps."""
        lanes = self._lanes(effort.paths or self.options.forward_passes)
        blocks = sum(map(len, lanes))
        leg_seconds = min(_LEG_SECONDS_PER_BLOCK * blocks, _LONGEST_LEG_SECONDS)
        if blocks == 1:
            leg_seconds = math.inf

        def sweeps(lane: int) -> Task[Swept]:
            own = lanes[lane]
            for sweep in range(effort.sweeps):
                keys = _TRAINING_STREAM, number, sweep
                walks = yield self._forward(own, effort, keys, number, learns=True)
                self._note(walks, lane, effort)
                residual = yield from self._backward(own, walks, effort, keys, number, leg_seconds)
                if time.monotonic() > deadline:
                    break
            return Swept(walks, residual)

        found = self.policy.run(map(sweeps, range(len(lanes))))
        walks = [walk for swept in found for walk in swept.walks]
        return Swept(walks, float(np.mean([swept.residual for swept in found])))

    def close(self, number: int, paths: int, effort: Effort) -> None:
        """Look ahead along so many paths, and keep the cuts that this gives."""
        for blocks in self._lanes(paths):
            keys = _CLOSING_STREAM, number
            self.policy.do(self._forward(blocks, effort, keys, number, learns=True))

    def follow(self, number: int, paths: int | None) -> list[Walk]:
        """Follow the policy along sampled paths or, without a count, all. This leaves no trace."""
        blocks = [block for lane in self._lanes(paths) for block in lane]
        keys = _MEASURING_STREAM, number
        return self.policy.do(self._forward(blocks, OPERATION, keys, number, learns=False))

    def cut_at(self, visit: Visit) -> None:
        """Make whole cuts at given states."""
        snapshot = self.policy.snapshot(self._needed([[visit]]))
        seed, effort, jobs = self._seed(_RETRAINING_STREAM), Effort(), []
        for first in range(0, len(visit.decided), self.options.paths_per_block):
            part = visit.points(slice(first, first + self.options.paths_per_block))
            work = BackwardPass([[part]], effort, seed, planes_kept=self.options.plane_window)
            jobs.append(DeskJob(work, snapshot, self._step_seconds([part], effort), learns=True))
        self.policy.do(jobs)

    def _seed(self, *keys: int) -> list[int]:
        return [*self.options.seed, *keys]

    def _lanes(self, paths: int | None) -> list[list[Block]]:
        window = self.options.plane_window
        if paths is None:
            return [[Block(0, None, window)]]
        count = math.ceil(paths / self.options.paths_per_block)
        if paths >= _LEAST_SPLIT_PATHS:
            count = max(count, _LANES)
        lane_count, for_cluster = min(_LANES, count), count >= _CLUSTER_BLOCKS
        if for_cluster:
            lane_count, window = _CLUSTER_LANES, window // _CLUSTER_LANES
        parts, lanes = np.array_split(np.arange(paths), count), []
        for numbers in np.array_split(np.arange(count), lane_count):
            shares = np.diff(np.arange(len(numbers) + 1) * window // len(numbers)).tolist()
            pairs = zip(numbers.tolist(), shares, strict=True)
            last = numbers[-_BLOCKS_WITH_BASES:].tolist()
            lanes.append(
                [Block(n, parts[n], share, n in last, not for_cluster) for n, share in pairs]
            )
        return lanes

    def _forward(
        self, blocks: list[Block], effort: Effort, keys: Sequence[int], number: int, *, learns: bool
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
        path_seconds = self.policy.solve_seconds[int(effort.relaxed)].sum()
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
            paths = 1 if block.paths is None else len(block.paths)
            jobs.append(DeskJob(work, snapshot, paths * path_seconds, learns))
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
        blocks: list[Block],
        walks: list[Walk],
        effort: Effort,
        keys: Sequence[int],
        number: int,
        leg_seconds: float,
    ) -> Task[float]:
        effort = replace(effort, break_ties=False, cautious=False)
        if any(np.isnan(walk.costs).any() for walk in walks):
            # The outcome that stopped a path must be among those solved.
            effort = replace(effort, solved_power=1.0)
        longest = max(walks, key=lambda walk: len(walk.visits))
        seconds = [self._step_seconds(visits, effort) for visits in longest.visits]
        residual = 0.0
        for leg in _legs(seconds, leg_seconds):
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


def _legs(step_seconds: list[float], least_seconds: float) -> list[slice]:
    """Divide the steps, from the last to the first, into runs that take at least so long."""
    legs, stop, seconds = [], len(step_seconds), 0.0
    for step in reversed(range(len(step_seconds))):
        seconds += step_seconds[step]
        if seconds >= least_seconds or step == 0:
            legs.append(slice(step, stop))
            stop, seconds = step, 0.0
    return legs
