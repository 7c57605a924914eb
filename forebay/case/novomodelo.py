"""The files of a full case to a `Case`, with every check that needs no other store."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from forebay import ceilings
from forebay.arrays import year_of
from forebay.calendar.reading import read_stages
from forebay.calendar.schema import StagesFile
from forebay.calendar.stages import Stages
from forebay.case.additions.amending import Amendments, with_calendar_notes
from forebay.case.additions.schema import set_apart
from forebay.case.review import strays
from forebay.case.review.consistency import review
from forebay.case.settings.layers import read_settings, read_spelling
from forebay.case.settings.schema import Settings
from forebay.components import registry
from forebay.components.core.case import Case
from forebay.components.core.conditions import read_boundary
from forebay.components.core.penalties import HydroPenalties, PenaltiesFile
from forebay.components.core.reading import CaseReading
from forebay.components.uncertainty.component import SERIES_OWNERS
from forebay.files.findings import Findings
from forebay.files.layouts import HISTORIES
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
    "hydro": dict.fromkeys(HydroPenalties.model_fields, 1),
    "non_controllable_source": {"curtailment_cost": 1},
}


def read_full(
    reader: Reader, own: dict[str, Any], overrides: Mapping[str, Any]
) -> tuple[Case, CaseReading]:
    """Return the case as it is written, and what it was read with."""
    findings = reader.findings
    sections, own, overrides = set_apart(own, overrides, findings)
    settings = read_settings(reader, own, overrides)
    reader.spelling = read_spelling(Reader(reader.files, Findings()), own, overrides)
    penalties = reader.document("penalties.json", PenaltiesFile, required=True)
    found = _read_listings(reader)
    document = reader.document("stages.json", StagesFile, required=True)
    boundary, document = read_boundary(reader, found["hydro"], found["thermal"], document)
    calendar = read_stages(document, findings) if document else None
    if calendar is None or not _can_build(reader, found, calendar[0]):
        for stem in registry.layouts():
            reader.table(stem, "hydro_id", found["hydro"] if stem in HISTORIES else None)
        findings.raise_errors()
    assert calendar is not None
    stages, nodes = calendar
    stages = with_calendar_notes(stages, sections, reader)
    battery_names = [battery.name for battery in (settings and settings.batteries) or ()]
    amendments = Amendments(sections, reader, stages, found, battery_names)
    reading = CaseReading(
        reader=reader,
        stages=stages,
        nodes=nodes,
        settings=settings or Settings.model_validate(_ANY_SETTINGS),
        penalties=penalties or PenaltiesFile.model_validate(_ANY_PENALTIES),
        conditions=boundary,
        entries=found,
    )
    for component in registry.COMPONENTS:
        if component.read:
            reading.records.update((type(record), record) for record in component.read(reading))
            amendments.apply(component.name, reading)
    case = Case.of(stages, nodes, registry.COMPONENTS, reading.records.values())
    if not any(entries.broken_ids or entries.unreadable for entries in found.values()):
        for component in case.components:
            if component.review_early:
                component.review_early(case, findings)
    strays.report_unread(reader.files, findings)
    findings.raise_errors()
    assert settings is not None
    review(case, settings, findings)
    _report_lags(case, document, settings, findings)
    findings.raise_errors()
    return case, reading


def _read_listings(reader: Reader) -> dict[str, Entries[Any]]:
    """Read each kind's entries, and check what needs no calendar."""
    listed = [(own, own.listing) for own in registry.COMPONENTS if own.listing]
    found = {
        own.name: reader.entries(
            listing.file, listing.key, own.noun, listing.entry, listing.required
        )
        for own, listing in listed
    }
    for own, listing in listed:
        entries = found[own.name]
        for path in listing.ranges:
            reader.check_order(entries, path.format("min"), path.format("max"))
        reader.check_order(entries, "entry_stage_id", "exit_stage_id")
        for key in (key for key in listing.entry.model_fields if key.endswith("bus_id")):
            reader.references(entries, key, found["bus"])
        if listing.check:
            listing.check(reader, entries, found["bus"])
    return found


def _can_build(reader: Reader, found: Mapping[str, Entries[Any]], stages: Stages) -> bool:
    cells = stages.block_hours.size * max(map(len, found.values()))
    if cells > ceilings.ARRAY_CELLS:
        problem = f"stages x blocks x plants come to {cells:,}, over the limit of {ceilings.ARRAY_CELLS:,}"
        reader.findings.error("stages.json", "stages", problem, "Use fewer stages or blocks")
        return False
    series = sum(len(found[owner]) for owner in SERIES_OWNERS.values())
    if (noises := len(stages) * int(stages.openings.max()) * series) > ceilings.ARRAY_CELLS:
        problem = f"stages x openings x series come to {noises:,}, over the limit of {ceilings.ARRAY_CELLS:,}"
        reader.findings.error("stages.json", "num_openings", problem, "Use fewer openings")
        return False
    years = year_of(np.array([stages.start.min(), stages.end.max()]))
    spans = [(span["start"], span["end"]) for span in stages.before]
    spans += zip(stages.start.astype(str), stages.end.astype(str), strict=True)
    return all(start < end for start, end in spans) and 100 < years[0] <= years[1] < 9000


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
