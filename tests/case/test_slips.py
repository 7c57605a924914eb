"""Impossible physics draws a notice that names the likely slip, and real systems draw none."""

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.case.loading import read_case
from forebay.case.review.loops import review_loops
from forebay.case.review.slips import review_sizes
from forebay.examples import write_example
from forebay.files.access import local_files
from forebay.files.findings import Findings
from tests.support.editing import editing, write_json, write_table
from tests.support.shared import CASES, needs_cases
from tests.support.systems import SINCE, random_system

DAM = {
    "name": "Dam",
    "max_storage_hm3": 300.0,
    "initial_storage_hm3": 150.0,
    "max_turbined_m3s": 40.0,
    "max_generation_mw": 30.0,
}


def slips(folder):
    case, findings = read_case(local_files(folder)).case, Findings()
    review_sizes(case, findings)
    review_loops(case, findings)
    return [str(notice) for notice in findings.notices]


def dam(folder, flow=22.0, load=45.0, gas_mw=25.0, gas_cost=110.0, **plant):
    months = pd.date_range("2020-01-01", periods=60, freq="MS", name="date")
    return forebay.write_case(
        folder / "case",
        start="2025-01",
        months=2,
        load=load,
        hydros=pd.DataFrame([DAM | plant]),
        thermals=pd.DataFrame([{"name": "Gas", "max_mw": gas_mw, "cost_per_mwh": gas_cost}]),
        inflows=pd.DataFrame({"Dam": flow}, index=months),
    )


def storage(times):
    return {"max_storage_hm3": 300 * times, "initial_storage_hm3": 150 * times}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow": 22 * 35.3147}, "cfs (cubic feet a second), and so 22 m3/s"),
        ({"flow": 22_000.0}, "l/s, and so 22 m3/s"),
        ({"flow": 22 * 86_400.0}, "m3 a day"),
        ({"flow": 0.022}, "thousands of m3/s"),
        (storage(1e6), "storage in m3?"),
        (storage(811), "acre-feet"),
        (storage(1e-3), "storage in km3?"),
        ({"initial_storage_hm3": 0.5}, "share of the reservoir"),
        ({"max_generation_mw": 30_000}, "capacity in kW"),
        ({"max_generation_mw": 0.03, "load": 20}, "capacity in GW"),
        ({"max_generation_mw": 30_000, "productivity_mw_per_m3s": 0.75}, "capacity in kW"),
        ({"max_generation_mw": None, "productivity_mw_per_m3s": 85}, "its head given as"),
        ({"max_generation_mw": None, "productivity_mw_per_m3s": 0.0088}, "per metre of head"),
        ({"min_outflow_m3s": 2000}, "minimum outflow of 2,000"),
        ({"gas_mw": 25_000}, "capacity in kW"),
        ({"gas_cost": 0.11}, "per kWh? That is 110"),
        ({"load": 45_000}, "in kW"),
        ({"load": 45 * 744}, "MWh a stage (45 MW)"),
        ({"load": 0.045}, "load in GW"),
    ],
)
def test_a_slip_of_units_is_named(changes, words, tmp_path):
    assert words in " ".join(slips(dam(tmp_path, **changes)))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"gas_mw": 99_999},
        {"gas_cost": 0.01},
        {"flow": 150.0},
        {"max_turbined_m3s": 2.0, "flow": 1.0, **storage(0.1)},  # a head of 1,700 m
        storage(0),
    ],
)
def test_what_is_merely_unusual_passes(changes, tmp_path):
    assert not slips(dam(tmp_path, **changes))


def test_a_system_without_water_passes(tmp_path):
    case = random_system(1, plants=0, load=np.full((3, 2), 30.0)).write(tmp_path)
    assert not slips(case)


@pytest.mark.parametrize("name", ["reservoir", "valley", "river-basin"])
def test_the_examples_pass(name, tmp_path):
    write_example(name, tmp_path / name)
    assert not slips(tmp_path / name)


