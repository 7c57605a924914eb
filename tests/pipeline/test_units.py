"""Units never change an answer, and neither do costs that lie many orders apart."""

import numpy as np
import pytest

import forebay
from tests.support import systems
from tests.support.oracle import optimum
from tests.support.rescale import rescale
from tests.support.shared import CASES, needs_cases
from tests.support.systems import random_system

WHOLE_TREE = {
    "training.selection": {"method": "enumerated"},
    "training.stopping_rules": [
        {"type": "gap", "relative_tolerance": 1e-7},
        {"type": "iteration_limit", "limit": 100},
    ],
    "simulation": {"enabled": True, "selection": {"method": "enumerated"}},
}
EXTREMES = [{kind: factor} for kind in ("water", "power", "money") for factor in (1e-6, 1e9)]
MIXED = [
    dict(zip(("water", "power", "money"), 10 ** rng.uniform(-6, 9, 3), strict=True))
    for rng in map(np.random.default_rng, range(6))
]


def assert_solved(run, best):
    summary = run.summary
    assert summary["stopped_by"] == "gap"
    assert summary["lower_bound"] == pytest.approx(best, rel=1e-7, abs=0)
    assert summary["simulation"]["mean_cost"] == pytest.approx(best, rel=1e-7, abs=0)
    failed = [check["name"] for check in summary["checks"] if check["holds"] is False]
    assert set(failed) <= {"penalty_share"}


@pytest.mark.parametrize(("seed", "factors"), list(enumerate(EXTREMES + MIXED)))
def test_the_bound_and_the_simulated_cost_are_those_of_any_units(seed, factors, tmp_path):
    system = random_system(seed, stages=4, openings=2)
    case = rescale(system.write(tmp_path / "case"), **factors)
    run = forebay.run(case, tmp_path / "run", settings=WHOLE_TREE)
    assert_solved(run, optimum(system) * factors.get("money", 1))


def answers(folder, water=1.0, power=1.0, money=1.0):
    """Return what a planner reads off a run that sheds load, in the system's own units."""
    system = random_system(2, stages=3, openings=2)
    system.load *= 0.6
    case = rescale(system.write(folder / "case"), water, power, money)
    run = forebay.run(case, folder / "run", settings=WHOLE_TREE)
    run.what_if("full", storage="100%")
    summaries = run.compare()
    values = run.water_values(0, points=4, solve=True)
    # An optimal plan leads to kinks of later stages, where a range of prices is right. So prices
    # are compared in the first stage, and their mean with the run's own.
    result = run.simulation
    load_mwh = result.load_mw * result.block_hours * result.probability
    own_mean = float((result.price_per_mwh * load_mwh).sum() / load_mwh.sum())
    assert summaries.mean_price_per_mwh.iloc[0] == pytest.approx(own_mean, rel=1e-9)
    return {
        "deficit risk": summaries.deficit_probability.to_numpy(),
        "first prices": result.price_per_mwh.values[:, 0].ravel() * power / money,
        "water values": values.water_value_per_hm3.to_numpy() * water / money,
        "explored": values.explored.to_numpy(float),
    }


@pytest.mark.parametrize("factors", EXTREMES, ids=str)
def test_what_is_read_off_a_run_is_that_of_any_units(factors, tmp_path):
    usual, scaled = answers(tmp_path / "usual"), answers(tmp_path / "scaled", **factors)
    assert 0 < usual["deficit risk"][0] < 1
    for name, values in usual.items():
        assert scaled[name] == pytest.approx(values, rel=1e-6, abs=1e-12 * values.max()), name


@pytest.mark.parametrize("water", [1e-6, 1e9])
def test_feasibility_cuts_hold_in_any_unit(water, tmp_path):
    system = random_system(2, plants=2, openings=2, stages=4, method="none")
    for plant in system.plants:
        plant.std *= 0.2
    top = system.plants[0]
    top.final_floor = top.dead + 0.8 * (top.full - top.dead)
    case = rescale(system.write(tmp_path / "case"), water=water)
    run = forebay.run(case, tmp_path / "run", settings=WHOLE_TREE)
    assert (run.policy.cut_target == -1).any()
    assert_solved(run, optimum(system))


@pytest.mark.parametrize("seed", range(4))
def test_costs_thirteen_orders_apart(seed, tmp_path, monkeypatch):
    for name in ("spillage_cost", "turbined_cost"):
        monkeypatch.setitem(systems.PENALTIES, name, 1e-4)
    monkeypatch.setitem(systems.PENALTIES, "outflow_violation_below_cost", 4.5e8)
    monkeypatch.setitem(systems.PENALTIES, "inflow_nonnegativity_cost", 1e9)
    system = random_system(seed, stages=4, openings=2)
    for plant in system.plants:
        plant.std *= 0.5
        plant.min_outflow = 25 + 25 * (seed % 2)  # which the drier systems cannot always meet
    run = forebay.run(system.write(tmp_path / "case"), tmp_path / "run", settings=WHOLE_TREE)
    assert_solved(run, optimum(system))


@pytest.mark.parametrize("price", [1e15, 1e21, 1e27])
def test_a_prohibitive_price_that_is_never_paid_changes_nothing(price, tmp_path, monkeypatch):
    system = random_system(1, stages=4, openings=2)
    for plant in system.plants:
        plant.std *= 0.2
    best = optimum(system)
    monkeypatch.setitem(systems.PENALTIES, "inflow_nonnegativity_cost", price)
    run = forebay.run(system.write(tmp_path / "case"), tmp_path / "run", settings=WHOLE_TREE)
    assert_solved(run, best)


@needs_cases
@pytest.mark.parametrize(
    ("name", "published", "margin"),
    [
        ("det", 128_312_101.50, 1),
        ("tiny-costs", 128_312_101.50, 1),
        ("shed", 9_803_982_135.43, 10),
        ("stoch", 72_224_064.39, 5e5),
    ],
)
def test_new_zealand_has_its_published_bounds(name, published, margin, tmp_path):
    run = forebay.run(CASES / "new-zealand" / name, tmp_path, iterations=30, simulate=False)
    assert run.lower_bound == pytest.approx(published, abs=margin)
    if name != "stoch":
        assert run.summary["upper_bound"] == pytest.approx(published, abs=margin)
