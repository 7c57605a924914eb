"""The table of observations: what flowed, was stored and was committed, by plant and date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.components.battery.records import batteries_of
from forebay.components.core.case import Case
from forebay.components.hydro.record import as_date
from forebay.errors import refuse, suggest
from forebay.files.findings import Findings
from forebay.files.gauges.histories import is_code
from forebay.files.gauges.missing import joined
from forebay.files.gauges.owners import Owners, Readings
from forebay.files.layouts import Layout
from forebay.files.spelling import Spelling
from forebay.files.spreadsheets.cells import shown
from forebay.files.spreadsheets.sheets import Sheet
from forebay.files.tables import Table, match_columns, read_any_sheet

INFLOW, STORAGE, OUTFLOW, COMMITTED = "inflow_m3s", "storage_hm3", "outflow_m3s", "committed_mw"
ENERGY = "energy_mwh"
_DATES = ("start_date", "end_date")
_LAYOUT = Layout(
    "start_date end_date plant",
    required=f"{INFLOW} {STORAGE}",
    optional=f"{OUTFLOW} {COMMITTED} {ENERGY}",
)
_SPANS = (INFLOW, OUTFLOW, COMMITTED)  # each is a mean from the start date to the end date
_LEVELS = (STORAGE, ENERGY)  # each is at the end date
# What a row may name, and the columns that it may then fill.
_HYDRO, _THERMAL, _BATTERY = "hydro plant", "thermal plant", "battery"
_COLUMNS = {_HYDRO: (INFLOW, STORAGE, OUTFLOW), _THERMAL: (COMMITTED,), _BATTERY: (ENERGY,)}


@dataclass(frozen=True)
class Observations:
    """Each series is sorted by the plant's position and by date. A level is at its `end`."""

    file: str
    inflow_m3s: Readings
    storage_hm3: Readings
    outflow_m3s: Readings
    committed_mw: Readings  # by thermal plants
    energy_mwh: Readings  # in batteries

    @classmethod
    def none(cls) -> Observations:
        return cls("", **dict.fromkeys((*_SPANS, *_LEVELS), joined([])))


def of_plant(series: Readings, plant: int) -> Readings:
    return series.where(series.entity_id == plant)


def read_observations(
    file: str, data: bytes, case: Case, spelling: Spelling, findings: Findings
) -> Observations:
    sheet = read_any_sheet(file, data, _LAYOUT, spelling, "Keep only the last two years")
    table = _table(sheet, case, findings)
    findings.raise_errors()
    table = _without_codes(_checked(table, findings), case, spelling, findings)
    table = _with_exclusive_ends(table, findings)
    series = {name: _series(table, name, findings) for name in (*_SPANS, *_LEVELS)}
    findings.raise_errors()
    return Observations(file, **series)


def _table(sheet: Sheet, case: Case, findings: Findings) -> Table:
    """Return the columns as numbers, with the plant's position among those of its kind."""
    at = match_columns(sheet.file, sheet.headings, _LAYOUT, findings)
    if not len(sheet.row_numbers):
        raise refuse(sheet.file, "", "it has no rows", "Give one for each plant and period")
    values = sheet.days([at[name] for name in _DATES])
    values |= sheet.numbers([at[name] for name in (*_SPANS, *_LEVELS) if name in at])
    empty = np.full(len(sheet.row_numbers), np.nan)
    columns = {name: values.get(at.get(name, -1), empty) for name in _LAYOUT.columns}
    kinds = np.full(len(empty), "", object)
    for kind, names in _COLUMNS.items():
        kinds[_has_any(columns, names)] = kind
    owners = _owners(case)
    written = list(zip(map(shown, sheet.columns[at["plant"]]), kinds.tolist(), strict=True))
    found: dict[tuple[str, str], int] = {}
    for row, (text, given) in zip(sheet.row_numbers, written, strict=True):
        if (text, given) not in found:
            # A row without values, as for a reading that was missed, may be of any kind.
            kind = given or _kind_with(text, owners) or _HYDRO
            found[text, given] = _position(sheet.file, f"row {row}, plant", text, kind, owners)
    columns["plant"] = np.array([found[key] for key in written], float)
    return Table(sheet.file, columns, sheet.row_numbers)


def _owners(case: Case) -> dict[str, Owners]:
    records: dict[str, Any] = {
        _HYDRO: case.hydros,
        _THERMAL: case.thermals,
        _BATTERY: batteries_of(case),
    }
    return {
        kind: Owners(kind, own.id.tolist() if own else [], own.name.tolist() if own else [], "m3s")
        for kind, own in records.items()
    }


def _kind_with(text: str, owners: Mapping[str, Owners]) -> str | None:
    return next((kind for kind, own in owners.items() if own.named_or_numbered(text)), None)


