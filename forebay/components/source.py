"""Non-controllable sources, such as wind and solar."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, array_over
from forebay.calendar.stage_tables import in_service
from forebay.components.core.blocks import Merged
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    LimitNames,
    Listing,
    MixLayer,
    Supply,
)
from forebay.components.core.factors import Factors, block_factors
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import StudyStage
from forebay.components.load_balance import feed_power
from forebay.files.fields import Commissioned, Id, NonNegative
from forebay.files.layouts import Layout
from forebay.lp.builder import StageBuilder

FILE, FACTORS = "system/non_controllable_sources.json", "scenarios/non_controllable_factors.json"


class Source(Commissioned):
    bus_id: Id
    max_generation_mw: NonNegative
    allow_curtailment: bool = True
    curtailment_cost: NonNegative | None = None


class SourceFactors(Factors):
    ncs_id: Id


@dataclass(frozen=True, kw_only=True)
class Sources:
    """Non-controllable sources. They offer capacity x availability x block factor."""

    id: Array = array_over("source")
    name: Array = array_over("source")
    bus: Array = array_over("source")
    curtailable: Array = array_over("source")
    has_statistics: Array = array_over("source")
    capacity_mw: Array = array_over("stage source")
    mean: Array = array_over("stage source")
    std: Array = array_over("stage source")
    factor: Array = array_over("stage source block")
    curtailment_cost_per_mwh: Array = array_over("stage source")


def _read(reading: CaseReading) -> list[Sources]:
    sources = reading.entries["source"]
    statistics = reading.table("scenarios/non_controllable_stats", "source", spare_stages=True)
    table = statistics.table
    fix = "Give a share of max_generation_mw, from 0 to 1"
    table.reject(reading.reader.findings, table["mean"] > 1 + 1e-9, "mean", "{} exceeds 1", fix)
    bounds = reading.table("constraints/ncs_bounds", "source")
    costs = reading.table("constraints/penalty_overrides_ncs", "source", spare_stages=True)
    factors = reading.reader.entries(
        FACTORS,
        "non_controllable_factors",
        "factor",
        SourceFactors,
    )
    serving = in_service(sources, reading.stages.id)
    has_statistics = np.isin(np.arange(len(sources)), table["entity"])
    installed = sources.column("max_generation_mw")
    if has_statistics[bounds.table["entity"]].any():
        problem = "rows of sources with statistics are not used: availability sets their output"
        reading.reader.findings.notice(bounds.table.file, "available_generation_mw", problem)
    offered = bounds.by_stage("available_generation_mw", installed)
    default_cost = reading.penalties.non_controllable_source.curtailment_cost
    return [
        Sources(
            id=sources.ids,
            name=sources.names,
            bus=reading.positions("source", "bus_id", "bus"),
            curtailable=sources.column("allow_curtailment", dtype=bool),
            has_statistics=has_statistics,
            capacity_mw=np.where(has_statistics, installed, offered) * serving,
            mean=statistics.complete("mean", 1.0, serving),
            std=statistics.by_stage("std", 0.0),
            factor=block_factors(reading.reader, factors, "ncs_id", sources, reading.stages),
            curtailment_cost_per_mwh=costs.by_stage(
                "curtailment_cost", sources.column("curtailment_cost", default_cost)
            ),
        )
    ]


def _add_to(lp: StageBuilder, stage: StudyStage) -> None:
    """0 <= generation <= capacity x availability x block factor, or equal to it if must-run.

    The curtailment cost is a reward on what is delivered.
    """
    sources, t = stage.case.sources, stage.index
    full_mw = sources.capacity_mw[t, :, None] * stage.by_block(sources.factor)
    random = stage.study.is_random("ncs", sources.std)[t, :, None] & (full_mw > 0)
    usual_mw = full_mw * sources.mean[t, :, None].clip(max=1)
    must_run = ~sources.curtailable[:, None]
    generation = lp.columns(
        "source_generation", usual_mw * (must_run & ~random), np.where(random, full_mw, usual_mw)
    )
    share = lp.columns("availability", 0.0, 1.0, random.any(axis=1))
    lp.supply(share, lambda data: data.availability, "lower", "upper")
    lp["curtailment"] = curtailed = share[:, None] * full_mw + usual_mw * ~random - generation
    lp.rows("source_offer", curtailed, 0.0, np.where(must_run, 0.0, np.inf), random)
    lp.charge(
        "curtailment",
        generation * (-sources.curtailment_cost_per_mwh[t, :, None] * stage.block_hours),
    )
    lp.report("source_generation_mw", "source block", generation)
    lp.report("curtailment_mw", "source block", curtailed)
    feed_power(lp, stage, generation, sources.bus)


def _capacity_mw(stage: StudyStage) -> Array:
    sources = stage.case.sources
    return np.asarray(stage.by_block(sources.factor) * sources.capacity_mw[stage.index, :, None])


SOURCE = Component(
    name="source",
    noun="source",
    records={"source": Sources},
    listing=Listing(FILE, "non_controllable_sources", Source),
    documents=(FACTORS,),
    tables={
        "scenarios/non_controllable_stats": Layout("ncs_id stage_id", "mean std"),
        "constraints/ncs_bounds": Layout("ncs_id stage_id", "available_generation_mw"),
        "constraints/penalty_overrides_ncs": Layout("ncs_id stage_id", "", "curtailment_cost"),
    },
    read=_read,
    add_to=_add_to,
    merge_blocks=lambda study, blocks: Merged([blocks.averaged(study.case.sources, "factor")]),
    limits={"source_generation": LimitNames("must-run MW", "available MW", (FILE,))},
    variables={
        "non_controllable_generation": ConstraintVariable.of("source_generation"),
        "non_controllable_curtailment": ConstraintVariable.of("curtailment"),
    },
    power_mw=lambda stage, results: [
        Supply(results["source_generation_mw"], stage.case.sources.bus)
    ],
    capacity_mw=_capacity_mw,
    mix=MixLayer("Non-controllable", "source_generation_mw", 1),
)
