"""Solves a unit: one load of the LP, then its points in turn, with cuts added as they bite."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.sddp.elastic import Violation, least_violation, realise
from forebay.sddp.highs import BASIC, LOWER, UPPER, Highs, Status
from forebay.sddp.problem import NO_BOUND, StageProblem, labels
from forebay.sddp.stage import StageModel
from forebay.sddp.units import (
    FEASIBILITY,
    FUTURE_COST,
    Solved,
    StageFailure,
    Unit,
    WarmStart,
    Whole,
)

_GUESSED_CUTS = 12
_CUTS_PER_ROUND = 8
_VIOLATION = 1e-10  # relative to the future cost
_ROW_TOLERANCE = 1e-7
_STATE_ROUNDING = 2e-8  # relative to the largest state
_MIX = -1  # marks an added row that holds risk weights rather than a cut
_threads = threading.local()


@dataclass(frozen=True)
class StageWorker:
    """All that a worker keeps between units: the stage LPs, and no cuts."""

    exact: list[StageModel]
    relaxed: list[StageModel]
    lazy_cuts: bool

    def __call__(self, unit: Unit) -> Solved:
        if not hasattr(_threads, "highs"):
            _threads.highs = Highs()
        model = (self.relaxed if unit.relaxed else self.exact)[unit.node]
        return _UnitSolver(_threads.highs, model, unit, self.lazy_cuts).solve()


class _UnitSolver:
    def __init__(self, highs: Highs, model: StageModel, unit: Unit, lazy: bool) -> None:
        self.highs, self.model, self.unit, self.lp = highs, model, unit, model.lp
        cuts = unit.cuts
        self.scale = np.where(cuts.target == FEASIBILITY, 1.0, 1 / model.future_unit)
        self.levels, self.slopes = cuts.levels * self.scale, cuts.slopes * self.scale[:, None]
        self.one_target = not cuts.target.any()
        self.added: list[int] = []  # what each row after the stage's own holds
        self.mixes: list[Array] = []
        self._listed: tuple[int, tuple[Array, Array, Array]] = 0, (np.zeros(0, int),) * 3
        self.lower, self.upper = _bounds_by_point(model, unit)
        self.first_row = len(self.lp.row_lower)
        self.multi_cut = bool((cuts.target > FUTURE_COST).any())
        self.lazy = lazy
        self.open_ended = model.future.floor == -np.inf and not (cuts.target >= FUTURE_COST).any()

    def solve(self) -> Solved:
        unit, model, lp = self.unit, self.model, self.lp
        self._load()
        count, cost_unit = len(unit.states), model.reduced.cost_unit
        values, solutions = np.empty(count), np.zeros((count, len(lp.cost)))
        reduced = np.zeros(solutions.shape)
        duals: list[list[float]] = []
        violations: dict[int, Violation] = {}
        for point in range(count):
            self._move_to(point)
            outcome = self._solve_point(point, solutions[point])
            if isinstance(outcome, Violation):
                violations[point] = outcome
                duals.append([])
            else:
                values[point], reduced[point] = self.highs.objective() * cost_unit, outcome.col_dual
                duals.append(outcome.row_dual)
        row_duals = np.zeros((count, self.first_row + len(self.added)))
        for row, found in zip(row_duals, duals, strict=True):
            row[: len(found)] = found
        added = np.array(self.added, int)
        used = added[added != _MIX]
        weights = row_duals[:, self.first_row :][:, added != _MIX] * (self.scale[used] * cost_unit)
        state_slopes, input_slopes = _slopes(lp, reduced * cost_unit, unit.inputs)
        if violations:
            weights, used = _spread(weights, used, len(self.scale)), np.arange(len(self.scale))
        for point, violation in violations.items():
            values[point], weights[point] = violation.amount, violation.cut_weights
            slopes = _slopes(
                model.original, violation.reduced_costs[None], unit.inputs[point, None]
            )
            state_slopes[point], input_slopes[point] = slopes[0][0], slopes[1][0]
        binding = weights.any(axis=0)
        future = model.future_column
        whole = None
        if unit.keep_solutions:
            whole = Whole(
                model.reduced.full_values(solutions[:, :future]),
                model.reduced.full_duals(row_duals[:, : self.first_row]),
                reduced[:, lp.state_out] * cost_unit,
            )
        return Solved(
            values,
            values - solutions[:, future] * (lp.cost[future] * cost_unit),
            solutions[:, lp.state_out].clip(lp.lower[lp.state_out], lp.upper[lp.state_out]),
            state_slopes,
            input_slopes,
            unit.cuts.numbers[used[binding]],
            weights[:, binding],
            unit.warm
            if count - 1 in violations
            else self._warm_start(solutions[-1], row_duals[-1]),
            {point: violation.conflict for point, violation in violations.items()},
            whole,
        )

    def _load(self) -> None:
        """Load the LP with the warm start's cuts and the ones likeliest to bind near its state."""
        cuts, warm, highs = self.unit.cuts, self.unit.warm, self.highs
        highs.load(self.lp)
        if self.open_ended:
            # Nothing bounds the future yet, so it is left out; the caller draws no cut from this.
            columns = self.model.cut_columns[len(self.lp.state_out) :]
            highs.native.changeColsBounds(
                len(columns), columns, np.zeros(len(columns)), np.zeros(len(columns))
            )
        binding = np.searchsorted(cuts.numbers, warm.cuts) if warm else np.zeros(0, int)
        wanted = np.full(len(cuts.numbers), not self.lazy)
        if self.lazy and len(wanted):
            wanted[self._likely_cuts()] = True
        wanted[binding] = False
        for mix in warm.mixes if warm else ():
            self._add_mix(mix)
        self._add_cuts(np.concatenate([binding, np.flatnonzero(wanted)]), 0)
        if warm:
            tight = len(warm.mixes) + len(binding)
            extra = np.repeat([LOWER, BASIC], [tight, len(self.added) - tight])
            highs.set_basis(warm.columns, np.concatenate([warm.rows, extra]))

    def _likely_cuts(self) -> Array:
        """Return the highest cuts near the warm start's state, and each point's highest near its own."""
        unit, cuts = self.unit, self.unit.cuts
        levels = np.where(cuts.target == FUTURE_COST, cuts.levels, -np.inf)
        near = levels[0] + cuts.slopes @ unit.warm.state_out if unit.warm else levels[0]
        likely = [np.argsort(-near, kind="stable")[:_GUESSED_CUTS]]
        if len(levels) > 1 and unit.states.shape[1] == cuts.slopes.shape[1]:
            likely.append((levels + unit.states @ cuts.slopes.T).argmax(axis=1))
        if self.multi_cut:
            # The newest cut on each branch keeps that branch's value bounded.
            likely.append(len(near) - 1 - np.unique(cuts.target[::-1], return_index=True)[1])
        return np.concatenate([*likely, np.arange(len(near))[-len(levels) :]])

    def _add_cuts(self, chosen: Array, point: int) -> None:
        if len(chosen) == 0:
            return
        cuts, states = self.unit.cuts, len(self.lp.state_out)
        rows = np.zeros((len(chosen), len(self.model.cut_columns)))
        rows[:, :states] = -self.slopes[chosen]
        target = cuts.target[chosen]
        rows[np.arange(len(chosen)), states + np.maximum(target, 0)] = target != FEASIBILITY
        self.highs.add_dense_rows(self.model.cut_columns, rows, self.levels[point, chosen])
        self.added += chosen.tolist()

    def _add_mix(self, weights: Array) -> None:
        """Add: future cost >= weights . branch values."""
        columns = self.model.cut_columns[len(self.lp.state_out) :]
        self.highs.add_dense_rows(columns, np.append(1.0, -weights)[None], np.zeros(1))
        self.added.append(_MIX)
        self.mixes.append(weights)

    def _move_to(self, point: int) -> None:
        lp, native, varying = self.lp, self.highs.native, self.model.varying
        native.changeColsBounds(len(varying), varying, self.lower[point], self.upper[point])
        if not lp.only_bounds_vary:
            inputs, (columns, sources) = self.unit.inputs[point], lp.cost_inputs
            native.changeColsCost(
                len(columns),
                columns.astype(np.int32),
                inputs[sources] / self.model.reduced.cost_unit,
            )
            for row, column, source in lp.matrix_inputs.T.tolist():
                native.changeCoeff(row, column, inputs[source])
        if point and self.added:
            rows, cuts, unlimited = self._cut_rows()
            native.changeRowsBounds(len(rows), rows, self.levels[point].take(cuts), unlimited)

    def _cut_rows(self) -> tuple[Array, Array, Array]:
        """Return the rows that hold cuts, those cuts, and the rows' upper bounds."""
        if self._listed[0] != len(self.added):
            added = np.array(self.added)
            at = np.flatnonzero(added != _MIX)
            rows = (self.first_row + at).astype(np.int32), added[at], np.full(len(at), np.inf)
            self._listed = len(added), rows
        return self._listed[1]

    def _solve_point(self, point: int, values: Array) -> Any:
        """Solve until no cut is violated. Returns HiGHS's solution, or the least violation."""
        while True:
            status = self.highs.run()
            if status is not Status.OPTIMAL and (violation := self._recover(point, status)):
                return violation
            solution = self.highs.native.getSolution()
            values[:] = solution.col_value
            if not self._add_violated(point, values):
                return solution

    def _add_violated(self, point: int, values: Array) -> bool:
        count, target = len(self.added), self.unit.cuts.target
        future = values[self.model.future_column :]
        tolerance = _ROW_TOLERANCE + _VIOLATION * abs(future[0])
        if count - len(self.mixes) < len(target):
            excess = self.slopes @ values.take(self.lp.state_out)
            excess += self.levels[point]
            excess -= future[0] if self.one_target else np.append(future, 0.0)[target]
            if excess[excess.argmax()] > tolerance:  # quicker than max() on a short array
                excess[self._cut_rows()[1]] = 0
                violated = np.flatnonzero(excess > tolerance)
                worst = np.argsort(-excess[violated], kind="stable")
                self._add_cuts(violated[worst[: _CUTS_PER_ROUND + len(future)]], point)
        if self.multi_cut:
            weights = self.model.future.risk.weights(future[1:], self.model.future.probabilities)
            known = any(np.array_equal(weights, mix) for mix in self.mixes)
            if weights @ future[1:] - future[0] > tolerance and not known:
                self._add_mix(weights)
        return len(self.added) > count

    def _recover(self, point: int, status: Status) -> Violation | None:
        """Tell true infeasibility from numerical trouble, and climb the remedies for the latter."""
        unit, highs = self.unit, self.highs
        realised = realise(self.model.original, unit.states[point], unit.inputs[point])
        violation = least_violation(realised, unit.cuts, point)
        if violation and self._solves_nearby(point, violation.amount):
            return None
        if violation and violation.amount > 10 * _ROW_TOLERANCE:
            return violation
        if status is Status.UNBOUNDED:
            self._add_cuts(np.setdiff1d(np.arange(len(self.scale)), self.added), point)
        for status in highs.remedies():
            if status is Status.OPTIMAL:
                return None
        if violation:
            return violation
        model = self.model
        columns = np.array(labels(model.original.columns))[model.reduced.kept_columns].tolist()
        columns += ["future_cost", *(f"branch_{n}" for n in range(len(model.future.probabilities)))]
        rows = np.array(labels(model.original.rows))[model.reduced.kept_rows].tolist()
        rows += [
            f"risk_{n}" if cut == _MIX else f"cut_{unit.cuts.numbers[cut]}"
            for n, cut in enumerate(self.added)
        ]
        raise StageFailure(
            unit.node, point, unit.inputs[point, None], status.value, highs.as_text(columns, rows)
        )

    def _solves_nearby(self, point: int, violation: float) -> bool:
        """Forgive the rounding in an incoming state, by letting it move that far.

        This relaxes the problem, so its duals still give a valid plane.
        """
        state, columns = self.unit.states[point], self.lp.state_in.astype(np.int32)
        if violation > _STATE_ROUNDING * np.abs(state).max(initial=0):
            return False
        self.highs.native.changeColsBounds(
            len(state), columns, state - 2 * violation, state + 2 * violation
        )
        return self.highs.run() is Status.OPTIMAL

    def _warm_start(self, values: Array, duals: Array) -> WarmStart | None:
        if not len(duals) or self.open_ended:
            return None
        upper = self.lp.upper.copy()
        upper[self.model.varying] = self.upper[-1]
        columns = np.where(values >= upper, UPPER, LOWER).astype(np.int8)
        rows = np.where(duals < 0, UPPER, LOWER).astype(np.int8)
        basic_columns, basic_rows = self.highs.basic_variables()
        columns[basic_columns], rows[basic_rows] = BASIC, BASIC
        added, tight = np.array(self.added, int), rows[self.first_row :] != BASIC
        mixes = np.reshape(self.mixes, (len(self.mixes), len(self.model.future.probabilities)))
        cuts = self.unit.cuts.numbers[added[tight & (added != _MIX)]]
        return WarmStart(
            columns,
            rows[: self.first_row],
            cuts,
            mixes[tight[added == _MIX]],
            values[self.lp.state_out],
        )


