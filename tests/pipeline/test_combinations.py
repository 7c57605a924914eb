"""Price levels, batteries, outages, later starts and the questions, where they meet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.components.battery.records import Batteries
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from forebay.pipeline.prepare import fit, validate
from forebay.pipeline.study import as_overrides
from forebay.store.fitted import read_prices
from tests.prices import producers
from tests.prices.tree import best_value
from tests.rolling.later import COLUMNS, write_rows

BLOCKS = [{"name": "night", "hours_a_day": 12}, {"name": "day", "hours_a_day": 12}]
DAILY = {"name": "Quay", "max_mw": 10, "capacity_mwh": 500, "round_trip_efficiency": 0.8}
CAVE = DAILY | {"name": "Cave", "capacity_mwh": 9000, "initial_mwh": 3000}
OUTAGES = [
    {"plant": "quay", "start_date": "2030-02-08", "end_date": "2030-02-22"},
    {"plant": "Cave", "start_date": "2030-03-01", "lost_mw": 4},
]
PRICE = producers.records(4, seed=2)[1]


def write_island(folder, **parts):
    """Gas at 100 is the last plant at all hours, so a MWh that a battery gives saves just that."""
    return forebay.write_case(
        folder,
        start="2030-01",
        months=3,
        blocks=BLOCKS,
        load=50,
        thermals=[{"name": "Gas", "max_mw": 90, "cost_per_mwh": 100}],
        batteries=[DAILY, CAVE],
        settings={"study.openings": 1, "study.iterations": 4, "study.scenarios": 1},
        **parts,
    )


def read(case, settings=None, **options):
    return check(case, as_overrides(settings, **options), Observer())[0]


@pytest.fixture(scope="module")
def island(tmp_path_factory):
    return write_island(tmp_path_factory.mktemp("island") / "case")


def test_an_outage_lowers_a_battery_s_power_on_its_dates_in_every_form(island, tmp_path):
    short = write_island(tmp_path / "short", outages=OUTAGES)
    for case, name in ((short, "expanded"), (island, "full")):
        assert main(["expand", str(case), str(tmp_path / name)]) == 0
    forms = [
        (short, None),
        (tmp_path / "expanded", None),
        (tmp_path / "full", {"outages": OUTAGES}),
    ]
    for case, settings in forms:
        batteries = read(case, settings, start="2030-02-01").case[Batteries]
        assert batteries.max_mw.tolist() == [[5, 10], [10, 6]]
        assert batteries.capacity_mwh.tolist() == [[500, 9000]] * 2


def test_an_outage_cannot_name_both_a_battery_and_a_plant(tmp_path):
    source = {"name": "Cave", "max_mw": 10, "profile": 0.3}
    with pytest.raises(forebay.InputError, match="among the sources and the batteries"):
        write_island(tmp_path / "case", sources=[source], outages=OUTAGES)


def test_a_case_that_keeps_its_length_is_expanded_with_the_stages_of_its_start(tmp_path, capsys):
    short = write_island(tmp_path / "short")
    with (short / "forebay.toml").open("a") as own:
        own.write('[horizon]\nstart = 2030-03-01\nkeep = "length"\n')
    assert main(["expand", str(short), str(tmp_path / "full")]) == 0
    assert "horizon.keep: it is left out" in capsys.readouterr().err
    full = read(tmp_path / "full").case
    assert str(full.stages.end[-1]) == "2030-06-01"
    assert full.to_group().digest() == read(short).case.to_group().digest()


def levels(folder, *rows):
    cells = [["", day, name, "", "", mwh] for day, name, mwh in rows]
    return write_rows(folder / "observed.csv", cells, [*COLUMNS, "energy_mwh"])


def test_a_study_starts_from_a_battery_s_observed_level(island, tmp_path):
    rows = [("2030-01-20", "Cave", ""), ("2030-02-01", "cave", 7000), ("2030-03-01", "Cave", 1)]
    observed = levels(tmp_path, *rows, ("2030-02-01", "Quay", 20))
    run = forebay.run(island, tmp_path / "run", workers=1, start="2030-02-01", observed=observed)
    assert run.lower_bound == pytest.approx(100 * (50 * 24 * (28 + 31) - 7000))
    assert all(found["holds"] is not False for found in run.summary["checks"])
    notices = " ".join(run.summary["notices"])
    assert "Quay ends each day as it began" in notices
    assert "with the initial_mwh" not in notices


def test_a_level_is_interpolated_for_a_start_inside_a_stage(island, tmp_path):
    observed = levels(tmp_path, ("2030-01-30", "Cave", 1000), ("2030-02-07", "Cave", 5000))
    found = read(island, {"horizon.align": "stage"}, start="2030-02-07", observed=observed)
    assert found.case[Batteries].initial_mwh.tolist() == [0, 2000]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("2030-01-25", "Cave", 10), "its energy_mwh stops on 2030-01-25, short of the start"),
        (("2030-02-01", "Cave", 9500), "outside the range of Cave, 0 to 9000"),
        (("2030-02-01", "Cave", -1), "-1 is negative"),
        (("2030-02-01", "Gas", 1), "no battery 'Gas'. That is a thermal plant"),
    ],
)
def test_a_wrong_level_is_refused(island, tmp_path, row, message):
    with pytest.raises(forebay.InputError, match=message):
        read(island, start="2030-02-01", observed=levels(tmp_path, row))


@pytest.fixture(scope="module")
def trader(tmp_path_factory):
    """It has no hydro plant, and buys at night to sell by day."""
    settings = {"prices.levels": 2, "prices.max_purchase_mw": 20, "study.openings": 1}
    settings["prices.block_factors"] = [0.5, 1.5]
    parts = {"hydros": None, "blocks": BLOCKS, "batteries": [DAILY, CAVE], "prices": PRICE}
    return producers.run(tmp_path_factory.mktemp("trader"), None, settings, **parts)


def test_purchases_do_not_cancel_sales_in_the_year_s_energy(trader):
    sold = (trader.simulation.market_sale_mw * trader.simulation.block_hours / 1e3).values
    energy = trader.table("annual_energy").set_index("item")
    assert energy["mean"]["Sales"] == pytest.approx(sold.clip(min=0).sum() / len(sold))
    assert energy["mean"]["Purchases"] == pytest.approx(-sold.clip(max=0).sum() / len(sold))
    by_side = energy.groupby("side")["mean"].sum()
    assert by_side["supply"] == pytest.approx(by_side["use"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: run.water_values(), "no plant has a reservoir"),
        (lambda run: run.what_if("low", storage="20%"), "no reservoir to set"),
        (lambda run: run.what_if("past", history=True), "no hydro plant"),
    ],
)
def test_questions_of_water_are_refused_without_any(trader, ask, message):
    with pytest.raises(forebay.InputError, match=message):
        ask(trader)


def test_a_backtest_without_water_counts_what_a_battery_is_left_with(trader):
    found = trader.backtest(years=(2028, 2029))
    daily_value, value_per_mwh = found["end_value_per_mwh"]
    assert daily_value == 0 < value_per_mwh
    table = trader.table("battery_stored_mwh", what_if="backtest")
    ends = table[table.battery_name == "Cave"].sort_values(["stage", "block"])
    for policy in found["policies"]:
        left_mwh = ends[ends.scenario_name == policy["name"]].value.iloc[-1]
        stored_value = value_per_mwh * (left_mwh - CAVE["initial_mwh"])
        cost, net_cost = (sum(policy["by_year"][key]) for key in ("cost", "net_cost"))
        assert net_cost == pytest.approx(cost - stored_value)
    *policies, best = (policy["mean"]["net_cost"] for policy in found["policies"])
    assert best < min(policies)
    assert found["driest_years"] == []
    assert "perfect foresight" in Path(trader.report()).read_text()


def test_known_inflows_are_replayed_along_the_recorded_prices(tmp_path):
    flows_m3s = [10.0 + month for month in range(12)]
    dam = producers.DAM | {"inflow_m3s": flows_m3s}
    settings = {"prices.levels": 2, "study.openings": 1, "study.scenarios": 0}
    run = producers.run(tmp_path, None, settings, hydros=[dam], prices=PRICE)
    found = run.backtest(years=(2028, 2029))
    (value_per_hm3,) = found["end_value_per_hm3"]
    hours = 24.0 * np.tile(pd.date_range("2030", periods=12, freq="MS").days_in_month, 2)[:, None]
    price, flow = PRICE["2028":].to_numpy()[None, :, None], np.tile(flows_m3s, 2)[None]
    optimum = best_value(price, flow, [1.0], hours, dam, end_value_per_hm3=value_per_hm3)
    best = 2 * found["policies"][-1]["mean"]["net_cost"]
    assert best == pytest.approx(optimum + value_per_hm3 * dam["initial_storage_hm3"])
    assert found["driest_years"] == []


def test_scenarios_keep_their_years_of_inflow_when_the_start_passes_a_new_year(tmp_path):
    flows, price = producers.records(30, seed=3, correlation=-0.9)
    dates = pd.date_range("2030-11", periods=5, freq="MS")
    by_year = {str(year): price[f"{year}-11" :].to_numpy()[:5] for year in range(2000, 2028)}
    parts = {"start": "2030-11", "months": 5, "price_scenarios": pd.DataFrame(by_year, dates)}
    case = producers.write(tmp_path / "case", flows, {"prices.levels": 2}, **parts)
    store = fit(validate(case, tmp_path / "run", overrides=as_overrides(start="2031-01-01")))
    assert read_prices(store).data_correlation == pytest.approx([-0.9], abs=0.07)
