"""What results say of hydro plants, beside the values that their rows report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from forebay.arrays import Array, by_owner
from forebay.components.core.case import Case
from forebay.components.core.component import Dual, Penalty, Results, Supply
from forebay.components.core.study import Study, StudyStage
from forebay.components.hydro.cascade import Cascade
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.lp.prices import Prices

# For each slack of a hydro plant: what it means, and its penalty.
_SLACKS = {
    "outflow_shortfall_m3s": ("Outflow below minimum", "outflow_violation_below_cost"),
    "outflow_overshoot_m3s": ("Outflow above maximum", "outflow_violation_above_cost"),
    "spillage_shortfall_m3s": ("Spill below minimum", "spillage_violation_below_cost"),
    "spillage_overshoot_m3s": ("Spill above maximum", "spillage_violation_above_cost"),
    "diversion_shortfall_m3s": ("Diversion below minimum", "diversion_violation_below_cost"),
    "diversion_overshoot_m3s": ("Diversion above maximum", "diversion_violation_above_cost"),
    "turbined_shortfall_m3s": ("Turbined flow below minimum", "turbined_violation_below_cost"),
    "generation_shortfall_mw": ("Generation below minimum", "generation_violation_below_cost"),
    "plane_overshoot_mw": ("Generation above its planes", "fpha_violation_cost"),
    "storage_shortfall_hm3": ("Storage below minimum", "storage_violation_below_cost"),
    "filling_shortfall_hm3": ("Filling behind target", "filling_target_violation_cost"),
    "evaporation_overshoot_m3s": ("Evaporation above its line", "evaporation_violation_pos_cost"),
    "evaporation_shortfall_m3s": ("Evaporation below its line", "evaporation_violation_neg_cost"),
    "withdrawal_overshoot_m3s": ("Withdrawal above target", "water_withdrawal_violation_pos_cost"),
    "withdrawal_shortfall_m3s": ("Withdrawal below target", "water_withdrawal_violation_neg_cost"),
    "added_inflow_m3s": ("Bought water (added inflow)", "inflow_nonnegativity_cost"),
}


def _slack_cost(name: str, penalty: str, case: Case, values: Array, stages: Array) -> Array:
    price = np.nan_to_num(case.hydros.penalty(penalty)[stages])
    block_hours = case.stages.block_hours[stages]
    if name.endswith("_hm3"):
        return np.asarray(values * price)
    if values.ndim > 3:
        return np.asarray((values * block_hours[:, None]).sum(axis=3) * price)
    return np.asarray(values * price * block_hours.sum(axis=1, keepdims=True))


PENALTIES = {
    name.rpartition("_")[0]: Penalty(title, name, partial(_slack_cost, name, penalty))
    for name, (title, penalty) in _SLACKS.items()
}


def _outflow_limits(study: Study, prices: Prices) -> Array:
    # A shortfall is capped at the minimum itself. With no outflow at all it sits on that cap,
    # and the row's dual may then exceed the penalty, which is all that a higher minimum costs.
    penalty = prices.by_column(prices.problem.cost[None], "outflow_shortfall_m3s", elsewhere=np.inf)
    return np.asarray(np.minimum(prices.by_row(prices.duals, "outflow_limits"), penalty))


def _storage_limits(study: Study, prices: Prices) -> Array:
    return prices.by_column(prices.reduced_costs, "storage_between", "storage_out")


def _turbine_capacity(study: Study, prices: Prices) -> Array:
    """A plant has limits on flow and on power, whole and by bus, so all are raised together."""
    problem = prices.problem
    worth = prices.of_capacities * np.where(problem.upper < np.inf, problem.upper, 0.0)
    by_cell = prices.by_column(worth, "cell_turbined", "plane_generation")
    by_plant = by_owner(by_cell, study.derived(Cascade).cell_hydro, len(study.case.hydros.id))
    worth = prices.duals * np.where(problem.row_upper < np.inf, problem.row_upper, 0.0)
    return np.asarray((by_plant + prices.by_row(worth, "max_turbined", "max_generation")) / 100)


DUALS = {
    "outflow_limits": Dual("hydro block", "currency/(m3/s)", find=_outflow_limits),
    "min_turbined": Dual("hydro block", "currency/(m3/s)"),
    "min_generation": Dual("hydro block", "currency/MW"),
    "storage_floor": Dual("hydro", "currency/hm3"),
    "filling_floor": Dual("hydro", "currency/hm3"),
    "storage_limits": Dual("hydro", "currency/hm3", "storage_out", _storage_limits),
    "turbine_capacity": Dual("hydro block", "currency/percent", "cell_turbined", _turbine_capacity),
}
SAVINGS = {
    "outflow_limits_dual": ("Outflow limit", "m³/s"),
    "min_turbined_dual": ("Minimum turbined flow", "m³/s"),
    "min_generation_dual": ("Minimum generation", "MW"),
    "storage_floor_dual": ("Minimum storage", "hm³"),
    "filling_floor_dual": ("Filling target", "hm³"),
}


def power_mw(stage: StudyStage, results: Results) -> Iterator[Supply]:
    """Results do not split a plant over its buses, so those are pooled."""
    groups, bus = stage.case.groups, np.zeros(len(stage.case.hydros.id), int)
    bus[groups.hydro] = groups.bus
    pairs = np.array([groups.bus, bus[groups.hydro]])
    yield Supply(results["hydro_generation_mw"], bus, pooled=pairs[:, pairs[0] != pairs[1]])


def water_hm3(stage: StudyStage, results: Results) -> Iterator[Supply]:
    """Return all but the storage and the releases, which the audit follows from step to step."""
    hydros, own = stage.case.hydros, np.arange(len(stage.case.hydros.id))
    steady = HM3_PER_M3S_HOUR * stage.hours
    diverted = results["diversion_m3s"] @ (HM3_PER_M3S_HOUR * stage.block_hours)
    yield Supply(steady * (results["inflow_m3s"] + results["added_inflow_m3s"]), own)
    yield Supply(-steady * (results["evaporation_m3s"] + results["withdrawal_m3s"]), own)
    yield Supply(-diverted, own)
    yield Supply(diverted, hydros.diversion_target)
