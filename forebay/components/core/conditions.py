"""What holds before and after the study, from `boundary_conditions.json` or the older files."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import pairwise
from typing import Any

from forebay.arrays import NONE
from forebay.calendar.reading import check_window
from forebay.calendar.schema import OuterStage, StagesFile
from forebay.components.core.conditions_schema import (
    BoundaryFile,
    HydroBoundary,
    InitialConditionsFile,
    PostStudyFile,
    PostStudyStage,
    ThermalBoundary,
)
from forebay.files.fields import Window
from forebay.files.reader import Entries, Reader

FILE = "boundary_conditions.json"
OLDER_FILE = "initial_conditions.json"
OLDER_POST_STUDY_FILE = "post_study_stages.json"


@dataclass(frozen=True)
class Conditions:
    """Entries by the position of their plant."""

    file: str
    hydros: dict[int, HydroBoundary]
    thermals: dict[int, ThermalBoundary]


def read_boundary(
    reader: Reader, hydros: Entries[Any], thermals: Entries[Any], stages: StagesFile | None
) -> tuple[Conditions, StagesFile | None]:
    """Return the boundary, and the stages with those of `post_study_stages.json` added."""
    older = [name for name in (OLDER_FILE, OLDER_POST_STUDY_FILE) if name in reader.files]
    if FILE in reader.files or not older:
        file, document = FILE, reader.document(FILE, BoundaryFile, required=True)
        for name in older:
            reader.findings.error(name, "", f"{FILE} replaces this file", "Keep one of the two")
    else:
        file = OLDER_FILE
        document, stages = _from_older_files(reader, stages)
    document = document or BoundaryFile()
    boundary = Conditions(
        file,
        _by_position(reader, file, "hydro", document.hydros, hydros),
        _by_position(reader, file, "thermal", document.thermals, thermals),
    )
    return boundary, stages


def _by_position(
    reader: Reader, file: str, kind: str, items: Sequence[Any], plants: Entries[Any]
) -> dict[int, Any]:
    places = [f"{kind}s[{index}]" for index in range(len(items))]
    found = {}
    for index in reader.unique(file, places, items, f"{kind}_id"):
        item, place = items[index], places[index]
        for key in ("recent_inflows", "past_defluences", "commitments"):
            _check_windows(reader, file, f"{place}.{key}", getattr(item, key, []))
        position = reader.find(file, f"{place}.{kind}_id", getattr(item, f"{kind}_id"), plants)
        if position != NONE:
            found[position] = item
    return found


def _check_windows(reader: Reader, file: str, place: str, windows: Sequence[Window]) -> None:
    for index, window in enumerate(windows):
        check_window(file, f"{place}[{index}]", window, reader.findings)
    for first, second in pairwise(sorted(windows, key=lambda window: window.start_date)):
        if second.start_date < first.end_date:
            problem = f"the windows from {first.start_date} and from {second.start_date} overlap"
            reader.findings.error(file, place, problem, "Give each day one value")


def _from_older_files(
    reader: Reader, stages: StagesFile | None
) -> tuple[BoundaryFile | None, StagesFile | None]:
    initial = reader.document(OLDER_FILE, InitialConditionsFile, required=True)
    after = reader.document(OLDER_POST_STUDY_FILE, PostStudyFile) or PostStudyFile()
    if initial is None or stages is None:
        return None, stages
    hydros: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(list))
    thermals: dict[int, dict[str, Any]] = defaultdict(lambda: defaultdict(list))
    for entry in (*initial.storage, *initial.filling_storage):
        if "storage_hm3" in hydros[entry.hydro_id]:
            problem = f"hydro {entry.hydro_id} is listed twice"
            reader.findings.error(OLDER_FILE, "storage", problem, "Keep one entry")
        hydros[entry.hydro_id]["storage_hm3"] = entry.value_hm3
    flows = {
        "recent_inflows": initial.recent_observations,
        "past_defluences": initial.past_defluences,
    }
    for key, windows in flows.items():
        for flow in windows:
            hydros[flow.hydro_id][key].append(flow.model_dump(exclude={"hydro_id"}))
    for past in initial.past_anticipated_commitments:
        thermals[past.thermal_id]["commitments"].append(past.model_dump(exclude={"thermal_id"}))
    first_id = max(stage.id for stage in stages.stages) + 1
    for bound in after.thermal_bounds or []:
        delivery = bound.model_dump(exclude={"thermal_id", "post_study_stage_index"})
        delivery["stage_id"] = first_id + bound.post_study_stage_index
        thermals[bound.thermal_id]["post_study_bounds"].append(delivery)
    document = BoundaryFile(
        hydros=[HydroBoundary(hydro_id=key, **entry) for key, entry in hydros.items()],
        thermals=[ThermalBoundary(thermal_id=key, **entry) for key, entry in thermals.items()],
    )
    declared = {
        "post_study_thermal_stages": after.thermal_stages,
        "post_study_water_stages": after.water_bucket_stages,
    }
    added = {key: _dated(reader, spans, first_id) for key, spans in declared.items() if spans}
    return document, stages.model_copy(update=added)


def _dated(reader: Reader, spans: list[PostStudyStage], first_id: int) -> list[OuterStage]:
    if odd := [span for span in spans if span.duration_hours % 24 or span.duration_hours > 1e6]:
        problem = f"{odd[0].duration_hours:g} hours are no whole number of days within a century"
        reader.findings.error(OLDER_POST_STUDY_FILE, "duration_hours", problem, "Give whole days")
        return []
    return [
        OuterStage(
            id=first_id + index,
            start_date=span.start_date,
            end_date=span.start_date + timedelta(hours=span.duration_hours),
        )
        for index, span in enumerate(spans)
    ]
