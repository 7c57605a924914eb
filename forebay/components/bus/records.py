"""The fields of a bus, and the buses of a case as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from forebay.arrays import Array, array_over, optional_array_over
from forebay.components.core.factors import Factors
from forebay.components.core.penalties import DeficitSegment
from forebay.files.fields import Entity, Id


class Bus(Entity):
    deficit_segments: list[DeficitSegment] | None = Field(None, min_length=1)


class LoadFactors(Factors):
    bus_id: Id


@dataclass(frozen=True, kw_only=True)
class Buses:
    id: Array = array_over("bus")
    name: Array = array_over("bus")
    deficit_depth_mw: Array = array_over("bus tier")
    deficit_cost_per_mwh: Array = array_over("bus tier")
    excess_cost_per_mwh: Array = array_over("stage bus")
    load_mean_mw: Array = array_over("stage bus")
    load_std_mw: Array = array_over("stage bus")
    load_factor: Array = array_over("stage bus block")
    deficit_block_depth_mw: Array | None = optional_array_over("stage bus tier block")
    # If costs change with time. The one above is then each tier's highest.
    deficit_stage_cost_per_mwh: Array | None = optional_array_over("stage bus tier")
    # The share of the load that a tier's depth stands for, and follows in a what-if; else 0.
    deficit_load_share: Array | None = optional_array_over("stage bus tier block")

    @property
    def tier_cost_per_mwh(self) -> Array:
        """The cost of each deficit tier, by stage, bus and tier."""
        if self.deficit_stage_cost_per_mwh is not None:
            return self.deficit_stage_cost_per_mwh
        cost = self.deficit_cost_per_mwh
        return np.broadcast_to(cost, (len(self.load_factor), *cost.shape))

    @property
    def tier_depth_mw(self) -> Array:
        """The depth of each deficit tier, by stage, bus, tier and block."""
        if self.deficit_block_depth_mw is not None:
            return self.deficit_block_depth_mw
        stages, _, blocks = self.load_factor.shape
        depth_mw = self.deficit_depth_mw
        return np.broadcast_to(depth_mw[:, :, None], (stages, *depth_mw.shape, blocks))
