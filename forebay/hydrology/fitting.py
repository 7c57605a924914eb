"""Building a case's inflow model: what the case supplies, completed by a fit to its history."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.calendar.seasons import Period, Seasons, long_stage_periods, stage_periods
from forebay.case.review.consistency import HISTORY
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.components.hydro.names import plant_label
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.hydrology.long_stages import SeasonalModel, stage_models
from forebay.hydrology.model import COEFFICIENTS, EDITION, InflowModel
from forebay.hydrology.moments import ANNUAL_WINDOW, Seasonal, annual_means, pearson
from forebay.hydrology.non_negative import never_negative, non_negative
from forebay.hydrology.par import by_lag, fit_par, highest_lag, residual_variance, with_annual_term
from forebay.hydrology.rounding import report_rounding, rounded

YEARS_FOR_OWN_CORRELATION = 30


def build_model(
    case: Case, settings: Settings, findings: Findings, season_mean_m3s: Array | None = None
) -> InflowModel:
    """`season_mean_m3s`, by place in the cycle and plant, stands in for the record's means."""
    inflows, seasons = case.inflows, Seasons(case.stages.seasons)
    recorded = ~np.isnan(inflows.history_m3s).all(axis=0)
    complete = (
        inflows.coefficients_given and not np.isnan(inflows.mean_m3s[-len(case.stages) :]).any()
    )
    fitted = bool(recorded.any()) and not complete
    periods = stage_periods(case.stages)
    earlier = []
    if fitted:
        spans = long_stage_periods(case.stages)
        periods = [own[0] if own else period for own, period in zip(spans, periods, strict=True)]
        first = periods[len(case.stages.before)]
        earlier = _uncovered(periods, spans, first, seasons, settings.estimation.max_order)
    periods = earlier + periods
    ids = [stage["id"] for stage in case.stages.before] + case.stages.id.tolist()
    ids = list(range(min(*ids, 0) - len(earlier), min(*ids, 0))) + ids

    def padded(values: Array, fill: float = np.nan) -> Array:
        return np.concatenate([np.full((len(earlier), *values.shape[1:]), fill), values])

    coefficients, annual = padded(inflows.coefficients, 0.0), padded(inflows.annual)
    plants = len(case.hydros.id)
    model = InflowModel(
        stage=np.array(ids),
        stage_start=np.array([period.start for period in periods], "datetime64[D]"),
        stage_end=np.array([period.end for period in periods], "datetime64[D]"),
        stage_season=np.array([period.season for period in periods]),
        hydro=case.hydros.id,
        hydro_name=case.hydros.name,
        mean_m3s=padded(inflows.mean_m3s),
        std_m3s=padded(inflows.std_m3s),
        order=highest_lag(coefficients),
        coefficient=coefficients,
        annual_coefficient=np.nan_to_num(annual[..., 0]),
        annual_mean_m3s=annual[..., 1],
        annual_std_m3s=annual[..., 2],
        residual_ratio=np.ones((len(ids), plants)),
        correlation=np.zeros((0, plants, plants)),
        profile_name=np.array([], object),
        profile_of_stage=np.full(len(ids), NONE),
        fitted=fitted,
        edition=EDITION,
    )
    cycle = np.array(seasons.cycle_order)
    if not np.isin(model.stage_season, cycle).all():
        if case.stages.seasons is None:
            # Seasons that are numbered but not defined follow one another by number.
            cycle = np.arange(model.stage_season.max() + 1)
        if (case.stages.seasons and inflows.coefficients_given) or fitted:
            problem = "an inflow model with lags over seasons of different lengths is not supported"
            fix = "Give each stage a season of the finest cycle, such as a month that it holds"
            findings.error("stages.json", "season_definitions", problem, fix)
            findings.raise_errors()
    if not fitted:
        return _with_residual_ratio(model, case, cycle, findings)
    given = ~np.isnan(model.mean_m3s)
    model, par = _fit(model, case, settings, cycle, season_mean_m3s, findings)
    model = _with_residual_ratio(model, case, cycle, findings)
    return _with_long_stages(model, case, par, given | ~recorded, findings)


