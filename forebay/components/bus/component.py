"""Buses: where load is served, or shed in tiers, and where excess is dumped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.components.bus.deficits import DEPTHS, read_tiers
from forebay.components.bus.records import Bus, Buses, LoadFactors
from forebay.components.core.blocks import Blocks, Merged
from forebay.components.core.case import Case
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    LimitNames,
    Listing,
    MixLayer,
    Penalty,
    Results,
    Supply,
)
from forebay.components.core.factors import block_factors
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import Study, StudyStage
from forebay.files.layouts import BY_BLOCK, Layout
from forebay.lp.builder import StageBuilder

FILE, LOAD, FACTORS = (
    "system/buses.json",
    "scenarios/load_seasonal_stats",
    "scenarios/load_factors.json",
)


def _read(reading: CaseReading) -> list[Buses]:
    buses = reading.entries["bus"]
    tiers = read_tiers(reading.reader, buses, reading.penalties, reading.stages)
    load = reading.table(LOAD, "bus", spare_stages=True)
    overrides = reading.table("constraints/penalty_overrides_bus", "bus", spare_stages=True)
    factors = reading.reader.entries(FACTORS, "load_factors", "factor", LoadFactors)
    return [
        Buses(
            id=buses.ids,
            name=buses.names,
            deficit_depth_mw=tiers.depth_mw,
            deficit_block_depth_mw=tiers.block_depth_mw,
            deficit_cost_per_mwh=tiers.cost_per_mwh,
            excess_cost_per_mwh=overrides.by_stage(
                "excess_cost", reading.penalties.bus.excess_cost
            ),
            load_mean_mw=load.complete("mean_mw", 0.0),
            load_std_mw=load.by_stage("std_mw", 0.0),
            load_factor=block_factors(reading.reader, factors, "bus_id", buses, reading.stages),
        )
    ]


def _add_to(lp: StageBuilder, stage: StudyStage) -> None:
    """0 <= each tier of deficit <= its depth, in MW; load = its level x the block's factor."""
    case, t, hours = stage.case, stage.index, stage.block_hours
    buses, count = case.buses, len(case.buses.id)
    depth_mw = buses.tier_depth_mw[t, :, :, : stage.blocks].swapaxes(1, 2)  # by bus, block and tier
    tiers = lp.columns("deficit_tier", 0.0, depth_mw, depth_mw > 0)
    lp.charge("deficit", tiers * (buses.tier_cost_per_mwh[t, :, None, :] * hours[:, None]))
    lp["deficit"] = tiers.sum(2)
    excess = lp.columns("excess", np.zeros((count, stage.blocks)), np.inf)
    lp.charge("excess", excess * (buses.excess_cost_per_mwh[t, :, None] * hours))

    random = stage.study.is_random("load", buses.load_std_mw)[t]
    level = lp.columns("load", 0.0, np.inf, random)
    lp.supply(level, lambda data: data.load_mw, "lower", "upper")
    load = (level + buses.load_mean_mw[t] * ~random)[:, None] * stage.by_block(buses.load_factor)
    lp["load_mw"] = load
    lp.report("load_mw", "bus block", load)
    lp.report("deficit_mw", "bus block", lp["deficit"])
    lp.report("excess_mw", "bus block", excess)


def _merge_blocks(study: Study, blocks: Blocks) -> Merged:
    buses = blocks.averaged(study.case.buses, "load_factor")
    if (depth_mw := buses.deficit_block_depth_mw) is not None:
        tiers = [blocks.mean(tier) for tier in np.moveaxis(depth_mw, 2, 0)]
        buses = replace(buses, deficit_block_depth_mw=np.stack(tiers, axis=2))
    return Merged([buses])


def _source_of_depths(study: Study, depth_mw: float) -> str | None:
    if study.origins.short:
        return study.origins.of_key("penalties.deficit_segments")
    if study.case.buses.deficit_block_depth_mw is None:
        return None
    return " or ".join(map(study.origins.of_file, (FILE, "penalties.json", f"{DEPTHS}.parquet")))


def _deficit_cost(case: Case, deficit_mw: Array, stages: Array) -> Array:
    """Shed load fills the tiers from the cheapest on, which is the order that they are in."""
    depth_mw, left, cost = case.buses.tier_depth_mw[stages], deficit_mw, np.zeros(deficit_mw.shape)
    for tier, price in enumerate(np.moveaxis(case.buses.tier_cost_per_mwh[stages], 2, 0)):
        shed = np.minimum(left, depth_mw[:, :, tier])
        cost, left = cost + shed * price[:, :, None], left - shed
    return np.asarray((cost * case.stages.block_hours[stages, None]).sum(axis=3))


def _power_mw(stage: StudyStage, results: Results) -> Iterator[Supply]:
    own = np.arange(len(stage.case.buses.id))
    yield Supply(results["deficit_mw"], own)
    yield Supply(-results["load_mw"] - results["excess_mw"], own)


BUS = Component(
    name="bus",
    noun="bus",
    records={"bus": Buses},
    listing=Listing(FILE, "buses", Bus, required=True),
    documents=(FACTORS,),
    tables={
        LOAD: Layout("bus_id stage_id", "mean_mw std_mw", signed="mean_mw"),
        "constraints/penalty_overrides_bus": Layout("bus_id stage_id", "", "excess_cost"),
        DEPTHS: Layout("bus_id stage_id segment_index", "", "depth_mw", BY_BLOCK),
    },
    read=_read,
    add_to=_add_to,
    merge_blocks=_merge_blocks,
    limits={
        "deficit_tier": LimitNames(
            "", "deficit_segments.depth_mw", (FILE, "penalties.json"), source=_source_of_depths
        ),
        "load_balance": LimitNames(
            "load in MW", "load in MW", (f"{LOAD}.parquet",), hides_zero=True
        ),
    },
    variables={
        "bus_deficit": ConstraintVariable.of("deficit"),
        "bus_excess": ConstraintVariable.of("excess"),
    },
    penalties={"deficit": Penalty("Deficit", "deficit_mw", _deficit_cost, is_violation=False)},
    power_mw=_power_mw,
    mix=MixLayer("Deficit", "deficit_mw", 4),
)
