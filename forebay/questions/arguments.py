"""The arguments of a run's questions that go by plant or by stage."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, TypeVar

import numpy as np

from forebay import arguments
from forebay.questions.choices import Key, Storage

Value = TypeVar("Value")


def each(read: Callable[[Any], Value], value: Any, name: str) -> Sequence[Value | None]:
    """Return what one value or several stand for. None, which means all, stays as it is."""
    if value is None:
        return [None]
    if not (items := arguments.listed(value)):
        raise arguments.wrong(name, value, "Give at least one, or leave it out for all")
    return [read(item) for item in items]


def names(value: Any, name: str) -> list[str]:
    if isinstance(value, Mapping):  # such as `run.what_ifs`
        value = list(value)
    return [] if value is None else [arguments.label(v, name) for v in arguments.listed(value)]


def stage_key(value: Any) -> Key | date:
    """Return a stage's id, or the date on which it ends."""
    value = arguments.scalar(value)
    if isinstance(value, date) or arguments.is_pandas(value, "Period"):
        return arguments.day(value, "stage")
    return arguments.key(value, "stage")


def storages(value: Any, plant: Key | None = None) -> Storage:
    """A lone volume is the storage of `plant`, if the question is about one."""
    value = arguments.scalar(value)
    if value is None or (isinstance(value, str) and value.strip().endswith("%")):
        return value
    if arguments.is_pandas(value, "DataFrame") and 1 in value.shape:
        value = value.iloc[0] if len(value) == 1 else value.iloc[:, 0]
    fix = "Give hm3 or shares by plant, as in {'Highmoor': 900}, or a share for all, as in '40%'"
    found: dict[Key, float | str] = {}
    for key, given in _by_plant(value, "storage", plant, fix).items():
        is_text = isinstance(given, str)
        found[key] = given if is_text else arguments.number(given, f"storage[{key!r}]", fix)
    return found


def past_inflows(value: Any, plant: Key | None) -> dict[Key, Sequence[float]] | None:
    """Return each plant's flows, the latest first. Dated flows may come in any order."""
    if value is None:
        return None
    name, fix = "past_inflow_m3s", "Give flows by plant, the latest first: {'Highmoor': [90, 120]}"
    if _is_dated(value) and value.ndim == 1:
        value = {value.name if plant is None else plant: value}
    found: dict[Key, Sequence[float]] = {}
    for key, flows in _by_plant(value, name, plant, fix).items():
        ordered = flows.sort_index(ascending=False) if _is_dated(flows) else flows
        found[key] = [
            arguments.number(q, f"{name}[{key!r}]", fix) for q in arguments.listed(ordered)
        ]
    return found


def history_years(value: Any) -> bool | list[int]:
    value = arguments.scalar(value)
    if value is None or isinstance(value, bool):
        return bool(value)
    return arguments.years(value, "history")


def _is_dated(value: Any) -> bool:
    if not arguments.is_pandas(value, "Series", "DataFrame"):
        return False
    return value.index.inferred_type in ("datetime64", "datetime", "date", "period")


def _by_plant(value: Any, name: str, plant: Key | None, fix: str) -> dict[Key, Any]:
    if getattr(value, "dims", None) == ("hydro",):
        value = value.to_series()
    if not (isinstance(value, Mapping) or arguments.is_pandas(value, "Series", "DataFrame")):
        if plant is None or np.ndim(np.asarray(value, object)) > 1:
            raise arguments.wrong(name, value, fix)
        return {plant: value}
    pairs = [(arguments.key(key, name), given) for key, given in value.items()]
    if len(dict(pairs)) < len(pairs):
        raise arguments.wrong(name, value, "Name each plant once")
    return dict(pairs)
