"""Hydro plants: the cascade, phases, limits, penalties and evaporation."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, positions, ratio
from forebay.calendar.seasons import Seasons
from forebay.calendar.stage_tables import StageTable, in_service, place_in_time
from forebay.calendar.stages import Stages
from forebay.components.core.conditions import Conditions
from forebay.components.core.penalties import HydroPenalties
from forebay.components.hydro.records import (
    ABSENT,
    FILLING,
    HM3_PER_M3S_HOUR,
    HYDRO_PENALTIES,
    OPERATING,
    RELEASE_LIMITS,
    TURBINE_LIMITS,
    Hydros,
    UnitGroups,
)
from forebay.components.hydro.schema import Hydro, UnitGroup
from forebay.files.reader import Entries, Reader
from forebay.files.tables import Table

DEFAULT_INFLOW_COST = 1000.0
# Where the plant's entry holds each limit, and what stands in for an absent one.
_DECLARED = {
    **{name: (f"generation.{name}", 0.0) for name in TURBINE_LIMITS},
    "min_outflow_m3s": ("outflow.min_outflow_m3s", 0.0),
    "max_outflow_m3s": ("outflow.max_outflow_m3s", np.inf),
    "min_spillage_m3s": ("spillage.min_spillage_m3s", 0.0),
    "max_spillage_m3s": ("spillage.max_spillage_m3s", np.inf),
    "min_diversion_m3s": ("diversion.min_flow_m3s", 0.0),
    "max_diversion_m3s": ("diversion.max_flow_m3s", np.inf),
}


def unit_groups(plants: Entries[Hydro]) -> Entries[UnitGroup]:
    groups = Entries[UnitGroup](plants.file, "unit group")
    for place, plant in plants:
        groups.items += plant.unit_groups
        groups.places += [f"{place}.unit_groups[{i}]" for i in range(len(plant.unit_groups))]
    return groups


def read_cascade(reader: Reader, plants: Entries[Hydro]) -> tuple[Array, Array]:
    """Return each plant's downstream plant and diversion target. A loop is reported and cut."""
    downstream = reader.references(plants, "downstream_id", plants)
    diverts_to = reader.references(plants, "diversion.downstream_id", plants)
    cleared: set[int] = set()
    for start in range(len(plants)):
        path = [start]
        while (below := int(downstream[path[-1]])) != NONE and below not in cleared:
            if below in path:
                loop = " -> ".join(plants.names[[*path[path.index(below) :], below]])
                place = f"{plants.places[path[-1]]}.downstream_id"
                fix = "Water must leave the system: set the last plant's downstream_id to null"
                reader.findings.error(plants.file, place, f"the cascade loops: {loop}", fix)
                downstream[path[-1]] = NONE
                break
            path.append(below)
        cleared.update(path)
    for index in np.flatnonzero(diverts_to == np.arange(len(plants))).tolist():
        place = f"{plants.places[index]}.diversion.downstream_id"
        reader.findings.error(plants.file, place, "the plant diverts to itself", "Name another")
    return downstream, diverts_to


def read_hydros(
    reader: Reader,
    plants: Entries[Hydro],
    penalties: HydroPenalties,
    boundary: Conditions,
    geometry: Table,
    stages: Stages,
) -> Hydros:
    downstream, diverts_to = read_cascade(reader, plants)
    bounds = StageTable.read(reader, "constraints/hydro_bounds", "hydro_id", plants, stages)
    dead, full = (plants.column(f"reservoir.{end}_storage_hm3") for end in ("min", "max"))
    low, high = bounds.by_stage("min_storage_hm3", dead), bounds.by_stage("max_storage_hm3", full)
    bounds.check_order(low, high, "min_storage_hm3", "max_storage_hm3")
    phase = _phases(reader, plants, stages)
    fills = ~np.isnan(plants.column("filling.start_stage_id"))
    initial = _initial_storage(reader, plants, boundary, np.where(fills, 0.0, dead), full)
    rate = bounds.by_stage("filling_min_rate_m3s", plants.column("filling.filling_min_rate_m3s", 0))
    filled = np.cumsum(rate * (phase == FILLING) * stages.hours[:, None], axis=0)
    base, slope = _evaporation(reader, plants, geometry, stages)
    travel_hours = plants.column("travel_time_hours", 0.0) * (downstream != NONE)
    by_date = np.argsort(
        plants.column("operational_start_date", dtype="datetime64[D]"), stable=True
    )
    return Hydros(
        id=plants.ids,
        name=plants.names,
        noise_rank=np.argsort(by_date),
        downstream=downstream,
        diversion_target=diverts_to,
        travel_hours=travel_hours,
        fills=fills,
        dead_storage_hm3=dead,
        full_storage_hm3=full,
        initial_storage_hm3=initial,
        phase=phase,
        min_storage_hm3=low,
        max_storage_hm3=high,
        filling_target_hm3=np.minimum(initial + HM3_PER_M3S_HOUR * filled, low),
        withdrawal_m3s=bounds.by_stage("water_withdrawal_m3s", 0.0),
        evaporation_base_m3s=base,
        evaporation_slope=slope,
        limits=_limits(bounds, diverts_to),
        penalties=_penalties(reader, plants, penalties, stages),
        past_releases=_past_releases(
            reader, plants, boundary, travel_hours, stages.start[0].item()
        ),
    )


