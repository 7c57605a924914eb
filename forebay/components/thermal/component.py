"""Thermal plants, of which some are committed ahead of time."""

from __future__ import annotations

from dataclasses import replace

from forebay.arrays import Array
from forebay.components.core.blocks import Merged
from forebay.components.core.case import Case
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    Dual,
    LimitNames,
    Listing,
    MixLayer,
    Reference,
    Supply,
)
from forebay.components.core.reading import CaseReading
from forebay.components.core.states import StateKind, averaged_by_day
from forebay.components.core.study import Study
from forebay.components.thermal.dispatch import add_thermals, deliveries
from forebay.components.thermal.reading import read_thermals
from forebay.components.thermal.records import Thermal, Thermals
from forebay.files.layouts import BY_BLOCK, Layout
from forebay.lp.prices import Prices

FILE, BOUNDS = "system/thermals.json", "constraints/thermal_bounds"
_RANGE = LimitNames(
    "min_generation_mw", "max_generation_mw", (FILE, f"{BOUNDS}.parquet"), hides_zero=True
)
_COMMITTED = LimitNames(
    "committed MW", "committed MW", ("boundary_conditions.json",), first_stage_only=True
)


def _read(reading: CaseReading) -> list[Thermals]:
    plants, buses = reading.entries["thermal"], reading.entries["bus"]
    return [read_thermals(reading.reader, plants, buses, reading.conditions, reading.stages)]


def _lacks_lead(case: Case, key: Reference) -> str | None:
    thermals = case.thermals
    if thermals.lead_stages[key.entity] or thermals.lead_hours[key.entity]:
        return None
    return f"thermal {thermals.id[key.entity]} has no anticipated_config"


def _limits_dual(study: Study, prices: Prices) -> Array:
    return prices.by_column(prices.reduced_costs, "thermal_generation")


COMMITMENT = StateKind(
    name="commitment",
    unit="MW",
    start=lambda study, key: float(study.case.thermals.committed_mw[key.ahead, key.entity]),
    timeline=lambda study: study.derived(deliveries),
    shares=averaged_by_day,
)

THERMAL = Component(
    name="thermal",
    noun="thermal",
    title="thermal plant",
    records={"thermal": Thermals},
    listing=Listing(FILE, "thermals", Thermal, required=True, ranges=("generation.{}_mw",)),
    tables={
        BOUNDS: Layout(
            "thermal_id stage_id", "", "min_generation_mw max_generation_mw cost_per_mwh", BY_BLOCK
        )
    },
    read=_read,
    add_to=add_thermals,
    states=(COMMITMENT,),
    merge_blocks=lambda study, blocks: Merged(
        [blocks.averaged(study.case.thermals, "min_mw", "max_mw")]
    ),
    limits={"thermal_generation": _RANGE, "commitment": _RANGE, "commitment_in": _COMMITTED},
    variables={
        "thermal_generation": ConstraintVariable.of("thermal_generation"),
        "anticipated_decision": replace(
            ConstraintVariable.of("anticipated_decision", "stage"), check=_lacks_lead
        ),
    },
    duals={
        "thermal_limits": Dual("thermal block", "currency/MW", "thermal_generation", _limits_dual),
        "delivery": Dual("thermal", "currency/MW"),
    },
    power_mw=lambda stage, results: [
        Supply(results["thermal_generation_mw"], stage.case.thermals.bus)
    ],
    capacity_mw=lambda stage: stage.by_block(stage.case.thermals.max_mw),
    mix=MixLayer("Thermal", "thermal_generation_mw", 2),
)
