"""The short form's files, from what `write_case` is given."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from forebay import arguments, ceilings
from forebay.case.settings.layers import OWN_FILE, merge, nested
from forebay.case.short_form.expand import toml_bytes
from forebay.errors import refuse
from forebay.files import frames
from forebay.files.gauges.units import is_any_unit, split_heading

_SUFFIXES = (".csv", ".xlsx", ".parquet")


@dataclass
class Draft:
    """A short case, as its parts are added."""

    start: date
    months: int
    own: dict[str, Any]  # the content of forebay.toml
    tables: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, start: Any, months: Any, settings: Any) -> Draft:
        start = arguments.scalar(start)
        first = arguments.day(start.start_time if isinstance(start, pd.Period) else start, "start")
        draft = cls(first, arguments.count(months, "months"), {"study": {}})
        if draft.months > ceilings.STAGES:
            raise arguments.wrong("months", months, f"Give at most {ceilings.STAGES:,}")
        merge(draft.own, nested(arguments.settings(settings)))
        if not isinstance(draft.own["study"], dict):
            raise arguments.wrong("settings['study']", draft.own["study"], "Give a dict")
        draft._put("start", "start", first.isoformat())
        draft._put("months", "months", draft.months)
        return draft

    def files(self) -> dict[str, bytes]:
        return self.tables | {OWN_FILE: toml_bytes(self.own)}

    def add_entries(self, name: str, value: Any) -> None:
        if self._copied(name, value):
            return
        frame = frames.entries(value, name)
        if frame.empty:
            return
        if not frame.map(arguments.is_many).any(axis=None):
            self._add_table(name, frame, "name")
        elif name in self.own:
            raise refuse(name, "", f"settings['{name}'] lists them too", "Keep one of the two")
        else:
            # No table's cell holds a list, such as a bus's twelve loads.
            is_named = "name" not in frame and frame.index.dtype.kind not in "iu"
            rows = frame.rename_axis("name").reset_index() if is_named else frame
            self.own[name] = arguments.plain(rows, name)

    def add_inflows(self, value: Any) -> None:
        if self._copied("inflows", value):
            return
        frame = frames.series(value, "inflows", "inflow")
        if not frames.is_dated(frame):
            fix = "Index them by date, as in pd.Series(flows, pd.period_range('1990-01', ...))"
            raise refuse("inflows", "", "the flows have no dates", fix)
        self._add_table("inflows", frame, "date")

    def add_load(self, value: Any) -> None:
        if self._copied("load", value):
            return
        value = frames.unwrapped(value)
        if not (arguments.is_many(value) or isinstance(value, Mapping)):
            self._put("load", "load_mw", arguments.number(value, "load", "Give MW, or a table"))
            return
        if isinstance(value, Mapping) and set(value) == set(range(1, 13)):
            value = pd.Series(value)
        if isinstance(value, pd.Series):
            value = value.rename(_load_heading(value.name))
        elif isinstance(value, Mapping) and all(isinstance(bus, str) for bus in value):
            has_rows = any(arguments.is_many(v) or isinstance(v, Mapping) for v in value.values())
            value = value if has_rows else [value]
        frame = frames.series(value, "load", "load")
        if arguments.by_month_number(frame):
            frame = frame.sort_index().reset_index(drop=True)
        if frames.is_dated(frame):
            self._add_table("load", frame, "date")
        elif list(frame.columns) == ["load"] and len(frame) in (1, 12):
            self._put("load", "load_mw", frame["load"].tolist())
        else:
            self._add_table("load", self._by_month(frame), "date")

    def _by_month(self, load: pd.DataFrame) -> pd.DataFrame:
        months = pd.period_range(self.start, periods=self.months, freq="M")
        if len(load) in (1, 12):
            load = load.take((months.month.to_numpy() - 1) % len(load))
        if len(load) != self.months:
            fix = f"Give one, twelve from January to December, or all {self.months} of the study"
            raise refuse("load", "", f"it has {len(load)} months, and no dates", fix)
        return load.set_axis(months)

    def _put(self, name: str, key: str, value: Any) -> None:
        given = self.own["study"].get(key)
        if given not in (None, value):
            raise refuse(name, "", f"the setting study.{key} gives it too", "Remove the setting")
        self.own["study"][key] = value

    def _add_table(self, name: str, frame: pd.DataFrame, index: str) -> None:
        spelling = self.own.get("tables")
        if isinstance(spelling, dict) and spelling.get("decimal") == ",":
            problem = f"it would misread {name}, which is written with decimal points"
            raise refuse("settings['tables.decimal']", "", problem, "Remove it")
        self.tables[f"{name}.csv"] = frames.csv_bytes(frame, index)

    def _copied(self, name: str, value: Any) -> bool:
        """Take a table that is given as a file, just as it is."""
        if not isinstance(value, str | os.PathLike):
            return False
        path = Path(arguments.local_path(value, name))
        if not path.is_file() or path.suffix.lower() not in _SUFFIXES:
            problem = f"there is no file '{path}' that ends in {', '.join(_SUFFIXES)}"
            raise refuse(name, "", problem, "Give the path of one, or the values themselves")
        if path.suffix.lower() == ".parquet" and name != "inflows":
            self._add_table(name, pd.read_parquet(path), "date" if name == "load" else "name")
        else:
            self.tables[name + path.suffix.lower()] = path.read_bytes()
        return True


def _load_heading(name: Any) -> str:
    """A lone Series is the load whatever its name, of which only a unit matters."""
    unit = split_heading(name)[1] if isinstance(name, str) else ""
    return f"load ({unit})" if is_any_unit(unit) else "load"
