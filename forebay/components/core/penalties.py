"""`penalties.json`, which has a section for each of four kinds."""

from __future__ import annotations

from pydantic import Field

from forebay.files.fields import Document, NonNegative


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
