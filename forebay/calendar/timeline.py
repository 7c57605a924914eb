"""The clock that travel times and lead times run on: the stages, and what follows them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.stages import Stages


@dataclass(frozen=True)
class Timeline:
    """The study's stages and then post-study ones, or further turns of the cycle."""

    stage: Array  # the study stage whose data a step has; counts on past the study otherwise
    hours: Array
    discount: Array
    start: Array
    end: Array

    @classmethod
    def of(cls, stages: Stages, after: list[dict[str, Any]], reach_hours: float = 0.0) -> Timeline:
        """Extend the stages; a cycle is repeated until it covers `reach_hours` more."""
        stage = np.arange(len(stages))
        days = stages.end - stages.start
        if stages.cycle_start != NONE:
            cycle = stage[stages.cycle_start :]
            turns = int(reach_hours // stages.hours[cycle].sum()) + 2
            stage = np.concatenate([stage, np.tile(cycle, turns)])
            end = stages.start[0] + np.cumsum(days[stage])
            return cls(stage, stages.hours[stage], stages.discount[stage], end - days[stage], end)
        hours = np.array([span["hours"] for span in after])
        return cls(
            np.arange(len(stages) + len(after)),
            np.concatenate([stages.hours, hours]),
            np.concatenate(
                [stages.discount, (1 + stages.annual_rate[-1]) ** (-hours / 24 / 365.25)]
            ),
            np.concatenate([stages.start, np.array([s["start"] for s in after], "datetime64[D]")]),
            np.concatenate([stages.end, np.array([s["end"] for s in after], "datetime64[D]")]),
        )

    @property
    def edges_hours(self) -> Array:
        """The hour at which each step starts, and then the hour at which the last one ends."""
        return np.concatenate([[0.0], np.cumsum(self.hours)])

    def decision_steps(self, lead_stages: int, lead_hours: float) -> Array:
        """Return the step that decides each step's delivery; -1 is before the study."""
        if lead_stages:
            return np.maximum(np.arange(len(self.hours)) - lead_stages, -1)
        edges = self.edges_hours
        # An instant on the boundary of two stages belongs to the earlier one.
        return np.searchsorted(edges, edges[1:] - lead_hours - 1e-6) - 1
