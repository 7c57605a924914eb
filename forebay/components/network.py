"""Buses, lines, non-controllable sources, contracts and pumping stations."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import Array, positions
from forebay.calendar.stage_tables import StageTable, in_service
from forebay.components.bus.deficits import read_tiers
from forebay.components.core import penalties as system
from forebay.components.core.case import NONE, Buses, Contracts, Lines, Pumps, Sources, Stages
from forebay.components.hydro.schema import Hydro
from forebay.components.uncertainty import schema as scenarios
from forebay.files.reader import Entries, Reader


def read_buses(
    reader: Reader, buses: Entries[system.Bus], penalties: system.PenaltiesFile, stages: Stages
) -> Buses:
    tiers = read_tiers(reader, buses, penalties, stages)
    load = StageTable.read(
        reader, "scenarios/load_seasonal_stats", "bus_id", buses, stages, spare_stages=True
    )
    overrides = StageTable.read(
        reader, "constraints/penalty_overrides_bus", "bus_id", buses, stages, spare_stages=True
    )
    factors = reader.entries(
        "scenarios/load_factors.json", "load_factors", "factor", scenarios.LoadFactors
    )
    return Buses(
        id=buses.ids,
        name=buses.names,
        deficit_depth_mw=tiers.depth_mw,
        deficit_block_depth_mw=tiers.block_depth_mw,
        deficit_cost_per_mwh=tiers.cost_per_mwh,
        excess_cost_per_mwh=overrides.by_stage("excess_cost", penalties.bus.excess_cost),
        load_mean_mw=load.complete("mean_mw", 0.0),
        load_std_mw=load.by_stage("std_mw", 0.0),
        load_factor=_block_factors(reader, factors, "bus_id", buses, stages),
    )


def _block_factors(
    reader: Reader, factors: Entries[Any], key: str, targets: Entries[Any], stages: Stages
) -> Array:
    values = np.ones((len(stages), len(targets), stages.block_hours.shape[1]))
    entities = reader.references(factors, key, targets)
    at_stage = positions(stages.id, factors.column("stage_id"))
    counts, seen = stages.block_count, set()
    for (place, entry), entity, stage in zip(factors, entities, at_stage, strict=True):
        blocks = [factor.block_id for factor in entry.block_factors]
        if stage == NONE:
            problem, fix = f"there is no stage {entry.stage_id}", "Correct or remove the entry"
        elif len(set(blocks)) < len(blocks) or not all(0 <= b < counts[stage] for b in blocks):
            problem = f"it lists blocks {blocks}, but its stage has 0 to {counts[stage] - 1}"
            fix = "List each of the stage's blocks once"
        elif (stage, entity) in seen and entity != NONE:
            problem, fix = f"an earlier entry has the same {key} and stage_id", "Keep one"
        else:
            seen.add((stage, entity))
            if entity != NONE:
                values[stage, entity, blocks] = [factor.factor for factor in entry.block_factors]
            continue
        reader.findings.error(factors.file, place, problem, fix)
    return values


def read_lines(
    reader: Reader,
    lines: Entries[system.Line],
    buses: Entries[system.Bus],
    penalties: system.PenaltiesFile,
    stages: Stages,
) -> Lines:
    for place, line in lines:
        if line.source_bus_id == line.target_bus_id:
            problem = f"both ends are bus {line.source_bus_id}"
            reader.findings.error(lines.file, place, problem, "Join two different buses")
    bounds = StageTable.read(reader, "constraints/line_bounds", "line_id", lines, stages)
    costs = StageTable.read(
        reader, "constraints/penalty_overrides_line", "line_id", lines, stages, spare_stages=True
    )
    serving = in_service(lines, stages.id)[:, :, None]
    return Lines(
        id=lines.ids,
        name=lines.names,
        source_bus=reader.references(lines, "source_bus_id", buses),
        target_bus=reader.references(lines, "target_bus_id", buses),
        loss_share=lines.column("losses_percent") / 100,
        direct_mw=bounds.by_block("direct_mw", lines.column("capacity.direct_mw")) * serving,
        reverse_mw=bounds.by_block("reverse_mw", lines.column("capacity.reverse_mw")) * serving,
        cost_per_mwh=costs.by_stage(
            "exchange_cost", lines.column("exchange_cost", penalties.line.exchange_cost)
        ),
    )


def read_sources(
    reader: Reader,
    sources: Entries[system.Source],
    buses: Entries[system.Bus],
    penalties: system.PenaltiesFile,
    stages: Stages,
) -> Sources:
    statistics = StageTable.read(
        reader, "scenarios/non_controllable_stats", "ncs_id", sources, stages, spare_stages=True
    )
    table = statistics.table
    fix = "Give a share of max_generation_mw, from 0 to 1"
    table.reject(reader.findings, table["mean"] > 1 + 1e-9, "mean", "{} exceeds 1", fix)
    bounds = StageTable.read(reader, "constraints/ncs_bounds", "ncs_id", sources, stages)
    costs = StageTable.read(
        reader, "constraints/penalty_overrides_ncs", "ncs_id", sources, stages, spare_stages=True
    )
    factors = reader.entries(
        "scenarios/non_controllable_factors.json",
        "non_controllable_factors",
        "factor",
        scenarios.SourceFactors,
    )
    serving = in_service(sources, stages.id)
    has_statistics = np.isin(np.arange(len(sources)), table["entity"])
    installed = sources.column("max_generation_mw")
    if has_statistics[bounds.table["entity"]].any():
        problem = "rows of sources with statistics are not used: availability sets their output"
        reader.findings.notice(bounds.table.file, "available_generation_mw", problem)
    offered = bounds.by_stage("available_generation_mw", installed)
    default_cost = penalties.non_controllable_source.curtailment_cost
    return Sources(
        id=sources.ids,
        name=sources.names,
        bus=reader.references(sources, "bus_id", buses),
        curtailable=sources.column("allow_curtailment", dtype=bool),
        has_statistics=has_statistics,
        capacity_mw=np.where(has_statistics, installed, offered) * serving,
        mean=statistics.complete("mean", 1.0, serving),
        std=statistics.by_stage("std", 0.0),
        factor=_block_factors(reader, factors, "ncs_id", sources, stages),
        curtailment_cost_per_mwh=costs.by_stage(
            "curtailment_cost", sources.column("curtailment_cost", default_cost)
        ),
    )


def read_contracts(
    reader: Reader, contracts: Entries[system.Contract], buses: Entries[system.Bus], stages: Stages
) -> Contracts:
    bounds = StageTable.read(
        reader, "constraints/contract_bounds", "contract_id", contracts, stages
    )
    low, high = bounds.ranges(
        "min_mw", "max_mw", contracts.column("limits.min_mw"), contracts.column("limits.max_mw")
    )
    return Contracts(
        id=contracts.ids,
        name=contracts.names,
        bus=reader.references(contracts, "bus_id", buses),
        imports=contracts.column("type", dtype=object) == "import",
        min_mw=low,
        max_mw=high,
        price_per_mwh=bounds.by_block("price_per_mwh", contracts.column("price_per_mwh")),
    )


def read_pumps(
    reader: Reader,
    pumps: Entries[system.Pump],
    buses: Entries[system.Bus],
    hydros: Entries[Hydro],
    stages: Stages,
) -> Pumps:
    bounds = StageTable.read(
        reader, "constraints/pumping_bounds", "pumping_station_id", pumps, stages
    )
    low, high = bounds.ranges(
        "min_m3s", "max_m3s", pumps.column("flow.min_m3s"), pumps.column("flow.max_m3s")
    )
    return Pumps(
        id=pumps.ids,
        name=pumps.names,
        bus=reader.references(pumps, "bus_id", buses),
        source=reader.references(pumps, "source_hydro_id", hydros),
        destination=reader.references(pumps, "destination_hydro_id", hydros),
        consumption_mw_per_m3s=pumps.column("consumption_mw_per_m3s"),
        min_m3s=low,
        max_m3s=high,
    )
