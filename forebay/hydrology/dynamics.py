"""The inflow model as steps of a linear process, whose state never enters an LP.

The state holds the mean inflow of each past period, nearest first, plant by plant within a lag.
Where stages are shorter than their period, the mean of the period so far follows the lags.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, ratio
from forebay.calendar.seasons import Period, Seasons, stage_spans
from forebay.case.rolling.calendar import written_count
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.components.hydro.names import plant_label
from forebay.files.findings import Findings
from forebay.hydrology.lags import LagMemory, LagStatistics
from forebay.hydrology.model import COEFFICIENTS, InflowModel
from forebay.hydrology.moments import ANNUAL_WINDOW
from forebay.hydrology.multiplicative import Multiplier
from forebay.hydrology.non_negative import MOST_FROM_LAGS
from forebay.hydrology.step import Step


@dataclass(frozen=True)
class Dynamics:
    steps: list[Step]
    initial: Array
    lags: int
    has_running_mean: bool


def external_moments(
    case: Case, settings: Settings, kind: str, mean: Array, std: Array
) -> tuple[Array, Array]:
    """Return statistics by stage and entity; those of the scenarios where training is external."""
    if settings.training_source.schemes[kind] != "external":
        return mean, std
    values = case.scenarios.external[..., case.series[kind]]
    count = (~np.isnan(values)).sum(axis=1)
    own_mean = ratio(np.nansum(values, axis=1), count)
    own_std = np.sqrt(ratio(np.nansum((values - own_mean[:, None]) ** 2, axis=1), count))
    return np.where(count > 0, own_mean, mean), np.where(count > 0, own_std, std)


def build_dynamics(
    case: Case,
    model: InflowModel,
    settings: Settings,
    findings: Findings,
    read_after: Array | None = None,
) -> Dynamics:
    """`read_after` marks, by lag and plant, the past inflows that boundary cuts read."""
    read_after = np.zeros((0, len(model.hydro)), bool) if read_after is None else read_after
    stages, seasons = case.stages, Seasons(case.stages.seasons)
    first = len(model.stage) - len(stages)
    study = slice(first, None)
    long_periods, spans = model.long_periods(stages), stage_spans(stages)[len(stages.before) :]
    statistics = LagStatistics(case, model, long_periods)
    long_periods = long_periods[len(stages.before) :]
    held = [
        own or [seasons.period_of_stage(*span)]
        for own, span in zip(long_periods, spans, strict=True)
    ]
    periods = [*(own[0] for own in held), seasons.period_of(stages.end[-1].item())]
    labels = [
        own[0].season if own else season
        for own, season in zip(long_periods, model.stage_season[study], strict=True)
    ]
    annual = model.annual_coefficient[study]
    # A later start keeps the state of the whole study, so that its cuts carry over.
    written = slice(-written_count(stages), None)
    orders, has_annual = model.order[written], model.annual_coefficient[written].any(axis=0)
    annual_lags = ANNUAL_WINDOW if has_annual.any() else 0
    lags = max(int(orders.max(initial=0)), annual_lags, len(read_after))
    mean, std = external_moments(
        case, settings, "inflow", model.mean_m3s[study], model.std_m3s[study]
    )
    has_lags = (orders > 0).any(axis=0) | has_annual
    mean = np.where(has_lags, model.mean_m3s[study], mean)
    std = np.where(has_lags, model.std_m3s[study], std)
    if np.isnan(mean).any():
        place = plant_label(case, np.argwhere(np.isnan(mean))[0, 1])
        findings.error(COEFFICIENTS, place, "the plant has lags but no statistics", "Add them")
    starts = [*stages.start.tolist(), stages.end[-1].item()]
    running = bool(lags) and any(p.start < start for p, start in zip(periods, starts, strict=True))
    memory, residual = LagMemory(case, lags, running), settings.modeling.inflow_residual
    floors_m3s = _floors_m3s(case, settings, held)
    positive = (floors_m3s == 0).all(axis=0) & residual.multiplies
    steps = []
    for stage in range(len(stages)):
        lag_mean, lag_std = statistics.behind(periods[stage], labels[stage], lags)
        psi = np.zeros((lags, len(model.hydro)))
        coefficients = model.coefficient[first + stage].T[:lags]
        psi[: len(coefficients)] = ratio(coefficients, np.nan_to_num(lag_std[: len(coefficients)]))
        psi[:ANNUAL_WINDOW] += ratio(
            annual[stage], ANNUAL_WINDOW * np.nan_to_num(model.annual_std_m3s[first + stage])
        )
        if (lost := np.isnan(lag_mean[: len(coefficients)]) & (coefficients != 0)).any():
            lag, plant = np.argwhere(lost)[0]
            place = f"{plant_label(case, plant)}, stage {stages.id[stage]}"
            problem = f"lag {lag + 1} falls in a period without statistics, so its term is dropped"
            findings.notice(COEFFICIENTS, place, problem, "Add a pre-study stage with statistics")
        psi *= std[stage] * ~np.isnan(lag_mean)
        lag_mean, unexplained = np.nan_to_num(lag_mean), model.residual_ratio[first + stage]
        if positive.any() and not case.inflows.coefficients_given:
            kept = np.where(positive, _within_mean(psi, lag_mean, mean[stage]), 1.0)
            psi, unexplained = kept * psi, np.sqrt(1 - kept**2 * (1 - unexplained**2))
        sigma_m3s, multiplier = std[stage] * unexplained, None
        if residual.multiplies:
            multiplier = Multiplier.of(mean[stage], std[stage], sigma_m3s, floors_m3s[stage])
        shares = statistics.shares_of(long_periods[stage], mean[stage])
        carry, feed, shift = memory.after(
            (starts[stage], starts[stage + 1]), periods[stage], periods[stage + 1], shares
        )
        steps.append(
            Step(
                base_m3s=mean[stage] - (psi * lag_mean).sum(axis=0),
                psi=psi,
                sigma_m3s=sigma_m3s,
                lognormal=residual.distribution == "lognormal_3p",
                carry=carry,
                feed=feed,
                next_period=periods[stage + 1],
                shift=shift,
                multiplier=multiplier,
            )
        )
    _report_negative_terms(case, steps, positive & has_lags, findings)
    usual, _ = statistics.behind(periods[0], labels[0], lags)
    initial = _initial_state(
        case, steps, usual, running, read_after, model.fitted and not read_after.any(), findings
    )
    findings.raise_errors()
    return Dynamics(steps, initial, lags, running)


def _floors_m3s(case: Case, settings: Settings, periods: list[list[Period]]) -> Array:
    """Return, by stage and plant, the lowest flow on record in the stage's seasons, or 0 if lower."""
    kept = fitted_periods(case, settings.estimation)
    record_m3s, season = (
        np.nan_to_num(case.inflows.history_m3s[kept]),
        case.inflows.history_season[kept],
    )
    return np.array(
        [
            np.mean([record_m3s[season == p.season].min(axis=0, initial=0) for p in own], axis=0)
            for own in periods
        ]
    )


