"""Batteries, against an LP that has every day in it, and against closed forms."""

import copy
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import forebay
from forebay.arrays import to_group
from forebay.case.loading import read_case
from forebay.cli.main import main
from forebay.components.battery.audit import BatteryAudit
from forebay.components.battery.records import Batteries
from forebay.files.access import local_files
from forebay.study.stage import merged_blocks
from tests.support.editing import editing, problems, write_json, write_table
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.manual import blocks, run_page
from tests.support.small import PARTS
from tests.support.stores import WHOLE_TREE, day_system, optimum, random_batteries, write
from tests.support.systems import SINCE

EXACT = 1e-7
CHEAP, DEAR, DAYS = 20.0, 100.0, 31
BATTERY = {
    "name": "Shed",
    "bus": "bus 0",
    "max_mw": 10.0,
    "capacity_mwh": 30.0,
    "round_trip_efficiency": 0.8,
}


def run(case, **options):
    return forebay.run(case, case.parent / "run", workers=1, overwrite=True, **options)


def failed_checks(found):
    return [check for check in found.summary["checks"] if check["holds"] is False]


def dry_month(loads_mw, stages=1):
    """From March, without water: equal blocks, 50 MW of cheap power, and dear power above that."""
    system = day_system(0, stages, rate=0.0, load_std=0.0, line_mw=0.0, iterations=4)
    vars(system.plants[0]).update(max_flow=0.0, full=1e5)
    system.thermals, system.noise = (
        [(0, CHEAP, 50.0), (0, DEAR, 500.0)],
        [np.zeros((1, 2))] * stages,
    )
    system.load, system.block_factors = np.array([[1.0, 0.0]] * stages), loads_mw
    system.block_shares = [1 / len(loads_mw)] * len(loads_mw)
    return system


def cost_without(loads_mw):
    cheap_mw = np.minimum(loads_mw, 50)
    return 24 * DAYS * np.mean(CHEAP * cheap_mw + DEAR * (loads_mw - cheap_mw))


def constrain(case, expression, stages):
    constraint = {"id": 0, "name": "Own", "expression": expression, "slack": {"enabled": False}}
    write_json(case / "constraints/generic_constraints.json", {"constraints": [constraint]})
    rows = [{"constraint_id": 0, "stage_id": stage} for stage in range(stages)]
    write_table(case / "constraints/generic_constraint_bounds.parquet", rows)


@pytest.mark.parametrize(("seed", "cvar"), [(0, None), (1, (0.5, 0.5))])
def test_every_variant_of_training_reaches_the_optimum(seed, cvar, tmp_path):
    system, batteries = day_system(seed, cvar=cvar), random_batteries(seed)
    best = optimum(system, batteries)
    assert best < optimum(system, batteries[:1]) < optimum(system, [])
    stored = prepared(write(system, batteries, tmp_path / "case"), tmp_path / "run")
    assert merged_blocks(stored.model().study)[1].all()
    assert_every_variant_reaches(stored, best, EXACT, 200)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    case = tmp_path_factory.mktemp("batteries") / "case"
    return run(write(day_system(2, iterations=25), random_batteries(2), case))


def test_the_simulated_plan_costs_the_optimum_and_passes_its_audits(whole):
    plan = whole.simulation
    best = optimum(day_system(2), random_batteries(2))
    assert float(plan.total_cost @ plan.probability) == pytest.approx(best, rel=EXACT)
    assert "battery_balance" in [check["name"] for check in whole.summary["checks"]]
    assert not failed_checks(whole)
    assert np.minimum(plan.battery_charge_mw, plan.battery_discharge_mw).max() < 1e-6


