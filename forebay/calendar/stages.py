"""The stages of a study, and the nodes of its policy graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array, over


@dataclass(frozen=True, kw_only=True)
class Stages:
    id: Array = over("stage")
    start: Array = over("stage")
    end: Array = over("stage")
    season: Array = over("stage")
    block_hours: Array = over("stage block")
    block_name: Array = over("stage block")
    chronological: Array = over("stage")
    annual_rate: Array = over("stage")
    openings: Array = over("stage")
    sampling_method: Array = over("stage")
    cvar_weight: Array = over("stage")
    cvar_tail: Array = over("stage")
    cycle_start: int  # the stage that follows the last one, or NONE
    seasons: dict[str, Any] | None  # `season_definitions`, as written
    before: list[dict[str, Any]]  # id, start, end and season of each pre-study stage
    thermal_after: list[dict[str, Any]]  # id, start, end and hours of each post-study stage
    water_after: list[dict[str, Any]]

    def __len__(self) -> int:
        return len(self.id)

    @property
    def hours(self) -> Array:
        return np.asarray(self.block_hours.sum(axis=1))

    @property
    def block_count(self) -> Array:
        return np.asarray((self.block_hours > 0).sum(axis=1))

    @property
    def discount(self) -> Array:
        """The factor on everything that follows each stage."""
        days = (self.end - self.start).astype(float)
        return np.asarray((1 + self.annual_rate) ** (-days / 365.25))


@dataclass(frozen=True, kw_only=True)
class Nodes:
    """The policy graph. Without declared nodes there is one for each stage."""

    id: Array = over("node")
    stage: Array = over("node")
    scenario: Array = over("node")  # the external scenario that the node takes, or NONE
    discount: Array = over("node")
    edge_source: Array = over("edge")
    edge_target: Array = over("edge")
    edge_probability: Array = over("edge")
    declared: bool
