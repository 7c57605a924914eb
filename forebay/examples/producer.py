"""A hydro producer that sells at an uncertain price. All data is invented."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.examples.files import monthly_csv, persistent, short_form

FIRST_YEAR, FIRST_PRICE_YEAR, STUDY_YEAR = 1990, 2010, 2030
# Snow melts in May and June, when prices are at their lowest.
FLOW_BY_MONTH_M3S = np.array([14, 12, 14, 30, 105, 135, 80, 55, 52, 48, 32, 20])
PRICE_BY_MONTH = np.array([72, 70, 60, 48, 26, 20, 32, 42, 48, 54, 64, 71])
TITLE = "# Invented data for the producer example"


def synthetic_record() -> tuple[Array, Array]:
    """Return monthly inflows in m3/s and prices. Dry months are dear, and a wet spring's can be negative."""
    rng, years = np.random.default_rng(11), STUDY_YEAR - FIRST_YEAR
    wetness, fuel = (persistent(rng.standard_normal(12 * years), memory) for memory in (0.6, 0.88))
    inflow_m3s = np.tile(FLOW_BY_MONTH_M3S, years) * np.exp(0.3 * wetness - 0.045)
    usual = np.tile(PRICE_BY_MONTH, years)
    price = usual + (8 + 0.2 * usual) * (0.85 * fuel - 0.5 * wetness)
    return inflow_m3s.round(1), price[12 * (FIRST_PRICE_YEAR - FIRST_YEAR) :].round(2)


def short_files() -> dict[str, bytes]:
    inflow_m3s, price = synthetic_record()
    prices = monthly_csv(FIRST_PRICE_YEAR, ["price_per_mwh"], price[:, None], TITLE)
    files = short_form("producer", FIRST_YEAR, ["Stillwater"], inflow_m3s[:, None], TITLE)
    return files | {"prices.csv": prices}
