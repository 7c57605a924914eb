"""The hidden chain of regimes, and the index of flow through which it shows.

index = level[regime] + spread[regime] x z, where z has unit variance and follows a periodic AR(1).
Without that AR term, any river with a memory would look as if it had regimes.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from forebay.arrays import Array, array_over, ratio
from forebay.hydrology.moments import Seasonal

_OUTLIER_RISK = 0.05  # that a normal record of the same length loses its most extreme value
_LEAST_LOG_DENSITY = -300.0  # below the likeliest pair's, so that no observation is impossible


@dataclass(frozen=True, kw_only=True)
class Gauge:
    """Turns the flows of some plants into an index without season or outliers."""

    weight: Array = array_over("hydro")
    mean: Array = array_over("season")
    std: Array = array_over("season")
    logarithmic: bool
    limit: float  # in standard deviations; what lies beyond is moved onto it

    @classmethod
    def of(
        cls, weight: Array, flows_m3s: Array, season: Array, seasons: int, logarithmic: bool
    ) -> Gauge:
        values = _scaled(gauged_m3s(weight, flows_m3s), logarithmic)[:, None]
        limit = NormalDist().inv_cdf(1 - _OUTLIER_RISK / (2 * np.isfinite(values).sum()))
        rough = Seasonal.of(values, season, seasons)
        inliers = np.where(np.abs(rough.standardised) > limit, np.nan, values)
        found = Seasonal.of(inliers, season, seasons)
        mean, std = found.mean[:, 0], found.std[:, 0]
        return cls(weight=weight, mean=mean, std=std, logarithmic=logarithmic, limit=limit)

    def index(self, flows_m3s: Array, season: Any) -> Array:
        """NaN marks a period that says nothing: one unobserved, or of a season that never varies."""
        values = _scaled(gauged_m3s(self.weight, flows_m3s), self.logarithmic)
        index = ratio(values - self.mean[season], self.std[season]).clip(-self.limit, self.limit)
        return np.where(np.isnan(values) | (self.std[season] == 0), np.nan, index)

    def log_slope(self, flows_m3s: Array, season: Array) -> float:
        """Return what turns a log-likelihood of the index into one of the flows."""
        seen = ~np.isnan(self.index(flows_m3s, season))
        unit = self.std[season[seen]]
        if self.logarithmic:
            unit = unit * gauged_m3s(self.weight, flows_m3s[seen])
        return float(-np.log(unit).sum())


def gauged_m3s(weight: Array, flows_m3s: Array) -> Array:
    return np.asarray(flows_m3s[..., weight > 0].sum(axis=-1))


def _scaled(flow_m3s: Array, logarithmic: bool) -> Array:
    return np.log(flow_m3s.clip(min=1e-300)) if logarithmic else flow_m3s


@dataclass(frozen=True, kw_only=True)
class RegimeChain:
    transition: Array = array_over("regime next_regime")
    level: Array = array_over("regime")
    spread: Array = array_over("regime")
    persistence: Array = array_over("season")

    def z_scores(self, before: Array, index: Array, season: Any) -> tuple[Array, Array, Array]:
        """Return z before, z now and their correlation, by period, earlier regime and regime."""
        earlier, now = (
            np.nan_to_num((values[:, None] - self.level) / self.spread)
            for values in (before, index)
        )
        linked = np.where(np.isnan(before), 0.0, self.persistence[season])
        return earlier[:, :, None], now[:, None, :], linked[:, None, None]

    def log_density(self, before: Array, index: Array, season: Any) -> Array:
        """Return that of each index, given the one before, for each pair of regimes."""
        earlier, now, linked = self.z_scores(before, index, season)
        rest = 1 - linked**2
        found = -0.5 * ((now - linked * earlier) ** 2 / rest + np.log(2 * np.pi * rest))
        found = np.where(np.isnan(index)[:, None, None], 0.0, found - np.log(self.spread))
        return np.asarray(found.clip(found.max(axis=(1, 2), keepdims=True) + _LEAST_LOG_DENSITY))

    def updated(self, belief: Array, before: Array, index: Array, season: int) -> Array:
        """Return each path's probabilities of the regimes, after one more period is observed."""
        density = self.log_density(before, index, season)
        density = np.exp(density - density.max(axis=(1, 2), keepdims=True))
        joint = (belief[:, :, None] * self.transition * density).sum(axis=1)
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))

    def filtered(self, index: Array, season: Array) -> Array:
        """Return each period's probabilities, from its own index and earlier ones only."""
        belief, before = np.full((1, len(self.level)), 1 / len(self.level)), previous(index)
        found = np.empty((len(index), len(self.level)))
        for period, own in enumerate(season.tolist()):
            belief = self.updated(belief, before[period, None], index[period, None], own)
            found[period] = belief[0]
        return found


def previous(index: Array, lag: int = 1) -> Array:
    return np.append(np.full(lag, np.nan), index)[: len(index)]


def long_run_shares(transition: Array) -> Array:
    """Return the share of time that a chain spends in each regime, from an even start."""
    # Staying put half of the time changes no share, and lets a chain that alternates settle.
    lazy = (np.eye(len(transition)) + transition) / 2
    shares = np.linalg.matrix_power(lazy, 2**20).mean(axis=0)
    return np.asarray(shares / shares.sum())
