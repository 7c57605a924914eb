"""The short form's files, from what `write_case` is given."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forebay import arguments, ceilings
from forebay.calendar.days import WEEKS_A_YEAR
from forebay.calendar.varying import varying_keys
from forebay.case.settings.layers import OWN_FILE, merge, nested
from forebay.case.short_form.formats import toml_bytes
from forebay.case.short_form.horizon import stage_days
from forebay.case.short_form.schema import LISTS, Penalties, StudySection, Tier
from forebay.errors import refuse
from forebay.files import frames
from forebay.files.documents import parse
from forebay.files.findings import Findings
from forebay.files.gauges.units import is_any_unit, split_heading
from forebay.files.spreadsheets.cells import plain
from forebay.files.spreadsheets.sheets import SUFFIXES

_VARYING = set[str]().union(*map(varying_keys, (*LISTS.values(), Tier, Penalties)))


@dataclass
class Draft:
    """A short case, as its parts are added."""

    own: dict[str, Any]  # the content of forebay.toml
    tables: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, start: Any, months: Any, weeks: Any, settings: Any) -> Draft:
        first = arguments.first_day(start, "start")
        draft = cls({"study": {}})
        if isinstance(settings, Mapping):
            settings = draft._with_files(settings, "")
        merge(draft.own, nested(arguments.settings(settings)))
        if not isinstance(draft.own["study"], dict):
            raise arguments.wrong("settings['study']", draft.own["study"], "Give a dict")
        draft._put("start", "start", first.isoformat())
        if months is not None and weeks is not None:
            raise arguments.wrong("weeks", weeks, "Give either months or weeks")
        name, length = ("months", months) if weeks is None else ("weeks", weeks)
        if (count := arguments.count(length, name)) > ceilings.STAGES:
            raise arguments.wrong(name, length, f"Give at most {ceilings.STAGES:,}")
        draft._put(name, name, count)
        return draft

    def files(self) -> dict[str, bytes]:
        return self.tables | {OWN_FILE: toml_bytes(self.own)}

    def add_entries(self, name: str, value: Any) -> None:
        if self._copied(name, value):
            return
        frame = frames.entries(value, name)
        if frame.empty:
            return
        if not any(map(_is_several, frame.to_numpy(object).flat)):
            self._add_table(name, frame, "name")
        elif name in self.own:
            raise refuse(name, "", f"settings['{name}'] lists them too", "Keep one of the two")
        else:
            # No table's cell holds a list, such as a bus's twelve loads.
            is_named = "name" not in frame and frame.index.dtype.kind not in "iu"
            rows = frame.rename_axis("name").reset_index() if is_named else frame
            given = [
                {key: cell for key, cell in row.items() if _is_several(cell) or not pd.isna(cell)}
                for row in rows.to_dict("records")
            ]
            self.own[name] = arguments.plain(self._with_files(given, name), name)

    def _with_files(self, value: Any, label: str, *, varies: bool = False) -> Any:
        """Move each series that a key may vary by to a file, and put the file's name in its place."""
        if isinstance(value, list | tuple):
            return [self._with_files(item, label) for item in value]
        if isinstance(value, Mapping):
            owner = value["name"] if isinstance(value.get("name"), str) else label
            return {
                _dated_key(key): self._with_files(
                    inner,
                    f"{owner} {key}",
                    varies=varies or str(key).rpartition(".")[2] in _VARYING,
                )
                for key, inner in value.items()
            }
        if not varies:
            return value
        if isinstance(value, os.PathLike):
            path = _sheet_path(value, label, SUFFIXES)
            return self._add_file(path.stem, path.suffix.lower(), path.read_bytes())
        table = frames.unwrapped(value)
        if isinstance(table, pd.DataFrame) or (isinstance(table, pd.Series) and _is_timed(table)):
            frame = (
                table.to_frame(_heading("value", table.name))
                if isinstance(table, pd.Series)
                else table
            )
            self._check_decimal(label)
            return self._add_file(label, ".csv", frames.csv_bytes(frame, "date"))
        return table

    def _add_file(self, label: str, suffix: str, data: bytes) -> str:
        """Add a file under a name that no other has, nor any of the short form's own tables."""
        stem = re.sub(r"[^a-z0-9]+", "_", plain(label)).strip("_")[:60] or "values"
        names = (stem if number == 1 else f"{stem}_{number}" for number in itertools.count(1))
        free = (name + suffix for name in names if name not in (*LISTS, "load", "inflows"))
        name = next(name for name in free if self.tables.get(name, data) == data)
        self.tables[name] = data
        return name

    def add_inflows(self, value: Any) -> None:
        if self._copied("inflows", value):
            return
        frame = frames.series(value, "inflows", "inflow")
        if not frames.is_dated(frame):
            fix = "Index them by date, as in pd.Series(flows, pd.period_range('1990-01', ...))"
            raise refuse("inflows", "", "the flows have no dates", fix)
        self._add_table("inflows", frame, "date")

    def add_prices(self, name: str, value: Any, key: str) -> None:
        """Add a table, and name it as this key of `[prices]`."""
        section = self.own.setdefault("prices", {})
        if not isinstance(section, dict) or key in section:
            raise refuse(name, "", "settings['prices'] gives it too", "Remove the setting")
        if isinstance(value, str | os.PathLike):
            path = _sheet_path(value, name, (*SUFFIXES, ".parquet"))
            section[key] = self._add_file(name, path.suffix.lower(), path.read_bytes())
            return
        frame = frames.series(value, name, "price")
        if not frames.is_dated(frame):
            raise refuse(name, "", "the prices have no dates", "Index them by date")
        self._check_decimal(name)
        section[key] = self._add_file(name, ".csv", frames.csv_bytes(frame, "date"))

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
            value = value.rename(_heading("load", value.name))
        elif isinstance(value, Mapping) and all(isinstance(bus, str) for bus in value):
            has_rows = any(arguments.is_many(v) or isinstance(v, Mapping) for v in value.values())
            value = value if has_rows else [value]
        frame = frames.series(value, "load", "load")
        if arguments.by_month_number(frame):
            frame = frame.sort_index().reset_index(drop=True)
        if frames.is_dated(frame):
            self._add_table("load", frame, "date")
        elif list(frame.columns) == ["load"] and len(frame) in self._list_lengths:
            self._put("load", "load_mw", frame["load"].tolist())
        else:
            self._add_table("load", self._by_stage(frame), "date")

    @property
    def _list_lengths(self) -> tuple[int, ...]:
        return (1, 12, WEEKS_A_YEAR) if "weeks" in self.own["study"] else (1, 12)

    def _by_stage(self, load: pd.DataFrame) -> pd.DataFrame:
        """Date loads that are by season or by stage."""
        findings = Findings()
        study = parse(StudySection, dict(self.own["study"]), OWN_FILE, findings, "study")
        findings.raise_errors()
        assert study is not None
        days = stage_days(study)
        if len(load) in (1, *days.season_counts):
            season = days.week_of_day if len(load) == WEEKS_A_YEAR else days.month_of_day
        elif len(load) == len(days):
            season = np.arange(len(days)).repeat(days.counts)
        else:
            noun = "months" if study.months else "weeks"
            fix = f"Give one, twelve from January to December, or all {len(days)} of the study"
            raise refuse("load", "", f"it has {len(load)} {noun}, and no dates", fix)
        daily = load.take(season % len(load)).set_axis(pd.DatetimeIndex(days.days))
        # Weeks go by the day, since a few weekly dates do not show how long each row lasts.
        return daily if study.weeks else daily.loc[days.edges[:-1]]

    def _put(self, name: str, key: str, value: Any) -> None:
        given = self.own["study"].get(key)
        if given not in (None, value):
            raise refuse(name, "", f"the setting study.{key} gives it too", "Remove the setting")
        self.own["study"][key] = value

    def _add_table(self, name: str, frame: pd.DataFrame, index: str) -> None:
        self._check_decimal(name)
        self.tables[f"{name}.csv"] = frames.csv_bytes(frame, index)

    def _check_decimal(self, name: str) -> None:
        spelling = self.own.get("tables")
        if isinstance(spelling, dict) and spelling.get("decimal") == ",":
            problem = f"it would misread {name}, which is written with decimal points"
            raise refuse("settings['tables.decimal']", "", problem, "Remove it")

    def _copied(self, name: str, value: Any) -> bool:
        """Take a table that is given as a file, just as it is."""
        if not isinstance(value, str | os.PathLike):
            return False
        path = _sheet_path(value, name, (*SUFFIXES, ".parquet"))
        if path.suffix.lower() == ".parquet" and name != "inflows":
            self._add_table(name, pd.read_parquet(path), "date" if name == "load" else "name")
        else:
            self.tables[name + path.suffix.lower()] = path.read_bytes()
        return True


