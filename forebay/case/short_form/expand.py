"""A checked short case to the files of a full Novomodelo folder."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.case.short_form import horizon
from forebay.case.short_form.flows import is_monthly
from forebay.case.short_form.formats import json_bytes
from forebay.case.short_form.full_power import power_files
from forebay.case.short_form.full_water import water_files
from forebay.case.short_form.penalties import penalties_document
from forebay.case.short_form.reading import Short
from forebay.case.short_form.system import System
from forebay.files.origins import HISTORY

LOAD = "scenarios/load_seasonal_stats.parquet"
_GAP_PERCENT, _MOST_ITERATIONS = 1.0, 200
_FULL_LISTS = {"sources": "non_controllable_sources", "pumps": "pumping_stations"}


def expand(short: Short) -> dict[str, bytes]:
    system = short.case
    documents = {
        "config.json": _config(short),
        "stages.json": _stages(system),
        "penalties.json": penalties_document(system),
    }
    files = {name: json_bytes(content) for name, content in documents.items()}
    return short.tables | files | water_files(system, short.history) | power_files(system)


def origins(short: Short) -> dict[str, str]:
    """Return the author's file behind each expanded one that does not come from `forebay.toml`."""
    lists = {f"system/{_FULL_LISTS.get(key, key)}.json": name for key, name in short.files.items()}
    record = {HISTORY: short.history.file} if short.history.present else {}
    return lists | record | {LOAD: short.files["load"]}


def _lag_order(short: Short) -> int:
    """A lag for every five years of record keeps a short one from being fitted to its noise."""
    history = short.history
    if not len(history):
        return 0
    # Weeks that are cut from one month are all alike, so further lags would add nothing.
    if horizon.has_weekly_seasons(short.case.written.study) and is_monthly(history):
        return 1
    days = np.bincount(history["entity"], history["end_date"] - history["start_date"])
    return int(np.clip(days[days > 0].min() / 365 // 5, 1, 6))


def _config(short: Short) -> dict[str, Any]:
    study = short.case.written.study
    return {
        "estimation": {"max_order": _lag_order(short), "round_steady_seasons": False},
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
    study = short.case.written.study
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


def _stages(system: System) -> dict[str, Any]:
    study, days, blocks = system.written.study, system.grid.days, system.grid.blocks
    risk = {"cvar": {"alpha": study.cvar_tail, "lambda": study.cvar_weight}}
    # A few openings must not make a source's stage windier or duller than its profile.
    is_stratified = any(offer.std.any() for offer in system.offers)
    stages = []
    for stage, season in enumerate(horizon.stage_seasons(study, days).tolist()):
        own = zip(blocks.names[stage], blocks.hours[stage].tolist(), strict=True)
        stages.append(
            {
                "id": stage,
                "start_date": str(days.edges[stage]),
                "end_date": str(days.edges[stage + 1]),
                "season_id": season,
                "blocks": [{"id": b, "name": name, "hours": h} for b, (name, h) in enumerate(own)],
                "num_openings": study.openings,
                "risk_measure": risk if study.cvar_weight else "expectation",
                "state_variables": {"storage": True, "inflow_lags": True},
            }
            | ({"sampling_method": "lhs"} if is_stratified else {})
        )
    return {
        "season_definitions": horizon.season_definitions(study),
        "policy_graph": {
            "type": "finite_horizon",
            "annual_discount_rate": study.annual_discount_rate,
        },
        "stages": stages,
    }
