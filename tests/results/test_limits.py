"""Penalties add up to the simulation's costs, and duals are slopes of the optimum."""

import copy

import numpy as np
import pytest

import forebay
from forebay.components.registry import case_from_group
from forebay.results import violations
from forebay.results.paths import SimulatedPaths
from forebay.store.store import Store
from tests.results.runs import NAMES, run_case, run_system
from tests.support.editing import write_json, write_table
from tests.support.oracle import optimum
from tests.support.systems import random_system

STEP = 1e-3


def paths_of(run):
    store = Store(run.location)
    return SimulatedPaths(store, case_from_group(store.read("case")))


def capped(case, expression, most):
    cap = {"id": 4, "name": "=cap", "expression": expression, "slack": {"enabled": False}}
    write_json(case / "constraints/generic_constraints.json", {"constraints": [cap]})
    bounds = [{"constraint_id": 4, "stage_id": 0, "bound_upper": most}]
    write_table(case / "constraints/generic_constraint_bounds.parquet", bounds)
    return case


def test_violations_add_up_to_the_penalties_and_the_dearest_comes_first(named):
    found, result = violations.violated(paths_of(named)), named.simulation.load()
    paid = (result.cost * result.discount * result.probability).sum(["scenario", "stage"])
    for kind, name in (("Deficit", "deficit"), ("Outflow below minimum", "outflow_shortfall")):
        total = sum(limit.cost for limit in found if limit.kind == kind)
        assert total == pytest.approx(float(paid.sel(cost_kind=name)), rel=1e-9)
        assert total > 0
    assert [limit.cost for limit in found] == sorted((limit.cost for limit in found), reverse=True)
    assert {limit.owner for limit in found} <= set(NAMES)


def test_a_binding_limit_s_saving_is_the_slope_of_the_optimum(tmp_path):
    system = random_system(2, stages=1, openings=3, line_mw=5.0, iterations=1)
    system.plants[0].min_outflow = 150.0
    system.load[0] = 20, 400
    run = run_system(system, tmp_path)
    savings = {limit.owner: limit.cost for limit in violations.binding(paths_of(run))}
    stricter = copy.deepcopy(system)
    stricter.plants[0].min_outflow += STEP
    slope = (optimum(stricter) - optimum(system)) / STEP
    assert savings["plant 0"] == pytest.approx(slope, rel=1e-4)
    dual = run.dual("outflow_limits").sel(hydro=0).sum(["stage", "block"]).mean()
    assert float(dual) == pytest.approx(slope, rel=1e-4)
    wider = copy.deepcopy(system)
    wider.line_mw += STEP
    np.testing.assert_allclose(run.simulation.exchange_mw, system.line_mw)
    saved = (optimum(system) - optimum(wider)) / STEP
    assert savings["tie: bus 0 → bus 1"] == pytest.approx(saved, rel=1e-4)


def test_the_duals_of_capacities_are_slopes_of_the_optimum(tmp_path):
    system = random_system(4, stages=3, openings=2, iterations=40)
    for plant in system.plants:
        plant.max_flow *= 0.6
        plant.full = plant.start = plant.dead + 40
    run = run_system(system, tmp_path)
    weight = (run.simulation.discount * run.simulation.probability).load()

    def assert_slope(name, change, **entity):
        changed = copy.deepcopy(system)
        change(changed)
        slope = (optimum(changed) - optimum(system)) / STEP
        dual = run.dual(name).sel(entity)
        of_maximum = float((dual.clip(max=0) * weight).sum())
        assert of_maximum == pytest.approx(slope, rel=1e-3, abs=1e-2), name
        return slope < -1

    def higher(changed):
        changed.plants[number].full += STEP

    def stronger(changed):
        changed.plants[number].max_flow *= 1 + STEP / 100

    def larger(changed):
        changed.thermals[number] = (*system.thermals[number][:2], system.thermals[number][2] + STEP)

    binds = []
    for number in range(3):
        binds.append(
            [
                assert_slope("storage_limits", higher, hydro=number),
                assert_slope("turbine_capacity", stronger, hydro=number),
                assert_slope("thermal_limits", larger, thermal=number),
            ]
        )
    assert np.any(binds, axis=0).all()


def test_a_line_that_an_own_constraint_holds_back_is_not_called_full(tmp_path):
    system = random_system(2, stages=1, openings=1, line_mw=5.0, iterations=1)
    system.load[0] = 20, 400
    case = capped(system.write(tmp_path / "case"), "line_exchange(0)", 3.0)
    found = violations.binding(paths_of(run_case(case, tmp_path / "run")))
    assert "Line capacity" not in [limit.kind for limit in found]
    assert found[0].owner == "=cap"


def test_a_minimum_outflow_that_is_wholly_missed_costs_its_penalty(tmp_path):
    system = random_system(2, stages=1, openings=1, plants=1, iterations=1)
    system.plants[0].min_outflow, system.plants[0].full = 5.0, 5000.0
    # Water that is worth this much at the end is never released.
    dear = {"policy.terminal_water_value_per_hm3": {"0": 9e5}}
    run, stricter = run_system(system, tmp_path, settings=dear), copy.deepcopy(system)
    stricter.plants[0].min_outflow += 1
    slope = optimum(stricter, water_values=[9e5]) - optimum(system, water_values=[9e5])
    np.testing.assert_allclose(run.simulation.outflow_shortfall_m3s, 5.0)
    assert float(run.dual("outflow_limits").sum()) == pytest.approx(slope, rel=1e-6)


def test_an_own_constraint_s_dual_is_found_by_its_name(tmp_path):
    system = random_system(2, stages=1, openings=1, iterations=1)
    system.load *= 2
    case = capped(system.write(tmp_path / "case"), "thermal_generation(0)", 10.0)
    run, costs = run_case(case, tmp_path / "run"), []
    for most_mw in (10.0, 10.0 + STEP):
        system.thermals[0] = (*system.thermals[0][:2], most_mw)
        costs.append(optimum(system))
    assert float(run.dual("=cap").sum()) == pytest.approx((costs[1] - costs[0]) / STEP, rel=1e-4)
    assert run.dual("=cap").max() < 0
    assert run.dual("load_balance").values.tolist() == run.simulation.price_per_mwh.values.tolist()
    with pytest.raises(forebay.InputError, match="Did you mean '=cap'"):
        run.dual("cap")
