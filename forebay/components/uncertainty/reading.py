"""Openings from a file, external scenarios and correlation profiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from forebay import ceilings
from forebay.arrays import NONE, Array
from forebay.calendar.stage_tables import place_in_time
from forebay.calendar.stages import Nodes, Stages
from forebay.components.bus.records import Buses
from forebay.components.core.case import series_slices
from forebay.components.hydro.records import Hydros
from forebay.components.source import Sources
from forebay.components.uncertainty.records import GivenRandomness
from forebay.components.uncertainty.schema import CorrelationFile, CorrelationGroup
from forebay.files.reader import Entries, Reader

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings

CORRELATION_FILE = "scenarios/correlation.json"
EXTERNAL = {
    "inflow": ("scenarios/external_inflow_scenarios", "hydro_id", "value_m3s"),
    "load": ("scenarios/external_load_scenarios", "bus_id", "value_mw"),
    "ncs": ("scenarios/external_ncs_scenarios", "ncs_id", "availability_factor"),
}


def noise_slots(
    hydros: Hydros, buses: Buses, sources: Sources, external: Array, settings: Settings
) -> Array:
    """Return the series that each `entity_index` of a file of openings stands for."""
    series = series_slices(len(hydros.id), len(buses.id), len(sources.id))
    random = np.concatenate(
        [
            np.zeros(len(hydros.id), bool),
            (buses.load_std_mw > 0).any(axis=0),
            sources.has_statistics,
        ]
    )
    for kind in ("load", "ncs"):
        if settings.training_source.schemes[kind] == "external":
            random[series[kind]] |= ~np.isnan(external[..., series[kind]]).all(axis=(0, 1))
    return np.concatenate([np.argsort(hydros.noise_rank), np.flatnonzero(random)])


def read_scenarios(
    reader: Reader,
    entries: dict[str, Entries[Any]],
    parts: tuple[Hydros, Buses, Sources],
    stages: Stages,
    nodes: Nodes,
    settings: Settings,
) -> GivenRandomness:
    """`entries` holds the entities of each class of random data."""
    series = series_slices(*(len(found) for found in entries.values()))
    external, ids = _external(reader, entries, series, stages, settings)
    _check_node_scenarios(reader, nodes, external, ids, settings)
    slots = noise_slots(*parts, external, settings)
    matrices, names, profile = _correlation(reader, entries, series, stages)
    return GivenRandomness(
        openings=_openings(reader, slots, external.shape[2], stages, settings),
        external=external,
        external_id=ids,
        correlation=matrices,
        correlation_name=np.array(names, object),
        correlation_profile=profile,
    )


def _external(
    reader: Reader,
    entries: dict[str, Entries[Any]],
    series: dict[str, slice],
    stages: Stages,
    settings: Settings,
) -> tuple[Array, Array]:
    tables = {}
    for kind, (stem, key, _) in EXTERNAL.items():
        table = reader.table(stem, key, entries[kind])
        sources = (settings.training_source, settings.simulation_source)
        if any(source.schemes[kind] == "external" for source in sources):
            tables[kind] = place_in_time(table, stages, reader.findings, spare_stages=True)
            if not table.present:
                problem = f"the {kind} scheme is external, but the file is missing"
                reader.findings.error(table.file, "", problem, "Add it, or change the scheme")
        elif table.present:
            reader.findings.notice(table.file, "", f"it is not used: no {kind} scheme is external")
    ids = np.unique(np.concatenate([[], *(t["scenario_id"] for t in tables.values())])).astype(int)
    shape = len(stages), len(ids), series["ncs"].stop
    if np.prod(shape) > 4 * ceilings.ARRAY_CELLS:
        problem = f"{len(ids):,} scenarios of this system exceed the limit of {4 * ceilings.ARRAY_CELLS:,} values"
        reader.findings.error("scenarios", "scenario_id", problem, "Give fewer scenarios")
        return np.zeros((shape[0], 0, shape[2])), ids[:0]
    values = np.full(shape, np.nan)
    for kind, table in tables.items():
        cell = table["stage"], np.searchsorted(ids, table["scenario_id"]), table["entity"]
        _, _, value_column = EXTERNAL[kind]
        values[..., series[kind]][cell] = table[value_column]
    exists = np.isfinite(values).sum(axis=2) > 0
    exists[~exists.any(axis=1), :1] = True
    for kind, table in tables.items():
        given = ~np.isnan(values[..., series[kind]])
        expected = given.any(axis=(0, 1)) | (kind == "inflow" and table.present)
        reader.findings.errors_where(
            exists[:, :, None] & expected & ~given,
            table.file,
            lambda t, s, e, kind=kind: (
                entries[kind].places[e],
                f"scenario {ids[s]} has no value at stage {stages.id[t]}",
            ),
            "Add the row; a missing one is never read as zero",
        )
    return values, ids


def _check_node_scenarios(
    reader: Reader, nodes: Nodes, external: Array, ids: Array, settings: Settings
) -> None:
    uses_external = "external" in settings.training_source.schemes.values()
    for node_id, stage, scenario in zip(nodes.id, nodes.stage, nodes.scenario, strict=True):
        place = f"policy_graph.nodes, node {node_id}, scenario_id"
        if scenario == NONE:
            continue
        if not uses_external:
            fix = 'Set training.scenario_source.inflow.scheme to "external" in config.json'
            reader.findings.error("stages.json", place, "training reads no external scenarios", fix)
        elif np.isnan(external[stage, ids == scenario]).all():
            problem = f"the node's stage has no external scenario {scenario}"
            reader.findings.error("stages.json", place, problem, "Add its rows, or name another")


def _openings(
    reader: Reader, slots: Array, width: int, stages: Stages, settings: Settings
) -> Array:
    table, findings = reader.table("scenarios/noise_openings"), reader.findings
    if not settings.training_source.openings_from_file:
        if table.present:
            fix = 'To use it, set training.scenario_source.openings.source to "file"'
            findings.notice(table.file, "", "it is not used, as openings are generated", fix)
        findings.errors_where(
            stages.sampling_method == "selective",
            "stages.json",
            lambda t: (
                f"stage {stages.id[t]}, sampling_method",
                "selective openings must be supplied",
            ),
            'Supply them with training.scenario_source.openings.source = "file"',
        )
        return np.zeros((len(stages), 0, width))
    counts = np.maximum(stages.openings, 1)
    values = np.zeros((len(stages), counts.max(), width))
    if not table.present:
        fix = "Add it, or remove training.scenario_source.openings from config.json"
        findings.error(table.file, "", "openings are to come from this file, which is missing", fix)
        return values
    table = place_in_time(table, stages, findings, spare_stages=True)
    wrong = (table["entity_index"] < 0) | (table["entity_index"] >= len(slots))
    fix = f"The case has {len(slots)} series: hydros, then buses with a spread, then sources"
    table = table.reject(findings, wrong, "entity_index", "there is no series {}", fix)
    wrong = (table["opening_index"] < 0) | (table["opening_index"] >= counts[table["stage"]])
    fix = "Make the file agree with num_openings in stages.json"
    table = table.reject(findings, wrong, "opening_index", "its stage has no opening {}", fix)
    given = np.zeros((*values.shape[:2], len(slots)), bool)
    cell = table["stage"], table.ids("opening_index")
    given[(*cell, table.ids("entity_index"))] = True
    values[(*cell, slots[table.ids("entity_index")])] = table["value"]
    findings.errors_where(
        ~given & (np.arange(counts.max()) < stages.openings[:, None])[:, :, None],
        table.file,
        lambda t, o, e: (f"stage {stages.id[t]}, opening {o}", f"entity_index {e} has no value"),
        "Add the row, or lower num_openings in stages.json",
    )
    return values


def _correlation(
    reader: Reader, entries: dict[str, Entries[Any]], series: dict[str, slice], stages: Stages
) -> tuple[Array, list[str], Array]:
    width = series["ncs"].stop
    document = reader.document(CORRELATION_FILE, CorrelationFile)
    if document is None:
        return np.zeros((0, width, width)), [], np.full(len(stages), NONE)
    names = list(document.profiles)
    matrices = np.tile(np.eye(width), (len(names), 1, 1))
    for matrix, (name, profile) in zip(matrices, document.profiles.items(), strict=True):
        taken: list[int] = []
        for index, group in enumerate(profile.correlation_groups):
            place = f"profiles.{name}.correlation_groups[{index}]"
            found = [
                reader.find(CORRELATION_FILE, place, m.id, entries[m.type]) for m in group.entities
            ]
            members = [
                series[m.type].start + at for m, at in zip(group.entities, found, strict=True)
            ]
            taken += members
            if NONE in found:
                continue
            if problem := _matrix_problem(group, repeats=len(set(taken)) < len(taken)):
                fix = "List each series once, with a symmetric matrix that has 1 on its diagonal"
                reader.findings.error(CORRELATION_FILE, place, problem, fix)
            else:
                matrix[np.ix_(members, members)] = group.matrix
    default = names.index("default") if "default" in names else 0 if len(names) == 1 else NONE
    chosen = np.full(len(stages), default)
    for index, entry in enumerate(document.schedule or []):
        if entry.profile_name in names:
            chosen[stages.id == entry.stage_id] = names.index(entry.profile_name)
        else:
            problem = f"there is no profile '{entry.profile_name}'"
            reader.findings.error(
                CORRELATION_FILE, f"schedule[{index}]", problem, f"Use one of {names}"
            )
    if (chosen == NONE).any():
        problem = f"stage {stages.id[chosen.argmin()]} has no profile"
        fix = "Schedule it, or name a profile 'default'"
        reader.findings.error(CORRELATION_FILE, "schedule", problem, fix)
    return matrices, names, chosen


def _matrix_problem(group: CorrelationGroup, repeats: bool) -> str:
    size = len(group.entities)
    if repeats:
        return "a series appears twice in the profile"
    if len(group.matrix) != size or any(len(row) != size for row in group.matrix):
        return f"the matrix is not {size} by {size}"
    matrix = np.reshape(group.matrix, (size, size))
    if np.abs(matrix - matrix.T).max(initial=0) > 1e-9:
        return "the matrix is not symmetric"
    if np.abs(matrix).max(initial=0) > 1 + 1e-9 or (np.abs(np.diag(matrix) - 1) > 1e-9).any():
        return "the matrix has an entry beyond 1 in size, or a diagonal other than 1"
    return ""
