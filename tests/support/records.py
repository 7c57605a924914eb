"""A small short case round a record of flows, and an invented river to write into it."""

import io

import numpy as np
import pandas as pd

from forebay.case.loading import read_case
from forebay.files.access import CaseFiles

CFS = 0.028316846592  # m3/s
ACRE_FOOT = 1233.48183754752  # m3
_PLANT = """
[[hydros]]
name = "{}"
max_storage_hm3 = 0
max_turbined_m3s = 90
max_generation_mw = 60
"""


def river(first="2019-01-01", last="2021-12-31", seed=0):
    """Return daily flows in m3/s."""
    days = pd.date_range(first, last, name="date")
    noise = np.random.default_rng(seed).lognormal(0, 0.3, len(days))
    return pd.Series((noise * (40 + 25 * np.sin(days.day_of_year / 58))).round(3), days, name="Dam")


def monthly(flows):
    return flows.resample("MS").mean()


def saved(frame, suffix):
    data = io.BytesIO()
    {".csv": frame.to_csv, ".xlsx": frame.to_excel, ".parquet": frame.to_parquet}[suffix](
        data, index=False
    )
    return data.getvalue()


def case_files(data, name="inflows.csv", plants=("Dam",), load=None, toml=""):
    study = "" if load else ", load_mw = 50"
    text = f"study = {{ start = 2022-01-01, months = 2{study} }}\n"
    files = {"forebay.toml": text + "".join(map(_PLANT.format, plants)) + toml, name: data}
    if load:
        files["load.csv"] = load
    encoded = {key: v.encode() if isinstance(v, str) else v for key, v in files.items()}
    return CaseFiles.of("case", encoded)


def read(data, name="inflows.csv", plants=("Dam",), load=None, toml="", **tables):
    settings = {f"tables.{key}": value for key, value in tables.items()}
    return read_case(case_files(data, name, plants, load, toml), settings)


def record(found, plant=0):
    inflows = found.case.inflows
    return pd.Series(inflows.history_m3s[:, plant], pd.DatetimeIndex(inflows.history_start))


def assert_record(found, expected, plant=0, rtol=1e-9):
    actual = record(found, plant)
    assert actual.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(actual, expected, rtol=rtol)


def told(found, words):
    return [str(notice) for notice in found.notices if words in str(notice)]
