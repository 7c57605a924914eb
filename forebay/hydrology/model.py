"""The periodic autoregressive inflow model, as it is stored."""

from __future__ import annotations

from dataclasses import dataclass

from forebay.arrays import Array, array_over
from forebay.calendar.seasons import Period, long_stage_periods
from forebay.calendar.stages import Stages

COEFFICIENTS = "scenarios/inflow_ar_coefficients.parquet"
# A stored model is read by the rules that it was fitted under. In the first edition, a stage took
# the inflow of one season however long it was.
FIRST_EDITION, EDITION = 1, 2


@dataclass(frozen=True, kw_only=True)
class InflowModel:
    """inflow = mean + std x (sum of coefficient x standardised lag + residual_ratio x noise).

    Stages before the study come first. NaN statistics mark a stage that has none.
    """

    stage: Array = array_over("stage")
    # Of the period, such as the month, that holds the stage.
    stage_start: Array = array_over("stage")
    stage_end: Array = array_over("stage")
    stage_season: Array = array_over("stage")
    hydro: Array = array_over("hydro")
    hydro_name: Array = array_over("hydro")
    mean_m3s: Array = array_over("stage hydro")
    std_m3s: Array = array_over("stage hydro")
    order: Array = array_over("stage hydro")
    coefficient: Array = array_over("stage hydro lag")
    annual_coefficient: Array = array_over("stage hydro")
    annual_mean_m3s: Array = array_over("stage hydro")  # NaN without an annual term
    annual_std_m3s: Array = array_over("stage hydro")
    residual_ratio: Array = array_over("stage hydro")
    correlation: Array = array_over("profile hydro other_hydro")
    profile_name: Array = array_over("profile")
    profile_of_stage: Array = array_over("stage")
    fitted: bool
    edition: int = FIRST_EDITION

    def long_periods(self, stages: Stages) -> list[list[Period]]:
        """Return the periods that each pre-study and study stage is the mean of, if it is long."""
        found = long_stage_periods(stages)
        return found if self.edition > FIRST_EDITION else [[] for _ in found]
