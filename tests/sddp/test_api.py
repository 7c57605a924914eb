"""Problems of one's own, against closed forms."""

import math

import numpy as np
import pytest

from forebay import InfeasibleError, SolverError
from forebay.sddp import BoundStalling, Gap, IterationLimit, MeanCVaR, Problem

DEMAND, CHANCES = np.array([10, 20, 40]), np.array([0.2, 0.5, 0.3])


def newsvendor(**first):
    problem = Problem({"stock": 0}, sense="max")
    buy = problem.stage(**first)
    buy.objective(-2 * buy.state("stock", upper=100).outgoing)
    sell = problem.stage(probabilities=CHANCES)
    stock, sold = sell.state("stock"), sell.variable("sold", upper=sell.random(DEMAND))
    sell.constrain("shelf", sold <= stock.incoming)
    sell.objective(5 * sold)
    return problem


class WorstOf:
    def weights(self, costs, probabilities):
        return np.eye(len(costs))[costs.argmax()]


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_unequal_probabilities_and_maximising(cuts):
    best = max(5 * np.minimum(DEMAND, order) @ CHANCES - 2 * order for order in DEMAND)
    solution = newsvendor().train(IterationLimit(10), cuts=cuts)
    assert solution.bound == pytest.approx(best)
    assert solution.history[0].bound > best
    paths = solution.simulate(400, seed=1)
    assert set(paths.values["stock"][:, 0]) == {20}
    assert np.mean(paths.values["sold"][:, 1] == 10) == pytest.approx(0.2, abs=0.06)
    assert paths.total.mean() == pytest.approx(best, rel=0.1)
    assert paths.duals["shelf"][:, 1].max() == pytest.approx(5)


@pytest.mark.parametrize("risk", [WorstOf(), MeanCVaR(1.0, 0.0), MeanCVaR(1.0, 0.2)])
@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_the_worst_case_orders_for_the_least_demand(risk, cuts):
    assert newsvendor(risk=risk).train(IterationLimit(10), cuts=cuts).bound == pytest.approx(30)


def test_a_custom_stopping_rule_sees_the_problems_own_sense():
    class Below:
        def is_met(self, history):
            return 0 < history[-1].bound < 51

    assert 1 < len(newsvendor().train(Below(), IterationLimit(50)).history) < 50


def test_random_costs_and_coefficients():
    problem = Problem({"seed": 0}, sense="max")
    sow = problem.stage(discount=0.9)
    sow.objective(-sow.state("seed", upper=10).outgoing)
    reap = problem.stage()
    crop, price = reap.variable("crop"), reap.random([1, 3])
    reap.constrain("growth", crop <= reap.random([4, 2]) * reap.state("seed").incoming)
    reap.objective(price * crop + reap.random([0, 8]))
    solution = problem.train(Gap(), IterationLimit(20), forward_passes="all")
    assert solution.bound == pytest.approx(-10 + 0.9 * (10 * (4 + 6) / 2 + 4))
    assert solution.history[-1].exact_cost == pytest.approx(solution.bound)


def draining(discount):
    """A store that can give 1 a step for free; each step without it costs 1."""
    problem = Problem({"level": 150})
    node = problem.node("step", discount=discount)
    level, used = node.state("level", upper=150), node.variable("used", upper=1)
    node.constrain("balance", level.outgoing == level.incoming - used)
    node.objective(1 - used)
    problem.edge(None, node)
    problem.edge(node, node)
    return problem


def test_a_cycle_reaches_a_steady_state_far_from_its_start():
    solution = draining(0.95).train(IterationLimit(40))
    assert solution.bound == pytest.approx(0.95**150 / 0.05, rel=1e-3)
    assert solution.simulate(1, steps=200).objective[0, -1] == pytest.approx(1)


def test_an_undiscounted_cycle_is_refused():
    with pytest.raises(ValueError, match="discount below 1"):
        draining(1.0).train(IterationLimit(1))


def saving(goal):
    problem = Problem({"savings": 0})
    for month in range(4):
        stage = problem.stage()
        savings, paid = (
            stage.state("savings", lower=goal * (month == 3)),
            stage.variable("paid", upper=stage.random([2, 5])),
        )
        stage.constrain("account", savings.outgoing == savings.incoming + paid)
        stage.objective((4 - month) * paid)
    return problem


def test_feasibility_cuts_find_the_only_safe_plan():
    # The later months may each allow only 2, so 1 must be paid first, and then 2 a month until 5 can be.
    assert saving(7).train(BoundStalling(20, 1e-12), forward_passes=4).bound == pytest.approx(
        4 + 6 + 4 + 2
    )


def test_an_impossible_goal_is_explained():
    with pytest.raises(
        InfeasibleError, match=r"(?s)stage 3, outcome 0.*savings >= 9.*stage 0: paid <= 2"
    ):
        saving(9).train(IterationLimit(20))


