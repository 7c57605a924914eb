"""Each plant's production model by stage, its given planes, and its productivities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.stage_tables import StageTable
from forebay.calendar.stages import Stages
from forebay.components.hydro import schema
from forebay.components.hydro.heads import forebay_m, mean_forebay_m, net_head_m, tailrace_m
from forebay.components.hydro.records import (
    CONSTANT,
    FITTED_PLANES,
    GIVEN_PLANES,
    HM3_PER_M3S_HOUR,
    OPERATING,
    Heads,
    Hydros,
    Planes,
    Production,
)
from forebay.files.reader import Entries, Reader

FILE = "system/hydro_production_models.json"
DEFAULT_REFERENCE_SHARE = 0.65
DEFAULT_GRID_POINTS = 5
NO_CAPACITY = 1e-9


@dataclass(frozen=True)
class _Choices:
    """What the production models file says, by stage and plant."""

    model: Array
    productivity: Array
    reference_hm3: Array
    fit_grid: Array


def read_production(
    reader: Reader,
    plants: Entries[schema.Hydro],
    hydros: Hydros,
    heads: Heads,
    mean_inflow_m3s: Array,
    stages: Stages,
) -> tuple[Production, dict[str, Array]]:
    """Return the production models, and the quantities that computed parameters may name."""
    document = reader.document(FILE, schema.ProductionFile)
    choices = _choose(reader, document, plants, mean_inflow_m3s, stages)
    declared = np.minimum(
        *(plants.column(f"generation.max_{k}") for k in ("turbined_m3s", "generation_mw"))
    )
    idle = (declared <= NO_CAPACITY) & (choices.model != CONSTANT)
    choices.model[idle], choices.productivity[idle] = CONSTANT, 0.0
    table = StageTable.read(reader, "system/hydro_energy_productivity", "hydro_id", plants, stages)
    override = table.by_stage("equivalent_productivity_mw_per_m3s", np.nan)
    specific = table.by_stage(
        "specific_productivity_mw_per_m3s_per_m",
        plants.column("specific_productivity_mw_per_m3s_per_m"),
    )
    flow = table.by_stage("reference_outflow_m3s", plants.column("generation.max_turbined_m3s"))
    at_reference, at_mean = specific * _net_heads_m(hydros, heads, choices.reference_hm3, flow)
    constant = choices.model == CONSTANT
    written = np.where(np.isnan(choices.productivity), override, choices.productivity)
    planed = plants.column("generation.model", dtype=object) == "fpha"
    equivalent = np.where(np.isnan(written) & (planed | ~constant), at_reference, written)
    if document or FILE not in reader.files:
        reader.findings.errors_where(
            (np.isnan(equivalent) & constant & (hydros.phase == OPERATING)).any(axis=0),
            FILE,
            lambda h: (plants.places[h], "the plant has no productivity for some stage in service"),
            f"Give productivity_mw_per_m3s there, or a row in {table.table.file}",
        )
    reader.findings.errors_where(
        (choices.model == FITTED_PLANES).any(axis=0) & np.isnan(heads.height_m[:, 0]),
        FILE,
        lambda h: (plants.places[h], "computed planes need the plant's geometry"),
        "Add its rows to system/hydro_geometry.parquet",
    )
    equivalent = np.nan_to_num(equivalent)
    integrated = table.by_stage(
        "integrated_equivalent_productivity_mw_per_m3s",
        np.where(np.isnan(override), np.where(np.isnan(at_mean), equivalent, at_mean), override),
    )
    cascade = _down_the_cascade(integrated, hydros.downstream)
    useful_hm3 = hydros.full_storage_hm3 - hydros.dead_storage_hm3
    computed = {
        "equivalent_productivity": equivalent,
        "accumulated_productivity": _down_the_cascade(equivalent, hydros.downstream),
        "reference_volume": choices.reference_hm3,
        "reference_turbine": flow,
        "min_storage": np.broadcast_to(hydros.dead_storage_hm3, flow.shape),
        "max_storage": np.broadcast_to(hydros.full_storage_hm3, flow.shape),
        "specific_productivity": specific,
        "integrated_equivalent_productivity": integrated,
        "integrated_accumulated_productivity": cascade,
        "max_stored_energy": cascade * useful_hm3,
        "integrated_equivalent_productivity_mwh_per_hm3": integrated / HM3_PER_M3S_HOUR,
        "integrated_accumulated_productivity_mwh_per_hm3": cascade / HM3_PER_M3S_HOUR,
        "max_stored_energy_mwh": cascade * useful_hm3 / HM3_PER_M3S_HOUR,
    }
    reduction = document.fpha_plane_reduction if document else None
    if isinstance(reduction, schema.ByDistance):
        problem = "it does not apply: the distance between planes is computed exactly"
        reader.findings.notice(FILE, "fpha_plane_reduction.n_samples", problem)
    needs_planes = (choices.model == GIVEN_PLANES) & (hydros.phase == OPERATING)
    production = Production(
        model=choices.model,
        productivity_mw_per_m3s=equivalent,
        stored_mwh_per_hm3=cascade / HM3_PER_M3S_HOUR,
        reference_volume_hm3=choices.reference_hm3,
        max_generation_mw=plants.column("generation.max_generation_mw"),
        fit_grid=choices.fit_grid,
        reduction=reduction.model_dump() if reduction else None,
        given=_given_planes(reader, plants, needs_planes, stages),
    )
    return production, computed


def _choose(
    reader: Reader,
    document: schema.ProductionFile | None,
    plants: Entries[schema.Hydro],
    mean_inflow_m3s: Array,
    stages: Stages,
) -> _Choices:
    shape = len(stages), len(plants)
    planed = plants.column("generation.model", dtype=object) == "fpha"
    low, high = (plants.column(f"reservoir.{end}_storage_hm3") for end in ("min", "max"))
    choices = _Choices(
        np.full(shape, np.where(planed, GIVEN_PLANES, CONSTANT), np.int8),
        np.full(shape, np.nan),
        np.full(shape, low + DEFAULT_REFERENCE_SHARE * (high - low)),
        np.zeros((*shape, 6)),
    )
    entries = document.production_models if document else []
    places = [f"production_models[{index}]" for index in range(len(entries))]
    for index in reader.unique(FILE, places, entries, "hydro_id"):
        entry = entries[index]
        plant = reader.find(FILE, f"{places[index]}.hydro_id", entry.hydro_id, plants)
        if plant == NONE:
            continue
        spans: list[tuple[Array, schema.ProductionEntry]]
        if isinstance(entry, schema.ByStage):
            spans = [(_covered(span, stages), span) for span in entry.stage_ranges]
        else:
            spans = [(stages.season == span.season_id, span) for span in entry.seasons]
            spans.append(
                (np.ones(len(stages), bool), schema.ProductionEntry(model=entry.default_model))
            )
        # The first entry that covers a stage holds there.
        for covered, span in reversed(spans):
            _check_entry(reader, places[index], span)
            _apply(choices, covered, plant, span, plants.items[plant], mean_inflow_m3s[plant])
    reader.findings.errors_where(
        (choices.fit_grid[..., 0] > choices.fit_grid[..., 1]).any(axis=0),
        FILE,
        lambda h: (f"{plants.places[h]}, fitting_window", "its least volume exceeds its greatest"),
        "Swap them",
    )
    return choices


def _covered(span: schema.StageRange, stages: Stages) -> Array:
    last = np.inf if span.end_stage_id is None else span.end_stage_id
    return np.asarray((span.start_stage_id <= stages.id) & (stages.id <= last))


def _check_entry(reader: Reader, place: str, span: schema.ProductionEntry) -> None:
    if span.model == "fpha" and span.productivity_mw_per_m3s is not None:
        problem = "an fpha entry has a productivity_mw_per_m3s"
        reader.findings.error(FILE, place, problem, "Remove it, or use constant_productivity")
    window = span.fpha_config.fitting_window if span.fpha_config else None
    pairs = [(span.reference_volume, "volume_hm3", "percentile")] + [
        (window, f"volume_{end}_hm3", f"volume_{end}_percentile") for end in ("min", "max")
    ]
    for holder, *keys in pairs:
        if all(getattr(holder, key, None) is not None for key in keys):
            reader.findings.error(FILE, place, f"it has both {' and '.join(keys)}", "Keep one")


def _apply(
    choices: _Choices,
    covered: Array,
    plant: int,
    span: schema.ProductionEntry,
    entry: schema.Hydro,
    mean_inflow_m3s: float,
) -> None:
    low, high = entry.reservoir.min_storage_hm3, entry.reservoir.max_storage_hm3

    def volume_hm3(absolute: float | None, share: float | None, default_share: float) -> float:
        share = default_share if share is None else share
        return low + share * (high - low) if absolute is None else absolute

    reference = span.reference_volume or schema.ReferenceVolume()
    choices.reference_hm3[covered, plant] = volume_hm3(
        reference.volume_hm3, reference.percentile, DEFAULT_REFERENCE_SHARE
    )
    given = span.productivity_mw_per_m3s
    choices.productivity[covered, plant] = np.nan if given is None else given
    source = span.fpha_config
    if span.model == "constant_productivity":
        choices.model[covered, plant] = CONSTANT
    elif source is None or source.source == "precomputed":
        choices.model[covered, plant] = GIVEN_PLANES
    else:
        choices.model[covered, plant] = FITTED_PLANES
        window, turbined = (
            source.fitting_window or schema.FittingWindow(),
            entry.generation.max_turbined_m3s,
        )
        spilled = source.spillage_fit_max_m3s
        if spilled is None:
            spilled = 2 * (mean_inflow_m3s if mean_inflow_m3s > 0 else turbined)
        choices.fit_grid[covered, plant] = (
            volume_hm3(window.volume_min_hm3, window.volume_min_percentile, 0.0),
            volume_hm3(window.volume_max_hm3, window.volume_max_percentile, 1.0),
            source.turbined_fit_max_m3s or turbined,
            spilled,
            source.volume_discretization_points or DEFAULT_GRID_POINTS,
            max(source.turbine_discretization_points or DEFAULT_GRID_POINTS, 2),
        )


def _net_heads_m(hydros: Hydros, heads: Heads, reference_hm3: Array, flow_m3s: Array) -> Array:
    """Return the net head at the reference volume and at the mean level; NaN without geometry."""
    found = np.full((2, *flow_m3s.shape), np.nan)
    for plant in np.flatnonzero(~np.isnan(heads.height_m[:, 0])).tolist():
        tailrace = tailrace_m(heads, plant, flow_m3s[:, plant])
        level = forebay_m(heads, plant, reference_hm3[:, plant])
        found[0, :, plant] = net_head_m(heads, plant, level, tailrace)
        low, high = hydros.dead_storage_hm3[plant], hydros.full_storage_hm3[plant]
        if high > low:
            found[1, :, plant] = net_head_m(
                heads, plant, mean_forebay_m(heads, plant, low, high), tailrace
            )
    return found


def _down_the_cascade(values: Array, downstream: Array) -> Array:
    total, below = values.copy(), downstream.copy()
    while (going := below != NONE).any():
        total[:, going] += values[:, below[going]]
        below[going] = downstream[below[going]]
    return total


def _given_planes(
    reader: Reader, plants: Entries[schema.Hydro], needed: Array, stages: Stages
) -> Planes:
    table = StageTable.read(
        reader, "system/fpha_hyperplanes", "hydro_id", plants, stages, spare_stages=True
    ).table
    ranges = ("valid_v_min_hm3", "valid_v_max_hm3", "valid_q_max_m3s")
    if given := [name for name in ranges if not np.isnan(table[name]).all()]:
        problem = "they limit nothing: each plane holds at every volume and flow"
        reader.findings.notice(table.file, ", ".join(given), problem)
    wrong = (table["kappa"] == 0) | (table["kappa"] > 1)
    table.reject(reader.findings, wrong, "kappa", "{} is not in (0, 1]", "Correct it")
    for name, sign in (("gamma_v", 1), ("gamma_q", 1), ("gamma_s", -1)):
        fix = "Generation cannot fall with storage or turbined flow, nor rise with spillage"
        table.reject(
            reader.findings, sign * table[name] < -1e-9, name, "{} has the wrong sign", fix
        )
    table = table.where(np.lexsort((table["plane_id"], table["entity"], table["stage"])))
    key = table["stage"] * len(plants) + table["entity"]
    starts = np.flatnonzero(np.diff(key, prepend=np.nan) != 0)
    set_of = np.full(needed.shape, NONE)
    # Sets for every stage sort first, so those of single stages replace them.
    for number, start in enumerate(starts):
        stage = table["stage"][start]
        set_of[slice(None) if stage == NONE else stage, table["entity"][start]] = number
    missing = needed & (set_of == NONE)
    reader.findings.errors_where(
        missing.any(axis=0),
        table.file,
        lambda h: (
            plants.places[h],
            f"it has no planes for stage {stages.id[missing[:, h].argmax()]}",
        ),
        f'Add them, or set its fpha_config.source to "computed" in {FILE}',
    )
    gamma = np.transpose([table[f"gamma_{term}"] for term in "0vqs"])
    gamma[:, 0] *= np.nan_to_num(table["kappa"], nan=1.0)
    return Planes(
        set_of=np.where(needed, set_of, NONE), set_start=np.append(starts, len(table)), gamma=gamma
    )
