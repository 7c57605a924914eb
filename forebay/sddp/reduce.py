"""The LP that the solver sees: only what can bind, in units that suit its tolerances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.dominance import can_bind, dominated_columns
from forebay.sddp.problem import StageProblem, with_infinity

# A typical cost is about this large after scaling, far above the solver's dual tolerance.
_TYPICAL_COST = 16.0
# However the others lie, the least cost stays above that tolerance.
_LEAST_COST = 2.0**-10
# Double precision cannot hold costs that lie further apart than this in one sum.
_WIDEST_RATIO = 1e14
# The future cost is counted in this many units of cost, so that cut rows stay moderate.
FUTURE_UNIT = 1024.0


@dataclass(frozen=True)
class Reduced:
    """`problem` in the solver's units, and the way back to the full solution.

    Every factor is a power of two, so that scaling rounds nothing.
    """

    problem: StageProblem
    cost_unit: float
    kept_columns: Array
    kept_rows: Array
    column_unit: Array
    row_scale: Array
    fixed_values: Array  # of every original column; only the dropped ones are read
    row_count: int

    def full_values(self, values: Array) -> Array:
        full = np.tile(self.fixed_values, (len(values), 1))
        full[:, self.kept_columns] = values * self.column_unit
        return full

    def full_duals(self, duals: Array) -> Array:
        full = np.zeros((len(duals), self.row_count))
        full[:, self.kept_rows] = duals * self.row_scale * self.cost_unit
        return full


def power_of_two(value: Array) -> Array:
    return np.asarray(2.0 ** np.round(np.log2(value)))


def cost_unit_of(costs: Array) -> float:
    """Return the unit of money, given the cost of one solver's unit of each column.

    It suits the range that holds the most costs. One below that is rounding, and one above it is a
    prohibition: a solve that has to pay it counts money more coarsely.
    """
    sizes = np.sort(np.abs(costs[costs != 0]))
    if not len(sizes):
        return 1.0
    ends = np.searchsorted(sizes, sizes * _WIDEST_RATIO)
    first = np.argmax(ends - np.arange(len(sizes)))
    sizes = sizes[first : ends[first]]
    typical = np.exp(np.log(sizes).mean())
    return float(power_of_two(np.minimum(typical / _TYPICAL_COST, sizes.min() / _LEAST_COST)))


def _row_scale(matrix: sparse.csr_array, column_unit: Array) -> Array:
    """Return the factors that bring each row's largest coefficient near 1."""
    largest = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        sizes = np.abs(matrix.data) * column_unit[matrix.indices]
        largest[filled] = np.maximum.reduceat(sizes, matrix.indptr[:-1][filled])
    return np.asarray(1 / power_of_two(np.where(largest > 0, largest, 1.0)))


def reduce(
    problem: StageProblem,
    column_unit: Array,
    cost_unit: float,
    prune: bool = True,
    typical_matrix: sparse.csr_array | None = None,
) -> Reduced:
    """Scale a problem. With `prune`, also drop fixed or useless columns, and rows that cannot bind.

    Where coefficients are random, the rows are scaled for those of `typical_matrix`.
    """
    matrix, column_unit = problem.matrix, power_of_two(column_unit)
    lower, upper = with_infinity(problem.lower), with_infinity(problem.upper)
    row_lower, row_upper = with_infinity(problem.row_lower), with_infinity(problem.row_upper)
    keep_column, keep_row = np.ones(matrix.shape[1], bool), np.ones(matrix.shape[0], bool)
    if prune and problem.only_bounds_vary:
        upper[dominated_columns(problem)] = 0
        keep_row = can_bind(problem, upper)
        keep_column = lower != upper
        keep_column[problem.varying_columns] = keep_column[problem.state_out] = True
    columns, rows = np.flatnonzero(keep_column), np.flatnonzero(keep_row)
    fixed = np.where(keep_column, 0.0, lower)
    shift = (matrix @ fixed)[rows]
    # A row is scaled with its fixed columns still in, so that one left empty has a unit too.
    scale = _row_scale(matrix if typical_matrix is None else typical_matrix, column_unit)[rows]
    matrix, unit = matrix[rows][:, columns], column_unit[columns]
    matrix.data *= np.repeat(scale, np.diff(matrix.indptr)) * unit[matrix.indices]
    renumbered = np.cumsum(keep_column) - 1

    def moved(pairs: Array) -> Array:
        return np.array([renumbered[pairs[0]], pairs[1]])

    smaller = StageProblem(
        cost=problem.cost[columns] * unit / cost_unit,
        lower=lower[columns] / unit,
        upper=upper[columns] / unit,
        matrix=matrix,
        row_lower=(row_lower[rows] - shift) * scale,
        row_upper=(row_upper[rows] - shift) * scale,
        state_in=renumbered[problem.state_in],
        state_out=renumbered[problem.state_out],
        columns=[],
        rows=[],
        offset=(problem.offset + problem.cost @ fixed) / cost_unit,
        input_count=problem.input_count,
        lower_inputs=moved(problem.lower_inputs),
        upper_inputs=moved(problem.upper_inputs),
        cost_inputs=problem.cost_inputs,
        matrix_inputs=problem.matrix_inputs,
    )
    return Reduced(
        problem=smaller,
        cost_unit=cost_unit,
        kept_columns=columns,
        kept_rows=rows,
        column_unit=unit,
        row_scale=scale,
        fixed_values=fixed,
        row_count=len(keep_row),
    )
