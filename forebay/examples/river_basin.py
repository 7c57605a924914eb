"""A basin with the Senegal's plants, under synthetic inflows that switch between three regimes."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.examples.files import persistent, short_form

FIRST_YEAR, YEARS = 1923, 107
TITLE = "SYNTHETIC inflows in m3/s. They are drawn at random and are no record of any river."
# Monthly, from dry, normal and wet, as published for Bakel. All that follows it is invented.
TRANSITION = np.array([[0.921, 0.067, 0.012], [0.078, 0.858, 0.064], [0.010, 0.110, 0.880]])
FLOW_BY_REGIME = np.array([0.6, 1.05, 1.6])
FLOW_BY_MONTH = np.array([0.25, 0.15, 0.1, 0.08, 0.1, 0.3, 1.0, 2.8, 3.9, 2.1, 0.8, 0.42])
LOG_SPREAD, PERSISTENCE = 0.18, 0.5
MEAN_M3S = {
    "Koukoutamba": 180.0,
    "Boureya": 55.0,
    "Manantali": 60.0,
    "Gouina": 20.0,
    "Felou": 5.0,
    "Gourbassi": 115.0,
    "Bafoulabe": 140.0,
    "Bakel": 90.0,
}


def synthetic_inflow_m3s() -> Array:
    rng, months = np.random.default_rng(0), 12 * YEARS
    regime = np.ones(months, int)
    shocks = 0.9 * rng.standard_normal((months, 1))
    shocks = shocks + np.sqrt(1 - 0.9**2) * rng.standard_normal((months, len(MEAN_M3S)))
    shocks = persistent(shocks, PERSISTENCE)
    for month in range(1, months):
        regime[month] = rng.choice(len(TRANSITION), p=TRANSITION[regime[month - 1]])
    level = FLOW_BY_REGIME[regime] * np.tile(FLOW_BY_MONTH, YEARS)
    return np.asarray(
        np.round(level[:, None] * [*MEAN_M3S.values()] * np.exp(LOG_SPREAD * shocks), 2)
    )


def short_files() -> dict[str, bytes]:
    return short_form("river-basin", FIRST_YEAR, list(MEAN_M3S), synthetic_inflow_m3s(), TITLE)
