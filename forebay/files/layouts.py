"""The columns of each table of a case."""

from __future__ import annotations

from dataclasses import dataclass

from forebay.components.core.case import HYDRO_PENALTIES, RELEASE_LIMITS, TURBINE_LIMITS


@dataclass(frozen=True)
class Layout:
    """A table's columns, each list separated by spaces. `keys` tell its rows apart."""

    keys: str
    required: str = ""
    optional: str = ""
    optional_keys: str = ""
    signed: str = ""  # the values that may be negative

    @property
    def key_columns(self) -> list[str]:
        return f"{self.keys} {self.optional_keys}".split()

    @property
    def required_columns(self) -> list[str]:
        return f"{self.keys} {self.required}".split()

    @property
    def columns(self) -> list[str]:
        return self.key_columns + f"{self.required} {self.optional}".split()


HISTORIES = ("scenarios/inflow_history", "inflows")  # of a full case, and of a short one
_BY_BLOCK = "block_id"
_GAMMAS = "gamma_0 gamma_v gamma_q gamma_s"
_COEFFICIENTS = " ".join(f"coefficient_{power}" for power in range(5))
LAYOUTS = {
    "system/hydro_geometry": Layout("hydro_id volume_hm3", "height_m area_km2", signed="height_m"),
    "system/fpha_hyperplanes": Layout(
        "hydro_id plane_id",
        _GAMMAS,
        "kappa valid_v_min_hm3 valid_v_max_hm3 valid_q_max_m3s",
        "stage_id",
        signed=_GAMMAS,
    ),
    "system/hydro_energy_productivity": Layout(
        "hydro_id",
        optional="equivalent_productivity_mw_per_m3s reference_outflow_m3s"
        " specific_productivity_mw_per_m3s_per_m integrated_equivalent_productivity_mw_per_m3s",
        optional_keys="stage_id",
    ),
    "system/tailrace_curves": Layout(
        "hydro_id family_id segment_id",
        f"outflow_min_m3s outflow_max_m3s {_COEFFICIENTS}",
        "downstream_reference_level_m",
        signed=f"downstream_reference_level_m {_COEFFICIENTS}",
    ),
    "scenarios/inflow_history": Layout(
        "hydro_id start_date", "end_date value_m3s", signed="value_m3s"
    ),
    "scenarios/inflow_seasonal_stats": Layout(
        "hydro_id stage_id", "mean_m3s std_m3s", signed="mean_m3s"
    ),
    "scenarios/inflow_ar_coefficients": Layout(
        "hydro_id stage_id lag", "coefficient", signed="coefficient"
    ),
    "scenarios/inflow_annual_component": Layout(
        "hydro_id stage_id",
        "annual_coefficient annual_mean_m3s annual_std_m3s",
        signed="annual_coefficient annual_mean_m3s",
    ),
    "scenarios/load_seasonal_stats": Layout("bus_id stage_id", "mean_mw std_mw", signed="mean_mw"),
    "scenarios/non_controllable_stats": Layout("ncs_id stage_id", "mean std"),
    "scenarios/noise_openings": Layout(
        "stage_id opening_index entity_index", "value", signed="value"
    ),
    "scenarios/external_inflow_scenarios": Layout(
        "stage_id scenario_id hydro_id", "value_m3s", signed="value_m3s"
    ),
    "scenarios/external_load_scenarios": Layout("stage_id scenario_id bus_id", "value_mw"),
    "scenarios/external_ncs_scenarios": Layout(
        "stage_id scenario_id ncs_id", "availability_factor"
    ),
    "constraints/thermal_bounds": Layout(
        "thermal_id stage_id", "", "min_generation_mw max_generation_mw cost_per_mwh", _BY_BLOCK
    ),
    "constraints/hydro_bounds": Layout(
        "hydro_id stage_id",
        "",
        " ".join(RELEASE_LIMITS)
        + " min_storage_hm3 max_storage_hm3 filling_min_rate_m3s water_withdrawal_m3s",
        _BY_BLOCK,
        signed="water_withdrawal_m3s",
    ),
    "constraints/hydro_unit_group_bounds": Layout(
        "hydro_id hydro_unit_group_id stage_id", "", " ".join(TURBINE_LIMITS), _BY_BLOCK
    ),
    "constraints/line_bounds": Layout("line_id stage_id", "", "direct_mw reverse_mw", _BY_BLOCK),
    "constraints/pumping_bounds": Layout(
        "pumping_station_id stage_id", "", "min_m3s max_m3s", _BY_BLOCK
    ),
    "constraints/contract_bounds": Layout(
        "contract_id stage_id", "", "min_mw max_mw price_per_mwh", _BY_BLOCK, "price_per_mwh"
    ),
    "constraints/ncs_bounds": Layout("ncs_id stage_id", "available_generation_mw"),
    "constraints/generic_constraint_bounds": Layout(
        "constraint_id stage_id",
        "",
        "bound_lower bound_upper",
        _BY_BLOCK,
        "bound_lower bound_upper",
    ),
    "constraints/penalty_overrides_bus": Layout("bus_id stage_id", "", "excess_cost"),
    "constraints/penalty_overrides_bus_deficit": Layout(
        "bus_id stage_id segment_index", "", "depth_mw", _BY_BLOCK
    ),
    "constraints/penalty_overrides_line": Layout("line_id stage_id", "", "exchange_cost"),
    "constraints/penalty_overrides_ncs": Layout("ncs_id stage_id", "", "curtailment_cost"),
    "constraints/penalty_overrides_hydro": Layout(
        "hydro_id stage_id",
        "",
        " ".join(HYDRO_PENALTIES) + " evaporation_violation_cost water_withdrawal_violation_cost",
    ),
}


def is_whole(column: str) -> bool:
    return column.endswith(("_id", "_index")) or column == "lag"
