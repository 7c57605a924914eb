"""The record of inflows: its checks, and its means over periods and before the study."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np

from forebay.arrays import NONE, Array, ratio
from forebay.calendar.seasons import Period
from forebay.components.core.conditions import Conditions
from forebay.components.hydro.schema import Hydro
from forebay.files.gauges import calendars
from forebay.files.gauges.codes import may_be_code
from forebay.files.gauges.histories import is_code
from forebay.files.gauges.missing import Gaps, bridge_days, joined, named_codes, span_text
from forebay.files.gauges.owners import Readings
from forebay.files.reader import Entries, Reader
from forebay.files.tables import Table
from forebay.wording import counted

_EPOCH = date(1970, 1, 1)
_PLAUSIBLE_DAYS = (date(500, 1, 1) - _EPOCH).days, (date(9000, 1, 1) - _EPOCH).days


def _day(moment: date) -> int:
    return (moment - _EPOCH).days


def as_date(day: float) -> date:
    return date.fromordinal(_EPOCH.toordinal() + int(day))


def as_readings(history: Table) -> Readings:
    """Return the rows, with each plant's position for its id."""
    start, end = history["start_date"], history["end_date"]
    return Readings(history["entity"], start, end, history["value_m3s"], history.row_numbers)


def read_history(reader: Reader, plants: Entries[Hydro], stem: str) -> Table:
    """Return the history sorted by plant and date. A long gap has no row."""
    table = reader.table(stem, "hydro_id", plants)
    findings = reader.findings
    wrong = table["end_date"] <= table["start_date"]
    table = table.reject(findings, wrong, "end_date", "{} is not after start_date", "Correct it")
    wrong = (table["start_date"] < _PLAUSIBLE_DAYS[0]) | (table["end_date"] > _PLAUSIBLE_DAYS[1])
    table = table.reject(findings, wrong, "start_date", "{} is no plausible date", "Correct it")
    if not as_readings(table).is_sorted():
        table = table.where(np.lexsort((table["start_date"], table["entity"])))
    previous_end = np.roll(table["end_date"], 1)
    same_plant = np.diff(table["entity"], prepend=NONE) == 0

    def describe(row: int) -> tuple[str, str]:
        span = f"from {as_date(table['start_date'][row])} to {as_date(previous_end[row])}"
        place = f"row {table.row_numbers[row]}, start_date"
        return place, f"the record of {plants.places[table['entity'][row]]} has an overlap {span}"

    overlaps = same_plant & (table["start_date"] < previous_end)
    findings.errors_where(overlaps, table.file, describe, "Give each day of the record one value")
    if not reader.expanded and (same_plant & (table["start_date"] > previous_end)).any():
        _report_holes(reader, plants, table)
    return table


def _report_holes(reader: Reader, plants: Entries[Hydro], history: Table) -> None:
    gaps = Gaps.of(as_readings(history))
    for plant, missing in gaps.by_entity():
        own = gaps.where(gaps.entity_id == plant)
        touched = zip(calendars.month_of(own.start), calendars.month_of(own.end - 1), strict=True)
        months = {month for first, last in touched for month in range(first, last + 1)}
        problem = (
            f"{missing}; a gap of over {counted(bridge_days(reader.spelling), 'day')} is not"
            f" bridged, so the periods that it touches, in {counted(len(months), 'month')}, are"
            " left out of the fit"
        )
        reader.findings.notice(history.file, plants.names[plant], problem)


def period_means(history: Table, periods: list[Period], count: int) -> Array:
    """Return day-weighted means by period and plant; NaN where a record does not cover one."""
    means = np.full((len(periods), count), np.nan)
    if not periods:
        return means
    edges = np.array([_day(period.start) for period in periods] + [_day(periods[-1].end)])
    first_row, series = (
        np.searchsorted(history["entity"], np.arange(count + 1)),
        as_readings(history),
    )
    for plant in np.flatnonzero(np.diff(first_row)).tolist():
        means[:, plant] = span_means(
            series.where(slice(first_row[plant], first_row[plant + 1])), edges
        )
    return means


