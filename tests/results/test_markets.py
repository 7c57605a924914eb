"""A producer that sells at given prices sees those prices in every result."""

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main

PRICES = np.array([60, 65, 75, 85, 100, 120, 125, 110, 90, 70, 60, 55.0])
HOURS = 24.0 * pd.period_range("2031-01", periods=12, freq="M").days_in_month.to_numpy()
DAM = {
    "name": "Dam",
    "max_storage_hm3": 400,
    "initial_storage_hm3": 100,
    "max_turbined_m3s": 40,
    "max_generation_mw": 30,
}


def run_producer(folder, settings, dam=DAM, **parts):
    dates = pd.date_range("1990-01", periods=144, freq="MS")
    flows = pd.DataFrame({"Dam": np.random.default_rng(3).uniform(10, 26, 144)}, dates)
    case = forebay.write_case(
        folder / "case",
        start="2031-01",
        months=12,
        hydros=pd.DataFrame([dam]),
        inflows=flows,
        settings={"study.scenarios": 8, "study.iterations": 6, "study.openings": 4} | settings,
        **parts,
    )
    return forebay.run(case, folder / "run")


def assert_prices(found, expected):
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), rtol=1e-7)


@pytest.fixture(scope="module")
def producer(tmp_path_factory):
    return run_producer(tmp_path_factory.mktemp("producer"), {"study.price_per_mwh": list(PRICES)})


def test_the_price_is_the_given_one_at_full_output_and_at_none(producer):
    power = producer.simulation.hydro_generation_mw.values
    assert (power < 1e-9).any()
    assert (power > 30 - 1e-9).any()
    assert_prices(producer.simulation.price_per_mwh.values[..., 0, 0], PRICES)
    assert_prices(producer.table("price_per_mwh", summary=True)["p05"].to_numpy(), PRICES)


def test_what_ifs_and_backtests_have_the_given_price(producer):
    assert_prices(producer.what_if("past", history=True).price_per_mwh.values[..., 0, 0], PRICES)
    producer.backtest(years=(1995, 1997))
    table = producer.table("price_per_mwh", what_if="backtest")
    assert table.scenario_name.nunique() == 2
    assert_prices(table.value.to_numpy(), PRICES[pd.to_datetime(table.start_date).dt.month - 1])


def test_without_load_the_mean_price_is_over_time(producer, capsys):
    mean = np.average(PRICES, weights=HOURS)
    assert_prices(producer.compare().mean_price_per_mwh.to_numpy(), mean)
    assert main(["what-if", producer.location]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if "Mean price" in line)
    assert f"{mean:.1f}" in row


def test_larger_turbines_are_worth_the_price_less_the_water(producer):
    result = producer.simulation.isel(hydro=0, block=0)
    water_per_mwh = result.water_value_per_hm3.values * 0.0036 / 0.75
    margin = (PRICES - water_per_mwh).clip(min=0) * HOURS * 30 / 100
    assert margin.max() > 1000
    np.testing.assert_allclose(-result.turbine_capacity_dual.values, margin, atol=1e-3)


def test_a_plant_behind_a_line_gets_the_price_less_the_toll(tmp_path):
    buses = [{"name": "Hill", "load_mw": 0}, {"name": "Town", "price_per_mwh": list(PRICES)}]
    run = run_producer(
        tmp_path,
        {"buses": buses, "penalties.exchange_cost": 2},
        DAM | {"bus": "Hill"},
        lines=pd.DataFrame([{"source": "Hill", "target": "Town", "max_mw": 99}]),
    )
    assert_prices(run.simulation.price_per_mwh.values[..., 0], np.stack([PRICES - 2, PRICES], 1))
    assert_prices(run.compare().mean_price_per_mwh.to_numpy(), np.average(PRICES, weights=HOURS))


def test_a_load_that_takes_all_the_energy_pays_more_than_the_market(tmp_path):
    gas = pd.DataFrame([{"name": "Gas", "max_mw": 200, "cost_per_mwh": 300}])
    run = run_producer(tmp_path, {"study.price_per_mwh": 70}, thermals=gas, load=100)
    assert_prices(run.simulation.price_per_mwh.values, 300)
