"""Rules that no reference case pins, on cases whose optimum follows by hand."""

from datetime import date

import numpy as np
import pytest

import forebay
from tests.support.editing import editing, problems, write_json, write_table
from tests.support.systems import EXCHANGE_COST, SINCE, random_system

HOURS = 24 * np.array([31, 30])
LOAD_MW, CHEAP, DEAR = 50.0, 10.0, 100.0


def thermal_case(folder, **changes):
    """Two months without water: a cheap plant on bus 1, and a dear one with the load on bus 0."""
    system = random_system(1, stages=2, openings=1, plants=1, rate=0.0, load_std=0.0, iterations=5)
    vars(system.plants[0]).update(max_flow=0.0, min_outflow=0.0, planes=[], full=1e5)
    system.thermals, system.line_mw = [(1, CHEAP, 500.0), (0, DEAR, 500.0)], 1000.0
    system.load, system.block_factors = np.array([[LOAD_MW, 0.0]] * 2), [1.0, 1.0]
    system.noise = [np.zeros((1, 2))] * 2
    vars(system).update(changes)
    return system.write(folder / "case")


def bound(case, **settings):
    return forebay.run(case, case.parent / "run", settings=settings, overwrite=True).lower_bound


@pytest.mark.parametrize("reverse", [False, True])
def test_line_losses_are_modelled_only_on_request(reverse, tmp_path):
    case = thermal_case(tmp_path)
    with editing(case / "system/lines.json") as content:
        ends = {"source_bus_id": int(not reverse), "target_bus_id": int(reverse)}
        content["lines"][0].update(losses_percent=20, **ends)
    lossless = HOURS.sum() * LOAD_MW * (CHEAP + EXCHANGE_COST)
    assert bound(case) == pytest.approx(lossless, rel=1e-9)
    assert bound(case, **{"modeling.line_losses": True}) == pytest.approx(lossless / 0.8, rel=1e-9)


@pytest.mark.parametrize(
    ("rule", "forced_mw"),
    [
        (
            {
                "expression": "thermal_generation(1) >= 0.002 * bus_load_value(0) * bus_load_value(0)"
            },
            [1.8, 9.8],
        ),
        (
            {"expression": "thermal_generation(1) >= 8", "active_when": "bus_load_value(0) > 60"},
            [0, 8],
        ),
    ],
)
def test_a_bound_follows_each_outcome_of_a_random_load(rule, forced_mw, tmp_path):
    case = thermal_case(tmp_path, load_std=20.0, noise=[np.array([[0, -1.0], [0, 1.0]])] * 2)
    constraint = {"id": 0, "name": "reserve", "slack": {"enabled": False}} | rule
    write_json(case / "constraints/generic_constraints.json", {"constraints": [constraint]})
    rows = [{"constraint_id": 0, "stage_id": stage} for stage in range(2)]
    write_table(case / "constraints/generic_constraint_bounds.parquet", rows)
    dear_mw = np.mean(forced_mw)
    hourly = dear_mw * DEAR + (LOAD_MW - dear_mw) * (CHEAP + EXCHANGE_COST)
    assert bound(case) == pytest.approx(HOURS.sum() * hourly, rel=1e-9)


def test_the_older_boundary_files_set_commitments_before_and_after_the_study(tmp_path):
    case = thermal_case(tmp_path)
    with editing(case / "system/thermals.json") as content:
        content["thermals"][1]["anticipated_config"] = {"lead_stages": 1}
    february = {"start_date": date(2031, 2, 1), "end_date": date(2031, 3, 1)}
    march = {"start_date": date(2031, 3, 1), "end_date": date(2031, 4, 1)}
    initial = {
        "storage": [{"hydro_id": 0, "value_hm3": 500}],
        "filling_storage": [],
        "recent_observations": [{"hydro_id": 0, "value_m3s": 40} | february],
        "past_anticipated_commitments": [{"thermal_id": 1, "value_mw": 20} | march],
    }
    delivery = {"cost_per_mwh": 70, "min_mw": 5, "max_mw": 9}
    after = {
        "thermal_stages": [{"start_date": date(2031, 5, 1), "duration_hours": 744}],
        "thermal_bounds": [{"thermal_id": 1, "post_study_stage_index": 0} | delivery],
    }
    write_json(case / "initial_conditions.json", initial)
    write_json(case / "post_study_stages.json", after)
    assert "boundary_conditions.json replaces this file" in problems(case)[0]
    (case / "boundary_conditions.json").unlink()
    cheap_mwh = HOURS @ [LOAD_MW - 20, LOAD_MW]
    assert bound(case) == pytest.approx(
        cheap_mwh * (CHEAP + EXCHANGE_COST) + 5 * 744 * 70, rel=1e-9
    )
    stored = forebay.open_run(tmp_path / "run").case
    assert (stored.hydro_initial_storage_hm3.item(), stored.inflow_past_m3s[0].item()) == (500, 40)


def test_a_pump_needs_both_of_its_plants(case):
    station = {"id": 0, "name": "lift", "bus_id": 0, "consumption_mw_per_m3s": 1, **SINCE}
    station |= {
        "source_hydro_id": 2,
        "destination_hydro_id": 1,
        "flow": {"min_m3s": 0, "max_m3s": 5},
    }
    write_json(case / "system/pumping_stations.json", {"pumping_stations": [station]})
    with editing(case / "system/hydros.json") as content:
        content["hydros"][1]["exit_stage_id"] = 2
    assert "(lift): it serves at stage 2, when one of its plants does not" in problems(case)[0]
