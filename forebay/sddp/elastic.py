"""The least violation of an infeasible stage problem, whose duals give a feasibility cut."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.highs import Highs, Status
from forebay.sddp.problem import StageProblem
from forebay.sddp.units import FEASIBILITY, Conflict, CutRows, Limit

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Violation:
    amount: float
    reduced_costs: Array
    cut_weights: Array
    conflict: Conflict


def realise(problem: StageProblem, state: Array, inputs: Array) -> StageProblem:
    """Return the problem with its state and inputs written in."""
    lower, upper, cost, matrix = (
        problem.lower.copy(),
        problem.upper.copy(),
        problem.cost.copy(),
        problem.matrix,
    )
    lower[problem.state_in] = upper[problem.state_in] = state
    for values, pairs in (
        (lower, problem.lower_inputs),
        (upper, problem.upper_inputs),
        (cost, problem.cost_inputs),
    ):
        values[pairs[0]] = inputs[pairs[1]]
    if problem.matrix_inputs.size:
        editable = matrix.tolil()
        editable[problem.matrix_inputs[0], problem.matrix_inputs[1]] = inputs[
            problem.matrix_inputs[2]
        ]
        matrix = sparse.csr_array(editable)
    return replace(problem, lower=lower, upper=upper, cost=cost, matrix=matrix)


def least_violation(problem: StageProblem, cuts: CutRows, point: int) -> Violation | None:
    """Let every row of a realised problem miss at a price of 1. None means that none needs to."""
    rows, columns = problem.matrix.shape
    weights = np.zeros(len(cuts.numbers))
    if (crossed := np.flatnonzero(problem.lower > problem.upper)).size:
        at = int(crossed[0])
        sides = [
            Limit(False, at, False, problem.lower[at]),
            Limit(False, at, True, problem.upper[at]),
        ]
        return Violation(1.0, np.zeros(columns), weights, Conflict(sides, []))
    hard = np.flatnonzero(cuts.target == FEASIBILITY)
    cut_rows = np.zeros((len(hard), columns))
    cut_rows[:, problem.state_out] = -cuts.slopes[hard]
    count = rows + len(hard)
    miss = sparse.eye_array(count)
    elastic = replace(
        problem,
        cost=np.repeat([0.0, 1.0], [columns, 2 * count]),
        lower=np.append(problem.lower, np.zeros(2 * count)),
        upper=np.append(problem.upper, np.full(2 * count, np.inf)),
        matrix=sparse.hstack(
            [sparse.vstack([problem.matrix, sparse.csr_array(cut_rows)]), miss, -miss], format="csr"
        ),
        row_lower=np.append(problem.row_lower, cuts.levels[point, hard]),
        row_upper=np.append(problem.row_upper, np.full(len(hard), np.inf)),
        offset=0.0,
    )
    solver = Highs()
    solver.load(elastic)
    solved = solver.run() is Status.OPTIMAL or Status.OPTIMAL in solver.remedies()
    if not solved or solver.objective() <= _NEGLIGIBLE:
        return None
    solution = solver.native.getSolution()
    reduced, duals = np.array(solution.col_dual[:columns]), np.array(solution.row_dual)
    weights[hard] = duals[rows:]
    limits = []
    for is_row, prices, lower, upper in (
        (True, duals[:rows], problem.row_lower, problem.row_upper),
        (False, reduced, problem.lower, problem.upper),
    ):
        for at in np.flatnonzero(np.abs(prices) > _NEGLIGIBLE).tolist():
            is_upper = bool(prices[at] < 0)
            limits.append(Limit(is_row, at, is_upper, float((upper if is_upper else lower)[at])))
    conflict = Conflict(limits, cuts.numbers[weights > _NEGLIGIBLE].tolist())
    return Violation(solver.objective(), reduced, weights, conflict)
