"""The fields of a thermal plant, and those of a case as arrays."""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import Field

from forebay import ceilings
from forebay.arrays import Array, array_over
from forebay.files.fields import Commissioned, Document, Id, NonNegative, Positive, PowerRange


class Anticipation(Document):
    lead_stages: int | None = Field(None, ge=1, le=ceilings.STAGES)
    lead_time_hours: Positive | None = None


class Thermal(Commissioned):
    bus_id: Id
    cost_per_mwh: NonNegative
    generation: PowerRange
    anticipated_config: Anticipation | None = None


@dataclass(frozen=True, kw_only=True)
class Thermals:
    id: Array = array_over("thermal")
    name: Array = array_over("thermal")
    bus: Array = array_over("thermal")
    min_mw: Array = array_over("stage thermal block")
    max_mw: Array = array_over("stage thermal block")
    cost_per_mwh: Array = array_over("stage thermal")
    lead_stages: Array = array_over("thermal")
    lead_hours: Array = array_over("thermal")
    # Deliveries are the study's stages and then the post-study ones.
    committed_mw: Array = array_over("delivery thermal")
    after_min_mw: Array = array_over("post_stage thermal")
    after_max_mw: Array = array_over("post_stage thermal")
    after_cost_per_mwh: Array = array_over("post_stage thermal")
