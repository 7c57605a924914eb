"""The limits of a plant's turbines, shared out over its buses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.production import NO_CAPACITY
from forebay.components.hydro.records import CONSTANT, TURBINE_LIMITS
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms


@dataclass(frozen=True)
class Turbines:
    """Limits by cell and block. All are zero where a cell cannot run."""

    limits: dict[str, Array]
    productivity: Array  # by cell; zero where planes set the generation
    planed: Array

    @classmethod
    def of(cls, stage: HydroStage) -> Turbines:
        cascade, case, t = stage.cascade, stage.case, stage.index
        owner, cells = case.groups.hydro, cascade.cell_hydro
        constant = case.production.model[t] == CONSTANT
        productivity = case.production.productivity_mw_per_m3s[t] * constant

        def usable(flow: Array, power: Array, plants: Array) -> tuple[Array, Array]:
            # With constant productivity, a limit on power is a limit on flow.
            rate = productivity[plants, None]
            runs = (np.minimum(flow, power) > NO_CAPACITY) & stage.operating[plants, None]
            by_power = np.divide(power, rate, out=np.full(power.shape, np.inf), where=rate > 0)
            return np.minimum(flow, by_power) * runs, power * runs

        group = dict(zip(TURBINE_LIMITS, map(stage.by_block, case.groups.limits), strict=True))
        group_flow, group_power = usable(
            group["max_turbined_m3s"], group["max_generation_mw"], owner
        )
        plant_flow, plant_power = usable(
            stage.limit("max_turbined_m3s")[cells], stage.limit("max_generation_mw")[cells], cells
        )
        flow = np.minimum(cascade.by_cell(group_flow), plant_flow)
        power = np.minimum(cascade.by_cell(group_power), plant_power)
        limits = {"max_turbined_m3s": flow, "max_generation_mw": power}
        for name in ("min_turbined_m3s", "min_generation_mw"):
            limits[name] = cascade.by_cell(group[name] * (group_flow > 0)) * (flow > 0)
        return cls(limits, productivity[cells], ~constant[cells] & stage.operating[cells])


def add_plant_limits(
    lp: StageBuilder, stage: HydroStage, turbines: Turbines, quantity: str, by_cell: Terms
) -> Terms:
    """Hold `turbined_m3s` or `generation_mw` to its limits, and return each plant's total.

    Minimums are soft, for each cell and for the plant; a shortfall is charged once.
    """
    cascade, cells = stage.cascade, stage.cascade.cell_hydro
    name, _, unit = quantity.partition("_")
    split = np.bincount(cells, minlength=stage.plants)[:, None] > 1
    total = by_cell.sum_into(cells, stage.plants)
    lp.rows(f"max_{name}", total, upper=stage.limit(f"max_{quantity}"), where=split)
    cell_floor = turbines.limits[f"min_{quantity}"]
    runs = cascade.by_plant(turbines.limits["max_turbined_m3s"]) > 0
    floor = np.maximum(stage.limit(f"min_{quantity}") * runs, cascade.by_plant(cell_floor))
    binds = split[cells] & (cell_floor > 0)
    cell_slack = lp.columns(f"cell_{name}_shortfall", 0.0, np.inf, binds)
    lp.rows(f"cell_min_{name}", by_cell + cell_slack, lower=cell_floor, where=binds)
    shortfall = lp.columns(f"{name}_shortfall", 0.0, np.inf, floor > 0) + cell_slack.sum_into(
        cells, stage.plants
    )
    lp.rows(f"min_{name}", total + shortfall, lower=floor, where=floor > 0)
    lp.charge(f"{name}_shortfall", shortfall * stage.block_penalty(f"{name}_violation_below_cost"))
    lp.report(f"{name}_shortfall_{unit}", "hydro block", shortfall)
    return total
