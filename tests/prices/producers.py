"""A one-reservoir producer, and records of prices and inflows whose laws are known."""

import numpy as np
import pandas as pd

import forebay
from forebay.pipeline.prepare import fit, validate
from forebay.store.fitted import read_prices

DAM = {
    "name": "Dam",
    "max_storage_hm3": 150.0,
    "initial_storage_hm3": 60.0,
    "max_turbined_m3s": 40.0,
    "max_generation_mw": 30.0,
}
SEASON = np.array([70, 66, 58, 45, 30, 24, 30, 40, 48, 55, 62, 68.0])


def persistent(rng, count, memory):
    values = rng.standard_normal(count)
    for step in range(1, count):
        values[step] = memory * values[step - 1] + np.sqrt(1 - memory**2) * values[step]
    return values


def records(years, seed=0, correlation=0.0, freq="MS", memory=0.8):
    """Return inflows and prices that end where the study starts, with 2030."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range(f"{2030 - years}-01-01", "2029-12-31", freq=freq)
    wet, other = (persistent(rng, len(dates), memory) for _ in range(2))
    score = correlation * wet + np.sqrt(1 - correlation**2) * other
    flows = pd.Series(18 * np.exp(0.25 * wet), dates, name="Dam")
    return flows, pd.Series(SEASON[dates.month - 1] + 14 * score, dates, name="price")


def write(folder, inflows, settings=None, **parts):
    if "weeks" not in parts:
        parts.setdefault("months", 12)
    usual = {"study.openings": 2, "study.iterations": 3, "study.scenarios": 10}
    usual["training.gap_paths"] = 0
    parts = {"start": "2030-01", "hydros": [DAM]} | parts
    return forebay.write_case(folder, inflows=inflows, settings=usual | (settings or {}), **parts)


def fitted(folder, inflows, settings=None, **parts):
    """Return the chain, and the store that holds it."""
    store = fit(validate(write(folder / "case", inflows, settings, **parts), folder / "run"))
    return read_prices(store), store


def run(folder, inflows, settings=None, options=None, **parts):
    case = write(folder / "case", inflows, settings, **parts)
    return forebay.run(case, folder / "run", workers=1, **(options or {}))
