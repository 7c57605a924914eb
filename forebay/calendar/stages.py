"""The stages of a study, and the nodes of its policy graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array, array_over


@dataclass(frozen=True, kw_only=True)
class Stages:
    id: Array = array_over("stage")
    start: Array = array_over("stage")
    end: Array = array_over("stage")
    season: Array = array_over("stage")
    block_hours: Array = array_over("stage block")
    block_name: Array = array_over("stage block")
    chronological: Array = array_over("stage")
    annual_rate: Array = array_over("stage")
    openings: Array = array_over("stage")
    sampling_method: Array = array_over("stage")
    cvar_weight: Array = array_over("stage")
    cvar_tail: Array = array_over("stage")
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

    id: Array = array_over("node")
    stage: Array = array_over("node")
    scenario: Array = array_over("node")  # the external scenario that the node takes, or NONE
    discount: Array = array_over("node")
    edge_source: Array = array_over("edge")
    edge_target: Array = array_over("edge")
    edge_probability: Array = array_over("edge")
    declared: bool
