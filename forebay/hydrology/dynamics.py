"""The inflow model as steps of a linear process, whose state never enters an LP.

The state holds the mean inflow of each past period, nearest first, plant by plant within a lag.
Where stages are shorter than their period, the mean of the period so far follows the lags.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
from scipy import sparse

from forebay.arrays import Array, ratio
from forebay.case.findings import Findings
from forebay.case.model import NONE, Case
from forebay.case.names import plant_label
from forebay.case.schema.config import Settings
from forebay.case.seasons import Period, Seasons
from forebay.hydrology.model import COEFFICIENTS, InflowModel
from forebay.hydrology.moments import ANNUAL_WINDOW

_LOWEST_NOISE = -8.0


@dataclass(frozen=True)
class Step:
    """One stage: inflow = base + psi . lags + residual, and next state = carry . state + feed . inflow."""

    base_m3s: Array
    psi: Array  # by lag and plant
    sigma_m3s: Array
    lognormal: bool
    carry: sparse.csr_array
    feed: sparse.csr_array
    next_period: Period  # the one in progress when the stage ends
    shift: Array | float = 0.0  # added to the next state

    def scaled(self, gain: Array, shift_m3s: Array) -> Step:
        """Return the step whose inflow is shift + gain x this one's, and whose state is the same."""
        feed = sparse.csr_array(self.feed.multiply(1 / gain))
        return replace(
            self,
            base_m3s=shift_m3s + gain * self.base_m3s,
            psi=gain * self.psi,
            sigma_m3s=gain * self.sigma_m3s,
            feed=feed,
            shift=-(feed @ shift_m3s),
        )

    def expected_m3s(self, state: Array) -> Array:
        lags = state[:, : self.psi.size].reshape(len(state), *self.psi.shape)
        return np.asarray(self.base_m3s + np.einsum("nlh,lh->nh", lags, self.psi))

    def _log_variance(self, mean_m3s: Array) -> Array:
        return np.asarray(np.log1p(ratio(self.sigma_m3s, mean_m3s.clip(min=0)) ** 2))

    def inflow_m3s(self, mean_m3s: Array, noise: Array) -> Array:
        """Return the inflow that this noise gives around the conditional mean."""
        normal = np.asarray(mean_m3s + self.sigma_m3s * noise)
        if not self.lognormal:
            return normal
        variance = self._log_variance(mean_m3s)
        return np.where(
            mean_m3s > 0, mean_m3s * np.exp(noise * np.sqrt(variance) - variance / 2), normal
        )

    def noise_of(self, mean_m3s: Array, inflow_m3s: Array) -> Array:
        """Invert `inflow_m3s`. An inflow that a lognormal cannot reach gets a very low noise."""
        normal = ratio(inflow_m3s - mean_m3s, self.sigma_m3s)
        if not self.lognormal:
            return normal
        variance = self._log_variance(mean_m3s)
        logarithm = np.log(ratio(inflow_m3s, mean_m3s).clip(min=1e-300))
        skewed = ratio(logarithm + variance / 2, np.sqrt(variance)).clip(min=_LOWEST_NOISE)
        return np.where(mean_m3s > 0, skewed, normal)

    def advance(self, state: Array, inflow_m3s: Array) -> Array:
        return np.ascontiguousarray(
            (self.carry @ state.T + self.feed @ inflow_m3s.T).T + self.shift
        )

    def pull_back(self, slopes: Array) -> tuple[Array, Array]:
        """Turn slopes on the next state into slopes on this one and on the inflow."""
        carry, feed = self._transposed
        return (carry @ slopes.T).T, (feed @ slopes.T).T

    @cached_property
    def _transposed(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return self.carry.T, self.feed.T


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
    periods = [
        seasons.period_of_stage(start, end, season)
        for start, end, season in zip(
            stages.start.tolist(), stages.end.tolist(), stages.season.tolist(), strict=True
        )
    ]
    periods.append(seasons.period_of(stages.end[-1].item()))
    annual = model.annual_coefficient[study]
    lags = max(
        int(model.order[study].max(initial=0)), ANNUAL_WINDOW * bool(annual.any()), len(read_after)
    )
    mean, std = external_moments(
        case, settings, "inflow", model.mean_m3s[study], model.std_m3s[study]
    )
    has_lags = (model.order[study] > 0).any(axis=0) | annual.any(axis=0)
    mean = np.where(has_lags, model.mean_m3s[study], mean)
    std = np.where(has_lags, model.std_m3s[study], std)
    if np.isnan(mean).any():
        place = plant_label(case, np.argwhere(np.isnan(mean))[0, 1])
        findings.error(COEFFICIENTS, place, "the plant has lags but no statistics", "Add them")
    starts = [*stages.start.tolist(), stages.end[-1].item()]
    running = bool(lags) and any(p.start < start for p, start in zip(periods, starts, strict=True))
    statistics = _LagStatistics(case, model, seasons)
    covered_days = case.inflows.running_days.astype(float)
    lognormal = settings.modeling.inflow_residual.distribution == "lognormal_3p"
    matrices: dict[bytes, tuple[sparse.csr_array, sparse.csr_array]] = {}
    steps = []
    for stage in range(len(stages)):
        lag_mean, lag_std = statistics.behind(
            periods[stage], model.stage_season[first + stage], lags
        )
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
        weights, covered_days = _transition(
            seasons,
            periods[stage],
            periods[stage + 1],
            starts[stage],
            starts[stage + 1],
            lags,
            covered_days,
        )
        if weights.tobytes() not in matrices:
            matrices[weights.tobytes()] = _as_matrices(weights, lags + running)
        steps.append(
            Step(
                mean[stage] - (psi * np.nan_to_num(lag_mean)).sum(axis=0),
                psi,
                std[stage] * model.residual_ratio[first + stage],
                lognormal,
                *matrices[weights.tobytes()],
                periods[stage + 1],
            )
        )
    usual, _ = statistics.behind(periods[0], model.stage_season[first], lags)
    initial = _initial_state(
        case, steps, usual, running, read_after, model.fitted and not read_after.any(), findings
    )
    findings.raise_errors()
    return Dynamics(steps, initial, lags, running)


class _LagStatistics:
    """Finds the mean and std that standardise the inflow of an earlier period."""

    def __init__(self, case: Case, model: InflowModel, seasons: Seasons) -> None:
        self._seasons, self._model, self._stages = seasons, model, case.stages
        self._first = len(model.stage) - len(case.stages)
        self._days = np.concatenate(
            [np.ones(self._first), (case.stages.end - case.stages.start).astype(float)]
        )
        self._known = ~np.isnan(model.mean_m3s)
        self._cache: dict[tuple[date, int], Array] = {}

    def behind(self, period: Period, season: int, lags: int) -> tuple[Array, Array]:
        earlier = self._seasons.before(period, lags)
        if self._stages.seasons is None and season != period.season:
            count = self._model.stage_season.max() + 1
            earlier = [
                p._replace(season=(season - 1 - lag) % count) for lag, p in enumerate(earlier)
            ]
        found = np.reshape([self._of(p) for p in earlier], (lags, 2, len(self._model.hydro)))
        return found[:, 0], found[:, 1]

    def _of(self, period: Period) -> Array:
        if (period.start, period.season) in self._cache:
            return self._cache[period.start, period.season]
        model = self._model
        same_period = model.stage_start == np.datetime64(period.start)
        same_season = model.stage_season == period.season
        studied = same_season & (np.arange(len(same_season)) >= self._first)
        first_turn = studied & (model.stage_start == model.stage_start[studied.argmax()])
        if self._stages.cycle_start != NONE:
            same_period[: self._first] = False
        found = np.full((2, len(model.hydro)), np.nan)
        for candidates in (same_period, first_turn, same_season):
            rows = np.flatnonzero(candidates)
            weights = self._days[rows, None] * self._known[rows]
            values = np.nan_to_num([model.mean_m3s[rows], model.std_m3s[rows]])
            share = ratio(weights, weights.sum(axis=0))
            found = np.where(
                np.isnan(found) & weights.any(axis=0), (values * share).sum(axis=1), found
            )
        self._cache[period.start, period.season] = found
        return found


def _transition(
    seasons: Seasons,
    period: Period,
    following: Period,
    start: date,
    end: date,
    lags: int,
    covered_days: Array,
) -> tuple[Array, Array]:
    """Return each plant's next (lags, running mean) as weights on (lags, running mean, inflow)."""
    unit = np.broadcast_to(np.eye(lags + 2), (len(covered_days), lags + 2, lags + 2))
    past, running, inflow = list(unit.swapaxes(0, 1)[:lags]), unit[:, lags], unit[:, lags + 1]
    while True:
        days = period.overlap_days(start, end)
        share = ratio(days, covered_days + days)[:, None]
        running, covered_days = running * (1 - share) + inflow * share, covered_days + days
        if period.start >= following.start:
            return np.stack([*past[:lags], running], axis=1), covered_days
        past.insert(0, running)
        period, running, covered_days = seasons.period_of(period.end), 0 * running, 0 * covered_days


def _as_matrices(weights: Array, slots: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    plants = len(weights)
    matrices = []
    for block in (weights[:, :slots, :slots], weights[:, :slots, -1:]):
        plant, row, column = np.nonzero(block)
        entries = block[plant, row, column], (row * plants + plant, column * plants + plant)
        matrices.append(sparse.csr_array(entries, shape=(slots * plants, block.shape[2] * plants)))
    return matrices[0], matrices[1]


def _initial_state(
    case: Case,
    steps: list[Step],
    usual_m3s: Array,
    running: bool,
    read_after: Array,
    may_guess: bool,
    findings: Findings,
) -> Array:
    past = case.inflows.past_m3s[: len(usual_m3s)]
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
        if may_guess:
            problem += f"; the season's mean stands in for it and {missing.sum() - 1} more"
        (findings.notice if may_guess else findings.error)(
            "boundary_conditions.json", place, problem, fix
        )
    lags = np.where(unknown, np.nan_to_num(usual_m3s), past).ravel()
    return np.concatenate([lags, case.inflows.running_m3s]) if running else lags
