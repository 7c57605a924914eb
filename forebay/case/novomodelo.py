"""The files of a full case to a `Case`, with every check that needs no other store."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay import ceilings
from forebay.arrays import ratio, year_of
from forebay.calendar.reading import read_stages
from forebay.calendar.schema import StagesFile
from forebay.case.review import strays
from forebay.case.review.consistency import review
from forebay.case.settings.layers import read_settings, read_spelling
from forebay.case.settings.schema import Settings
from forebay.components import network
from forebay.components.core import penalties as system
from forebay.components.core.case import Case, Nodes, Stages
from forebay.components.core.conditions import Conditions, read_boundary
from forebay.components.generic.reading import check_expressions, read_constraints
from forebay.components.hydro.heads import read_geometry, read_heads
from forebay.components.hydro.inflows import read_inflows
from forebay.components.hydro.production import read_production
from forebay.components.hydro.reading import read_cascade, read_groups, read_hydros, unit_groups
from forebay.components.hydro.schema import Hydro
from forebay.components.irrigation import read_sites
from forebay.components.thermal.reading import read_thermals
from forebay.components.uncertainty.reading import read_scenarios
from forebay.files.findings import Findings
from forebay.files.layouts import HISTORIES, LAYOUTS
from forebay.files.reader import Entries, Reader

# With these stand-ins the other files are still checked when config.json or penalties.json fails.
_ANY_SETTINGS = {
    "training": {
        "selection": {"method": "sampled", "forward_passes": 1},
        "stopping_rules": [{"type": "iteration_limit", "limit": 1}],
    }
}
_ANY_PENALTIES = {
    "bus": {"deficit_segments": [{"cost": 1}], "excess_cost": 1},
    "line": {"exchange_cost": 1},
    "hydro": dict.fromkeys(system.HydroPenalties.model_fields, 1),
    "non_controllable_source": {"curtailment_cost": 1},
}


@dataclass(frozen=True)
class _System:
    buses: Entries[system.Bus]
    lines: Entries[system.Line]
    hydros: Entries[Hydro]
    thermals: Entries[system.Thermal]
    sources: Entries[system.Source]
    contracts: Entries[system.Contract]
    pumps: Entries[system.Pump]


def read_full(
    reader: Reader, own: dict[str, Any], overrides: Mapping[str, Any]
) -> tuple[Case, Settings]:
    findings = reader.findings
    settings = read_settings(reader, own, overrides)
    reader.spelling = read_spelling(Reader(reader.files, Findings()), own, overrides)
    penalties = reader.document("penalties.json", system.PenaltiesFile, required=True)
    found = _read_system(reader)
    document = reader.document("stages.json", StagesFile, required=True)
    boundary, document = read_boundary(reader, found.hydros, found.thermals, document)
    calendar = read_stages(document, findings) if document else None
    if calendar is None or not _can_build(reader, found, calendar[0]):
        for stem in LAYOUTS:
            reader.table(stem, "hydro_id", found.hydros if stem in HISTORIES else None)
        findings.raise_errors()
    assert calendar is not None
    case = _build(
        reader,
        found,
        settings or Settings.model_validate(_ANY_SETTINGS),
        penalties or system.PenaltiesFile.model_validate(_ANY_PENALTIES),
        boundary,
        *calendar,
    )
    if not any(entries.broken_ids or entries.unreadable for entries in vars(found).values()):
        check_expressions(case, findings)
    strays.report_unread(reader.files, findings)
    findings.raise_errors()
    assert settings is not None
    review(case, settings, findings)
    _report_lags(case, document, settings, findings)
    findings.raise_errors()
    return case, settings


def _read_system(reader: Reader) -> _System:
    """Read the entities, and check what needs no calendar."""

    def read(key: str, noun: str, model: type[Any], stem: str = "") -> Entries[Any]:
        file = f"system/{stem or key}.json"
        return reader.entries(
            file, key, noun, model, required=file not in strays.OPTIONAL_DOCUMENTS
        )

    found = _System(
        read("buses", "bus", system.Bus),
        read("lines", "line", system.Line),
        read("hydros", "hydro", Hydro),
        read("thermals", "thermal", system.Thermal),
        read("non_controllable_sources", "source", system.Source),
        read("contracts", "contract", system.Contract, "energy_contracts"),
        read("pumping_stations", "pumping station", system.Pump),
    )
    groups = unit_groups(found.hydros)
    ranges: list[tuple[Entries[Any], str]] = [
        (found.thermals, "generation.{}_mw"),
        (found.contracts, "limits.{}_mw"),
        (found.pumps, "flow.{}_m3s"),
        (found.hydros, "reservoir.{}_storage_hm3"),
        (found.hydros, "outflow.{}_outflow_m3s"),
        (found.hydros, "spillage.{}_spillage_m3s"),
        (found.hydros, "generation.{}_turbined_m3s"),
        (found.hydros, "generation.{}_generation_mw"),
        (groups, "{}_turbined_m3s"),
        (groups, "{}_generation_mw"),
    ]
    for entries, path in ranges:
        reader.check_order(entries, path.format("min"), path.format("max"))
    for entries in (*vars(found).values(), groups):
        reader.check_order(entries, "entry_stage_id", "exit_stage_id")
        for key in ("bus_id", "source_bus_id", "target_bus_id"):
            reader.references(entries, key, found.buses)
    read_cascade(reader, found.hydros)
    return found


def _can_build(reader: Reader, found: _System, stages: Stages) -> bool:
    cells = stages.block_hours.size * max(map(len, vars(found).values()))
    if cells > ceilings.ARRAY_CELLS:
        problem = f"stages x blocks x plants come to {cells:,}, over the limit of {ceilings.ARRAY_CELLS:,}"
        reader.findings.error("stages.json", "stages", problem, "Use fewer stages or blocks")
        return False
    series = len(found.hydros) + len(found.buses) + len(found.sources)
    if (noises := len(stages) * int(stages.openings.max()) * series) > ceilings.ARRAY_CELLS:
        problem = f"stages x openings x series come to {noises:,}, over the limit of {ceilings.ARRAY_CELLS:,}"
        reader.findings.error("stages.json", "num_openings", problem, "Use fewer openings")
        return False
    years = year_of(np.array([stages.start.min(), stages.end.max()]))
    spans = [(span["start"], span["end"]) for span in stages.before]
    spans += zip(stages.start.astype(str), stages.end.astype(str), strict=True)
    return all(start < end for start, end in spans) and 100 < years[0] <= years[1] < 9000


def _build(
    reader: Reader,
    found: _System,
    settings: Settings,
    penalties: system.PenaltiesFile,
    boundary: Conditions,
    stages: Stages,
    nodes: Nodes,
) -> Case:
    geometry = read_geometry(reader, found.hydros)
    hydros = read_hydros(reader, found.hydros, penalties.hydro, boundary, geometry, stages)
    heads = read_heads(reader, found.hydros, geometry)
    inflows = read_inflows(reader, found.hydros, boundary, stages)
    history = inflows.history_m3s
    mean_m3s = ratio(np.nansum(history, axis=0), (~np.isnan(history)).sum(axis=0))
    production, computed = read_production(reader, found.hydros, hydros, heads, mean_m3s, stages)
    buses = network.read_buses(reader, found.buses, penalties, stages)
    sources = network.read_sources(reader, found.sources, found.buses, penalties, stages)
    random: dict[str, Entries[Any]] = {
        "inflow": found.hydros,
        "load": found.buses,
        "ncs": found.sources,
    }
    return Case(
        stages=stages,
        nodes=nodes,
        buses=buses,
        lines=network.read_lines(reader, found.lines, found.buses, penalties, stages),
        thermals=read_thermals(reader, found.thermals, found.buses, boundary, stages),
        sources=sources,
        contracts=network.read_contracts(reader, found.contracts, found.buses, stages),
        pumps=network.read_pumps(reader, found.pumps, found.buses, found.hydros, stages),
        hydros=hydros,
        sites=read_sites(settings.irrigation or [], hydros, stages, reader.findings),
        groups=read_groups(reader, found.hydros, found.buses, stages),
        heads=heads,
        production=production,
        inflows=inflows,
        scenarios=read_scenarios(reader, random, (hydros, buses, sources), stages, nodes, settings),
        constraints=read_constraints(reader, found.hydros, computed, stages),
    )


def _report_lags(
    case: Case, document: StagesFile | None, settings: Settings, findings: Findings
) -> None:
    inflows = case.inflows
    fits = len(inflows.history_m3s) and settings.estimation.max_order
    has_lags = inflows.coefficients.any() if inflows.coefficients_given else fits
    stages = document.stages if document and has_lags else []
    if off := [s.id for s in stages if not (s.state_variables and s.state_variables.inflow_lags)]:
        problem = (
            "it is not true, but cuts keep the inflow lags, without which the bound is invalid"
        )
        findings.notice("stages.json", f"stage {off[0]}, state_variables.inflow_lags", problem)
