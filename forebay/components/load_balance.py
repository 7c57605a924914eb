"""The load balance of each bus, over all that the components before it fed to it."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, by_owner, ratio
from forebay.components.core.blocks import nothing_to_merge
from forebay.components.core.component import Component, Results, Supply
from forebay.components.core.study import Study, StudyStage
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms

POWER = "power"  # in MW by bus and block; what is drawn from a bus is negative
_LEAST_SIZE = 1e-3  # of the largest plant


def add_load_balance(lp: StageBuilder, stage: StudyStage) -> None:
    """generation + imports - pumping + deficit - excess = load x block factor, in MW."""
    supply = sum(lp.close(POWER), Terms.of(0.0))
    duals = lp.rows("load_balance", supply + lp["deficit"] - lp["excess"] - lp["load_mw"], 0.0, 0.0)
    lp.report("price_per_mwh", "bus block", duals * (1 / stage.block_hours), dual=True)


def feed_power(lp: StageBuilder, stage: StudyStage, power_mw: Terms, bus: Array) -> None:
    """Give each entity's power, by block, to its bus."""
    lp.feed(POWER, power_mw.sum_into(bus, len(stage.case.buses.id)))


def supplies(stage: StudyStage, results: Results) -> list[Supply]:
    components = stage.case.components
    return [supply for own in components if own.power_mw for supply in own.power_mw(stage, results)]


class EnergyAudit:
    def __init__(self, study: Study, stages: Array) -> None:
        self._study, self._stages = study, stages

    def miss(self, step: int, results: Results) -> float:
        stage = StudyStage(self._study, self._stages[step])
        found = supplies(stage, results)
        area = np.arange(len(self._study.case.buses.id))
        for pairs in (supply.pooled for supply in found if supply.pooled is not None):
            for first, second in pairs.T:
                area[area == area[first]] = area[second]
        terms = [by_owner(supply.values, area[supply.place], len(area)) for supply in found]
        unseen_mw = sum(
            by_owner(supply.unseen_use[None], area[supply.place], len(area))
            for supply in found
            if supply.unseen_use is not None
        )
        surplus_mw = np.sum(terms, axis=0)
        miss_mw = np.maximum(-surplus_mw, surplus_mw - unseen_mw).max(initial=0)
        # Where a producer stands idle, every term is round-off, and so is no measure of a miss.
        size_mw = max(np.abs(terms).max(initial=0), _LEAST_SIZE * _largest_plant_mw(stage))
        return float(ratio(miss_mw, size_mw))


def _largest_plant_mw(stage: StudyStage) -> float:
    limits = [own.capacity_mw(stage) for own in stage.case.components if own.capacity_mw]
    return float(max(own.max(initial=0, where=np.isfinite(own)) for own in limits))


LOAD_BALANCE = Component(
    name="energy", add_to=add_load_balance, merge_blocks=nothing_to_merge, audit=EnergyAudit
)
