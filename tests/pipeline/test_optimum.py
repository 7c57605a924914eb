"""The bound against the extensive form, on seeded random systems."""

from datetime import date, timedelta

import numpy as np
import pytest

import forebay
from forebay.sddp import IterationLimit
from tests.support.editing import editing, write_table
from tests.support.engine import assert_every_variant_reaches, prepared, trainer_for
from tests.support.oracle import optimum
from tests.support.systems import random_system

EXACT = 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_bound_rises_to_the_extensive_form_optimum(seed, tmp_path):
    system = random_system(
        seed, cvar=[None, (0.4, 0.3), (1.0, 0.5), None][seed % 4], stages=3 + seed // 6
    )
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run")
    assert_every_variant_reaches(stored, optimum(system), EXACT, 300)


@pytest.mark.parametrize("cvar", [None, (0.4, 0.3)])
def test_the_cuts_of_the_closing_pass_are_valid(cvar, tmp_path):
    system = random_system(1, stages=4, openings=3, cvar=cvar)
    stored, best = prepared(system.write(tmp_path / "case"), tmp_path / "run"), optimum(system)
    trainer = trainer_for(stored, stored.model(relax=False), {"shortcuts": "on"})
    for iterations in (1, 2, 3):
        rules = [IterationLimit(iterations)]
        list(trainer.iterate(rules))
        trainer.policy.new_cuts.clear()
        trainer.close(rules)
        assert trainer.policy.new_cuts or iterations > 1
    bounds = [done.bound for done in trainer.iterate([IterationLimit(80)])]
    assert bounds[-1] == pytest.approx(best, rel=EXACT)


def test_random_weeks_feed_the_next_month_lag(tmp_path):
    system = random_system(11, stages=4, openings=2, plants=2)
    system.dates = [
        date(2031, 3, 1),
        date(2031, 3, 8),
        date(2031, 3, 22),
        date(2031, 4, 1),
        date(2031, 5, 1),
    ]
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run")
    assert_every_variant_reaches(stored, optimum(system), EXACT, 300)


@pytest.mark.parametrize("cvar", [None, (0.5, 0.4)])
def test_the_complete_tree_gives_an_exact_upper_bound(cvar, tmp_path):
    system = random_system(3, cvar=cvar)
    rules = [{"type": "iteration_limit", "limit": 100}, {"type": "gap", "relative_tolerance": 1e-7}]
    settings = {
        "training.selection": {"method": "enumerated"},
        "training.stopping_rules": rules,
        "simulation": {"enabled": True, "selection": {"method": "enumerated"}},
    }
    run = forebay.run(system.write(tmp_path / "case"), tmp_path / "run", settings=settings)
    best = optimum(system)
    assert run.summary["stopped_by"] == "gap"
    assert run.summary["upper_bound"] == pytest.approx(best, rel=EXACT)
    assert (run.convergence.exact_cost >= best * (1 - EXACT)).all()
    assert run.convergence.exact_cost[0] > best * 1.001
    assert run.simulation.sizes["scenario"] == 27
    if cvar is None:
        assert run.summary["simulation"]["mean_cost"] == pytest.approx(best, rel=1e-6)


def test_a_huge_tree_is_refused(tmp_path):
    case = random_system(0, stages=20).write(tmp_path / "case")
    with pytest.raises(forebay.InputError, match=r"complete tree has 5.23e\+09"):
        forebay.run(
            case, tmp_path / "run", settings={"training.selection": {"method": "enumerated"}}
        )


@pytest.mark.parametrize("cvar", [None, (0.6, 0.3)])
def test_a_markov_chain_of_external_scenarios(cvar, tmp_path):
    system = random_system(5, openings=2, plants=2, cvar=cvar)
    for plant in system.plants:
        plant.phi[:] = 0
    flows = np.random.default_rng(0).uniform([[5], [60]], [[25], [110]], (3, 2, 2))
    stay = [[0.8, 0.2], [0.35, 0.65]]
    chain = [(flows[0], [[1.0]]), (flows[1], stay), (flows[2], stay)]
    case = system.write(tmp_path / "case")
    nodes = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1)]
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["nodes"] = [
            {"id": 10 * t + r, "stage_id": t, "scenario_id": r} for t, r in nodes
        ]
        stages["policy_graph"]["transitions"] = [
            {"source_id": 10 * t + r, "target_id": 10 * t + 10 + s, "probability": stay[r][s]}
            for t, r in nodes[:3]
            for s in range(2)
        ]
    rows = [
        {"stage_id": t, "scenario_id": r, "hydro_id": h, "value_m3s": flows[t, r, h]}
        for t, r in nodes
        for h in range(2)
    ]
    write_table(case / "scenarios/external_inflow_scenarios.parquet", rows)
    stored = prepared(
        case, tmp_path / "run", **{"training.scenario_source.inflow.scheme": "external"}
    )
    assert_every_variant_reaches(stored, optimum(system, chain), EXACT, 300)


