"""How well an inflow model foresees the next period: the normalised mean CRPS."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from forebay.arrays import Array
from forebay.hydrology.step import Step

_MEMBERS = 100
_NOISE = np.array([NormalDist().inv_cdf((n + 0.5) / _MEMBERS) for n in range(_MEMBERS)])


def crps(members: Array, weights: Array, observed: Array) -> Array:
    """Return the integral of (forecast CDF - step at the observation) squared, by plant."""
    order = np.argsort(members, axis=0)
    values, weight = np.take_along_axis(members, order, axis=0), weights[order]
    below = np.cumsum(weight, axis=0) - weight / 2
    return np.asarray(
        2 * (weight * (values - observed) * ((values > observed) - below)).sum(axis=0)
    )


def forecast_crps(
    steps: Sequence[Step], chances: Array, state: Array, observed_m3s: Array
) -> Array:
    """Score the mixture of these steps, one for each regime, from one state."""
    members = [step.inflow_m3s(step.expected_m3s(state[None]), _NOISE[:, None]) for step in steps]
    return crps(np.vstack(members), chances.repeat(_MEMBERS) / _MEMBERS, observed_m3s)


def normalised(scores: Array, observed_m3s: Array) -> Array:
    """Divide each plant's mean score by the spread of all its observations; NaN if there is none."""
    spread = observed_m3s.std(axis=0)
    varies = spread > 1e-9 * np.abs(observed_m3s).mean(axis=0)
    return np.asarray(scores.mean(axis=0) / np.where(varies, spread, np.nan))
