"""Storage, with the soft floors of a reservoir that fills its dead volume."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE
from forebay.components.hydro.cascade import HydroStage
from forebay.lp.builder import StageBuilder, StateKey
from forebay.lp.terms import Terms


def add_storage(lp: StageBuilder, stage: HydroStage) -> None:
    """Define storage at the edges of the stage's periods, in hm3.

    While a reservoir fills: storage + shortfall >= target. Afterwards the floor is its dead volume.
    """
    cascade, hydros, t = stage.cascade, stage.case.hydros, stage.index
    low, high = cascade.storage_range_hm3
    stores = cascade.stores
    fixed = np.where(stores, 0.0, hydros.initial_storage_hm3)
    arrives_from = [t, -1] if t == stage.case.stages.cycle_start != NONE else [t]
    start = lp.columns(
        "storage_in", low[arrives_from].min(axis=0), high[arrives_from].max(axis=0), stores
    )
    lower = np.where(stage.present, low[t + 1], low.min(axis=0))
    upper = np.where(stage.present, high[t + 1], high.max(axis=0))
    inner = [lp.columns("storage_between", lower, upper, stores) for _ in stage.period_hours[1:]]
    end = lp.columns("storage_out", lower, upper, stores)
    lp.carry(lp.state_in, start, lambda plant: StateKey("storage", plant))
    lp.carry(lp.state_out, end, lambda plant: StateKey("storage", plant))
    edges = Terms.stack([start, *inner, end], axis=1) + fixed[:, None]
    lp["storage"] = edges
    lp["mean_storage"] = (edges[:, :-1] + edges[:, 1:]) * 0.5

    final = edges[:, -1]
    floors = (
        (
            "filling",
            "filling_target_violation_cost",
            hydros.filling_target_hm3[t],
            ~stage.operating,
        ),
        ("storage", "storage_violation_below_cost", hydros.min_storage_hm3[t], stage.operating),
    )
    for name, penalty, floor_hm3, in_phase in floors:
        holds = hydros.fills & stage.present & in_phase
        shortfall = lp.violation(f"{name}_shortfall_hm3", "hydro", stage.penalty(penalty), holds)
        lp.rows(f"{name}_floor", final + shortfall, lower=floor_hm3, where=holds)
    lp.report("storage_hm3", "hydro", final)
    useful = final - hydros.dead_storage_hm3
    lp.report("stored_energy_mwh", "hydro", useful * stage.case.production.stored_mwh_per_hm3[t])