def _uncovered(
    periods: list[Period], spans: list[list[Period]], first: Period, seasons: Seasons, lags: int
) -> list[Period]:
    """Return the periods that the first lags reach and whose season no stage has, oldest first.

    A long stage has the statistics of no season, and draws on several: then all are wanted.
    """
    covered = {period.season for period, own in zip(periods, spans, strict=True) if not own}
    count = len(seasons.cycle_order)
    reached = seasons.before(first, count if any(spans) else min(lags, count - 1))
    return [period for period in reversed(reached) if period.season not in covered]


def _fit(
    model: InflowModel,
    case: Case,
    settings: Settings,
    cycle: Array,
    season_mean_m3s: Array | None,
    findings: Findings,
) -> tuple[InflowModel, SeasonalModel]:
    inflows, estimation = case.inflows, settings.estimation
    kept = fitted_periods(case, estimation)
    whole, season = inflows.history_m3s[kept], positions(cycle, inflows.history_season[kept])
    at = positions(cycle, model.stage_season)
    # Seasons that no stage has are left out of the fit, as if they had no spread.
    record = np.where(np.isin(season, at)[:, None], whole, np.nan)
    flows = Seasonal.of(record, season, len(cycle))
    recorded = ~np.isnan(inflows.history_m3s).all(axis=0)
    _check_length(case, flows.count[at].min(axis=0), recorded, findings)
    unknown = np.isnan(model.mean_m3s) & recorded
    if estimation.rounds:
        exact, flows, used = flows, rounded(flows, record), np.unique(at)
        # Given statistics replace the rounded ones.
        fitted_m3s = np.where(unknown[-1], flows.mean, exact.mean)
        report_rounding(case, exact.mean[used], fitted_m3s[used], findings)
    if season_mean_m3s is not None:
        flows = replace(flows, mean=np.where(flows.std > 0, season_mean_m3s, flows.mean))
    total = np.zeros((*flows.mean.shape, 0))
    model = replace(
        model,
        mean_m3s=np.where(unknown, flows.mean[at], model.mean_m3s),
        std_m3s=np.where(unknown, flows.std[at], model.std_m3s),
    )
    if not inflows.coefficients_given:
        annual = None
        if estimation.order_selection == "pacf_annual":
            means = np.where(np.isnan(record), np.nan, annual_means(whole))
            annual = Seasonal.of(means, season, len(cycle))
        fit = fit_par(
            flows, annual, estimation.max_order, estimation.max_coefficient_magnitude or np.inf
        )
        if settings.modeling.inflow_residual.multiplies:
            fit = non_negative(fit, flows, annual, never_negative(record))
        model = replace(model, order=fit.order[at], coefficient=fit.coefficients[at])
        total = fit.coefficients
        if annual:
            total = with_annual_term(
                total, fit.annual, annual.std, by_lag(flows.std, ANNUAL_WINDOW)
            )
            model = replace(
                model,
                annual_coefficient=fit.annual[at],
                annual_mean_m3s=np.where(recorded, annual.mean[at], np.nan),
                annual_std_m3s=np.where(recorded, annual.std[at], np.nan),
            )
    if not len(case.scenarios.correlation):
        model = _with_correlation(model, flows, recorded, cycle)
    return model, SeasonalModel(flows.mean, flows.std, total, record, season)


