"""Following a trained policy along many paths. A job takes a block of them through all steps."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from forebay.arrays import Array
from forebay.sddp.desk import Desk
from forebay.sddp.diagnosis import Cause, NoPlan
from forebay.sddp.executors import Pending
from forebay.sddp.forward import Arrival, Visit, advance
from forebay.sddp.graph import Graph, Sampler
from forebay.sddp.itinerary import PATHS_PER_BATCH, Itinerary
from forebay.sddp.jobs import DeskJob
from forebay.sddp.options import OPERATION
from forebay.sddp.points import Points
from forebay.sddp.policy import Policy
from forebay.sddp.problem import INFINITE
from forebay.sddp.units import Whole

Result = TypeVar("Result")
# A block takes a quarter of the work or less, and more than a few seconds only where that still
# leaves blocks for a cluster. The seconds are nominal.
_USUAL_BLOCK_SECONDS, _MOST_BLOCK_SECONDS = 3.0, 10.0
_FEW_BLOCKS, _MANY_BLOCKS = 4, 256
_LARGE_SOLVE_SECONDS = 0.002
_LEAST_STEP_SECONDS = 0.02  # of a block's solves, beside a few milliseconds of recording them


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


@dataclass(frozen=True)
class ScenarioBlock:
    """Some consecutive paths of a batch."""

    paths: range
    batch: range
    steps: int
    seed: Sequence[int]
    enumerated: bool = False

    def follow(self, desk: Desk, sampler: Sampler | None) -> Iterator[list[Decisions]]:
        """Yield each step's decisions, in which the paths count from 0."""
        graph, count = desk.graph, len(self.paths)
        drawn = Itinerary(graph, self.seed, self.batch, self.paths, sampler, self.enumerated)
        visits, discount = [Visit.start(graph, count)], np.ones(count)
        solve = partial(desk.solve, effort=OPERATION, keep=True)
        for step in range(self.steps):
            drawn.draw(step)
            arrivals = advance(graph, solve, visits, step, drawn.branches, drawn.detour, _in_line)
            if not arrivals:
                return
            yield [_decisions(arrival, discount, drawn.probability) for arrival in arrivals]
            for arrival in arrivals:
                discount[arrival.paths] *= graph.nodes[arrival.values.points.node].discount
            visits = [arrival.survivors() for arrival in arrivals]


def _in_line(node: int, decided: Array, inputs: Array) -> Array:
    """Put alike points next to each other, where each is a good start for the next."""
    if len(decided) <= 2:
        return np.zeros(len(decided))
    data = np.hstack([decided, np.where(np.abs(inputs) < INFINITE, inputs, 0.0)])
    spread = data.std(axis=0)
    varies = spread > 1e-9 * np.abs(data).max(axis=0)
    data = (data - data.mean(axis=0))[:, varies] / spread[varies]
    score = data.sum(axis=1)
    for _ in range(5):
        score = data @ (score @ data)
        score /= max(np.abs(score).max(), 1e-300)
    return np.asarray(np.argsort(np.argsort(score, kind="stable")) / len(score))


def _decisions(arrival: Arrival, discount: Array, probability: Array) -> Decisions:
    values, at = arrival.values, arrival.point_of_path
    points = values.points
    for point, conflict in values.conflicts.items():
        raise NoPlan(Cause(points.node, int(points.outcomes[point]), conflict), {})
    whole = Whole(*map(np.concatenate, zip(*values.solutions, strict=True)))
    is_best = np.array_equal(whole.values, whole.best_values)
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
        best_solutions=None if is_best else whole.best_values[at],
    )


def path_seconds(policy: Policy, steps: int) -> float:
    """Return the nominal time of following one path."""
    return float(steps * policy.solve_seconds[0].mean())


