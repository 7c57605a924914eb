"""PAR(p) and PAR(p)-A by periodic Yule-Walker equations, with order selection.

Coefficients are standardised, and arrays run over season, plant and lag.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array, ratio
from forebay.hydrology.moments import ANNUAL_WINDOW, Seasonal

SIGNIFICANCE = 1.96
_NO_MODEL = -1  # an order at which even the annual term is dropped


@dataclass(frozen=True)
class Fit:
    order: Array
    coefficients: Array
    annual: Array


def with_annual_term(
    coefficients: Array, annual: Array, annual_std: Array, lag_std: Array
) -> Array:
    """Spread the annual coefficient over twelve lags. `lag_std` holds each lag's own std."""
    if not annual.any():
        return coefficients
    width = max(coefficients.shape[-1], ANNUAL_WINDOW)
    total = np.zeros((*annual.shape, width))
    total[..., : coefficients.shape[-1]] = coefficients
    share = ratio(annual, ANNUAL_WINDOW * annual_std)[..., None]
    total[..., :ANNUAL_WINDOW] += share * lag_std[..., :ANNUAL_WINDOW]
    return total


def by_lag(values: Array, lags: int) -> Array:
    """Return, by season, plant and lag, the value of the season that the lag falls in."""
    seasons = np.arange(len(values))[:, None] - np.arange(1, lags + 1)
    return np.asarray(values[seasons % len(values)].transpose(0, 2, 1))


def residual_variance(coefficients: Array) -> Array:
    """Return the share of each season's variance that its lags leave unexplained.

    It follows from the autocorrelations that the coefficients themselves imply, which solve one
    linear system over all seasons. NaN marks a plant for which that system is singular.
    """
    seasons, plants, lags = coefficients.shape
    size = seasons * lags
    season, lag, term = np.indices((seasons, lags, lags)).reshape(3, -1)
    season, lag, term = (index[lag != term] for index in (season, lag, term))
    row = season * lags + lag
    column = (season - np.minimum(lag, term) - 1) % seasons * lags + np.abs(lag - term) - 1
    variance = np.ones((seasons, plants))
    for plant in np.flatnonzero(coefficients.any(axis=(0, 2))).tolist():
        own = coefficients[:, plant]
        links = np.bincount(row * size + column, own[season, term], size * size).reshape(size, size)
        try:
            implied = np.linalg.solve(np.eye(size) - links, own.ravel())
            variance[:, plant] = 1 - (own * implied.reshape(seasons, lags)).sum(axis=1)
        except np.linalg.LinAlgError:
            variance[:, plant] = np.nan
    return variance


def _solve(matrix: Array, right: Array) -> tuple[Array, Array]:
    """Solve stacked systems; return the solutions, and which systems are regular."""
    regular = np.abs(np.linalg.det(matrix)) > 1e-14
    safe = np.where(regular[..., None, None], matrix, np.eye(matrix.shape[-1]))
    return np.linalg.solve(safe, right) * regular[..., None, None], regular


def highest_lag(coefficients: Array) -> Array:
    lags = np.arange(1, coefficients.shape[-1] + 1)
    return np.asarray(np.where(coefficients != 0, lags, 0).max(axis=-1, initial=0))


def joint_correlations(flows: Seasonal, annual: Seasonal | None, lags: int) -> Array:
    """Return the correlations among the flow (0), its lags (from 1) and the annual mean (last)."""
    joint = np.zeros((*flows.mean.shape, lags + 2, lags + 2))
    for gap in range(1, lags + 1):
        rho = flows.correlation(flows, gap)
        for lag in range(lags + 1 - gap):
            joint[..., lag, lag + gap] = np.roll(rho, lag, axis=0)
    if annual:
        for lag in range(lags + 1):
            joint[..., lag, -1] = annual.correlation(flows, lag)
    return np.asarray(joint + joint.swapaxes(-1, -2) + np.eye(lags + 2))


