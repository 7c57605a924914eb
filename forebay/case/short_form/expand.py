"""A checked short case to the files of a full Novomodelo folder."""

from __future__ import annotations

import json
import math
from calendar import month_name
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from forebay.arrays import Array
from forebay.case.short_form import schema
from forebay.case.short_form.penalties import penalties_document
from forebay.case.short_form.reading import Short, position

HISTORY = "scenarios/inflow_history.parquet"
LOAD = "scenarios/load_seasonal_stats.parquet"
_SINCE = {"operational_start_date": "1900-01-01"}
_GAP_PERCENT, _MOST_ITERATIONS = 1.0, 200


def expand(short: Short) -> dict[str, bytes]:
    case = short.case
    documents = {
        "config.json": _config(short),
        "stages.json": _stages(short),
        "penalties.json": penalties_document(case.penalties),
        "boundary_conditions.json": _boundary(short),
        **_system(case),
    }
    stage, bus = np.indices(short.load_mw.shape, np.int32).reshape(2, -1)
    mean_mw = short.load_mw.ravel()
    load = _parquet(bus_id=bus, stage_id=stage, mean_mw=mean_mw, std_mw=np.zeros(len(mean_mw)))
    files = {name: json_bytes(content) for name, content in documents.items()}
    return files | {HISTORY: _history(short), LOAD: load} | _markets(short)


def _history(short: Short) -> bytes:
    history = short.history
    start, end = (history.ids(f"{edge}_date").astype("datetime64[D]") for edge in ("start", "end"))
    return _parquet(
        hydro_id=history["entity"].astype(np.int32),
        start_date=start,
        end_date=end,
        value_m3s=history["value_m3s"],
    )


def _markets(short: Short) -> dict[str, bytes]:
    """Energy that sells at a price is an export contract, with room for all that can be made."""
    case, prices = short.case, short.price_per_mwh
    if not prices:
        return {}
    most_mw = sum(plant.turbines.max_mw for plant in case.hydros)
    most_mw += sum(plant.max_mw for plant in case.thermals)
    contracts = [
        {
            "id": bus,
            "name": f"{case.buses[bus].name} market",
            "bus_id": bus,
            "type": "export",
            "price_per_mwh": -float(price[0]),
            "limits": {"min_mw": 0.0, "max_mw": most_mw},
            **_SINCE,
        }
        for bus, price in prices.items()
    ]
    months = np.arange(case.study.months, dtype=np.int32)
    return {
        "system/energy_contracts.json": json_bytes({"contracts": contracts}),
        "constraints/contract_bounds.parquet": _parquet(
            contract_id=np.array(list(prices), np.int32).repeat(len(months)),
            stage_id=np.tile(months, len(prices)),
            price_per_mwh=-np.concatenate(list(prices.values())),
        ),
    }


def origins(short: Short) -> dict[str, str]:
    """Return the author's file behind each expanded one that does not come from `forebay.toml`."""
    lists = {f"system/{key}.json": name for key, name in short.files.items()}
    return lists | {HISTORY: short.history.file, LOAD: short.files["load"]}


def toml_bytes(settings: Mapping[str, Any]) -> bytes:
    return tomli_w.dumps(_without_nulls(settings)).encode()


def _without_nulls(value: Any) -> Any:
    """TOML has no null. Such a key is left out; in a list it is NaN, which reading refuses by place."""
    if isinstance(value, Mapping):
        kept = {key: _without_nulls(inner) for key, inner in value.items() if inner is not None}
        # An empty section has a meaning, as [regimes] has, so one of nulls alone goes too.
        return {key: inner for key, inner in kept.items() if inner != {} or value[key] == {}}
    if isinstance(value, list | tuple):
        return [_without_nulls(item) for item in value]
    return math.nan if value is None else value


def json_bytes(content: Any) -> bytes:
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()


def _parquet(**columns: Array) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink, compression="zstd")
    return bytes(sink.getvalue())