def test_a_future_without_a_floor_is_still_bounded_validly():
    problem = Problem({"x": 0})
    problem.stage().state("x", -3, 4)
    middle = problem.stage()
    free = middle.state("x", -math.inf)
    middle.constrain("double", free.outgoing == 2 * free.incoming)
    last = problem.stage()
    last.objective(last.state("x").incoming * last.random([1, 3]))
    assert problem.train(IterationLimit(5)).bound == pytest.approx(-12)


def test_an_unbounded_stage_is_reported():
    problem = Problem({})
    stage = problem.stage()
    stage.objective(-stage.variable("free lunch"))
    with pytest.raises(SolverError, match="stage 0: the LP is unbounded"):
        problem.train(IterationLimit(1))


def test_mistakes_in_a_model_are_caught_where_they_are_made():
    problem = Problem({"x": 0})
    first, second = problem.stage(), problem.stage()
    x, y = first.variable("a"), second.variable("b")
    first.random([1, 2])
    mistakes = {
        "not linear": lambda: x * x,
        "two nodes": lambda: x + y,
        "another node": lambda: first.objective(y),
        "already": lambda: first.variable("a"),
        "each outcome": lambda: first.random([1, 2, 3]),
        "not finite": lambda: first.constrain("row", x <= math.nan),
        "sum to 1": lambda: problem.node("n", probabilities=[0.5, 0.6]),
        "has the states": lambda: problem.train(IterationLimit(1)),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(ValueError, match=message):
            mistake()
    with pytest.raises(TypeError, match="two constraints"):
        first.constrain("range", 0 <= x <= 1)


def test_a_term_that_cancels_leaves_its_row_in_force():
    problem = Problem({})
    stage = problem.stage()
    x, y = stage.variable("x"), stage.variable("y", -math.inf)
    stage.constrain("floor", x + y - y >= 3)
    stage.objective(x)
    assert problem.train(IterationLimit(1)).bound == pytest.approx(3)


def contract(future_bound, months=1):
    """It earns 30 now and settles at -80 or 120, so its future is 20 for each unit."""
    problem = Problem({"x": 0}, future_bound=future_bound)
    now = problem.stage()
    now.objective(-30 * now.state("x", upper=1).outgoing)
    for _ in range(months):
        later = problem.stage()
        x = later.state("x", upper=1)
        later.constrain("held", x.outgoing == x.incoming)
        later.objective(later.random([-80, 120]) / months * x.incoming)
    return problem


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cuts", ["single", "multi"])
@pytest.mark.parametrize("months", [1, 12])
def test_a_true_future_bound_need_not_hold_for_each_outcome(cuts, months):
    solution = contract(0, months).train(IterationLimit(10), cuts=cuts)
    assert solution.bound == pytest.approx(-10)
    assert solution.simulate(1).values["x"][0, 0] == pytest.approx(1)


@pytest.mark.parametrize(("months", "verdict"), [(1, "is false"), (12, "looks false")])
def test_a_future_bound_that_the_policy_beats_draws_a_warning(months, verdict):
    with pytest.warns(UserWarning, match=f"future_bound=25 {verdict}"):
        contract(25, months).train(IterationLimit(10))


def forward_sale(buy_back, output, **options):
    problem = Problem({"sold": 0}, sense="max", **options)
    now = problem.stage()
    now.objective(40 * now.state("sold").outgoing)
    waiting = problem.stage()
    held = waiting.state("sold")
    waiting.constrain("held", held.outgoing == held.incoming)
    later = problem.stage()
    short = later.variable("short")
    later.constrain("cover", short >= later.state("sold").incoming - later.random(output))
    later.objective(-buy_back * short)
    return problem


@pytest.mark.parametrize("options", [{}, {"future_bound": 0}])
@pytest.mark.parametrize(
    ("output", "best"), [([10, 20, 30], 800 - 1000 / 3), ([0, 1e6, 1e6], 4e7 - 1e8 / 3)]
)
def test_a_stage_that_only_its_future_bounds_is_solved(output, best, options):
    solution = forward_sale(100, output, **options).train(IterationLimit(30))
    assert solution.bound == pytest.approx(best)
    assert all(done.bound >= best * (1 - 1e-9) for done in solution.history)


@pytest.mark.parametrize("rule", [IterationLimit(5), BoundStalling(3, 1e-6)])
def test_a_stage_that_its_future_never_bounds_is_reported(rule):
    with pytest.raises(SolverError, match="stage 0: the LP is unbounded"):
        forward_sale(30, [10, 20, 30]).train(rule)


def test_outcomes_keep_their_numbers_after_one_that_cannot_happen():
    problem = Problem({})
    stage = problem.stage(probabilities=[0, 0.5, 0.5])
    stage.constrain("load", stage.variable("gas", upper=5) == stage.random([1, 2, 9]))
    with pytest.raises(InfeasibleError, match="outcome 2"):
        problem.train(IterationLimit(1))
