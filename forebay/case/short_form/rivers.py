"""Hydro plants, river nodes and pumps: their checks, and the figures that follow from others."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import ratio
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.schema import RiverNode, ShortHydro

FLOW, POWER, RATE = "max_turbined_m3s", "max_generation_mw", "productivity_mw_per_m3s"
RANGES = (
    *("storage_hm3", "outflow_m3s", "spillage_m3s", "diversion_m3s"),
    *("turbined_m3s", "generation_mw"),
)
# The limit that each cost is the price of breaking.
LIMIT_OF_COST = {
    "outflow_violation_below_cost": "min_outflow_m3s",
    "outflow_violation_above_cost": "max_outflow_m3s",
    "spillage_violation_below_cost": "min_spillage_m3s",
    "spillage_violation_above_cost": "max_spillage_m3s",
    "diversion_violation_below_cost": "min_diversion_m3s",
    "diversion_violation_above_cost": "max_diversion_m3s",
    "turbined_violation_below_cost": "min_turbined_m3s",
    "generation_violation_below_cost": "min_generation_mw",
}


def complete_place(place: Asset[RiverNode], grid: Grid) -> None:
    """Give a place all three figures of its turbines, which are 0 at a river node."""
    for key in ("min_storage_hm3", "max_storage_hm3"):
        place.values.setdefault(key, grid.full(0))
    if isinstance(place.entry, ShortHydro):
        _complete_turbines(place, grid)
    else:
        place.values.update(dict.fromkeys((FLOW, POWER, RATE), grid.full(0)))
    for quantity in RANGES:
        place.check_order(grid, f"min_{quantity}", f"max_{quantity}")
    _check_start(place, grid)
    for key in [key for key in place.given if "diversion" in key and not place.entry.diversion_to]:
        place.report(grid.findings, key, "there is no diversion_to", "Name where the water goes")
    for cost, limit in LIMIT_OF_COST.items():
        if cost in place.given and limit not in place.given:
            problem = f"it has no effect, as there is no {limit}"
            grid.findings.notice(place.file, f"{place.place}.{cost}", problem)


def _complete_turbines(plant: Asset[Any], grid: Grid) -> None:
    values = plant.values
    if sum(key in plant for key in (FLOW, POWER, RATE)) < 2:
        fix = f"Give two of {FLOW}, {POWER} and {RATE}"
        plant.report(grid.findings, FLOW, "the turbines are not described", fix)
        return
    if plant.entry.max_turbined_m3s == 0:
        plant.report(
            grid.findings, FLOW, "it should be greater than 0", "Or list it as a river node"
        )
    if RATE not in plant:
        if changing := [key for key in (FLOW, POWER) if plant.varies(key)]:
            problem = f"it does not follow from {changing[0]}, which changes with time"
            plant.report(grid.findings, RATE, problem, "Add it")
        values[RATE] = ratio(plant[POWER], plant[FLOW])
    if FLOW not in plant:
        values[FLOW] = plant[POWER] / plant[RATE]
    if POWER not in plant:
        values[POWER] = plant[FLOW] * plant[RATE]


def _check_start(place: Asset[RiverNode], grid: Grid) -> None:
    low, high = place.lowest("min_storage_hm3"), place.highest("max_storage_hm3")
    start, key = place.entry.initial_storage_hm3, "initial_storage_hm3"
    if start is None and low < high:
        place.report(grid.findings, key, "a reservoir needs this key", "Add it")
    elif start is not None and low <= high and not low <= start <= high:
        problem = f"{start:g} is outside {low:g} to {high:g}"
        fix = "Give the whole volume in hm3, dead storage included"
        # A dated limit may have been another before the study.
        if place.varies("min_storage_hm3" if start < low else "max_storage_hm3"):
            grid.findings.notice(place.file, f"{place.place}.{key}", problem, fix)
        else:
            place.report(grid.findings, key, problem, fix)


def pump_consumption(pump: Asset[Any], grid: Grid) -> float:
    """Return a new pump's MW per m3/s, and give it the limit on flow that its figures come to."""
    key, rate = "consumption_mw_per_m3s", pump.entry.consumption_mw_per_m3s
    limits = [limit for limit in ("max_m3s", "max_mw") if limit in pump]
    if len(limits) < (1 if rate else 2):
        fix = f"Give two of max_m3s, max_mw and {key}"
        pump.report(grid.findings, "max_m3s", "the pump is not described", fix)
    elif not rate and (any(map(pump.varies, limits)) or not all(map(pump.highest, limits))):
        pump.report(
            grid.findings, key, "it does not follow from limits that change or are 0", "Add it"
        )
    elif not rate:
        return pump.highest("max_mw") / pump.highest("max_m3s")
    else:
        limit_flow_by_power(pump, rate)
    return float(rate or 1.0)


def limit_flow_by_power(pump: Asset[Any], mw_per_m3s: float) -> None:
    if "max_mw" in pump:
        flow_m3s = pump.values["max_m3s"] if "max_m3s" in pump.given else np.inf
        pump.values["max_m3s"] = np.minimum(flow_m3s, pump["max_mw"] / mw_per_m3s)
