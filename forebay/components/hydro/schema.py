"""`system/hydros.json` and `system/hydro_production_models.json`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from forebay import ceilings
from forebay.files.fields import Commissioned, Document, Fraction, Id, NonNegative, Positive

Model = Literal["constant_productivity", "fpha"]
Monthly = Annotated[list[float], Field(min_length=12, max_length=12)]
Points = Annotated[int, Field(ge=1, le=ceilings.FIT_POINTS)]


class Reservoir(Document):
    min_storage_hm3: NonNegative
    max_storage_hm3: NonNegative


class Outflow(Document):
    min_outflow_m3s: NonNegative
    max_outflow_m3s: NonNegative | None = None


class Spillage(Document):
    min_spillage_m3s: NonNegative | None = None
    max_spillage_m3s: NonNegative | None = None


class TurbineLimits(Document):
    min_turbined_m3s: NonNegative
    max_turbined_m3s: NonNegative
    min_generation_mw: NonNegative
    max_generation_mw: NonNegative


class Generation(TurbineLimits):
    model: Model


class UnitGroup(TurbineLimits):
    id: Id
    name: str
    bus_id: Id


class Diversion(Document):
    downstream_id: Id
    max_flow_m3s: NonNegative | None = None


class Efficiency(Document):
    type: Literal["constant"]
    value: float = Field(gt=0, le=1)


class Evaporation(Document):
    coefficients_mm: Monthly
    reference_volumes_hm3: Monthly | None = None


class Filling(Document):
    start_stage_id: Id
    filling_min_rate_m3s: NonNegative = 0.0


class LossFactor(Document):
    type: Literal["factor"]
    value: Fraction


class LossHeight(Document):
    type: Literal["constant"]
    value_m: NonNegative


class PolynomialTailrace(Document):
    type: Literal["polynomial"]
    coefficients: list[float] = Field(min_length=1, max_length=20)


class TailracePoint(Document):
    outflow_m3s: float
    height_m: float


class PiecewiseTailrace(Document):
    type: Literal["piecewise"]
    points: list[TailracePoint] = Field(min_length=1)


class Influence(Document):
    hydro_id: Id
    factor: NonNegative


class TailraceFlow(Document):
    own_outflow_factor: NonNegative | None = None
    outflow_influences: list[Influence] = Field(default_factory=list)
    incremental_inflow_influences: list[Influence] = Field(default_factory=list)


class PenaltyOverrides(Document):
    spillage_cost: NonNegative | None = None
    turbined_cost: NonNegative | None = None
    diversion_cost: NonNegative | None = None
    storage_violation_below_cost: NonNegative | None = None
    filling_target_violation_cost: NonNegative | None = None
    turbined_violation_below_cost: NonNegative | None = None
    outflow_violation_below_cost: NonNegative | None = None
    outflow_violation_above_cost: NonNegative | None = None
    generation_violation_below_cost: NonNegative | None = None
    fpha_violation_cost: NonNegative | None = None
    evaporation_violation_cost: NonNegative | None = None
    water_withdrawal_violation_cost: NonNegative | None = None
    inflow_nonnegativity_cost: NonNegative | None = None


class Hydro(Commissioned):
    downstream_id: Id | None = None
    reservoir: Reservoir
    outflow: Outflow
    generation: Generation
    unit_groups: list[UnitGroup] = Field(min_length=1)
    spillage: Spillage | None = None
    diversion: Diversion | None = None
    efficiency: Efficiency | None = None
    evaporation: Evaporation | None = None
    filling: Filling | None = None
    hydraulic_losses: LossFactor | LossHeight | None = Field(None, discriminator="type")
    tailrace: PolynomialTailrace | PiecewiseTailrace | None = Field(None, discriminator="type")
    tailrace_flow: TailraceFlow | None = None
    travel_time_hours: NonNegative | None = None
    specific_productivity_mw_per_m3s_per_m: NonNegative | None = None
    penalties: PenaltyOverrides | None = None


class FittingWindow(Document):
    volume_min_hm3: NonNegative | None = None
    volume_max_hm3: NonNegative | None = None
    volume_min_percentile: Fraction | None = None
    volume_max_percentile: Fraction | None = None


class PlaneSource(Document):
    source: Literal["computed", "precomputed"]
    fitting_window: FittingWindow | None = None
    volume_discretization_points: Points | None = None
    turbine_discretization_points: Points | None = None
    turbined_fit_max_m3s: NonNegative | None = None
    spillage_fit_max_m3s: NonNegative | None = None


class ReferenceVolume(Document):
    volume_hm3: Positive | None = None
    percentile: Fraction | None = None


class ProductionEntry(Document):
    model: Model
    productivity_mw_per_m3s: NonNegative | None = None
    fpha_config: PlaneSource | None = None
    reference_volume: ReferenceVolume | None = None


class StageRange(ProductionEntry):
    start_stage_id: Id
    end_stage_id: Id | None = None


class SeasonEntry(ProductionEntry):
    season_id: Id


class ByStage(Document):
    hydro_id: Id
    selection_mode: Literal["stage_ranges"]
    stage_ranges: list[StageRange]


class BySeason(Document):
    hydro_id: Id
    selection_mode: Literal["seasonal"]
    default_model: Model
    seasons: list[SeasonEntry]


class ByAngle(Document):
    method: Literal["angle"]
    tolerance_deg: float = Field(ge=0, le=90)


class ByDistance(Document):
    method: Literal["distance"]
    tolerance_pct: NonNegative
    n_samples: int = Field(ge=1, le=1_000_000)


class ProductionFile(Document):
    production_models: list[Annotated[ByStage | BySeason, Field(discriminator="selection_mode")]]
    fpha_plane_reduction: ByAngle | ByDistance | None = Field(None, discriminator="method")
