"""Measuring how far a policy's cost lies above its bound, within a budget."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.estimates import CLOSED_GAP, MeasuredGap, skewed_mean_with_interval
from forebay.sddp.exact_gap import tree_gap
from forebay.sddp.graph import ROOT, Graph
from forebay.sddp.options import OPERATION
from forebay.sddp.policy import Policy
from forebay.sddp.residuals import LEAST_DISCOUNT, ResidualPaths, Sums
from forebay.sddp.simulation import find_first_bases
from forebay.sddp.upper_estimate import Crossing, upper_sums

_MOST_PATHS = 2_000  # unless more are asked for
_JOB_SECONDS = 0.2
_LONE_SOLVE = 2  # in nominal solves: it starts from the basis of another state, and breaks ties
# An upper estimate is given from so many paths on, and only if it is this near the lower one.
_UPPER_PATHS, _UPPER_FACTOR = 30, 3
_MOST_WHOLE_SECONDS = 60.0  # for which a given number of paths solve every branch
_FEWEST_WHOLE_PATHS, _TRIAL_SHARE, _SMALL_GAP = 16, 0.1, 0.05
_GAP_STREAM, _TRIAL_STREAM = 7, 1


@dataclass(frozen=True)
class Budget:
    seconds: float  # nominal
    least_paths: int
    paths: int | None = None  # just so many, whatever they take

    def with_paths(self, paths: int | None) -> Budget:
        return replace(self, paths=paths)


ON_REQUEST = Budget(seconds=10.0, least_paths=16)


class Survey(NamedTuple):
    paths: int | None  # None is the complete tree
    by_planes: bool  # whether a step solves only the branch that it draws
    seconds: float  # nominal


class GapMeter:
    """Measuring leaves the policy as it was, and its figures depend on no number of workers."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._graph = policy, policy.graph
        graph, seconds = policy.graph, policy.solve_seconds[0]
        self._leaves = _over_tree(graph, np.array([not node.edges for node in graph.nodes], float))
        self._tree = Survey(None, False, _over_tree(graph, seconds))
        self._steps = _along_path(graph, np.ones(len(graph.branches)))
        whole, drawn = [], []
        for branches in graph.branches:
            solves = seconds[branches.child]
            has_planes = all(policy.tables.planes[child].stop for child, _ in branches.spans)
            whole.append(solves.sum())
            lone = _LONE_SOLVE * solves @ branches.probability
            drawn.append(min(lone, solves.sum()) if has_planes else solves.sum())
        # By whether planes stand in for the branches that are not drawn.
        self._path_seconds = {
            False: _along_path(graph, np.array(whole)),
            True: _along_path(graph, np.array(drawn)),
        }

    def sample(self, budget: Budget, *, by_planes: bool) -> Survey:
        seconds = self._path_seconds[by_planes]
        paths = int(np.clip(budget.seconds / seconds, budget.least_paths, _MOST_PATHS))
        paths = budget.paths or paths
        return Survey(paths, by_planes, paths * seconds)

    def survey(self, budget: Budget) -> Survey:
        """Choose between the complete tree, solving every branch of each step, and solving one."""
        whole, drawn = (self.sample(budget, by_planes=choice) for choice in (False, True))
        saves = self._path_seconds[True] < self._path_seconds[False]
        if budget.paths:
            if self._leaves <= budget.paths:
                return self._tree
            return drawn if saves and whole.seconds > _MOST_WHOLE_SECONDS else whole
        is_enumerated = self._policy.options.forward_passes is None
        is_cheap = self._tree.seconds <= max(budget.seconds, drawn.seconds)
        if is_enumerated or is_cheap or self._leaves <= budget.least_paths:
            return self._tree
        return drawn if saves else whole

    def measure(self, bound: float, budget: Budget, keys: Sequence[int]) -> MeasuredGap:
        """`keys` name the random stream."""
        survey = self.survey(budget)
        can_solve_all = budget.seconds >= _FEWEST_WHOLE_PATHS * self._path_seconds[False]
        if survey.by_planes and can_solve_all and not budget.paths:
            # The planes' errors do not fall with the gap, so a small one needs every branch solved.
            trial = self.sample(Budget(_TRIAL_SHARE * survey.seconds, 2), by_planes=True)
            is_large = self.follow(trial, bound, [*keys, _TRIAL_STREAM]).share > _SMALL_GAP
            rest = replace(budget, seconds=budget.seconds - trial.seconds)
            survey = self.sample(rest, by_planes=is_large)
        return self.follow(survey, bound, keys)

    def follow(self, survey: Survey, bound: float, keys: Sequence[int]) -> MeasuredGap:
        with _without_trace(self._policy):
            if survey.paths is None:
                found = self._exact(bound)
            else:
                found = self._sampled(bound, survey.paths, keys, by_planes=survey.by_planes)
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

    def _sampled(
        self, bound: float, paths: int, keys: Sequence[int], *, by_planes: bool
    ) -> MeasuredGap:
        policy, graph = self._policy, self._graph
        blocks = math.ceil(paths / policy.options.paths_per_unit)
        # About one draw of a path goes to a rare branch, so that its likelihood stays near 1.
        rare_share = 1 / max(self._steps, 2)
        works = [
            ResidualPaths(
                count=len(block),
                seed=[*policy.options.seed, _GAP_STREAM, number, *keys],
                bound=bound,
                rare_share=rare_share,
                by_planes=by_planes,
            )
            for number, block in enumerate(np.array_split(np.arange(paths), blocks))
        ]
        if blocks > 1:
            find_first_bases(policy)
        results = policy.spread(works, self._path_seconds[by_planes] * paths / blocks)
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


def _all_steps(results: list[Sums]) -> list[list[Crossing]]:
    """Put the blocks' steps side by side, with their paths numbered through."""
    steps, first = dict[int, list[Crossing]](), 0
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
