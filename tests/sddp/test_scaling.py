"""Problems of one's own, in any units and with odd numbers in them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from forebay import SolverError
from forebay.sddp import BoundStalling, Gap, IterationLimit, Problem, highs
from forebay.sddp.duality import from_duals

INFLOWS, LOAD, START, FULL = [[300, 40], [100, 10], [50, 0]], 200, 150, 400
PLANTS = [(80, 40), (80, 120), (np.inf, 3000)]


def reservoir(volume=1.0, flow=1.0, power=1.0, money=1.0, row=1.0, most=np.inf, extra_cost=0.0):
    """Each factor turns the plain unit into another. `most` stands in for infinity."""
    problem = Problem({"volume": START * volume})
    for inflows in INFLOWS:
        stage = problem.stage()
        level = stage.state("volume", upper=FULL * volume)
        used, spilled = (stage.variable(name, upper=most * flow) for name in ("used", "spilled"))
        made = [
            stage.variable(f"plant {n}", upper=min(mw, most) * power)
            for n, (mw, _) in enumerate(PLANTS)
        ]
        net = (stage.random(inflows) * flow - used - spilled) * (2.5 * volume / flow)
        stage.constrain("water", row * (level.outgoing - level.incoming - net) == 0)
        rate = stage.random([0.5, 0.6]) * (power / flow)
        stage.constrain("load", rate * used + sum(made) == LOAD * power)
        costs = (cost * money / power * mw for mw, (_, cost) in zip(made, PLANTS, strict=True))
        stage.objective(sum(costs) + extra_cost * stage.variable("extra"))
    return problem


def extensive_form():
    """Seven decisions and their fourteen outcomes in one LP, in the plain units."""
    nodes = [(0, None, 0), (0, None, 1)]
    for parent, (stage, _, _) in enumerate(nodes):
        nodes += [(stage + 1, parent, outcome) for outcome in range(2) if stage < 2]
    matrix, right, costs = np.zeros((2 * len(nodes), 6 * len(nodes))), [], []
    for at, (stage, parent, outcome) in enumerate(nodes):
        rows = [[1, 2.5, 2.5, 0, 0, 0], [0, (0.5, 0.6)[outcome], 0, 1, 1, 1]]
        matrix[2 * at : 2 * at + 2, 6 * at : 6 * at + 6] = rows
        if parent is not None:
            matrix[2 * at, 6 * parent] = -1
        right += [2.5 * INFLOWS[stage][outcome] + (START if parent is None else 0), LOAD]
        costs += [0, 0, 0, *(cost / 2 ** (stage + 1) for _, cost in PLANTS)]
    bounds = [(0, FULL), (0, None), (0, None), *((0, mw) for mw, _ in PLANTS)] * len(nodes)
    return linprog(costs, A_eq=matrix, b_eq=right, bounds=bounds).fun


def assert_optimal(problem, money=1.0, **options):
    solution = problem.train(
        Gap(relative=1e-9), IterationLimit(40), forward_passes="all", **options
    )
    assert 1 < len(solution.history) < 40
    for found in (solution.bound, solution.history[-1].exact_cost):
        assert found == pytest.approx(extensive_form() * money, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(25))
def test_any_units_give_the_extensive_forms_optimum(seed):
    factors = 10 ** np.random.default_rng(seed).uniform(-6, 9, 5)
    assert_optimal(reservoir(*factors), factors[3], cuts=["single", "multi"][seed % 2])


@pytest.mark.parametrize("most", [1e6, 1e9, 1e15, 1e30])
def test_huge_numbers_that_stand_for_no_limit_change_nothing(most):
    assert_optimal(reservoir(most=most))


@pytest.mark.parametrize("extra_cost", [1e-30, 1e-10, 4e14])
def test_one_far_off_cost_changes_nothing(extra_cost):
    assert_optimal(reservoir(extra_cost=extra_cost))


@pytest.mark.parametrize("demand", [[10, 20], [10, 130]])
def test_a_penalty_thirteen_orders_up_leaves_small_costs_their_say(demand):
    problem = Problem({"stock": 0})
    buy = problem.stage()
    cheap, dear = buy.variable("cheap", upper=15), buy.variable("dear", upper=85)
    buy.constrain("bought", buy.state("stock").outgoing == cheap + dear)
    buy.objective(cheap + 1.01 * dear)
    use = problem.stage()
    short, late = use.variable("short"), use.variable("late")
    use.constrain("met", use.state("stock").incoming + short + late >= use.random(demand))
    use.objective(1e13 * short + 2e13 * late)
    solution = problem.train(IterationLimit(8))
    bought = min(max(demand), 100)
    best = 15 + 1.01 * (bought - 15) + 1e13 * (max(demand) - bought) / 2
    assert solution.bound == pytest.approx(best, rel=1e-3 if best < 100 else 1e-12)
    assert solution.simulate(1).values["dear"][0, 0] == pytest.approx(bought - 15)


def test_a_stalling_rule_is_relative_in_any_unit():
    lengths = [
        len(reservoir(money=money).train(BoundStalling(2, 1e-4), forward_passes="all").history)
        for money in (1, 1e-12)
    ]
    assert lengths[0] == lengths[1] > 3


def test_a_relative_gap_closes_on_an_optimum_of_zero():
    problem = Problem({"x": 0.3})
    for sign in (1, -1):
        stage = problem.stage()
        x = stage.state("x")
        stage.constrain("kept", x.outgoing == x.incoming)
        stage.objective(sign * 0.1 * x.incoming + sign * 0.2 * x.outgoing)
    assert len(problem.train(Gap(relative=1e-6), IterationLimit(9)).history) < 9


@pytest.mark.parametrize("seed", range(10))
def test_any_duals_give_a_bound_that_holds_at_every_state(seed):
    rng = np.random.default_rng(seed)
    matrix, costs, needs = rng.random((4, 7)), rng.random(7), rng.random(4)

    def solved(state):
        bounds = [(state, state), *[(0, 9)] * 6]
        return linprog(costs, A_ub=-matrix, b_ub=-needs, bounds=bounds)

    best = solved(0.2)
    lower, upper = np.array([[0.2, *[0] * 6], [0.2, *[9] * 6]])
    rows = sparse.csr_array(matrix), needs, np.full(4, np.inf)
    lp = highs.LoadedLp(costs, 0.0, lower, upper, *rows)
    assert from_duals(lp, best.x, -best.ineqlin.marginals).answer.value == pytest.approx(best.fun)
    rough = from_duals(lp, best.x, -best.ineqlin.marginals + 0.05 * rng.standard_normal(4)).answer
    for state in (0.0, 0.2, 1.0):
        assert rough.value + rough.reduced_costs[0] * (state - 0.2) <= solved(state).fun + 1e-12


def test_answers_that_highs_never_calls_optimal_still_give_valid_cuts(monkeypatch):
    run, answer = highs.Highs.run, highs.Highs.answer

    def unsure(self):
        status = run(self)
        return highs.Status.FAILED if status is highs.Status.OPTIMAL else status

    def inflated(self):
        found = answer(self)
        return found._replace(value=1.01 * found.value, row_duals=found.row_duals * (1 + 1e-11))

    monkeypatch.setattr(highs.Highs, "run", unsure)
    monkeypatch.setattr(highs.Highs, "answer", inflated)
    bound = reservoir().train(IterationLimit(10), forward_passes="all").bound
    assert extensive_form() * (1 - 1e-5) < bound <= extensive_form() * (1 + 1e-13)


def test_a_row_that_highs_refuses_is_an_error(monkeypatch):
    add = highs.Highs.add_dense_rows
    monkeypatch.setattr(
        highs.Highs,
        "add_dense_rows",
        lambda self, columns, rows, lower: add(self, columns, rows * 1e18, lower),
    )
    with pytest.raises(SolverError, match="refused by HiGHS"):
        reservoir().train(IterationLimit(2))