def _position(file: str, place: str, text: str, kind: str, by_kind: Mapping[str, Owners]) -> int:
    owners = by_kind[kind]
    found = owners.named_or_numbered(text)
    if not text:
        raise refuse(file, place, "the cell is empty", "Give the plant's name or id")
    if not found:
        fix = suggest(text, owners.names) if owners.names else "Remove the row"
        if other := _kind_with(text, by_kind):
            fix = f"That is a {other}, whose rows give only {', '.join(_COLUMNS[other])}"
        raise refuse(file, place, f"the case has no {kind} '{text[:60]}'", fix)
    if len(found) > 1:
        ids = " or ".join(str(owners.ids[index]) for index in found)
        fix = "Give the id of a plant whose name is not its own"
        raise refuse(file, place, f"'{text[:60]}' may be the plant with the id {ids}", fix)
    return found[0]


def _has_any(columns: Mapping[str, Array], names: Sequence[str]) -> Array:
    return np.asarray(~np.isnan([columns[name] for name in names]).all(axis=0))


def _has_span(table: Table) -> Array:
    return _has_any(table.columns, _SPANS)


def _checked(table: Table, findings: Findings) -> Table:
    wrong = np.isnan(table["end_date"])
    table = table.reject(findings, wrong, "end_date", "the cell is empty", "Fill it in")
    wrong = np.isnan(table["start_date"]) & _has_span(table)
    table = table.reject(findings, wrong, "start_date", "the cell is empty", "Fill it in")
    wrong = table["end_date"] < table["start_date"]
    table = table.reject(findings, wrong, "end_date", "{} is before start_date", "Correct it")
    has_water, fix = _has_any(table.columns, _COLUMNS[_HYDRO]), "Leave those cells empty"
    problem = "a row of a thermal plant has flows or storage"
    table = table.reject(findings, has_water & ~np.isnan(table[COMMITTED]), COMMITTED, problem, fix)
    wrong = _has_any(table.columns, (*_SPANS, STORAGE)) & ~np.isnan(table[ENERGY])
    return table.reject(findings, wrong, ENERGY, "a row of a battery has other values too", fix)


def _without_codes(table: Table, case: Case, spelling: Spelling, findings: Findings) -> Table:
    """Empty the cells whose inflow, beside the plant's record, is a code for no data."""
    record_m3s = case.inflows.history_m3s
    period, plant = np.nonzero(~np.isnan(record_m3s))
    coded = is_code(
        np.append(table["plant"], plant),
        np.append(table[INFLOW], record_m3s[period, plant]),
        spelling,
    )[: len(table)]
    if coded.any():
        place = f"row {table.row_numbers[coded.argmax()]}, {INFLOW}"
        findings.notice(table.file, place, f"{table[INFLOW][coded][0]:.7g} is read as no data")
    return replace(table, columns=table.columns | {INFLOW: np.where(coded, np.nan, table[INFLOW])})


def _with_exclusive_ends(table: Table, findings: Findings) -> Table:
    """People often give a period's last day as its end. That shows where rows follow one another."""
    spans = table.where(_has_span(table) & np.isnan(table[COMMITTED]))
    spans = spans.where(np.lexsort((spans["start_date"], spans["plant"])))
    between = (spans["start_date"][1:] - spans["end_date"][:-1])[np.diff(spans["plant"]) == 0]
    is_last_day = (between == 1).any() or (spans["start_date"] == spans["end_date"]).any()
    if not is_last_day or (between == 0).any():
        return table
    problem = "it is read as each period's last day, and storage as that at the end of that day"
    findings.notice(table.file, "column 'end_date'", problem)
    return replace(table, columns=table.columns | {"end_date": table["end_date"] + 1})


def _series(table: Table, name: str, findings: Findings) -> Readings:
    table = table.where(~np.isnan(table[name]))
    wrong = ~np.isfinite(table[name])
    table = table.reject(findings, wrong, name, "the value is {}", "Give a finite number")
    if name != INFLOW:
        fix = "Give 0 or more, or leave the cell empty if it is unknown"
        table = table.reject(findings, table[name] < 0, name, "{} is negative", fix)
    if name in _LEVELS:
        start = table["end_date"] - 1
    else:
        wrong = table["end_date"] == table["start_date"]
        fix = "Give the first day after the period"
        table = table.reject(findings, wrong, "end_date", "{} is the start_date too", fix)
        start = table["start_date"]
    series = Readings(table["plant"], start, table["end_date"], table[name], table.row_numbers)
    series = series.in_order()
    findings.errors_where(
        (np.diff(series.entity_id) == 0) & (series.start[1:] < series.end[:-1]),
        table.file,
        lambda row: (
            f"row {series.row_numbers[row + 1]}, {name}",
            f"row {series.row_numbers[row]} gives it too, up to {as_date(float(series.end[row]))}",
        ),
        "Give each plant one value for each date",
    )
    return series
