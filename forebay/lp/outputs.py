"""Turns a stage's solutions into named results, in one matrix product."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.lp.builder import Output, StageBuilder, sparse_rows
from forebay.lp.terms import Terms
from forebay.sddp.problem import StageProblem


@dataclass(frozen=True)
class Outputs:
    matrix: sparse.csr_array  # over the columns, and then the duals of the rows
    constant: Array
    layout: dict[str, tuple[str, tuple[int, ...], slice]]  # dimensions, shape and place of each
    cost_kinds: list[str]

    @classmethod
    def of(cls, lp: StageBuilder, problem: StageProblem) -> Outputs:
        rows, columns = problem.matrix.shape
        entries, constants, layout, count = [], [], {}, 0
        costs = [
            sum((_total(part) for part in parts), Terms.of(0.0)) for parts in lp.costs.values()
        ]
        for name, report in [*lp.reports.items(), *(("cost", Output("", cost)) for cost in costs)]:
            row, column, value = sparse_rows(report.terms)
            entries.append((row + count, column + columns * report.dual, value))
            constants.append(report.terms.constant.ravel())
            layout[name] = report.dims, report.terms.shape, slice(count, count + len(constants[-1]))
            count += len(constants[-1])
        layout["cost"] = "cost_kind", (len(costs),), slice(count - len(costs), count)
        row, column, value = (np.concatenate(parts) for parts in zip(*entries, strict=True))
        places = row.astype(np.int32), column.astype(np.int32)
        matrix = sparse.csr_array((value, places), shape=(count, columns + rows))
        return cls(matrix, np.concatenate(constants), layout, list(lp.costs))

    def evaluate(self, solutions: Array, duals: Array) -> dict[str, Array]:
        """Return each result by solution and then by its own dimensions."""
        values = (self.matrix @ np.hstack([solutions, duals]).T).T + self.constant
        return {
            name: values[:, place].reshape(len(values), *shape)
            for name, (_, shape, place) in self.layout.items()
        }


def _total(terms: Terms) -> Terms:
    return Terms(
        terms.columns.ravel(), terms.coefficients.ravel(), np.asarray(terms.constant.sum())
    )