def _with_correlation(
    model: InflowModel, flows: Seasonal, recorded: Any, cycle: Array
) -> InflowModel:
    season, at = flows.season, positions(cycle, model.stage_season)
    seen = (~np.isnan(flows.standardised[:, recorded])).all(axis=1)
    years_seen = np.bincount(season[seen], minlength=len(cycle))
    own = (
        np.flatnonzero(years_seen >= YEARS_FOR_OWN_CORRELATION)
        if len(cycle) > 1
        else np.zeros(0, int)
    )
    samples = [flows.standardised, *(flows.standardised[season == index] for index in own)]
    digits = len(str(len(cycle)))
    return replace(
        model,
        correlation=np.array([pearson(sample) for sample in samples]),
        profile_name=np.array(["default", *(f"season_{cycle[i]:0{digits}}" for i in own)], object),
        profile_of_stage=positions(own, at) + 1,
    )


def _with_long_stages(
    model: InflowModel, case: Case, par: SeasonalModel, given: Array, findings: Findings
) -> InflowModel:
    """Give long stages the means over their days. `given` marks the statistics that stay."""
    if not any(long_stage_periods(case.stages)):
        return model
    mean, std, residual = model.mean_m3s.copy(), model.std_m3s.copy(), model.residual_ratio.copy()
    annual = model.annual_coefficient.copy()
    extra_lags = max(par.coefficients.shape[-1] - model.coefficient.shape[-1], 0)
    coefficient = np.pad(model.coefficient, ((0, 0), (0, 0), (0, extra_lags)))
    for stage, own in stage_models(case.stages, par).items():
        row = stage - len(case.stages)
        if (lacking := np.isnan(own.std_m3s) & ~given[row]).any():
            problem = f"the record covers the days of stage {model.stage[row]} less than twice"
            raise refuse(HISTORY, plant_label(case, int(lacking.argmax())), problem, "Lengthen it")
        mean[row] = np.where(given[row], mean[row], own.mean_m3s)
        std[row] = np.where(given[row], std[row], own.std_m3s)
        if not case.inflows.coefficients_given:
            coefficient[row], annual[row], residual[row] = own.coefficients, 0, own.residual_ratio
    return replace(
        model,
        mean_m3s=mean,
        std_m3s=std,
        order=highest_lag(coefficient),
        coefficient=coefficient,
        annual_coefficient=annual,
        residual_ratio=residual,
    )


def _check_length(case: Case, years: Array, recorded: Any, findings: Findings) -> None:
    findings.errors_where(
        recorded & (years < 2),
        HISTORY,
        lambda h: (plant_label(case, h), f"some season has {years[h]:.0f} observations to fit"),
        "Give at least two whole years",
    )
    findings.raise_errors()


def _with_residual_ratio(
    model: InflowModel, case: Case, cycle: Array, findings: Findings
) -> InflowModel:
    has_lags = model.coefficient.any(axis=2) | (model.annual_coefficient != 0)
    if not has_lags.any():
        return model
    at = positions(cycle, model.stage_season)
    # A season is described by its first study stage, or else by a stage before the study.
    preference = np.roll(np.arange(len(at)), len(case.stages))

    def by_season(values: Array, usable: Array) -> Array:
        found = np.zeros((len(cycle), *values.shape[1:]))
        for stage in preference[::-1]:
            found[at[stage], usable[stage]] = values[stage, usable[stage]]
        return np.nan_to_num(found)

    total = with_annual_term(
        by_season(model.coefficient, has_lags),
        by_season(model.annual_coefficient, has_lags),
        by_season(model.annual_std_m3s, has_lags),
        by_lag(by_season(model.std_m3s, ~np.isnan(model.std_m3s)), ANNUAL_WINDOW),
    )
    variance = np.where(has_lags, residual_variance(total)[at], 1.0)
    wrong = ~(variance > -1e-9)
    findings.errors_where(
        wrong.any(axis=0),
        COEFFICIENTS,
        lambda h: (
            f"{plant_label(case, h)}, stage {model.stage[wrong[:, h].argmax()]}",
            "the lags explain more than all of the variance, so the model is not stationary",
        ),
        "Give standardised coefficients, which are usually below 1",
    )
    findings.raise_errors()
    return replace(model, residual_ratio=np.sqrt(variance.clip(min=0)))
