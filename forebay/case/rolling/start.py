"""A case as it stands on the day that the study starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from forebay.case.rolling import under_way
from forebay.case.rolling.calendar import first_stage, from_stage
from forebay.case.rolling.inflows import with_longer_record, with_recent_inflows
from forebay.case.rolling.observations import Observations, read_observations
from forebay.case.rolling.storage import starting_energy_mwh, starting_storage_hm3
from forebay.components.battery.records import batteries_of
from forebay.components.core.case import Case
from forebay.components.core.reading import CaseReading
from forebay.errors import refuse
from forebay.files.origins import CONFIG_FILE

# Given a path as the settings have it, returns the file's whole path and its bytes.
Fetch: TypeAlias = Callable[[str], tuple[str, bytes]]


class Started(NamedTuple):
    case: Case
    # The model is fitted and the openings are drawn for this one, so they never move with the start.
    as_written: Case | None


def at_start(written: Case, reading: CaseReading, fetch: Fetch | None) -> Started:
    """Drop the stages before the start, and take the observations if they can be fetched."""
    settings, findings = reading.settings, reading.reader.findings
    first, observed = first_stage(written, settings.horizon), Observations.none()
    start = written.stages.start[first]
    if settings.observed and fetch:
        table = fetch(settings.observed.path)
        observed = read_observations(*table, written, reading.reader.spelling, findings)
        if settings.observed.refit:
            written = _with_observed_record(written, observed, first)
    elif not first:
        return Started(written, None)
    case = from_stage(written, first)
    storage_hm3 = written.hydros.initial_storage_hm3
    inside_stage = settings.horizon is not None and settings.horizon.align == "stage"
    if observed.file:
        storage_hm3 = starting_storage_hm3(written, first, observed, inside_stage, findings)
    else:
        problem = f"the study starts on {start} with the storage that the case gives for {written.stages.start[0]}"
        findings.notice(CONFIG_FILE, "horizon.start", problem, "Give today's with --observed")
    if batteries := batteries_of(case):
        energy_mwh = starting_energy_mwh(written, first, observed, inside_stage, findings)
        case = case.with_records(replace(batteries, initial_mwh=energy_mwh))
    releases = under_way.past_releases(written, first, observed, findings)
    committed_mw = under_way.commitments_mw(written, case, first, observed, findings)
    case = case.with_records(
        replace(case.hydros, initial_storage_hm3=storage_hm3, past_releases=releases),
        replace(case.thermals, committed_mw=committed_mw),
        with_recent_inflows(case, reading, observed),
    )
    findings.raise_errors()
    return Started(case, written)


def _with_observed_record(case: Case, observed: Observations, first: int) -> Case:
    if not len(case.inflows.history_m3s) or case.inflows.coefficients_given:
        problem = "the case gives its inflow model, so there is no fit to renew"
        raise refuse(CONFIG_FILE, "observed.refit", problem, "Remove it")
    return case.with_records(with_longer_record(case, observed, case.stages.start[first]))
