"""Named simulations of a stored policy."""

import copy
import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import forebay
from forebay.cli.main import main
from forebay.runs import Run
from forebay.store.store import Store
from tests.results.runs import run_system
from tests.support.editing import write_table
from tests.support.oracle import inflow_of, optimum
from tests.support.systems import random_system


def weekly(first=date(2029, 12, 28), weeks=106):
    return [
        {
            "hydro_id": plant,
            "start_date": first + timedelta(weeks=week),
            "end_date": first + timedelta(weeks=week + 1),
            "value_m3s": 100.0 + 3 * week + 50 * plant,
        }
        for plant in (0, 1)
        for week in range(weeks)
    ]


def test_another_starting_storage_costs_the_optimum_from_there(tmp_path):
    system = random_system(2, stages=1, iterations=1)
    run, lower = run_system(system, tmp_path), copy.deepcopy(system)
    for plant in lower.plants:
        plant.start = plant.dead + 0.1 * (plant.full - plant.dead)
    lower.plants[1].start = lower.plants[1].dead + 1
    result = run.what_if("low", storage={"*": "10%", "plant 1": lower.plants[1].start})
    assert float(result.total_cost @ result.probability) == pytest.approx(optimum(lower), rel=1e-7)
    costs = run.compare().mean_cost
    assert costs.to_dict() == pytest.approx({"(run)": optimum(system), "low": optimum(lower)})
    assert costs["low"] > 1.01 * costs["(run)"]


def test_own_series_that_repeat_the_tree_cost_the_optimum(tmp_path):
    system = random_system(2, openings=1, load_std=0.0, iterations=30)
    run, rows = run_system(system, tmp_path), []
    for index, plant in enumerate(system.plants):
        flow = plant.last_inflow
        for stage in range(system.stages):
            flow = inflow_of(plant, system.dates[stage], flow, system.noise[stage][0, index])
            key = {"stage_id": stage, "hydro_id": plant.id}
            rows += [key | {"scenario_id": n, "value_m3s": flow / n} for n in (1, 7)]
    write_table(tmp_path / "mine.parquet", rows)
    result = run.what_if("mine", inflows=tmp_path / "mine.parquet")
    assert result.scenario_name.values.tolist() == ["1", "7"]
    assert float(result.total_cost[0]) == pytest.approx(optimum(system), rel=1e-7)
    assert result.total_cost[1] > result.total_cost[0]
    assert run.compare().half_width_cost.isna()["mine"]


def test_dated_inflows_are_averaged_over_each_stage(valley, tmp_path):
    write_table(tmp_path / "weekly.parquet", weekly())
    result = valley.what_if("weekly", inflows=tmp_path / "weekly.parquet")
    rows = pd.DataFrame(weekly()).astype({"start_date": "datetime64[s]"})
    daily = (
        rows.pivot(index="start_date", columns="hydro_id", values="value_m3s").resample("D").ffill()
    )
    np.testing.assert_allclose(result.inflow_m3s[0], daily["2030":"2031"].resample("MS").mean())


def test_a_spreadsheet_s_wide_table_is_read_by_plant_name(valley, tmp_path):
    months = pd.date_range("2030-01-01", periods=24, freq="MS")
    lines = [f"{day:%Y-%m-%d};{40 + n},5;{200 + n},25" for n, day in enumerate(months)]
    (path := tmp_path / "dry.csv").write_text("\n".join(["Date;Millford;Highmoor", *lines]))
    result = valley.what_if("dry", inflows=path)
    np.testing.assert_allclose(result.inflow_m3s[0], np.arange(24)[:, None] + [200.25, 40.5])


def test_historical_years_replay_the_record(valley):
    assert main(["what-if", valley.location, "past", "--history", "2001,1994-1995"]) == 0
    result, case = valley.what_ifs["past"], valley.case
    assert result.scenario_name.values.tolist() == ["2001", "1994", "1995"]
    years = case.inflow_history_start.dt.year.values
    for scenario, year in enumerate((2001, 1994, 1995)):
        record = case.inflow_history_m3s[np.isin(years, [year, year + 1])]
        np.testing.assert_allclose(result.inflow_m3s[scenario], record)
    assert valley.what_if("all", history=True).sizes["scenario"] == len(set(years)) - 1


