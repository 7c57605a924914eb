"""Short cases with every feature have the optimum of one LP over their tree."""

import copy

import numpy as np
import pytest

import forebay
from forebay.cli.main import main
from forebay.components.core.study import Study
from forebay.study.stage import merged_blocks
from tests.support.short_oracle import optimum
from tests.support.short_systems import random_case, read, source_noise, write_toml

EXACT = 1e-7


def run(sections, folder, **options):
    folder.mkdir(exist_ok=True)
    return forebay.run(write_toml(folder / "case", sections), folder / "run", workers=1, **options)


@pytest.mark.parametrize(
    ("seed", "weekly", "market"),
    [(0, True, False), (1, False, False), (2, True, True), (3, False, True)],
)
def test_the_bound_and_the_plan_have_the_optimums_cost(seed, weekly, market, tmp_path):
    sections = random_case(seed, weekly=weekly, market=market)
    every_path = {"simulation.enabled": True, "simulation.selection": {"method": "enumerated"}}
    done = run(sections, tmp_path, settings=every_path)
    best = optimum(sections, source_noise(done))
    assert done.lower_bound == pytest.approx(best, rel=EXACT)
    assert float(done.simulation.total_cost.mean()) == pytest.approx(best, rel=EXACT)


@pytest.mark.parametrize("seed", [4, 5])
def test_cuts_from_merged_blocks_are_valid(seed, tmp_path):
    sections = random_case(seed, weekly=True)
    done = run(sections, tmp_path, settings={"engine.relaxed_start": True})
    whole = read(tmp_path / "case")
    _, is_merged = merged_blocks(Study(whole.case, whole.case.production.given, whole.settings))
    assert is_merged.all()
    best = optimum(sections, source_noise(done))
    assert done.lower_bound == pytest.approx(best, rel=EXACT)
    assert done.convergence.lower_bound.max() <= best * (1 + EXACT)


@pytest.mark.parametrize("weekly", [True, False])
def test_a_first_part_that_ends_on_the_wholes_cuts_has_its_optimum(weekly, tmp_path):
    sections = random_case(6, weekly=weekly, stages=4)
    whole = run(sections, tmp_path / "whole")
    length = {"study.weeks" if weekly else "study.months": 2}
    part = run(sections, tmp_path / "part", boundary=whole.location, settings=length)
    assert part.lower_bound == pytest.approx(optimum(sections, source_noise(whole)), rel=EXACT)


@pytest.mark.parametrize("seed", range(4))
def test_the_expanded_folder_is_the_same_case(seed, tmp_path):
    short = write_toml(tmp_path / "short", random_case(seed, weekly=seed % 2, market=seed > 1))
    assert main(["expand", str(short), str(tmp_path / "full")]) == 0
    assert read(tmp_path / "full").case.to_group().digest() == read(short).case.to_group().digest()


def plain_and_changes(sections):
    """Split a case into one in which nothing changes with time, and all that it then lacks."""
    plain, changes = copy.deepcopy(sections), {"penalties": sections["penalties"]}
    plain["penalties"] = {"deficit_cost": 7}
    for key in ("sources", "pumps", "outages"):
        changes[key] = plain.pop(key)
    fixed = ("bus", "source", "target", "downstream", "diversion_to", "inflow_m3s")
    fixed += ("initial_storage_hm3", "productivity_mw_per_m3s")
    for key in ("hydros", "river_nodes", "thermals", "buses", "lines"):
        for entry in plain[key]:
            moved = {k: entry.pop(k) for k in list(entry) if k not in ("name", *fixed)}
            entry |= {
                k: 200
                for k in moved
                if k in ("max_generation_mw", "max_mw", "cost_per_mwh", "load_mw")
            }
            entry |= {k: 200 for k in moved if k == "max_storage_hm3"}
            if entry["name"] == "Pond":
                moved |= {"daily_cycle": True, "turbined_violation_below_cost": 2000}
            if key == "river_nodes":
                moved["spillage_cost"] = 0
            listed = changes.setdefault(key.replace("river_nodes", "hydros"), [])
            listed.append({"name": entry["name"]} | moved)
    return plain, changes


@pytest.mark.parametrize(("seed", "weekly"), [(7, True), (8, False)])
def test_the_same_keys_beside_a_full_case_give_the_same_optimum(seed, weekly, tmp_path):
    sections = random_case(seed, weekly=weekly)
    plain, changes = plain_and_changes(sections)
    assert main(["expand", str(write_toml(tmp_path / "short", plain)), str(tmp_path / "case")]) == 0
    done = run(changes, tmp_path, settings={"engine.relaxed_start": weekly})
    assert done.lower_bound == pytest.approx(optimum(sections, source_noise(done)), rel=EXACT)


@pytest.mark.parametrize(("size_hm3", "cycled_hm3"), [(0.18, 0.18), (50, 0.0036 * 4 * 25)])
def test_a_pumped_store_earns_what_its_size_or_its_turbines_let_it_cycle(
    size_hm3, cycled_hm3, tmp_path
):
    top = {"name": "Top", "max_storage_hm3": size_hm3, "initial_storage_hm3": 0, "inflow_m3s": 0}
    case = forebay.write_case(
        tmp_path / "case",
        start="2030-01-03",
        weeks=2,
        blocks={"name": ["night", "day", "peak"], "hours_a_day": [8, 12, 4]},
        hydros=top | {"max_turbined_m3s": 25, "max_generation_mw": 50, "downstream": "Sea"},
        river_nodes={"name": "Sea", "inflow_m3s": 0},
        pumps={"name": "Pump", "source": "Sea", "target": "Top", "max_m3s": 30, "max_mw": 75},
        settings={
            "study": {"iterations": 5, "scenarios": 1, "openings": 1, "max_purchase_mw": 75},
            "study.price_per_mwh": {"night": 20, "day": 24, "peak": 100},
        },
    )
    done = forebay.run(case, tmp_path / "run", workers=1)
    margin_per_hm3 = (100 * 2 - 20 * 2.5) / 0.0036
    assert done.lower_bound == pytest.approx(-14 * cycled_hm3 * margin_per_hm3, rel=EXACT)
    prices = done.simulation.price_per_mwh.values
    assert prices == pytest.approx(np.broadcast_to([20, 24, 100], prices.shape))
