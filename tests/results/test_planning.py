"""The planner's tables, against sums made day by day with pandas from the simulation."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.examples import write_example
from forebay.questions.planning import totals
from forebay.results import blocks
from tests.results.pages import section
from tests.results.runs import markov_case, run_case
from tests.support.editing import editing
from tests.support.oracle import optimum
from tests.support.shared import CASES, needs_cases
from tests.support.systems import random_system

STATISTICS = ["mean", "p05", "p25", "p50", "p75", "p95"]


def spread(values, chances):
    levels = np.quantile(
        values, [0.05, 0.25, 0.5, 0.75, 0.95], weights=chances, method="inverted_cdf"
    )
    return [np.average(values, weights=chances), *levels]


def by_day(result, per_stage):
    """Spread each stage's amount evenly over its days: a row a day, and a column a scenario."""
    frames = []
    for stage, (start, end) in enumerate(
        zip(result.stage_start.values, result.stage_end.values, strict=True)
    ):
        days = pd.date_range(start, end, inclusive="left")
        frames.append(pd.DataFrame([per_stage[:, stage].values / len(days)] * len(days), days))
    return pd.concat(frames)


def assert_by_year(rows, result, per_stage):
    daily = by_day(result, per_stage)
    years = daily.groupby(daily.index.year)
    expected = [spread(values, result.probability.values) for values in years.sum().values]
    np.testing.assert_allclose(rows[STATISTICS], expected, rtol=1e-9, atol=1e-9)
    assert dict(zip(rows.year, rows.days, strict=True)) == years.size().to_dict()


def over_hours(result, name):
    return (result[name] * result.block_hours).sum("block")


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """Sixteen stages, from weeks across a new year to months, in chunks of one stage each."""
    dates = [date(2031, 12, 1) + timedelta(weeks=week) for week in range(6)]
    dates += [date(2032, month, 1) for month in range(2, 13)] + [date(2033, 1, 1)]
    system = random_system(2, stages=len(dates) - 1, openings=2, dates=dates)
    system.plants[2].max_flow = 30.0  # so that it spills
    folder = tmp_path_factory.mktemp("weeks")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BUFFER_BYTES", 50_000)
        run = run_case(system.write(folder / "case"), folder / "run", 7, iterations=1)
    result = run.simulation.load()
    assert run.simulation.node.encoding["chunks"][1] < system.stages
    return system, run, result


@pytest.fixture(scope="module")
def markov(tmp_path_factory):
    """Four scenarios of unequal probability."""
    folder = tmp_path_factory.mktemp("markov")
    case, system, chain = markov_case(folder / "case")
    run = run_case(case, folder / "run")
    assert run.simulation.probability.std() > 0.05
    return system, run, run.simulation.load(), chain


@pytest.fixture(params=["weeks", "markov"])
def study(request):
    return request.getfixturevalue(request.param)[:3]


def test_costs_by_kind_add_up_to_the_optimum(named, tight):
    table = named.table("cost_by_kind")
    assert table["mean"].sum() == pytest.approx(optimum(tight), rel=1e-7)
    assert {"Deficit", "Outflow below minimum", "Thermal generation"} <= set(table.title)


def test_the_cost_of_fuel_has_its_own_distribution(study):
    system, run, result = study
    burnt = over_hours(result, "thermal_generation_mw").values @ [c for _, c, _ in system.thermals]
    days = np.array([(day - system.dates[0]).days for day in system.dates[:-1]])
    row = run.table("cost_by_kind").set_index("cost_kind").loc["thermal"]
    expected = spread(burnt @ 1.1 ** (-days / 365.25), result.probability.values)
    np.testing.assert_allclose(row[STATISTICS].astype(float), expected, rtol=1e-9)
    assert row.undiscounted_mean == pytest.approx(burnt.sum(axis=1) @ result.probability.values)


def test_generation_and_capacity_factors_by_calendar_year(study, monkeypatch):
    system, run, result = study
    monkeypatch.setattr(totals, "_BYTES_AT_ONCE", 1)
    table = run.table("annual_generation")
    capacities = {
        "hydro": [plant.max_flow * plant.productivity for plant in system.plants],
        "thermal": [mw for *_, mw in system.thermals],
    }
    for kind, sizes_mw in capacities.items():
        for plant, size_mw in enumerate(sizes_mw):
            rows = table[(table.kind == kind) & (table.id == plant)]
            energy_gwh = over_hours(result, f"{kind}_generation_mw").sel({kind: plant}) / 1e3
            assert_by_year(rows, result, energy_gwh)
            np.testing.assert_allclose(
                rows.capacity_factor, 1e3 * rows["mean"] / (size_mw * 24 * rows.days)
            )


