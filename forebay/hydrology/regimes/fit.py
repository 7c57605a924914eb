"""From a case's record to its regimes: how many, when each held, and the flows in each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE, Array, positions, ratio
from forebay.calendar.seasons import Seasons
from forebay.case.review.regimes import gauge_weight, given_labels
from forebay.case.settings import regimes as schema
from forebay.case.settings.layers import OWN_FILE
from forebay.case.settings.schema import Estimation, Residual
from forebay.components.core.case import Case
from forebay.components.hydro.inflows import fitted_periods
from forebay.errors import refuse, suggest
from forebay.files.findings import Findings
from forebay.hydrology.moments import Seasonal
from forebay.hydrology.non_negative import never_negative
from forebay.hydrology.regimes import hmm
from forebay.hydrology.regimes.chain import Gauge, RegimeChain, gauged_m3s
from forebay.hydrology.regimes.model import LEAST_GAIN, Regimes, periods_before
from forebay.hydrology.rounding import rounded

_LEAST_YEARS = 10
_LEAST_MONTHS = 12  # that a regime lasts, or it draws a notice
_NOTICED_DRIFT = 0.01
_REMEMBERED_PERIODS = 600  # the first regime is inferred from this many before the study


@dataclass(frozen=True)
class _Record:
    flows_m3s: Array
    season: Array  # each period's place in the cycle
    cycle: Array


@dataclass(frozen=True)
class _Candidate:
    gauge: Gauge
    chain: RegimeChain
    bic: float
    aic: float


def fit_regimes(
    case: Case,
    estimation: Estimation,
    settings: schema.RegimeSettings,
    residual: Residual,
    findings: Findings,
) -> Regimes:
    """Nothing outside `estimation.history_years` shapes a parameter."""
    inflows, cycle = case.inflows, np.array(Seasons(case.stages.seasons).cycle_order)
    flows_m3s, season = inflows.history_m3s, positions(cycle, inflows.history_season)
    kept, weight = fitted_periods(case, estimation), gauge_weight(case, settings, findings)
    record, labels = (
        _Record(flows_m3s[kept], season[kept], cycle),
        given_labels(settings, inflows.history_start),
    )
    _check_length(record, weight)
    candidates = _candidates(record, weight, settings, None if labels is None else labels[kept])
    best = min(candidates, key=lambda found: getattr(found, settings.criterion))
    gauge, chain, count = best.gauge, best.chain, len(best.chain.level)
    index = gauge.index(flows_m3s, season)
    decoded = hmm.viterbi(chain, index, season)
    decoded[kept] = hmm.viterbi(chain, index[kept], record.season)
    if labels is not None:
        decoded = np.where(labels == NONE, decoded, labels)
    if settings.matrix is None:
        observed = ~np.isnan(gauged_m3s(weight, record.flows_m3s))
        transition = _counted(decoded[kept][observed], count, is_decoded=labels is None)
        chain = replace(chain, transition=transition)
    names = settings.names_of(count)
    pooled = Seasonal.of(record.flows_m3s, record.season, len(cycle))
    if estimation.rounds:
        pooled = rounded(pooled, record.flows_m3s)
    mean, std, years = _statistics(record, decoded[kept], pooled, count, settings.min_years)
    if residual.multiplies:
        mean, std = _as_multiples(mean, std, pooled, never_negative(record.flows_m3s))
    if not (settings.history or settings.transition):
        _report_brief(chain.transition, names, len(cycle), findings)
    _report_shrinking(years, names, settings.min_years, findings)
    past_index, past = _recent(case, gauge, chain, cycle, settings)
    first = _first_probability(past[0] @ chain.transition, names, settings.initial, findings)
    regimes = Regimes(
        regime=np.arange(count),
        regime_name=np.array(names, object),
        season=cycle,
        chain=chain,
        gauge=gauge,
        first_probability=first,
        first_given=settings.initial is not None,
        mean_m3s=mean,
        std_m3s=std,
        years=years,
        pooled_mean_m3s=pooled.mean,
        pooled_std_m3s=pooled.std,
        period_start=inflows.history_start,
        index=index,
        decoded=decoded,
        filtered=chain.filtered(index, season),
        past_regime=past[: len(inflows.past_m3s)].argmax(axis=1),
        past_probability=past[0],
        past_index=past_index[: len(inflows.past_m3s)],
        candidate=np.array([len(found.chain.level) for found in candidates]),
        bic=np.array([found.bic for found in candidates]),
        aic=np.array([found.aic for found in candidates]),
        source=_source(settings),
    )
    if settings.transition:
        _report_drift(regimes, findings)
    return regimes


def _source(settings: schema.RegimeSettings) -> str:
    if settings.history:
        return "as given"
    return "fitted" if settings.given_count else f"chosen by {settings.criterion.upper()}"


def _check_length(record: _Record, weight: Array) -> None:
    gauged = gauged_m3s(weight, record.flows_m3s)[:, None]
    seen = Seasonal.of(gauged, record.season, len(record.cycle))
    if (years := int(seen.count.min())) < _LEAST_YEARS:
        problem = f"the gauge has {years} years of record to fit, and regimes need {_LEAST_YEARS}"
        raise refuse(OWN_FILE, "regimes", problem, "Lengthen the record, or choose another gauge")
    if not Gauge.of(weight, record.flows_m3s, record.season, len(record.cycle), False).std.any():
        problem = "its flow is the same in every year, but for outliers"
        raise refuse(OWN_FILE, "regimes.gauge", problem, "Choose another gauge")


def _candidates(
    record: _Record, weight: Array, settings: schema.RegimeSettings, labels: Array | None
) -> list[_Candidate]:
    """Return the best model of each size, be it of the flows or of their logarithms."""
    positive = not (gauged_m3s(weight, record.flows_m3s) <= 0).any()
    gauges = [
        Gauge.of(weight, record.flows_m3s, record.season, len(record.cycle), logarithmic)
        for logarithmic in {False, positive}
    ]
    if labels is not None:
        return [_labelled(record, gauges[-1], settings, labels)]
    counts = [settings.given_count] if settings.given_count else range(1, settings.max_count + 1)
    return [
        min(
            (_fitted(record, gauge, settings, count) for gauge in gauges),
            key=lambda found: getattr(found, settings.criterion),
        )
        for count in counts
    ]


def _fitted(
    record: _Record, gauge: Gauge, settings: schema.RegimeSettings, count: int
) -> _Candidate:
    index, seasons = gauge.index(record.flows_m3s, record.season), len(record.cycle)
    log_size = float(np.log(np.isfinite(index).sum()))
    if count == 1:
        penalty = log_size / 2 if settings.criterion == "bic" else 1.0
        fit = hmm.fit_single(index, record.season, seasons, penalty)
    else:
        fit = hmm.fit_chain(
            index, record.season, seasons, count, settings.restarts, settings.matrix
        )
    deviance = -2 * (fit.log_likelihood + gauge.log_slope(record.flows_m3s, record.season))
    return _Candidate(
        gauge, fit.chain, deviance + log_size * fit.parameters, deviance + 2 * fit.parameters
    )


def _labelled(
    record: _Record, gauge: Gauge, settings: schema.RegimeSettings, labels: Array
) -> _Candidate:
    names = settings.names_of(settings.given_count or 1)
    if absent := [name for regime, name in enumerate(names) if regime not in labels]:
        problem = f"'{absent[0]}' holds in none of the years that are fitted"
        raise refuse(OWN_FILE, "regimes.history", problem, "Give it some, or drop the regime")
    index = gauge.index(record.flows_m3s, record.season)
    chain = hmm.from_labels(labels, index, record.season, len(names), len(record.cycle))
    if settings.matrix is not None:
        chain = replace(chain, transition=settings.matrix)
    return _Candidate(gauge, chain, np.nan, np.nan)


def _statistics(
    record: _Record, decoded: Array, pooled: Seasonal, count: int, least_years: int
) -> tuple[Array, Array, Array]:
    """Return means, spreads and years by regime. Years that a regime lacks count as pooled ones."""
    means, spreads, years = [], [], []
    for own in (decoded == regime for regime in range(count)):
        found = Seasonal.of(record.flows_m3s[own], record.season[own], len(record.cycle))
        weight = np.minimum(found.count / least_years, 1) * (pooled.std > 0)
        means.append(weight * found.mean + (1 - weight) * pooled.mean)
        spreads.append(np.sqrt(weight * found.std**2 + (1 - weight) * pooled.std**2))
        years.append(np.where(pooled.count > 0, found.count, np.inf).min(axis=1))
    return np.array(means), np.array(spreads), np.array(years).astype(int)


def _counted(labels: Array, count: int, *, is_decoded: bool) -> Array:
    """Return the transitions of the labels from which the regimes' means come.

    Counted round a circle, each regime is left as often as it is entered. The chain's long-run
    shares are then those of the labels, which the likelihood's own transitions do not give.
    """
    moves = np.zeros((count, count))
    np.add.at(moves, (labels, np.roll(labels, -1)), 1)
    shares = moves.sum(axis=1) / len(labels)
    if is_decoded:
        # One more move, spread by the shares, leaves no change of regime impossible.
        moves += np.outer(shares, shares)
    moves[shares == 0] = shares
    return np.asarray(moves / moves.sum(axis=1, keepdims=True))


def _as_multiples(mean: Array, std: Array, pooled: Seasonal, plants: Array) -> tuple[Array, Array]:
    """Make these plants' regimes multiples of the pooled flows: a shift could make them negative."""
    gain = np.where(pooled.std > 0, ratio(mean, pooled.mean), 1.0).clip(min=LEAST_GAIN)
    return np.where(plants, gain * pooled.mean, mean), np.where(plants, gain * pooled.std, std)


