"""Units of work. A unit carries all that it needs, so its result is the same wherever it runs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from forebay.arrays import NONE, Array

# What a cut bounds. A positive number n is the value of the node's branch n - 1, in multi-cut.
FEASIBILITY, FUTURE_COST = -1, 0


class WarmStart(NamedTuple):
    """The basis of an earlier solve, and the state that it led to."""

    columns: Array
    rows: Array
    cuts: Array  # the cuts that were binding
    mixes: Array  # the risk weights over branches that were binding, in multi-cut
    state_out: Array
    coarseness: Array = np.zeros(1, int)  # of the unit of money that suited it
    # Where an exact LP starts from its relaxation, that one's basis at the same point.
    relaxed_columns: Array = np.zeros(0, np.int8)
    relaxed_rows: Array = np.zeros(0, np.int8)
    relaxed_cuts: Array = np.zeros(0, int)


@dataclass(frozen=True)
class CutRows:
    """target >= level + slopes . outgoing state, where the level holds all exogenous terms."""

    numbers: Array  # in the node's pool, rising
    target: Array
    slopes: Array
    levels: Array  # by point and cut

    def places_of(self, numbers: Array) -> Array:
        """Return where these cuts are, leaving out any that is not here."""
        places = self.numbers.searchsorted(numbers)
        return np.asarray(places[np.append(self.numbers, NONE)[places] == numbers])


class Explored(NamedTuple):
    """Where a unit's cuts were made, for a plan that keeps near there."""

    trial_states: Array  # by cut and decided state
    known: Array  # which cuts are on the future cost, and have a trial point
    caution: float  # from 0 to 1


@dataclass(frozen=True)
class Unit:
    """Solve one node at several points, in order, each from the basis of the one before."""

    node: int
    states: Array
    inputs: Array
    cuts: CutRows
    warm: WarmStart | None = None
    relaxed: bool = False
    keep_solutions: bool = False
    preferred: Array | None = None  # the outgoing state towards which ties are broken
    explored: Explored | None = None
    reach: float = 0.0  # in the solver's units: how far a state may go where the LP is unbounded

    def only(self, points: Array | slice, warm: WarmStart | None) -> Unit:
        """Return the unit of some of the points."""
        cuts = replace(self.cuts, levels=self.cuts.levels[points])
        return replace(
            self, states=self.states[points], inputs=self.inputs[points], cuts=cuts, warm=warm
        )


class Limit(NamedTuple):
    """One side of a row's or a column's bounds."""

    is_row: bool
    number: int
    is_upper: bool
    value: float


@dataclass(frozen=True)
class Conflict:
    """Limits that cannot all hold, together with some of the node's feasibility cuts."""

    limits: list[Limit]
    cuts: list[int]


class Whole(NamedTuple):
    """Whole solutions of the original LP, by point."""

    values: Array
    duals: Array
    state_duals: Array  # of the outgoing state's bounds, which the duals of rows alone do not give
    best_values: Array  # the plan that the duals belong to, which a cautious policy may not take


_BY_POINT = (
    "values",
    "policy_values",
    "stage_costs",
    "state_out",
    "state_slopes",
    "input_slopes",
    "boxed",
)


@dataclass(frozen=True)
class Solved:
    """Results by point. At an infeasible one, values and slopes are those of the least violation."""

    values: Array
    policy_values: Array  # of the plan that is taken
    stage_costs: Array
    state_out: Array
    state_slopes: Array
    input_slopes: Array
    cut_numbers: Array
    cut_weights: Array  # the slope of the value on each of those cuts' levels
    boxed: Array  # whether only the reach bounded the LP, so that its value bounds nothing
    warm: WarmStart | None
    conflicts: dict[int, Conflict] = field(default_factory=dict)
    whole: Whole | None = None

    def in_order(self, order: Array) -> Solved:
        """Return the results with point `order[n]` in place n."""
        place = np.argsort(order)
        return replace(
            self,
            **{name: getattr(self, name)[order] for name in (*_BY_POINT, "cut_weights")},
            conflicts={int(place[at]): why for at, why in self.conflicts.items()},
            whole=Whole(*(each[order] for each in self.whole)) if self.whole else None,
        )

    def followed_by(self, later: Solved) -> Solved:
        numbers = np.union1d(self.cut_numbers, later.cut_numbers)
        count = len(self.values)
        weights = np.zeros((count + len(later.values), len(numbers)))
        weights[:count, numbers.searchsorted(self.cut_numbers)] = self.cut_weights
        weights[count:, numbers.searchsorted(later.cut_numbers)] = later.cut_weights
        whole = None
        if self.whole and later.whole:
            whole = Whole(*map(np.concatenate, zip(self.whole, later.whole, strict=True)))
        joined = {
            name: np.concatenate([getattr(self, name), getattr(later, name)]) for name in _BY_POINT
        }
        return Solved(
            **joined,
            cut_numbers=numbers,
            cut_weights=weights,
            warm=later.warm,
            conflicts=self.conflicts | {count + at: why for at, why in later.conflicts.items()},
            whole=whole,
        )


class StageFailure(Exception):
    """A point that no remedy solved. It carries the LP, with readable names."""

    def __init__(self, node: int, point: int, inputs: Array, status: str, lp_text: str) -> None:
        super().__init__(node, point, inputs, status, lp_text)
        self.node, self.point, self.inputs = node, point, inputs
        self.status, self.lp_text = status, lp_text

    def moved_on(self, points: int) -> StageFailure:
        """Return the failure as of a unit that has so many more points before it."""
        return StageFailure(self.node, self.point + points, self.inputs, self.status, self.lp_text)
