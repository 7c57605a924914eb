"""The inflows of a short case: its record, and what stands in where a place has none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.case.short_form.assets import Asset
from forebay.case.short_form.schema import RiverNode, ShortHydro
from forebay.components.hydro.record import read_history
from forebay.errors import refuse
from forebay.files.fields import Document
from forebay.files.origins import OWN_FILE
from forebay.files.reader import Entries, Reader
from forebay.files.spreadsheets.sheets import SUFFIXES
from forebay.files.tables import Table, series_file

KNOWN = "inflow_m3s"


class _Plant(Document):
    id: int
    name: str


def read_record(reader: Reader, cascade: Sequence[Asset[RiverNode]], *, by_week: bool) -> Table:
    """Return the record, with rows for each place whose inflow is one known value."""
    plants, findings = Entries[Any](OWN_FILE, "hydro"), reader.findings
    plants.items = [_Plant(id=index, name=place.name) for index, place in enumerate(cascade)]
    plants.places = [place.name for place in cascade]
    if not cascade and (file := series_file(reader.files, "inflows", (".parquet", *SUFFIXES))):
        raise refuse(
            OWN_FILE, "hydros", f"this key is required, as there is {file}", "Add the plants"
        )
    before = len(findings.errors)
    record = read_history(reader, plants, "inflows")
    is_known = np.array([place.entry.inflow_m3s is not None for place in cascade], bool)
    is_plant = np.array([isinstance(place.entry, ShortHydro) for place in cascade], bool)
    if not record.present and (is_plant & ~is_known).any():
        fix = (
            "Add it, or inflows.xlsx: a date column, then each plant's monthly flows in m3/s."
            f" Or give each plant a known {KNOWN}"
        )
        findings.error("inflows.csv", "", "the file is missing", fix)
    if len(findings.errors) > before:
        return record
    is_recorded = np.isin(plants.ids, record["entity"])
    for index in np.flatnonzero(is_recorded & is_known).tolist():
        problem = f"{record.file} gives its inflow too"
        cascade[index].report(findings, KNOWN, problem, "Keep one of the two")
    lacking = ~is_recorded & ~is_known
    if dry := plants.names[lacking & ~is_plant].tolist():
        problem = (
            f"these river nodes have no column, and so no inflow of their own: {', '.join(dry)}"
        )
        findings.notice(record.file if record.present else OWN_FILE, "", problem)
    findings.errors_where(
        lacking & is_plant,
        record.file,
        lambda h: (plants.places[h], "the plant has no flows"),
        "Add a column headed with its name, or set tables.inflow_column; zero must be written out",
    )
    if not len(record):
        return record
    if by_week and is_monthly(record):
        problem = (
            "it is monthly, so the weeks of a month had equal flows as far as the fit can tell"
        )
        findings.notice(record.file, "", problem, "A weekly or daily record would show floods")
    steady = [i for i, place in enumerate(cascade) if not (is_recorded[i] or place.varies(KNOWN))]
    flows_m3s = [cascade[index].entry.inflow_m3s or 0.0 for index in steady]
    return _with_steady_flows(record, np.array(steady, int), np.array(flows_m3s))


def is_monthly(record: Table) -> bool:
    """Tell whether some plant's days lie mostly in rows of a month."""
    days = record["end_date"] - record["start_date"]
    in_months, in_all = (np.bincount(record["entity"], w) for w in (days * (days >= 28), days))
    return bool((in_months > in_all / 2).any())


def _with_steady_flows(record: Table, places: Array, flows_m3s: Array) -> Table:
    """Give these places rows over the span of the first plant with a record, and over its gaps."""
    first = record.where(record["entity"] == record["entity"].min())
    edges = np.union1d(first["start_date"], first["end_date"])
    place = places.repeat(len(edges) - 1)
    rows = {
        "hydro_id": place,
        "entity": place,
        "start_date": np.tile(edges[:-1], len(places)),
        "end_date": np.tile(edges[1:], len(places)),
        "value_m3s": flows_m3s.repeat(len(edges) - 1),
    }
    return replace(
        record,
        columns={name: np.append(record[name], rows[name]) for name in record.columns},
        row_numbers=np.append(record.row_numbers, np.zeros(len(place), int)),
    )
