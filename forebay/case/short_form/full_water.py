"""The full case's files of a short case's rivers: plants, nodes, pumps and inflows."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from forebay.case.short_form.assets import Asset
from forebay.case.short_form.flows import KNOWN
from forebay.case.short_form.formats import json_bytes, parquet_bytes
from forebay.case.short_form.full_tables import StageRows, declared, listing
from forebay.case.short_form.horizon import edges_before
from forebay.case.short_form.lists import position
from forebay.case.short_form.penalties import own_costs
from forebay.case.short_form.rivers import FLOW, RANGES, RATE
from forebay.case.short_form.system import System
from forebay.components.hydro.records import TURBINE_LIMITS
from forebay.files.origins import HISTORY
from forebay.files.tables import Table

_LIMITS = [f"{side}_{quantity}" for quantity in RANGES for side in ("min", "max")]


def water_files(system: System, record: Table) -> dict[str, bytes]:
    cascade = system.cascade
    bounds = StageRows("constraints/hydro_bounds", "hydro_id")
    costs = StageRows("constraints/penalty_overrides_hydro", "hydro_id")
    entries = [_hydro(place, system) for place in cascade]
    for index, place in enumerate(cascade):
        bounds.add_changing(index, place, {key: key for key in _LIMITS})
        if "min_diversion_m3s" in place:  # which an entry cannot hold
            bounds.add(index, min_diversion_m3s=place["min_diversion_m3s"])
        for key, value in entries[index]["reservoir"].items():
            if value != declared(place, key):
                bounds.add(index, **{key: place[key]})
        costs.add(index, **own_costs(place, system))
    models = [
        {"hydro_id": index, "selection_mode": "stage_ranges", "stage_ranges": _production(place)}
        for index, place in enumerate(cascade)
    ]
    return {
        "system/hydros.json": listing("hydros", entries),
        "system/hydro_production_models.json": json_bytes({"production_models": models}),
        "boundary_conditions.json": json_bytes(_boundary(system)),
        **bounds.files(),
        **costs.files(),
        **_inflows(system, record),
        **_pumps(system),
    }


def _hydro(place: Asset[Any], system: System) -> dict[str, Any]:
    def limits(quantity: str) -> dict[str, float]:
        keys = (f"min_{quantity}", f"max_{quantity}")
        return {key: declared(place, key) for key in keys if key in place}

    turbines = {key: declared(place, key) for key in TURBINE_LIMITS}
    bus = position(getattr(place.entry, "bus", None), system.buses) or 0
    storage = [*limits("storage_hm3").values(), _start_hm3(place)]
    entry: dict[str, Any] = {
        "name": place.name,
        "downstream_id": position(place.entry.downstream, system.cascade),
        "reservoir": {"min_storage_hm3": min(storage), "max_storage_hm3": max(storage)},
        "outflow": {"min_outflow_m3s": 0.0} | limits("outflow_m3s"),
        "generation": {"model": "constant_productivity", **turbines},
        "unit_groups": [{"id": 0, "name": place.name, "bus_id": bus, **turbines}],
    }
    if spillage := limits("spillage_m3s"):
        entry["spillage"] = spillage
    if (target := position(place.entry.diversion_to, system.cascade)) is not None:
        most_m3s = limits("diversion_m3s").get("max_diversion_m3s")
        entry["diversion"] = {"downstream_id": target, "max_flow_m3s": most_m3s}
    if not turbines[FLOW]:
        # What passes a place without turbines is no waste.
        entry["penalties"] = {"spillage_cost": 0.0}
    return entry


def _start_hm3(place: Asset[Any]) -> float:
    start = place.entry.initial_storage_hm3
    return place.lowest("min_storage_hm3") if start is None else float(start)


def _production(place: Asset[Any]) -> list[dict[str, Any]]:
    rates = place[RATE][:, 0]
    firsts = np.flatnonzero(np.diff(rates, prepend=np.nan)).tolist()
    return [
        {
            "start_stage_id": first,
            "end_stage_id": None if after is None else after - 1,
            "model": "constant_productivity",
            RATE: float(rates[first]),
        }
        for first, after in pairwise([*firsts, None])
    ]


def _boundary(system: System) -> dict[str, Any]:
    hydros = []
    for index, place in enumerate(system.cascade):
        flows_m3s = place.entry.recent_inflows_m3s
        spans = pairwise(edges_before(system.written.study, len(flows_m3s)))
        recent = [
            {"start_date": str(start), "end_date": str(end), "value_m3s": flow_m3s}
            for (start, end), flow_m3s in zip(spans, flows_m3s, strict=True)
        ]
        hydros.append(
            {"hydro_id": index, "storage_hm3": _start_hm3(place), "recent_inflows": recent}
        )
    return {"hydros": hydros, "thermals": []}


def _inflows(system: System, record: Table) -> dict[str, bytes]:
    """A place that is not in the record has statistics without a spread."""
    known, none = StageRows("scenarios/inflow_seasonal_stats", "hydro_id"), system.grid.full(0)
    for index in np.setdiff1d(np.arange(len(system.cascade)), record["entity"]).tolist():
        known.add(index, mean_m3s=system.cascade[index].values.get(KNOWN, none), std_m3s=none)
    if not len(record):
        return known.files()
    columns = {
        "hydro_id": record["entity"],
        "start_date": record.ids("start_date").astype("datetime64[D]"),
        "end_date": record.ids("end_date").astype("datetime64[D]"),
        "value_m3s": record["value_m3s"],
    }
    return known.files() | {HISTORY: parquet_bytes(columns)}


def _pumps(system: System) -> dict[str, bytes]:
    if not system.pumps:
        return {}
    bounds, entries = StageRows("constraints/pumping_bounds", "pumping_station_id"), []
    for index, pump in enumerate(system.pumps):
        bounds.add_changing(index, pump, {"min_m3s": "min_m3s", "max_m3s": "max_m3s"})
        entries.append(
            {
                "name": pump.name,
                "bus_id": position(pump.entry.bus, system.buses) or 0,
                "source_hydro_id": position(pump.entry.source, system.cascade),
                "destination_hydro_id": position(pump.entry.target, system.cascade),
                "consumption_mw_per_m3s": system.pump_mw_per_m3s[index],
                "flow": {key: declared(pump, key) for key in ("min_m3s", "max_m3s")},
            }
        )
    return {"system/pumping_stations.json": listing("pumping_stations", entries)} | bounds.files()
