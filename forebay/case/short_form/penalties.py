"""The penalties that a short case leaves out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.case.ending import TIE, EndValues
from forebay.case.settings.layers import OWN_FILE
from forebay.case.short_form import schema
from forebay.case.short_form.assets import Asset
from forebay.case.short_form.lists import position
from forebay.case.short_form.rivers import FLOW, LIMIT_OF_COST, RATE
from forebay.case.short_form.shedding import tier_values
from forebay.case.short_form.system import System
from forebay.components.core.penalties import HydroPenalties
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.files.findings import Findings

_OUTFLOW = "outflow_violation_below_cost"
_WATER_PRICE = "inflow_nonnegativity_cost"
_LEAST_DEFICIT_COST = 1000.0
_TIE_BREAKERS = {"excess_cost": 1.0, "exchange_cost": 0.01, "spillage_cost": 0.01}
# Those figures suit a case in which a MWh, and 1 m3/s for an hour, are each worth about this.
_USUAL_WORTH = 100.0
# Under the first share of it they would rule the plan, and shrink. Under the second they bend it.
_TINY_SHARE, _SMALL_SHARE = 1e-4, 1e-2
# The costs that an entry of each kind may have for itself in a full case.
_OWN_COSTS = {
    schema.RiverNode: tuple(HydroPenalties.model_fields),
    schema.ShortBus: ("excess_cost",),
    schema.ShortLine: ("exchange_cost",),
    schema.ShortSource: ("curtailment_cost",),
}


def with_default_penalties(case: System, ending: EndValues | None, findings: Findings) -> System:
    """Complete the penalties, so that each remedy costs more than all that it could gain."""
    usual = defaults = _defaults(case, np.zeros(len(case.cascade)))
    if ending:
        defaults = _defaults(case, ending.worth_keeping(usual[_WATER_PRICE]))
    defaults = {key: value for key, value in defaults.items() if key not in case.penalties}
    shown = [key for key in defaults if case.cascade or key not in HydroPenalties.model_fields]
    if used := [f"{key} = {defaults[key]:.6g}" for key in shown]:
        findings.notice(OWN_FILE, "penalties", f"these defaults apply: {', '.join(used)}")
    if raised := [key for key, value in defaults.items() if value > usual[key]]:
        problem = (
            f"the value of water at the study's end raises the defaults of {', '.join(raised)}"
        )
        findings.notice(OWN_FILE, "penalties", problem, "Give a price there to keep it lower")
    _report_bending(case, defaults, findings)
    return replace(case, defaults=defaults)


def _price_range(case: System) -> tuple[float, float]:
    """Return the lowest and the highest price in any market, with 0 among them."""
    return (
        min([0.0, *case.market_range, *(bus.lowest("price_per_mwh") for bus in case.buses)]),
        max([0.0, *case.market_range, *(bus.highest("price_per_mwh") for bus in case.buses)]),
    )


def _dearest_per_mwh(case: System) -> float:
    _, highest = _price_range(case)
    return max([highest, *(plant.highest("cost_per_mwh") for plant in case.thermals)])


def _dearest_tier(tiers: Sequence[Asset[schema.Tier]]) -> float:
    return max((tier.highest("cost") for tier in tiers), default=0.0)


def _given_deficit_cost(case: System) -> float:
    return max(map(_dearest_tier, [case.common_tiers, *case.tiers]))


def _shares_of_usual(case: System) -> dict[str, float]:
    """Return, for each fixed default, the worth of what it prices as a share of the usual one."""
    deficit = _given_deficit_cost(case) or _LEAST_DEFICIT_COST
    energy = (_dearest_per_mwh(case) or deficit * _USUAL_WORTH / _LEAST_DEFICIT_COST) / _USUAL_WORTH
    water = energy * (max((plant.highest(RATE) for plant in case.hydros), default=0.0) or 1.0)
    by_energy = dict.fromkeys(("deficit_cost", "excess_cost", "exchange_cost"), energy)
    return by_energy | {"spillage_cost": water}


def _defaults(case: System, kept: Array) -> dict[str, float]:
    """Return the default penalties. `kept` is each plant's value of water at the end."""
    scale = {
        key: share if share < _TINY_SHARE else 1.0 for key, share in _shares_of_usual(case).items()
    }
    courses = _productivities_below(case)
    defaults, deficit = {}, _given_deficit_cost(case)
    if not (case.common_tiers or all(case.tiers)):
        cost = max(_LEAST_DEFICIT_COST * scale["deficit_cost"], 5 * _dearest_per_mwh(case), deficit)
        # With the other turbines full, water that is let go may pass the weakest one only.
        gains = [value / min(rates) for value, rates in zip(kept, courses, strict=True) if rates]
        gain = float(max(gains, default=0.0))
        deficit = defaults["deficit_cost"] = 1.2 * gain if gain > cost * (1 + TIE) else cost
    productivity = sum(plant.highest(RATE) for plant in case.hydros)
    irrigation = HM3_PER_M3S_HOUR * sum(site.benefit_per_hm3 for site in case.written.irrigation)
    # The most that a flow of 1 m3/s can save in an hour: by passing every plant, or by passing
    # those that are not below some reservoir and staying in that.
    stays = [
        deficit * (productivity - sum(rates)) + value
        for value, rates in zip(kept, courses, strict=True)
        if value
    ]
    worth = float(max([deficit * (productivity or 1e-3), *stays])) + irrigation
    outflow = case.penalties.highest(_OUTFLOW, 1.2 * worth)
    defaults |= {
        _OUTFLOW: outflow,
        _WATER_PRICE: 1.1 * (worth + _all_floors_cost(case, outflow)),
        **{key: cost * scale[key] for key, cost in _TIE_BREAKERS.items()},
        "turbined_cost": 0.0,
    }
    # Energy that is bought at a negative price must not pay for being dumped.
    lowest, _ = _price_range(case)
    return defaults | {"excess_cost": defaults["excess_cost"] - lowest}