def test_what_ifs_stand_side_by_side_and_leave_the_run_alone(valley, capsys):
    root = Path(valley.location, "zarr.json").read_bytes()
    same, fresh = valley.what_if("same"), valley.what_if("fresh", fresh=True, scenarios=4)
    assert same.identical(valley.simulation)
    assert (fresh.opening == -1).all()
    reseeded = valley.what_if("other", fresh=True, scenarios=4, seed=9)
    assert not np.isin(reseeded.inflow_m3s, fresh.inflow_m3s).any()
    assert Path(valley.location, "zarr.json").read_bytes() == root
    plain = xarray.open_zarr(f"{valley.location}/what_if/fresh", group="simulation", chunks=None)
    assert plain.storage_hm3.equals(fresh.storage_hm3)
    assert main(["what-if", valley.location, "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["simulations"]
    assert list(listed) == ["(run)", "fresh", "other", "same"]
    assert listed["fresh"]["mean_cost"] == pytest.approx(float(fresh.total_cost.mean()))


def test_a_gauge_file_is_converted_and_bridged_but_needs_every_month(valley, tmp_path):
    days = pd.date_range("2030-01-01", "2031-12-31", name="date")
    flows = pd.DataFrame({"Highmoor (l/s)": 200_000.0, "Millford": 70.0}, days)
    flows.loc["2030-03-05":"2030-03-07"] = -9999
    flows.to_csv(path := tmp_path / "gauge.txt", sep="\t")
    used = valley.what_if("gauge", inflows=path).inflow_m3s.values
    np.testing.assert_allclose(used, np.broadcast_to([200, 70], used.shape))
    flows.loc["2030-03-05":"2030-03-20"] = -9999
    flows.to_csv(path, sep="\t")
    with pytest.raises(forebay.InputError, match="no inflow from 2030-03-05 to 2030-03-21"):
        valley.what_if("holed", inflows=path)


def test_more_training_makes_a_what_if_stale(valley, tmp_path, capsys):
    valley.what_if("low", storage="10%", scenarios=2)
    assert main(["train", valley.location, "--iterations", "6", "--workers", "1"]) == 0
    run = Run(Store(valley.location))
    assert run.what_ifs == {}
    assert run.info()["what_ifs"]["low"]["stale"]
    with pytest.raises(forebay.InputError, match="stale"):
        run.export(tmp_path, "storage_hm3", what_if="low")
    run.what_if("low", storage="10%", scenarios=2)
    assert list(run.what_ifs) == ["low"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            weekly()[:40] + weekly()[42:],
            "(Highmoor): there is no inflow from 2030-10-04 to 2030-10-18",
        ),
        (weekly(weeks=100), "there is no inflow from 2031-11-28 to 2032-01-01"),
        (weekly()[:106], "(Millford): there is no inflow from 2030-01-01 to 2032-01-01"),
        (weekly() + weekly(date(2030, 1, 1), 1), "rows overlap from 2030-01-01 to 2030-01-04"),
        ([*weekly(), weekly()[0] | {"hydro_id": 9}], "row 213, hydro_id: there is no hydro 9"),
        ([{"hydro_id": 0, "flow": 1.0}], "Give hydro_id, start_date, end_date and value_m3s"),
        (
            [{"stage_id": 0, "scenario_id": 0, "hydro_id": 0, "value_m3s": 1.0}],
            "no inflow for stage 1",
        ),
    ],
)
def test_a_bad_series_is_refused_with_its_place(rows, words, valley, tmp_path, capsys):
    write_table(path := tmp_path / "mine.parquet", rows)
    assert main(["what-if", valley.location, "mine", "--inflows", str(path)]) == 2
    message = capsys.readouterr().err
    assert words in message
    assert str(path) in message
    assert not Path(valley.location, "what_if").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["../up"], "cannot be a name"),
        (["--fresh"], "has no name"),
        (["a", "--fresh", "--history"], "Keep one"),
        (["a", "--history", "2029"], "Choose years from 1990 to 2028"),
        (["a", "--history", "--scenarios", "3"], "is one scenario"),
        (["a", "--inflows", "nowhere.csv"], "there is no such file"),
        (["a", "--storage", "Highmor=900"], "Did you mean 'Highmoor'?"),
    ],
)
def test_bad_usage_is_refused(arguments, words, valley, capsys):
    assert main(["what-if", valley.location, *arguments]) == 2
    assert words in capsys.readouterr().err
