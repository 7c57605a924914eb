"""A node's LP as a worker holds it: reduced, scaled, and with columns for the future cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem
from forebay.sddp.reduce import FUTURE_UNIT, Reduced, reduce
from forebay.sddp.risk import RiskMeasure


@dataclass(frozen=True)
class Future:
    """How a node values what follows it. `probabilities` are its branches', in multi-cut only."""

    discount: float
    floor: float
    risk: RiskMeasure
    probabilities: Array


@dataclass(frozen=True)
class StageModel:
    original: StageProblem
    reduced: Reduced
    lp: StageProblem  # the reduced problem, followed by the future cost and each branch's value
    future: Future
    varying: Array
    cut_columns: Array  # the outgoing state, and then those added columns

    @classmethod
    def of(cls, problem: StageProblem, future: Future, cost_unit: float, prune: bool) -> StageModel:
        reduced = reduce(problem, cost_unit, prune)
        small, added = reduced.problem, 1 + len(future.probabilities)
        rows, columns = small.matrix.shape
        arrays = (
            small.matrix.data,
            small.matrix.indices.astype(np.int32),
            small.matrix.indptr.astype(np.int32),
        )
        lp = replace(
            small,
            cost=np.concatenate([small.cost, [future.discount * FUTURE_UNIT], np.zeros(added - 1)]),
            lower=np.append(small.lower, np.full(added, future.floor / (cost_unit * FUTURE_UNIT))),
            upper=np.append(small.upper, np.full(added, np.inf)),
            matrix=sparse.csr_array(arrays, shape=(rows, columns + added)),
        )
        cut_columns = np.append(small.state_out, np.arange(columns, columns + added)).astype(
            np.int32
        )
        return cls(
            problem,
            replace(reduced, problem=lp),
            lp,
            future,
            lp.varying_columns.astype(np.int32),
            cut_columns,
        )

    @property
    def future_column(self) -> int:
        return len(self.reduced.kept_columns)

    @property
    def future_unit(self) -> float:
        return self.reduced.cost_unit * FUTURE_UNIT
