"""`penalties.json`, and the files under `system/` for everything but hydro plants."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from forebay import ceilings
from forebay.files.fields import Commissioned, Document, Entity, Id, NonNegative, Positive


class DeficitSegment(Document):
    cost: NonNegative
    depth_mw: NonNegative | None = None


class BusPenalties(Document):
    deficit_segments: list[DeficitSegment] = Field(min_length=1)
    excess_cost: NonNegative


class LinePenalties(Document):
    exchange_cost: NonNegative


class SourcePenalties(Document):
    curtailment_cost: NonNegative


class HydroPenalties(Document):
    spillage_cost: NonNegative
    turbined_cost: NonNegative
    diversion_cost: NonNegative
    storage_violation_below_cost: NonNegative
    filling_target_violation_cost: NonNegative
    turbined_violation_below_cost: NonNegative
    outflow_violation_below_cost: NonNegative
    outflow_violation_above_cost: NonNegative
    generation_violation_below_cost: NonNegative
    fpha_violation_cost: NonNegative
    evaporation_violation_cost: NonNegative
    water_withdrawal_violation_cost: NonNegative
    evaporation_violation_pos_cost: NonNegative | None = None
    evaporation_violation_neg_cost: NonNegative | None = None
    water_withdrawal_violation_pos_cost: NonNegative | None = None
    water_withdrawal_violation_neg_cost: NonNegative | None = None
    inflow_nonnegativity_cost: NonNegative | None = None


class PenaltiesFile(Document):
    bus: BusPenalties
    line: LinePenalties
    hydro: HydroPenalties
    non_controllable_source: SourcePenalties


class Bus(Entity):
    deficit_segments: list[DeficitSegment] | None = Field(None, min_length=1)


class LineCapacity(Document):
    direct_mw: NonNegative
    reverse_mw: NonNegative


class Line(Commissioned):
    source_bus_id: Id
    target_bus_id: Id
    capacity: LineCapacity
    losses_percent: float = Field(0.0, ge=0, lt=100)
    exchange_cost: NonNegative | None = None


class PowerRange(Document):
    min_mw: NonNegative
    max_mw: NonNegative


class Anticipation(Document):
    lead_stages: int | None = Field(None, ge=1, le=ceilings.STAGES)
    lead_time_hours: Positive | None = None


class Thermal(Commissioned):
    bus_id: Id
    cost_per_mwh: NonNegative
    generation: PowerRange
    anticipated_config: Anticipation | None = None


class Source(Commissioned):
    bus_id: Id
    max_generation_mw: NonNegative
    allow_curtailment: bool = True
    curtailment_cost: NonNegative | None = None


class Contract(Commissioned):
    bus_id: Id
    type: Literal["import", "export"]
    price_per_mwh: float
    limits: PowerRange


class FlowRange(Document):
    min_m3s: NonNegative
    max_m3s: NonNegative


class Pump(Commissioned):
    bus_id: Id
    source_hydro_id: Id
    destination_hydro_id: Id
    consumption_mw_per_m3s: NonNegative
    flow: FlowRange
