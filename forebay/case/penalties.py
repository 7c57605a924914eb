"""The penalties that a short case leaves out."""

from __future__ import annotations

from typing import Any

from forebay.case.findings import Findings
from forebay.case.model import HM3_PER_M3S_HOUR
from forebay.case.schema import short as schema
from forebay.case.schema.system import HydroPenalties
from forebay.case.settings import OWN_FILE


def complete_penalties(case: schema.ShortCase, findings: Findings) -> dict[str, Any]:
    """Complete the penalties, so that each remedy costs more than all that it could gain."""
    given = case.penalties.model_dump(exclude_none=True)
    prices = [price for bus in case.buses for price in bus.price_per_mwh or ()]
    dearest = max([0.0, *prices, *(plant.cost_per_mwh for plant in case.thermals)])
    defaults = {} if "deficit_segments" in given else {"deficit_cost": max(1000.0, 5 * dearest)}
    tiers = given.get("deficit_segments") or [{"cost": (defaults | given)["deficit_cost"]}]
    deficit = max(tier["cost"] for tier in tiers)
    # The most that a flow of 1 m3/s can save in an hour, by passing every plant.
    worth = deficit * max(sum(plant.turbines.mw_per_m3s for plant in case.hydros), 1e-3)
    worth += HM3_PER_M3S_HOUR * sum(site.benefit_per_hm3 for site in case.irrigation)
    outflow = given.get("outflow_violation_below_cost", 1.2 * worth)
    floors = sum(plant.min_outflow_m3s > 0 for plant in case.cascade)
    defaults |= {
        "outflow_violation_below_cost": outflow,
        "inflow_nonnegativity_cost": 1.1 * (worth + floors * outflow),
        "excess_cost": 1.0,
        "exchange_cost": 0.01,
        "spillage_cost": 0.01,
        "turbined_cost": 0.0,
    }
    cost = defaults | given
    if used := [f"{key} = {value:.6g}" for key, value in defaults.items() if key not in given]:
        findings.notice(OWN_FILE, "penalties", f"these defaults apply: {', '.join(used)}")
    # The rest price limits that the short form cannot set, and take a cost above any gain.
    rest = {
        key: cost["inflow_nonnegativity_cost"]
        / (HM3_PER_M3S_HOUR if "storage" in key or "filling" in key else 1)
        for key, field in HydroPenalties.model_fields.items()
        if field.is_required()
    } | {"diversion_cost": 0.01, "fpha_violation_cost": 10 * deficit}
    return {
        "bus": {
            "deficit_segments": [{"depth_mw": None} | tier for tier in tiers],
            "excess_cost": cost["excess_cost"],
        },
        "line": {"exchange_cost": cost["exchange_cost"]},
        "hydro": rest | {key: cost[key] for key in HydroPenalties.model_fields if key in cost},
        "non_controllable_source": {"curtailment_cost": 0.0},
    }
