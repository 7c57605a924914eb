"""The user's own constraints, over the variables that the other components offer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import NONE
from forebay.components.core.blocks import Blocks, Merged
from forebay.components.core.component import Component, LimitNames, Penalty
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import Study
from forebay.components.generic.expressions.evaluation import constraint_forms
from forebay.components.generic.reading import (
    BOUNDS,
    FILE,
    PARAMETERS_FILE,
    check_expressions,
    read_constraints,
)
from forebay.components.generic.records import Constraints
from forebay.components.generic.rows import add_generic_constraints
from forebay.components.hydro.records import ComputedParameters
from forebay.files.layouts import BY_BLOCK, Layout

_SIDES = LimitNames("lower bound", "upper bound", (f"{BOUNDS}.parquet",))


def _read(reading: CaseReading) -> list[Constraints]:
    computed = reading[ComputedParameters].by_tag
    return [read_constraints(reading.reader, reading.entries["hydro"], computed, reading.stages)]


def _merge_blocks(study: Study, blocks: Blocks) -> Merged:
    """Average the generic rows that read alike in all blocks, and drop the others.

    A stage with bounds that depend on the load is not merged, as its inputs would not match.
    """
    constraints, share = study.case[Constraints], blocks.share
    random_load = study.is_random("load", study.case.buses.load_std_mw).any(axis=1)
    random_bounds = np.zeros(len(share), bool)
    kept = []
    for index, (form, _, active) in enumerate(study.derived(constraint_forms)):
        rows = np.flatnonzero(constraints.row_constraint == index)
        if form.reads_load or (active and active.reads_load):
            random_bounds[constraints.row_stage[rows]] = True
        alike = all(values.shape[-1] == 1 for values in (form.constant, *form.terms.values()))
        if active or not alike or any(key.block != NONE for key in form.terms):
            continue
        for stage in np.unique(constraints.row_stage[rows]):
            own = rows[constraints.row_stage[rows] == stage]
            named = constraints.row_block[own]
            own, weights = (
                (own[named == NONE], np.ones(1)) if NONE in named else (own, share[stage, named])
            )
            if abs(weights.sum() - 1) < 1e-9:
                ends = constraints.row_lower[own], constraints.row_upper[own]
                if all(np.isnan(end).all() == np.isnan(end).any() for end in ends):
                    kept.append((index, stage, weights @ ends[0], weights @ ends[1]))
    index, stage, lower, upper = np.reshape(kept, (-1, 4)).T
    used = np.isin(np.arange(len(constraints.id)), index)
    merged = replace(
        constraints,
        expression=np.where(used, constraints.expression, "0"),
        active_when=np.full(len(used), "", object),
        row_constraint=index.astype(int),
        row_stage=stage.astype(int),
        row_block=np.full(len(kept), NONE),
        row_lower=lower,
        row_upper=upper,
    )
    return Merged([merged], ~(random_bounds & random_load))


GENERIC = Component(
    name="constraint",
    noun="constraint",
    title="own constraint",
    records={"constraint": Constraints},
    documents=(FILE, PARAMETERS_FILE),
    tables={
        BOUNDS: Layout(
            "constraint_id stage_id",
            "",
            "bound_lower bound_upper",
            BY_BLOCK,
            "bound_lower bound_upper",
        )
    },
    read=_read,
    review_early=check_expressions,
    add_to=add_generic_constraints,
    merge_blocks=_merge_blocks,
    limits={"constraint": _SIDES, "constraint_level": _SIDES},
    savings={"constraint_dual": ("Own constraint", "unit")},
    units={
        "constraint_dual": "currency/unit of the constraint",
        "constraint_violation": "unit of the constraint",
    },
    penalties={
        "constraint_violation": Penalty(
            "Own constraint", "constraint_violation_cost", lambda case, cost, stages: cost
        )
    },
)
