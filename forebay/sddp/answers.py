"""From a unit to the solver's units, and from what any solver finds back to the unit's results."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.elastic import Violation
from forebay.sddp.problem import INFINITE, StageProblem, with_infinity
from forebay.sddp.stage import StageModel
from forebay.sddp.units import Solved, Unit, WarmStart, Whole


class Answers(NamedTuple):
    """By point, in the solver's units; zeros where a point is infeasible."""

    values: Array
    plans: Array
    reduced_costs: Array
    row_duals: Array  # of the stage's own rows
    cuts: Array  # some of the unit's, by their places
    cut_duals: Array  # of those, for each unit of their levels as the unit gives them
    boxed: Array
    best_plans: Array | None = None  # if `plans` are cautious ones


def bounds_by_point(model: StageModel, unit: Unit) -> tuple[Array, Array]:
    """Return the lower and the upper bounds of the columns that vary, in the solver's units."""
    lp, varying, column_unit, found = model.lp, model.varying, model.reduced.column_unit, []
    states, inputs = unit.states / model.incoming_unit, with_infinity(unit.inputs)
    for usual, (columns, sources) in ((lp.lower, lp.lower_inputs), (lp.upper, lp.upper_inputs)):
        bounds = usual[varying][None].repeat(len(states), axis=0)
        bounds[:, varying.searchsorted(lp.state_in)] = states
        bounds[:, varying.searchsorted(columns)] = inputs[:, sources] / column_unit[columns]
        found.append(bounds)
    return found[0], found[1]


def results(
    model: StageModel,
    unit: Unit,
    inputs: Array,
    answers: Answers,
    violations: dict[int, Violation],
    warm: WarmStart | None,
) -> Solved:
    """Return the answers at the points with these inputs, in the problem's own units."""
    lp, cost_unit, future = model.lp, model.reduced.cost_unit, model.future_column
    values, plans = answers.values * cost_unit, answers.plans[:, :future]
    reduced = answers.reduced_costs[:, :future] * (cost_unit / model.reduced.column_unit)
    used, weights = answers.cuts, answers.cut_duals * cost_unit
    state_slopes, input_slopes = _slopes(lp, reduced, inputs)
    if violations:
        count = len(unit.cuts.numbers)
        weights, used = _spread(weights, used, count), np.arange(count)
    for point, violation in violations.items():
        values[point], weights[point] = violation.amount, violation.cut_weights
        slopes = _slopes(model.original, violation.reduced_costs[None], inputs[point, None])
        state_slopes[point], input_slopes[point] = slopes[0][0], slopes[1][0]
    binding = weights.any(axis=0)
    whole = None
    if unit.keep_solutions:
        taken, best = model.reduced.full_values(plans), answers.best_plans
        whole = Whole(
            values=taken,
            duals=model.reduced.full_duals(answers.row_duals),
            state_duals=reduced[:, lp.state_out],
            best_values=taken if best is None else model.reduced.full_values(best[:, :future]),
        )
    stage_costs, policy_values = _stage_costs(model, plans, inputs), values
    if answers.best_plans is not None:
        policy_values = stage_costs + answers.plans[:, future] * (lp.cost[future] * cost_unit)
    state_out = plans[:, lp.state_out].clip(lp.lower[lp.state_out], lp.upper[lp.state_out])
    return Solved(
        values=values,
        policy_values=policy_values,
        stage_costs=stage_costs,
        state_out=state_out * model.outgoing_unit,
        state_slopes=state_slopes,
        input_slopes=input_slopes,
        cut_numbers=unit.cuts.numbers[used[binding]],
        cut_weights=weights[:, binding],
        boxed=answers.boxed,
        warm=warm,
        conflicts={point: violation.conflict for point, violation in violations.items()},
        whole=whole,
    )


def _stage_costs(model: StageModel, plans: Array, inputs: Array) -> Array:
    lp, reduced = model.lp, model.reduced
    costs = lp.cost[: plans.shape[1]] * reduced.cost_unit
    if lp.cost_inputs.size:
        columns, sources = lp.cost_inputs
        costs = np.tile(costs, (len(plans), 1))
        costs[:, columns] = inputs[:, sources] * reduced.column_unit[columns]
    return np.asarray((costs * plans).sum(axis=1) + lp.offset * reduced.cost_unit)


def _spread(weights: Array, columns: Array, width: int) -> Array:
    spread = np.zeros((len(weights), width))
    spread[:, columns] = weights
    return spread


def _slopes(problem: StageProblem, reduced: Array, inputs: Array) -> tuple[Array, Array]:
    """Return the slopes on the state and on the inputs. A bound has a slope only where it binds."""
    slopes = np.zeros(inputs.shape)
    slopes[:, problem.lower_inputs[1]] += np.maximum(reduced[:, problem.lower_inputs[0]], 0)
    slopes[:, problem.upper_inputs[1]] += np.minimum(reduced[:, problem.upper_inputs[0]], 0)
    return reduced[:, problem.state_in], np.where(np.abs(inputs) < INFINITE, slopes, 0.0)
