"""`boundary_conditions.json`, and the two older files that it replaced."""

from __future__ import annotations

from datetime import date

from pydantic import Field

from forebay.files.fields import Document, Id, NonNegative, Positive, Window


class FlowWindow(Window):
    value_m3s: float


class PowerWindow(Window):
    value_mw: float


class Delivery(Document):
    cost_per_mwh: float
    min_mw: float
    max_mw: float


class PostStudyBound(Delivery):
    stage_id: Id


class HydroBoundary(Document):
    hydro_id: Id
    storage_hm3: NonNegative | None = None
    recent_inflows: list[FlowWindow] = Field(default_factory=list)
    past_defluences: list[FlowWindow] = Field(default_factory=list)


class ThermalBoundary(Document):
    thermal_id: Id
    commitments: list[PowerWindow] = Field(default_factory=list)
    post_study_bounds: list[PostStudyBound] = Field(default_factory=list)


class BoundaryFile(Document):
    hydros: list[HydroBoundary] = Field(default_factory=list)
    thermals: list[ThermalBoundary] = Field(default_factory=list)


class Storage(Document):
    hydro_id: Id
    value_hm3: NonNegative


class HydroFlow(FlowWindow):
    hydro_id: Id


class Commitment(PowerWindow):
    thermal_id: Id


class InitialConditionsFile(Document):
    storage: list[Storage]
    filling_storage: list[Storage]
    recent_observations: list[HydroFlow] = Field(default_factory=list)
    past_defluences: list[HydroFlow] = Field(default_factory=list)
    past_anticipated_commitments: list[Commitment] = Field(default_factory=list)


class PostStudyStage(Document):
    start_date: date
    duration_hours: Positive


class PostStudyThermalBound(Delivery):
    thermal_id: Id
    post_study_stage_index: int = Field(ge=0)


class PostStudyFile(Document):
    thermal_stages: list[PostStudyStage] | None = None
    thermal_bounds: list[PostStudyThermalBound] | None = None
    water_bucket_stages: list[PostStudyStage] | None = None
