"""Two reservoirs on one river and three thermal plants, over two years. All data is invented."""

from __future__ import annotations

import json
from calendar import month_name
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from forebay.arrays import Array

FIRST_YEAR, STUDY_YEAR, MONTHS = 1990, 2030, 24
SINCE = {"operational_start_date": "1980-01-01"}
# Name, least and most hm3, most m3/s, MW per m3/s, and mean inflow in m3/s.
HYDROS = (
    ("Highmoor", 400.0, 3000.0, 420.0, 0.9, 210.0),
    ("Millford", 100.0, 500.0, 560.0, 0.45, 70.0),
)
THERMALS = (("Coal", 45.0, 120.0), ("Gas", 110.0, 150.0), ("Diesel", 320.0, 100.0))


def synthetic_inflow_m3s() -> Array:
    """Return forty years of monthly inflow by plant: seasonal, persistent, and wet or dry together."""
    rng = np.random.default_rng(7)
    months = 12 * (STUDY_YEAR - FIRST_YEAR)
    shocks = 0.85 * rng.standard_normal((months, 1)) + 0.5 * rng.standard_normal(
        (months, len(HYDROS))
    )
    for month in range(1, months):
        shocks[month] = 0.7 * shocks[month - 1] + 0.7 * shocks[month]
    season = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(months) - 1) / 12)
    return np.asarray(
        np.round(season[:, None] * [hydro[-1] for hydro in HYDROS] * np.exp(0.25 * shocks), 1)
    )


def _stages() -> dict[str, Any]:
    edges = (np.datetime64(f"{STUDY_YEAR}-01") + np.arange(MONTHS + 1)).astype("datetime64[D]")
    hours = 24 * np.diff(edges).astype(float)
    return {
        "season_definitions": {
            "cycle_type": "monthly",
            "seasons": [
                {"id": month, "month_start": month + 1, "label": month_name[month + 1]}
                for month in range(12)
            ],
        },
        "policy_graph": {"type": "finite_horizon", "annual_discount_rate": 0.08},
        "stages": [
            {
                "id": stage,
                "start_date": str(edges[stage]),
                "end_date": str(edges[stage + 1]),
                "season_id": stage % 12,
                "blocks": [{"id": 0, "name": "all hours", "hours": hours[stage]}],
                "num_openings": 8,
                "state_variables": {"storage": True, "inflow_lags": True},
            }
            for stage in range(MONTHS)
        ],
    }


def _hydro(index: int) -> dict[str, Any]:
    name, least, most, flow, productivity, _ = HYDROS[index]
    turbines = {
        "min_turbined_m3s": 0,
        "max_turbined_m3s": flow,
        "min_generation_mw": 0,
        "max_generation_mw": flow * productivity,
    }
    return {
        "id": index,
        "name": name,
        **SINCE,
        "downstream_id": index + 1 if index + 1 < len(HYDROS) else None,
        "reservoir": {"min_storage_hm3": least, "max_storage_hm3": most},
        "outflow": {"min_outflow_m3s": 20},
        "generation": {"model": "constant_productivity", **turbines},
        "unit_groups": [{"id": 0, "name": name, "bus_id": 0, **turbines}],
    }


def _documents() -> dict[str, Any]:
    soft = (
        "turbined_violation_below",
        "outflow_violation_below",
        "outflow_violation_above",
        "generation_violation_below",
    )
    return {
        "config.json": {
            "estimation": {"max_order": 2},
            "modeling": {"inflow_non_negativity": {"method": "penalty"}},
            "training": {
                "selection": {"method": "sampled", "forward_passes": 4},
                "stopping_rules": [{"type": "iteration_limit", "limit": 15}],
            },
            "simulation": {
                "enabled": True,
                "selection": {"method": "sampled", "num_scenarios": 200},
            },
        },
        "stages.json": _stages(),
        "penalties.json": {
            "bus": {
                "deficit_segments": [
                    {"depth_mw": 50, "cost": 1000},
                    {"depth_mw": None, "cost": 3000},
                ],
                "excess_cost": 1,
            },
            "line": {"exchange_cost": 0.01},
            "non_controllable_source": {"curtailment_cost": 0},
            "hydro": {
                "spillage_cost": 0.01,
                "turbined_cost": 0.0,
                "diversion_cost": 0.01,
                **{f"{name}_cost": 500 for name in soft},
                "storage_violation_below_cost": 2e6,
                "filling_target_violation_cost": 5e5,
                "fpha_violation_cost": 30000,
                "evaporation_violation_cost": 5000,
                "water_withdrawal_violation_cost": 5000,
                "inflow_nonnegativity_cost": 6000,
            },
        },
        "boundary_conditions.json": {
            "hydros": [{"hydro_id": 0, "storage_hm3": 1500}, {"hydro_id": 1, "storage_hm3": 300}]
        },
        "system/buses.json": {"buses": [{"id": 0, "name": "Valley", **SINCE}]},
        "system/lines.json": {"lines": []},
        "system/hydros.json": {"hydros": [_hydro(index) for index in range(len(HYDROS))]},
        "system/hydro_production_models.json": {
            "production_models": [
                {
                    "hydro_id": index,
                    "selection_mode": "stage_ranges",
                    "stage_ranges": [
                        {
                            "start_stage_id": 0,
                            "model": "constant_productivity",
                            "productivity_mw_per_m3s": hydro[4],
                        }
                    ],
                }
                for index, hydro in enumerate(HYDROS)
            ]
        },
        "system/thermals.json": {
            "thermals": [
                {
                    "id": index,
                    "name": name,
                    **SINCE,
                    "bus_id": 0,
                    "cost_per_mwh": cost,
                    "generation": {"min_mw": 0, "max_mw": mw},
                }
                for index, (name, cost, mw) in enumerate(THERMALS)
            ]
        },
    }


def write(folder: Path) -> None:
    for name, content in _documents().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(content, indent=2) + "\n")
    inflow = synthetic_inflow_m3s()
    edges = (np.datetime64(f"{FIRST_YEAR}-01") + np.arange(len(inflow) + 1)).astype("datetime64[D]")
    stage = np.arange(MONTHS, dtype=np.int32)
    tables = {
        "inflow_history": {
            "hydro_id": np.repeat(np.arange(len(HYDROS), dtype=np.int32), len(inflow)),
            "start_date": np.tile(edges[:-1], len(HYDROS)),
            "end_date": np.tile(edges[1:], len(HYDROS)),
            "value_m3s": inflow.T.ravel(),
        },
        "load_seasonal_stats": {
            "bus_id": 0 * stage,
            "stage_id": stage,
            "mean_mw": np.round(520 + 40 * np.cos(2 * np.pi * (stage - 6) / 12)),
            "std_mw": np.zeros(MONTHS),
        },
    }
    (folder / "scenarios").mkdir(exist_ok=True)
    for name, columns in tables.items():
        pq.write_table(
            pa.table(columns), folder / "scenarios" / f"{name}.parquet", compression="zstd"
        )
