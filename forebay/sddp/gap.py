"""Measuring how far a policy's cost lies above its bound, within a budget."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from forebay.arrays import Array
from forebay.sddp.estimates import CLOSED_GAP, MeasuredGap, skewed_mean_with_interval
from forebay.sddp.exact_gap import tree_gap
from forebay.sddp.graph import ROOT, Graph
from forebay.sddp.options import OPERATION
from forebay.sddp.policy import Policy
from forebay.sddp.residuals import LEAST_DISCOUNT, ResidualPaths, Sums
from forebay.sddp.simulation import find_first_bases
from forebay.sddp.upper_estimate import Step, upper_sums

_MOST_PATHS = 2_000  # unless more are asked for
_JOB_SECONDS = 0.2
# An upper estimate is given from so many paths on, and only if it is this near the lower one.
_UPPER_PATHS, _UPPER_FACTOR = 30, 3
_GAP_STREAM = 7


@dataclass(frozen=True)
class Budget:
    seconds: float  # nominal
    least_paths: int
    paths: int | None = None  # just so many, whatever they take

    def with_paths(self, paths: int | None) -> Budget:
        return replace(self, paths=paths)


ON_REQUEST = Budget(seconds=10.0, least_paths=16)


class GapMeter:
    """Measuring leaves the policy as it was, and its figures depend on no number of workers."""

    def __init__(self, policy: Policy, *, by_planes: bool | None = None) -> None:
        self._policy, self._graph = policy, policy.graph
        graph, seconds = policy.graph, policy.solve_seconds[0]
        self._by_planes = policy.options.uses_planes if by_planes is None else by_planes
        self._leaves = _over_tree(graph, np.array([not node.edges for node in graph.nodes], float))
        self._tree_seconds = _over_tree(graph, seconds)
        self._steps = _along_path(graph, np.ones(len(graph.nodes) + 1))
        self.path_seconds = _along_path(graph, self._step_seconds())

    def _step_seconds(self) -> Array:
        """Return what it takes to go on from each node."""
        graph, seconds, found = self._graph, self._policy.solve_seconds[0], []
        planes = self._policy.tables.planes
        for branches in graph.branches:
            solves = seconds[branches.child]
            is_drawn = self._by_planes and all(planes[child].stop for child, _ in branches.spans)
            found.append(solves @ branches.probability if is_drawn else solves.sum())
        return np.array(found)

    def paths_within(self, budget: Budget) -> int | None:
        """Return how many paths to sample, or None if the complete tree takes no more."""
        if budget.paths is not None:
            return None if self._leaves <= budget.paths else budget.paths
        paths = int(np.clip(budget.seconds / self.path_seconds, budget.least_paths, _MOST_PATHS))
        affordable = self._tree_seconds <= max(budget.seconds, paths * self.path_seconds)
        is_enumerated = self._policy.options.forward_passes is None
        return None if affordable or is_enumerated or self._leaves <= paths else paths

    def seconds_for(self, paths: int | None) -> float:
        """Return the nominal work of so many paths, or of the complete tree."""
        is_whole = paths is None or paths >= self._leaves
        return self._tree_seconds if is_whole else (paths or 0) * self.path_seconds

    def measure(self, bound: float, budget: Budget, keys: Sequence[int]) -> MeasuredGap:
        """`keys` name the random stream."""
        with _without_trace(self._policy):
            paths = self.paths_within(budget)
            found = self._exact(bound) if paths is None else self._sampled(bound, paths, keys)
        # Or a relative gap could never close on an optimum of 0.
        if abs(found.policy_cost - bound) + found.half_width <= self._policy.cost_rounding:
            return replace(found, excess_by_node=np.zeros(len(self._graph.nodes)), half_width=0.0)
        return found

    def _exact(self, bound: float) -> MeasuredGap:
        policy = self._policy
        points = max(int(_JOB_SECONDS / policy.solve_seconds[0].max()), 1)
        found = tree_gap(self._graph, bound, partial(policy.solve, effort=OPERATION), points)
        return MeasuredGap(
            kind="exact",
            bound=bound,
            excess_by_node=found.excess_by_node,
            half_width=math.nan if found.dead_ends else 0.0,
            upper_excess=math.nan,
            paths=int(self._leaves),
            infeasible_paths=found.dead_ends,
        )

    def _sampled(self, bound: float, paths: int, keys: Sequence[int]) -> MeasuredGap:
        policy, graph = self._policy, self._graph
        blocks = math.ceil(paths / policy.options.paths_per_block)
        # About one draw of a path goes to a rare branch, so that its likelihood stays near 1.
        rare_share = 1 / max(self._steps, 2)
        works = [
            ResidualPaths(
                count=len(block),
                seed=[*policy.options.seed, _GAP_STREAM, *keys, number],
                bound=bound,
                rare_share=rare_share,
                by_planes=self._by_planes,
            )
            for number, block in enumerate(np.array_split(np.arange(paths), blocks))
        ]
        if blocks > 1:
            find_first_bases(policy)
        results = policy.spread(works, self.path_seconds * paths / blocks)
        sums = np.concatenate([result.by_path for result in results])
        found = MeasuredGap(
            kind="unbiased" if graph.risk_neutral else "from_below",
            bound=bound,
            excess_by_node=np.sum([result.by_node for result in results], axis=0) / paths,
            half_width=skewed_mean_with_interval(sums)[1],
            upper_excess=math.nan,
            paths=paths,
            infeasible_paths=int(np.isnan(sums).sum()),
        )
        if paths < _UPPER_PATHS or found.infeasible_paths or results[0].steps is None:
            return found
        upper = sum(skewed_mean_with_interval(upper_sums(graph, _all_steps(results), paths)))
        far_end = found.policy_cost - bound + found.half_width
        is_useful = upper <= max(_UPPER_FACTOR * far_end, CLOSED_GAP * found.scale)
        return replace(found, upper_excess=max(upper, far_end)) if is_useful else found


@contextmanager
def _without_trace(policy: Policy) -> Iterator[None]:
    """A run that stopped here and goes on must equal one that was never measured."""
    before = policy.warm, policy.solves, policy.work_seconds
    policy.warm = dict(policy.warm)
    try:
        yield
    finally:
        policy.warm, policy.solves, policy.work_seconds = before


def _all_steps(results: list[Sums]) -> list[list[Step]]:
    """Put the blocks' steps side by side, with their paths numbered through."""
    steps, first = dict[int, list[Step]](), 0
    for result in results:
        for number, groups in enumerate(result.steps or ()):
            renumbered = (step._replace(paths=step.paths + first) for step in groups)
            steps.setdefault(number, []).extend(renumbered)
        first += len(result.by_path)
    return list(steps.values())


def _over_tree(graph: Graph, by_node: Array) -> float:
    """Return the sum of a number over every stage problem of the complete tree."""
    if graph.children_first is None:
        return math.inf
    below = np.zeros(len(graph.nodes) + 1)
    for node in [*graph.children_first, ROOT]:
        children = graph.branches[node].child
        below[node] = min((by_node[children] + below[children]).sum(), 1e200)
    return float(below[ROOT])


def _along_path(graph: Graph, by_node: Array) -> float:
    """Return a path's mean sum of a number over the nodes that it goes on from; roughly, on a cycle."""
    if graph.children_first is None:
        decay = -np.mean(np.log([node.discount for node in graph.nodes]))
        return float(by_node.mean() * (1 + (1 - math.log(LEAST_DISCOUNT)) / decay))
    ahead = np.zeros(len(graph.nodes) + 1)
    for node in [*graph.children_first, ROOT]:
        branches = graph.branches[node]
        if len(branches.child):
            ahead[node] = by_node[node] + branches.probability @ ahead[branches.child]
    return float(ahead[ROOT])