@needs_cases
@pytest.mark.parametrize("name", ["national-12", "brazil-4", "new-zealand/det", "new-zealand/year"])
def test_real_systems_pass(name):
    assert not slips(CASES / name)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate": 8.0}, "in percent? Write 0.08"),
        ({"block_shares": [0.3 / 24, 0.7 / 24]}, "Are they days"),
        ({"block_factors": [125.0, 90.0]}, "Are they percentages"),
    ],
)
def test_slips_of_a_full_case_are_named(changes, words, tmp_path):
    (notice,) = slips(random_system(2, **changes).write(tmp_path))
    assert words in notice


def pumped(folder, pumps, useful_hm3=200.0):
    """Plants 0, 1 and 2 in a row, at 1 MW per m3/s each. A pump is source, destination and use."""
    system = random_system(2)
    for plant in system.plants:
        below = plant.id + 1 if plant.id < 2 else None
        vars(plant).update(downstream=below, productivity=1.0, planes=[], max_flow=100.0)
    top = system.plants[0]
    top.full, top.start = top.dead + useful_hm3, top.dead
    stations = [
        {"id": index, "name": "pump", "bus_id": 0, "flow": {"min_m3s": 0, "max_m3s": 50}, **SINCE}
        | {"source_hydro_id": source, "destination_hydro_id": to, "consumption_mw_per_m3s": use}
        for index, (source, to, use) in enumerate(pumps)
    ]
    write_json(folder / "system/pumping_stations.json", {"pumping_stations": stations})
    return system.write(folder)


@pytest.mark.parametrize(
    ("pumps", "least"),
    [
        ([(1, 0, 0.85)], 1),
        ([(2, 0, 1.5)], 2),
        ([(1, 0, 1.2), (2, 1, 1.2)], None),
        ([(0, 2, 0)], None),
    ],
)
def test_a_pump_must_use_more_than_its_water_gives_back(pumps, least, tmp_path):
    found = [notice.split()[-1] for notice in slips(pumped(tmp_path, pumps))]
    assert found == ([f"{least}."] if least else [])


def test_a_loop_through_two_pumps_is_found(tmp_path):
    case = pumped(tmp_path, [(1, 2, 0.3), (2, 0, 0.4)])
    with editing(case / "system/hydros.json") as content:
        content["hydros"][1]["downstream_id"] = None
    (notice,) = slips(case)
    assert "station 1" in notice
    assert notice.endswith("above 0.7.")


def test_a_small_store_is_told_why_its_size_does_not_limit_it(tmp_path):
    case = pumped(tmp_path, [(1, 0, 1.2)], useful_hm3=0.01)
    (notice,) = slips(case)
    assert "0.01 hm3 does not limit it: parallel blocks" in notice
    rule = {"id": 0, "name": "cycles", "expression": "pumping_volume(0) <= 0.3"}
    constraints = case / "constraints/generic_constraints.json"
    write_json(constraints, {"constraints": [rule | {"slack": {"enabled": False}}]})
    rows = [{"constraint_id": 0, "stage_id": stage} for stage in range(3)]
    write_table(bounds := case / "constraints/generic_constraint_bounds.parquet", rows)
    assert not slips(case)
    constraints.unlink()
    bounds.unlink()
    with editing(case / "stages.json") as content:
        for stage in content["stages"]:
            stage["block_mode"] = "chronological"
    assert not slips(case)


@pytest.mark.parametrize(
    ("bought", "sold", "words"),
    [
        (70, -60, None),
        (70, 60, "pays to sell energy"),
        (-70, -60, "paid to take energy"),
        (60, -70, "imported only to be exported"),
    ],
)
def test_the_signs_and_the_order_of_trade_prices(bought, sold, words, case):
    contracts = [
        {"id": index, "name": kind, "bus_id": 0, "type": kind, "price_per_mwh": price, **SINCE}
        | {"limits": {"min_mw": 0, "max_mw": 20}}
        for index, (kind, price) in enumerate((("import", bought), ("export", sold)))
    ]
    write_json(case / "system/energy_contracts.json", {"contracts": contracts})
    assert [words in notice for notice in slips(case)] == ([True] if words else [])
