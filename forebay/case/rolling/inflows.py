"""The inflows before a study's start, and the record, brought up to date."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from forebay import ceilings
from forebay.arrays import Array
from forebay.calendar.seasons import Period, Seasons, study_periods
from forebay.case.rolling.observations import INFLOW, Observations, of_plant
from forebay.components.core.case import Case
from forebay.components.core.reading import CaseReading
from forebay.components.hydro.record import (
    as_date,
    as_readings,
    past_means,
    read_history,
    recent_windows,
    span_means,
)
from forebay.components.hydro.records import Inflows
from forebay.files.findings import Findings
from forebay.files.gauges.missing import bridge_days, joined
from forebay.files.gauges.owners import Readings
from forebay.wording import listed_names

_WEEKS_A_MONTH = 5
_SUSPECT_MULTIPLE = 3  # of the highest flow on record


def with_recent_inflows(case: Case, reading: CaseReading, observed: Observations) -> Inflows:
    """`case` begins at the start. Observations come before the case's recent inflows and record."""
    findings, start = reading.reader.findings, case.stages.start[0]
    # These have been read, and their faults reported, with the case.
    again, plants = copy.copy(reading.reader), reading.entries["hydro"]
    again.findings = Findings()
    history = read_history(again, plants, "scenarios/inflow_history")
    recent = joined(
        [recent_windows(again, plants, reading.conditions, history), observed.inflow_m3s]
    )
    current = study_periods(case.stages)[0]
    seasons = Seasons(case.stages.seasons)
    # A monthly study's cuts may read a whole year of a weekly one's past.
    lags = max(ceilings.LAG_ORDER, len(seasons.cycle_order) + _WEEKS_A_MONTH)
    periods = [current, *seasons.before(current, lags)]
    past_m3s, running_days = past_means(history, recent, periods, start.item(), len(plants))
    if observed.file:
        _require_reach(case, observed, findings)
        known = joined([as_readings(history), recent])
        _report_partial(
            case, observed, known, periods, bridge_days(reading.reader.spelling), findings
        )
        _report_floods(case, observed, past_m3s[1:], periods[1:], findings)
    return replace(
        case.inflows,
        past_m3s=past_m3s[1:],
        running_m3s=np.nan_to_num(past_m3s[0]),
        running_days=running_days,
    )


def _require_reach(case: Case, observed: Observations, findings: Findings) -> None:
    """Refuse a plant's inflows unless they hold the day before the start."""
    start, unobserved = case.stages.start[0], []
    day = float(start.astype(int))
    flows_m3s = np.vstack([case.inflows.history_m3s, case.inflows.mean_m3s])
    has_flows = np.asarray(np.nan_to_num(flows_m3s).any(axis=0))
    for plant, name in enumerate(case.hydros.name):
        own = of_plant(observed.inflow_m3s, plant)
        before = own.end[own.start < day]
        if len(before) and before[-1] < day:
            problem = f"its {INFLOW} stops on {as_date(before[-1])}, short of the start on {start}"
            fix = "Add the later observations; a row's end_date is the first day after its period"
            findings.error(observed.file, name, problem, fix)
        elif not len(before) and has_flows[plant]:
            unobserved.append(name)
    if unobserved:
        problem = (
            f"none before {start} is given for {listed_names(unobserved)}, so the case's own stands"
        )
        findings.notice(observed.file, f"column '{INFLOW}'", problem)


def _report_partial(
    case: Case,
    observed: Observations,
    known: Readings,
    periods: list[Period],
    most_missing_days: int,
    findings: Findings,
) -> None:
    """Say so where an observed period's mean rests on a part of its days."""
    origin = np.datetime64(periods[-1].start).astype(int)
    length = case.stages.start[0].astype(int) - origin
    is_known, is_observed = (
        _days_held(series, origin, length, len(case.hydros.id))
        for series in (known, observed.inflow_m3s)
    )
    for period in periods:
        days = slice((period.start - periods[-1].start).days, (period.end - periods[-1].start).days)
        missing = (~is_known[:, days]).sum(axis=1)
        if (partial := is_observed[:, days].any(axis=1) & (missing > most_missing_days)).any():
            problem = (
                f"{missing[partial].max()} days of the period from {period.start} are missing for"
                f" {listed_names(case.hydros.name[partial].tolist())}, so the other days' mean stands for it"
            )
            findings.notice(observed.file, f"column '{INFLOW}'", problem)
            return


def _days_held(series: Readings, origin: int, length: int, plants: int) -> Array:
    """Mark, by plant and by day from the origin, what a series covers."""
    changes = np.zeros((plants, length + 1), int)
    for days, sign in ((series.start, 1), (series.end, -1)):
        place = series.entity_id.astype(int), (days - origin).clip(0, length).astype(int)
        np.add.at(changes, place, sign)
    return np.asarray(changes.cumsum(axis=1)[:, :-1] > 0)


def _report_floods(
    case: Case, observed: Observations, past_m3s: Array, periods: list[Period], findings: Findings
) -> None:
    highest_m3s = np.abs(np.nan_to_num(case.inflows.history_m3s)).max(axis=0, initial=0)
    suspect = (highest_m3s > 0) & (np.abs(past_m3s) > _SUSPECT_MULTIPLE * highest_m3s)
    for plant in np.flatnonzero(suspect.any(axis=0)):
        lag = suspect[:, plant].argmax()
        problem = (
            f"its inflow of {past_m3s[lag, plant]:.4g} m3/s from {periods[lag].start} is far beyond"
            f" the highest on record, {highest_m3s[plant]:.4g}"
        )
        findings.notice(
            observed.file, case.hydros.name[plant], problem, "Check the value and its unit"
        )


def with_longer_record(case: Case, observed: Observations, start: np.datetime64) -> Inflows:
    """Add to the record each whole period before the start that the observations cover."""
    inflows, series = case.inflows, observed.inflow_m3s
    first, last = inflows.history_start[0], np.maximum(inflows.history_start[-1] + 1, start)
    periods = list(Seasons(case.stages.seasons).between(first.item(), last.item()))
    edges = np.array([periods[0].start, *(period.end for period in periods)], "datetime64[D]")
    flows_m3s = np.full((len(periods), len(case.hydros.id)), np.nan)
    flows_m3s[: len(inflows.history_m3s)] = inflows.history_m3s
    for plant in np.unique(series.entity_id).astype(int):
        means_m3s = span_means(of_plant(series, plant), edges.astype(float))
        is_new = ~np.isnan(means_m3s) & (edges[1:] <= start)
        flows_m3s[is_new, plant] = means_m3s[is_new]
    count = max(len(inflows.history_m3s), np.flatnonzero(~np.isnan(flows_m3s).all(axis=1))[-1] + 1)
    return replace(
        inflows,
        history_start=edges[:count],
        history_season=np.array([period.season for period in periods[:count]], int),
        history_m3s=flows_m3s[:count],
    )
