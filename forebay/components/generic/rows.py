"""The rows of the user's own constraints."""

from __future__ import annotations

from functools import partial

import numpy as np

from forebay.arrays import NONE, Array
from forebay.components.core.study import StudyStage
from forebay.components.generic.expressions.evaluation import (
    Evaluator,
    LinearForm,
    constraint_forms,
    evaluate,
    variable_of,
)
from forebay.components.generic.records import Constraints
from forebay.lp.builder import Realised, StageBuilder
from forebay.lp.terms import Terms
from forebay.sddp.problem import NO_BOUND


def add_generic_constraints(lp: StageBuilder, stage: StudyStage) -> None:
    """lower <= expression + shortfall - overshoot <= upper, wherever the bounds table has a row.

    Rows run over constraint, then the table's row for all blocks and its row for one, then block.
    A constraint whose terms all hold for the whole stage takes its first block only.
    """
    case, t, constraints = stage.case, stage.index, stage.case[Constraints]
    count = len(constraints.id)
    table = np.full((2, count, 2, stage.blocks), np.nan)  # lower and upper
    exists = np.zeros(table.shape[1:], bool)
    hours = np.zeros(exists.shape) + stage.block_hours
    for row in np.flatnonzero(constraints.row_stage == t).tolist():
        index, block = constraints.row_constraint[row], constraints.row_block[row]
        form, _, active = stage.study.derived(constraint_forms)[index]
        by_block = any(own.varies_by_block(case) for own in (form, active) if own)
        place = (index, 0, slice(None if by_block else 1)) if block == NONE else (index, 1, block)
        exists[place] = True
        table[0][place], table[1][place] = constraints.row_lower[row], constraints.row_upper[row]
        if block == NONE and not by_block:
            hours[place] = stage.hours

    sides = [Terms.of(np.zeros(stage.blocks))] * count
    bounds = np.zeros(table.shape)
    varies = np.zeros(exists.shape, bool)
    random_load = stage.study.is_random("load", case.buses.load_std_mw)[t].any()
    for index in np.flatnonzero(exists.any(axis=(1, 2))).tolist():
        form, _, active = parts = stage.study.derived(constraint_forms)[index]
        sides[index] = _left_side(lp, stage, form)
        varies[index] = random_load and (
            form.reads_load or (active is not None and active.reads_load)
        )
        bounds[:, index] = _bounds(table[:, index], parts, slice(t, t + 1), stage.blocks)[:, 0]
    lower, upper = np.where(np.abs(bounds) < NO_BOUND, bounds, np.copysign(np.inf, bounds))

    # Where a bound depends on the load, a column takes it, and the outcome bounds that column.
    level = lp.columns("constraint_level", -np.inf, np.inf, exists & varies, own_units=True)
    for index in np.flatnonzero(varies.any(axis=(1, 2))).tolist():
        for end, side in enumerate(("lower", "upper")):
            lp.supply(
                level[index], partial(_realised_bound, stage, index, table[:, index], end), side
            )
    soft = exists & ~np.isnan(constraints.penalty)[:, None, None]
    cost = np.nan_to_num(constraints.penalty)[:, None, None] * np.where(
        constraints.per_hour[:, None, None], hours, 1
    )
    shortfall = lp.columns(
        "constraint_shortfall", 0.0, np.inf, soft & (varies | (lower > -np.inf)), own_units=True
    )
    overshoot = lp.columns(
        "constraint_overshoot", 0.0, np.inf, soft & (varies | (upper < np.inf)), own_units=True
    )
    lp.charge("constraint_violation", (shortfall + overshoot) * cost)
    left = Terms.stack(sides, axis=0)[:, None] if count else Terms.of(np.zeros(exists.shape))
    duals = lp.rows(
        "constraint",
        left + shortfall - overshoot - level,
        np.where(varies, 0, lower),
        np.where(varies, 0, upper),
        exists,
        own_units=True,
    )
    lp.report("constraint_violation", "constraint block", (shortfall - overshoot).sum(1))
    lp.report(
        "constraint_violation_cost", "constraint", ((shortfall + overshoot) * cost).sum(1).sum(1)
    )
    lp.report("constraint_dual", "constraint block", duals.sum(1), dual=True)


def _at(values: Array, rows: slice, blocks: int) -> Array:
    """Take some stages or outcomes, and the stage's blocks, from an array that may lack either."""
    return np.asarray(values[rows if len(values) > 1 else slice(None), :blocks])


def _bounds(
    table: Array, parts: tuple[LinearForm, str, LinearForm | None], rows: slice, blocks: int
) -> Array:
    """Return the bounds on the variable terms, by end, stage or outcome, table row and block."""
    form, symbol, active = parts
    written = np.array([symbol in (">=", "=="), symbol in ("<=", "==")])[:, None, None, None]
    given = table[:, None]
    constant = _at(form.constant, rows, blocks)[:, None]
    value = np.nan_to_num(given) - np.where(written | (not symbol), constant, 0.0)
    holds = written | ~np.isnan(given)
    if active is not None:
        holds = holds & _at(active.constant, rows, blocks)[:, None]
    return np.where(holds, value, np.array([-NO_BOUND, NO_BOUND])[:, None, None, None])


def _realised_bound(stage: StudyStage, index: int, table: Array, end: int, data: Realised) -> Array:
    evaluator = Evaluator(stage.case, slice(stage.index, stage.index + 1), data.load_mw)
    bounds = _bounds(table, evaluate(stage.case, index, evaluator), slice(None), stage.blocks)[end]
    return np.broadcast_to(bounds, (len(data.load_mw), *table.shape[1:]))


def _left_side(lp: StageBuilder, stage: StudyStage, form: LinearForm) -> Terms:
    now, shape = slice(stage.index, stage.index + 1), (stage.blocks,)
    parts = [
        (
            variable_of(stage.case, key.variable).terms(lp, stage, key)
            * np.nan_to_num(_at(coefficient, now, stage.blocks)[0])
        ).broadcast_to(shape)
        for key, coefficient in form.terms.items()
    ]
    return Terms.stack([Terms.of(np.zeros(shape)), *parts], axis=0).sum(0)
