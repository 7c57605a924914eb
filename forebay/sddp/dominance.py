"""Columns that no optimal plan uses, since a cheaper slack without a limit does the same."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem, with_infinity

_DEARER = 1e-6  # by this share at least, so that rounding decides nothing


def dominated_columns(problem: StageProblem) -> Array:
    """Tell which columns are zero in every optimal plan, whatever the state and the inputs.

    A slack has one entry and no upper bound. Another column's entry in that row is outbid if it has
    the same sign and costs more for each unit of the row. The column can hand its work to the
    slack, at a gain, if none of its other rows can bind once all such columns are zero.
    """
    entries = problem.matrix.tocoo()
    filled = entries.data != 0
    row, column, value = entries.row[filled], entries.col[filled], entries.data[filled]
    lower, upper = with_infinity(problem.lower), with_infinity(problem.upper)
    steady = np.ones(len(lower), bool)
    steady[problem.varying_columns] = steady[problem.state_out] = False

    is_slack = steady & (upper == np.inf) & (np.bincount(column, minlength=len(lower)) == 1)
    price, side = problem.cost[column] / np.abs(value), 2 * row + (value > 0)
    cheapest = np.full(2 * len(problem.row_lower), np.inf)
    np.minimum.at(cheapest, side[is_slack[column]], price[is_slack[column]])
    outbid = price - _DEARER * np.abs(price) > cheapest[side]
    outbid &= (steady & (lower == 0) & (upper > 0))[column]
    # A column hands over its work in one row only, as each slack would be paid for.
    outbid &= np.bincount(column[outbid], minlength=len(lower))[column] == 1

    dominated = np.zeros(len(lower), bool)
    dominated[column[outbid]] = True
    while True:
        binds = can_bind(problem, np.where(dominated, 0.0, upper))
        needed = column[binds[row] & ~outbid & dominated[column]]
        if not len(needed):
            return dominated
        dominated[needed] = False


def can_bind(problem: StageProblem, upper: Array) -> Array:
    """Tell which rows some plan within the columns' bounds, with these upper ones, would break."""
    matrix, count = problem.matrix, len(problem.row_lower)
    ends = matrix.data * np.array([with_infinity(problem.lower), upper])[:, matrix.indices]
    row = np.repeat(np.arange(count), np.diff(matrix.indptr))
    least, most = (np.bincount(row, end, count) for end in (ends.min(axis=0), ends.max(axis=0)))
    holds = (least >= with_infinity(problem.row_lower)) & (most <= with_infinity(problem.row_upper))
    return np.asarray(~holds)
