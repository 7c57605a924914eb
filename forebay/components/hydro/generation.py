"""Hydro generation: constant productivity, or production planes."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array, ratio
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.thinning import main_planes
from forebay.components.hydro.turbines import Turbines, add_plant_limits
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms


def add_generation(lp: StageBuilder, stage: HydroStage, turbines: Turbines) -> None:
    """generation = productivity x turbined, or, for each plane and in MW,

    generation <= share x (g0 + gv x mean storage + gs x lateral flow) + gq x turbined + overshoot,
    where a cell's share is its part of the plant's declared turbine capacity.
    """
    cascade, cells = stage.cascade, stage.cascade.cell_hydro
    turbined = lp["cell_turbined"]
    planed = turbines.planed[:, None] & (turbines.limits["max_turbined_m3s"] > 0)
    generated = lp.columns("plane_generation", 0.0, turbines.limits["max_generation_mw"], planed)
    overshoot = lp.columns("plane_overshoot", 0.0, np.inf, planed)
    lp.charge("plane_overshoot", overshoot * stage.block_penalty("fpha_violation_cost")[cells])
    lp.report("plane_overshoot_mw", "hydro block", overshoot.sum_into(cells, stage.plants))
    if planed.any():
        sets = stage.study.planes.set_of[stage.index, cells]
        first = stage.study.planes.set_start[sets]
        count = np.where(sets == NONE, 0, stage.study.planes.set_start[sets + 1] - first)
        exists: Array = np.arange(count.max()) < count[:, None]
        gamma = stage.study.planes.gamma[
            np.where(exists, first[:, None] + np.arange(count.max()), 0)
        ]
        declared = cascade.by_cell(stage.case.groups.declared_turbined_m3s)
        share = ratio(declared, cascade.by_plant(declared)[cells])[:, None, None]
        if stage.study.is_relaxation:
            in_use = exists & np.any(planed, axis=1, keepdims=True)
            exists = _worth_a_row(stage, turbines, gamma, in_use, share)
        g0, gv, gq, gs = np.moveaxis(gamma, -1, 0)[:, :, None]  # each by cell, 1 and plane
        storage = lp["mean_storage"][cells][:, stage.period_of_block, None]
        lateral = _lateral_m3s(lp, stage)[cells][:, :, None]
        ceiling = (
            turbined[:, :, None] * gq + storage * (share * gv) + lateral * (share * gs) + share * g0
        )
        used = (generated - overshoot)[:, :, None]
        lp.rows("plane", used - ceiling, upper=0.0, where=planed[:, :, None] & exists[:, None])
    lp["cell_generation"] = by_cell = generated + turbined * turbines.productivity[:, None]
    lp["hydro_generation"] = add_plant_limits(lp, stage, turbines, "generation_mw", by_cell)
    lp.report("hydro_generation_mw", "hydro block", lp["hydro_generation"])


def _worth_a_row(
    stage: HydroStage, turbines: Turbines, gamma: Array, exists: Array, share: Array
) -> Array:
    cascade, hydros = stage.cascade, stage.case.hydros
    by_stage = np.array(cascade.storage_range_hm3)[:, stage.index + 1]
    storage_hm3 = np.where(cascade.stores, by_stage, hydros.initial_storage_hm3)
    # A cell turbines its share of the plant's flow, for its share of the plant's output.
    flow_m3s = ratio(turbines.limits["max_turbined_m3s"].max(axis=1), share.ravel())
    most_mw = turbines.limits["max_generation_mw"].max(axis=1)
    return main_planes(gamma * share, exists, storage_hm3[:, cascade.cell_hydro], flow_m3s, most_mw)


def _lateral_m3s(lp: StageBuilder, stage: HydroStage) -> Terms:
    """Return the flow, beside its own turbines', that raises each plant's tailrace."""
    heads = stage.case.heads
    lateral = lp["spillage"] * heads.own_outflow_factor[:, None]
    sources = (
        (heads.outflow_influences, lp["outflow"]),
        (heads.inflow_influences, lp["local_inflow"][:, None]),
    )
    for influences, flow in sources:
        if influences:
            plant, other, factor = np.transpose(influences)
            lateral += (flow[other.astype(int)] * factor[:, None]).sum_into(
                plant.astype(int), stage.plants
            )
    return lateral
