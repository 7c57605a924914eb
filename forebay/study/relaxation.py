"""A case with each stage's blocks merged into one: a smaller LP whose value is never higher.

Averaging a plan over the blocks, by their hours, meets the averaged limits at the same cost, as
long as the blocks differ in limits only. Cuts from the merged LP therefore hold for the true one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import NONE, Constraints
from forebay.components.core.study import Study
from forebay.components.hydro.production import NO_CAPACITY


def merged_blocks(study: Study) -> tuple[Study, Array]:
    """Return the merged study, and the stages at which it is a smaller and valid relaxation."""
    case = study.case
    stages = case.stages
    share = (stages.block_hours / stages.hours[:, None])[:, None, :]
    real = share > 0

    def mean(values: Array) -> Array:
        return np.asarray((np.where(real, values, 0) * share).sum(axis=-1, keepdims=True))

    def varies(values: Array) -> Array:
        differs = (values != values[..., :1]) & real
        return np.asarray(differs.any(axis=(-1, -2)).reshape(-1, len(stages)).any(axis=0))

    valid = (stages.block_count > 1) & ~stages.chronological & ~varies(case.contracts.price_per_mwh)
    # A turbine that stops in some blocks only is excused from its minimums and planes in those.
    valid &= ~varies(case.hydros.limits[1:4:2] > NO_CAPACITY) & ~varies(
        case.groups.limits[1::2] > NO_CAPACITY
    )
    constraints, random_bounds = _merged_constraints(study, share[:, 0])
    if (depth_mw := case.buses.deficit_block_depth_mw) is not None:
        depth_mw = np.stack([mean(tier) for tier in np.moveaxis(depth_mw, 2, 0)], axis=2)
    merged = replace(
        case,
        stages=replace(stages, block_hours=stages.hours[:, None]),
        buses=replace(
            case.buses,
            load_factor=mean(case.buses.load_factor),
            deficit_block_depth_mw=depth_mw,
        ),
        lines=replace(
            case.lines, direct_mw=mean(case.lines.direct_mw), reverse_mw=mean(case.lines.reverse_mw)
        ),
        thermals=replace(
            case.thermals, min_mw=mean(case.thermals.min_mw), max_mw=mean(case.thermals.max_mw)
        ),
        sources=replace(case.sources, factor=mean(case.sources.factor)),
        contracts=replace(
            case.contracts,
            min_mw=mean(case.contracts.min_mw),
            max_mw=mean(case.contracts.max_mw),
            price_per_mwh=case.contracts.price_per_mwh[..., :1],
        ),
        pumps=replace(
            case.pumps, min_m3s=mean(case.pumps.min_m3s), max_m3s=mean(case.pumps.max_m3s)
        ),
        hydros=replace(case.hydros, limits=mean(case.hydros.limits)),
        groups=replace(case.groups, limits=mean(case.groups.limits)),
        constraints=constraints,
    )
    return Study(merged, study.planes, study.settings), valid & ~random_bounds


def _merged_constraints(study: Study, share: Array) -> tuple[Constraints, Array]:
    """Average the generic rows that read alike in all blocks, and drop the others.

    Also returns the stages with bounds that depend on the load, whose inputs would not match.
    """
    constraints = study.case.constraints
    random_load = study.is_random("load", study.case.buses.load_std_mw).any(axis=1)
    random_bounds = np.zeros(len(share), bool)
    kept = []
    for index, (form, _, active) in enumerate(study.constraint_forms):
        rows = np.flatnonzero(constraints.row_constraint == index)
        if form.reads_load or (active and active.reads_load):
            random_bounds[constraints.row_stage[rows]] = True
        alike = all(values.shape[-1] == 1 for values in (form.constant, *form.terms.values()))
        if active or not alike or any(key.block != NONE for key in form.terms):
            continue
        for stage in np.unique(constraints.row_stage[rows]):
            own = rows[constraints.row_stage[rows] == stage]
            blocks = constraints.row_block[own]
            own, weights = (
                (own[blocks == NONE], np.ones(1)) if NONE in blocks else (own, share[stage, blocks])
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
    return merged, random_bounds & random_load
