"""The LP that the solver sees: only what can bind, in units that suit its tolerances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem

# A typical cost is about this large after scaling, far above the solver's dual tolerance.
_TYPICAL_COST = 16.0
# The future cost is counted in this many units of cost, so that cut rows stay moderate.
FUTURE_UNIT = 1024.0


@dataclass(frozen=True)
class Reduced:
    """`problem` with costs divided by `cost_unit`, and the way back to the full solution."""

    problem: StageProblem
    cost_unit: float
    kept_columns: Array
    kept_rows: Array
    row_scale: Array
    fixed_values: Array  # of every original column; only the dropped ones are read
    row_count: int

    def full_values(self, values: Array) -> Array:
        full = np.tile(self.fixed_values, (len(values), 1))
        full[:, self.kept_columns] = values
        return full

    def full_duals(self, duals: Array) -> Array:
        full = np.zeros((len(duals), self.row_count))
        full[:, self.kept_rows] = duals * self.row_scale * self.cost_unit
        return full


def _power_of_two(value: Array) -> Array:
    return np.asarray(2.0 ** np.round(np.log2(value)))


def cost_unit_of(costs: Array) -> float:
    sizes = np.abs(costs[costs != 0])
    return float(_power_of_two(np.exp(np.log(sizes).mean()) / _TYPICAL_COST)) if len(sizes) else 1.0


def _activity_range(matrix: sparse.csr_array, lower: Array, upper: Array) -> tuple[Array, Array]:
    ends = matrix.data * np.array([lower, upper])[:, matrix.indices]
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(row, ends.min(axis=0), matrix.shape[0]), np.bincount(
        row, ends.max(axis=0), matrix.shape[0]
    )


def reduce(problem: StageProblem, cost_unit: float, prune: bool = True) -> Reduced:
    """Scale a problem. With `prune`, also drop fixed columns and rows that cannot bind."""
    matrix, lower, upper = problem.matrix, problem.lower, problem.upper
    keep_column, keep_row = np.ones(matrix.shape[1], bool), np.ones(matrix.shape[0], bool)
    if prune and problem.only_bounds_vary:
        least, most = _activity_range(matrix, lower, upper)
        keep_row = (least < problem.row_lower) | (most > problem.row_upper)
        keep_column = lower != upper
        keep_column[problem.varying_columns] = keep_column[problem.state_out] = True
    columns, rows = np.flatnonzero(keep_column), np.flatnonzero(keep_row)
    fixed = np.where(keep_column, 0.0, lower)
    shift = (matrix @ fixed)[rows]
    matrix = matrix[rows][:, columns]
    scale = np.ones(len(rows))
    if problem.only_bounds_vary and matrix.nnz:
        largest = abs(matrix).max(axis=1).toarray().ravel()
        scale = 1 / _power_of_two(np.where(largest > 0, largest, 1.0))
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
    renumbered = np.cumsum(keep_column) - 1

    def moved(pairs: Array) -> Array:
        return np.array([renumbered[pairs[0]], pairs[1]])

    smaller = StageProblem(
        problem.cost[columns] / cost_unit,
        lower[columns],
        upper[columns],
        matrix,
        (problem.row_lower[rows] - shift) * scale,
        (problem.row_upper[rows] - shift) * scale,
        renumbered[problem.state_in],
        renumbered[problem.state_out],
        [],
        [],
        (problem.offset + problem.cost @ fixed) / cost_unit,
        problem.input_count,
        moved(problem.lower_inputs),
        moved(problem.upper_inputs),
        problem.cost_inputs,
        problem.matrix_inputs,
    )
    return Reduced(smaller, cost_unit, columns, rows, scale, fixed, len(keep_row))
