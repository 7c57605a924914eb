"""No remedy is a source: default prices rise above what they could gain, and given ones are checked."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.case.boundary_cuts import as_table
from forebay.case.loading import read_case
from forebay.cli.main import main
from forebay.files.access import local_files
from forebay.files.findings import Findings
from forebay.pipeline.intake import check
from forebay.pipeline.observer import Observer
from forebay.study.terminal import water_value_cuts
from tests.support.editing import editing
from tests.support.systems import random_system

VALUE = "policy.terminal_water_value_per_hm3"
HOURS = 24 * (31 + 28 + 31)
END = date(2030, 4, 1)


def river(folder, rates=(1.0, 0.5), money=1.0, water=1.0, load=130.0, **settings):
    """Upper gets a steady 60 m3/s and must let 20 go. Gas gives 100 MW, so the rest takes water."""
    names = ["Upper", "Lower"]
    hydros = pd.DataFrame(
        {
            "name": names,
            "max_storage_hm3": 5000 * water,
            "initial_storage_hm3": 250 * water,
            "max_turbined_m3s": 150 * water,
            "productivity_mw_per_m3s": np.array(rates) / water,
            "min_outflow_m3s": [20 * water, 0],
            "downstream": ["Lower", None],
        }
    )
    months = pd.date_range("2020-01-01", periods=120, freq="MS", name="date")
    return forebay.write_case(
        folder / "case",
        start="2030-01",
        months=3,
        load=load,
        hydros=hydros,
        thermals=pd.DataFrame([{"name": "Gas", "max_mw": 100, "cost_per_mwh": 100 * money}]),
        inflows=pd.DataFrame({"Upper": 60.0 * water, "Lower": 0.0}, index=months),
        settings={"study.iterations": 6, "study.scenarios": 1, "study.openings": 1} | settings,
    )


def cuts_table(path, *cuts):
    """Write cuts given as an intercept and the values of Upper and of Lower."""
    rows = []
    for number, (intercept, *values) in enumerate(cuts):
        rows.append({"cut": number, "term": "intercept", "entity_id": None, "value": intercept})
        rows += [
            {"cut": number, "term": "storage", "entity_id": plant, "value": -value}
            for plant, value in enumerate(values)
        ]
    pd.DataFrame(rows).astype({"entity_id": "Int64"}).assign(date=END).to_csv(path, index=False)
    return path


def assert_uses_no_remedy(run):
    plan = run.simulation.load()
    for remedy in ("added_inflow_m3s", "outflow_shortfall_m3s", "deficit_mw"):
        assert float(plan[remedy].max()) < 1e-6, remedy


def price_notices(case, **settings):
    notices = check(case, settings, Observer())[0].notices
    return {n.place: n for n in notices if n.fix.startswith("Raise it above")}


def least_safe(notice):
    return float(notice.fix.split()[-1])


@pytest.mark.parametrize("seed", range(6))
def test_no_plan_gains_by_a_default_price(seed, tmp_path):
    rng = np.random.default_rng(seed)
    values = dict(zip(("Upper", "Lower"), 10 ** rng.uniform(5, 8, 2), strict=True))
    rates = rng.uniform(0.6, 2), 10 ** rng.uniform(-2, 0)
    case = river(tmp_path, rates, **{"study.annual_discount_rate": rng.choice([0, 0.3])})
    if seed % 2:
        ending = {"settings": {VALUE: values}}
    else:
        ending = {"boundary": cuts_table(tmp_path / "cuts.csv", (0, *values.values()))}
    run = forebay.run(case, tmp_path / "run", **ending)
    assert_uses_no_remedy(run)
    assert not [text for text in run.summary["notices"] if "Raise it" in text]


def test_the_steepest_of_several_cuts_sets_the_prices(tmp_path):
    cuts = cuts_table(tmp_path / "cuts.csv", (6e9, 3e6, 0), (0, 0, 0))
    run = forebay.run(river(tmp_path), tmp_path / "run", boundary=cuts)
    assert_uses_no_remedy(run)
    # All but the minimum outflow stays in Upper; with Lower's turbines, that covers the 30 MW.
    left_hm3 = 250 + (60 - 20) * HOURS * 0.0036
    assert float(run.simulation.storage_hm3[0, -1, 0]) == pytest.approx(left_hm3)


def test_a_store_passes_its_terminal_value_on_to_the_prices_of_a_shorter_study(tmp_path):
    case = river(tmp_path)
    long = forebay.run(case, tmp_path / "long", settings={VALUE: {"Upper": 2e6}, "study.months": 5})
    short = forebay.run(case, tmp_path / "short", boundary=long.location)
    assert_uses_no_remedy(short)
    assert short.lower_bound == pytest.approx(long.lower_bound, rel=1e-7)


def test_cuts_made_with_the_same_prices_leave_them_alone(tmp_path):
    """Water is short, so the longer study's slopes are those of its own deficit."""
    case = river(tmp_path, load=290.0, **{"study.iterations": 12})
    long = forebay.run(case, tmp_path / "long", settings={"study.months": 5})
    short = forebay.run(case, tmp_path / "short", boundary=long.location)
    assert float(long.simulation.deficit_mw.max()) > 1
    assert short.lower_bound == pytest.approx(long.lower_bound, rel=1e-7)
    assert not [text for text in short.summary["notices"] if "raises" in text]