def _phases(reader: Reader, plants: Entries[Hydro], stages: Stages) -> Array:
    for place, plant in plants:
        entry = plant.entry_stage_id
        if plant.filling and (entry is None or plant.filling.start_stage_id >= entry):
            fix = "Set entry_stage_id to the first stage after the filling"
            reader.findings.error(
                plants.file, f"{place}.filling", "it must start before entry", fix
            )
    ids = stages.id[:, None]
    filling = (plants.column("filling.start_stage_id") <= ids) & (
        ids < plants.column("entry_stage_id")
    )
    idle = np.where(filling, FILLING, ABSENT)
    return np.where(in_service(plants, stages.id), OPERATING, idle).astype(np.int8)


def _initial_storage(
    reader: Reader, plants: Entries[Hydro], boundary: Conditions, default: Array, full: Array
) -> Array:
    initial = default.copy()
    for index, entry in boundary.hydros.items():
        if entry.storage_hm3 is None:
            continue
        initial[index] = entry.storage_hm3
        place = f"hydro {entry.hydro_id} ({plants.names[index]}), storage_hm3"
        limits = f"the reservoir's range of {default[index]:g} to {full[index]:g}"
        if not default[index] * (1 - 1e-6) <= entry.storage_hm3 <= full[index] * (1 + 1e-6):
            problem = f"{entry.storage_hm3:g} lies outside {limits}"
            reader.findings.notice(boundary.file, place, problem, "Check the value and its unit")
    return initial


def _limits(bounds: StageTable, diverts_to: Array) -> Array:
    table = bounds.table
    closed = diverts_to == NONE
    wrong = (table["min_diversion_m3s"] > 0) & closed[table["entity"]]
    fix = "Give the plant a diversion in system/hydros.json, or remove the value"
    table.reject(bounds.findings, wrong, "min_diversion_m3s", "the plant has no channel", fix)
    limits = {
        name: bounds.by_block(name, bounds.entries.column(*_DECLARED[name]))
        for name in RELEASE_LIMITS
    }
    # The other minimums are soft, so a maximum below them is priced rather than impossible.
    for flow in ("outflow_m3s", "spillage_m3s", "diversion_m3s"):
        bounds.check_order(
            limits[f"min_{flow}"], limits[f"max_{flow}"], f"min_{flow}", f"max_{flow}"
        )
    for kind in ("turbined_m3s", "generation_mw"):
        wrong = table[f"min_{kind}"] > table[f"max_{kind}"]
        if wrong.any():
            problem = f"it exceeds max_{kind} in {wrong.sum()} rows, where the shortfall is charged"
            bounds.findings.notice(
                table.file, f"row {table.row_numbers[wrong][0]}, min_{kind}", problem
            )
    limits["max_diversion_m3s"][:, closed] = 0
    return np.array(list(limits.values()))


def _penalties(
    reader: Reader, plants: Entries[Hydro], defaults: HydroPenalties, stages: Stages
) -> Array:
    rows = StageTable.read(
        reader, "constraints/penalty_overrides_hydro", "hydro_id", plants, stages, spare_stages=True
    )
    resolved = []
    for name in HYDRO_PENALTIES:
        # At each level a one-sided cost beats the symmetric one, and a nearer level beats both.
        both = name.replace("_pos_", "_").replace("_neg_", "_")
        known = (getattr(defaults, name), getattr(defaults, both), DEFAULT_INFLOW_COST)
        own = plants.column(f"penalties.{both}", next(cost for cost in known if cost is not None))
        resolved.append(rows.by_stage(name, rows.by_stage(both, own)))
    return np.array(resolved)