def test_the_energy_of_each_year_balances(study):
    _, run, result = study
    table = run.table("annual_energy")
    assert_by_year(
        table[table["item"] == "Load"], result, over_hours(result, "load_mw").sum("bus") / 1e3
    )
    sides = table.pivot_table("mean", "year", "side", "sum")
    np.testing.assert_allclose(sides.supply, sides.use, rtol=1e-7)


def test_spill_and_cycles(weeks):
    system, run, result = weeks
    spill, cycles = run.table("annual_spill"), run.table("storage_cycles")
    for index, plant in enumerate(system.plants):
        storage = result.storage_hm3.sel(hydro=index)
        fall = (storage.shift(stage=1).fillna(plant.start) - storage).clip(min=0)
        assert_by_year(cycles[cycles.id == index], result, fall / (plant.full - plant.dead))
    rows, spilled = (
        spill[spill.hydro_id == 2],
        0.0036 * over_hours(result, "spillage_m3s").sel(hydro=2),
    )
    assert_by_year(rows, result, spilled)
    assert rows["mean"].min() > 1
    rate = system.plants[2].productivity
    np.testing.assert_allclose(rows.energy_gwh, rows["mean"] / 0.0036 * rate / 1e3)
    made_gwh = run.table("annual_generation").query("kind == 'hydro' and id == 2")["mean"].values
    np.testing.assert_allclose(
        rows.share_of_outflow, rows.energy_gwh / (rows.energy_gwh + made_gwh)
    )


def test_prices_by_block_are_weighted_by_hours(study):
    _, run, result = study
    rows = run.table("price_by_block").query("bus_id == 1 and block_name == 'b0'")
    np.testing.assert_allclose(rows.block_hours, 0.3 * 24 * rows.days)
    worth = (result.price_per_mwh * result.block_hours).sel(bus=1, block=0)
    rows = rows.assign(**{name: rows[name] * rows.block_hours for name in STATISTICS})
    assert_by_year(rows, result, worth)


def test_the_driest_years_are_whole_years_ranked_by_the_energy_of_their_inflow(weeks):
    system, run, result = weeks
    table = run.table("driest_years")
    assert set(zip(table.start_date, table.end_date, strict=True)) == {
        (date(2031, 12, 1), date(2032, 12, 1))
    }

    def in_the_year(per_stage):
        return by_day(result, per_stage)[:"2032-11-30"].sum().values

    mwh_per_hm3 = run.case.production_stored_mwh_per_hm3.values
    inflow_gwh = (
        in_the_year((0.0036 * over_hours(result, "inflow_m3s") * mwh_per_hm3).sum("hydro")) / 1e3
    )
    order = np.argsort(inflow_gwh)
    assert table.scenario.tolist() == order.tolist()
    worth = (result.load_mw * result.price_per_mwh * result.block_hours).sum(["bus", "block"])
    expected = {
        "inflow_share_of_mean": inflow_gwh / inflow_gwh.mean(),
        "inflow_gwh": inflow_gwh,
        "cost": in_the_year(result.stage_cost),
        "deficit_gwh": in_the_year(over_hours(result, "deficit_mw").sum("bus")) / 1e3,
        "thermal_gwh": in_the_year(over_hours(result, "thermal_generation_mw").sum("thermal"))
        / 1e3,
        "price_per_mwh": in_the_year(worth) / in_the_year(over_hours(result, "load_mw").sum("bus")),
        "lowest_stored_gwh": result.stored_energy_mwh[:, :-1].sum("hydro").min("stage").values
        / 1e3,
    }
    for column, values in expected.items():
        np.testing.assert_allclose(table[column], values[order], atol=1e-9, err_msg=column)
    assert system.dates[-1] > table.end_date[0]


def test_a_short_study_is_ranked_whole_with_its_probabilities(markov):
    _, run, result, _ = markov
    table = run.table("driest_years")
    np.testing.assert_allclose(
        table.share_as_dry, result.probability.values[table.scenario].cumsum()
    )
    assert table.inflow_share_of_mean @ result.probability.values[table.scenario] == pytest.approx(
        1
    )


def test_the_map_weighs_each_node_by_its_chance(markov):
    _, run, _, (_, stay) = markov
    found = run.table("water_value_map").query("stage == 1")
    dry, wet = (run.water_values(node=node, points=21).water_value_per_mwh for node in (10, 11))
    assert not np.allclose(dry, wet)
    np.testing.assert_allclose(found.water_value_per_mwh, stay[0][0] * dry + stay[0][1] * wet)


