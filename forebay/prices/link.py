"""Inflows that go with the price level.

In standard deviations from its mean, the usual model has inflow = memory + residual, where the
memory is the part that past inflows foretell. With a link it is

    inflow = kept x memory + (1 - kept x foreseen) x effect[level] + a smaller residual.

`effect` is the mean inflow in a level, and has the data's correlation with price. Levels last, so
the memory already holds the share `foreseen` of it. `kept` and the residual are set so that the
inflow's mean, spread and persistence stay as they were. The state is still the past inflows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Array, ratio
from forebay.calendar.seasons import study_periods
from forebay.components.core.case import Case
from forebay.hydrology.model import InflowModel
from forebay.hydrology.moments import ANNUAL_WINDOW
from forebay.hydrology.multiplicative import Multiplier
from forebay.hydrology.step import Step
from forebay.prices.chain import PriceChain, standard_scores

_MOST_CORRELATION = 0.9
_MOST_EXPLAINED = 0.9  # of an inflow's variance, by the level
_LEAST_RESIDUAL = 0.1  # of the variance that the usual model leaves to chance
_STEEPEST, _HALVINGS = 3.0, 50


def with_link(
    chain: PriceChain, case: Case, model: InflowModel, correlation: Array, weight: Array
) -> PriceChain:
    """`weight` sums the plants' noises to one that tells of the level, for `paths.py`."""
    study = slice(-len(case.stages), None)
    mean_m3s, std_m3s = np.nan_to_num(model.mean_m3s[study]), np.nan_to_num(model.std_m3s[study])
    wanted = correlation.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    days = np.array([(period.end - period.start).days for period in study_periods(case.stages)])
    lasting = max(chain.chain_autocorrelation[0], 0.0) ** (days / chain.step_days)
    coefficient = model.coefficient[study]
    by_lag = lasting[:, None] ** np.arange(1, max(coefficient.shape[2], ANNUAL_WINDOW) + 1)
    foreseen = np.einsum("thl,tl->th", coefficient, by_lag[:, : coefficient.shape[2]])
    foreseen += model.annual_coefficient[study] * by_lag[:, :ANNUAL_WINDOW].mean(1, keepdims=True)
    return replace(
        chain,
        inflow_correlation=wanted,
        inflow_weight=weight,
        inflow_effect=_effects(chain, wanted, mean_m3s, std_m3s),
        inflow_foreseen=np.nan_to_num(foreseen),
        inflow_mean_m3s=mean_m3s,
        inflow_std_m3s=std_m3s,
    )


def _effects(chain: PriceChain, correlation: Array, mean_m3s: Array, std_m3s: Array) -> Array:
    """A positive inflow falls exponentially with the price, so that no level's mean is negative."""
    share = chain.usual_probability[:, :, None]
    score = standard_scores(chain.price_per_mwh, chain.usual_probability)[:, :, None]
    size = ratio(mean_m3s, std_m3s)[:, None]

    def effect_at(slope: Array) -> Array:
        factor = np.exp(slope * score)
        return np.asarray(size * (factor / (share * factor).sum(axis=1, keepdims=True) - 1))

    low, high = np.full(size.shape, -_STEEPEST), np.full(size.shape, _STEEPEST)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        under = (share * score * effect_at(middle)).sum(axis=1, keepdims=True) < correlation
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    effect = np.where(size > 0, effect_at(low), correlation * score)
    effect = np.where((std_m3s[:, None] > 0) & (correlation != 0) & (share > 0), effect, 0.0)
    explained = (share * effect**2).sum(axis=1, keepdims=True)
    return np.asarray(effect * np.sqrt(_MOST_EXPLAINED / explained.clip(min=_MOST_EXPLAINED)))


def level_step(chain: PriceChain, step: Step, stage: int, level: int) -> Step:
    """Return the step of a stage's inflows in one level."""
    if chain.inflow_effect is None or not chain.inflow_effect[stage].any():
        return step
    assert chain.inflow_foreseen is not None
    assert chain.inflow_mean_m3s is not None
    assert chain.inflow_std_m3s is not None
    mean_m3s, std_m3s = chain.inflow_mean_m3s[stage], chain.inflow_std_m3s[stage]
    explained = chain.usual_probability[stage] @ chain.inflow_effect[stage] ** 2
    linked, effect_m3s = explained > 0, std_m3s * chain.inflow_effect[stage, level]

    # All these are shares of the inflow's variance.
    memory = (1 - ratio(step.sigma_m3s, std_m3s) ** 2).clip(0, 1)
    foreseen = chain.inflow_foreseen[stage].clip(-np.sqrt(memory), np.sqrt(memory))
    own_memory = memory - foreseen**2 * explained  # which the level does not tell
    room = (1 - explained - _LEAST_RESIDUAL * (1 - memory)).clip(min=0)
    kept = ratio(memory - foreseen * explained, own_memory)
    kept = np.where(linked, kept.clip(0, np.sqrt(ratio(room, own_memory))), 1.0)
    residual = (1 - explained - kept**2 * own_memory).clip(min=0)

    sigma_m3s = np.where(linked, std_m3s * np.sqrt(residual), step.sigma_m3s)
    base_m3s = (1 - kept) * mean_m3s + kept * step.base_m3s + (1 - kept * foreseen) * effect_m3s
    # A negative constant could make the inflow negative. Weaker lags give the same mean without.
    from_lags_m3s = mean_m3s + effect_m3s - base_m3s
    too_low = step.never_negative & (base_m3s < 0)
    weaker = np.where(too_low, ratio(mean_m3s + effect_m3s, from_lags_m3s).clip(min=0), 1.0)
    multiplier = step.multiplier
    if multiplier:
        narrower = Multiplier.of(mean_m3s, std_m3s, sigma_m3s, multiplier.floor_m3s).log_std
        multiplier = replace(multiplier, log_std=np.where(linked, narrower, multiplier.log_std))
    return replace(
        step,
        base_m3s=np.where(too_low, 0.0, base_m3s),
        psi=kept * weaker * step.psi,
        sigma_m3s=sigma_m3s,
        multiplier=multiplier,
    )
