"""What-ifs on the load, fuel prices and outages, against an independent LP and closed forms."""

import copy
import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import forebay
from forebay.cli.main import main
from forebay.results.paths import SimulatedPaths
from forebay.store.fitted import stored_case
from forebay.store.store import Store
from tests.results.runs import NAMES, run_case, run_system
from tests.support.editing import editing, write_table
from tests.support.oracle import optimum
from tests.support.shared import CASES, needs_cases
from tests.support.small import PARTS
from tests.support.systems import random_system

UNTRAINED = "policy was not trained for"


@pytest.fixture(scope="module")
def one_stage(tmp_path_factory):
    """With no future to value, the policy is optimal for any change, and so must match the LP."""
    system = random_system(2, stages=1, iterations=1)
    system.load[0] *= [1.0, 0.45]
    return system, run_system(system, tmp_path_factory.mktemp("one"))


@pytest.fixture
def own(named, tmp_path):
    return forebay.open_run(shutil.copytree(named.location, tmp_path / "run"))


def more_load(system):
    system.load *= [1.1, 0.4]
    system.load_std *= 1.1


def added_load(system):
    system.load[0, 0] += 10  # 31 MW on 10 days of 31


def dearer_fuel(system):
    (a, b, c) = system.thermals
    system.thermals = [(a[0], 1.5 * a[1], a[2]), (b[0], 7.0, b[2]), (c[0], c[1] + 20, c[2])]


def thermal_out(system):
    bus, cost, mw = system.thermals[0]
    system.thermals[0] = bus, cost, mw * 21 / 31


def hydros_out(system):
    system.plants[0].max_flow *= 0.25
    system.plants[2].max_flow = 0


def line_out(system):
    system.line_mw *= 0.1


def all_plants_derated(system):
    system.thermals = [(bus, cost, mw / 2) for bus, cost, mw in system.thermals]
    for plant in system.plants:
        plant.max_flow *= 0.4


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"load": {"bus 1": "40%", "*": "+10%"}}, more_load),
        ({"load": "bus 0=+31MW@..2031-03-11"}, added_load),
        ({"fuel_price": ["+50%", {"thermal 1": 7}, "2=+20"]}, dearer_fuel),
        ({"outage": "thermal 0@2031-03-05..2031-03-15"}, thermal_out),
        ({"outage": {"plant 0": "75%", "hydro:2": True}}, hydros_out),
        ({"outage": "tie=90%"}, line_out),
        ({"outage": ["thermal:*=50%", "60%"]}, all_plants_derated),
    ],
)
def test_a_changed_system_costs_its_own_optimum(options, change, one_stage):
    system, run = one_stage
    changed = copy.deepcopy(system)
    change(changed)
    result = run.what_if("changed", workers=1, **options)
    assert float(result.total_cost @ result.probability) == pytest.approx(
        optimum(changed), rel=1e-7
    )
    assert abs(optimum(changed) / optimum(system) - 1) > 1e-3
    assert max(run.info()["what_ifs"]["changed"]["audit"]["misses"].values()) < 1e-7


def test_dates_change_their_own_days_and_the_policy_does_not_foresee_them(own):
    rows = pd.DataFrame({"name": [NAMES[1]], "value": ["+30%"], "start_date": [date(2031, 4, 21)]})
    result, usual = own.what_if("later", load=rows, workers=1), own.simulation
    scale = np.array([[1, 1], [1, 1.1], [1, 1.3]])[..., None]
    np.testing.assert_allclose(result.load_mw, usual.load_mw * scale)
    np.testing.assert_array_equal(result.inflow_m3s, usual.inflow_m3s)
    np.testing.assert_allclose(result.storage_hm3[:, 0], usual.storage_hm3[:, 0], rtol=1e-6)


def test_months_are_taken_whole_and_costs_are_those_of_the_changed_case(own, tight):
    out = {"name": f"thermal:{NAMES[0]}", "start_date": "2031-04", "end_date": "2031-04"}
    result = own.what_if("both", outage=[out], fuel_price="200%@2031-03..2031-04", workers=1).load()
    burnt_mwh = (result.thermal_generation_mw * result.block_hours).sum("block")
    assert (burnt_mwh.sel(thermal=0).max("scenario") > 0).values.tolist() == [True, False, True]
    prices = np.outer([2, 2, 1], [cost for _, cost, _ in tight.thermals])
    np.testing.assert_allclose(
        result.cost.sel(cost_kind="thermal"), (burnt_mwh * prices).sum("thermal")
    )
    paths = SimulatedPaths(Store(f"{own.location}/what_if/both"), stored_case(Store(own.location)))
    np.testing.assert_allclose(paths.case.thermals.cost_per_mwh, prices)


def test_dearer_fuel_that_must_be_burnt_leaves_the_value_of_water_alone(tmp_path):
    case = random_system(2, openings=1, iterations=10).write(tmp_path / "case")
    with editing(case / "system/thermals.json") as content:
        limits = content["thermals"][0]["generation"]
        limits["min_mw"] = limits["max_mw"]
    run = run_case(case, tmp_path / "run")
    result, usual = run.what_if("dear", fuel_price="0=+5000", workers=1), run.simulation
    np.testing.assert_allclose(result.future_cost, usual.future_cost, rtol=1e-6, atol=1e-3)
    extra = 5000 * limits["max_mw"] * usual.block_hours.sum("block")
    np.testing.assert_allclose(result.stage_cost, usual.stage_cost + extra, rtol=1e-6)


