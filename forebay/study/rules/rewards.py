"""Finds a cost of the user's that can fall without end, before any training is spent on it.

A reward that is merely large needs no care: the floor of the future cost is derived from the LPs.
"""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.study import Study
from forebay.components.rules.merging import may_earn_without_limit
from forebay.components.rules.records import Rules, RuleVariables
from forebay.errors import refuse
from forebay.lp.builder import StageBuilder
from forebay.sddp.problem import StageProblem, locate, with_infinity
from forebay.study.stage import build_stage

_ROUNDING = 1e-7


def refuse_endless_rewards(study: Study, function_name: str) -> None:
    stages = study.case.stages
    for index in np.flatnonzero(may_earn_without_limit(study)).tolist():
        lp = build_stage(study, index)
        problem = lp.finish()
        fix = "Give it a bound, or limit it with a rule"
        direction = _falling_direction(problem, problem.varying_columns)
        if direction is None and stages.cycle_start != NONE:
            # Round a cycle no stage comes last, so cuts can only start from a floor.
            direction = _falling_direction(problem, np.zeros(0, int))
            fix = "A cyclic study needs a limit on it that holds at any inflow or load. Add one"
        if direction is not None and (blame := _blame(study, lp, problem, direction)):
            raise refuse(
                function_name, f"stage {stages.id[index]} ({stages.start[index]})", blame, fix
            )


def _falling_direction(problem: StageProblem, held: Array) -> Array | None:
    """Return a way in which a plan can move for ever at a gain, with some columns held."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    def room(bounds: Array, most: float) -> Array:
        return np.where(np.isinf(with_infinity(bounds)), most, 0.0)

    lower, upper = room(problem.lower, -1.0), room(problem.upper, 1.0)
    lower[held] = upper[held] = 0.0
    rows = room(problem.row_lower, -np.inf), room(problem.row_upper, np.inf)
    found = milp(
        problem.cost,
        constraints=LinearConstraint(problem.matrix, *rows),
        bounds=Bounds(lower, upper),
    )
    if found.x is None or found.fun >= -_ROUNDING * np.abs(problem.cost * found.x).sum():
        return None
    return np.asarray(found.x)


def _blame(study: Study, lp: StageBuilder, problem: StageProblem, direction: Array) -> str | None:
    """Name the user's cost that falls most, and what moves in it; None if none of theirs falls."""
    gains = {}
    for name in study.case[Rules].cost_name:
        (terms,) = lp.costs[name]
        gains[name] = np.bincount(
            terms.columns, -terms.coefficients * direction[terms.columns], len(direction)
        )
    name = max(gains, key=lambda name: gains[name].sum())
    if gains[name].sum() <= 0:
        return None
    family, place = locate(problem.columns, int(gains[name].argmax()))
    moved = family.replace("_", " ")
    if family == "rule_variable":
        moved = f"the variable '{study.case[RuleVariables].name[place[0]]}'"
    return f"the cost '{name}' is unbounded: it falls without end through {moved}"