def _config(short: Short) -> dict[str, Any]:
    study, history = short.case.study, short.history
    days = np.bincount(history["entity"], history["end_date"] - history["start_date"])
    years = days[days > 0].min() / 365
    return {
        # A lag for every five years of record keeps a short one from being fitted to its noise.
        "estimation": {"max_order": int(np.clip(years // 5, 1, 6)), "round_steady_seasons": False},
        "modeling": {
            # Priced negative inflow, unlike truncation, leaves the lower bound valid.
            "inflow_non_negativity": {"method": "penalty"},
            "inflow_residual": {"distribution": "multiplicative"},
        },
        "training": {
            "selection": {"method": "sampled", "forward_passes": 4},
            "stopping_rules": _stopping_rules(short),
        },
        "simulation": {
            "enabled": study.scenarios > 0,
            "selection": {"method": "sampled", "num_scenarios": max(study.scenarios, 1)},
        },
    }


def _stopping_rules(short: Short) -> list[dict[str, Any]]:
    """A number of iterations alone is what the author wants done. Otherwise it is a cap."""
    study = short.case.study
    limit = {"type": "iteration_limit", "limit": study.iterations or _MOST_ITERATIONS}
    if study.iterations and not study.gap_percent:
        return [limit]
    return [{"type": "gap", "relative_tolerance": study.gap_percent or _GAP_PERCENT}, limit]


def take_own_settings(config: dict[str, Any]) -> dict[str, Any]:
    """Remove from a `config.json` what Novomodelo would refuse, and return it for `forebay.toml`."""
    own: dict[str, Any] = {}
    if (rounds := config["estimation"].pop("round_steady_seasons", None)) is not None:
        own["estimation"] = {"round_steady_seasons": rounds}
    if config["modeling"].get("inflow_residual") == {"distribution": "multiplicative"}:
        own["modeling"] = {"inflow_residual": config["modeling"].pop("inflow_residual")}
    training = config["training"]
    if (paths := training.pop("gap_paths", None)) is not None:
        own["training"] = {"gap_paths": paths}
    rules = training["stopping_rules"]
    if training["selection"]["method"] == "sampled" and any(r["type"] == "gap" for r in rules):
        own.setdefault("training", {})["stopping_rules"] = rules
        cap = {"type": "iteration_limit", "limit": _MOST_ITERATIONS}
        training["stopping_rules"] = [rule for rule in rules if rule["type"] != "gap"] or [cap]
    return own


def _stages(short: Short) -> dict[str, Any]:
    study, edges = short.case.study, short.edges
    risk = {"cvar": {"alpha": study.cvar_tail, "lambda": study.cvar_weight}}
    seasons = [{"id": m, "month_start": m + 1, "label": month_name[m + 1]} for m in range(12)]
    return {
        "season_definitions": {"cycle_type": "monthly", "seasons": seasons},
        "policy_graph": {
            "type": "finite_horizon",
            "annual_discount_rate": study.annual_discount_rate,
        },
        "stages": [
            {
                "id": stage,
                "start_date": str(edges[stage]),
                "end_date": str(edges[stage + 1]),
                "season_id": (study.start.month - 1 + stage) % 12,
                "blocks": [{"id": 0, "name": "all hours", "hours": 24.0 * days}],
                "num_openings": study.openings,
                "risk_measure": risk if study.cvar_weight else "expectation",
                "state_variables": {"storage": True, "inflow_lags": True},
            }
            for stage, days in enumerate(np.diff(edges).astype(int).tolist())
        ],
    }


def _boundary(short: Short) -> dict[str, Any]:
    first = short.edges[0].astype("datetime64[M]")
    hydros = [
        {
            "hydro_id": index,
            "storage_hm3": plant.initial_storage_hm3 or plant.min_storage_hm3,
            "recent_inflows": [
                {
                    "start_date": f"{first + at}-01",
                    "end_date": f"{first + at + 1}-01",
                    "value_m3s": q,
                }
                for at, q in enumerate(plant.recent_inflows_m3s, -len(plant.recent_inflows_m3s))
            ],
        }
        for index, plant in enumerate(short.case.cascade)
    ]
    return {"hydros": hydros, "thermals": []}


def _hydro(plant: schema.ShortHydro, case: schema.ShortCase) -> dict[str, Any]:
    flow, power, _ = plant.turbines
    turbines = {
        "min_turbined_m3s": 0.0,
        "max_turbined_m3s": flow,
        "min_generation_mw": 0.0,
        "max_generation_mw": power,
    }
    bus = position(plant.bus, case.buses) or 0
    # What passes a place without turbines is no waste.
    return ({} if flow else {"penalties": {"spillage_cost": 0.0}}) | {
        "name": plant.name,
        "downstream_id": position(plant.downstream, case.cascade),
        "reservoir": plant.model_dump(include={"min_storage_hm3", "max_storage_hm3"}),
        "outflow": {"min_outflow_m3s": plant.min_outflow_m3s},
        "generation": {"model": "constant_productivity", **turbines},
        "unit_groups": [{"id": 0, "name": plant.name, "bus_id": bus, **turbines}],
    }


def _system(case: schema.ShortCase) -> dict[str, Any]:
    lists: dict[str, list[dict[str, Any]]] = {
        "buses": [{"name": bus.name} for bus in case.buses],
        "hydros": [_hydro(plant, case) for plant in case.cascade],
        "thermals": [
            {
                "name": plant.name,
                "bus_id": position(plant.bus, case.buses) or 0,
                "cost_per_mwh": plant.cost_per_mwh,
                "generation": {"min_mw": plant.min_mw, "max_mw": plant.max_mw},
            }
            for plant in case.thermals
        ],
        "lines": [
            {
                "name": f"{line.source} to {line.target}",
                "source_bus_id": position(line.source, case.buses),
                "target_bus_id": position(line.target, case.buses),
                "capacity": {
                    "direct_mw": line.max_mw,
                    "reverse_mw": line.max_mw if line.reverse_mw is None else line.reverse_mw,
                },
            }
            for line in case.lines
        ],
    }
    always = {"start_stage_id": 0, "end_stage_id": None, "model": "constant_productivity"}
    models = [
        {
            "hydro_id": index,
            "selection_mode": "stage_ranges",
            "stage_ranges": [always | {"productivity_mw_per_m3s": plant.turbines.mw_per_m3s}],
        }
        for index, plant in enumerate(case.cascade)
    ]
    return {"system/hydro_production_models.json": {"production_models": models}} | {
        f"system/{key}.json": {key: [{"id": i, **item, **_SINCE} for i, item in enumerate(items)]}
        for key, items in lists.items()
    }
