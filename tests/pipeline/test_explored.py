"""A policy that keeps to explored states costs less, and its prices stay those of the problem."""

from dataclasses import replace

import numpy as np
import pytest

import forebay
from forebay import pipeline
from forebay.pipeline.inputs import CAUTION, caution_of
from forebay.sddp import IterationLimit
from forebay.sddp.executors import Serial
from forebay.sddp.explored import caution_after, charges_near
from forebay.sddp.options import OPERATION, Effort
from forebay.sddp.points import Points
from forebay.sddp.policy import Policy
from forebay.sddp.stopping import Iteration
from forebay.sddp.training import Trainer
from forebay.sddp.walks import tree_value
from forebay.store.store import Store
from tests.support.engine import prepared, trainer_for
from tests.support.oracle import optimum
from tests.support.systems import random_system

ON = {"keep_to_explored": True, "shortcuts": "on"}


def many_reservoirs(seed, stages=4, openings=3, **changes):
    system = random_system(seed, stages, openings, plants=20, **changes)
    system.thermals = [(bus, cost, 7 * mw) for bus, cost, mw in system.thermals]
    system.load, system.line_mw = 1.6 * system.load, 5 * system.line_mw
    return system


def trained(system, folder, iterations, engine=ON):
    stored = prepared(system.write(folder / "case"), folder / "run")
    trainer = trainer_for(stored, stored.model(relax=True), engine)
    list(trainer.iterate([IterationLimit(iterations)]))
    return trainer


def nested_costs(trainer):
    """Return the exact cost over the whole tree, without caution and with all of it."""
    costs = []
    for caution in (0.0, 1.0):
        trainer.policy.caution = caution
        costs.append(tree_value(trainer.graph, trainer.whole_tree()))
    return costs


def run(case, out, iterations, **settings):
    selection = {"method": "sampled", "num_scenarios": 6}
    settings = {"simulation": {"enabled": True, "selection": selection}} | settings
    return forebay.run(case, out, iterations=iterations, settings=settings)


@pytest.mark.parametrize(("seed", "cvar"), [(0, None), (2, (0.4, 0.3)), (4, (0.8, 0.4))])
def test_the_same_cuts_come_nearer_to_the_optimum(seed, cvar, tmp_path):
    system = many_reservoirs(seed, cvar=cvar)
    trainer = trained(system, tmp_path, 5)
    plain, cautious = nested_costs(trainer)
    assert optimum(system) * (1 - 1e-9) <= cautious < plain


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_a_start_far_from_the_explored_states_takes_no_harm(share, tmp_path):
    system = many_reservoirs(2, cvar=(0.4, 0.3))
    own = trained(system, tmp_path, 5).policy
    start = np.array([plant.dead + share * (plant.full - plant.dead) for plant in system.plants])
    moved = Policy(replace(own.graph, initial_state=start), own.options, Serial())
    for cuts in own.new_cuts:
        moved.add(cuts)
    moved.prefer(dict(enumerate(own.preferred)))
    plain, cautious = nested_costs(Trainer(moved))
    assert cautious <= plain


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_values_and_duals_are_the_plain_ones_and_costs_are_the_plans(cuts, tmp_path):
    policy = trained(many_reservoirs(0), tmp_path, 4, ON | {"cuts": cuts}).policy
    graph, node = policy.graph, policy.graph.nodes[1]
    inputs = node.process.inputs(graph.initial_exogenous[None], node.draws[None])[0]
    states = (np.tile(own, (3, 1)) for own in (graph.initial_state, graph.initial_exogenous))
    points, warm = Points.in_one_slot(1, *states, inputs, np.arange(3)), dict(policy.warm)
    (plain,) = policy.solve([points], Effort(), keep=True)
    policy.warm = warm
    (taken,) = policy.solve([points], OPERATION, keep=True)

    np.testing.assert_array_equal(taken.values, plain.values)
    np.testing.assert_array_equal(taken.planes, plain.planes)
    np.testing.assert_array_equal(taken.solutions[0].duals, plain.solutions[0].duals)
    np.testing.assert_array_equal(taken.solutions[0].best_values, plain.solutions[0].values)
    assert (taken.policy_values > taken.values).all()
    plan = taken.solutions[0].values
    np.testing.assert_allclose(plan[:, node.problem.state_out], taken.decided_out, atol=1e-6)
    np.testing.assert_allclose(plan @ node.problem.cost + node.problem.offset, taken.stage_costs)
    own = [cuts for cuts in policy.new_cuts if cuts.node == 1]
    ends = np.hstack([taken.decided_out, taken.exogenous_out])
    heights = np.hstack([cuts.intercept + ends @ cuts.slopes.T for cuts in own])
    target = np.concatenate([cuts.target for cuts in own])
    by_target = [heights[:, target == number].max(axis=1) for number in np.unique(target)]
    future = np.maximum(by_target[0], np.mean(by_target[1:] or by_target, axis=0))
    np.testing.assert_allclose(taken.policy_values, taken.stage_costs + node.discount * future)


