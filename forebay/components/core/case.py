"""A validated case: frozen records of arrays, with every default and override resolved.

Entities are sorted by id. A reference to another entity is its position, or `NONE`. Arrays over
blocks are padded to the largest block count, and a padded block has no hours.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array, maybe_over, over, part, ratio

NONE = -1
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


@dataclass(frozen=True, kw_only=True)
class Stages:
    id: Array = over("stage")
    start: Array = over("stage")
    end: Array = over("stage")
    season: Array = over("stage")
    block_hours: Array = over("stage block")
    block_name: Array = over("stage block")
    chronological: Array = over("stage")
    annual_rate: Array = over("stage")
    openings: Array = over("stage")
    sampling_method: Array = over("stage")
    cvar_weight: Array = over("stage")
    cvar_tail: Array = over("stage")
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

    id: Array = over("node")
    stage: Array = over("node")
    scenario: Array = over("node")  # the external scenario that the node takes, or NONE
    discount: Array = over("node")
    edge_source: Array = over("edge")
    edge_target: Array = over("edge")
    edge_probability: Array = over("edge")
    declared: bool


@dataclass(frozen=True, kw_only=True)
class Buses:
    id: Array = over("bus")
    name: Array = over("bus")
    deficit_depth_mw: Array = over("bus tier")
    deficit_cost_per_mwh: Array = over("bus tier")
    excess_cost_per_mwh: Array = over("stage bus")
    load_mean_mw: Array = over("stage bus")
    load_std_mw: Array = over("stage bus")
    load_factor: Array = over("stage bus block")
    deficit_block_depth_mw: Array | None = maybe_over("stage bus tier block")

    @property
    def tier_depth_mw(self) -> Array:
        """The depth of each deficit tier, by stage, bus, tier and block."""
        if self.deficit_block_depth_mw is not None:
            return self.deficit_block_depth_mw
        stages, _, blocks = self.load_factor.shape
        depth_mw = self.deficit_depth_mw
        return np.broadcast_to(depth_mw[:, :, None], (stages, *depth_mw.shape, blocks))


@dataclass(frozen=True, kw_only=True)
class Lines:
    id: Array = over("line")
    name: Array = over("line")
    source_bus: Array = over("line")
    target_bus: Array = over("line")
    loss_share: Array = over("line")
    direct_mw: Array = over("stage line block")
    reverse_mw: Array = over("stage line block")
    cost_per_mwh: Array = over("stage line")


@dataclass(frozen=True, kw_only=True)
class Thermals:
    id: Array = over("thermal")
    name: Array = over("thermal")
    bus: Array = over("thermal")
    min_mw: Array = over("stage thermal block")
    max_mw: Array = over("stage thermal block")
    cost_per_mwh: Array = over("stage thermal")
    lead_stages: Array = over("thermal")
    lead_hours: Array = over("thermal")
    # Deliveries are the study's stages and then the post-study ones.
    committed_mw: Array = over("delivery thermal")
    after_min_mw: Array = over("post_stage thermal")
    after_max_mw: Array = over("post_stage thermal")
    after_cost_per_mwh: Array = over("post_stage thermal")


@dataclass(frozen=True, kw_only=True)
class Sources:
    """Non-controllable sources. They offer capacity x availability x block factor."""

    id: Array = over("source")
    name: Array = over("source")
    bus: Array = over("source")
    curtailable: Array = over("source")
    has_statistics: Array = over("source")
    capacity_mw: Array = over("stage source")
    mean: Array = over("stage source")
    std: Array = over("stage source")
    factor: Array = over("stage source block")
    curtailment_cost_per_mwh: Array = over("stage source")


@dataclass(frozen=True, kw_only=True)
class Contracts:
    id: Array = over("contract")
    name: Array = over("contract")
    bus: Array = over("contract")
    imports: Array = over("contract")
    min_mw: Array = over("stage contract block")
    max_mw: Array = over("stage contract block")
    price_per_mwh: Array = over("stage contract block")


@dataclass(frozen=True, kw_only=True)
class Pumps:
    id: Array = over("pump")
    name: Array = over("pump")
    bus: Array = over("pump")
    source: Array = over("pump")
    destination: Array = over("pump")
    consumption_mw_per_m3s: Array = over("pump")
    min_m3s: Array = over("stage pump block")
    max_m3s: Array = over("stage pump block")


@dataclass(frozen=True, kw_only=True)
class Hydros:
    id: Array = over("hydro")
    name: Array = over("hydro")
    noise_rank: Array = over("hydro")  # its place in a file of openings
    downstream: Array = over("hydro")
    diversion_target: Array = over("hydro")
    travel_hours: Array = over("hydro")
    fills: Array = over("hydro")
    dead_storage_hm3: Array = over("hydro")
    full_storage_hm3: Array = over("hydro")
    initial_storage_hm3: Array = over("hydro")
    phase: Array = over("stage hydro")
    min_storage_hm3: Array = over("stage hydro")
    max_storage_hm3: Array = over("stage hydro")
    filling_target_hm3: Array = over("stage hydro")
    withdrawal_m3s: Array = over("stage hydro")
    evaporation_base_m3s: Array = over("stage hydro")
    evaporation_slope: Array = over("stage hydro")  # m3/s per hm3 of mean storage
    limits: Array = over("release_limit stage hydro block")
    penalties: Array = over("penalty stage hydro")
    past_releases: list[list[float]]  # plant, first hour, last hour (0: study start) and m3/s

    def limit(self, name: str) -> Array:
        return np.asarray(self.limits[RELEASE_LIMITS.index(name)])

    def penalty(self, name: str) -> Array:
        return np.asarray(self.penalties[HYDRO_PENALTIES.index(name)])

    def course(self, plant: int) -> list[int]:
        """Return a plant and all those below it, in the water's order."""
        found: list[int] = []
        while plant != NONE and plant not in found:
            found.append(plant)
            plant = int(self.downstream[plant])
        return found


