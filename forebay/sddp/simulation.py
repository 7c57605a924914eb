"""Following a trained policy along many paths, a batch and a step at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from forebay.arrays import Array
from forebay.sddp.diagnosis import Cause, NoPlan
from forebay.sddp.forward import Arrival, Leaves, Visit, advance, pick
from forebay.sddp.graph import Sampler
from forebay.sddp.options import OPERATION
from forebay.sddp.points import Points
from forebay.sddp.policy import Policy
from forebay.sddp.problem import INFINITE
from forebay.sddp.units import Whole

_SIMULATION_STREAM = 5
_LEAST_PER_UNIT = 4


@dataclass(frozen=True)
class Decisions:
    """What some paths of a batch did at one node, each array by path."""

    node: int
    paths: Array
    outcomes: Array
    discount: Array  # from this step back to the start
    probability: Array  # of the path so far, on the complete tree
    stage_costs: Array
    future_costs: Array
    solutions: Array
    duals: Array
    state_duals: Array
    best_solutions: Array | None = None  # which the duals belong to, if others are taken


def find_first_bases(policy: Policy) -> None:
    """Solve each large LP once, all at the same time, so that no job has to start without a basis."""
    if policy.options.paths_per_unit > 1:
        return
    graph, batches = policy.graph, []
    exogenous, first = graph.initial_exogenous[None], np.zeros(1, int)
    for index, node in enumerate(graph.nodes):
        problem, entering = node.problem, node.problem.state_in
        if len(entering) == len(graph.initial_state) and (index, 0, False) not in policy.warm:
            state = graph.initial_state.clip(problem.lower[entering], problem.upper[entering])
            inputs = node.process.inputs(exogenous, node.draws[None, :1])[0]
            batches.append(Points.in_one_slot(index, state[None], exogenous, inputs, first))
    policy.solve(batches)


class Simulator:
    def __init__(
        self,
        policy: Policy,
        seed: Sequence[int],
        sampler: Sampler | None = None,
        enumerated: bool = False,
    ) -> None:
        self.policy, self.graph = policy, policy.graph
        self._seed, self._sampler, self._enumerated = seed, sampler, enumerated
        self._per_unit = max(policy.options.paths_per_unit, _LEAST_PER_UNIT)
        find_first_bases(policy)

    def _slots(self, node: int, decided: Array, inputs: Array) -> Array:
        """Put alike points next to each other, where each is a good start for the next."""
        data = np.hstack([decided, np.where(np.abs(inputs) < INFINITE, inputs, 0.0)])
        spread = data.std(axis=0)
        varies = spread > 1e-9 * np.abs(data).max(axis=0)
        data = (data - data.mean(axis=0))[:, varies] / spread[varies]
        score = data.sum(axis=1)
        for _ in range(5):
            score = data @ (score @ data)
            score /= max(np.abs(score).max(), 1e-300)
        return np.asarray(np.argsort(np.argsort(score, kind="stable")) / self._per_unit)

    def follow(self, numbers: Array, steps: int) -> Iterator[list[Decisions]]:
        """Yield each step's decisions for the paths with these numbers."""
        graph, policy = self.graph, self.policy
        rng = np.random.default_rng([*self._seed, _SIMULATION_STREAM, numbers[0]])
        leaves = Leaves(graph, numbers) if self._enumerated else None
        detour = self._sampler(rng, numbers) if self._sampler and not leaves else None

        def choose(visit: Visit) -> Array:
            if leaves:
                return leaves(visit)
            return pick(graph.branches[visit.node].probability, rng.random(len(visit.paths)))

        visits, discount = [Visit.start(graph, len(numbers))], np.ones(len(numbers))
        solve = partial(policy.solve, effort=OPERATION, keep=True)
        for step in range(steps):
            if not (arrivals := advance(graph, solve, visits, step, choose, detour, self._slots)):
                return
            probability = leaves.probability if leaves else np.ones(len(numbers))
            yield [self._decisions(arrival, discount, probability) for arrival in arrivals]
            for arrival in arrivals:
                discount[arrival.paths] *= graph.nodes[arrival.values.points.node].discount
            visits = [arrival.survivors() for arrival in arrivals]

    def _decisions(self, arrival: Arrival, discount: Array, probability: Array) -> Decisions:
        values, at = arrival.values, arrival.point_of_path
        points = values.points
        for point, conflict in values.conflicts.items():
            raise NoPlan(
                Cause(points.node, int(points.outcomes[point]), conflict), self.policy.causes
            )
        whole = Whole(*map(np.concatenate, zip(*values.solutions, strict=True)))
        return Decisions(
            node=points.node,
            paths=arrival.paths,
            outcomes=points.outcomes[at],
            discount=discount[arrival.paths],
            probability=probability[arrival.paths],
            stage_costs=values.stage_costs[at],
            future_costs=(values.policy_values - values.stage_costs)[at],
            solutions=whole.values[at],
            duals=whole.duals[at],
            state_duals=whole.state_duals[at],
            best_solutions=whole.best_values[at] if self.policy.caution else None,
        )
