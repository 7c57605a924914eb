"""An operator's data: a monthly and a weekly case of one river, and what is observed on it."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

import forebay
from tests.support.small import PARTS

ZONE = "Pacific/Auckland"  # its Monday mornings fall on Sunday in UTC
# The third lies in another month than the first.
MONDAYS = [date(2021, 2, 22), date(2021, 3, 1), date(2021, 3, 8)]
_SIZES = {"study.iterations": 3, "study.scenarios": 3, "study.openings": 3}
_FIRST_OBSERVED = date(2020, 1, 1)


def six_in_the_morning(day):
    return datetime(day.year, day.month, day.day, 6, tzinfo=ZoneInfo(ZONE))


def write_months(folder):
    forebay.write_case(folder, **PARTS | {"start": "2021-02", "months": 5, "settings": _SIZES})
    return folder


def write_weeks(folder):
    """Write the same river by week. By the last Monday, its end has rolled on by a month."""
    parts = {key: value for key, value in PARTS.items() if key != "months"}
    settings = _SIZES | {"study.to_month_end": True, "horizon.keep": "length"}
    forebay.write_case(folder, **parts | {"start": MONDAYS[0], "weeks": 4, "settings": settings})
    return folder


def observed_until(day, upper_hm3=None):
    """Return the daily readings before this day, as CSV. The last storage may be replaced."""
    days = pd.date_range(_FIRST_OBSERVED, day - timedelta(days=1))
    tables = []
    for seed, (plant, flow, storage) in enumerate([("Upper", 80, 450), ("Lower", 20, 120)]):
        wave = np.sin(np.arange(len(days)) / 9 + seed)
        columns = {"start_date": days, "end_date": days + timedelta(days=1), "plant": plant}
        columns |= {
            "inflow_m3s": flow * (1 + 0.3 * wave),
            "storage_hm3": storage * (1 - 0.4 * wave),
        }
        tables.append(pd.DataFrame(columns).round({"inflow_m3s": 1, "storage_hm3": 1}))
    if upper_hm3 is not None:
        tables[0].loc[len(days) - 1, "storage_hm3"] = upper_hm3
    return pd.concat(tables).to_csv(index=False).encode()


def by_hand(case, out, day, observed, **options):
    """Run one week's study as an operator would without Prefect."""
    settings = {"horizon.align": "stage"}
    return forebay.run(
        case, out, start=day, observed=observed, settings=settings, workers=1, **options
    )
