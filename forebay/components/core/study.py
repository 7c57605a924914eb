"""What the components know: the whole study, and the stage being built."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from forebay.arrays import Array, Record
from forebay.components.core.case import Case
from forebay.files.origins import Origins

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings
    from forebay.components.hydro.records import Planes


@dataclass(frozen=True)
class Study:
    """A case with what is derived from it once for all stages."""

    case: Case
    planes: Planes
    settings: Settings
    origins: Origins = field(default_factory=Origins)
    is_relaxation: bool = False  # so that a component may leave out rows that matter little
    _derived: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def derived(self, make: Callable[[Study], Record]) -> Record:
        """Return what a component derives from the study, which is made only once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        found: Record = self._derived[make]
        return found

    def is_random(self, kind: str, std: Array) -> Array:
        """Tell which loads or availabilities may differ from their mean, in any phase."""
        external = self.case.scenarios.external[..., self.case.series[kind]]
        return np.asarray((std > 0) | ~np.isnan(external).all(axis=1))


class StudyStage:
    """One stage's view of a study. A store is balanced over periods: its blocks, or all of it."""

    def __init__(self, study: Study, index: int) -> None:
        self.study, self.case, self.index = study, study.case, index
        stages = self.case.stages
        self.block_hours: Array = stages.block_hours[index][stages.block_hours[index] > 0]
        self.blocks = len(self.block_hours)
        self.hours = float(self.block_hours.sum())
        self.chronological = bool(stages.chronological[index])
        self.period_hours = self.block_hours if self.chronological else np.array([self.hours])
        self.period_of_block = (
            np.arange(self.blocks) if self.chronological else np.zeros(self.blocks, int)
        )

    def by_block(self, values: Array) -> Array:
        """Take this stage from an array over stage, entity and block."""
        return np.asarray(values[self.index, :, : self.blocks])