def _within_mean(psi: Array, lag_mean_m3s: Array, mean_m3s: Array) -> Array:
    """Return the factor on each plant's slopes that keeps its constant from being negative.

    The fit sees to that for the record's means, but a case may give lower ones.
    """
    from_lags_m3s = (psi * lag_mean_m3s).sum(axis=0)
    too_much = (from_lags_m3s > mean_m3s) & (mean_m3s >= 0)
    return np.where(too_much, ratio(MOST_FROM_LAGS * mean_m3s, from_lags_m3s), 1.0)


def _report_negative_terms(
    case: Case, steps: list[Step], plants: Array, findings: Findings
) -> None:
    wrong = np.array([(step.base_m3s < 0) | (step.psi < 0).any(axis=0) for step in steps]) & plants
    if wrong.any():
        stage, plant = np.argwhere(wrong)[0]
        problem = (
            "the given model has a negative coefficient or constant, so its inflow can be negative"
            " even with multiplicative residuals"
        )
        place = f"{plant_label(case, plant)}, stage {case.stages.id[stage]}"
        findings.notice(
            COEFFICIENTS, place, problem, "To avoid it, let a history be fitted instead"
        )


def _initial_state(
    case: Case,
    steps: list[Step],
    usual_m3s: Array,
    running: bool,
    read_after: Array,
    may_guess: bool,
    findings: Findings,
) -> Array:
    # Cuts that read months of a weekly study's inflow need more lags than a case keeps of its past.
    past: Array = np.full(usual_m3s.shape, np.nan)
    given = case.inflows.past_m3s[: len(past)]
    past[: len(given)] = given
    unknown = np.isnan(past)
    read = np.zeros(past.size + running * past.shape[1])
    read[: read_after.size] = read_after.ravel()
    for step in reversed(steps) if unknown.any() else ():
        read = ((step.carry.T @ read) > 0).astype(float)
        read[: past.size] += np.abs(step.psi).ravel()
    missing = unknown & (read[: past.size].reshape(past.shape) > 0)
    if missing.any():
        lag, plant = np.argwhere(missing)[0]
        place = f"{plant_label(case, plant)}, recent_inflows"
        problem = (
            f"the study reads the inflow {lag + 1} periods before its start, which is not given"
        )
        fix = "Add it there, or extend the history to the study's start"
        if written_count(case.stages) > len(case.stages):
            fix = "Give the inflows up to the later start with --observed"
        if may_guess:
            problem += f"; the season's mean stands in for it and {missing.sum() - 1} more"
        (findings.notice if may_guess else findings.error)(
            "boundary_conditions.json", place, problem, fix
        )
    lags = np.where(unknown, np.nan_to_num(usual_m3s), past).ravel()
    return np.concatenate([lags, case.inflows.running_m3s]) if running else lags
