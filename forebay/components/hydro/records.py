"""The hydro plants of a case, as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from forebay.arrays import NONE, Array, array_over, nested_record, optional_array_over, ratio

if TYPE_CHECKING:
    from forebay.components.core.case import Case


HM3_PER_M3S_HOUR = 0.0036

# A hydro plant's phase at a stage.
ABSENT, FILLING, OPERATING = 0, 1, 2
# A hydro plant's production model at a stage.
CONSTANT, GIVEN_PLANES, FITTED_PLANES = 0, 1, 2

HYDRO_PENALTIES = (
    "spillage_cost",
    "turbined_cost",
    "diversion_cost",
    "storage_violation_below_cost",
    "filling_target_violation_cost",
    "turbined_violation_below_cost",
    "outflow_violation_below_cost",
    "outflow_violation_above_cost",
    "generation_violation_below_cost",
    "fpha_violation_cost",
    "evaporation_violation_pos_cost",
    "evaporation_violation_neg_cost",
    "water_withdrawal_violation_pos_cost",
    "water_withdrawal_violation_neg_cost",
    "inflow_nonnegativity_cost",
)
RELEASE_LIMITS = (
    "min_turbined_m3s",
    "max_turbined_m3s",
    "min_generation_mw",
    "max_generation_mw",
    "min_outflow_m3s",
    "max_outflow_m3s",
    "min_spillage_m3s",
    "max_spillage_m3s",
    "min_diversion_m3s",
    "max_diversion_m3s",
)
TURBINE_LIMITS = RELEASE_LIMITS[:4]
# The prices of breaking limits that are hard without one.
SOFT_LIMIT_COSTS = (
    "spillage_violation_below_cost",
    "spillage_violation_above_cost",
    "diversion_violation_below_cost",
    "diversion_violation_above_cost",
)


@dataclass(frozen=True, kw_only=True)
class Hydros:
    id: Array = array_over("hydro")
    name: Array = array_over("hydro")
    noise_rank: Array = array_over("hydro")  # its place in a file of openings
    downstream: Array = array_over("hydro")
    diversion_target: Array = array_over("hydro")
    travel_hours: Array = array_over("hydro")
    fills: Array = array_over("hydro")
    dead_storage_hm3: Array = array_over("hydro")
    full_storage_hm3: Array = array_over("hydro")
    initial_storage_hm3: Array = array_over("hydro")
    phase: Array = array_over("stage hydro")
    min_storage_hm3: Array = array_over("stage hydro")
    max_storage_hm3: Array = array_over("stage hydro")
    filling_target_hm3: Array = array_over("stage hydro")
    withdrawal_m3s: Array = array_over("stage hydro")
    evaporation_base_m3s: Array = array_over("stage hydro")
    evaporation_slope: Array = array_over("stage hydro")  # m3/s per hm3 of mean storage
    limits: Array = array_over("release_limit stage hydro block")
    penalties: Array = array_over("penalty stage hydro")
    past_releases: list[list[float]]  # plant, first hour, last hour (0: study start) and m3/s
    soft_limit_costs: Array | None = optional_array_over("soft_limit stage hydro")  # NaN if hard
    daily_cycle: Array | None = optional_array_over("hydro")  # its size limits each day's swing

    def limit(self, name: str) -> Array:
        return np.asarray(self.limits[RELEASE_LIMITS.index(name)])

    def penalty(self, name: str) -> Array:
        """Return a cost by stage and plant; NaN for that of a limit that is hard."""
        if name not in SOFT_LIMIT_COSTS:
            return np.asarray(self.penalties[HYDRO_PENALTIES.index(name)])
        if self.soft_limit_costs is None:
            return np.broadcast_to(np.nan, self.phase.shape)
        return np.asarray(self.soft_limit_costs[SOFT_LIMIT_COSTS.index(name)])

    def course(self, plant: int) -> list[int]:
        """Return a plant and all those below it, in the water's order."""
        found: list[int] = []
        while plant != NONE and plant not in found:
            found.append(plant)
            plant = int(self.downstream[plant])
        return found