@pytest.mark.parametrize("suffix", [None, "parquet", "csv"])
def test_carried_energy_crosses_boundary_cuts(whole, suffix, tmp_path):
    boundary = whole.location
    if suffix:
        assert (
            main(["export", boundary, str(tmp_path), "--cuts=2031-04-01", "--format", suffix]) == 0
        )
        boundary = tmp_path / f"cuts-2031-04-01.{suffix}"
    first = copy.deepcopy(day_system(2, iterations=2))
    first.dates, first.noise = first.dates[:2], first.noise[:1]
    found = run(write(first, random_batteries(2), tmp_path / "case"), boundary=boundary)
    assert found.lower_bound == pytest.approx(whole.lower_bound, rel=EXACT)
    with pytest.raises(forebay.InputError, match="lacks at its end: battery_energy of"):
        run(write(first, random_batteries(2)[:1], tmp_path / "case"), boundary=boundary)


@pytest.mark.parametrize(
    "result", ["battery_charge_mw", "battery_discharge_mw", "battery_stored_mwh"]
)
@pytest.mark.parametrize("battery", [0, 1])
def test_the_audit_finds_a_wrong_result(whole, result, battery, tmp_path):
    case = read_case(local_files(write(day_system(2), random_batteries(2), tmp_path))).case
    study = type("Study", (), {"case": case})
    results = {name: own.values.copy() for name, own in whole.simulation.isel(stage=0).items()}
    assert BatteryAudit(study, [0]).miss(0, results) < 1e-9
    results[result][0, battery, 1] += 0.1
    assert BatteryAudit(study, [0]).miss(0, results) > 1e-5


def test_results_are_exported_with_names_and_units(whole):
    units = {"stored_mwh": "MWh", "value_per_mwh": "currency/MWh", "capacity_dual": "currency/MWh"}
    for name, unit in units.items():
        table = whole.table(f"battery_{name}")
        assert (set(table.battery_name), set(table.unit)) == ({"Daily", "Long"}, {unit})
    cuts = whole.table("cuts")
    assert set(cuts[cuts.term == "battery_energy"].unit) == {"currency/MWh"}


@pytest.mark.parametrize("seed", [0, 1])
def test_the_duals_are_what_a_larger_battery_saves(seed, tmp_path):
    """It has one stage: at a kink of the future cost, the stages' duals need not add up."""
    system, batteries = day_system(seed, stages=1, iterations=1), random_batteries(seed)
    batteries[1] |= {"capacity_mwh": 50.0, "initial_mwh": 45.0, "max_mw": 4.0 + 30 * seed}
    found, savings = run(write(system, batteries, tmp_path / "case")), []
    for key, dual in (("capacity_mwh", "battery_capacity"), ("max_mw", "battery_power")):
        for index, battery in enumerate(batteries):
            own = found.dual(dual).isel(battery=index)
            savings.append(-float((own * found.simulation.probability).sum()))
            larger = copy.deepcopy(batteries)
            larger[index][key] = battery[key] + 0.01
            saved = (found.lower_bound - optimum(system, larger)) / 0.01
            assert savings[-1] == pytest.approx(saved, rel=1e-5, abs=1e-3)
    assert np.count_nonzero(savings) > 1


def test_a_cyclic_study_carries_energy_round(tmp_path):
    """The store is large in May, and loses what it cannot keep when March comes again."""
    daily, long = random_batteries(7)
    long |= {"capacity_mwh": [500.0] * 4 + [5000.0] * 8, "initial_mwh": 0}
    system = day_system(7, rate=0.9, iterations=6)
    simulation = {
        "enabled": True,
        "years": 1,
        "selection": {"method": "sampled", "num_scenarios": 4},
    }
    case = write(system, [daily, long], tmp_path / "case", simulation=simulation)
    with editing(case / "stages.json") as content:
        steps = [{"source_id": t, "target_id": (t + 1) % 3, "probability": 1.0} for t in range(3)]
        content["policy_graph"] |= {"type": "cyclic", "transitions": steps}
    found = run(case)
    assert found.simulation.sizes["stage"] > 3
    assert {c["name"]: c["holds"] for c in found.summary["checks"]}["battery_balance"]