def _sheet_path(value: Any, name: str, suffixes: tuple[str, ...]) -> Path:
    path = Path(arguments.local_path(value, name))
    if not path.is_file() or path.suffix.lower() not in suffixes:
        problem = f"there is no file '{path}' that ends in {', '.join(suffixes)}"
        raise refuse(name, "", problem, "Give the path of one, or the values themselves")
    return path


def _is_several(cell: Any) -> bool:
    return arguments.is_many(cell) or isinstance(cell, Mapping | pd.DataFrame | os.PathLike)


def _is_timed(series: pd.Series[Any]) -> bool:
    """Tell a Series by date, or by a named season or hour, from a list or one by block."""
    by_month = series.index.name == "month" and arguments.by_month_number(series)
    is_labelled = series.index.dtype.kind not in "iu" or series.index.name is not None
    return is_labelled and not by_month and series.index.inferred_type != "string"


def _dated_key(key: Any) -> Any:
    is_dated = isinstance(key, date | pd.Period)
    return arguments.first_day(key, "a key").isoformat() if is_dated else key


def _heading(word: str, name: Any) -> str:
    """A lone Series is what it is given as, whatever its name, of which only a unit matters."""
    unit = split_heading(name)[1] if isinstance(name, str) else ""
    return f"{word} ({unit})" if is_any_unit(unit) else word