def _report_brief(transition: Array, names: list[str], seasons: int, findings: Findings) -> None:
    months = ratio(12 / seasons, 1 - np.diag(transition))
    brief = [
        f"'{name}' {length:.1f}"
        for name, length in zip(names, months, strict=True)
        if 0 < length < _LEAST_MONTHS
    ]
    if brief:
        problem = (
            f"some regimes last only months on average ({', '.join(brief)}), so they may be wet and"
            " dry spells and no states of the climate, and give milder droughts than plain PAR"
        )
        fix = "Try fewer regimes, and see with `forebay compare` whether they pay"
        findings.notice(OWN_FILE, "regimes.count", problem, fix)


def _report_drift(regimes: Regimes, findings: Findings) -> None:
    gain, shift = regimes.long_run_scale()
    pooled_m3s = regimes.pooled_mean_m3s
    change = float(ratio((shift + (gain - 1) * pooled_m3s).sum(), pooled_m3s.sum()))
    if abs(change) > _NOTICED_DRIFT:
        problem = (
            "under it the regimes have other shares of the time than on record, so the long-run"
            f" inflow differs from the record's by about {change:+.1%}"
        )
        findings.notice(OWN_FILE, "regimes.transition", problem, "To keep the mean, leave it out")


def _report_shrinking(years: Array, names: list[str], least: int, findings: Findings) -> None:
    for name, own in zip(names, years, strict=True):
        if len(names) > 1 and (own < least).any():
            problem = (
                f"'{name}' has under {least} years in {(own < least).sum()} of {len(own)} seasons,"
                f" and as few as {own.min()}, so there its means and spreads are shrunk toward"
                " those of all years"
            )
            findings.notice(OWN_FILE, "regimes.min_years", problem)


