"""Tables that users pass to Python calls, in whatever holds them, as pandas frames and as CSV."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from forebay import arguments
from forebay.files.gauges.headings import TIME
from forebay.files.spreadsheets.cells import plain


def unwrapped(value: Any) -> Any:
    """Return an Arrow, Polars or xarray object as pandas holds it, and anything else as it is."""
    value = arguments.scalar(value)
    is_table = hasattr(value, "to_pandas") and len(getattr(value, "dims", ())) <= 2
    return value.to_pandas() if is_table else value


def entries(value: Any, name: str) -> pd.DataFrame:
    """Return a table with a row for each plant, bus or line."""
    fix = "Give a data frame, a list of dicts, a dict of columns, or one dict"
    try:
        rows = unwrapped(value)
        if isinstance(rows, pd.Series):
            is_named = isinstance(rows.name, str) and "name" not in rows
            rows = ({"name": rows.name} if is_named else {}) | rows.to_dict()
        if isinstance(rows, Mapping):
            rows = _rows_of(rows)
        elif arguments.is_many(rows) and not isinstance(rows, pd.DataFrame | np.ndarray):
            rows = [row._asdict() if hasattr(row, "_asdict") else dict(**row) for row in rows]
        frame = pd.DataFrame(rows)
    except (TypeError, ValueError):
        raise arguments.wrong(name, value, f"{fix}; columns must be equally long") from None
    if value is None or not all(isinstance(heading, str) for heading in frame.columns):
        raise arguments.wrong(name, value, fix)
    return frame


def _rows_of(table: Mapping[Any, Any]) -> Any:
    if table and all(isinstance(inner, Mapping) for inner in table.values()):
        if {"name", "source"} & table.keys():
            return dict(table)  # as `DataFrame.to_dict()` gives it
        return [{"name": name, **entry} for name, entry in table.items()]
    # One bus may have twelve loads, so it is the name that tells one entry from columns.
    first = table.get("name", table.get("source", next(iter(table.values()), [])))
    return dict(table) if arguments.is_many(first) else [table]


def series(value: Any, name: str, sole_heading: str) -> pd.DataFrame:
    """Return values over time, with a row for each period. A lone unnamed column gets the heading."""
    fix = "Give a data frame, a Series, a list of dicts, or a dict of equally long columns"
    try:
        found = unwrapped(value)
        if isinstance(found, set | frozenset):
            raise arguments.wrong(name, value, "Give a list, since a set has no order")
        if isinstance(found, Mapping):
            found = _columns_of(found)
        elif arguments.is_many(found) and not hasattr(found, "ndim"):
            found = list(found)
            if len({len(row) for row in found if isinstance(row, list | tuple)}) > 1:
                raise arguments.wrong(name, value, "Give rows that are equally long")
        if isinstance(found, pd.Series):
            found = found.to_frame(sole_heading if found.name is None else found.name)
        frame = pd.DataFrame(found)
    except (TypeError, ValueError):
        raise arguments.wrong(name, value, fix) from None
    if frame.empty or frame.columns.nlevels > 1:
        raise arguments.wrong(name, value, f"{fix}, with one row of headings and some values")
    if isinstance(found, list | np.ndarray) and frame.columns.equals(pd.RangeIndex(1)):
        return frame.set_axis([sole_heading], axis=1)
    frame = frame.rename(columns=lambda heading: arguments.label(heading, f"{name}, headings"))
    dated = [str(heading) for heading, column in frame.items() if _holds_dates(column)]
    if len(dated) == 1 and not _holds_dates(frame.index) and not _has_time_heading(frame):
        return frame.rename(columns={dated[0]: "date"})
    return frame


def _columns_of(table: Mapping[Any, Any]) -> Any:
    if table and all(isinstance(when, date | pd.Period | np.datetime64) for when in table):
        rows = list(table.values())
        is_wide = isinstance(rows[0], Mapping)
        return pd.DataFrame(rows, index=list(table)) if is_wide else pd.Series(table)
    return {heading: unwrapped(column) for heading, column in table.items()}


def is_dated(frame: pd.DataFrame) -> bool:
    """Tell whether anything but their order says when the rows are."""
    kinds = {dtype.kind for dtype in (frame.index.dtype, *frame.dtypes)}
    return _has_time_heading(frame) or not kinds <= set("iufb")


def _has_time_heading(frame: pd.DataFrame) -> bool:
    headings = {plain(str(heading)) for heading in (*frame.columns, *frame.index.names)}
    return bool(headings & {*TIME, "stage_id"})


def _holds_dates(values: pd.Index[Any] | pd.Series[Any]) -> bool:
    return pd.api.types.infer_dtype(values) in ("datetime64", "datetime", "date", "period")


def csv_bytes(frame: pd.DataFrame, index: str) -> bytes:
    """Return a frame as CSV. An index that does more than count rows is a column of its own."""
    is_labelled = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    if is_labelled and frame.index.name not in frame.columns:
        names = [_heading(frame.index, level, index) for level in range(frame.index.nlevels)]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    columns = [_with_plain_dates(column) for _, column in frame.items()]
    return pd.concat(columns, axis=1).to_csv(index=False).encode()


def _heading(index: pd.Index[Any], level: int, default: str) -> str:
    name = index.names[level]
    return default if name is None or (_holds_dates(index) and name != "start_date") else str(name)


def _with_plain_dates(column: pd.Series[Any]) -> pd.Series[Any]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    elif isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    return column
