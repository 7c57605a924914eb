"""Inflows in the long layouts, with a row for each plant and span: their codes, unit and gaps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.files.gauges import codes
from forebay.files.gauges.missing import bridged, named_codes, without_codes
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.gauges.units import FLOW, split_heading
from forebay.files.gauges.values import UnitClaims, converted, report_conversions
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.cells import plain

VALUE = "value_m3s"


def value_column(file: str, headings: Sequence[str], spelling: Spelling | None) -> int | None:
    """Return the column of flows, which may be headed 'value_cfs' or just 'value'."""
    if spelling and spelling.inflow_site:
        problem = "tables.inflow_site is set, but its rows go by hydro_id"
        raise refuse(file, "", problem, "Remove the setting")
    names = [plain(heading) for heading in headings]
    if chosen := spelling and spelling.inflow_column:
        if not isinstance(chosen, str) or plain(chosen) not in names:
            problem = "tables.inflow_column does not name its one column of flows"
            raise refuse(file, "", problem, "Set it to that heading alone, or remove it")
        return names.index(plain(chosen))
    if VALUE in names:
        return names.index(VALUE)
    flows = [c for c, text in enumerate(headings) if plain(split_heading(text)[0]) in FLOW.headings]
    return flows[0] if len(flows) == 1 else None


def _rows_by_plant(hydro_id: Array) -> Iterator[Array]:
    order = np.argsort(hydro_id, kind="stable")
    yield from filter(len, np.split(order, np.flatnonzero(np.diff(hydro_id[order])) + 1))


def settle_long(
    series: Readings, claims: UnitClaims, owners: Owners, findings: Findings
) -> Readings:
    """Return the flows in m3/s, with short gaps bridged and no row for a long one."""
    file, spelling = claims.file, claims.spelling
    series = _with_exclusive_ends(series.in_order(), file, findings)
    values = series.value.copy()
    for rows in _rows_by_plant(series.entity_id):
        name, numbers = owners.name_of(series.entity_id[rows[0]]), series.row_numbers[rows]
        values[rows] = without_codes(values[rows], numbers, file, name, spelling, findings)
    if settled := claims.settle():
        # A row that ends before it starts is reported later.
        days = np.maximum(series.end - series.start, 1)
        values = converted(values, settled[0], series.start, days)
        report_conversions(file, {f"column '{claims.heading}'": settled}, FLOW, findings)
    return bridged(replace(series, value=values), file, owners, spelling, findings)


def _with_exclusive_ends(series: Readings, file: str, findings: Findings) -> Readings:
    between_days = (series.start[1:] - series.end[:-1])[np.diff(series.entity_id) == 0]
    if ends_are_last_days(between_days, file, findings):
        return replace(series, end=series.end + 1)
    return series


def ends_are_last_days(between_days: Array, file: str, findings: Findings) -> bool:
    """Rows that end on 31 January and go on from 1 February have no gap between them."""
    if not len(between_days) or between_days.min() < 1 or np.median(between_days) > 1:
        return False
    problem = (
        "each row starts the day after the one before it ends, so this is read as its last day"
    )
    findings.notice(file, "column 'end_date'", problem)
    return True


def is_code(hydro_id: Array, values: Array, spelling: Spelling | None) -> Array:
    """Mark the no-data codes among the flows of several plants."""
    if (named := named_codes(spelling)) is not None:
        return codes.matches(values, named)
    found = np.zeros(len(values), bool)
    for rows in _rows_by_plant(hydro_id):
        found[rows] = codes.matches(values[rows], codes.guess_codes(values[rows]))
    return found
