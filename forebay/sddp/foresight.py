"""The best plan along one known path, by deterministic dual dynamic programming.

Cuts cross one stage boundary a pass, so small stages are first joined into spans of many.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.errors import SolverError
from forebay.sddp.diagnosis import UnsolvedStage
from forebay.sddp.executors import Serial
from forebay.sddp.forward import Visit
from forebay.sddp.graph import Graph, Independent, Node
from forebay.sddp.options import Options
from forebay.sddp.points import Points, Values
from forebay.sddp.policy import Policy
from forebay.sddp.preference import Preference
from forebay.sddp.problem import Family, StageProblem
from forebay.sddp.sweeps import Sweeper

_ENTRIES_PER_SPAN = 10_000
_GAP = 1e-8
_MOST_PASSES = 200


@dataclass(frozen=True)
class Plan:
    solutions: list[Array]  # by stage
    duals: list[Array]
    cost: float
    bound: float  # no plan costs less


def best_plan(
    problems: Sequence[StageProblem],
    inputs: Sequence[Array],
    initial_state: Array,
    final_cost: Array,
) -> Plan:
    """Minimise the undiscounted sum of the stages' costs, plus final_cost . the final state."""
    size = max(_ENTRIES_PER_SPAN // (problems[0].matrix.nnz + 1), 1)
    parts = [slice(first, first + size) for first in range(0, len(problems), size)]
    spans = [_joined(problems[part], inputs[part]) for part in parts]
    spans[-1].cost[spans[-1].state_out] += final_cost
    nodes = [
        Node(
            name=f"span {n}",
            problem=span,
            process=Independent(0),
            draws=np.zeros((1, 0)),
            probabilities=np.ones(1),
            edges={n + 1: 1.0},
        )
        for n, span in enumerate(spans)
    ]
    graph = Graph([*nodes[:-1], replace(nodes[-1], edges={})], {0: 1.0}, initial_state)
    options = Options.choose(graph, 1, [0], shortcuts="off", switches={"lazy_cuts": True})
    try:
        solved, bound = _converge(Policy(graph, options, Serial()))
    except UnsolvedStage as failure:
        raise SolverError(f"Perfect foresight: an LP is {failure.status}. Leave it out.") from None
    solutions, duals = [], []
    for part, values in zip(parts, solved, strict=True):
        rows, columns = np.cumsum([problem.matrix.shape for problem in problems[part]], axis=0).T
        solutions += np.split(values.solutions[0].values[0], columns)[:-1]
        duals += np.split(values.solutions[0].duals[0], rows)[:-1]
    return Plan(solutions, duals, _cost(solved), bound)


def _cost(solved: list[Values]) -> float:
    return float(sum(values.stage_costs[0] for values in solved))


def _converge(policy: Policy) -> tuple[list[Values], float]:
    """Return the cheapest pass, and the bound."""
    sweeper, count = Sweeper(policy, Preference(policy)), len(policy.graph.nodes)
    only, nothing = np.zeros(1, int), np.zeros((1, 0))
    best: list[Values] = []
    bound = -np.inf
    for _ in range(_MOST_PASSES):
        solved, state = list[Values](), policy.graph.initial_state[None]
        for node in range(count):
            points = Points.in_one_slot(
                node, state, exogenous=nothing, inputs=nothing, outcomes=only
            )
            values = policy.solve([points], keep=True)[0]
            if values.conflicts:
                break
            solved.append(values)
            state = values.decided_out
        if len(solved) == count and (not best or _cost(solved) < _cost(best)):
            best = solved
        if solved and policy.is_bounded(0):
            bound = max(bound, float(solved[0].values[0]))
        if not solved or (best and _cost(best) - bound <= _GAP * abs(_cost(best))):
            break
        for values in reversed(solved[: count - 1]):
            visit = Visit(
                node=values.points.node,
                paths=only,
                point_of_path=only,
                decided=values.decided_out,
                exogenous=nothing,
            )
            sweeper.cut_at(visit)
    if not best:
        raise SolverError("Perfect foresight found no plan within the hard limits. Leave it out.")
    return best, bound


def _joined(problems: Sequence[StageProblem], inputs: Sequence[Array]) -> StageProblem:
    """Return one LP in which each stage starts from the state that the one before it leaves."""
    starts = np.cumsum([0, *(len(problem.cost) for problem in problems)])

    def stacked(name: str) -> Array:
        return np.concatenate([getattr(problem, name) for problem in problems])

    lower, upper = stacked("lower"), stacked("upper")
    entering, leaving = [], []
    for problem, given, start in zip(problems, inputs, starts, strict=False):
        for bounds, (columns, sources) in (
            (lower, problem.lower_inputs),
            (upper, problem.upper_inputs),
        ):
            bounds[start + columns] = given[sources]
        entering.append(start + problem.state_in)
        leaving.append(start + problem.state_out)
    unit, none = sparse.eye_array(starts[-1], format="csr"), np.zeros(0, int)
    links = (
        unit[np.concatenate([none, *entering[1:]])] - unit[np.concatenate([none, *leaving[:-1]])]
    )
    matrix = sparse.vstack([sparse.block_diag([p.matrix for p in problems]), links], format="csr")
    linking = Family("link", links.shape[:1], np.arange(links.shape[0]), own_units=True)
    return StageProblem(
        cost=stacked("cost"),
        lower=lower,
        upper=upper,
        matrix=sparse.csr_array(matrix),
        row_lower=np.append(stacked("row_lower"), np.zeros(links.shape[0])),
        row_upper=np.append(stacked("row_upper"), np.zeros(links.shape[0])),
        state_in=entering[0],
        state_out=leaving[-1],
        columns=[family for problem in problems for family in problem.columns],
        rows=[*(family for problem in problems for family in problem.rows), linking],
        offset=sum(problem.offset for problem in problems),
    )
