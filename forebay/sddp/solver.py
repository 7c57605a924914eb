"""Solves a unit: one load of the LP, then its points in turn, with cuts added as they bite."""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp import batch
from forebay.sddp.answers import Answers, bounds_by_point, results
from forebay.sddp.cut_rows import MIX, LoadedCuts
from forebay.sddp.duality import Inexact, from_duals
from forebay.sddp.elastic import Violation, least_violation
from forebay.sddp.explored import cautious_plan
from forebay.sddp.guide import Guide, carrying, relaxed_start
from forebay.sddp.highs import BASIC, LOWER, TOLERANCE, UPPER, Answer, Highs, Refused, Status
from forebay.sddp.problem import labels, realise
from forebay.sddp.scaling import TYPICAL_SIZE
from forebay.sddp.stage import StageModel
from forebay.sddp.ties import load_optimal_plans
from forebay.sddp.units import FUTURE_COST, Solved, StageFailure, Unit, WarmStart

_GUESSED_CUTS = 8
_MOST_RELOADS = 3  # for one point
_STATE_ROUNDING = 2e-8  # relative to the largest state
# An answer that HiGHS does not call optimal is taken at once if it is this near, and after all
# remedies if it is that near.
_NEAR_ENOUGH, _LAST_RESORT = 1e-9, 1e-5


class _Solvers(threading.local):
    def __init__(self) -> None:
        self.stage, self.ties = Highs(), Highs(primal=True)


_solvers = _Solvers()


@dataclass(frozen=True)
class StageWorker:
    """All that a worker keeps between units: the stage LPs, and no cuts."""

    exact: list[StageModel]
    relaxed: list[StageModel]
    lazy_cuts: bool
    guides: dict[int, Guide] = field(default_factory=dict)  # by node

    def __call__(self, unit: Unit) -> Solved:
        """Solve the points in the quickest way that suits the unit's shape."""
        model = self._model(unit)
        if unit.warm and (len(unit.warm.rows), len(unit.warm.columns)) != model.lp.matrix.shape:
            # A checkpoint's basis may be of an LP that an earlier release reduced less.
            return self(replace(unit, warm=None))
        if not unit.relaxed and unit.node in self.guides:
            return self._guided(unit)
        if self.lazy_cuts and batch.covers(model, unit) and batch.pays(model, unit):
            return self._together(model, unit)
        return self._in_turn(model, unit)

    def _model(self, unit: Unit, coarseness: int | None = None) -> StageModel:
        if coarseness is None:
            coarseness = int(unit.warm.coarseness[0]) if unit.warm else 0
        return (self.relaxed if unit.relaxed else self.exact)[unit.node].coarsened(coarseness)

    def _guided(self, unit: Unit) -> Solved:
        """Solve the relaxation at each point first, for a start."""
        parts, warm = [], unit.warm
        for point in range(len(unit.states)):
            one = unit.only(slice(point, point + 1), warm)
            relaxed = relaxed_start(warm)
            with suppress(StageFailure):
                cheap = Unit(one.node, one.states, one.inputs, one.cuts, relaxed, relaxed=True)
                relaxed = self(cheap).warm
            one = replace(one, warm=self.guides[unit.node].start(warm, relaxed))
            try:
                parts.append(self._in_turn(self._model(one), one))
            except StageFailure as failure:
                raise failure.moved_on(point) from None
            warm = carrying(parts[-1].warm, relaxed)
        return replace(reduce(Solved.followed_by, parts), warm=warm)

    def _together(self, model: StageModel, unit: Unit) -> Solved:
        """Solve the points all at once, and leave to HiGHS those that this does not settle."""
        if (together := batch.solve_together(model, unit)) is None:
            return self._in_turn(model, unit)
        points, solved = together
        if len(points) < len(unit.states):
            rest = np.setdiff1d(np.arange(len(unit.states)), points)
            try:
                solved = solved.followed_by(self._in_turn(model, unit.only(rest, solved.warm)))
            except StageFailure as failure:
                raise failure.moved_on(int(rest[failure.point]) - failure.point) from None
            points = np.append(points, rest)
        return solved.in_order(np.argsort(points))

    def _in_turn(self, model: StageModel, unit: Unit) -> Solved:
        """Solve the points in turn, loading the LP anew where one needs another unit of money."""
        parts: list[Solved] = []
        done = reloads = 0
        while True:
            solver = _UnitSolver(_solvers.stage, model, unit, self.lazy_cuts)
            try:
                part, misfit = solver.solve(insist=reloads >= _MOST_RELOADS)
            except Refused:
                raise solver.failure(Status.REFUSED).moved_on(done) from None
            except StageFailure as failure:
                raise failure.moved_on(done) from None
            if part:
                parts.append(part)
            if misfit is None:
                return reduce(Solved.followed_by, parts)
            reloads = 1 if part else reloads + 1
            done, model = done + solver.point, self._model(unit, misfit.coarseness)
            unit = unit.only(slice(solver.point, None), misfit.warm)


