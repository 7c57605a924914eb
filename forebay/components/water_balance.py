"""The water balance of each plant, over all that the components before it fed to it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from forebay.arrays import Array, by_owner, ratio
from forebay.components.core.blocks import nothing_to_merge
from forebay.components.core.component import Component, Results, Supply
from forebay.components.core.study import Study, StudyStage
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms

# Both are in m3/s by plant: one by block, and one, with an axis of length 1, for the whole stage.
WATER_BY_BLOCK, STEADY_WATER = "water by block", "steady water"


def add_water_balance(lp: StageBuilder, study_stage: StudyStage) -> None:
    """storage after - storage before = arrivals - releases - consumption, in hm3 by period.

    A plant out of service keeps its storage, and its water goes to the next plant in service.
    """
    stage = HydroStage(study_stage)
    by_block = sum(lp.close(WATER_BY_BLOCK), Terms.of(0.0))
    steady = sum(lp.close(STEADY_WATER), Terms.of(0.0))
    gain = stage.volume_hm3(by_block) + steady * (HM3_PER_M3S_HOUR * stage.period_hours)
    duals = lp.rows("water_balance", lp["storage"][:, 1:] - lp["storage"][:, :-1] - gain, 0.0, 0.0)
    value = (duals * (-stage.period_hours / stage.hours)).sum(1)
    lp.report("water_value_per_hm3", "hydro", value, dual=True)
    if stage.case.hydros.daily_cycle is not None and stage.blocks > 1 and not stage.chronological:
        _add_daily_cycle(lp, stage, by_block, stage.case.hydros.daily_cycle & stage.present)


def _add_daily_cycle(lp: StageBuilder, stage: HydroStage, net_m3s: Terms, cycles: Array) -> None:
    """The blocks follow one another every day, and the swing that they cause fits the reservoir:

    level after a block - level before = (its net inflow - the day's mean) x its hours a day, in hm3.
    """
    hydros, share = stage.case.hydros, stage.block_hours / stage.hours
    size_hm3 = hydros.max_storage_hm3[stage.index] - hydros.min_storage_hm3[stage.index]
    level = lp.columns("daily_level", np.zeros(stage.blocks), size_hm3[:, None], cycles[:, None])
    swing = (net_m3s - (net_m3s * share).sum(1)[:, None]) * (24 * HM3_PER_M3S_HOUR * share)
    # A day's swings add up to nothing, so the first block's row follows from the others.
    lp.rows("daily_cycle", level[:, 1:] - level[:, :-1] - swing[:, 1:], 0.0, 0.0, cycles[:, None])


class WaterAudit:
    """Follows the storages and the water under way, which results give no step by itself."""

    def __init__(self, study: Study, stages: Array) -> None:
        self._study, self._case, self._stages = study, study.case, stages
        self._edges_hours = np.append(0.0, np.cumsum(study.case.stages.hours[stages]))
        self._storage_hm3 = np.zeros(0)
        self._under_way_hm3: dict[int, Array] = {}

    def miss(self, step: int, results: Results) -> float:
        hydros = self._case.hydros
        if not len(hydros.id):
            return 0.0
        stage, own = (
            HydroStage(StudyStage(self._study, self._stages[step])),
            np.arange(len(hydros.id)),
        )
        if step == 0:
            self._start(len(results["storage_hm3"]))
        flow_m3s = results["turbined_m3s"] + results["spillage_m3s"]
        released_hm3 = flow_m3s * (HM3_PER_M3S_HOUR * stage.block_hours)
        gains = [
            Supply(np.broadcast_to(self._storage_hm3, results["storage_hm3"].shape), own),
            Supply(-results["storage_hm3"], own),
            Supply(-released_hm3.sum(axis=2), own),
            Supply(self._delivered_hm3(step, released_hm3), hydros.downstream),
        ]
        self._storage_hm3 = results["storage_hm3"]
        for component in self._case.components:
            gains += component.water_hm3(stage, results) if component.water_hm3 else ()
        terms = [by_owner(gain.values, stage.receiver(gain.place), len(own)) for gain in gains]
        return float(ratio(np.abs(np.sum(terms, axis=0)).max(), np.abs(terms).max()))

    def _start(self, count: int) -> None:
        hydros = self._case.hydros
        self._storage_hm3 = hydros.initial_storage_hm3
        self._under_way_hm3 = defaultdict(lambda: np.zeros((count, len(hydros.id))))
        for plant, first_hour, last_hour, flow_m3s in hydros.past_releases:
            volume_hm3 = HM3_PER_M3S_HOUR * flow_m3s * (last_hour - first_hour)
            self._send(int(plant), first_hour, last_hour, np.full(count, volume_hm3))

    def _send(self, plant: int, first_hour: float, last_hour: float, volume_hm3: Array) -> None:
        """Spread an even release over the steps in which it reaches the next plant."""
        delay = self._case.hydros.travel_hours[plant]
        hours = np.diff(self._edges_hours.clip(first_hour + delay, last_hour + delay))
        for step in np.flatnonzero(hours).tolist():
            share = hours[step] / (last_hour - first_hour)
            self._under_way_hm3[step][:, plant] += share * volume_hm3

    def _delivered_hm3(self, step: int, by_block_hm3: Array) -> Array:
        """Return what reaches the next plant, in this step, of each plant's releases."""
        stages, stage = self._case.stages, self._stages[step]
        delayed = self._case.hydros.travel_hours > 0
        hours = stages.block_hours[stage, : by_block_hm3.shape[2]]
        if not stages.chronological[stage]:
            hours, by_block_hm3 = hours.sum(keepdims=True), by_block_hm3.sum(2, keepdims=True)
        ends = self._edges_hours[step] + np.cumsum(hours)
        for plant in np.flatnonzero(delayed).tolist():
            for block in np.flatnonzero(hours).tolist():
                volume_hm3 = by_block_hm3[:, plant, block]
                self._send(plant, ends[block] - hours[block], ends[block], volume_hm3)
        return np.where(delayed, self._under_way_hm3.pop(step, 0.0), by_block_hm3.sum(axis=2))


WATER_BALANCE = Component(
    name="water", add_to=add_water_balance, merge_blocks=nothing_to_merge, audit=WaterAudit
)
