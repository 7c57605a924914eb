"""The plan that is simulated is the one that training measured."""

import numpy as np
import pytest

import forebay
from forebay import pipeline
from forebay.pipeline.simulate import loaded_policy
from forebay.sddp.options import OPERATION
from forebay.sddp.points import Points
from forebay.store.store import Store
from tests.support import systems
from tests.support.engine import prepared
from tests.support.oracle import optimum
from tests.support.systems import random_system

SIMULATED = {"simulation": {"enabled": True, "selection": {"method": "enumerated"}}}


def tied_system(seed, monkeypatch, stages=8, openings=1):
    """Water is worth the same in most months, so that the cuts leave many plans to choose from."""
    monkeypatch.setitem(systems.PENALTIES, "turbined_cost", 0.0)
    system = random_system(seed, stages, openings, plants=1 + seed % 3, rate=0.0, load_std=0.0)
    system.thermals = [(bus, 60.0 + 50 * tier, 90.0) for bus in range(2) for tier in range(2)]
    system.plants[0].planes = []
    return system


def run_of(system, tmp_path, **options):
    settings = SIMULATED | options.pop("settings", {})
    return forebay.run(
        system.write(tmp_path / "case"), tmp_path / "run", settings=settings, **options
    )


@pytest.mark.parametrize("seed", range(12))
def test_on_one_path_the_simulated_cost_is_the_optimum(seed, tmp_path, monkeypatch):
    system = tied_system(seed, monkeypatch)
    engine = {"shortcuts": ["auto", "on"][seed // 8], "cuts": ["single", "multi"][seed % 2]}
    run, best = (
        run_of(system, tmp_path, iterations=25, settings={"engine": engine}),
        optimum(system),
    )
    assert run.summary["upper_bound"] == pytest.approx(best, rel=1e-8)
    assert run.summary["simulation"]["mean_cost"] == pytest.approx(best, rel=1e-8)
    assert run.what_if("again").total_cost.values == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_sampled_training_on_a_small_tree_leaves_the_optimal_policy(seed, tmp_path, monkeypatch):
    system = tied_system(seed, monkeypatch, stages=4, openings=2)
    cost = run_of(system, tmp_path, iterations=40).summary["simulation"]["mean_cost"]
    assert cost == pytest.approx(optimum(system), rel=1e-8)


@pytest.mark.parametrize("iterations", [1, 2, 3])
@pytest.mark.parametrize("openings", [1, 2])
def test_an_unfinished_policy_costs_what_is_reported(iterations, openings, tmp_path, monkeypatch):
    system = tied_system(2, monkeypatch, stages=5, openings=openings)
    settings = {"training.selection": {"method": "enumerated"}}
    summary = run_of(system, tmp_path, iterations=iterations, settings=settings).summary
    assert summary["simulation"]["mean_cost"] == pytest.approx(summary["upper_bound"], rel=1e-9)


def test_a_decision_does_not_depend_on_the_solve_before_it(tmp_path, monkeypatch):
    case = tied_system(2, monkeypatch, openings=3).write(tmp_path / "case")
    stored = prepared(case, tmp_path / "run")
    pipeline.train(stored.store, overrides=pipeline.study.as_overrides(iterations=2))
    model, rng = stored.model(), np.random.default_rng(0)
    node, graph = model.graph.nodes[3], model.graph
    limits = (ends[node.problem.state_in] for ends in (node.problem.lower, node.problem.upper))
    states = rng.uniform(*limits, (40, len(graph.initial_state)))
    lags, first = np.tile(graph.initial_exogenous, (40, 1)), np.zeros(40, int)
    inputs = node.process.inputs(lags, node.draws[rng.integers(3, size=(40, 1))])[:, 0]
    points, order = Points(3, states, lags, inputs, first, first), rng.permutation(40)
    with loaded_policy(stored, model, None) as policy:

        def decided(points, **effort):
            return policy.solve([points], **effort)[0].decided_out

        assert not np.allclose(decided(points)[order], decided(points.where(order))), "no ties"
        np.testing.assert_allclose(
            decided(points, effort=OPERATION)[order],
            decided(points.where(order), effort=OPERATION),
            rtol=1e-9,
        )


def test_a_policy_without_preferred_states_keeps_to_its_trial_points(tmp_path, monkeypatch):
    system = tied_system(1, monkeypatch)
    run_of(system, tmp_path, iterations=25, simulate=False)
    store = Store(tmp_path / "run")
    del store._documents["policy/preferred_state"]
    store.commit()
    cost = pipeline.simulate(store).steps["simulate"]["mean_cost"]
    assert cost == pytest.approx(optimum(system), rel=1e-6)


@pytest.mark.parametrize("openings", [1, 2])
def test_a_policys_cost_includes_the_value_of_what_it_leaves(openings, tmp_path):
    system, prices = random_system(2, openings=openings), [30_000.0, 20_000.0, 9_000.0]
    rules = [{"type": "gap", "relative_tolerance": 1e-6}, {"type": "iteration_limit", "limit": 60}]
    settings = {
        "policy.terminal_water_value_per_hm3": dict(zip("012", prices, strict=True)),
        "training.stopping_rules": rules,
    }
    if openings > 1:
        settings["training.selection"] = {"method": "enumerated"}
    summary = run_of(system, tmp_path, settings=settings).summary
    best = optimum(system, water_values=prices)
    assert summary["stopped_by"] == "gap"
    assert summary["upper_bound"] == pytest.approx(best, rel=1e-7)
    assert summary["simulation"]["mean_cost"] == pytest.approx(best, rel=1e-7)


def test_a_policy_that_is_taken_over_follows_its_source(tmp_path, monkeypatch):
    system, costs = tied_system(3, monkeypatch, stages=5, openings=2), []
    whole_tree = {"training.selection": {"method": "enumerated"}}
    for iterations in (1, 25):
        source = run_of(system, tmp_path, iterations=iterations, settings=whole_tree)
        settings = SIMULATED | {"training.enabled": False}
        copy = forebay.run(
            tmp_path / "case", tmp_path / "copy", warm_start=source.location, settings=settings
        )
        costs.append(copy.summary["simulation"]["mean_cost"])
        assert costs[-1] == pytest.approx(source.summary["upper_bound"], rel=1e-9)
    assert costs[0] > (1 + 1e-8) * costs[1]  # so a stale copy would have failed above
