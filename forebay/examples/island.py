"""An island with a small dam, a solar farm and a battery, over two years. All data is invented."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.examples.files import csv_bytes, persistent, short_form

FIRST_YEAR, YEARS = 1990, 40
TITLE = "SYNTHETIC inflows in m3/s. They are drawn at random and are no record of any river."
MEAN_M3S = np.array([11.0, 12.0, 11.0, 8.0, 5.0, 3.5, 3.0, 2.5, 2.5, 3.0, 5.0, 8.0])
LOG_SPREAD, PERSISTENCE = 0.35, 0.6
# The wet season is cloudy, and its days are the longest.
NOON_SHARE = np.array([0.62, 0.62, 0.66, 0.7, 0.72, 0.72, 0.74, 0.8, 0.85, 0.85, 0.78, 0.68])
DAYLIGHT_HOURS = 12 + np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12)
NOON_HOUR = 12.5


def synthetic_inflow_m3s() -> Array:
    shocks = persistent(np.random.default_rng(3).standard_normal(12 * YEARS), PERSISTENCE)
    return np.asarray(np.round(np.tile(MEAN_M3S, YEARS) * np.exp(LOG_SPREAD * shocks), 2)[:, None])


def solar_share() -> Array:
    """Return by month and hour an arch from sunrise to sunset."""
    from_noon = (np.arange(24) + 0.5 - NOON_HOUR) / DAYLIGHT_HOURS[:, None]
    return np.asarray(np.round(NOON_SHARE[:, None] * np.cos(np.pi * from_noon.clip(-0.5, 0.5)), 3))


def short_files() -> dict[str, bytes]:
    rows = [[month + 1, hour, share] for (month, hour), share in np.ndenumerate(solar_share())]
    files = short_form("island", FIRST_YEAR, ["Crater Lake"], synthetic_inflow_m3s(), TITLE)
    return files | {"solar.csv": csv_bytes([["month", "hour", "Solar"], *rows])}