def _evaporation(
    reader: Reader, plants: Entries[Hydro], geometry: Table, stages: Stages
) -> tuple[Array, Array]:
    """Return evaporation in m3/s as base + slope x mean storage, by stage and plant."""
    month, shares = _months_of(stages)
    base, slope = np.zeros((2, len(month), len(plants)))
    month_hours = 24 * ((month + 1).astype("datetime64[D]") - month).astype(float)
    of_year = month.astype(int) % 12
    for index, (place, plant) in enumerate(plants):
        if plant.evaporation is None:
            continue
        mine = geometry["entity"] == index
        volume, area = geometry["volume_hm3"][mine], geometry["area_km2"][mine]
        if len(volume) == 0:
            problem = "evaporation needs the reservoir's area, and the plant has no geometry"
            reader.findings.error(plants.file, place, problem, f"Add its rows to {geometry.file}")
            continue
        middle = (plant.reservoir.min_storage_hm3 + plant.reservoir.max_storage_hm3) / 2
        reference = np.array(plant.evaporation.reference_volumes_hm3 or [middle] * 12)[of_year]
        gradient = np.zeros(len(month))
        if len(volume) > 1:
            piece = (np.searchsorted(volume, reference, side="right") - 1).clip(0, len(volume) - 2)
            gradient = (np.diff(area) / np.diff(volume))[piece]
        m3s_per_km2 = np.array(plant.evaporation.coefficients_mm)[of_year] / (3.6 * month_hours)
        slope[:, index] = m3s_per_km2 * gradient
        base[:, index] = m3s_per_km2 * (np.interp(reference, volume, area) - gradient * reference)
    # A long stage takes the mean over its days, and any other its first month, as in Novomodelo.
    is_long, first = outlasts_its_month(stages)[:, None], (shares > 0).argmax(axis=1)
    return np.where(is_long, shares @ base, base[first]), np.where(
        is_long, shares @ slope, slope[first]
    )


def outlasts_its_month(stages: Stages) -> Array:
    """Mark the stages that are longer than the month in which they start, or hold another."""
    months, spans = Seasons(None), zip(stages.start.tolist(), stages.end.tolist(), strict=True)
    return np.array([bool(months.of_long_stage(start, end, NONE)) for start, end in spans])


def _months_of(stages: Stages) -> tuple[Array, Array]:
    """Return the study's months, and each one's share of each stage's days."""
    first, last = (day.astype("datetime64[M]") for day in (stages.start.min(), stages.end.max()))
    month = np.arange(first, last + 1)
    since, until = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]")
    days = np.minimum(stages.end[:, None], until) - np.maximum(stages.start[:, None], since)
    days = days.astype(float).clip(min=0)
    return month, ratio(days, days.sum(axis=1, keepdims=True))


def _past_releases(
    reader: Reader, plants: Entries[Hydro], boundary: Conditions, travel_hours: Array, start: date
) -> list[list[float]]:
    releases = []
    for index in np.flatnonzero(travel_hours).tolist():
        entry, covered_hours = boundary.hydros.get(index), 0.0
        for window in entry.past_defluences if entry else []:
            first = max(24.0 * (window.start_date - start).days, -float(travel_hours[index]))
            last = min(24.0 * (window.end_date - start).days, 0.0)
            if last > first:
                releases.append([index, first, last, window.value_m3s])
                covered_hours += last - first
        if covered_hours < travel_hours[index] - 1e-6:
            place = f"hydro {plants.ids[index]} ({plants.names[index]}), past_defluences"
            problem = f"they cover {covered_hours:g} of the {travel_hours[index]:g} hours of travel"
            fix = f"Give the plant's releases for all of that time before {start}"
            reader.findings.error(boundary.file, place, problem, fix)
    return releases


def read_groups(
    reader: Reader, plants: Entries[Hydro], buses: Entries[Any], stages: Stages
) -> UnitGroups:
    groups = unit_groups(plants)
    owner = np.repeat(np.arange(len(plants)), [len(plant.unit_groups) for plant in plants.items])
    for index in range(len(plants)):
        mine = np.flatnonzero(owner == index)
        reader.unique(
            plants.file, [groups.places[g] for g in mine], [groups.items[g] for g in mine], "id"
        )
    table = reader.table("constraints/hydro_unit_group_bounds", "hydro_id", plants)
    wanted = (table["entity"] << 32) + table.ids("hydro_unit_group_id")
    table = replace(
        table, columns=table.columns | {"entity": positions((owner << 32) + groups.ids, wanted)}
    )
    table = table.reject(
        reader.findings,
        table["entity"] == NONE,
        "hydro_unit_group_id",
        "the plant has no unit group {}",
        f"Use the id of one of its unit_groups in {plants.file}",
    )
    bounds = StageTable(
        place_in_time(table, stages, reader.findings), stages, groups, reader.findings
    )
    return UnitGroups(
        hydro=owner,
        bus=reader.references(groups, "bus_id", buses),
        declared_turbined_m3s=groups.column("max_turbined_m3s"),
        limits=np.array([bounds.by_block(n, groups.column(n)) for n in TURBINE_LIMITS]),
    )
