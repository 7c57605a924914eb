"""Solving all points of a small LP's unit together."""

from dataclasses import replace

import numpy as np
import pytest

from forebay.sddp import batch, batch_simplex
from forebay.sddp.batch_simplex import Lps
from forebay.sddp.highs import BASIC
from forebay.sddp.units import FUTURE_COST, StageFailure
from tests.support.units import DISCOUNT, RandomStage, assert_planes_lie_below

POINTS = 24


@pytest.fixture(autouse=True)
def _always_together(monkeypatch):
    monkeypatch.setattr(batch, "pays", lambda model, unit: True)


@pytest.mark.parametrize("recourse", [True, False])
@pytest.mark.parametrize("whole_numbers", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_values_and_slopes_are_those_of_scipy(seed, whole_numbers, recourse, monkeypatch):
    if seed % 2 == 0:
        monkeypatch.setattr(batch_simplex, "_WORTH_SCOUTS", POINTS)
        monkeypatch.setattr(batch_simplex, "_SCOUTS", 8)
    stage = RandomStage(seed, whole_numbers, recourse)
    worker, unit = stage.worker(), stage.unit(POINTS, cuts=30 if seed else 0)
    values = np.array([stage.value(unit, point) for point in range(POINTS)])
    feasible = ~np.isnan(values)
    for warm in (None, worker(unit.only(slice(3), None)).warm):
        solved = worker(replace(unit, warm=warm))
        assert sorted(solved.conflicts) == np.flatnonzero(~feasible).tolist()
        assert solved.values[feasible] == pytest.approx(values[feasible], abs=1e-8)
        assert_planes_lie_below(unit, solved, values)
        points, _ = batch.solve_together(worker.exact[0], replace(unit, warm=warm)) or ([], None)
        assert sorted(points) == np.flatnonzero(feasible).tolist(), "HiGHS had to step in"


@pytest.mark.parametrize("seed", range(4))
def test_whole_solutions_meet_the_limits_at_the_stated_cost_and_prices(seed):
    stage = RandomStage(seed)
    worker, unit, lp = stage.worker(), stage.unit(POINTS, keep_solutions=True), stage.problem
    solved, in_turn = worker(unit), replace(worker, lazy_cuts=False)(unit)
    plans, rows = solved.whole.values, solved.whole.values @ lp.matrix.T
    assert (rows >= lp.row_lower - 1e-9).all()
    assert (rows <= lp.row_upper + 1e-9).all()
    assert plans[:, lp.state_out] == pytest.approx(solved.state_out)
    assert plans @ lp.cost + lp.offset == pytest.approx(solved.stage_costs)
    cuts = unit.cuts.levels + solved.state_out @ unit.cuts.slopes.T
    future = cuts[:, unit.cuts.target == FUTURE_COST].max(axis=1)
    assert solved.stage_costs + DISCOUNT * future == pytest.approx(solved.values)
    assert solved.whole.duals == pytest.approx(in_turn.whole.duals, abs=1e-7)
    assert solved.whole.state_duals == pytest.approx(in_turn.whole.state_duals, abs=1e-7)


def test_ties_are_broken_as_by_the_second_lp():
    moved = 0
    for seed in range(12):
        stage = RandomStage(seed, whole_numbers=True)
        stage.problem.cost[: stage.columns] = 0
        worker, unit = stage.worker(), stage.unit(POINTS, cuts=seed % 3, preferred=np.full(3, 2.5))
        states = worker(unit).state_out
        assert states == pytest.approx(replace(worker, lazy_cuts=False)(unit).state_out, abs=1e-7)
        moved += not np.allclose(states, worker(replace(unit, preferred=None)).state_out)
    assert moved >= 6


def test_a_warm_start_that_is_no_basis_changes_no_value():
    stage = RandomStage(0)
    worker, unit = stage.worker(), stage.unit(POINTS)
    solved = worker(unit)
    for _ in range(20):
        columns = stage.rng.permutation(solved.warm.columns)
        again = worker(replace(unit, warm=solved.warm._replace(columns=columns)))
        assert again.values == pytest.approx(solved.values, abs=1e-8)
    too_many = solved.warm._replace(columns=np.full(len(columns), BASIC))
    assert worker(replace(unit, warm=too_many)).values == pytest.approx(solved.values, abs=1e-8)


def test_a_method_that_stops_too_soon_gives_no_wrong_value(monkeypatch):
    stage = RandomStage(1)
    worker, unit = stage.worker(), stage.unit(POINTS)
    right = worker(unit).values
    monkeypatch.setattr(batch_simplex, "_MISS", 20.0)
    points, _ = batch.solve_together(worker.exact[0], unit) or ([], None)
    assert len(points) < POINTS
    assert worker(unit).values == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(
    ("plan", "row_dual", "cut", "cut_dual", "holds"),
    [
        ([2, 1, 3], 3, 0, 1, True),
        ([2, 0.9, 3], 3, 0, 1, False),  # misses the row
        ([2.1, 0.9, 3.1], 3, 0, 1, False),  # misses a bound
        ([2, 1, 2], 3, 1, 1, False),  # would be optimal but for the first cut
        ([1, 2, 2], 3, 0, 1, False),  # feasible, but dearer
        ([2, 1, 3], 3.1, 0, 1, False),  # a price on a column that is between its bounds
        ([2, 1, 3], 3, 1, 1, False),  # a price on a cut that does not bind
        ([2, 1, 3], 3, 0, 1.1, False),  # a price on a bound that is not there
        ([2, 1, np.nan], 3, 0, 1, False),
    ],
)
def test_only_an_optimal_plan_with_its_duals_is_proven(plan, row_dual, cut, cut_dual, holds):
    """Minimise x + 3 y + z, with x + y >= 3, x <= 2, y <= 5, and the cuts z >= x + 1 and z >= x."""
    lps = Lps(
        cost=np.array([1.0, 3, 1]),
        matrix=np.array([[1.0, 1, 0]]),
        lower=np.array([[0.0, 0, 0, 3]]),
        upper=np.array([[2, 5, np.inf, np.inf]]),
        cut_columns=np.array([0, 2]),
        cuts=np.array([[-1.0, 1], [-1, 1]]),
        levels=np.array([[1.0, 0]]),
    )
    row_duals, cuts, cut_duals = (np.array([[each]]) for each in (row_dual, cut, cut_dual))
    claim = batch.ClaimedOptimum(
        np.zeros(1, int), np.array([plan], float), row_duals, cuts, cut_duals
    )
    assert batch.proven(lps, claim)[0].tolist() == [holds]


def test_a_failure_names_its_point_in_the_whole_unit():
    stage = RandomStage(2)
    limited = stage.problem.upper_inputs[0, 1]
    stage.problem.cost[limited] = -1e4
    unit = stage.unit(POINTS)
    first_unlimited = np.argmax(unit.inputs[:, 1] > 100)
    assert first_unlimited > 0
    with pytest.raises(StageFailure) as failure:
        stage.worker()(unit)
    assert (failure.value.point, failure.value.status) == (first_unlimited, "unbounded")
