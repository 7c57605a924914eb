"""What the hydro plants' rows know: the cascade over the whole study, and at one stage."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.timeline import Timeline
from forebay.components.core.study import Study, StudyStage
from forebay.components.hydro.records import ABSENT, HM3_PER_M3S_HOUR, OPERATING
from forebay.lp.terms import Terms


class Cascade:
    def __init__(self, study: Study) -> None:
        self.case = study.case
        self._values_fixed_storage = bool(study.settings.engine.value_fixed_storage)

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        groups = self.case.groups
        return np.unique(np.column_stack([groups.hydro, groups.bus]), axis=0, return_inverse=True)

    @property
    def cell_hydro(self) -> Array:
        """A cell is the part of a plant on one bus."""
        return np.asarray(self._cells[0][:, 0])

    @property
    def cell_bus(self) -> Array:
        return np.asarray(self._cells[0][:, 1])

    def by_cell(self, by_group: Array) -> Array:
        total = np.zeros((len(self.cell_hydro), *by_group.shape[1:]))
        np.add.at(total, self._cells[1].ravel(), by_group)
        return total

    def by_plant(self, by_cell: Array) -> Array:
        total = np.zeros((len(self.case.hydros.id), *by_cell.shape[1:]))
        np.add.at(total, self.cell_hydro, by_cell)
        return total

    @cached_property
    def storage_range_hm3(self) -> tuple[Array, Array]:
        """The hard limits on storage, by plant: at the start, and at the end of each stage."""
        hydros = self.case.hydros
        low = np.vstack(
            [hydros.initial_storage_hm3, np.where(hydros.fills, 0.0, hydros.min_storage_hm3)]
        )
        high = np.vstack([hydros.initial_storage_hm3, hydros.max_storage_hm3])
        for stage, plant in np.argwhere(hydros.phase == ABSENT):
            low[stage + 1, plant], high[stage + 1, plant] = low[stage, plant], high[stage, plant]
        return low, high

    @cached_property
    def stores(self) -> Array:
        """Whether a plant's storage is a state: it can change, or cuts are to value it anyway."""
        low, high = self.storage_range_hm3
        hydros = self.case.hydros
        return np.asarray(
            (low.min(axis=0) < high.max(axis=0))
            | (hydros.dead_storage_hm3 < hydros.full_storage_hm3)
            | self._values_fixed_storage
        )

    @cached_property
    def arrivals(self) -> Timeline:
        stages = self.case.stages
        return Timeline.of(stages, stages.water_after, self.case.hydros.travel_hours.max(initial=0))


class HydroStage(StudyStage):
    def __init__(self, stage: StudyStage) -> None:
        super().__init__(stage.study, stage.index)
        self.cascade, hydros = stage.study.derived(Cascade), stage.case.hydros
        self.plants = len(hydros.id)
        self.present: Array = hydros.phase[stage.index] != ABSENT
        self.operating: Array = hydros.phase[stage.index] == OPERATING

    def limit(self, name: str) -> Array:
        return self.by_block(self.case.hydros.limit(name))

    def penalty(self, name: str) -> Array:
        return np.asarray(self.case.hydros.penalty(name)[self.index])

    def block_penalty(self, name: str) -> Array:
        """Return a plant's cost per unit and hour as a cost per unit, by block."""
        return np.asarray(self.penalty(name)[:, None] * self.block_hours)

    def volume_hm3(self, flow_m3s: Terms) -> Terms:
        """Turn flows by entity and block into volumes by entity and period."""
        volume = flow_m3s * (HM3_PER_M3S_HOUR * self.block_hours)
        return volume if self.chronological else volume.sum(1)[:, None]

    def receiver(self, plants: Array) -> Array:
        """Return the plant that takes water sent to each of these: the first one in service."""
        found = plants.copy()
        while (passing := (found != NONE) & ~self.present[found]).any():
            found[passing] = self.case.hydros.downstream[found[passing]]
        return found

    def sent(self, flow: Terms, plants: Array) -> Terms:
        """Add flows up by the plant that takes what each sends to one of these."""
        return flow.sum_into(self.receiver(plants), self.plants)
