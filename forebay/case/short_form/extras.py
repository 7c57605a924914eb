"""What a short case has that no file of Novomodelo can hold, as sections of a `forebay.toml`."""

from __future__ import annotations

from typing import Any

from forebay.arrays import Array
from forebay.calendar.seasons import WEEKDAYS
from forebay.case.short_form.assets import Asset
from forebay.case.short_form.horizon import first_weekday
from forebay.case.short_form.lists import position
from forebay.case.short_form.schema import RiverNode, Tier
from forebay.case.short_form.shedding import SEGMENTS
from forebay.case.short_form.system import System
from forebay.components.hydro.records import SOFT_LIMIT_COSTS
from forebay.files.spreadsheets.cells import plain


def extra_sections(system: System) -> dict[str, Any]:
    sections: dict[str, Any] = {}
    if weekday := first_weekday(system.written.study):
        sections["study"] = {"week_starts_on": WEEKDAYS[weekday]}
    if system.batteries:
        sections["batteries"] = batteries_as_written(system)
    if outages := _outages_of_batteries(system):
        sections["outages"] = outages
    hydros = []
    for index, place in enumerate(system.cascade):
        keys = {key: _inline(place[key], system) for key in SOFT_LIMIT_COSTS if key in place}
        if _cycles_daily(index, place, system):
            keys["daily_cycle"] = True
        if keys:
            hydros.append({"name": place.name} | keys)
    curves = [own or system.common_tiers for own in system.tiers]
    buses = [
        {"name": bus.name, SEGMENTS: [_tier(tier, system) for tier in tiers]}
        for bus, tiers in zip(system.buses, curves, strict=True)
        if any(tier.varies("cost") or "load_share" in tier for tier in tiers)
    ]
    return sections | {key: own for key, own in (("hydros", hydros), ("buses", buses)) if own}


def batteries_as_written(system: System) -> list[dict[str, Any]]:
    return [battery.entry.model_dump(exclude_none=True) for battery in system.batteries]


def _outages_of_batteries(system: System) -> list[dict[str, Any]]:
    """Those of all else are in the limits of the expanded files."""
    names = {plain(battery.name) for battery in system.batteries}
    own = (outage for outage in system.written.outages if plain(outage.plant or "") in names)
    return [outage.model_dump(exclude_none=True) for outage in own]


def _cycles_daily(index: int, place: Asset[RiverNode], system: System) -> bool:
    """Unless it is told otherwise, a reservoir at either end of a pump holds each day's swing."""
    if system.grid.blocks.hours.shape[1] == 1:
        return False
    if place.entry.daily_cycle is not None:
        return place.entry.daily_cycle
    ends = [end for pump in system.pumps for end in (pump.entry.source, pump.entry.target)]
    stores = place.lowest("min_storage_hm3") < place.highest("max_storage_hm3")
    return stores and any(position(end, system.cascade) == index for end in ends)


def _tier(tier: Asset[Tier], system: System) -> dict[str, Any]:
    return {key: _inline(values, system) for key, values in tier.values.items()}


def _inline(values: Array, system: System) -> Any:
    """Return values by stage and block in the shortest form that TOML has for them."""
    if (values != values[:, :1]).any():
        names = system.grid.blocks.names[0]
        return {
            name: _inline(own[:, None], system) for name, own in zip(names, values.T, strict=True)
        }
    by_stage, edges = values[:, 0].tolist(), system.grid.days.edges
    changes = {str(edges[t]): v for t, v in enumerate(by_stage) if t == 0 or v != by_stage[t - 1]}
    return changes if len(changes) > 1 else by_stage[0]