def test_shedding_that_is_a_share_of_the_load_follows_it(tmp_path):
    tiers = [{"load_share": 0.2, "cost": 500}, {"load_share": 0.8, "cost": 2000}]
    parts = PARTS | {
        "months": 1,
        "settings": PARTS["settings"] | {"penalties.deficit_segments": tiers},
    }
    run = forebay.run(forebay.write_case(tmp_path / "case", **parts), tmp_path / "run", workers=1)
    result = run.what_if("dark", load="+50%", outage="100%", workers=1)
    expected = 744 * 1.5 * PARTS["load"] * (0.2 * 500 + 0.8 * 2000)
    np.testing.assert_allclose(result.cost.sel(cost_kind="deficit"), expected)


@needs_cases
@pytest.mark.parametrize("name", ["anticipated-past-commitments", "anticipated-post-study"])
def test_an_outage_cancels_what_was_committed(name, tmp_path):
    run = run_case(CASES / "conformance" / name, tmp_path / "run", iterations=5)
    result = run.what_if("out", outage="thermal:*", fuel_price="+10%", workers=1)
    assert run.simulation.thermal_generation_mw.max() > 0
    assert result.thermal_generation_mw.max() == result.commitment_mw.max() == 0


def test_every_result_says_that_the_policy_was_not_trained_for_it(own, tmp_path, capsys):
    changes = ["--load", "-5%", "--outage", "thermal:=1+1@2031-04", "--workers", "1"]
    assert main(["what-if", own.location, "less", *changes]) == 0
    printed = capsys.readouterr()
    assert UNTRAINED in printed.out
    assert "thermal plant =1+1 out from 2031-04-01 until 2031-05-01" in printed.out
    own.what_if("plain", storage="50%", workers=1)
    assert main(["what-if", own.location, "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)["simulations"]
    assert [each["not_trained_for"] for each in listed.values()] == [None, "load and outages", None]
    assert UNTRAINED in listed["less"]["warning"]
    assert main(["info", own.location]) == 0
    assert capsys.readouterr().out.count(UNTRAINED) == 1
    stored = xarray.open_zarr(f"{own.location}/what_if/less", group="simulation", chunks=None)
    assert UNTRAINED in stored.attrs["warning"]
    assert UNTRAINED in own.dual("load_balance", what_if="less").attrs["warning"]
    assert UNTRAINED in Path(own.report()).read_text("utf-8")
    assert "warning" not in own.what_if("less", workers=1).attrs


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--load", "1.1"], "has no unit that fits"),
        (["--load", "+50MW"], "needs a bus"),
        (["--load", "bus 0=-900MW"], "would be negative in the stage from 2031-03-01"),
        (["--load", "-120%"], "would make it negative"),
        (["--load", "+1,5%"], "cannot be read"),
        (["--load", "bus 7=+5%"], "there is no bus 'bus 7'"),
        (["--load", "+5%", "--load", "+6%@2031-03"], "changed twice"),
        (["--load", "+5%@2040"], "Give dates from 2031-03-01 to 2031-04-01"),
        (["--load", "+5%@01/03/2031"], "is no date"),
        (["--load", "+5%@2031-02-30"], "is no date"),
        (["--fuel-price", "1.5"], "a price needs a plant"),
        (["--fuel-price", "-900"], "would be negative"),
        (["--outage", "0"], "Write hydro:0 or thermal:0 or line:0"),
        (["--outage", "tie=0.5"], "no share from 0% to 100%"),
        (["--outage", "tie@2031-03-20..2031-03-10"], "there is no day"),
        (["--outage", "tye"], "Did you mean 'tie'?"),
        (["--outage", "pump:*"], "nothing that this could change"),
    ],
)
def test_a_bad_change_is_refused_by_name(arguments, words, one_stage, capsys):
    assert main(["what-if", one_stage[1].location, "bad", *arguments]) == 2
    message = capsys.readouterr().err
    assert words in message
    assert arguments[0] in message
    assert not Path(one_stage[1].location, "what_if", "bad").exists()


def test_in_a_cycle_a_dated_change_returns_each_turn_and_says_so(tmp_path):
    case = random_system(0, stages=12, openings=1, plants=1, rate=0.5).write(tmp_path / "case")
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["type"] = "cyclic"
    run = run_case(case, tmp_path / "run", 1, {"simulation.years": 2}, iterations=1)
    result = run.what_if("june", load="+10%@2031-06", workers=1)
    scale = (result.load_mw / run.simulation.load_mw).mean(["scenario", "bus", "block"])
    np.testing.assert_allclose(scale, np.where(result.stage_start.dt.month == 6, 1.1, 1))
    assert "again in each turn" in run.info()["what_ifs"]["june"]["about"]


def test_loads_that_a_file_gives_change_too(tmp_path):
    case = random_system(0, stages=1, openings=2, load_std=0.0).write(tmp_path / "case")
    rows = [{"stage_id": 0, "scenario_id": 0, "bus_id": b, "value_mw": 70.0 + b} for b in (0, 1)]
    write_table(case / "scenarios/external_load_scenarios.parquet", rows)
    settings = {"simulation.scenario_source": {"seed": 1, "load": {"scheme": "external"}}}
    run = run_case(case, tmp_path / "run", 2, settings, iterations=1)
    result = run.what_if("more", load={"bus 0": "+10%", "bus 1": "+9MW"}, workers=1)
    np.testing.assert_allclose(result.load_mw[0, 0], np.outer([77, 80], [1.25, 0.9]))