def test_chronological_blocks_come_round_once(tmp_path):
    system, batteries = day_system(3, iterations=25), random_batteries(3)
    case = write(system, batteries, tmp_path / "case")
    with editing(case / "stages.json") as content:
        for stage in content["stages"]:
            stage["block_mode"] = "chronological"
    found = run(case)
    best = optimum(system, batteries, chronological=True)
    assert found.lower_bound == pytest.approx(best, rel=EXACT)
    assert not failed_checks(found)
    assert any("too long for a daily cycle" in text for text in found.summary["notices"])


def test_with_one_block_only_carried_energy_counts(tmp_path):
    system = day_system(4, block_shares=[1.0], block_factors=[1.0], iterations=25)
    batteries = random_batteries(4)
    found = run(write(system, batteries, tmp_path / "case"))
    assert found.lower_bound == pytest.approx(optimum(system, batteries[1:]), rel=EXACT)
    assert found.lower_bound < optimum(system, [])
    assert any("(Daily)" in text and "stays idle" in text for text in found.summary["notices"])


@pytest.mark.parametrize(
    ("loads_mw", "cycles_a_day"), [([30, 80, 30, 80], 2), ([80, 30, 30, 80], 1)]
)
def test_the_order_of_the_blocks_sets_the_cycles(loads_mw, cycles_a_day, tmp_path):
    found = run(write(dry_month(loads_mw), [BATTERY], tmp_path / "case"))
    margin = DEAR - CHEAP / 0.8
    saving = DAYS * cycles_a_day * 30 * margin
    assert found.lower_bound == pytest.approx(cost_without(loads_mw) - saving, rel=1e-10)
    plan = found.simulation.isel(scenario=0, stage=0, battery=0)
    assert float(plan.battery_cycles) == pytest.approx(DAYS * cycles_a_day)
    assert float(plan.battery_capacity_dual) == pytest.approx(-DAYS * cycles_a_day * margin)
    worth = np.where(np.array(loads_mw) > 50, DEAR, CHEAP / 0.8)
    assert plan.battery_value_per_mwh.values == pytest.approx(worth)


def test_its_power_limits_a_large_battery(tmp_path):
    loads_mw = [30, 30, 30, 80]
    found = run(write(dry_month(loads_mw), [BATTERY | {"capacity_mwh": 200}], tmp_path / "case"))
    per_mw = 6 * DAYS * (DEAR - CHEAP / 0.8)
    assert found.lower_bound == pytest.approx(cost_without(loads_mw) - 10 * per_mw, rel=1e-10)
    assert found.dual("battery_power").values.ravel() == pytest.approx([0, 0, 0, -per_mw])


def test_under_a_negative_price_it_switches_within_its_power(tmp_path):
    case = write(dry_month([0.0, 0.0]), [BATTERY], tmp_path / "case")
    paid = {"type": "import", "price_per_mwh": -50, "limits": {"min_mw": 0, "max_mw": 99}}
    contract = {"id": 0, "name": "Paid", "bus_id": 0, **SINCE, **paid}
    write_json(case / "system/energy_contracts.json", {"contracts": [contract]})
    with editing(case / "penalties.json") as content:
        content["bus"]["excess_cost"] = 100
    found = run(case, settings={"batteries": [BATTERY | {"cost_per_mwh": 0}]})
    lost_mw = 10 * (1 - 0.8) / (1 + 0.8)
    assert found.lower_bound == pytest.approx(-50 * lost_mw * 24 * DAYS, rel=1e-9)


