"""The user's own constraints."""

from __future__ import annotations

from functools import partial

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import HM3_PER_M3S_HOUR, NONE
from forebay.components.core.study import StudyStage, evaluate
from forebay.components.generic.expressions.evaluation import Evaluator, Form, Reference
from forebay.lp.builder import Realised, StageBuilder
from forebay.lp.terms import Terms
from forebay.sddp.problem import NO_BOUND

# Variables that are an expression of another family, under this name.
_PLAIN = {
    "hydro_inflow": "total_inflow",
    "hydro_turbined": "turbined",
    "hydro_spillage": "spillage",
    "hydro_diversion": "diversion",
    "hydro_outflow": "outflow",
    "hydro_withdrawal": "withdrawal",
    "line_exchange": "exchange",
    "bus_deficit": "deficit",
    "bus_excess": "excess",
    "pumping_flow": "pumped",
    "contract_import": "contract",
    "contract_export": "contract",
    "non_controllable_generation": "source_generation",
    "non_controllable_curtailment": "curtailment",
}
_VOLUMES = {
    "hydro_outflow_volume": "outflow",
    "hydro_diversion_volume": "diversion",
    "pumping_volume": "pumped",
}


def add_generic_constraints(lp: StageBuilder, stage: StudyStage) -> None:
    """lower <= expression + shortfall - overshoot <= upper, wherever the bounds table has a row.

    Rows run over constraint, then the table's row for all blocks and its row for one, then block.
    A constraint whose terms all hold for the whole stage takes its first block only.
    """
    case, t, constraints = stage.case, stage.index, stage.case.constraints
    count = len(constraints.id)
    table = np.full((2, count, 2, stage.blocks), np.nan)  # lower and upper
    exists = np.zeros(table.shape[1:], bool)
    hours = np.zeros(exists.shape) + stage.block_hours
    for row in np.flatnonzero(constraints.row_stage == t).tolist():
        index, block = constraints.row_constraint[row], constraints.row_block[row]
        form, _, active = stage.study.constraint_forms[index]
        by_block = form.by_block or (active is not None and active.by_block)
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
        form, _, active = parts = stage.study.constraint_forms[index]
        sides[index] = _left_side(lp, stage, form)
        varies[index] = random_load and (
            form.reads_load or (active is not None and active.reads_load)
        )
        bounds[:, index] = _bounds(table[:, index], parts, slice(t, t + 1), stage.blocks)[:, 0]
    lower, upper = np.where(np.abs(bounds) < NO_BOUND, bounds, np.copysign(np.inf, bounds))

    # Where a bound depends on the load, a column takes it, and the outcome bounds that column.
    level = lp.columns("constraint_level", -np.inf, np.inf, exists & varies)
    for index in np.flatnonzero(varies.any(axis=(1, 2))).tolist():
        for end, side in enumerate(("lower", "upper")):
            lp.supply(
                level[index], partial(_realised_bound, stage, index, table[:, index], end), side
            )
    soft = exists & ~np.isnan(constraints.penalty)[:, None, None]
    cost = np.nan_to_num(constraints.penalty)[:, None, None] * np.where(
        constraints.per_hour[:, None, None], hours, 1
    )
    shortfall = lp.columns("constraint_shortfall", 0.0, np.inf, soft & (varies | (lower > -np.inf)))
    overshoot = lp.columns("constraint_overshoot", 0.0, np.inf, soft & (varies | (upper < np.inf)))
    lp.charge("constraint_violation", (shortfall + overshoot) * cost)
    left = Terms.stack(sides, axis=0)[:, None] if count else Terms.of(np.zeros(exists.shape))
    duals = lp.rows(
        "constraint",
        left + shortfall - overshoot - level,
        np.where(varies, 0, lower),
        np.where(varies, 0, upper),
        exists,
    )
    lp.report("constraint_violation", "constraint block", (shortfall - overshoot).sum(1))
    lp.report(
        "constraint_violation_cost", "constraint", ((shortfall + overshoot) * cost).sum(1).sum(1)
    )
    lp.report("constraint_dual", "constraint block", duals.sum(1), dual=True)


def _at(values: Array, rows: slice, blocks: int) -> Array:
    """Take some stages or outcomes, and the stage's blocks, from an array that may lack either."""
    return np.asarray(values[rows if len(values) > 1 else slice(None), :blocks])


def _bounds(table: Array, parts: tuple[Form, str, Form | None], rows: slice, blocks: int) -> Array:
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


def _left_side(lp: StageBuilder, stage: StudyStage, form: Form) -> Terms:
    now, shape = slice(stage.index, stage.index + 1), (stage.blocks,)
    parts = [
        (
            _variable(lp, stage, key) * np.nan_to_num(_at(coefficient, now, stage.blocks)[0])
        ).broadcast_to(shape)
        for key, coefficient in form.terms.items()
    ]
    return Terms.stack([Terms.of(np.zeros(shape)), *parts], axis=0).sum(0)


def _variable(lp: StageBuilder, stage: StudyStage, key: Reference) -> Terms:
    """Return a variable by block, or as one value if it is for the stage or names its block."""
    name, entity, block, bus = key
    if name in _VOLUMES:
        return (lp[_VOLUMES[name]][entity] * (HM3_PER_M3S_HOUR * stage.block_hours)).sum(0)
    if name.startswith(("hydro_storage", "hydro_useful_volume")):
        initial = name.endswith("_initial")
        edge = (
            (0 if initial else -1)
            if block == NONE
            else stage.period_of_block[block] + (not initial)
        )
        dead_hm3 = float(stage.case.hydros.dead_storage_hm3[entity]) * ("useful" in name)
        return lp["storage"][entity, edge] - dead_hm3
    if name == "hydro_evaporation":
        if block == NONE:
            share: Array = stage.period_hours / stage.hours
            return (lp["evaporation"][entity] * share).sum(0)
        return lp["evaporation"][entity, stage.period_of_block[block]]
    if bus != NONE:
        cell = np.flatnonzero((stage.study.cell_hydro == entity) & (stage.study.cell_bus == bus))[0]
        values = lp[name.replace("hydro", "cell")][cell]
    else:
        values = lp[_PLAIN.get(name, name)][entity]
    if name.startswith("contract"):
        values = values * (stage.case.contracts.imports[entity] == (name == "contract_import"))
    return values if block == NONE else values[block]
