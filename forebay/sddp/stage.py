"""A node's LP as a worker holds it: reduced, scaled, and with columns for the future cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.problem import StageProblem
from forebay.sddp.reduce import FUTURE_UNIT, Reduced
from forebay.sddp.risk import RiskMeasure
from forebay.sddp.units import FUTURE_COST

# Money is counted more coarsely once a price passes this by so many doublings.
_PRICE, _SLACK_DOUBLINGS = 2.0**15, 5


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
    future_unit: float  # in money
    coarseness: int = 0  # see `coarsened`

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
            original=problem,
            natural_unit=natural_unit,
            reduced=replace(reduced, problem=lp),
            lp=lp,
            future=future,
            varying=lp.varying_columns.astype(np.int32),
            cut_columns=cut_columns.astype(np.int32),
            future_unit=reduced.cost_unit * FUTURE_UNIT,
        )

    def coarsened(self, doublings: int) -> StageModel:
        """Return the model with money in a larger unit, for solves in which a dear limit binds.

        No one unit suits costs that lie many orders apart: small ones must stay above the solver's
        tolerance where they decide, and large ones must leave it room for rounding where they do.
        """
        if not doublings:
            return self
        lp, future = self.lp, slice(self.future_column, None)
        on_future, on_costs = 2.0**doublings, 2.0 ** max(doublings - _SLACK_DOUBLINGS, 0)
        cost, lower = lp.cost / on_costs, lp.lower.copy()
        cost[future] *= on_future
        lower[future] /= on_future
        lp = replace(lp, cost=cost, lower=lower, offset=lp.offset / on_costs)
        return replace(
            self,
            reduced=replace(self.reduced, problem=lp, cost_unit=self.reduced.cost_unit * on_costs),
            lp=lp,
            future_unit=self.future_unit * on_future,
            coarseness=doublings,
        )

    def coarseness_for(self, row_duals: Array, reduced_costs: Array) -> Array:
        """Return the coarseness that suits the prices on the last axis; the present one if near."""
        prices = row_duals[..., : len(self.lp.row_lower)], reduced_costs[..., self.lp.state_out]
        largest = np.abs(np.concatenate(prices, axis=-1)).max(axis=-1, initial=1e-300)
        doublings = np.log2(largest / _PRICE) + max(self.coarseness - _SLACK_DOUBLINGS, 0)
        wanted = np.maximum(np.rint(doublings), 0)
        return np.where(abs(wanted - self.coarseness) > _SLACK_DOUBLINGS, wanted, self.coarseness)

    def is_open_ended(self, cut_targets: Array) -> bool:
        """Tell whether, with these cuts, nothing bounds the future cost."""
        return bool(self.future.floor == -np.inf and not (cut_targets >= FUTURE_COST).any())

    @property
    def future_column(self) -> int:
        return len(self.reduced.kept_columns)

    @property
    def incoming_unit(self) -> Array:
        return np.asarray(self.reduced.column_unit[self.lp.state_in])

    @property
    def outgoing_unit(self) -> Array:
        return np.asarray(self.reduced.column_unit[self.lp.state_out])
