"""Hydro plants: reservoirs and turbines, on rivers that join them."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import ratio
from forebay.components.core.blocks import Blocks, Merged
from forebay.components.core.component import Component, LimitNames, Listing, MixLayer
from forebay.components.core.reading import CaseReading
from forebay.components.core.states import StateKind, same_span, summed_by_day
from forebay.components.core.study import Study, StudyStage
from forebay.components.hydro import outputs
from forebay.components.hydro.cascade import Cascade, HydroStage
from forebay.components.hydro.consumption import add_evaporation, add_withdrawal
from forebay.components.hydro.generation import add_generation
from forebay.components.hydro.heads import read_geometry, read_heads
from forebay.components.hydro.inflows import read_inflows
from forebay.components.hydro.local_inflow import add_inflow
from forebay.components.hydro.production import NO_CAPACITY, read_production
from forebay.components.hydro.reading import read_cascade, read_groups, read_hydros, unit_groups
from forebay.components.hydro.records import (
    HYDRO_PENALTIES,
    RELEASE_LIMITS,
    TURBINE_LIMITS,
    ComputedParameters,
    Heads,
    Hydros,
    Inflows,
    Production,
    UnitGroups,
)
from forebay.components.hydro.releases import add_releases
from forebay.components.hydro.schema import Hydro
from forebay.components.hydro.storage import add_storage
from forebay.components.hydro.transit import add_transit, initial_transit_hm3
from forebay.components.hydro.turbines import Turbines
from forebay.components.hydro.variables import VARIABLES
from forebay.components.load_balance import feed_power
from forebay.components.water_balance import STEADY_WATER, WATER_BY_BLOCK
from forebay.files.layouts import BY_BLOCK, HISTORY_LAYOUT, Layout
from forebay.files.origins import HISTORY
from forebay.files.reader import Entries, Reader
from forebay.lp.builder import StageBuilder

_GAMMAS = "gamma_0 gamma_v gamma_q gamma_s"
_COEFFICIENTS = " ".join(f"coefficient_{power}" for power in range(5))


FILE, BOUNDS = "system/hydros.json", "constraints/hydro_bounds"
_NEGATIVE_INFLOW = "modeling.inflow_non_negativity"
_TABLES = {
    "system/hydro_geometry": Layout("hydro_id volume_hm3", "height_m area_km2", signed="height_m"),
    "system/fpha_hyperplanes": Layout(
        "hydro_id plane_id",
        _GAMMAS,
        "kappa valid_v_min_hm3 valid_v_max_hm3 valid_q_max_m3s",
        "stage_id",
        signed=_GAMMAS,
    ),
    "system/hydro_energy_productivity": Layout(
        "hydro_id",
        optional="equivalent_productivity_mw_per_m3s reference_outflow_m3s"
        " specific_productivity_mw_per_m3s_per_m integrated_equivalent_productivity_mw_per_m3s",
        optional_keys="stage_id",
    ),
    "system/tailrace_curves": Layout(
        "hydro_id family_id segment_id",
        f"outflow_min_m3s outflow_max_m3s {_COEFFICIENTS}",
        "downstream_reference_level_m",
        signed=f"downstream_reference_level_m {_COEFFICIENTS}",
    ),
    "scenarios/inflow_history": HISTORY_LAYOUT,
    "scenarios/inflow_seasonal_stats": Layout(
        "hydro_id stage_id", "mean_m3s std_m3s", signed="mean_m3s"
    ),
    "scenarios/inflow_ar_coefficients": Layout(
        "hydro_id stage_id lag", "coefficient", signed="coefficient"
    ),
    "scenarios/inflow_annual_component": Layout(
        "hydro_id stage_id",
        "annual_coefficient annual_mean_m3s annual_std_m3s",
        signed="annual_coefficient annual_mean_m3s",
    ),
    "constraints/hydro_bounds": Layout(
        "hydro_id stage_id",
        "",
        " ".join(RELEASE_LIMITS)
        + " min_storage_hm3 max_storage_hm3 filling_min_rate_m3s water_withdrawal_m3s",
        BY_BLOCK,
        signed="water_withdrawal_m3s",
    ),
    "constraints/hydro_unit_group_bounds": Layout(
        "hydro_id hydro_unit_group_id stage_id", "", " ".join(TURBINE_LIMITS), BY_BLOCK
    ),
    "constraints/penalty_overrides_hydro": Layout(
        "hydro_id stage_id",
        "",
        " ".join(HYDRO_PENALTIES) + " evaporation_violation_cost water_withdrawal_violation_cost",
    ),
}


def _check_entries(reader: Reader, plants: Entries[Hydro], buses: Entries[Any]) -> None:
    groups = unit_groups(plants)
    for lower, upper in (
        ("min_turbined_m3s", "max_turbined_m3s"),
        ("min_generation_mw", "max_generation_mw"),
        ("entry_stage_id", "exit_stage_id"),
    ):
        reader.check_order(groups, lower, upper)
    reader.references(groups, "bus_id", buses)
    read_cascade(reader, plants)


def _read(reading: CaseReading) -> list[Any]:
    reader, plants, stages = reading.reader, reading.entries["hydro"], reading.stages
    geometry = read_geometry(reader, plants)
    hydros = read_hydros(
        reader, plants, reading.penalties.hydro, reading.conditions, geometry, stages
    )
    heads = read_heads(reader, plants, geometry)
    inflows = read_inflows(reader, plants, reading.conditions, stages)
    history = inflows.history_m3s
    mean_m3s = ratio(np.nansum(history, axis=0), (~np.isnan(history)).sum(axis=0))
    production, computed = read_production(reader, plants, hydros, heads, mean_m3s, stages)
    groups = read_groups(reader, plants, reading.entries["bus"], stages)
    return [hydros, groups, heads, production, inflows, ComputedParameters(computed)]


def _add_to(lp: StageBuilder, study_stage: StudyStage) -> None:
    stage = HydroStage(study_stage)
    turbines, hydros, own = Turbines.of(stage), stage.case.hydros, np.arange(stage.plants)
    add_inflow(lp, stage)
    add_storage(lp, stage)
    add_releases(lp, stage, turbines)
    add_generation(lp, stage, turbines)
    add_transit(lp, stage)
    add_evaporation(lp, stage)
    add_withdrawal(lp, stage)
    from_upstream = stage.sent(lp["delivered"], hydros.downstream)
    from_upstream += stage.sent(lp["diversion"], hydros.diversion_target)
    local = stage.sent(lp["local_inflow"], own)[:, None]
    lp["total_inflow"] = from_upstream + local
    lp.feed(WATER_BY_BLOCK, from_upstream - lp["outflow"] - lp["diversion"])
    bought = stage.sent(lp["bought_inflow"] - lp["withdrawal"], own)[:, None]
    lp.feed(STEADY_WATER, local + bought - lp["evaporation"])
    feed_power(lp, stage, lp["cell_generation"], stage.cascade.cell_bus)


def _merge_blocks(study: Study, blocks: Blocks) -> Merged:
    hydros, groups = study.case.hydros, study.case.groups
    # A turbine that stops in some blocks only is excused from its minimums and planes in those.
    capacities = [
        limit(name)
        for limit in (hydros.limit, groups.limit)
        for name in ("max_turbined_m3s", "max_generation_mw")
    ]
    steady = np.all([blocks.alike(capacity > NO_CAPACITY) for capacity in capacities], axis=0)
    return Merged([blocks.averaged(hydros, "limits"), blocks.averaged(groups, "limits")], steady)


def _plant_of_cell(study: Study, cell: int) -> int:
    return int(study.derived(Cascade).cell_hydro[cell])


def _negative_inflow(study: Study, inflow_m3s: float) -> str | None:
    setting = f"{_NEGATIVE_INFLOW} in {study.origins.of_key(_NEGATIVE_INFLOW)}"
    return f"negative; see {setting}" if inflow_m3s < 0 else None


_FILES, _START = (FILE, f"{BOUNDS}.parquet"), "storage_hm3 at the start"
_LIMITS = {
    "storage_in": LimitNames(
        _START, _START, ("boundary_conditions.json",), first_stage_only=True, short_form_file=FILE
    ),
    "storage_out": LimitNames("min_storage_hm3", "max_storage_hm3", _FILES),
    "storage_between": LimitNames("min_storage_hm3", "max_storage_hm3", _FILES),
    "spillage": LimitNames("min_spillage_m3s", "max_spillage_m3s", _FILES, hides_zero=True),
    "diversion": LimitNames("min_diversion_m3s", "max_diversion_m3s", _FILES, hides_zero=True),
    "cell_turbined": LimitNames("", "max_turbined_m3s", _FILES, owner=_plant_of_cell),
    "plane_generation": LimitNames("", "max_generation_mw", _FILES, owner=_plant_of_cell),
    "max_turbined": LimitNames("", "max_turbined_m3s", _FILES),
    "max_generation": LimitNames("", "max_generation_mw", _FILES),
    "inflow": LimitNames(
        "inflow in m3/s",
        "inflow in m3/s",
        ("scenarios/",),
        short_form_file=HISTORY,
        source=_negative_inflow,
    ),
}

STORAGE = StateKind(
    name="storage",
    unit="hm3",
    start=lambda study, key: float(study.case.hydros.initial_storage_hm3[key.entity]),
    constant=lambda case: case.hydros.initial_storage_hm3,
)
TRANSIT = StateKind(
    name="transit",
    unit="hm3",
    start=initial_transit_hm3,
    timeline=lambda study: study.derived(Cascade).arrivals,
    shares=summed_by_day,
)
INFLOW_LAG = StateKind(name="inflow_lag", unit="(m3/s)", start=None, shares=same_span)
RUNNING_INFLOW = StateKind(name="inflow_running", unit="(m3/s)", start=None, shares=same_span)

HYDRO = Component(
    name="hydro",
    noun="hydro",
    title="hydro plant",
    records={
        "hydro": Hydros,
        "group": UnitGroups,
        "head": Heads,
        "production": Production,
        "inflow": Inflows,
    },
    listing=Listing(
        FILE,
        "hydros",
        Hydro,
        required=True,
        ranges=(
            "reservoir.{}_storage_hm3",
            "outflow.{}_outflow_m3s",
            "spillage.{}_spillage_m3s",
            "generation.{}_turbined_m3s",
            "generation.{}_generation_mw",
        ),
        check=_check_entries,
    ),
    documents=("system/hydro_production_models.json",),
    tables=_TABLES,
    read=_read,
    add_to=_add_to,
    states=(STORAGE, TRANSIT, INFLOW_LAG, RUNNING_INFLOW),
    merge_blocks=_merge_blocks,
    limits=_LIMITS,
    variables=VARIABLES,
    duals=outputs.DUALS,
    savings=outputs.SAVINGS,
    penalties=outputs.PENALTIES,
    power_mw=outputs.power_mw,
    water_hm3=outputs.water_hm3,
    capacity_mw=lambda stage: HydroStage(stage).limit("max_generation_mw"),
    mix=MixLayer("Hydro", "hydro_generation_mw", 0),
)
