"""A PAR fit whose conditional mean stays positive, as multiplicative residuals need."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.hydrology.moments import ANNUAL_WINDOW, Seasonal
from forebay.hydrology.par import (
    Fit,
    by_lag,
    highest_lag,
    joint_correlations,
    residual_variance,
    with_annual_term,
)

# Of a season's mean, the most that comes from its lags. With all of it, a dry river would stay dry.
MOST_FROM_LAGS = 0.99
_BUDGET_WEIGHT = 1e4
_SHRINKING = 0.9


def never_negative(record_m3s: Array) -> Array:
    return np.asarray(~(record_m3s < 0).any(axis=0))


def non_negative(fit: Fit, flows: Seasonal, annual: Seasonal | None, plants: Array) -> Fit:
    """Fit again, with the same lags, each season of these plants that has a negative term.

    The terms are the coefficients, and the constant: the mean less the lags' part of it.
    """
    lags = fit.coefficients.shape[-1]
    lag_mean, lag_std = (by_lag(v, max(lags, ANNUAL_WINDOW)) for v in (flows.mean, flows.std))
    annual_std = annual.std if annual else np.zeros(flows.std.shape)
    # The share of the season's mean that a standardised coefficient of 1 brings.
    share = ratio(flows.std, flows.mean)[..., None] * np.dstack(
        [
            ratio(lag_mean, lag_std)[..., :lags],
            ratio(lag_mean[..., :ANNUAL_WINDOW].mean(axis=-1), annual_std),
        ]
    )
    terms = np.dstack([fit.coefficients, fit.annual])
    wrong = plants & ((terms < 0).any(axis=-1) | ((terms * share).sum(axis=-1) > MOST_FROM_LAGS))
    joint = joint_correlations(flows, annual, lags)
    for season, plant in np.argwhere(wrong).tolist():
        used = np.flatnonzero(terms[season, plant])
        own = joint[season, plant]
        terms[season, plant, used] = _least_squares(
            own[np.ix_(used + 1, used + 1)], own[0, used + 1], share[season, plant, used]
        )
    while True:
        total = with_annual_term(terms[..., :-1], terms[..., -1], annual_std, lag_std)
        explain_too_much = ~(residual_variance(total) >= 0).all(axis=0) & wrong.any(axis=0)
        if not explain_too_much.any():
            return Fit(highest_lag(terms[..., :-1]), terms[..., :-1], terms[..., -1])
        terms[:, explain_too_much] *= _SHRINKING


def _least_squares(among: Array, with_flow: Array, share: Array) -> Array:
    """Minimise x' among x - 2 with_flow . x, for x >= 0 and share . x <= MOST_FROM_LAGS."""
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh(among)
    roots = np.sqrt(values.clip(min=1e-6))
    # The last unknown is the slack in the limit, which a heavy row enforces.
    matrix = np.zeros((len(share) + 1, len(share) + 1))
    matrix[:-1, :-1] = roots[:, None] * vectors.T
    matrix[-1] = _BUDGET_WEIGHT * np.append(share, 1.0)
    target = np.append(with_flow @ vectors / roots, _BUDGET_WEIGHT * MOST_FROM_LAGS)
    found = nnls(matrix, target, maxiter=100 * len(target))[0][:-1]
    return np.asarray(found / max(share @ found / MOST_FROM_LAGS, 1.0))