def test_no_charge_makes_water_worth_less_than_nothing():
    rng = np.random.default_rng(0)
    slopes, states = -rng.lognormal(0, 2, (16, 5)), rng.random((16, 5))
    charges = charges_near(states, slopes)
    above, below = (
        np.bincount(charges.state, charges.price * (charges.side == side)) for side in (1, -1)
    )
    assert (slopes + above <= 1e-12).all() and (above > 0).all()
    np.testing.assert_allclose(below, 1.5 * slopes.std(axis=0))
    assert not charges_near(states, np.full((16, 5), -4.0)).price.any()


def test_caution_fades_as_the_bound_settles():
    bounds = 100 * (1 - 0.8 ** np.arange(1, 90))
    history = [Iteration(number, 0.0, bound) for number, bound in enumerate(bounds, 1)]
    cautions = [caution_after(history[:end]) for end in range(1, 90)]
    assert set(cautions[:40]) == {1} and set(cautions[75:]) == {0}
    assert 1 > cautions[56] > cautions[62] > 0


def test_a_converged_policy_is_exact_though_caution_is_asked_for(system, case, tmp_path):
    settings = {"engine": ON, "simulation.selection": {"method": "enumerated"}}
    result = run(case, tmp_path / "run", 60, **settings).simulation
    assert CAUTION not in Store(tmp_path / "run").steps["train"]
    assert float(result.total_cost @ result.probability) == pytest.approx(optimum(system), rel=1e-8)


@pytest.mark.parametrize(
    ("system", "engine", "expected"),
    [
        (many_reservoirs(0, stages=5, openings=7), {}, True),
        (many_reservoirs(0, stages=5, openings=7), {"keep_to_explored": False}, False),
        (many_reservoirs(0, stages=5, openings=7), {"shortcuts": "off"}, False),
        (many_reservoirs(0), {}, False),
        (random_system(0, stages=5, openings=7), {}, False),
    ],
)
def test_by_default_it_is_for_many_states_and_a_large_tree(system, engine, expected, tmp_path):
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run", engine=engine)
    assert stored.options(stored.model()).keep_to_explored is expected


def test_it_is_stored_with_the_policy_and_changes_no_cut(tmp_path):
    case = many_reservoirs(0).write(tmp_path / "case")
    on = ON | {"damping": False}  # or training would take its trial points from cautious paths
    whole = run(case, tmp_path / "whole", 5, engine=on)
    plain = run(case, tmp_path / "plain", 5, engine=on | {"keep_to_explored": False})
    result, without = whole.simulation.load(), plain.simulation.load()
    np.testing.assert_array_equal(whole.policy.slope, plain.policy.slope)
    assert caution_of(Store(whole.location)) == 1
    assert not np.allclose(result.storage_hm3, without.storage_hm3)
    for name in ("price_per_mwh", "water_value_per_hm3"):
        np.testing.assert_array_equal(result[name][:, 0], without[name][:, 0])
    np.testing.assert_allclose(result.cost.sum("cost_kind"), result.stage_cost, rtol=1e-8)
    misses = Store(whole.location).steps["simulate"]["audit"]["misses"]
    assert misses and max(misses.values()) < 1e-9

    taken_over = {"training.enabled": False, "policy.warm_start.path": whole.location}
    copy = run(case, tmp_path / "copy", None, engine=ON, **taken_over)
    np.testing.assert_allclose(copy.simulation.total_cost, result.total_cost, rtol=1e-9)

    # As an earlier release would have left it.
    with Store(whole.location).claimed() as store:
        del store.steps["train"][CAUTION]
        store.discard_from("simulate")
    pipeline.simulate(whole.location)
    assert forebay.open_run(whole.location).simulation.load().identical(without)


def test_a_run_with_cautious_passes_and_centres_goes_on_as_an_unbroken_one(tmp_path):
    case = many_reservoirs(0).write(tmp_path / "case")
    whole = run(case, tmp_path / "whole", 6, engine=ON)
    run(case, tmp_path / "resumed", 3, engine=ON)
    resumed = run(case, tmp_path / "resumed", 6, engine=ON)
    np.testing.assert_array_equal(resumed.policy.slope, whole.policy.slope)
    assert resumed.simulation.load().identical(whole.simulation.load())
    assert resumed.summary["gap"] == whole.summary["gap"]


def test_the_gap_is_of_the_policy_that_is_simulated(tmp_path):
    case = many_reservoirs(0).write(tmp_path / "case")
    whole_tree = {"simulation.selection": {"method": "enumerated"}}
    result = run(case, tmp_path / "run", 5, engine=ON, **whole_tree)
    gap, simulated = result.gap(), result.simulation
    assert gap["gap_kind"] == "exact"
    cost = float(simulated.total_cost @ simulated.probability)
    assert gap["policy_cost"] == pytest.approx(cost, rel=1e-9)