def span_means(series: Readings, edges: Array) -> Array:
    """Return one sorted series' means between these days; NaN where it misses a day."""
    means = np.full(len(edges) - 1, np.nan)
    breaks = np.flatnonzero(series.start[1:] > series.end[:-1]) + 1
    for first, last in pairwise([0, *breaks, len(series.start)]):
        run = series.where(slice(first, last))
        inside = np.flatnonzero((edges >= run.start[0]) & (edges <= run.end[-1]))
        volume = np.concatenate([[0.0], np.cumsum(run.value * (run.end - run.start))])
        at_edges = np.interp(edges[inside], np.append(run.start, run.end[-1]), volume)
        means[inside[:-1]] = np.diff(at_edges) / np.diff(edges[inside])
    # A row that is exactly one period keeps its value to the last bit.
    slot = np.searchsorted(edges, series.start).clip(max=len(means) - 1)
    exact = (edges[slot] == series.start) & (edges[slot + 1] == series.end)
    means[slot[exact]] = series.value[exact]
    return means


def recent_windows(
    reader: Reader, plants: Entries[Hydro], boundary: Conditions, history: Table
) -> Readings:
    """Return the recent inflows that the case gives beside its record, without no-data codes."""
    rows = [
        (plant, _day(window.start_date), _day(window.end_date), window.value_m3s)
        for plant, entry in boundary.hydros.items()
        for window in entry.recent_inflows
    ]
    plant, start, end, flow = np.array(rows, float).reshape(-1, 4).T
    recent = Readings(plant, start, end, flow, np.zeros(len(rows), int))
    if not (may_be_code(flow).any() or named_codes(reader.spelling)):
        return recent
    both = joined([recent, as_readings(history)])
    coded = is_code(both.entity_id, both.value, reader.spelling)[: len(rows)]
    for row in np.flatnonzero(coded):
        place = f"{plants.names[int(plant[row])]}, recent_inflows"
        problem = f"{flow[row]:.7g} is read as no data for {span_text(start[row], end[row])}"
        reader.findings.notice("boundary_conditions.json", place, problem)
    return recent.where(~coded)


def past_means(
    history: Table, recent: Readings, periods: Sequence[Period], start: date, count: int
) -> tuple[Array, Array]:
    """Return the means of the period in progress and of earlier ones, and the first's known days.

    A period is unknown if it holds a day of a long gap that `recent` does not fill.
    """
    origin = _day(periods[-1].start)
    daily = np.full((count, _day(start) - origin), np.nan)
    in_gap = np.zeros(daily.shape, bool)

    def days(first: float, last: float) -> slice:
        return slice(max(int(first) - origin, 0), max(int(last) - origin, 0))

    record = as_readings(history)
    late = joined([record.where(record.end > origin), recent])
    windows = (column.tolist() for column in (late.entity_id, late.start, late.end, late.value))
    for plant, first, last, flow in zip(*windows, strict=True):
        daily[int(plant), days(first, last)] = flow
    gaps = Gaps.of(record)
    for plant, first, last in zip(gaps.entity_id, gaps.start, gaps.end, strict=True):
        in_gap[plant, days(first, last)] = True
    in_gap &= np.isnan(daily)
    spans = [days(_day(period.start), _day(period.end)) for period in periods]
    known = np.array([(~np.isnan(daily[:, span])).sum(axis=1) for span in spans])
    known[np.array([in_gap[:, span].any(axis=1) for span in spans])] = 0
    means = ratio([np.nansum(daily[:, span], axis=1) for span in spans], known)
    return np.where(known > 0, means, np.nan), known[0]


def report_partial_end(
    reader: Reader, plants: Entries[Hydro], history: Table, recent: Readings, period: Period
) -> None:
    """Say so if a record stops well short of the end of the last period before the study."""
    first, last = _day(period.start), _day(period.end)
    is_final = np.diff(history["entity"], append=NONE) != 0
    is_short = (first < history["end_date"]) & (
        history["end_date"] < last - bridge_days(reader.spelling)
    )
    given = recent.entity_id[(recent.start < last) & (recent.end > first)]
    for row in np.flatnonzero(is_final & is_short & ~np.isin(history["entity"], given)):
        problem = (
            f"its record ends on {as_date(history['end_date'][row] - 1)}, so the mean up to then"
            f" stands for all of {span_text(first, last)}, just before the study"
        )
        name, fix = plants.names[history["entity"][row]], "Give its recent inflows to replace that"
        reader.findings.notice(history.file, name, problem, fix)
