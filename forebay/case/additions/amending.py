"""Applies the sections of `forebay.toml` to a full case's records, as each is read."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, ratio
from forebay.calendar.days import DayBlocks, StageDays
from forebay.calendar.seasons import FIRST_WEEKDAY, WEEKDAYS, Seasons
from forebay.calendar.stage_tables import in_service
from forebay.calendar.stages import Stages
from forebay.calendar.values import ValueReader
from forebay.case.additions import buses
from forebay.case.additions.entries import Listings, read_changes, read_outages
from forebay.case.additions.limits import TARGETS, Editable
from forebay.case.additions.schema import CHANGES, SECTION_OF, Sections
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.loads import KEY as LOAD
from forebay.case.short_form.outages import WITH_OUTAGES, after_outages, lost_by_day
from forebay.case.short_form.rivers import RANGES, limit_flow_by_power
from forebay.case.short_form.schema import ShortPump, ShortSource
from forebay.case.short_form.shedding import read_tiers
from forebay.case.short_form.weather import offer_of
from forebay.components.battery.records import Batteries
from forebay.components.bus.records import Buses
from forebay.components.core.reading import CaseReading
from forebay.components.hydro.records import (
    CONSTANT,
    SOFT_LIMIT_COSTS,
    Hydros,
    Production,
    UnitGroups,
)
from forebay.components.source import Sources
from forebay.files.origins import OWN_FILE
from forebay.files.reader import Reader

_RANGES = [f"{{}}_{quantity}" for quantity in ("mw", "m3s", *RANGES)]


def with_calendar_notes(stages: Stages, sections: Sections, reader: Reader) -> Stages:
    weekday = sections.study.week_starts_on
    if weekday and (stages.seasons or {}).get("cycle_type") != "weekly":
        problem = "the seasons of stages.json are not of the cycle_type weekly"
        reader.findings.error(OWN_FILE, "study.week_starts_on", problem, "Remove it")
    if not (weekday and stages.seasons and WEEKDAYS.index(weekday)):
        return stages
    definitions = stages.seasons | {FIRST_WEEKDAY: WEEKDAYS.index(weekday)}
    # Those in stages.json are the ISO weeks of the stages' first days.
    seasons = Seasons(definitions)
    own = [seasons.period_of(day).season for day in stages.start.tolist()]
    return replace(stages, seasons=definitions, season=np.where(stages.season == NONE, NONE, own))


class Amendments:
    """Made before any record is read, as it adds the new sources and pumps to the case's entries."""

    def __init__(
        self,
        sections: Sections,
        reader: Reader,
        stages: Stages,
        found: Listings,
        battery_names: list[str],
    ) -> None:
        in_day_order = sections.study.blocks_in_day_order
        blocks = DayBlocks(stages.block_name, stages.block_hours, in_day_order)
        self._grid = grid = Grid(StageDays.of(stages), blocks, reader.findings)
        self._changes: dict[str, dict[int, Asset[Any]]] = {}
        self._lost_mw: dict[tuple[str, int], Array] = {}
        if reader.findings.errors or not sections.model_fields_set:
            return
        names = [name for component in SECTION_OF for name in found[component].names]
        names += [str(entry.get("name")) for entry in (*sections.sources, *sections.pumps)]
        self._values = values = ValueReader(reader, grid.days, names, blocks.distinct_names)
        for kind in CHANGES:
            self._changes[kind] = read_changes(kind, getattr(sections, kind), found, values, grid)
        self._penalties = Asset.read(values, sections.penalties, "", OWN_FILE, "penalties")
        owners = {
            kind: found[CHANGES[kind][0]].names.tolist() if kind in CHANGES else battery_names
            for kind in WITH_OUTAGES
        }
        with reader.findings.collecting():
            outages, file = read_outages(sections, reader)
            self._lost_mw = lost_by_day(outages, owners, file, grid)

    def apply(self, component: str, reading: CaseReading) -> None:
        """Replace the record that a component has just read."""
        if reading.reader.findings.errors:
            return
        if component == "battery" and Batteries in reading.records:
            reading.records[Batteries] = self._with_battery_outages(reading[Batteries])
        if (kind := SECTION_OF.get(component, "")) not in self._changes:
            return
        record_type, _ = TARGETS[kind]
        record: Any = reading[record_type]
        if isinstance(record, Hydros):
            record = self._with_hydro_options(record)
        elif isinstance(record, Sources):
            record = self._with_new_sources(record, reading)
        editable = Editable(kind, record, reading.stages.block_hours.shape[1])
        for entity in range(len(record.id)):
            self._change(kind, entity, editable, reading)
        record = editable.finished()
        if isinstance(record, Buses):
            record = self._with_loads_and_tiers(record, reading)
        reading.records[record_type] = record

    def _change(self, kind: str, entity: int, editable: Editable, reading: CaseReading) -> None:
        """The common penalties come first, then the entry's own keys, and then its outages."""
        grid, values = self._grid, editable.of(entity)
        given = {key: own for key, own in self._penalties.given.items() if key in values}
        common = replace(self._penalties, given=given, values={})
        common.lay(grid, values)
        values |= common.values
        change = self._changes[kind].get(entity)
        if change and not isinstance(change.entry, ShortSource):
            self._lay(kind, entity, change, values, editable, reading)
        if (lost_mw := self._lost_mw.get((kind, entity))) is not None:
            values |= self._after_outages(kind, entity, values, lost_mw, editable, reading)
        editable.set(entity, values)

    def _lay(
        self,
        kind: str,
        entity: int,
        change: Asset[Any],
        values: dict[str, Array],
        editable: Editable,
        reading: CaseReading,
    ) -> None:
        grid, record, bases = self._grid, editable.record, dict(values)
        if isinstance(record, Buses):
            bases[LOAD] = buses.load_base_mw(record, entity, change, grid)
        if kind == "pumps":
            bases["max_mw"] = values["max_m3s"] * record.consumption_mw_per_m3s[entity]
        if not isinstance(change.entry, ShortPump):
            change.lay(grid, bases)
        if kind == "pumps" and "max_mw" in change:
            if not (rate := record.consumption_mw_per_m3s[entity]):
                change.report(grid.findings, "max_mw", "the pump draws no power", "Give max_m3s")
            limit_flow_by_power(change, rate or 1.0)
        if kind == "hydros":
            _check_hydro(entity, change, reading)
        # What is out of service stays so.
        serving = in_service(reading.entries[CHANGES[kind][0]], reading.stages.id)[:, entity, None]
        for key in values.keys() & change.values.keys():
            is_capacity = kind != "hydros" and key.endswith(("_mw", "_m3s"))
            values[key] = np.where(serving, change[key], 0.0) if is_capacity else change[key]
        for lower, upper in ((pair.format("min"), pair.format("max")) for pair in _RANGES):
            # A plant's minimum flow or output may exceed its maximum: the shortfall is priced.
            is_soft = lower.startswith(("min_turbined", "min_generation"))
            if (lower in change or upper in change) and not (is_soft and lower not in change):
                replace(change, values=values).check_order(grid, lower, upper)

    def _after_outages(
        self,
        kind: str,
        entity: int,
        values: dict[str, Array],
        lost_mw: Array,
        editable: Editable,
        reading: CaseReading,
    ) -> dict[str, Array]:
        mw_per_m3s: Array | float = 0.0
        if kind == "pumps":
            # Without a consumption, only the loss of the whole pump has a meaning.
            mw_per_m3s = editable.record.consumption_mw_per_m3s[entity] or 1.0
        elif kind == "hydros":
            production = reading[Production]
            is_constant = production.model[:, entity] == CONSTANT
            mw_per_m3s = np.where(is_constant, production.productivity_mw_per_m3s[:, entity], 0.0)[
                :, None
            ]
            is_out = self._grid.days.total(lost_mw > 0)[:, None] > 0
            values = values | {
                key: np.where(
                    is_out, np.minimum(values[key], _of_groups(key, entity, reading)), values[key]
                )
                for key in ("max_generation_mw", "max_turbined_m3s")
            }
        return after_outages(kind, values, lost_mw, mw_per_m3s, self._grid)

    def _with_battery_outages(self, batteries: Batteries) -> Batteries:
        """A battery that is out neither charges nor discharges, and keeps what it holds."""
        max_mw = batteries.max_mw.copy()
        for (kind, battery), lost_mw in self._lost_mw.items():
            if kind == "batteries":
                limits = {"max_mw": max_mw[:, [battery]]}
                left = after_outages(kind, limits, lost_mw, 0.0, self._grid)
                max_mw[:, [battery]] = left["max_mw"]
        return replace(batteries, max_mw=max_mw)

    def _with_hydro_options(self, hydros: Hydros) -> Hydros:
        changes = self._changes["hydros"]
        if any(key in change.given for change in changes.values() for key in SOFT_LIMIT_COSTS):
            hard = np.full((len(SOFT_LIMIT_COSTS), *hydros.phase.shape), np.nan)
            hydros = replace(hydros, soft_limit_costs=hard)
        if cycling := [plant for plant, change in changes.items() if change.entry.daily_cycle]:
            hydros = replace(hydros, daily_cycle=np.isin(np.arange(len(hydros.id)), cycling))
        return hydros

    def _with_new_sources(self, sources: Sources, reading: CaseReading) -> Sources:
        names = (
            "has_statistics",
            "capacity_mw",
            "mean",
            "std",
            "factor",
            "curtailment_cost_per_mwh",
        )
        new = replace(sources, **{name: getattr(sources, name).copy() for name in names})
        for at, source in self._changes["sources"].items():
            if not isinstance(source.entry, ShortSource):
                continue
            offer = offer_of(source, self._grid)
            # Its capacity is kept by stage, so that outages can lower it.
            new.capacity_mw[:, at] = source["max_mw"][:, 0]
            new.factor[:, at] = ratio(offer.factor * offer.capacity_mw, source["max_mw"])
            new.mean[:, at], new.std[:, at] = offer.mean, offer.std
            new.has_statistics[at] = offer.std.any()
            cost = source.values.get("curtailment_cost", self._grid.full(0))
            new.curtailment_cost_per_mwh[:, at] = cost[:, 0]
            if offer.std.any() and (reason := _why_never_drawn(reading)):
                source.report(reading.reader.findings, "uncertainty", reason, "Set it to 0")
        return new

    def _with_loads_and_tiers(self, record: Buses, reading: CaseReading) -> Buses:
        grid, changes, settings = self._grid, self._changes["buses"], reading.settings
        phases = (settings.training_source, settings.simulation_source)
        if any(phase.schemes["load"] == "external" for phase in phases):
            for change in (change for change in changes.values() if LOAD in change):
                problem = "the case takes its load from external scenarios"
                change.report(grid.findings, LOAD, problem, "Change those instead")
        given = {key: own for key, own in self._penalties.given.items() if key == "deficit_cost"}
        common = replace(self._penalties, given=given, values={})
        common.lay(grid)
        usual = read_tiers(common, self._values, grid)
        own = {bus: read_tiers(change, self._values, grid) for bus, change in changes.items()}
        if grid.findings.errors:
            return record
        tiers = {bus: own.get(bus) or usual for bus in range(len(record.id))}
        record = buses.with_loads(record, changes, grid)
        return buses.with_tiers(record, {bus: own for bus, own in tiers.items() if own}, grid)


def _of_groups(key: str, plant: int, reading: CaseReading) -> Array:
    groups = reading[UnitGroups]
    return np.asarray(groups.limit(key)[:, groups.hydro == plant].sum(axis=1))


def _check_hydro(plant: int, change: Asset[Any], reading: CaseReading) -> None:
    findings, hydros = reading.reader.findings, reading[Hydros]
    if hydros.diversion_target[plant] == NONE:
        for key in (key for key in change.given if "diversion" in key):
            change.report(
                findings, key, "the plant has no diversion", "Give it one in system/hydros.json"
            )
    for key in ("max_turbined_m3s", "max_generation_mw"):
        most = max(_of_groups(key, plant, reading).max(), hydros.limit(key)[:, plant].max())
        if change.highest(key) > most * (1 + 1e-9):
            problem = f"{change.highest(key):g} is more than its unit groups have, {most:g}"
            change.report(findings, key, problem, "Enlarge them in system/hydros.json")


def _why_never_drawn(reading: CaseReading) -> str | None:
    if reading.settings.training_source.openings_from_file:
        return "the case's openings come from a file, which has none for this source"
    if (reading.stages.sampling_method == "historical_residuals").any():
        return "the case's openings are past inflows, which say nothing of this source"
    return None