def _recent(
    case: Case, gauge: Gauge, chain: RegimeChain, cycle: Array, settings: schema.RegimeSettings
) -> tuple[Array, Array]:
    """Return the index and the regimes' probabilities before the study, nearest first."""
    inflows, periods = case.inflows, periods_before(case, _REMEMBERED_PERIODS)
    starts = np.array([period.start for period in periods], "datetime64[D]")
    row = positions(inflows.history_start, starts)
    flows_m3s = np.where(row[:, None] == NONE, np.nan, inflows.history_m3s[row])
    flows_m3s[: len(inflows.past_m3s)] = inflows.past_m3s
    season = positions(cycle, [period.season for period in periods])
    index = gauge.index(flows_m3s, season)
    found = chain.filtered(index[::-1], season[::-1])[::-1]
    if (labels := given_labels(settings, starts)) is not None:
        found[labels != NONE] = np.eye(len(chain.level))[labels[labels != NONE]]
    return index, found


def _first_probability(
    inferred: Array, names: list[str], initial: str | None, findings: Findings
) -> Array:
    if initial is None:
        return inferred
    if len(names) == 1:
        findings.notice(OWN_FILE, "regimes.initial", "there is one regime, so it does not apply")
        return inferred
    if initial not in names:
        problem = f"there is no regime '{initial}' among {', '.join(names)}"
        raise refuse(OWN_FILE, "regimes.initial", problem, suggest(initial, names))
    return np.asarray(np.eye(len(names))[names.index(initial)])