@pytest.mark.parametrize("spillage_cost", [0.0, 0.05])
@pytest.mark.parametrize("efficiency", [0.8, 1.0])
def test_in_a_flood_it_stays_idle(spillage_cost, efficiency, tmp_path):
    system = dry_month([10, 20, 15, 30], stages=2)
    flood = {
        "bus": 0,
        "max_flow": 200.0,
        "full": system.plants[0].start,
        "mean": np.full(12, 300.0),
    }
    vars(system.plants[0]).update(flood)
    case = write(system, [BATTERY | {"round_trip_efficiency": efficiency}], tmp_path / "case")
    with editing(case / "penalties.json") as content:
        content["hydro"] |= {"spillage_cost": spillage_cost, "turbined_cost": 0.0}
    found = run(case)
    assert found.simulation.spillage_m3s.max() > 100
    assert found.simulation.battery_cycles.max() < 1e-9
    if spillage_cost and efficiency < 1:
        free = run(case, settings={"batteries": [BATTERY | {"cost_per_mwh": 0}]})
        assert free.simulation.battery_cycles.min() > DAYS
        assert any("only to lose energy" in text for text in free.summary["notices"])


def test_a_constraint_keeps_a_reserve_of_energy(tmp_path):
    loads_mw = [80, 30, 30, 80]
    case = write(dry_month(loads_mw), [BATTERY], tmp_path / "case")
    constrain(case, "battery_stored(0) >= 12", 1)
    saving = DAYS * (30 - 12) * (DEAR - CHEAP / 0.8)
    assert run(case).lower_bound == pytest.approx(cost_without(loads_mw) - saving, rel=1e-10)


def test_a_limit_on_the_carried_level_leaves_merged_blocks_a_relaxation(tmp_path):
    system, batteries = day_system(5), random_batteries(5)
    case = write(system, batteries, tmp_path / "case")
    constrain(case, "battery_stored(1) + 20 * thermal_generation(1) >= 300", 3)

    def rule(lp, stage, day, storage):
        for block in day:
            lp.row([(1, block.levels[1]), (20, block.thermals[1])], 300, np.inf)
        return []

    best = optimum(system, batteries, rule)
    assert best > optimum(system, batteries)
    assert_every_variant_reaches(prepared(case, tmp_path / "run"), best, EXACT, 200)


@pytest.mark.parametrize(
    ("expression", "named"),
    [
        ("battery_discharge(0, 1) >= 11", "battery 0 (Shed), max_mw = 10 (forebay.toml)"),
        ("battery_discharge(0, 1) - battery_charge(0, 1) >= 6", "(Shed), capacity_mwh = 30"),
    ],
)
def test_infeasibility_names_the_batterys_limit(expression, named, tmp_path):
    case = write(dry_month([30, 80, 30, 80]), [BATTERY], tmp_path / "case")
    constrain(case, expression, 1)
    with pytest.raises(forebay.InfeasibleError) as raised:
        run(case)
    assert named in str(raised.value)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"bus": "bus 7"}, "batteries[1] (Other).bus: there is no bus 'bus 7'"),
        ({"bus": None}, "Name the battery's bus"),
        ({"name": "SHED"}, "an earlier battery has this name"),
        ({"round_trip_efficiency": 85}, "round_trip_efficiency"),
        ({"round_trip_efficiency": 0}, "round_trip_efficiency"),
        ({"max_mw": -1}, "max_mw"),
        ({"capacity_mwh": None}, "capacity_mwh"),
        ({"initial_mwh": 31}, "31 exceeds capacity_mwh"),
        ({"capacity_mw": 3}, "capacity_mw"),
    ],
)
def test_a_fault_in_a_battery_is_named(change, said, tmp_path):
    case = dry_month([30, 80]).write(tmp_path)
    other = {k: v for k, v in (BATTERY | {"name": "Other"} | change).items() if v is not None}
    (case / "forebay.toml").write_text(tomli_w.dumps({"batteries": [BATTERY, other]} | WHOLE_TREE))
    (problem,) = problems(case)
    assert problem.startswith("forebay.toml") and said in problem


def test_a_later_step_cannot_change_the_batteries(whole, capsys):
    assert main(["simulate", whole.location, "--set", "batteries=[]"]) == 2
    assert "forebay run" in capsys.readouterr().err