def test_a_modest_terminal_value_changes_no_default(tmp_path):
    files = local_files(river(tmp_path))
    plain, valued = read_case(files), read_case(files, {VALUE: {"Upper": 4e4}})
    assert valued.case.to_group().digest() == plain.case.to_group().digest()
    assert plain.case.hydros.penalty("inflow_nonnegativity_cost")[0, 0] == 1.1 * (1500 + 1800)


def test_the_expanded_case_has_the_raised_prices(tmp_path):
    case = river(tmp_path, **{f"{VALUE}.Upper": 2e6})
    assert main(["expand", str(case), str(tmp_path / "full")]) == 0
    tiers = json.loads((tmp_path / "full/penalties.json").read_text())["bus"]["deficit_segments"]
    assert tiers[0]["cost"] > 2e6 * 0.0036 / 0.5


@pytest.mark.parametrize(
    "key", ["deficit_cost", "outflow_violation_below_cost", "inflow_nonnegativity_cost"]
)
def test_a_given_price_that_is_too_low_is_named_with_a_safe_one(key, tmp_path):
    case = river(tmp_path, **{f"{VALUE}.Upper": 2e6, f"penalties.{key}": 2500.0})
    ((place, notice),) = price_notices(case).items()
    assert (notice.file, place) == ("forebay.toml", f"penalties.{key}")
    safe = {f"penalties.{key}": least_safe(notice) * 1.001}
    assert not price_notices(case, **safe)
    assert price_notices(case, **{f"penalties.{key}": least_safe(notice) * 0.99})
    assert_uses_no_remedy(forebay.run(case, tmp_path / "run", settings=safe))


def test_a_full_case_is_told_the_discounted_value_below_the_plant(tmp_path):
    system = random_system(2, plants=2, rate=0.5)
    system.plants[0].min_outflow, system.plants[1].min_outflow = 0.0, 25.0
    notices = price_notices(system.write(tmp_path / "case"), **{VALUE: {"plant 1": 5e6}})
    value = 5e6 * 0.0036 * 1.5 ** (-31 / 365.25)
    on_the_way = 1500 * system.plants[0].productivity
    assert {notice.file for notice in notices.values()} == {"penalties.json"}
    assert {place: least_safe(notice) for place, notice in notices.items()} == pytest.approx(
        {
            "hydro.inflow_nonnegativity_cost": value + on_the_way,
            "hydro.outflow_violation_below_cost": value,
            "bus.deficit_segments": value / system.plants[1].productivity,
        },
        rel=1e-5,
    )


@pytest.mark.parametrize(("kind", "is_source"), [("transit", True), ("inflow_lag", False)])
def test_water_in_transit_can_be_bought_but_past_inflow_cannot(kind, is_source, case, tmp_path):
    with editing(case / "system/hydros.json") as content:
        content["hydros"][0]["travel_time_hours"] = 48
    with editing(case / "stages.json") as content:
        after = {"id": 9, "start_date": "2031-06-01", "end_date": "2031-07-01"}
        content["post_study_water_stages"] = [after]
    with editing(case / "boundary_conditions.json") as content:
        past = {"start_date": "2031-02-01", "end_date": "2031-03-01", "value_m3s": 30}
        content["hydros"][0]["past_defluences"] = [past]
    cuts = water_value_cuts(read_case(local_files(case)).case, {"plant 0": 1e8}, Findings())
    cuts = replace(cuts, state_kind=np.full(3, kind, object), state_end=cuts.state_end + 30)
    as_table(cuts).to_pandas().to_parquet(tmp_path / "cuts.parquet")
    boundary = {"path": str(tmp_path / "cuts.parquet"), "missing": "zero"}
    notices = price_notices(case, **{"policy.boundary": boundary})
    bought = notices.get("hydro.inflow_nonnegativity_cost")
    assert (bought is not None and least_safe(bought) > 3e5) == is_source


def test_a_deficit_below_the_market_price_is_named(tmp_path):
    case = river(tmp_path, **{"study.price_per_mwh": 900, "penalties.deficit_cost": 500})
    assert least_safe(price_notices(case)["penalties.deficit_cost"]) == 900


def test_cheap_tiers_at_a_bus_without_load_are_named(tmp_path):
    system = random_system(2)
    system.load[:, 1] = 0
    notices = read_case(local_files(system.write(tmp_path))).notices
    assert "15 MW of cheap tiers but at most 0 MW of load" in str(notices)


@pytest.mark.parametrize(("money", "water"), [(1e-6, 1), (1e9, 1), (1, 1e-6), (1, 1e6)])
def test_defaults_stay_small_or_large_beside_the_prices_of_a_scaled_case(money, water, tmp_path):
    case = read_case(local_files(river(tmp_path, money=money, water=water))).case
    gas = 100 * money
    assert 5 <= case.buses.deficit_cost_per_mwh.max() / gas <= 10 * (1 + 1e-9)
    assert case.buses.excess_cost_per_mwh.max() / gas < 0.011
    assert case.hydros.penalty("spillage_cost").max() * water / gas < 1.1e-4
    assert 15 < case.hydros.penalty("inflow_nonnegativity_cost").max() * water / gas < 40


def test_defaults_that_would_bend_the_plan_are_named(tmp_path):
    notices = read_case(local_files(river(tmp_path, money=1e-3))).notices
    (bending,) = (notice for notice in notices if "may bend the plan" in notice.problem)
    assert "spillage_cost = 1e-05" in bending.fix
