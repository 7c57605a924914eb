"""The least violation of an infeasible stage problem, whose duals give a feasibility cut."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.highs import Highs, Status
from forebay.sddp.problem import StageProblem
from forebay.sddp.reduce import reduce
from forebay.sddp.units import FEASIBILITY, Conflict, CutRows, Limit

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Violation:
    amount: float
    reduced_costs: Array
    cut_weights: Array
    conflict: Conflict


def least_violation(
    problem: StageProblem, column_unit: Array, cuts: CutRows, point: int
) -> Violation | None:
    """Let every row of a realised problem miss at a price of 1. None means that none needs to.

    A miss is counted in the solver's units, and its slopes are by the problem's own.
    """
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
    with_cuts = replace(
        problem,
        matrix=sparse.vstack([problem.matrix, sparse.csr_array(cut_rows)], format="csr"),
        row_lower=np.append(problem.row_lower, cuts.levels[point, hard]),
        row_upper=np.append(problem.row_upper, np.full(len(hard), np.inf)),
    )
    scaled = reduce(with_cuts, column_unit, 1.0, prune=False)
    solver = Highs()
    solver.load(_elastic(scaled.problem))
    if solver.run() is not Status.OPTIMAL and Status.OPTIMAL not in solver.remedies():
        return None
    answer = solver.answer()
    if answer.value <= _NEGLIGIBLE:
        return None
    reduced, duals = (
        np.where(np.abs(prices) > _NEGLIGIBLE, prices, 0.0)
        for prices in (answer.reduced_costs[:columns], answer.row_duals)
    )
    weights[hard] = (duals * scaled.row_scale)[rows:]
    limits = []
    for is_row, prices, lower, upper in (
        (True, duals[:rows], problem.row_lower, problem.row_upper),
        (False, reduced, problem.lower, problem.upper),
    ):
        for at in np.flatnonzero(prices).tolist():
            is_upper = bool(prices[at] < 0)
            limits.append(Limit(is_row, at, is_upper, float((upper if is_upper else lower)[at])))
    conflict = Conflict(limits, cuts.numbers[weights > 0].tolist())
    return Violation(answer.value, reduced / scaled.column_unit, weights, conflict)


def _elastic(problem: StageProblem) -> StageProblem:
    rows, columns = problem.matrix.shape
    miss = sparse.eye_array(rows)
    return replace(
        problem,
        cost=np.repeat([0.0, 1.0], [columns, 2 * rows]),
        lower=np.append(problem.lower, np.zeros(2 * rows)),
        upper=np.append(problem.upper, np.full(2 * rows, np.inf)),
        matrix=sparse.hstack([problem.matrix, miss, -miss], format="csr"),
        offset=0.0,
    )
