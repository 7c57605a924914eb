"""The full case's files of a short case's grid: buses, lines, thermal plants, sources and markets."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.case.short_form.assets import Asset
from forebay.case.short_form.formats import parquet_bytes
from forebay.case.short_form.full_tables import StageRows, declared, factors, listing
from forebay.case.short_form.lists import position
from forebay.case.short_form.penalties import own_costs, tier_entries
from forebay.case.short_form.rivers import POWER
from forebay.case.short_form.shedding import SEGMENTS, tier_values
from forebay.case.short_form.system import System
from forebay.components import source
from forebay.components.bus import component as bus
from forebay.components.bus.deficits import DEPTHS


def power_files(system: System) -> dict[str, bytes]:
    parts = (_buses, _tier_depths, _lines, _thermals, _sources, _markets)
    return {name: data for part in parts for name, data in part(system).items()}


def _bus_id(asset: Asset[Any], system: System) -> int:
    return position(asset.entry.bus, system.buses) or 0


def _buses(system: System) -> dict[str, bytes]:
    loads = StageRows(bus.LOAD, "bus_id")
    costs = StageRows("constraints/penalty_overrides_bus", "bus_id")
    entries: list[dict[str, Any]] = []
    for index, (own, load, tiers) in enumerate(
        zip(system.buses, system.loads, system.tiers, strict=True)
    ):
        loads.add(index, mean_mw=load.level_mw, std_mw=system.grid.full(0))
        costs.add(index, **own_costs(own, system))
        entries.append({"name": own.name})
        if tiers or any("load_share" in tier for tier in system.common_tiers):
            entries[-1][SEGMENTS] = tier_entries(
                tiers or system.common_tiers, load.block_mw, system
            )
    files = {bus.FILE: listing("buses", entries)} | loads.files() | costs.files()
    if any((load.factor != 1).any() for load in system.loads):
        files[bus.FACTORS] = factors(
            "load_factors", "bus_id", [load.factor for load in system.loads]
        )
    return files


def _tier_depths(system: System) -> dict[str, bytes]:
    """A bus whose depths change has a row for every tier, stage and block."""
    rows: dict[str, list[Array]] = defaultdict(list)
    stage, block = np.indices(system.grid.blocks.hours.shape).reshape(2, -1)
    for index, (own, load) in enumerate(zip(system.tiers, system.loads, strict=True)):
        tiers = own or system.common_tiers
        if not any("load_share" in tier or tier.varies("depth_mw") for tier in tiers):
            continue
        for slot, tier in enumerate(tier_values(tiers, load.block_mw, system.grid)):
            rows["bus_id"].append(np.full(len(stage), index))
            rows["stage_id"].append(stage)
            rows["block_id"].append(block)
            rows["segment_index"].append(np.full(len(stage), slot))
            rows["depth_mw"].append(
                np.where(np.isinf(tier.depth_mw), np.nan, tier.depth_mw).ravel()
            )
    joined = {name: np.concatenate(parts) for name, parts in rows.items()}
    return {f"{DEPTHS}.parquet": parquet_bytes(joined)} if rows else {}


def _lines(system: System) -> dict[str, bytes]:
    bounds = StageRows("constraints/line_bounds", "line_id")
    costs = StageRows("constraints/penalty_overrides_line", "line_id")
    columns, entries = {"max_mw": "direct_mw", "reverse_mw": "reverse_mw"}, []
    for index, line in enumerate(system.lines):
        bounds.add_changing(index, line, columns)
        costs.add(index, **own_costs(line, system))
        entries.append(
            {
                "name": line.name,
                "source_bus_id": position(line.entry.source, system.buses),
                "target_bus_id": position(line.entry.target, system.buses),
                "capacity": {column: declared(line, key) for key, column in columns.items()},
            }
        )
    return {"system/lines.json": listing("lines", entries)} | bounds.files() | costs.files()


def _thermals(system: System) -> dict[str, bytes]:
    bounds, entries = StageRows("constraints/thermal_bounds", "thermal_id"), []
    columns = {"min_mw": "min_generation_mw", "max_mw": "max_generation_mw"}
    for index, plant in enumerate(system.thermals):
        bounds.add_changing(index, plant, columns | {"cost_per_mwh": "cost_per_mwh"})
        entries.append(
            {
                "name": plant.name,
                "bus_id": _bus_id(plant, system),
                "cost_per_mwh": declared(plant, "cost_per_mwh"),
                "generation": {key: declared(plant, key) for key in columns},
            }
        )
    return {"system/thermals.json": listing("thermals", entries)} | bounds.files()


def _sources(system: System) -> dict[str, bytes]:
    if not system.sources:
        return {}
    statistics = StageRows("scenarios/non_controllable_stats", "ncs_id")
    costs, entries = StageRows("constraints/penalty_overrides_ncs", "ncs_id"), []
    for index, (plant, offer) in enumerate(zip(system.sources, system.offers, strict=True)):
        statistics.add(index, mean=offer.mean, std=offer.std)
        costs.add(index, **own_costs(plant, system))
        entries.append(
            {
                "name": plant.name,
                "bus_id": _bus_id(plant, system),
                "max_generation_mw": offer.capacity_mw,
                "allow_curtailment": plant.entry.allow_curtailment,
            }
        )
    shapes = [offer.factor for offer in system.offers]
    return {
        source.FILE: listing("non_controllable_sources", entries),
        source.FACTORS: factors("non_controllable_factors", "ncs_id", shapes),
        **statistics.files(),
        **costs.files(),
    }


def _most_supply_mw(system: System) -> float:
    most_mw = sum(plant.highest(POWER) for plant in system.hydros)
    most_mw += sum(plant.highest("max_mw") for plant in system.thermals)
    most_mw += sum(battery.highest("max_mw") for battery in system.batteries)
    most_mw += sum(offer.capacity_mw for offer in system.offers)
    return float(most_mw + sum(own.highest("max_purchase_mw") for own in system.buses))


def _markets(system: System) -> dict[str, bytes]:
    """Energy that sells at a price is an export contract, with room for all that can be made."""
    bounds, contracts = StageRows("constraints/contract_bounds", "contract_id"), []

    def add(number: int, at: int, kind: str, price_per_mwh: Array, most_mw: float) -> None:
        bounds.add(number, price_per_mwh=price_per_mwh)
        contracts.append(
            {
                "id": number,
                "name": f"{system.buses[at].name} {'market' if kind == 'export' else 'purchases'}",
                "bus_id": at,
                "type": kind,
                "price_per_mwh": float(price_per_mwh[0, 0]),
                "limits": {"min_mw": 0.0, "max_mw": most_mw},
            }
        )

    for index, own in enumerate(system.buses):
        if "price_per_mwh" in own:
            add(index, index, "export", -own["price_per_mwh"], _most_supply_mw(system))
        if "max_purchase_mw" in own:
            number = len(system.buses) + index
            add(number, index, "import", own["price_per_mwh"], own.highest("max_purchase_mw"))
            bounds.add_changing(number, own, {"max_purchase_mw": "max_mw"})
    if not contracts:
        return {}
    return {"system/energy_contracts.json": listing("contracts", contracts)} | bounds.files()
