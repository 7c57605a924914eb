"""A case folder to a validated `Case` and its settings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forebay.arrays import ratio, year_of
from forebay.case import limits, network, strays
from forebay.case.boundary import FILE as BOUNDARY_FILE
from forebay.case.boundary import OLDER_FILE, Boundary, read_boundary
from forebay.case.constraints import check_expressions, read_constraints
from forebay.case.cuts import DatedCuts
from forebay.case.decks import convert, deck_kind
from forebay.case.ending import EndValues
from forebay.case.expand import expand
from forebay.case.expand import origins as short_origins
from forebay.case.files import CaseFiles
from forebay.case.findings import Findings
from forebay.case.heads import read_geometry, read_heads
from forebay.case.hydros import read_cascade, read_groups, read_hydros, unit_groups
from forebay.case.inflows import read_inflows
from forebay.case.irrigation import read_sites
from forebay.case.layouts import HISTORIES, LAYOUTS
from forebay.case.model import Case, Nodes, Stages
from forebay.case.origins import OVERRIDES, Origins
from forebay.case.penalties import with_default_penalties
from forebay.case.production import read_production
from forebay.case.reader import Entries, Reader
from forebay.case.remedies import review_prices
from forebay.case.review import review
from forebay.case.scenarios import read_scenarios
from forebay.case.schema import system
from forebay.case.schema.config import Settings
from forebay.case.schema.hydros import Hydro
from forebay.case.schema.stages import StagesFile
from forebay.case.settings import (
    OWN_FILE,
    merge,
    nested,
    own_settings,
    read_settings,
    read_spelling,
)
from forebay.case.short import SECTIONS, read_short
from forebay.case.stages import read_stages
from forebay.case.thermals import read_thermals
from forebay.errors import InputError, InputIssue, refuse, suggest

# Keys of the short form that stand for a whole file of the full one.
_MADE_FROM = {
    "study.load_mw": "scenarios/load_seasonal_stats.parquet",
    "study.price_per_mwh": "system/energy_contracts.json",
    "hydros": "system/hydros.json",
    "thermals": "system/thermals.json",
}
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
class Validated:
    case: Case
    settings: Settings
    notices: list[InputIssue]
    origins: Origins
    boundary: DatedCuts | None = None
    ending: EndValues | None = None


@dataclass(frozen=True)
class _System:
    buses: Entries[system.Bus]
    lines: Entries[system.Line]
    hydros: Entries[Hydro]
    thermals: Entries[system.Thermal]
    sources: Entries[system.Source]
    contracts: Entries[system.Contract]
    pumps: Entries[system.Pump]


def read_case(
    files: CaseFiles,
    overrides: Mapping[str, Any] | None = None,
    read_cuts: Callable[[Case, Settings], DatedCuts | None] | None = None,
) -> Validated:
    """Read and check a case, a short case or a deck. Raises `InputError` with every problem found.

    `read_cuts` fetches the cuts that the study ends on, which may lie in another store.
    """
    read = _read(files, overrides or {}, None)
    try:
        boundary = read_cuts(read.case, read.settings) if read_cuts else None
    except InputError as error:
        raise read.origins.of_error(error) from None
    ending = EndValues.of(read.case, read.settings, boundary)
    if ending and read.origins.short:
        # Its default prices depend on the ending, which takes a case to read.
        read = _read(files, overrides or {}, ending)
    findings = Findings()
    review_prices(read.case, read.settings, ending, findings)
    notices = read.notices + read.origins.of_issues(findings.notices)
    return replace(read, notices=notices, boundary=boundary, ending=ending)


def _read(files: CaseFiles, overrides: Mapping[str, Any], ending: EndValues | None) -> Validated:
    findings = Findings()
    origins = Origins().with_layer(OVERRIDES, nested(overrides))
    try:
        files, own, origins = full_form(files, overrides, findings, ending)
        if origins.short:
            overrides = {k: v for k, v in overrides.items() if k.partition(".")[0] not in SECTIONS}
        case, settings = _read_full(Reader(files, findings, expanded=origins.short), own, overrides)
    except InputError as error:
        raise origins.of_error(error) from None
    return Validated(case, settings, origins.of_issues(findings.notices), origins)


def full_form(
    files: CaseFiles,
    overrides: Mapping[str, Any],
    findings: Findings,
    ending: EndValues | None = None,
) -> tuple[CaseFiles, dict[str, Any], Origins]:
    """Return the files in full, the settings of `forebay.toml`, and where each thing was written."""
    reader = Reader(files, findings)
    own = own_settings(reader)
    origins = Origins().with_layer(OWN_FILE, own).with_layer(OVERRIDES, nested(overrides))
    if "config.json" in files or "stages.json" in files:
        if short := [key for key in SECTIONS if key in own]:
            problem = "this section is of the short form, but the folder holds a full case"
            findings.error(OWN_FILE, short[0], problem, "Remove it, and edit the JSON files")
        strays.check_full_folders(files, findings)
        settings = {key: own[key] for key in own if key not in SECTIONS}
        return files, settings, replace(origins, files=_other_formats(files))
    findings.raise_errors()
    if kind := deck_kind(files):
        return CaseFiles.of(files.location, convert(files, kind, findings)), own, origins
    if OWN_FILE not in files:
        problem = f"this is no case: it holds no config.json, no {OWN_FILE} and no deck"
        fix = "Give a case's folder; `forebay init` writes one"
        if inner := strays.inner_case(files):
            fix = f"There is {inner}: give its folder, or move it up"
        raise refuse(files.location, "", problem, fix)
    reader.spelling = read_spelling(reader, own, overrides)
    merge(own, {key: value for key, value in nested(overrides).items() if key in SECTIONS})
    for key in [key for key in own if key not in (*SECTIONS, *Settings.model_fields)]:
        fix = suggest(key, [*SECTIONS, *Settings.model_fields])
        findings.error(OWN_FILE, key, "Forebay knows no such key", fix)
    has_load = "buses" in origins.keys or "study.load_mw" in origins.keys
    strays.check_short_folders(files, [*own, "load"] if has_load else own, findings)
    case = read_short(reader, own)
    strays.report_unread_short(files, findings)
    case = replace(case, case=with_default_penalties(case.case, ending, findings))
    settings = {key: own[key] for key in own if key not in SECTIONS}
    sources = short_origins(case)
    sources |= {name: OVERRIDES for key, name in _MADE_FROM.items() if key in overrides}
    origins = replace(origins, short=True, files=sources)
    return CaseFiles.of(files.location, expand(case)), settings, origins


def _other_formats(files: CaseFiles) -> dict[str, str]:
    """Return the files that stand in for those that the checks name."""
    found = {
        f"{stem}.parquet": name
        for name in files.names()
        if (stem := name.rpartition(".")[0]) in LAYOUTS and f"{stem}.parquet" not in files
    }
    if BOUNDARY_FILE not in files and OLDER_FILE in files:
        found[BOUNDARY_FILE] = OLDER_FILE
    return found


def _read_full(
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
    if cells > limits.ARRAY_CELLS:
        problem = (
            f"stages x blocks x plants come to {cells:,}, over the limit of {limits.ARRAY_CELLS:,}"
        )
        reader.findings.error("stages.json", "stages", problem, "Use fewer stages or blocks")
        return False
    series = len(found.hydros) + len(found.buses) + len(found.sources)
    if (noises := len(stages) * int(stages.openings.max()) * series) > limits.ARRAY_CELLS:
        problem = f"stages x openings x series come to {noises:,}, over the limit of {limits.ARRAY_CELLS:,}"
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
    boundary: Boundary,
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