class _Misfit(NamedTuple):
    """A point whose prices call for another unit of money, and where to start it again."""

    coarseness: int
    warm: WarmStart | None


class _UnitSolver:
    def __init__(self, highs: Highs, model: StageModel, unit: Unit, lazy: bool) -> None:
        self.highs, self.model, self.unit, self.lp, self.lazy = highs, model, unit, model.lp, lazy
        self.cuts = LoadedCuts(highs, model, unit.cuts)
        self.lower, self.upper = bounds_by_point(model, unit)
        self.first_row = len(self.lp.row_lower)
        self.open_ended = model.is_open_ended(unit.cuts.target)
        self.point = 0
        self.boxed = np.zeros(len(unit.states), bool)

    def solve(self, insist: bool) -> tuple[Solved | None, _Misfit | None]:
        """Solve the points up to a misfit. With `insist`, the first point is none."""
        self._load()
        answers: list[Answer | Violation] = []
        plans, misfit = np.zeros((len(self.unit.states), len(self.lp.cost))), None
        for self.point in range(len(plans)):
            self._move()
            if isinstance(answer := self._solve_point(), Answer):
                wanted = int(self.model.coarseness_for(answer.row_duals, answer.reduced_costs))
                if wanted != self.model.coarseness and (self.point or not insist):
                    misfit = _Misfit(wanted, self._warm_start(answer))
                    break
                plans[self.point] = self._plan_taken(answer)
            answers.append(answer)
        if not answers:
            return None, misfit
        last = answers[-1]
        warm = self._warm_start(last) if isinstance(last, Answer) and not misfit else self.unit.warm
        return self._results(answers, plans[: len(answers)], warm), misfit

    def _results(
        self, answers: list[Answer | Violation], plans: Array, warm: WarmStart | None
    ) -> Solved:
        cuts, count = self.cuts, len(plans)
        values, reduced, best = np.zeros(count), np.zeros(plans.shape), np.zeros(plans.shape)
        row_duals = np.zeros((count, self.first_row + len(cuts.added)))
        violations: dict[int, Violation] = {}
        for point, answer in enumerate(answers):
            if isinstance(answer, Violation):
                violations[point] = answer
            else:
                values[point], reduced[point] = answer.value, answer.reduced_costs
                best[point] = answer.values
                row_duals[point, : len(answer.row_duals)] = answer.row_duals
        together = Answers(
            values=values,
            plans=plans,
            reduced_costs=reduced,
            row_duals=row_duals[:, : self.first_row],
            cuts=cuts.held,
            cut_duals=row_duals[:, cuts.rows] * (cuts.factors * cuts.scale[cuts.held]),
            boxed=self.boxed[:count],
            best_plans=best if self.unit.explored else None,
        )
        return results(self.model, self.unit, self.unit.inputs[:count], together, violations, warm)

    def _load(self) -> None:
        """Load the LP with the warm start's cuts and the ones likeliest to bind near its state."""
        numbers, warm, highs = self.unit.cuts.numbers, self.unit.warm, self.highs
        highs.load(self.lp)
        if self.open_ended:
            # Nothing bounds the future yet, so it is left out; the caller draws no cut from this.
            columns = self.model.cut_columns[len(self.lp.state_out) :]
            highs.set_column_bounds(columns, np.zeros(len(columns)), np.zeros(len(columns)))
        binding = self.unit.cuts.places_of(warm.cuts) if warm else np.zeros(0, int)
        wanted = np.full(len(numbers), not self.lazy)
        if self.lazy and len(wanted):
            wanted[self._likely_cuts()] = True
        wanted[binding] = False
        for mix in warm.mixes if warm else ():
            self.cuts.add_mix(mix)
        self.cuts.add(np.concatenate([binding, np.flatnonzero(wanted)]), 0)
        if warm:
            tight = len(warm.mixes) + len(binding)
            extra = np.repeat([LOWER, BASIC], [tight, len(self.cuts.added) - tight])
            highs.set_basis(warm.columns, np.concatenate([warm.rows, extra]))

    def _likely_cuts(self) -> Array:
        """Return the highest cuts at the warm start's state, and at those that the points bring."""
        unit, cuts = self.unit, self.unit.cuts
        levels = np.where(cuts.target == FUTURE_COST, cuts.levels, -np.inf)
        near = levels[0] + cuts.slopes @ unit.warm.state_out if unit.warm else levels[0]
        likely = [np.argsort(-near, kind="stable")[:_GUESSED_CUTS]]
        if unit.states.shape[1] == cuts.slopes.shape[1]:
            own = levels + unit.states @ cuts.slopes.T
            likely.append(own.argmax(axis=1))
            likely.append(np.argsort(-own[0], kind="stable")[:_GUESSED_CUTS])
        if self.cuts.multi_cut:
            # The newest cut on each branch keeps that branch's value bounded.
            likely.append(len(near) - 1 - np.unique(cuts.target[::-1], return_index=True)[1])
        return np.concatenate([*likely, np.arange(len(near))[-len(levels) :]])

    def _move(self) -> None:
        lp, highs, point, reduced = self.lp, self.highs, self.point, self.model.reduced
        if point and self.boxed[point - 1]:
            self._box(np.inf)
        highs.set_column_bounds(self.model.varying, self.lower[point], self.upper[point])
        if not lp.only_bounds_vary:
            inputs, (columns, sources) = self.unit.inputs[point], lp.cost_inputs
            highs.set_costs(
                columns, inputs[sources] * reduced.column_unit[columns] / reduced.cost_unit
            )
            for row, column, source in lp.matrix_inputs.T.tolist():
                scale = reduced.row_scale[row] * reduced.column_unit[column]
                highs.set_coefficient(row, column, inputs[source] * scale)
        if point:
            self.cuts.move_to(point)

    def _bounds_now(self) -> tuple[Array, Array]:
        lower, upper, varying = self.lp.lower.copy(), self.lp.upper.copy(), self.model.varying
        lower[varying], upper[varying] = self.lower[self.point], self.upper[self.point]
        return lower, upper

    def _box(self, reach: float) -> None:
        """Give the outgoing state a limit, this far out, on each side where it has none."""
        lower, upper = (bounds[self.lp.state_out] for bounds in self._bounds_now())
        inside = np.zeros(len(lower)).clip(lower, upper)
        self.highs.set_column_bounds(
            self.lp.state_out,
            np.where(np.isinf(lower), inside - reach, lower),
            np.where(np.isinf(upper), inside + reach, upper),
        )

    def _solve_point(self) -> Answer | Violation:
        """Solve until no cut is violated."""
        while True:
            status = self.highs.run()
            tries: list[Inexact] = []
            answer = self._accepted(status, tries) or self._recover(status, tries)
            if isinstance(answer, Violation):
                return answer
            if not self.cuts.add_violated(self.point, answer.values):
                return answer

    def _plan_taken(self, answer: Answer) -> Array:
        if (explored := self.unit.explored) and self.highs.has_basis():
            plan = cautious_plan(
                self.highs, self.cuts, self.model, self.point, answer.values, explored
            )
            if plan is not None:
                return plan
        return self._preferred_plan(answer)

    def _preferred_plan(self, answer: Answer) -> Array:
        """Return the optimal plan that ends nearest to the preferred state, if there is one."""
        if self.unit.preferred is None or not self.highs.has_basis():
            return answer.values
        second, preferred = _solvers.ties, self.unit.preferred / self.model.outgoing_unit
        if not load_optimal_plans(second, self.highs, answer, self.model, preferred):
            return answer.values
        cuts = self.cuts.copy_for(second)
        while second.run() is Status.OPTIMAL or Status.OPTIMAL in second.remedies():
            plan = second.values()[: len(answer.values)]
            if not cuts.add_violated(self.point, plan):
                return plan
        # Rounding has left no optimal plan but the first, which is then the only one to choose.
        return answer.values

    def _accepted(self, status: Status, tries: list[Inexact]) -> Answer | None:
        """Return the last run's answer if it is good enough; else keep it among the tries.

        Beside a very steep cut, what HiGHS calls optimal can be far off, so it is checked too.
        """
        if status is Status.OPTIMAL and not self.cuts.any_steep:
            return self.highs.answer()
        if status in (Status.OPTIMAL, Status.FAILED) and self.highs.has_answer():
            answer = self.highs.answer()
            tries.append(from_duals(self.highs.loaded(), answer.values, answer.row_duals))
            if _distance(tries[-1]) <= _NEAR_ENOUGH:
                return tries[-1].answer
        return None

    def _recover(self, status: Status, tries: list[Inexact]) -> Answer | Violation:
        """Tell true infeasibility from numerical trouble, and climb the remedies for the latter."""
        unit, highs, point = self.unit, self.highs, self.point
        violation = None
        if status is not Status.OPTIMAL:
            realised = realise(self.model.original, unit.states[point], unit.inputs[point])
            violation = least_violation(realised, self.model.natural_unit, unit.cuts, point)
        if violation and self._solves_nearby(violation.amount):
            return highs.answer()
        if violation and violation.amount > 10 * TOLERANCE:
            return violation
        if status is Status.UNBOUNDED:
            self.cuts.add_the_rest(point)
        statuses = [status]
        for status in highs.remedies():
            statuses.append(status)
            if answer := self._accepted(status, tries):
                return answer
        if violation:
            return violation
        if Status.UNBOUNDED in statuses and unit.reach and not self.boxed[point]:
            # Later cuts may yet bound it, and need a trial point far out to be made at.
            self.boxed[point] = True
            self._box(unit.reach)
            return self._solve_point()
        for _ in highs.loosened():
            if answer := self._accepted(Status.FAILED, tries):
                return answer
        if tries and _distance(best := min(tries, key=_distance)) <= _LAST_RESORT:
            return best.answer
        raise self.failure(Status.UNBOUNDED if Status.UNBOUNDED in statuses else Status.FAILED)

    def failure(self, status: Status) -> StageFailure:
        model, unit = self.model, self.unit
        columns = np.array(labels(model.original.columns))[model.reduced.kept_columns].tolist()
        columns += ["future_cost", *(f"branch_{n}" for n in range(len(model.future.probabilities)))]
        rows = np.array(labels(model.original.rows))[model.reduced.kept_rows].tolist()
        rows += [
            f"risk_{n}" if cut == MIX else f"cut_{unit.cuts.numbers[cut]}"
            for n, cut in enumerate(self.cuts.added)
        ]
        text = self.highs.as_text(columns, rows)
        return StageFailure(
            unit.node, self.point, unit.inputs[self.point, None], status.value, text
        )

    def _solves_nearby(self, violation: float) -> bool:
        """Forgive the rounding in an incoming state, by letting it move that far.

        This relaxes the problem, so its duals still give a valid plane.
        """
        state = self.unit.states[self.point] / self.model.incoming_unit
        if violation > _STATE_ROUNDING * np.abs(state).max(initial=TYPICAL_SIZE):
            return False
        self.highs.set_column_bounds(self.lp.state_in, state - 2 * violation, state + 2 * violation)
        return self.highs.run() is Status.OPTIMAL

    def _warm_start(self, answer: Answer) -> WarmStart | None:
        if not len(answer.row_duals) or self.open_ended or not self.highs.has_basis():
            return None
        columns = np.where(answer.values >= self._bounds_now()[1], UPPER, LOWER).astype(np.int8)
        rows = np.where(answer.row_duals < 0, UPPER, LOWER).astype(np.int8)
        basic_columns, basic_rows = self.highs.basic_variables()
        columns[basic_columns], rows[basic_rows] = BASIC, BASIC
        added, tight = self.cuts.added, rows[self.first_row :] != BASIC
        mixes = np.reshape(
            self.cuts.mixes, (len(self.cuts.mixes), len(self.model.future.probabilities))
        )
        return WarmStart(
            columns=columns,
            rows=rows[: self.first_row],
            cuts=self.unit.cuts.numbers[added[tight & (added != MIX)]],
            mixes=mixes[tight[added == MIX]],
            state_out=answer.values[self.lp.state_out] * self.model.outgoing_unit,
            coarseness=np.array([self.model.coarseness]),
        )


def _distance(found: Inexact) -> float:
    """A miss of a row counts for less, since it cannot make the bound from the duals invalid."""
    return max(found.gap, found.miss / 10)
