"""A unit's cuts as rows of its LP, which are added as they bite."""

from __future__ import annotations

import copy

import numpy as np

from forebay.arrays import Array
from forebay.sddp.highs import TOLERANCE, Highs
from forebay.sddp.reduce import power_of_two
from forebay.sddp.stage import StageModel
from forebay.sddp.units import FEASIBILITY, CutRows

MIX = -1  # marks an added row that holds risk weights rather than a cut
_CUTS_PER_ROUND = 8
_VIOLATION = 1e-10  # relative to the future cost
# A steeper cut's row is scaled down, half way, so that neither end of it is extreme.
_STEEP = 1024.0


def scaled_cuts(model: StageModel, cuts: CutRows) -> tuple[Array, Array]:
    """Return the factor that takes each cut to the solver's units, and its slopes in those."""
    scale = np.full(len(cuts.target), 1 / model.future_unit)
    if not (hard := cuts.target == FEASIBILITY).any():
        return scale, cuts.slopes * (model.outgoing_unit / model.future_unit)
    slopes = cuts.slopes * model.outgoing_unit
    largest = np.abs(slopes[hard]).max(axis=1, initial=0)
    scale[hard] = 1 / power_of_two(np.where(largest > 0, largest, 1.0))
    return scale, slopes * scale[:, None]


def cut_tolerance(future_cost: Array) -> Array:
    """Return how far a plan's future cost may lie below a cut."""
    return TOLERANCE + _VIOLATION * abs(future_cost)


class LoadedCuts:
    """Levels and slopes are in the solver's units."""

    def __init__(self, highs: Highs, model: StageModel, cuts: CutRows) -> None:
        self._highs, self._model, self._target = highs, model, cuts.target
        self._states = len(model.lp.state_out)
        self.scale, self.slopes = scaled_cuts(model, cuts)
        self._one_target = not cuts.target.any()
        self.levels = cuts.levels * self.scale
        self.multi_cut = bool((cuts.target > 0).any())
        self.added = np.zeros(0, int)  # what each row after the stage's own holds
        self.any_steep = False
        self.mixes: list[Array] = []
        # Of the rows that hold cuts: their place among all rows, their cuts and their factors.
        self.rows, self.held, self.factors = np.zeros(0, np.int32), np.zeros(0, int), np.zeros(0)

    def copy_for(self, highs: Highs) -> LoadedCuts:
        """Return the cuts of a solver that holds a copy of this one's LP."""
        twin = copy.copy(self)
        twin._highs = highs
        return twin

    def add(self, chosen: Array, point: int) -> None:
        if len(chosen) == 0:
            return
        columns, target = self._model.cut_columns, self._target[chosen]
        rows = np.zeros((len(chosen), len(columns)))
        rows[:, : self._states] = -self.slopes[chosen]
        rows[np.arange(len(chosen)), self._states + np.maximum(target, 0)] = target != FEASIBILITY
        factors = np.ones(len(chosen))
        if np.abs(rows).max() > _STEEP:
            factors /= power_of_two(np.sqrt(np.maximum(np.abs(rows).max(axis=1) / _STEEP, 1)))
            rows *= factors[:, None]
            self.any_steep = True
        first = self._highs.add_dense_rows(columns, rows, self.levels[point, chosen] * factors)
        self.rows = np.concatenate([self.rows, np.arange(first, first + len(rows), dtype=np.int32)])
        self.added = np.concatenate([self.added, chosen])
        self.held = np.concatenate([self.held, chosen])
        self.factors = np.concatenate([self.factors, factors])

    def add_the_rest(self, point: int) -> None:
        self.add(np.setdiff1d(np.arange(len(self.scale)), self.held), point)

    def add_mix(self, weights: Array) -> None:
        """Add: future cost >= weights . branch values."""
        columns = self._model.cut_columns[self._states :]
        self._highs.add_dense_rows(columns, np.append(1.0, -weights)[None], np.zeros(1))
        self.added, self.mixes = np.append(self.added, MIX), [*self.mixes, weights]

    def move_to(self, point: int) -> None:
        if len(self.rows):
            levels = self.levels[point].take(self.held) * self.factors
            self._highs.set_row_bounds(self.rows, levels, np.full(len(levels), np.inf))

    def add_violated(self, point: int, values: Array) -> bool:
        """Add what the solution violates most, and tell whether there was anything."""
        model, count = self._model, len(self.added)
        future = values[model.future_column : len(model.lp.cost)]
        tolerance = cut_tolerance(future[0])
        if len(self.held) < len(self._target):
            excess = self.slopes @ values.take(model.lp.state_out)
            excess += self.levels[point]
            if self._one_target:
                excess -= future[0] + tolerance
            else:
                excess -= np.append(future + tolerance, TOLERANCE)[self._target]
            if excess[excess.argmax()] > 0:  # quicker than max() on a short array
                excess[self.held] = 0
                violated = np.flatnonzero(excess > 0)
                worst = np.argsort(-excess[violated], kind="stable")
                self.add(violated[worst[: _CUTS_PER_ROUND + len(future)]], point)
        if self.multi_cut:
            weights = model.future.risk.weights(future[1:], model.future.probabilities)
            known = any(np.array_equal(weights, mix) for mix in self.mixes)
            if weights @ future[1:] - future[0] > tolerance and not known:
                self.add_mix(weights)
        return len(self.added) > count