def test_a_what_if_has_its_own_start_and_the_runs_capacities(weeks):
    system, run, _ = weeks
    result = run.what_if(
        "out", outage="thermal:0@2031", storage="100%", scenarios=2, workers=1
    ).load()
    row = (
        run.table("annual_generation", what_if="out").query("kind == 'thermal' and id == 0").iloc[0]
    )
    assert (row.capacity_mw, row.not_trained_for) == (system.thermals[0][2], "outages")
    plant, storage = system.plants[0], result.storage_hm3.sel(hydro=0)
    fall = (storage.shift(stage=1).fillna(plant.full) - storage).clip(min=0)
    rows = run.table("storage_cycles", what_if="out").query("id == 0")
    assert_by_year(rows, result, fall / (plant.full - plant.dead))


def test_sources_contracts_and_an_end_value(tmp_path):
    case = random_system(2, stages=1, openings=1, load_std=0.0).write(tmp_path / "case")
    since = {"operational_start_date": "2000-01-01", "bus_id": 0}
    (case / "system/non_controllable_sources.json").write_text("{}")
    (case / "system/energy_contracts.json").write_text("{}")
    with editing(case / "system/non_controllable_sources.json") as content:
        wind = {"id": 0, "name": "wind", "max_generation_mw": 5000}
        content["non_controllable_sources"] = [since | wind]
    with editing(case / "system/energy_contracts.json") as content:
        content["contracts"] = [
            since
            | {
                "id": n,
                "name": way,
                "type": way,
                "price_per_mwh": price,
                "limits": {"min_mw": mw, "max_mw": mw},
            }
            for n, (way, price, mw) in enumerate([("import", 30, 4), ("export", -50, 10)])
        ]
    run = run_case(
        case, tmp_path / "run", settings={"policy.terminal_water_value_per_hm3": {"plant 0": 1e7}}
    )
    costs, result = run.table("cost_by_kind").set_index("cost_kind")["mean"], run.simulation.load()
    assert costs[["purchases", "sales"]].tolist() == pytest.approx([744 * 4 * 30, -744 * 10 * 50])
    assert costs["end_value"] < 0
    assert costs.sum() == pytest.approx(run.lower_bound)
    used = float(over_hours(result, "source_generation_mw").sum()) / (5000 * 744)
    wind, curtailed = (
        run.table("annual_generation").query("kind == 'source'"),
        run.table("annual_curtailment"),
    )
    assert 0 < used < 0.5
    assert wind.capacity_factor.item() == pytest.approx(used)
    assert curtailed.share_of_available.item() == pytest.approx(1 - used)
    assert curtailed["mean"].item() == pytest.approx((1 - used) * 5 * 744)


@needs_cases
def test_pumping_is_a_use_of_energy_and_turns_its_reservoir_over(tmp_path):
    run = run_case(CASES / "conformance" / "pumping", tmp_path / "run", iterations=5)
    energy, result = run.table("annual_energy"), run.simulation.load()
    assert energy.query("item == 'Pumping'")["mean"].sum() > 0
    sides = energy.groupby("side")["mean"].sum()
    assert sides.supply == pytest.approx(sides.use)
    upper = run.case.isel(hydro=int(run.case.pump_destination[0]))
    storage = np.append(
        upper.hydro_initial_storage_hm3, result.storage_hm3.sel(hydro=upper.hydro)[0]
    )
    drawn = (0.0036 * over_hours(result, "pumped_m3s").values[0, :, 0] - np.diff(storage)).clip(
        min=0
    )
    cycles = run.table("storage_cycles").query(f"id == {int(upper.hydro)}")["mean"].sum()
    assert cycles == pytest.approx(
        drawn.sum() / float(upper.hydro_full_storage_hm3 - upper.hydro_dead_storage_hm3)
    )


def test_a_battery_that_fills_each_day_and_a_solar_farm_that_grows(tmp_path):
    write_example("island", tmp_path / "case")
    file = tmp_path / "case" / "forebay.toml"
    growing = "max_mw = { 2030-01-01 = 115, 2031-01-01 = 150 }"
    file.write_text(file.read_text().replace("max_mw = 115", growing))
    settings = {"study.months": 14, "study.scenarios": 3, "study.openings": 2}
    run = forebay.run(
        tmp_path / "case", tmp_path / "run", iterations=1, settings=settings, workers=1
    )
    cycles = run.table("storage_cycles").query("kind == 'battery'")
    np.testing.assert_allclose(cycles["mean"], [365, 59], rtol=1e-6)
    plants = run.table("annual_generation").set_index("name")
    np.testing.assert_allclose(plants.capacity_factor["Harbour"], 80 / (25 * 24), rtol=1e-6)
    np.testing.assert_allclose(plants.capacity_mw["Solar"], [115, 150])
    energy = run.table("annual_energy").groupby("item")["mean"].sum()
    assert energy["Batteries"] == pytest.approx(0.88 * energy["Charging"])
    assert "MW of charging" in section(run.report(), "decision")
    assert run.what_if("flat", outage="Harbour", workers=1).battery_cycles.max() == 0
