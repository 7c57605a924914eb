"""Checks that span several files: combinations that cannot run, and likely mistakes."""

from __future__ import annotations

import numpy as np

from forebay import ceilings
from forebay.arrays import NONE, year_of
from forebay.case.review.loops import review_loops
from forebay.case.review.regimes import check_regimes
from forebay.case.review.slips import review_sizes
from forebay.case.settings.schema import Estimation, Settings
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.components.hydro.names import plant_label
from forebay.files.findings import Findings

HISTORY = "scenarios/inflow_history.parquet"
STATISTICS = "scenarios/inflow_seasonal_stats.parquet"


def review(case: Case, settings: Settings, findings: Findings) -> None:
    _inflow_data(case, settings, findings)
    check_regimes(case, settings, findings)
    check_horizon(case, settings, findings)
    for component in case.components:
        if component.review:
            component.review(case, settings, findings)
    _record_length(case, settings.estimation, findings)
    review_sizes(case, findings)
    review_loops(case, findings)


def _inflow_data(case: Case, settings: Settings, findings: Findings) -> None:
    inflows, stages = case.inflows, case.stages
    recorded = ~np.isnan(inflows.history_m3s).all(axis=0)
    missing = np.isnan(inflows.mean_m3s[len(stages.before) :])
    if settings.training_source.schemes["inflow"] != "external":
        findings.errors_where(
            missing & ~(missing.all(axis=0) & recorded),
            STATISTICS if not missing.all() or not recorded.any() else HISTORY,
            lambda t, h: (plant_label(case, h), f"there is no inflow for stage {stages.id[t]}"),
            "Give the plant statistics for every stage, or a history; zero must be written out",
        )
    sources = (settings.training_source, settings.simulation_source)
    replays = any(source.schemes["inflow"] == "historical" for source in sources)
    residuals = (stages.sampling_method == "historical_residuals").any()
    if replays or (residuals and not settings.training_source.openings_from_file):
        findings.errors_where(
            ~recorded,
            HISTORY,
            lambda h: (plant_label(case, h), "historical sampling needs the plant's record"),
            "Add it, or choose another scheme",
        )
    window = settings.estimation.history_years
    if window and recorded.any():
        first, last = year_of(inflows.history_start[[0, -1]])
        if not first <= window.first <= window.to <= last:
            problem = (
                f"{window.first} to {window.to} is no span within the record's {first} to {last}"
            )
            findings.error(
                "config.json", "estimation.history_years", problem, "Choose years of the record"
            )


def _record_length(case: Case, estimation: Estimation, findings: Findings) -> None:
    inflows = case.inflows
    if inflows.coefficients_given or not len(inflows.history_m3s):
        return
    seen = ~np.isnan(inflows.history_m3s)
    recorded = seen.any(axis=0)
    seen &= fitted_periods(case, estimation)[:, None]
    seasons = inflows.history_season
    years = np.min([seen[seasons == season].sum(axis=0) for season in np.unique(seasons)], axis=0)
    wanted = max(estimation.min_observations_per_season, 3 * estimation.max_order)
    if (short := np.flatnonzero(recorded & (years < wanted))).size:
        problem = (
            f"its {years[short[0]]} years of record are few for lags up to order {estimation.max_order};"
            f" {len(short)} of {len(years)} plants have under {wanted}"
        )
        fix = "Lengthen the record, or lower estimation.max_order"
        findings.notice(HISTORY, plant_label(case, short[0]), problem, fix)


def check_horizon(case: Case, settings: Settings, findings: Findings) -> None:
    stages, policy = case.stages, settings.policy
    cyclic = stages.cycle_start != NONE
    enumerated = settings.training.selection.method == "enumerated"
    simulation = settings.simulation.selection
    if cyclic and (enumerated or (simulation and simulation.method == "enumerated")):
        problem = "a cyclic graph has no end, so its tree cannot be enumerated"
        findings.error("config.json", "selection.method", problem, 'Use "sampled"')
    elif enumerated or (simulation and simulation.method == "enumerated"):
        _tree_size(case, "training" if enumerated else "simulation", findings)
    if cyclic and (policy.boundary or policy.terminal_water_value_per_hm3):
        problem = "a cyclic graph has no end at which to value water"
        findings.error("config.json", "policy", problem, "Remove the boundary or the water values")
    if not cyclic and settings.simulation.years:
        problem = "only a cyclic graph can be simulated for a chosen number of years"
        findings.error("config.json", "simulation.years", problem, "Remove it")


def _tree_size(case: Case, phase: str, findings: Findings) -> None:
    nodes, openings = case.nodes, np.maximum(case.stages.openings, 1)
    copies = np.where(nodes.stage == 0, 1.0, 0.0)
    for node in range(len(copies)):
        copies[node] = min(copies[node] * openings[nodes.stage[node]], 1e30)
        copies[nodes.edge_target[nodes.edge_source == node]] += copies[node]
    if copies.sum() > ceilings.TREE_NODES:
        size = "over 1e+30" if copies.max() >= 1e30 else f"{copies.sum():.3g}"
        problem = f"the complete tree has {size} stage problems, past the limit of {ceilings.TREE_NODES:,}"
        findings.error("config.json", f"{phase}.selection.method", problem, 'Use "sampled"')
