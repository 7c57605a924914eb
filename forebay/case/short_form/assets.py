"""An entry of `forebay.toml`, with its limits, costs and prices laid over the stages and blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel

from forebay.arrays import Array
from forebay.calendar.days import ByParts, DayBlocks, StageDays
from forebay.calendar.values import ValueReader, on_blocks
from forebay.calendar.varying import varying_keys
from forebay.files.findings import Findings

Model = TypeVar("Model", bound=BaseModel, covariant=True)


@dataclass(frozen=True)
class Grid:
    """The stages and blocks of a study, and where to report what does not fit them."""

    days: StageDays
    blocks: DayBlocks
    findings: Findings

    def full(self, value: float) -> Array:
        return np.broadcast_to(float(value), self.blocks.hours.shape)


@dataclass(frozen=True)
class Asset(Generic[Model]):
    entry: Model
    name: str
    file: str
    place: str
    given: dict[str, ByParts]  # by key, as it was read
    values: dict[str, Array] = field(default_factory=dict)  # by stage and block, once they are laid

    @classmethod
    def read(cls, values: ValueReader, entry: Any, name: str, file: str, place: str) -> Asset[Any]:
        return cls(entry, name, file, place, values.of_entry(entry, name, file, place))

    def lay(self, grid: Grid, bases: Mapping[str, Array] | None = None) -> None:
        """Lay each key over the blocks. Days for which it has no value keep its base, if it has one."""
        for key, given in self.given.items():
            with grid.findings.collecting():
                place, base = f"{self.place}.{key}", (bases or {}).get(key)
                self.values[key] = on_blocks(given, grid.blocks, grid.days, self.file, place, base)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Array:
        return self.values[key]

    @property
    def is_sound(self) -> bool:
        """Tell whether every key that it gives could be read and laid."""
        keys = varying_keys(type(self.entry))
        return all(key in self for key in keys if getattr(self.entry, key) is not None)

    def varies(self, key: str) -> bool:
        """Tell whether a key is written as anything but one number."""
        return not isinstance(getattr(self.entry, key), float | None)

    def highest(self, key: str, default: float = 0.0) -> float:
        """A list counts whole, so that the answer is the same for any part of the year."""
        return max([float(self[key].max()), *self._listed(key)]) if key in self else default

    def lowest(self, key: str, default: float = 0.0) -> float:
        return min([float(self[key].min()), *self._listed(key)]) if key in self else default

    def _listed(self, key: str) -> list[float]:
        written = getattr(self.entry, key, None)
        return written if isinstance(written, list) else []

    def report(self, findings: Findings, key: str, problem: str, fix: str) -> None:
        findings.error(self.file, f"{self.place}.{key}", problem, fix)

    def check_order(self, grid: Grid, lower: str, upper: str) -> None:
        if lower not in self or upper not in self:
            return
        if (wrong := (self[lower] > self[upper]) & (grid.blocks.hours > 0)).any():
            stage, block = np.argwhere(wrong)[0]
            problem = f"{self[lower][stage, block]:g} exceeds {upper}"
            if not wrong.all():
                problem += (
                    f", {self[upper][stage, block]:g}, in the stage from {grid.days.edges[stage]}"
                )
            self.report(grid.findings, lower, problem, "Correct one of them")