class _Candidates:
    """The fit and the partial autocorrelation at every order."""

    def __init__(self, flows: Seasonal, annual: Seasonal | None, max_order: int) -> None:
        size, shape = max_order + 2, flows.mean.shape
        joint = joint_correlations(flows, annual, max_order)
        extra = [size - 1] if annual else []
        self.fits = np.zeros((max_order + 2, *shape, size - 1))  # the last entry is _NO_MODEL
        self.partial = np.zeros((max_order + 1, *shape))
        solvable = np.ones(shape, bool)
        for order in range(max_order + 1):
            given = np.array([*range(1, order + 1), *extra], int)
            fit, regular = _solve(joint[..., given[:, None], given], joint[..., given, :1])
            self.fits[order][..., given - 1] = fit[..., 0]
            solvable &= regular
            if order and annual:
                self.partial[order] = _partial_correlation(joint, order, given[given != order])
            elif order:
                self.partial[order] = fit[..., order - 1, 0] * solvable
        threshold = SIGNIFICANCE / np.sqrt(np.maximum(flows.count, 1))
        significant = np.abs(self.partial) > threshold
        if annual and max_order:
            significant[1] = True
        orders = np.arange(max_order + 1)[:, None, None]
        self._under = np.maximum.accumulate(orders * significant, axis=0)

    def select(self, ceiling: Array) -> Array:
        """Return the highest significant order that does not pass the ceiling."""
        return np.asarray(np.take_along_axis(self._under, ceiling.clip(min=0)[None], axis=0)[0])

    def at(self, order: Array) -> Fit:
        chosen = np.take_along_axis(self.fits, order[None, :, :, None], axis=0)[0]
        return Fit(order.clip(min=0), chosen[..., :-1], chosen[..., -1])


def _partial_correlation(joint: Array, lag: int, given: Array) -> Array:
    ends = np.array([0, lag])
    cross = joint[..., given[:, None], ends]
    weights, regular = _solve(joint[..., given[:, None], given], cross)
    rest = joint[..., ends[:, None], ends] - cross.swapaxes(-1, -2) @ weights
    spread = np.sqrt(np.maximum(rest[..., 0, 0] * rest[..., 1, 1], 0))
    return np.asarray(np.clip(ratio(rest[..., 0, 1], spread), -1, 1) * regular)


def _has_negative_effect(coefficients: Array, order: Array) -> Array:
    """Tell where a lag's total effect, direct and through the periods between, is negative."""
    remaining, negative = coefficients.copy(), np.zeros(order.shape, bool)
    for lag in range(min(order.max(initial=0), coefficients.shape[-1])):
        effect = remaining[..., lag]
        negative |= (effect < 0) & (lag < order)
        later = remaining[..., lag + 1 :]
        later += effect[..., None] * np.roll(coefficients, lag + 1, axis=0)[..., : later.shape[-1]]
    return negative


def fit_par(flows: Seasonal, annual: Seasonal | None, max_order: int, max_magnitude: float) -> Fit:
    """Select each season's order, then lower it until the model is physically sensible."""
    candidates = _Candidates(flows, annual, max_order)
    lag_std = by_lag(flows.std, max(max_order, ANNUAL_WINDOW))
    annual_std = annual.std if annual else np.zeros(flows.std.shape)

    def selected(ceiling: Array) -> Array:
        order = candidates.select(ceiling)
        if not annual and max_order:
            order = np.where(candidates.at(order).coefficients[..., 0] < 0, 0, order)
        return order

    ceiling = np.full(flows.std.shape, max_order)
    order = selected(ceiling)
    too_large = np.abs(candidates.at(order).coefficients).max(axis=-1, initial=0) > max_magnitude
    order[too_large | (flows.std == 0) | (bool(annual) & (annual_std == 0))] = _NO_MODEL
    unsettled: Any = np.ones(order.shape[1], bool)
    while True:
        fit = candidates.at(order)
        reaches_flat = (
            (lag_std[..., :max_order] == 0) & (np.arange(max_order) < order[..., None])
        ).any(axis=-1)
        if annual:
            fit = Fit(
                fit.order * ~reaches_flat, fit.coefficients * ~reaches_flat[..., None], fit.annual
            )
        total = with_annual_term(fit.coefficients, fit.annual, annual_std, lag_std)
        failing = _has_negative_effect(total, fit.order)
        lowered = fit.order - 1 if annual else ceiling - 1
        calm = unsettled & ~failing.any(axis=0)
        impossible = np.zeros(order.shape, bool)
        impossible[:, calm] = ~(residual_variance(total[:, calm]) >= 0) & (
            order[:, calm] != _NO_MODEL
        )
        failing |= impossible
        unsettled = failing.any(axis=0)
        if not unsettled.any():
            return fit
        ceiling = np.where(impossible, fit.order - 1, np.where(failing, lowered, ceiling))
        order = np.where(failing, np.where(ceiling > 0, selected(ceiling), _NO_MODEL), order)