def paths_per_block(count: int, steps: int, seconds_per_path: float, most: int) -> int:
    """Return a size that divides a batch, or takes all paths. It depends on the study alone."""
    total = count * seconds_per_path
    seconds = np.clip(total / _MANY_BLOCKS, _USUAL_BLOCK_SECONDS, _MOST_BLOCK_SECONDS)
    seconds = max(min(seconds, total / _FEW_BLOCKS), steps * _LEAST_STEP_SECONDS)
    wanted = int(np.clip(min(seconds / seconds_per_path + 1e-9, most), 1, PATHS_PER_BATCH))
    if wanted >= count:
        return count
    return next(size for size in range(wanted, 0, -1) if PATHS_PER_BATCH % size == 0)


def blocks_of(count: int, size: int, first: int = 0) -> Iterator[tuple[range, range]]:
    """Yield each block's paths from `first` on, with its batch."""
    for start in range(first, count, size):
        batch = start - start % PATHS_PER_BATCH
        yield (
            range(start, min(start + size, count)),
            range(batch, min(batch + PATHS_PER_BATCH, count)),
        )


def find_first_bases(policy: Policy) -> None:
    """Give each large LP the basis of a typical state, if it has none, for jobs to start from."""
    large = np.flatnonzero(policy.solve_seconds[0] >= _LARGE_SOLVE_SECONDS).tolist()
    if wanted := {node for node in large if (node, 0, False) not in policy.warm}:
        typical = _typical_points(policy.graph, policy.preferred)
        policy.solve([points for points in typical if points.node in wanted])


def _typical_points(graph: Graph, preferred: Sequence[Array]) -> Iterator[Points]:
    """Yield for each node the preferred state of a parent, under its most central outcome."""
    states = dict.fromkeys(graph.root_edges, (graph.initial_state, graph.initial_exogenous))
    waiting = deque(states)
    while waiting:
        node = graph.nodes[index := waiting.popleft()]
        problem, (decided, exogenous) = node.problem, states[index]
        decided = decided.clip(problem.lower[problem.state_in], problem.upper[problem.state_in])
        inputs = node.process.inputs(exogenous[None], node.draws[None])[0]
        mean = node.probabilities @ inputs
        sizes = np.abs(inputs).max(axis=0, initial=0) + 1e-300
        central = np.argsort(np.abs((inputs - mean) / sizes).sum(axis=1), kind="stable")[:1]
        yield Points.in_one_slot(index, decided[None], exogenous[None], inputs[central], central)
        onward = preferred[index], node.process.advance(exogenous[None], mean[None])[0]
        for child in sorted(node.edges.keys() - states.keys()):
            states[child] = onward
            waiting.append(child)


def in_order(
    policy: Policy, works: Iterable[Callable[[Desk], Result]], nominal_seconds: float, ahead: int
) -> Iterator[Result]:
    """Yield the result of each work as a job, with no more than `ahead` of them under way."""
    snapshot = policy.snapshot()
    under_way: deque[tuple[list[DeskJob[Result]], Pending]] = deque()
    for work in works:
        jobs = [DeskJob(work, snapshot, nominal_seconds, learns=False)]
        under_way.append((jobs, policy.executor.submit(jobs)))
        if len(under_way) >= ahead:
            yield from policy.collect(*under_way.popleft())
    while under_way:
        yield from policy.collect(*under_way.popleft())


class Simulator:
    """Follows some paths as one job, and returns all their decisions."""

    def __init__(self, policy: Policy, seed: Sequence[int], sampler: Sampler | None = None) -> None:
        self._policy, self._seed, self._sampler = policy, seed, sampler
        find_first_bases(policy)

    def follow(self, numbers: Array, steps: int) -> list[list[Decisions]]:
        """Return each step's decisions for the paths with these numbers, which are consecutive."""
        paths = range(numbers[0], numbers[-1] + 1)
        work = partial(_all_steps, ScenarioBlock(paths, paths, steps, self._seed), self._sampler)
        return self._policy.spread([work], len(paths) * path_seconds(self._policy, steps))[0]


def _all_steps(block: ScenarioBlock, sampler: Sampler | None, desk: Desk) -> list[list[Decisions]]:
    return list(block.follow(desk, sampler))