def _all_floors_cost(case: System, outflow_cost: float) -> float:
    """Return what 1 m3/s too little costs in an hour, if it misses every minimum on the rivers."""
    usual, own = 0, 0.0
    for place in case.cascade:
        for cost, limit in LIMIT_OF_COST.items():
            if not (limit.startswith("min_") and place.highest(limit) > 0):
                continue
            if cost in place:
                own += place.highest(cost) * (place.highest(RATE) if limit.endswith("_mw") else 1)
            else:
                usual += 1
    return usual * outflow_cost + own


def _productivities_below(case: System) -> list[list[float]]:
    """Return, for each plant, those of the turbines that its water passes, its own included."""
    cascade = case.cascade
    rates = [plant.highest(RATE) for plant in cascade]
    below = [position(plant.entry.downstream, cascade) for plant in cascade]
    courses = []
    for first in range(len(cascade)):
        course: dict[int, float] = {}
        plant: int | None = first
        while plant is not None and plant not in course:  # a loop is refused later
            course[plant] = rates[plant]
            plant = below[plant]
        courses.append([rate for rate in course.values() if rate > 0])
    return courses


def _report_bending(case: System, defaults: dict[str, float], findings: Findings) -> None:
    fixed = _TIE_BREAKERS | {"deficit_cost": _LEAST_DEFICIT_COST}
    fitting = {
        key: fixed[key] * share
        for key, share in _shares_of_usual(case).items()
        if key in defaults and _TINY_SHARE <= share < _SMALL_SHARE
    }
    if fitting:
        problem = (
            f"the defaults of {', '.join(fitting)} are large beside this case's own prices,"
            " and may bend the plan"
        )
        lines = ", ".join(f"{key} = {value:.3g}" for key, value in fitting.items())
        findings.notice(OWN_FILE, "penalties", problem, f"Give them in its scale: {lines}")


def _common_costs(case: System) -> dict[str, float]:
    return case.defaults | {key: case.penalties.highest(key) for key in case.penalties.values}


def own_costs(asset: Asset[Any], case: System) -> dict[str, Array]:
    """Return an entry's costs by stage, where they are not just those of `penalties.json`."""
    keys = next(keys for kind, keys in _OWN_COSTS.items() if isinstance(asset.entry, kind))
    common = case.penalties
    found = {key: common[key] for key in keys if key in common and common.varies(key)}
    if FLOW in asset and not asset.highest(FLOW):
        found.pop("spillage_cost", None)
    # A plant's other limits cost as much to break as a minimum outflow does.
    for cost, limit in LIMIT_OF_COST.items():
        if cost != _OUTFLOW and cost in keys and limit in asset.given:
            mw_per_m3s = asset.lowest(RATE) if limit.endswith("_mw") else 1.0
            found[cost] = case.grid.full(_common_costs(case)[_OUTFLOW] / (mw_per_m3s or 1.0))
    return found | {key: asset[key] for key in keys if key in asset}


def tier_entries(
    tiers: Sequence[Asset[schema.Tier]], load_mw: Array, case: System
) -> list[dict[str, Any]]:
    """Return tiers as a full case lists them, each at its deepest and dearest."""
    return [
        {
            "depth_mw": None if np.isinf(tier.depth_mw).any() else float(tier.depth_mw.max()),
            "cost": float(tier.cost_per_mwh.max()),
        }
        for tier in tier_values(tiers, load_mw, case.grid)
    ]


def penalties_document(case: System) -> dict[str, Any]:
    """Return `penalties.json`, from penalties that are complete."""
    cost = _common_costs(case)
    deficit = max(cost.get("deficit_cost", 0.0), _given_deficit_cost(case))
    tiers = [{"depth_mw": None, "cost": deficit}]
    # Tiers that are shares of a load are listed with each bus.
    if case.common_tiers and not any("load_share" in tier for tier in case.common_tiers):
        tiers = tier_entries(case.common_tiers, case.grid.full(0), case)
    # The rest price limits that no plant has, and take a cost above any gain.
    rest = {
        key: cost[_WATER_PRICE] / (HM3_PER_M3S_HOUR if "storage" in key or "filling" in key else 1)
        for key, field in HydroPenalties.model_fields.items()
        if field.is_required()
    } | {"diversion_cost": 0.01, "fpha_violation_cost": 10 * deficit}
    return {
        "bus": {"deficit_segments": tiers, "excess_cost": cost["excess_cost"]},
        "line": {"exchange_cost": cost["exchange_cost"]},
        "hydro": rest | {key: cost[key] for key in HydroPenalties.model_fields if key in cost},
        "non_controllable_source": {"curtailment_cost": 0.0},
    }
