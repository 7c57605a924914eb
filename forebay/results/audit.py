"""Balances and costs, added up again from the simulated results and the case, without the LP."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import ABSENT, HM3_PER_M3S_HOUR, NONE, Case

_TINY = 1e-300


class Audit:
    """Takes each batch of scenarios step by step. `stages` gives the case's stage at each step."""

    def __init__(self, case: Case, stages: Array, line_losses: bool, scenarios: int) -> None:
        self._case, self._stages, self._line_losses = case, stages, line_losses
        self._edges_hours = np.append(0.0, np.cumsum(case.stages.hours[stages]))
        self._scenarios = scenarios
        self._cost_by_kind = np.zeros((scenarios, 0))
        # The worst misses, each as a share of the largest term in its step's balances.
        self._water_miss = self._energy_miss = 0.0
        self._storage_hm3 = np.zeros(0)
        self._under_way_hm3: dict[int, Array] = {}

    def take(self, numbers: Array, step: int, results: Mapping[str, Array]) -> None:
        """Each result is by scenario, and then by its own dimensions."""
        results = {  # a block that the stage lacks is NaN
            name: np.where(np.isnan(values), 0.0, values)
            for name, values in results.items()
            if name.endswith(("_hm3", "_m3s", "_mw")) or name in ("cost", "discount")
        }
        costs = results["cost"] * results["discount"][:, None]
        if not self._cost_by_kind.size:
            self._cost_by_kind = np.zeros((self._scenarios, costs.shape[1]))
        self._cost_by_kind[numbers] += costs
        self._energy_miss = max(self._energy_miss, self._energy(self._stages[step], results))
        if len(self._case.hydros.id):
            if step == 0:
                self._start(len(numbers))
            self._water_miss = max(self._water_miss, self._water(step, results))

    def figures(self, probability: Array, cost_kinds: list[str]) -> dict[str, Any]:
        costs = (probability @ self._cost_by_kind).tolist()
        return {
            "water_miss": self._water_miss if len(self._case.hydros.id) else None,
            "energy_miss": self._energy_miss,
            "cost_by_kind": dict(zip(cost_kinds, costs, strict=True)),
        }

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
        hours = stages.block_hours[stage]
        if not stages.chronological[stage]:
            hours, by_block_hm3 = hours.sum(keepdims=True), by_block_hm3.sum(2, keepdims=True)
        ends = self._edges_hours[step] + np.cumsum(hours)
        for plant in np.flatnonzero(delayed).tolist():
            for block in np.flatnonzero(hours).tolist():
                volume_hm3 = by_block_hm3[:, plant, block]
                self._send(plant, ends[block] - hours[block], ends[block], volume_hm3)
        return np.where(delayed, self._under_way_hm3.pop(step, 0.0), by_block_hm3.sum(axis=2))

    def _water(self, step: int, results: Mapping[str, Array]) -> float:
        case, stage = self._case, self._stages[step]
        hydros, pumps, sites = case.hydros, case.pumps, case.sites
        by_block = HM3_PER_M3S_HOUR * case.stages.block_hours[stage]
        steady, own = by_block.sum(), np.arange(len(hydros.id))
        released = (results["turbined_m3s"] + results["spillage_m3s"]) * by_block
        diverted = results["diversion_m3s"] @ by_block
        # Each is a volume by scenario and owner, with the plant that each owner gives it to.
        gains = [
            (np.broadcast_to(self._storage_hm3, diverted.shape), own),
            (-results["storage_hm3"], own),
            (steady * (results["inflow_m3s"] + results["added_inflow_m3s"]), own),
            (-steady * (results["evaporation_m3s"] + results["withdrawal_m3s"]), own),
            (-released.sum(axis=2) - diverted, own),
            (self._delivered_hm3(step, released), hydros.downstream),
            (diverted, hydros.diversion_target),
        ]
        if len(pumps.id):
            pumped = results["pumped_m3s"] @ by_block
            gains += [(-pumped, pumps.source), (pumped, pumps.destination)]
        if len(sites.id):
            taken = steady * results["irrigation_m3s"]
            gains += [(-taken, sites.source), (taken * sites.return_share, sites.return_to)]
        self._storage_hm3 = results["storage_hm3"]
        # A plant that is out of service hands its water to the first one below it that is not.
        serving = hydros.phase[stage] != ABSENT
        taker = np.append(own, NONE)
        for plant in np.flatnonzero(~serving).tolist():
            taker[plant] = next((at for at in hydros.course(plant) if serving[at]), NONE)
        terms = [_by_owner(volumes, taker[plants], len(own)) for volumes, plants in gains]
        return float(np.abs(np.sum(terms, axis=0)).max() / max(np.abs(terms).max(), _TINY))

    def _energy(self, stage: int, results: Mapping[str, Array]) -> float:
        case, count = self._case, len(self._case.buses.id)
        groups, lines, contracts, pumps = case.groups, case.lines, case.contracts, case.pumps
        # Results do not split a plant over its buses, so those buses are balanced as one.
        area, plant_bus = np.arange(count), np.full(len(case.hydros.id), NONE)
        plant_bus[groups.hydro] = groups.bus
        for first, second in np.unique([groups.bus, plant_bus[groups.hydro]], axis=1).T:
            area[area == area[first]] = area[second]
        signs = {"contract_mw": np.where(contracts.imports, 1.0, -1.0)[:, None], "load_mw": -1.0}
        signs |= {"pumped_m3s": -pumps.consumption_mw_per_m3s[:, None], "excess_mw": -1.0}
        buses = dict.fromkeys(("load_mw", "deficit_mw", "excess_mw"), np.arange(count)) | {
            "hydro_generation_mw": plant_bus,
            "thermal_generation_mw": case.thermals.bus,
            "source_generation_mw": case.sources.bus,
            "contract_mw": contracts.bus,
            "pumped_m3s": pumps.bus,
        }
        supplies = [
            (results[name] * signs.get(name, 1.0), bus) for name, bus in buses.items() if len(bus)
        ]
        unseen_loss_mw = np.zeros(1)
        if len(lines.id):
            loss = lines.loss_share[:, None] if self._line_losses else np.zeros((1, 1))
            sent = results["exchange_mw"]
            supplies.append((sent - loss * sent.clip(min=0), lines.target_bus))
            supplies.append((loss * sent.clip(max=0) - sent, lines.source_bus))
            # Flows both ways at once lose power that their net, which is all that is kept, hides.
            both_ways = (loss * np.minimum(lines.direct_mw, lines.reverse_mw)[stage])[None]
            for end in (lines.source_bus, lines.target_bus):
                unseen_loss_mw = unseen_loss_mw + _by_owner(both_ways, area[end], count)
        terms = [_by_owner(power_mw, area[bus], count) for power_mw, bus in supplies]
        surplus_mw = np.sum(terms, axis=0)
        miss_mw = np.maximum(-surplus_mw, surplus_mw - unseen_loss_mw).max()
        return float(max(miss_mw, 0.0) / max(np.abs(terms).max(), _TINY))


def _by_owner(values: Array, owner: Array, count: int) -> Array:
    """Add the second axis up by owner. What has the owner NONE is left out."""
    membership = owner == np.arange(count)[:, None]
    return np.moveaxis(np.tensordot(values, membership.astype(float), (1, 1)), -1, 1)