def hard_system(seed, share):
    system = random_system(seed, plants=2, openings=2, stages=4, method="none")
    for plant in system.plants:
        plant.std *= 0.3
    top = system.plants[0]
    top.mean *= 0.5
    top.std *= 0.5
    top.start = top.dead + 0.3 * (top.full - top.dead)
    top.final_floor = top.dead + share * (top.full - top.dead)
    return system


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_hard_final_floor_is_met_through_feasibility_cuts(seed, tmp_path):
    system = hard_system(seed, 0.6)
    case = system.write(tmp_path / "case")
    assert_every_variant_reaches(prepared(case, tmp_path / "run"), optimum(system), EXACT, 300)
    simulation = {"enabled": True, "selection": {"method": "enumerated"}}
    run = forebay.run(case, tmp_path / "run", settings={"simulation": simulation})
    assert (run.policy.cut_target == -1).any()
    assert run.simulation.storage_hm3[:, -1, 0].min() >= system.plants[0].final_floor - 1e-6


def test_where_no_plan_exists_the_limits_are_named(tmp_path):
    system = hard_system(0, 1.0)
    top = system.plants[0]
    top.full = top.final_floor = 5000.0
    assert optimum(system) is None
    with pytest.raises(forebay.InfeasibleError) as raised:
        forebay.run(system.write(tmp_path / "case"), tmp_path / "run")
    message = str(raised.value)
    assert "stage 3, opening" in message
    assert (
        "stage 3: hydro 0 (plant 0), min_storage_hm3 = 5000 (system/hydros.json or constraints/hydro_bounds"
        in message
    )
    assert "stage 0: hydro 0 (plant 0), storage_hm3 at the start" in message
    assert "plant 1" not in message


def test_terminal_water_values_make_the_future_cost_negative(tmp_path):
    system, prices = random_system(2), [4_000_000.0, 2_500_000.0, 900_000.0]
    values = {"plant 0": prices[0], "1": prices[1], "plant 2": prices[2]}
    run = forebay.run(
        system.write(tmp_path / "case"),
        tmp_path / "run",
        settings={"policy.terminal_water_value_per_hm3": values},
    )
    best = optimum(system, water_values=prices)
    assert best < 0
    assert run.lower_bound == pytest.approx(best, rel=EXACT)


def test_a_cycle_agrees_with_a_long_horizon_within_its_discounted_tail(tmp_path):
    years, rate = 4, 9.0
    year = random_system(4, stages=12, openings=2, plants=1, rate=rate, iterations=60)
    long = random_system(4, stages=12, openings=2, plants=1, rate=rate, iterations=60)
    long.dates = random_system(4, stages=12 * years).dates
    long.load, long.noise = np.tile(year.load, (years, 1)), year.noise * years
    long.hours = lambda stage: year.hours(stage % 12)
    case = year.write(tmp_path / "year")
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["type"] = "cyclic"
    simulation = {
        "enabled": True,
        "years": 7,
        "selection": {"method": "sampled", "num_scenarios": 5},
    }
    cyclic = forebay.run(case, tmp_path / "cyclic", settings={"simulation": simulation})
    finite = forebay.run(long.write(tmp_path / "long"), tmp_path / "finite")
    # The tail is 1e-4 of the cost; the rest of the margin is the leap days' discount and training.
    assert cyclic.lower_bound == pytest.approx(finite.lower_bound, rel=3e-3)
    long.dates, long.noise = long.dates[:16], long.noise[:15]
    ending = forebay.run(
        long.write(tmp_path / "short"), tmp_path / "ending", boundary=cyclic.location, iterations=30
    )
    assert ending.lower_bound == pytest.approx(cyclic.lower_bound, rel=3e-3)
    assert cyclic.simulation.sizes["stage"] == 84
    assert str(cyclic.simulation.stage_end.values[-1])[:10] == "2038-03-01"


def test_a_cycle_after_a_lead_in_matches_one_lp_over_many_turns(tmp_path):
    def repeating(stages):
        system = random_system(2, stages=5, openings=1, plants=2, rate=30.0, iterations=150)
        own = [stage if stage < 2 else 2 + (stage - 2) % 3 for stage in range(stages)]
        system.dates = [date(2031, 3, 1) + timedelta(days=30 * t) for t in range(stages + 1)]
        system.load, system.noise = system.load[own], [system.noise[stage] for stage in own]
        for plant in system.plants:
            plant.phi[:], plant.mean[:], plant.std[:] = 0, plant.mean[0], plant.std[0]
        return system

    case = repeating(5).write(tmp_path / "case")
    with editing(case / "stages.json") as stages:
        back = {"source_id": 4, "target_id": 2, "probability": 1}
        stages["policy_graph"].update(type="cyclic", transitions=[back])
    # After 62 stages the discount is 3e-8.
    assert forebay.run(case, tmp_path / "run").lower_bound == pytest.approx(
        optimum(repeating(62)), rel=1e-6
    )


def test_an_undiscounted_cycle_is_refused(system, tmp_path):
    system.rate = 0.0
    case = system.write(tmp_path / "case")
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["type"] = "cyclic"
    with pytest.raises(forebay.InputError, match="cycle is not discounted"):
        forebay.run(case, tmp_path / "run")
