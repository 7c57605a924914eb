"""Thermal plants, with the commitments of the anticipated ones."""

from __future__ import annotations

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.stage_tables import StageTable, in_service
from forebay.calendar.stages import Stages
from forebay.calendar.timeline import Timeline
from forebay.components.bus.records import Bus
from forebay.components.core.conditions import Conditions
from forebay.components.core.conditions_schema import PowerWindow
from forebay.components.thermal.records import Thermal, Thermals
from forebay.files.reader import Entries, Reader


def delivery_timeline(stages: Stages, lead_stages: Array, lead_hours: Array) -> Timeline:
    reach_hours = max(lead_stages.max(initial=0) * stages.hours.max(), lead_hours.max(initial=0))
    return Timeline.of(stages, stages.thermal_after, reach_hours)


def read_thermals(
    reader: Reader,
    plants: Entries[Thermal],
    buses: Entries[Bus],
    boundary: Conditions,
    stages: Stages,
) -> Thermals:
    bounds = StageTable.read(reader, "constraints/thermal_bounds", "thermal_id", plants, stages)
    low, high = bounds.ranges(
        "min_generation_mw",
        "max_generation_mw",
        plants.column("generation.min_mw"),
        plants.column("generation.max_mw"),
    )
    for place, plant in plants:
        lead = plant.anticipated_config
        if lead and (lead.lead_stages is None) == (lead.lead_time_hours is None):
            fix = "Give either lead_stages or lead_time_hours"
            reader.findings.error(
                plants.file, f"{place}.anticipated_config", "it needs one lead", fix
            )
    lead_stages = plants.column("anticipated_config.lead_stages", 0, int)
    lead_hours = plants.column("anticipated_config.lead_time_hours", 0.0)
    timeline = delivery_timeline(stages, lead_stages, lead_hours)
    after_min_mw, after_max_mw, after_cost_per_mwh = _post_study_bounds(
        reader, plants, boundary, stages
    )
    thermals = Thermals(
        id=plants.ids,
        name=plants.names,
        bus=reader.references(plants, "bus_id", buses),
        min_mw=low,
        max_mw=high,
        cost_per_mwh=bounds.by_stage("cost_per_mwh", plants.column("cost_per_mwh")),
        lead_stages=lead_stages,
        lead_hours=lead_hours,
        committed_mw=np.zeros((len(timeline.hours), len(plants))),
        after_min_mw=after_min_mw,
        after_max_mw=after_max_mw,
        after_cost_per_mwh=after_cost_per_mwh,
    )
    for index in range(len(plants)):
        windows = boundary.thermals[index].commitments if index in boundary.thermals else []
        if lead_stages[index] or lead_hours[index]:
            _place_commitments(reader, boundary.file, thermals, index, windows, timeline, stages)
        elif windows:
            problem = "the plant has commitments but no anticipated_config"
            fix = f"Remove them, or give the plant a lead in {plants.file}"
            reader.findings.error(boundary.file, f"thermal {plants.ids[index]}", problem, fix)
    return thermals


def _post_study_bounds(
    reader: Reader, plants: Entries[Thermal], boundary: Conditions, stages: Stages
) -> Array:
    ids = [span["id"] for span in stages.thermal_after]
    values = np.zeros((3, len(ids), len(plants)))
    for index, entry in boundary.thermals.items():
        place = f"thermal {entry.thermal_id}, post_study_bounds"
        for bound in entry.post_study_bounds:
            if bound.stage_id not in ids:
                fix = "Add it to post_study_thermal_stages in stages.json"
                reader.findings.error(
                    boundary.file, place, f"there is no stage {bound.stage_id}", fix
                )
            elif bound.min_mw > bound.max_mw:
                problem = f"min_mw of {bound.min_mw:g} exceeds max_mw of {bound.max_mw:g}"
                reader.findings.error(boundary.file, place, problem, "Correct one of them")
            else:
                slot = ids.index(bound.stage_id)
                values[:, slot, index] = bound.min_mw, bound.max_mw, bound.cost_per_mwh
    return np.asarray(values * in_service(plants, np.array(ids, int)))


def _place_commitments(
    reader: Reader,
    file: str,
    thermals: Thermals,
    index: int,
    windows: list[PowerWindow],
    timeline: Timeline,
    stages: Stages,
) -> None:
    """Fill in the plant's mean committed MW for the deliveries decided before the study."""
    place = f"thermal {thermals.id[index]} ({thermals.name[index]}), commitments"
    early = timeline.decision_steps(thermals.lead_stages[index], thermals.lead_hours[index]) == NONE
    days = (timeline.end - timeline.start).astype(float)
    for window in windows:
        first = np.maximum(timeline.start, np.datetime64(window.start_date))
        last = np.minimum(timeline.end, np.datetime64(window.end_date))
        share = (last - first).astype(float).clip(min=0) / days
        thermals.committed_mw[:, index] += window.value_mw * share * early
        if window.value_mw and share[~early].any():
            problem = (
                f"the window from {window.start_date} covers a delivery that the study decides"
            )
            reader.findings.error(file, place, problem, "Shorten it, or lengthen the plant's lead")
    for stage in np.flatnonzero(early[: len(stages)]).tolist():
        weights = stages.block_hours[stage] / stages.hours[stage]
        low, high = thermals.min_mw[stage, index] @ weights, thermals.max_mw[stage, index] @ weights
        committed = thermals.committed_mw[stage, index]
        if not low * (1 - 1e-6) <= committed <= high * (1 + 1e-6):
            problem = (
                f"{committed:g} MW are committed for stage {stages.id[stage]},"
                f" outside the plant's limits of {low:g} to {high:g}"
            )
            reader.findings.error(file, place, problem, "Commit a value within the limits")
