"""A node's LP as a worker holds it: reduced, scaled, and with columns for the future cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem
from forebay.sddp.reduce import FUTURE_UNIT, Reduced
from forebay.sddp.risk import RiskMeasure


@dataclass(frozen=True)
class Future:
    """How a node values what follows it. `probabilities` are its branches', in multi-cut only."""

    discount: float
    floor: float
    branch_floor: float
    risk: RiskMeasure
    probabilities: Array


@dataclass(frozen=True)
class StageModel:
    original: StageProblem
    natural_unit: Array  # of each original column, before it is rounded to a power of two
    reduced: Reduced
    lp: StageProblem  # the reduced problem, followed by the future cost and each branch's value
    future: Future
    varying: Array
    cut_columns: Array  # the outgoing state, and then those added columns

    @classmethod
    def of(
        cls, problem: StageProblem, natural_unit: Array, reduced: Reduced, future: Future
    ) -> StageModel:
        small, branches = reduced.problem, len(future.probabilities)
        rows, columns = small.matrix.shape
        arrays = (
            small.matrix.data,
            small.matrix.indices.astype(np.int32),
            small.matrix.indptr.astype(np.int32),
        )
        floors = np.repeat([future.floor, future.branch_floor], [1, branches])
        lp = replace(
            small,
            cost=np.concatenate([small.cost, [future.discount * FUTURE_UNIT], np.zeros(branches)]),
            lower=np.append(small.lower, floors / (reduced.cost_unit * FUTURE_UNIT)),
            upper=np.append(small.upper, np.full(len(floors), np.inf)),
            matrix=sparse.csr_array(arrays, shape=(rows, columns + len(floors))),
        )
        cut_columns = np.append(small.state_out, columns + np.arange(len(floors)))
        return cls(
            problem,
            natural_unit,
            replace(reduced, problem=lp),
            lp,
            future,
            lp.varying_columns.astype(np.int32),
            cut_columns.astype(np.int32),
        )

    @property
    def future_column(self) -> int:
        return len(self.reduced.kept_columns)

    @property
    def future_unit(self) -> float:
        return self.reduced.cost_unit * FUTURE_UNIT

    @property
    def incoming_unit(self) -> Array:
        return np.asarray(self.reduced.column_unit[self.lp.state_in])

    @property
    def outgoing_unit(self) -> Array:
        return np.asarray(self.reduced.column_unit[self.lp.state_out])
