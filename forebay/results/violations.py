"""The limits that a simulation violates or presses against, ranked by cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.results.paths import Reading, SimulatedPaths

# For each slack of a hydro plant: what it means, and its penalty.
_SLACKS = {
    "outflow_shortfall_m3s": ("Outflow below minimum", "outflow_violation_below_cost"),
    "outflow_overshoot_m3s": ("Outflow above maximum", "outflow_violation_above_cost"),
    "turbined_shortfall_m3s": ("Turbined flow below minimum", "turbined_violation_below_cost"),
    "generation_shortfall_mw": ("Generation below minimum", "generation_violation_below_cost"),
    "plane_overshoot_mw": ("Generation above its planes", "fpha_violation_cost"),
    "storage_shortfall_hm3": ("Storage below minimum", "storage_violation_below_cost"),
    "filling_shortfall_hm3": ("Filling behind target", "filling_target_violation_cost"),
    "evaporation_overshoot_m3s": ("Evaporation above its line", "evaporation_violation_pos_cost"),
    "evaporation_shortfall_m3s": ("Evaporation below its line", "evaporation_violation_neg_cost"),
    "withdrawal_overshoot_m3s": ("Withdrawal above target", "water_withdrawal_violation_pos_cost"),
    "withdrawal_shortfall_m3s": ("Withdrawal below target", "water_withdrawal_violation_neg_cost"),
    "added_inflow_m3s": ("Water added to inflow", "inflow_nonnegativity_cost"),
}
# The kinds of cost that are paid for breaking a limit, in words.
VIOLATIONS = {name.rpartition("_")[0]: words for name, (words, _) in _SLACKS.items()} | {
    "added_inflow": "Bought water (added inflow)",
    "constraint_violation": "Own constraints broken",
}
# For each recorded dual: what it limits, and the unit of that limit.
_DUALS = {
    "constraint_dual": ("Own constraint", "unit"),
    "outflow_limits_dual": ("Outflow limit", "m³/s"),
    "min_turbined_dual": ("Minimum turbined flow", "m³/s"),
    "min_generation_dual": ("Minimum generation", "MW"),
    "storage_floor_dual": ("Minimum storage", "hm³"),
    "line_capacity_dual": ("Line capacity", "MW"),
    "filling_floor_dual": ("Filling target", "hm³"),
}
_NEGLIGIBLE_SHARE = 1e-10  # of the mean cost


@dataclass(frozen=True)
class CostlyLimit:
    kind: str
    owner: str
    cost: float  # expected and discounted, over the whole horizon
    share: float  # of the simulated stages in which it costs anything
    worst_start: str  # of the stage in which it costs most
    unit: str = ""  # a binding limit's cost is for one of these


def violated(paths: SimulatedPaths) -> list[CostlyLimit]:
    """Return the penalties paid. Together they are the simulation's costs of those kinds."""
    paid = paths["cost_kind"][paths.mean(paths.reading("cost")).any(axis=0)].tolist()
    found = [*_ranked(paths, "Deficit", "bus", _deficit_cost(paths))]
    if "constraint_violation_cost" in paths:
        penalties = paths.reading("constraint_violation_cost")
        found += _ranked(paths, "Own constraint", "constraint", penalties)
    for name, (kind, penalty) in _SLACKS.items():
        if name in paths and name.rpartition("_")[0] in paid:
            rate = paths.case.hydros.penalty(penalty)[paths.stage]
            if not name.endswith("_hm3"):
                rate = rate * paths.block_hours.sum(axis=1, keepdims=True)
            found += _ranked(paths, kind, "hydro", _times(paths.level(name), rate))
    return sorted(found, key=lambda limit: -limit.cost)


def binding(paths: SimulatedPaths) -> list[CostlyLimit]:
    """Return what one unit more room in every stage and block would save, at the margin."""
    found: list[CostlyLimit] = []
    for name, (kind, unit) in _DUALS.items():
        if name in paths:
            found += _ranked(paths, kind, paths.dims(name)[2], _size(paths.reading(name)), unit)
    return sorted(found, key=lambda limit: -limit.cost)


def _times(reading: Reading, rate: Array) -> Reading:
    return lambda rows, steps: reading(rows, steps) * rate[steps]


def _size(duals: Reading) -> Reading:
    def reading(rows: slice, steps: slice) -> Array:
        values = np.abs(duals(rows, steps))
        return np.asarray(values.sum(axis=3) if values.ndim > 3 else values)

    return reading


def _deficit_cost(paths: SimulatedPaths) -> Reading:
    buses = paths.case.buses
    price = buses.deficit_cost_per_mwh  # tiers are listed by rising cost

    def reading(rows: slice, steps: slice) -> Array:
        left = paths.read("deficit_mw", rows, steps)
        depth = buses.tier_depth_mw[paths.stage[steps]]
        cost = np.zeros(left.shape)
        for tier in range(price.shape[1]):
            shed = np.minimum(left, depth[:, :, tier])
            cost, left = cost + shed * price[:, tier, None], left - shed
        return np.asarray((cost * paths.block_hours[steps, None]).sum(axis=3))

    return reading


def _ranked(
    paths: SimulatedPaths, kind: str, dim: str, cost: Reading, unit: str = ""
) -> Iterator[CostlyLimit]:
    negligible = _NEGLIGIBLE_SHARE * np.abs(paths["total_cost"]).mean()

    def both(rows: slice, steps: slice) -> Array:
        values = cost(rows, steps)
        discounted = values * paths.read("discount", rows, steps)[..., None]
        return np.stack([discounted, values > negligible], axis=-1)

    by_step, often = np.moveaxis(paths.mean(both), -1, 0)
    owners = paths.labels(dim)
    for index in np.flatnonzero(often.any(axis=0)).tolist():
        yield CostlyLimit(
            kind,
            owners[index],
            float(by_step[:, index].sum()),
            float(often[:, index].mean()),
            str(paths.start[by_step[:, index].argmax()]),
            unit,
        )
