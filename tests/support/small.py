"""A short case of two plants and a year, as the arguments of `write_case`."""

import numpy as np
import pandas as pd

DATES = pd.date_range("1990-01", periods=180, freq="MS")
FLOWS = pd.DataFrame(
    np.random.default_rng(5).uniform([40, 10], [120, 30], (180, 2)).round(3),
    DATES,
    ["Upper", "Lower"],
)
_PLANT = {"max_turbined_m3s": 150, "max_generation_mw": 90}
HYDROS = [
    {"name": "Upper", "max_storage_hm3": 900, "initial_storage_hm3": 400, "downstream": "Lower"}
    | _PLANT,
    {"name": "Lower", "max_storage_hm3": 200, "initial_storage_hm3": 100} | _PLANT,
]
THERMALS = [
    {"name": "Coal", "max_mw": 40, "cost_per_mwh": 30},
    {"name": "Gas", "max_mw": 200, "cost_per_mwh": 110},
]
PARTS = {
    "start": "2031-03",
    "months": 12,
    "hydros": pd.DataFrame(HYDROS),
    "thermals": pd.DataFrame(THERMALS),
    "inflows": FLOWS,
    "load": 170,
    "settings": {"study.iterations": 2, "study.scenarios": 3, "study.openings": 3},
}
