"""A weekly short case ends on the cuts of a monthly one, which read past months' inflows."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import forebay
from forebay.cli.main import main

LAKE = {"name": "Lake", "max_storage_hm3": 400, "initial_storage_hm3": 120}
LAKE |= {"max_turbined_m3s": 120, "max_generation_mw": 120}
PLANTS = {
    "hydros": LAKE,
    "thermals": {"name": ["Coal", "Oil"], "max_mw": [30, 200], "cost_per_mwh": [30, 150]},
    "load": 90,
}
PENALTIES = {"penalties": {"deficit_cost": 2000, "spillage_cost": 0}}
DAY_HM3 = 0.0036 * 24


def saturdays_flows():
    weeks = pd.date_range("2009-01-03", "2030-12-31", freq="7D")
    wetness = np.convolve(np.random.default_rng(4).normal(size=len(weeks)), np.ones(12), "same")
    return pd.Series(np.maximum(55 + 4 * wetness, 5), weeks, name="Lake")


def cuts_on_six_months(end):
    edges, rng = pd.date_range(end=end, periods=7, freq="MS"), np.random.default_rng(5)
    rows = []
    for cut, (intercept, slope) in enumerate([(2.1e7, -4e4), (1.9e7, -2e4), (1.6e7, -5e3)]):
        rows.append({"cut": cut, "term": "intercept", "value": intercept})
        rows.append({"cut": cut, "term": "storage", "entity_id": 0, "value": slope})
        rows += [
            {"cut": cut, "term": "inflow_lag", "entity_id": 0, "value": rng.uniform(-3e4, -1e4)}
            | {"start_date": first, "end_date": last}
            for first, last in pairwise(edges.date)
        ]
    return pd.DataFrame(rows).assign(date=end)


def cuts_of_a_monthly_study(end, folder):
    settings = PENALTIES | {"study": {"iterations": 2, "scenarios": 0, "openings": 3}}
    case = forebay.write_case(
        folder / "case",
        start="2030-04",
        months=4,
        inflows=saturdays_flows(),
        settings=settings,
        **PLANTS,
    )
    store = forebay.run(case, folder / "run", workers=1).location
    assert main(["export", store, str(folder), "--cuts", end]) == 0
    return store, pd.read_parquet(folder / f"cuts-{end}.parquet")


def best_plan(days, inflow_m3s, start_hm3, intercepts, slopes):
    """Columns are each stage's turbined and spilled flow, coal, oil and storage, and then the future."""
    count, each = len(days), np.eye(len(days))
    hours, none, volume = 24.0 * days, np.zeros((count, count)), np.diag(DAY_HM3 * days)
    no_future = np.zeros((count, 1))
    water = np.hstack([volume, volume, none, none, each - np.eye(count, k=-1), no_future])
    power = np.hstack([each, none, each, each, none, no_future])
    cuts = np.zeros((len(slopes), 5 * count + 1))
    cuts[:, -2], cuts[:, -1] = slopes, -1
    arrives = DAY_HM3 * days * inflow_m3s + start_hm3 * each[0]
    bounds = [(0, most) for most in (120, None, 30, 200, 400) for _ in days] + [(0, None)]
    cost = np.concatenate([np.zeros(2 * count), 30 * hours, 150 * hours, np.zeros(count), [1]])
    return linprog(
        cost, cuts, -intercepts, np.vstack([water, power]), [*arrives, *[90] * count], bounds
    ).fun


@pytest.mark.parametrize(
    ("start", "end", "seasons"),
    [
        ("2030-01-05", "2030-03-01", "weeks"),
        ("2030-02-02", "2030-04-01", "weeks"),
        ("2030-05-04", "2030-06-01", "weeks"),
        ("2030-02-16", "2030-04-01", "months"),
    ],
)
def test_weeks_run_on_to_the_months_end_and_take_its_cuts(start, end, seasons, tmp_path):
    boundary, cuts = tmp_path / "cuts.csv", cuts_on_six_months(end)
    cuts.to_csv(boundary, index=False)
    if end == "2030-06-01":
        boundary, cuts = cuts_of_a_monthly_study(end, tmp_path / "months")
    flows = saturdays_flows()
    study = {
        "to_month_end": True,
        "seasons": seasons,
        "openings": 1,
        "iterations": 8,
        "scenarios": 1,
    }
    case = forebay.write_case(
        tmp_path / "case",
        start="2030-01-05",
        weeks=4,
        inflows=flows[:"2029-12-31"],
        settings=PENALTIES | {"study": study, "horizon.keep": "length"},
        **PLANTS,
    )
    seen = flows["2029-12-29" : pd.Timestamp(start) - pd.Timedelta(days=1)]
    observed = {"start_date": seen.index, "end_date": seen.index + pd.Timedelta(weeks=1)}
    observed |= {"plant": "Lake", "inflow_m3s": seen.to_numpy(), "storage_hm3": 150}
    pd.DataFrame(observed).to_csv(tmp_path / "seen.csv", index=False)
    run = forebay.run(
        case,
        tmp_path / "run",
        start=start,
        observed=tmp_path / "seen.csv",
        boundary=boundary,
        workers=1,
    )
    edges = pd.DatetimeIndex([*run.case.stage_start.values, run.case.stage_end.values[-1]])
    assert edges.tolist() == [
        *pd.date_range(start, end, freq="7D", inclusive="left"),
        pd.Timestamp(end),
    ]

    inflow_m3s = run.simulation.inflow_m3s.values[0, :, 0]
    path = pd.concat([flows[flows.index < start], pd.Series([*inflow_m3s, 0], edges)])
    by_month = path.resample("D").ffill().iloc[:-1].resample("MS").mean()
    lags = cuts[cuts.term == "inflow_lag"]
    assert lags.value.any()
    past = (
        (lags.value * by_month[pd.to_datetime(lags.start_date)].to_numpy()).groupby(lags.cut).sum()
    )
    intercepts, slopes = (
        cuts[cuts.term == term].set_index("cut").value for term in ("intercept", "storage")
    )
    intercepts = intercepts.add(past, fill_value=0)
    slopes = slopes.reindex(intercepts.index, fill_value=0)
    best = best_plan(
        np.diff(edges).astype("timedelta64[D]").astype(float), inflow_m3s, 150, intercepts, slopes
    )
    assert run.lower_bound == pytest.approx(best, rel=1e-8)