def _bounds_by_point(model: StageModel, unit: Unit) -> tuple[Array, Array]:
    """Return the lower and the upper bounds of the columns that vary."""
    lp, varying, found = model.lp, model.varying, []
    for usual, (columns, sources) in ((lp.lower, lp.lower_inputs), (lp.upper, lp.upper_inputs)):
        bounds = usual[varying][None].repeat(len(unit.states), axis=0)
        bounds[:, varying.searchsorted(lp.state_in)] = unit.states
        bounds[:, varying.searchsorted(columns)] = unit.inputs[:, sources]
        found.append(bounds)
    return found[0], found[1]


def _spread(weights: Array, columns: Array, width: int) -> Array:
    spread = np.zeros((len(weights), width))
    spread[:, columns] = weights
    return spread


def _slopes(problem: StageProblem, reduced: Array, inputs: Array) -> tuple[Array, Array]:
    """Return the slopes on the state and on the inputs. A bound has a slope only where it binds."""
    slopes = np.zeros(inputs.shape)
    slopes[:, problem.lower_inputs[1]] += np.maximum(reduced[:, problem.lower_inputs[0]], 0)
    slopes[:, problem.upper_inputs[1]] += np.minimum(reduced[:, problem.upper_inputs[0]], 0)
    return reduced[:, problem.state_in], slopes * (np.abs(inputs) < NO_BOUND)
