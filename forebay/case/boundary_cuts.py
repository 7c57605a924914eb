"""Cuts that value what a study leaves behind, keyed by entity and date, and their long table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forebay import ceilings
from forebay.arrays import Array, array_over
from forebay.components import registry
from forebay.errors import refuse, suggest
from forebay.files.spreadsheets.cells import plain, shown
from forebay.files.spreadsheets.sheets import read_sheet

INTERCEPT = "intercept"
# Novomodelo knows water in transit by the plant that it goes to, and Forebay by the one that it
# left. Cuts have states of this kind only until they are put in a study's own terms.
ARRIVAL = "arrival"
_CUT_KINDS = ("optimality", "feasibility")
_COLUMNS = {
    "date": pa.date32(),
    "cut": pa.int64(),
    "cut_kind": pa.string(),
    "term": pa.string(),
    "entity_id": pa.int64(),
    "entity_name": pa.string(),
    "start_date": pa.date32(),
    "end_date": pa.date32(),
    "value": pa.float64(),
}
_OPTIONAL = ("cut_kind", "entity_name", "start_date", "end_date")


@dataclass(frozen=True, kw_only=True)
class DatedCuts:
    """Cost after the date >= intercept + slope . state; for a feasibility cut, 0 >= the same."""

    feasibility: Array = array_over("cut")
    regime: Array = array_over("cut")  # the one in which it holds, or "" for any
    intercept: Array = array_over("cut")
    slope: Array = array_over("cut state")
    state_kind: Array = array_over("state")
    state_id: Array = array_over("state")
    state_name: Array = array_over("state")
    state_start: Array = array_over("state")
    state_end: Array = array_over("state")
    state_typical: Array = array_over("state")  # its mean over the trial points; NaN if unknown
    date: str
    origin: str
    caveat: str | None  # why the cuts may overshoot, if they may

    def of_states(self, states: Array) -> DatedCuts:
        """Return the cuts with only the terms of these states, which may repeat."""
        labels = (
            "state_kind",
            "state_id",
            "state_name",
            "state_start",
            "state_end",
            "state_typical",
        )
        chosen = {name: getattr(self, name)[states] for name in labels}
        return replace(self, slope=self.slope[:, states], **chosen)


def as_table(cuts: DatedCuts) -> pa.Table:
    """Return a row for each intercept and each slope. The first cut lists its zero slopes too."""
    values = np.column_stack([cuts.intercept, cuts.slope])
    listed = values != 0
    listed[:, 0] = listed[:1] = True
    cut, term = np.nonzero(listed)

    def by_term(labels: Array, kind: pa.DataType) -> pa.Array:
        return pa.array([None, *labels.tolist()], kind).take(term)

    columns = [
        pa.array(np.full(len(cut), np.datetime64(cuts.date, "D"))),
        pa.array(cut),
        pa.array(_CUT_KINDS).take(cuts.feasibility[cut].astype(int)),
        by_term(cuts.state_kind, pa.string()).fill_null(INTERCEPT),
        by_term(cuts.state_id, pa.int64()),
        by_term(cuts.state_name, pa.string()),
        by_term(cuts.state_start, pa.date32()),
        by_term(cuts.state_end, pa.date32()),
        pa.array(values[cut, term]),
    ]
    return pa.table(columns, schema=pa.schema(_COLUMNS))


def _sheet_table(file: str, data: bytes) -> tuple[pa.Table, Array]:
    if len(data) > ceilings.SHEET_BYTES:
        raise refuse(file, "", f"it exceeds {ceilings.SHEET_BYTES:,} bytes", "Save it as Parquet")
    sheet = read_sheet(file, data, _COLUMNS, None)
    names = [plain(heading) for heading in sheet.headings]
    kinds = [_COLUMNS.get(name, pa.string()) for name in names]
    days = sheet.days([index for index, kind in enumerate(kinds) if kind == pa.date32()])
    numbers = sheet.numbers([i for i, k in enumerate(kinds) if k in (pa.int64(), pa.float64())])
    columns = []
    for index, name in enumerate(names):
        if (values := (days | numbers).get(index)) is None:
            texts = map(shown, sheet.columns[index])
            columns.append(
                pa.array(texts if name == "entity_name" else map(plain, texts), pa.string())
            )
        else:
            column = pa.array(values, mask=np.isnan(values))
            columns.append(column.cast(pa.int32()) if index in days else column)
    return pa.table(columns, names), sheet.row_numbers


def _read_columns(file: str, data: bytes) -> dict[str, Array]:
    try:
        if file.lower().endswith(".parquet"):
            table = pq.read_table(pa.BufferReader(data))
            rows = np.arange(1, len(table) + 1)
        else:
            table, rows = _sheet_table(file, data)
        for name in table.column_names:
            if name not in _COLUMNS:
                fix = suggest(name, _COLUMNS)
                raise refuse(file, f"column '{name}'", "Forebay knows no such column", fix)
            if table.column_names.count(name) > 1:
                raise refuse(file, f"column '{name}'", "it appears twice", "Keep one")
        columns: dict[str, Array] = {"row": rows}
        for name, kind in _COLUMNS.items():
            if name not in table.column_names and name not in _OPTIONAL:
                raise refuse(file, f"column '{name}'", "it is missing", "Add it")
            column = (
                table[name].cast(kind) if name in table.column_names else pa.nulls(len(table), kind)
            )
            columns[name] = (column.fill_null("") if kind == pa.string() else column).to_numpy(
                zero_copy_only=False
            )
    except (pa.ArrowException, OSError) as error:
        problem = f"it is no readable table of cuts: {str(error).splitlines()[0]}"
        raise refuse(file, "", problem, "Write it as `forebay export --cuts` does") from error
    if (undated := np.isnat(columns["date"])).any():
        raise refuse(file, f"row {rows[undated.argmax()]}, date", "the cell is empty", "Fill it in")
    return columns


def from_table(file: str, data: bytes, date: np.datetime64) -> DatedCuts:
    """Read the cuts of one date from a long table in Parquet, CSV or xlsx."""
    columns = _read_columns(file, data)
    rows = np.flatnonzero(columns["date"] == date)
    if not len(rows):
        known = ", ".join(map(str, np.unique(columns["date"])[:6]))
        raise refuse(
            file,
            "date",
            f"no cut is dated {date}, where the study ends",
            f"The table has {known or 'no rows'}",
        )
    column = {name: values[rows] for name, values in columns.items()}
    term = column["term"]
    slopes = term != INTERCEPT
    kinds = registry.state_kinds()
    undated = ~np.isin(term, [name for name, kind in kinds.items() if kind.is_dated])
    checks = {
        "value": (~np.isfinite(column["value"]), "Give a finite number"),
        "cut": (~np.isfinite(column["cut"]), "Number the cut"),
        "term": (
            ~np.isin(term, [INTERCEPT, *kinds]),
            f"Use one of {INTERCEPT}, {', '.join(kinds)}",
        ),
        "cut_kind": (
            ~np.isin(column["cut_kind"], ["", *_CUT_KINDS]),
            f"Use {' or '.join(_CUT_KINDS)}",
        ),
        "entity_id": (slopes & np.isnan(column["entity_id"]), "Give the plant's id"),
        "start_date": (
            ~undated & ~(column["start_date"] < column["end_date"]),
            "Give start_date and a later end_date",
        ),
    }
    for name, (wrong, fix) in checks.items():
        if wrong.any():
            at = wrong.argmax()
            raise refuse(
                file, f"row {column['row'][at]}, {name}", f"'{column[name][at]}' will not do", fix
            )
    start, end = (np.where(undated, date, column[name]) for name in ("start_date", "end_date"))
    kind = np.unique(term.astype(str), return_inverse=True)[1]
    keys = np.column_stack(
        [kind, np.nan_to_num(column["entity_id"]), start.astype(int), end.astype(int)]
    )[slopes]
    _, first, state = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    numbers, cut = np.unique(column["cut"], return_inverse=True)
    slot = np.zeros(len(rows), int)
    slot[slopes] = state.ravel() + 1
    values, counts = np.zeros((2, len(numbers), len(first) + 1))
    values[cut, slot] = column["value"]
    np.add.at(counts, (cut, slot), 1)
    if (wrong := (counts[:, 0] != 1) | (counts > 1).any(axis=1)).any():
        problem = "it has no intercept, or lists a term twice"
        raise refuse(file, f"cut {numbers[wrong.argmax()]}", problem, "Give each term one row")
    return DatedCuts(
        feasibility=np.bincount(cut, column["cut_kind"] == "feasibility") > 0,
        regime=np.full(len(values), "", object),
        intercept=values[:, 0],
        slope=values[:, 1:],
        state_kind=term[slopes][first],
        state_id=column["entity_id"][slopes][first].astype(int),
        state_name=column["entity_name"][slopes][first],
        state_start=start[slopes][first],
        state_end=end[slopes][first],
        state_typical=np.full(len(first), np.nan),
        date=str(date),
        origin=file,
        caveat=None,
    )


def require_one_regime(cuts: DatedCuts, fix: str) -> None:
    if names := [name for name in dict.fromkeys(cuts.regime) if name]:
        problem = f"on {cuts.date} it has cuts for each of the regimes {', '.join(names)}"
        raise refuse(cuts.origin, "", problem, fix)