def test_limits_and_costs_follow_the_seasons(tmp_path):
    """The carried store shrinks in April, and the daily one is out in May."""
    system, (daily, long) = day_system(6, iterations=30), random_batteries(6)
    daily |= {"max_mw": [9.0] * 4 + [0.0] * 8, "cost_per_mwh": list(range(12))}
    long |= {"capacity_mwh": [20_000.0] * 3 + [400.0] + [900.0] * 8, "initial_mwh": 20_000.0}
    found = run(write(system, [daily, long], tmp_path / "case"))
    assert found.lower_bound == pytest.approx(optimum(system, [daily, long]), rel=EXACT)
    assert found.simulation.battery_stored_mwh.sel(battery=1, stage=0, block=3).min() > 400
    assert not failed_checks(found)


SHORT = """
[study]
start = 2031-03-01
months = 2
load_mw = 40
scenarios = 2

[[blocks]]
name = "night"
hours_a_day = 6
load_factor = 1

[[blocks]]
name = "day"
hours_a_day = 12
load_factor = 1

[[blocks]]
name = "evening"
hours_a_day = 6
load_factor = 1

[[thermals]]
name = "Diesel"
max_mw = 50
cost_per_mwh = 200

[[sources]]
name = "Solar"
max_mw = 100
profile = { night = 0, day = 0.6, evening = 0 }

[[batteries]]
name = "Shed"
max_mw = 15
round_trip_efficiency = 0.9
"""


@pytest.mark.parametrize("capacity", ["{ 2031-01-01 = 50, 2031-04-01 = 90 }", '"sizes.csv"'])
def test_in_the_short_form_it_stores_the_sun_that_would_be_curtailed(capacity, tmp_path):
    (case := tmp_path / "case").mkdir()
    (case / "forebay.toml").write_text(f"{SHORT}capacity_mwh = {capacity}\n")
    (case / "sizes.csv").write_text("date,Shed\n2031-03-01,50\n2031-04-01,90\n2031-05-01,90\n")
    found, days, size_mwh = run(case), np.array([31, 30]), np.array([50, 90])
    assert found.lower_bound == pytest.approx(200 * days @ (12 * 40 - size_mwh), rel=1e-7)
    plan = found.simulation.isel(scenario=0)
    assert plan.battery_cycles.values.ravel() == pytest.approx(days)
    curtailed_mwh = (plan.curtailment_mw * plan.block_hours).sum(["source", "block"]).values
    assert curtailed_mwh == pytest.approx(days * (12 * 20 - size_mwh / 0.9))
    assert not failed_checks(found)


@pytest.mark.parametrize("expanded", [False, True])
def test_from_a_data_frame_it_is_the_same_battery(expanded, tmp_path):
    batteries = [BATTERY | {"bus": "system"}, BATTERY | {"name": "Cave", "initial_mwh": 5.0}]
    batteries[1].pop("bus")
    framed = forebay.write_case(tmp_path / "framed", **PARTS, batteries=pd.DataFrame(batteries))
    if expanded:
        assert main(["expand", str(framed), str(tmp_path / "full")]) == 0
        framed = tmp_path / "full"
    plain = forebay.write_case(tmp_path / "plain", **PARTS)
    written = read_case(local_files(plain), {"batteries": batteries}).case
    found = read_case(local_files(framed)).case[Batteries]
    assert found.carries.tolist() == [False, True]
    assert to_group(found).digest() == to_group(written[Batteries]).digest()


def test_the_manuals_island_cycles_its_battery_every_day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("docs/batteries.md", {"study.months=12": "study.months=3 --set study.scenarios=5"})
    assert pd.read_csv("out/battery_cycles.csv")["mean"].tolist() == pytest.approx([31, 28, 31])
    assert not failed_checks(forebay.open_run("runs/island"))
    assert (
        problems(tmp_path / "island", **tomllib.loads(dict(blocks("docs/batteries.md"))["toml"]))
        == []
    )