@dataclass(frozen=True, kw_only=True)
class Sites:
    """Irrigation sites. Each may take up to its demand, and gives a share of that back."""

    id: Array = over("site")
    name: Array = over("site")
    source: Array = over("site")
    return_to: Array = over("site")
    return_share: Array = over("site")
    benefit_per_hm3: Array = over("site")
    demand_m3s: Array = over("stage site")


@dataclass(frozen=True, kw_only=True)
class UnitGroups:
    hydro: Array = over("unit_group")
    bus: Array = over("unit_group")
    declared_turbined_m3s: Array = over("unit_group")
    limits: Array = over("turbine_limit stage unit_group block")


@dataclass(frozen=True, kw_only=True)
class Heads:
    """What sets each plant's net head."""

    volume_hm3: Array = over("hydro curve_point")  # padded by repeating the last point
    height_m: Array = over("hydro curve_point")  # NaN for a plant without geometry
    efficiency: Array = over("hydro")
    loss_share: Array = over("hydro")
    loss_m: Array = over("hydro")
    own_outflow_factor: Array = over("hydro")
    # Polynomial pieces of tailrace level. Family NONE is the curve in the plant's own entry.
    tailrace_hydro: Array = over("tailrace_piece")
    tailrace_family: Array = over("tailrace_piece")
    tailrace_level_m: Array = over("tailrace_piece")
    tailrace_from_m3s: Array = over("tailrace_piece")
    tailrace_to_m3s: Array = over("tailrace_piece")
    tailrace_coefficients: Array = over("tailrace_piece power")
    outflow_influences: list[list[float]]  # plant, influencing plant, factor
    inflow_influences: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Planes:
    """Production planes: generation <= gamma . (1, mean storage, turbined, lateral flow)."""

    set_of: Array = over("stage hydro")  # the plant's set of planes, or NONE
    set_start: Array = over("plane_set_edge")
    gamma: Array = over("plane plane_term")


