"""The work of training's jobs: a block of paths forward, and back over a few of its steps."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from forebay.arrays import Array
from forebay.sddp.backward import CutMaker
from forebay.sddp.desk import Desk, WarmKey
from forebay.sddp.forward import Leaves, Visit, advance, pick
from forebay.sddp.options import Effort
from forebay.sddp.walks import Walk, costs_paid

_MOST_STEPS = 5_000


@dataclass(frozen=True)
class ForwardPass:
    """Follows the paths with these numbers or, without any, the complete tree."""

    numbers: Array | None
    effort: Effort
    seed: Sequence[int]
    horizon: float = 0.0  # the discount at which a pass round a cycle ends
    iteration: int = 0
    centres: dict[int, Array] = field(default_factory=dict)  # of recent trial points, by node
    planes_kept: int = 0  # of each node's new ones, for other jobs
    bases_kept: bool = True

    def __call__(self, desk: Desk) -> Walk:
        graph, effort, rng = desk.graph, self.effort, np.random.default_rng(self.seed)
        maker, leaves, detour = CutMaker(desk, self.iteration), None, None
        if self.numbers is None:
            leaves = Leaves(graph)
            count = leaves.count
        else:
            count = len(self.numbers)
            detour = desk.sampler(rng, self.numbers) if desk.sampler else None
        walk, discount = Walk(np.zeros(count)), np.ones(count)

        def choose(visit: Visit) -> Array:
            if leaves:
                taken = leaves(visit)
            elif effort.follow_risk and not detour:
                taken = maker.draw_by_risk(visit, rng.random(len(visit.paths)))
            else:
                taken = pick(graph.branches[visit.node].probability, rng.random(len(visit.paths)))
            walk.branches[-1][visit.paths] = taken
            return taken

        def slots(node: int, decided: Array, inputs: Array) -> Array:
            return np.arange(len(decided)) // desk.options.paths_per_unit

        visits = [Visit.start(graph, count)]
        solve = partial(maker.solve if effort.closing else desk.solve, effort=effort)
        while visits and not self._is_far_enough(discount, len(walk.visits)):
            walk.branches.append(np.zeros(count, int))
            arrivals = advance(graph, solve, visits, len(walk.visits), choose, detour, slots)
            visits = []
            for arrival in arrivals:
                values, node = arrival.values, arrival.values.points.node
                costs = np.where(values.feasible, costs_paid(graph, values), np.nan)
                costs = costs[arrival.point_of_path]
                walk.costs[arrival.paths] += discount[arrival.paths] * costs
                discount[arrival.paths] *= np.where(np.isnan(costs), 0, graph.nodes[node].discount)
                visits.append(self._damped(arrival.survivors()))
                if self.planes_kept:
                    desk.remember(values)
                if values.boxed.any():
                    walk.unbounded = node
            walk.visits.append(visits)
            if leaves:
                walk.arrivals.append(arrivals)
        # Bases that hold the pass's own cuts would be of no use to a later job.
        if not desk.made.cuts:
            walk.warm = {key: pickle.dumps(warm) for key, warm in desk.made.warm.items()}
        _keep_for_others(desk, self.planes_kept, self.bases_kept)
        return walk

    def _is_far_enough(self, discount: Array, steps: int) -> bool:
        return bool(self.horizon) and (discount.max() < self.horizon or steps >= _MOST_STEPS)

    def _damped(self, visit: Visit) -> Visit:
        """Pull trial points toward recent ones, since an LP swings to wherever cuts are fewest."""
        weight, centre = self.effort.damping, self.centres.get(visit.node)
        if not weight or centre is None:
            return visit
        return replace(visit, decided=(1 - weight) * visit.decided + weight * centre)


@dataclass(frozen=True)
class BackwardPass:
    """Makes cuts at the trial points of some steps, which are given from the last to the first."""

    steps: list[list[Visit]]
    effort: Effort
    seed: Sequence[int]
    iteration: int = 0
    planes_kept: int = 0
    bases_kept: bool = True
    warm: dict[WarmKey, bytes] = field(default_factory=dict)  # as a `Walk` holds them

    def __call__(self, desk: Desk) -> float:
        """Return a path's mean residual, summed over the steps."""
        graph, rng = desk.graph, np.random.default_rng(self.seed)
        desk.warm |= {key: pickle.loads(warm) for key, warm in self.warm.items()}
        maker, residual = CutMaker(desk, self.iteration), 0.0
        for visits in self.steps:
            siblings: dict[int, list[Visit]] = {}
            for visit in visits:
                if graph.nodes[visit.node].edges and len(visit.paths):
                    siblings.setdefault(graph.siblings[visit.node][0], []).append(visit)
            lifts = [maker.cut(group, self.effort, rng) for group in siblings.values()]
            residual += sum(lifts) / max(len(lifts), 1)
        _keep_for_others(desk, self.planes_kept, self.bases_kept)
        return residual


def _keep_for_others(desk: Desk, count: int, bases: bool) -> None:
    """Hand back only the newest planes of each node, and the bases only if they are wanted."""
    if not bases:
        desk.made.warm = {}
    planes = desk.made.planes if count else {}
    desk.made.planes = {node: rows[-count:] for node, rows in planes.items() if len(rows)}