@dataclass(frozen=True, kw_only=True)
class UnitGroups:
    hydro: Array = array_over("unit_group")
    bus: Array = array_over("unit_group")
    declared_turbined_m3s: Array = array_over("unit_group")
    limits: Array = array_over("turbine_limit stage unit_group block")

    def limit(self, name: str) -> Array:
        return np.asarray(self.limits[TURBINE_LIMITS.index(name)])


@dataclass(frozen=True, kw_only=True)
class Heads:
    """What sets each plant's net head."""

    volume_hm3: Array = array_over("hydro curve_point")  # padded by repeating the last point
    height_m: Array = array_over("hydro curve_point")  # NaN for a plant without geometry
    efficiency: Array = array_over("hydro")
    loss_share: Array = array_over("hydro")
    loss_m: Array = array_over("hydro")
    own_outflow_factor: Array = array_over("hydro")
    # Polynomial pieces of tailrace level. Family NONE is the curve in the plant's own entry.
    tailrace_hydro: Array = array_over("tailrace_piece")
    tailrace_family: Array = array_over("tailrace_piece")
    tailrace_level_m: Array = array_over("tailrace_piece")
    tailrace_from_m3s: Array = array_over("tailrace_piece")
    tailrace_to_m3s: Array = array_over("tailrace_piece")
    tailrace_coefficients: Array = array_over("tailrace_piece power")
    outflow_influences: list[list[float]]  # plant, influencing plant, factor
    inflow_influences: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Planes:
    """Production planes: generation <= gamma . (1, mean storage, turbined, lateral flow)."""

    set_of: Array = array_over("stage hydro")  # the plant's set of planes, or NONE
    set_start: Array = array_over("plane_set_edge")
    gamma: Array = array_over("plane plane_term")


@dataclass(frozen=True, kw_only=True)
class Production:
    model: Array = array_over("stage hydro")
    # With planes, it is that at the reference point.
    productivity_mw_per_m3s: Array = array_over("stage hydro")
    stored_mwh_per_hm3: Array = array_over("stage hydro")  # down the whole cascade
    reference_volume_hm3: Array = array_over("stage hydro")
    max_generation_mw: Array = array_over("hydro")
    # Least and greatest volume, greatest turbined and spilled flow, volume and flow points.
    fit_grid: Array = array_over("stage hydro fit_term")
    reduction: dict[str, Any] | None
    given: Planes = nested_record("given")


@dataclass(frozen=True, kw_only=True)
class Inflows:
    """What the case says of inflow. NaN marks what it leaves out."""

    history_start: Array = array_over("period")
    history_season: Array = array_over("period")
    history_m3s: Array = array_over("period hydro")
    past_m3s: Array = array_over("past_lag hydro")  # whole periods before the first stage's
    running_m3s: Array = array_over("hydro")  # mean of the first stage's period so far
    running_days: Array = array_over("hydro")
    # Pre-study stages come first on this dimension, and then the study's.
    mean_m3s: Array = array_over("model_stage hydro")
    std_m3s: Array = array_over("model_stage hydro")
    coefficients: Array = array_over("model_stage hydro lag")
    annual: Array = array_over("model_stage hydro annual_term")  # coefficient, mean and std
    coefficients_given: bool


def nominal_mw_per_m3s(case: Case) -> Array:
    """Productivity by stage and plant: 0 without turbines, and for bare planes at full flow."""
    power, flow = (
        case.hydros.limit(f"max_{name}").max(axis=2) for name in ("generation_mw", "turbined_m3s")
    )
    rate = case.production.productivity_mw_per_m3s
    has_none = (rate == 0) & (case.production.model != CONSTANT)
    return np.where((power > 0) & (flow > 0), np.where(has_none, ratio(power, flow), rate), 0.0)


@dataclass(frozen=True)
class ComputedParameters:
    """What a user's constraint may take from the plants, by tag. It is not stored."""

    by_tag: dict[str, Array]  # by stage and plant
