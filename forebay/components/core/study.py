"""What the constraint families know: the whole study, and the stage being built."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from forebay.arrays import Array
from forebay.calendar.timeline import Timeline
from forebay.case.settings.schema import Settings
from forebay.components.core.case import ABSENT, HM3_PER_M3S_HOUR, NONE, OPERATING, Case, Planes
from forebay.components.generic.expressions.evaluation import Evaluator, Form
from forebay.components.generic.expressions.grammar import parse
from forebay.components.thermal.reading import delivery_timeline
from forebay.files.origins import Origins
from forebay.lp.terms import Terms


@dataclass(frozen=True)
class Study:
    """A case with what is derived from it once for all stages."""

    case: Case
    planes: Planes
    settings: Settings
    origins: Origins = field(default_factory=Origins)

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
        """Whether a plant's storage can ever change, and so is a state."""
        low, high = self.storage_range_hm3
        hydros = self.case.hydros
        return np.asarray(
            (low.min(axis=0) < high.max(axis=0))
            | (hydros.dead_storage_hm3 < hydros.full_storage_hm3)
        )

    @cached_property
    def deliveries(self) -> Timeline:
        thermals = self.case.thermals
        return delivery_timeline(self.case.stages, thermals.lead_stages, thermals.lead_hours)

    @cached_property
    def arrivals(self) -> Timeline:
        stages = self.case.stages
        return Timeline.of(stages, stages.water_after, self.case.hydros.travel_hours.max(initial=0))

    @cached_property
    def constraint_forms(self) -> list[tuple[Form, str, Form | None]]:
        """Each generic constraint's form, operator and condition, at the mean load."""
        evaluator = Evaluator(self.case)
        return [
            evaluate(self.case, index, evaluator) for index in range(len(self.case.constraints.id))
        ]

    def is_random(self, kind: str, std: Array) -> Array:
        """Tell which loads or availabilities may differ from their mean, in any phase."""
        external = self.case.scenarios.external[..., self.case.series[kind]]
        return np.asarray((std > 0) | ~np.isnan(external).all(axis=1))


def evaluate(case: Case, index: int, evaluator: Evaluator) -> tuple[Form, str, Form | None]:
    constraints = case.constraints
    with np.errstate(all="ignore"):
        condition = constraints.active_when[index]
        active = evaluator.condition(parse(condition)) if condition else None
        return *evaluator.relation(constraints.expression[index]), active


class StudyStage:
    """One stage's view of a study. Water is balanced over periods: its blocks, or all of it."""

    def __init__(self, study: Study, index: int) -> None:
        self.study, self.case, self.index = study, study.case, index
        stages, hydros = self.case.stages, self.case.hydros
        self.block_hours: Array = stages.block_hours[index][stages.block_hours[index] > 0]
        self.blocks = len(self.block_hours)
        self.hours = float(self.block_hours.sum())
        self.chronological = bool(stages.chronological[index])
        self.period_hours = self.block_hours if self.chronological else np.array([self.hours])
        self.period_of_block = np.arange(self.blocks) * self.chronological
        self.plants = len(hydros.id)
        self.present: Array = hydros.phase[index] != ABSENT
        self.operating: Array = hydros.phase[index] == OPERATING

    def by_block(self, values: Array) -> Array:
        """Take this stage from an array over stage, entity and block."""
        return np.asarray(values[self.index, :, : self.blocks])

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