@dataclass(frozen=True, kw_only=True)
class Production:
    model: Array = over("stage hydro")
    productivity_mw_per_m3s: Array = over("stage hydro")  # at the reference point, with planes
    stored_mwh_per_hm3: Array = over("stage hydro")  # down the whole cascade
    reference_volume_hm3: Array = over("stage hydro")
    max_generation_mw: Array = over("hydro")
    # Least and greatest volume, greatest turbined and spilled flow, volume and flow points.
    fit_grid: Array = over("stage hydro fit_term")
    reduction: dict[str, Any] | None
    given: Planes = part("given")


@dataclass(frozen=True, kw_only=True)
class Inflows:
    """What the case says of inflow. NaN marks what it leaves out."""

    history_start: Array = over("period")
    history_season: Array = over("period")
    history_m3s: Array = over("period hydro")
    past_m3s: Array = over("past_lag hydro")  # whole periods before the first stage's
    running_m3s: Array = over("hydro")  # mean of the first stage's period so far
    running_days: Array = over("hydro")
    # Pre-study stages come first on this dimension, and then the study's.
    mean_m3s: Array = over("model_stage hydro")
    std_m3s: Array = over("model_stage hydro")
    coefficients: Array = over("model_stage hydro lag")
    annual: Array = over("model_stage hydro annual_term")  # coefficient, mean and std
    coefficients_given: bool


@dataclass(frozen=True, kw_only=True)
class GivenRandomness:
    """Noise and scenarios from files. Series run over hydros, then buses, then sources."""

    openings: Array = over("stage file_opening series")
    external: Array = over("stage external_scenario series")
    external_id: Array = over("external_scenario")
    correlation: Array = over("profile series other_series")
    correlation_name: Array = over("profile")
    correlation_profile: Array = over("stage")


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Generic constraints. A row exists where `rows` is set; NaN is no bound from the table."""

    id: Array = over("constraint")
    name: Array = over("constraint")
    expression: Array = over("constraint")
    active_when: Array = over("constraint")
    penalty: Array = over("constraint")  # NaN for a hard constraint
    per_hour: Array = over("constraint")
    # One entry for each row of the bounds table; block NONE stands for all blocks.
    row_constraint: Array = over("bound_row")
    row_stage: Array = over("bound_row")
    row_block: Array = over("bound_row")
    row_lower: Array = over("bound_row")
    row_upper: Array = over("bound_row")
    parameter_name: Array = over("parameter")
    parameter_by_block: Array = over("parameter")
    parameter_value: Array = over("parameter stage block")
    named: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Case:
    stages: Stages = part("stage")
    nodes: Nodes = part("node")
    buses: Buses = part("bus")
    lines: Lines = part("line")
    thermals: Thermals = part("thermal")
    sources: Sources = part("source")
    contracts: Contracts = part("contract")
    pumps: Pumps = part("pump")
    hydros: Hydros = part("hydro")
    sites: Sites = part("site")
    groups: UnitGroups = part("group")
    heads: Heads = part("head")
    production: Production = part("production")
    inflows: Inflows = part("inflow")
    scenarios: GivenRandomness = part("scenario")
    constraints: Constraints = part("constraint")

    @property
    def series(self) -> dict[str, slice]:
        """Where each class of random data lies among the series."""
        return series_slices(len(self.hydros.id), len(self.buses.id), len(self.sources.id))

    @property
    def nominal_mw_per_m3s(self) -> Array:
        """Productivity by stage and plant: 0 without turbines, and for bare planes at full flow."""
        power, flow = (
            self.hydros.limit(f"max_{name}").max(axis=2)
            for name in ("generation_mw", "turbined_m3s")
        )
        rate = self.production.productivity_mw_per_m3s
        has_none = (rate == 0) & (self.production.model != CONSTANT)
        return np.where((power > 0) & (flow > 0), np.where(has_none, ratio(power, flow), rate), 0.0)


def series_slices(hydros: int, buses: int, sources: int) -> dict[str, slice]:
    return {
        "inflow": slice(0, hydros),
        "load": slice(hydros, hydros + buses),
        "ncs": slice(hydros + buses, hydros + buses + sources),
    }
