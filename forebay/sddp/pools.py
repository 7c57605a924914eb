"""A node's cuts, and the planes that its past solves left behind, as one job sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import Array
from forebay.sddp.units import FEASIBILITY, FUTURE_COST, CutRows, WarmStart

# While cuts are selected, a unit is offered about this many, however large the pool.
CUTS_PER_UNIT = 500
# A cut's row holds its target, its intercept, and then its slopes.
_TARGET, _INTERCEPT, SLOPES_FROM = 0, 1, 2


class Rows:
    """Rows of the ledger, which are read in place, followed by those that the job has added."""

    def __init__(self, shared: Array) -> None:
        self.shared, self.own = shared, shared[:0]

    def __len__(self) -> int:
        return len(self.shared) + len(self.own)

    def append(self, rows: Array) -> None:
        self.own = np.concatenate([self.own, rows])

    def take(self, numbers: Array, columns: slice = slice(None)) -> Array:
        if not len(self.own):
            return self.shared[numbers, columns]
        is_own = numbers >= len(self.shared)
        found = self.own[np.where(is_own, numbers - len(self.shared), 0), columns]
        found[~is_own] = self.shared[numbers[~is_own], columns]
        return found

    def columns(self, columns: slice | int, first: int = 0) -> Array:
        """Return some columns of the rows from `first` on, which is one of the ledger's."""
        return np.concatenate([self.shared[first:, columns], self.own[:, columns]])

    def products(self, vectors: Array, columns: slice, first: int = 0) -> Array:
        """Return each vector's product with those columns of each row, on the last axis."""
        found: Array = vectors @ self.shared[first:, columns].T
        if len(self.own):
            return np.concatenate([found, vectors @ self.own[:, columns].T], axis=-1)
        return found


@dataclass(frozen=True)
class Cuts:
    """Some cuts of a node: target >= intercept + slopes . (decided state, exogenous state)."""

    node: int
    target: Array
    intercept: Array
    slopes: Array
    trial_states: Array  # where each was made; NaN if that is unknown
    iteration: int = 0

    @classmethod
    def joined(cls, parts: Sequence[Cuts]) -> Cuts:
        """Return several batches of one node's cuts as one."""
        return cls(
            node=parts[0].node,
            target=np.concatenate([part.target for part in parts]),
            intercept=np.concatenate([part.intercept for part in parts]),
            slopes=np.vstack([part.slopes for part in parts]),
            trial_states=np.vstack([part.trial_states for part in parts]),
        )

    def where(self, keep: Array) -> Cuts:
        return replace(
            self,
            target=self.target[keep],
            intercept=self.intercept[keep],
            slopes=self.slopes[keep],
            trial_states=self.trial_states[keep],
        )

    def as_rows(self) -> Array:
        return np.column_stack([self.target, self.intercept, self.slopes]).astype(float, copy=False)


class CutPool:
    """All of a node's cuts. None is ever removed."""

    def __init__(self, shared: Array, decided: int, *, plain: bool, bounds_future: bool) -> None:
        self.rows, self.bounds_future = Rows(shared), bounds_future
        self._plain = plain  # whether every cut is on the future cost
        self._decided = slice(SLOPES_FROM, SLOPES_FROM + decided)
        self._exogenous = slice(self._decided.stop, None)

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, cuts: Cuts) -> None:
        self.rows.append(cuts.as_rows())
        self.bounds_future |= bool((cuts.target == FUTURE_COST).any())
        self._plain &= bool((cuts.target == FUTURE_COST).all())

    def exogenous_slopes(self, numbers: Array) -> Array:
        return self.rows.take(numbers, self._exogenous)

    def at(self, exogenous: Array, newest: int = 0) -> CutRows:
        """Return the cuts at these exogenous states: all, or only the newest of a plain pool."""
        rows, first = self.rows, self._first_of(newest)
        levels = rows.products(exogenous, self._exogenous, first)
        levels += rows.columns(_INTERCEPT, first)
        return CutRows(
            numbers=np.arange(first, len(rows)),
            target=rows.columns(_TARGET, first).astype(int),
            slopes=rows.columns(self._decided, first),
            levels=levels,
        )

    def future_cost(self, states: Array, newest: int = 0) -> Array:
        """Return the highest cut on the future cost at each whole state."""
        rows, first = self.rows, self._first_of(newest)
        heights = rows.products(states, slice(SLOPES_FROM, None), first)
        heights += np.where(
            rows.columns(_TARGET, first) == FUTURE_COST, rows.columns(_INTERCEPT, first), -np.inf
        )
        return np.asarray(heights.max(axis=1, initial=-np.inf))

    def _first_of(self, newest: int) -> int:
        return max(len(self.rows.shared) - newest, 0) if newest and self._plain else 0

    def with_older(self, cuts: CutRows, exogenous: Array, numbers: Array) -> CutRows:
        """Put those of the numbered cuts that are older than all of `cuts` before them."""
        older = np.sort(numbers[numbers < cuts.numbers[0]]) if len(cuts.numbers) else numbers
        if not len(older):
            return cuts
        rows = self.rows.take(older)
        levels = rows[:, _INTERCEPT] + exogenous @ rows[:, self._exogenous].T
        return CutRows(
            numbers=np.concatenate([older, cuts.numbers]),
            target=np.concatenate([rows[:, _TARGET].astype(int), cuts.target]),
            slopes=np.vstack([rows[:, self._decided], cuts.slopes]),
            levels=np.hstack([levels, cuts.levels]),
        )


def likeliest(cuts: CutRows, states_in: Array, near: WarmStart) -> CutRows:
    """Return those of many cuts that are highest near a warm start."""
    if len(cuts.numbers) <= 2 * CUTS_PER_UNIT or cuts.target.max() != FUTURE_COST:
        return cuts
    keep = cuts.target == FEASIBILITY
    # Several points leave near where each came in, more than where the last solve left.
    several = len(states_in) > 1 and states_in.shape[1] == cuts.slopes.shape[1]
    height = (states_in if several else near.state_out[None]) @ cuts.slopes.T + cuts.levels
    height[:, keep] = -np.inf
    height -= height.max(axis=1, keepdims=True)
    keep[np.argpartition(height.max(axis=0), -CUTS_PER_UNIT)[-CUTS_PER_UNIT:]] = True
    keep[cuts.numbers.searchsorted(near.cuts)] = keep[-CUTS_PER_UNIT // 4 :] = True
    return CutRows(cuts.numbers[keep], cuts.target[keep], cuts.slopes[keep], cuts.levels[:, keep])


class PlanePool:
    """Recent planes below a node's value: constant + slopes . (decided, exogenous, inputs).

    Where only bounds are random, one solve's duals are feasible for every state and outcome, and
    stay so as cuts are added. So each plane bounds the value of outcomes that were not solved.
    """

    def __init__(self, shared: Array, states: int) -> None:
        self.rows = Rows(shared)
        self._states, self._inputs = slice(1, 1 + states), slice(1 + states, None)

    def best(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the highest plane and its value, by point and outcome."""
        rows = self.rows
        heights = rows.products(inputs, self._inputs)
        heights += (rows.columns(0) + rows.products(states, self._states))[:, None]
        best = heights.argmax(axis=2)
        return best, np.take_along_axis(heights, best[..., None], axis=2)[..., 0]
