"""The penalties that a short case leaves out."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.case.ending import TIE, EndValues
from forebay.case.settings.layers import OWN_FILE
from forebay.case.short_form import schema
from forebay.case.short_form.reading import position
from forebay.components.core.penalties import HydroPenalties
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.files.findings import Findings

_WATER_PRICE = "inflow_nonnegativity_cost"
_LEAST_DEFICIT_COST = 1000.0
_TIE_BREAKERS = {"excess_cost": 1.0, "exchange_cost": 0.01, "spillage_cost": 0.01}
# Those figures suit a case in which a MWh, and 1 m3/s for an hour, are each worth about this.
_USUAL_WORTH = 100.0
# Under the first share of it they would rule the plan, and shrink. Under the second they bend it.
_TINY_SHARE, _SMALL_SHARE = 1e-4, 1e-2


def with_default_penalties(
    case: schema.ShortCase, ending: EndValues | None, findings: Findings
) -> schema.ShortCase:
    """Complete the penalties, so that each remedy costs more than all that it could gain."""
    usual = defaults = _defaults(case, np.zeros(len(case.cascade)))
    if ending:
        defaults = _defaults(case, ending.worth_keeping(usual[_WATER_PRICE]))
    given = case.penalties.model_dump(exclude_none=True)
    defaults = {key: value for key, value in defaults.items() if key not in given}
    if used := [f"{key} = {value:.6g}" for key, value in defaults.items()]:
        findings.notice(OWN_FILE, "penalties", f"these defaults apply: {', '.join(used)}")
    if raised := [key for key, value in defaults.items() if value > usual[key]]:
        problem = (
            f"the value of water at the study's end raises the defaults of {', '.join(raised)}"
        )
        findings.notice(OWN_FILE, "penalties", problem, "Give a price there to keep it lower")
    _report_bending(case, defaults, findings)
    return case.model_copy(update={"penalties": case.penalties.model_copy(update=defaults)})


def _dearest_per_mwh(case: schema.ShortCase) -> float:
    prices = [price for bus in case.buses for price in bus.price_per_mwh or ()]
    return max([0.0, *prices, *(plant.cost_per_mwh for plant in case.thermals)])


def _given_deficit_cost(penalties: schema.Penalties) -> float | None:
    tiers = penalties.deficit_segments
    return max(tier.cost for tier in tiers) if tiers else penalties.deficit_cost


def _shares_of_usual(case: schema.ShortCase) -> dict[str, float]:
    """Return, for each fixed default, the worth of what it prices as a share of the usual one."""
    deficit = _given_deficit_cost(case.penalties) or _LEAST_DEFICIT_COST
    energy = (_dearest_per_mwh(case) or deficit * _USUAL_WORTH / _LEAST_DEFICIT_COST) / _USUAL_WORTH
    water = energy * (max(plant.turbines.mw_per_m3s for plant in case.hydros) or 1.0)
    by_energy = dict.fromkeys(("deficit_cost", "excess_cost", "exchange_cost"), energy)
    return by_energy | {"spillage_cost": water}


def _defaults(case: schema.ShortCase, kept: Array) -> dict[str, float]:
    """Return the default penalties. `kept` is each plant's value of water at the end."""
    given = case.penalties.model_dump(exclude_none=True)
    scale = {
        key: share if share < _TINY_SHARE else 1.0 for key, share in _shares_of_usual(case).items()
    }
    courses = _productivities_below(case)
    defaults = {}
    if (deficit := _given_deficit_cost(case.penalties)) is None:
        deficit = max(_LEAST_DEFICIT_COST * scale["deficit_cost"], 5 * _dearest_per_mwh(case))
        # With the other turbines full, water that is let go may pass the weakest one only.
        gains = [value / min(rates) for value, rates in zip(kept, courses, strict=True) if rates]
        if (gain := float(max(gains, default=0.0))) > deficit * (1 + TIE):
            deficit = 1.2 * gain
        defaults["deficit_cost"] = deficit
    productivity = sum(plant.turbines.mw_per_m3s for plant in case.hydros)
    irrigation = HM3_PER_M3S_HOUR * sum(site.benefit_per_hm3 for site in case.irrigation)
    # The most that a flow of 1 m3/s can save in an hour: by passing every plant, or by passing
    # those that are not below some reservoir and staying in that.
    stays = [
        deficit * (productivity - sum(rates)) + value
        for value, rates in zip(kept, courses, strict=True)
        if value
    ]
    worth = float(max([deficit * (productivity or 1e-3), *stays])) + irrigation
    outflow = given.get("outflow_violation_below_cost", 1.2 * worth)
    floors = sum(plant.min_outflow_m3s > 0 for plant in case.cascade)
    return defaults | {
        "outflow_violation_below_cost": outflow,
        _WATER_PRICE: 1.1 * (worth + floors * outflow),
        **{key: cost * scale[key] for key, cost in _TIE_BREAKERS.items()},
        "turbined_cost": 0.0,
    }


def _productivities_below(case: schema.ShortCase) -> list[list[float]]:
    """Return, for each plant, those of the turbines that its water passes, its own included."""
    cascade = case.cascade
    rates = [plant.turbines.mw_per_m3s for plant in cascade]
    below = [position(plant.downstream, cascade) for plant in cascade]
    courses = []
    for first in range(len(cascade)):
        course: dict[int, float] = {}
        plant: int | None = first
        while plant is not None and plant not in course:  # a loop is refused later
            course[plant] = rates[plant]
            plant = below[plant]
        courses.append([rate for rate in course.values() if rate > 0])
    return courses


def _report_bending(case: schema.ShortCase, defaults: dict[str, float], findings: Findings) -> None:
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


def penalties_document(penalties: schema.Penalties) -> dict[str, Any]:
    """Return `penalties.json`, from penalties that are complete."""
    cost = penalties.model_dump(exclude_none=True)
    tiers = cost.get("deficit_segments") or [{"cost": cost["deficit_cost"]}]
    deficit = max(tier["cost"] for tier in tiers)
    # The rest price limits that the short form cannot set, and take a cost above any gain.
    rest = {
        key: cost[_WATER_PRICE] / (HM3_PER_M3S_HOUR if "storage" in key or "filling" in key else 1)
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
