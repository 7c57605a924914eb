"""A run beside the one before it. Both are read on the same dates, however their starts differ."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from forebay.arrays import Array, positions
from forebay.calendar.seasons import Seasons, study_periods
from forebay.case.settings.layers import with_overrides
from forebay.pipeline.warm_start import WARM_START
from forebay.questions.planning.totals import by_scenario
from forebay.questions.planning.water_map import WaterMap
from forebay.questions.water_values import Question, WaterValues
from forebay.results.labels import labels
from forebay.results.paths import STATISTICS, Reading, SimulatedPaths, mean_and_percentiles
from forebay.results.periods import Spans
from forebay.sddp.estimates import mean_with_interval
from forebay.store.fitted import stored_case
from forebay.store.latest import run_before
from forebay.store.store import Store

_LEAST_SHARED = 0.5  # of the plants of either run, for the two to be of one system
# Adds entities up, on the last axis. It comes before the percentiles, which do not add up.
Join = Callable[[Array], Array]


def _each(values: Array) -> Array:
    return values


def _certain(values: Array) -> Array:
    return np.tile(values, (len(STATISTICS), 1))


def earlier_run(store: Store) -> str | None:
    """Return the run before this one in its dated folder, or else the source of its warm start."""
    # The setting may name a pointer, which has moved on since. Earlier releases kept only that.
    source = store.steps["train"].get(WARM_START, {}).get("source")
    setting = store.attrs["settings"]["policy"].get("warm_start") or {}
    return run_before(store) or source or setting.get("path")


class DatedRun:
    """What a run says of given dates. A spread is by statistic and entity, and NaN where unknown."""

    def __init__(self, store: Store) -> None:
        self.store, self.training = store, store.require("train")
        self.case = stored_case(store)
        self.paths = SimulatedPaths(store, self.case) if "simulate" in store.steps else None
        dated = self.paths or self.case.stages
        self.steps = Spans(dated.start, dated.end)
        self.start, self.end = dated.start[0], dated.end[-1]

    def names(self, kind: str) -> list[str]:
        for component in self.case.components:
            if component.name == kind:
                entities = self.case.entities(component)
                return labels(entities.id, entities.name)
        return []

    def _unknown(self, kind: str) -> Array:
        return _certain(np.full(len(self.names(kind)), np.nan))

    def weighted(self, reading: Reading, weights: Array) -> Array:
        """Return the spread of a sum over steps, with these weights."""
        assert self.paths is not None
        values = by_scenario(self.paths, reading, weights[:, None])[:, 0]
        return mean_and_percentiles(values, self.paths.weights)

    def shares_of(self, span: Spans) -> Array | None:
        """Return each step's share of the span's days; None unless the simulation covers them."""
        if self.paths is None or span.start[0] < self.start or span.end[0] > self.end:
            return None
        return np.asarray(span.share_in(self.steps)[0])

    def mean_over(self, span: Spans, name: str, kind: str, join: Join = _each) -> Array:
        """Return a result's mean over the span's days."""
        if (shares := self.shares_of(span)) is None or self.paths is None or name not in self.paths:
            return join(self._unknown(kind))
        level = self.paths.level(name)
        return self.weighted(lambda rows, steps: join(level(rows, steps)), shares)

    def storage_hm3(self, day: np.datetime64, join: Join = _each) -> Array:
        """Within a stage, storage is taken to move evenly from its start to its end."""
        initial = join(_certain(self.case.hydros.initial_storage_hm3))
        if day == self.start:
            return initial
        if self.paths is None or not self.start < day <= self.end or not self.names("hydro"):
            return join(self._unknown("hydro"))
        edges = np.append(self.start, self.steps.end).astype(float)
        place = np.interp(day.astype(float), edges, np.arange(len(edges)))
        weights = (1 - np.abs(np.arange(len(edges)) - place)).clip(min=0)
        stored = self.paths.reading("storage_hm3")
        simulated = self.weighted(lambda rows, steps: join(stored(rows, steps)), weights[1:])
        return np.asarray(simulated + weights[0] * initial)

    @cached_property
    def recent_days(self) -> Spans:
        """The latest days whose inflow the run was given: its first period so far, or the one before."""
        period = study_periods(self.case.stages)[0]
        if self._has_running_inflow:
            return Spans.between(np.array([period.start, self.start], "datetime64[D]"))
        (earlier,) = Seasons(self.case.stages.seasons).before(period, 1)
        return Spans.between(np.array([earlier.start, earlier.end], "datetime64[D]"))

    @property
    def _has_running_inflow(self) -> bool:
        return bool(self.case.inflows.running_days.any())

    def inflow_m3s(self, span: Spans, join: Join = _each) -> Array:
        """Return what the run was given for these days, or else what it simulated for them."""
        own, inflows = self.recent_days, self.case.inflows
        if (span.start[0], span.end[0]) != (own.start[0], own.end[0]):
            return self.mean_over(span, "inflow_m3s", "hydro", join)
        given_m3s = inflows.past_m3s[0]
        if self._has_running_inflow:
            given_m3s = np.where(inflows.running_days > 0, inflows.running_m3s, np.nan)
        return join(_certain(given_m3s))

    def cost_of(self, span: Spans) -> tuple[float, float]:
        """Return the mean cost of the span's days before discount, and its 95 % half width."""
        if (paths := self.paths) is None or self.shares_of(span) is None:
            return np.nan, np.nan
        costs = by_scenario(
            paths,
            lambda rows, steps: paths.read("stage_cost", rows, steps)[..., None],
            self.steps.share_in(span),
        ).ravel()
        is_sample = bool(paths.marker["half_width"])
        return float(paths.weights @ costs), mean_with_interval(costs)[1] if is_sample else 0.0

    def bound_from(self, day: np.datetime64) -> float:
        """Return what the cuts expect all that follows the day to cost, in the money of that day."""
        if day == self.start:
            return np.nan if self.training["lower_bound"] is None else self.training["lower_bound"]
        if self.paths is None or day not in self.steps.start:
            return np.nan
        step = int(np.flatnonzero(self.steps.start == day)[0])
        future = self.paths.mean(self.paths.reading("future_cost"))[step - 1]
        discount = self.paths.mean(self.paths.reading("discount"))
        return float(future * discount[step - 1] / discount[step])

    @cached_property
    def _water_map(self) -> WaterMap:
        return WaterMap(WaterValues(self.store))

    @property
    def valued_days(self) -> Array:
        """The dates on which cuts value its water."""
        return np.asarray(self.case.stages.end[self._water_map.stages])

    def water_values(self, day: np.datetime64, storage_hm3: Mapping[str, float]) -> Array:
        """Return the cuts' value per hm3 at these storages, which are by the plant's name."""
        hydros = self.case.hydros
        names = dict(zip(hydros.id.tolist(), self.names("hydro"), strict=True))
        limits = zip(names.items(), hydros.dead_storage_hm3, hydros.full_storage_hm3, strict=True)
        storage: dict[str | int, float | str] = {
            plant: float(np.clip(storage_hm3[name], dead, full))
            for (plant, name), dead, full in limits
            if name in storage_hm3
        }
        stage = int(np.flatnonzero(self.case.stages.end == day)[0])
        table, found = self._water_map.at(stage, Question(storage=storage)), self._unknown("hydro")
        plants = positions(hydros.id, table["hydro_id"].to_numpy())
        found[:, plants] = table["water_value_per_hm3"].to_numpy()
        return found


def is_same_system(first: DatedRun, second: DatedRun) -> bool:
    """Tell by the names of the hydro plants or, without any, by those of the buses."""
    kind = "hydro" if first.names("hydro") or second.names("hydro") else "bus"
    ours, theirs = set(first.names(kind)), set(second.names(kind))
    return len(ours & theirs) >= _LEAST_SHARED * max(len(ours), len(theirs))


def changed_settings(before: Store, now: Store) -> list[tuple[str, str, str]]:
    """Return each dotted key that differs, with both values. An earlier release's defaults count."""
    old, new = (
        dict(_flat(with_overrides(store.attrs["settings"], {}).as_json()))
        for store in (before, now)
    )
    unset = "not set"
    return [
        (key, old.get(key, unset), new.get(key, unset))
        for key in dict.fromkeys([*new, *old])
        if old.get(key) != new.get(key)
    ]


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
