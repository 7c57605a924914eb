"""The measured gap, against the nested risk of what the simulated policy really pays."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from forebay.sddp import BoundStalling, Expectation, Gap, IterationLimit, MeanCVaR, Problem
from forebay.sddp.estimates import skewed_mean_with_interval
from forebay.sddp.gap import GapMeter, Survey
from forebay.sddp.tables import NodeTables

CHANCES, STAY, DISCOUNT = np.array([0.5, 0.3, 0.2]), 0.6, 0.9


def fill(node, rng, sign=1, wetness=1.0):
    """Two reservoirs, and a load that three ever dearer plants can also meet."""
    node.constrain("seen", node.variable("outcome") == node.random([0, 1, 2]))
    made, cost = 0, 0
    for name, rate in (("upper", 1.0), ("lower", 0.7)):
        volume, used = node.state(name, upper=60), node.variable(f"used {name}", upper=35)
        inflow = node.random(wetness * rng.uniform(0, 40, 3))
        node.constrain(name, volume.outgoing + used <= volume.incoming + inflow)
        made += rate * used
    for price, most in ((1, 8), (3, 8), (9, math.inf)):
        burnt = node.variable(f"burnt {price}", upper=most)
        made, cost = made + burnt, cost + price * rng.uniform(0.8, 1.2) * burnt
    node.constrain("load", made >= 52)
    node.objective(sign * cost)
    return node


def chain(seed, cvar=None, stages=4, sense="min"):
    rng, risk = np.random.default_rng(seed), MeanCVaR(*cvar) if cvar else Expectation()
    problem = Problem({"upper": 30, "lower": 20}, sense=sense, first_risk=risk)
    for _ in range(stages):
        stage = problem.stage(probabilities=CHANCES, discount=DISCOUNT, risk=risk)
        fill(stage, rng, 1 if sense == "min" else -1)
    return problem


def markov(seed, cvar=None):
    """After the first stage, the weather stays as it is with the chance `STAY`."""
    rng, risk = np.random.default_rng(seed), MeanCVaR(*cvar) if cvar else Expectation()
    problem, parents = Problem({"upper": 30, "lower": 20}, first_risk=risk), [None]
    for stage, kinds in enumerate((["dry"], ["dry", "wet"], ["dry", "wet"])):
        nodes = []
        for kind in kinds:
            node = problem.node(
                f"{kind} {stage}", probabilities=CHANCES, discount=DISCOUNT, risk=risk
            )
            nodes.append(fill(node, rng, wetness=0.6 if kind == "dry" else 1.3))
            for parent in parents:
                problem.edge(parent, node, edge_chance(parent and parent.name, node.name))
        parents = nodes
    return problem


def edge_chance(parent, child):
    if parent is None or child.startswith("stage"):
        return 1.0
    return STAY if parent[:3] == child[:3] else 1 - STAY


def cycle(seed):
    problem, rng = Problem({"upper": 30, "lower": 20}), np.random.default_rng(seed)
    seasons = [fill(problem.node(name, probabilities=CHANCES, discount=0.7), rng) for name in "ab"]
    for parent, child in zip([None, *seasons], [*seasons, seasons[0]], strict=True):
        problem.edge(parent, child)
    return problem


def true_cost(solution, cvar=None, sign=1):
    """Rebuild the tree from simulated paths, and take Rockafellar and Uryasev's minimum at each fork."""
    weight, tail = cvar or (0.0, 1.0)
    paths = solution.simulate(4000)
    steps = zip(paths.nodes, paths.values["outcome"].round(), sign * paths.objective, strict=True)
    leaves = {tuple(zip(nodes, seen, strict=True)): paid for nodes, seen, paid in steps}

    def value(below, step, parent):
        if step == paths.nodes.shape[1]:
            return 0.0
        costs, chances = [], []
        for (node, outcome), group in groupby(below, lambda leaf: leaf[step]):
            same = list(group)
            costs.append(leaves[same[0]][step] + DISCOUNT * value(same, step + 1, node))
            chances.append(edge_chance(parent, node) * CHANCES[int(outcome)])
        assert sum(chances) == pytest.approx(1), "the simulation has missed a branch"
        costs = np.array(costs)
        worst = min(u + np.maximum(costs - u, 0) @ chances / tail for u in costs)
        return (1 - weight) * costs @ chances + weight * worst

    return value(sorted(leaves), 0, None)


def samples(solution, count, paths, by_planes=False):
    meter, plan = GapMeter(solution._policy), Survey(paths, by_planes, 0.0)
    return [meter.follow(plan, solution.bound, [seed]) for seed in range(count)]


@pytest.mark.parametrize(
    ("build", "cvar", "cuts"),
    [
        (chain, None, "single"),
        (chain, (0.5, 0.3), "multi"),
        (chain, (1.0, 0.6), "single"),
        (markov, None, "multi"),
        (markov, (0.4, 0.25), "single"),
    ],
)
def test_a_small_tree_is_measured_exactly(build, cvar, cuts):
    solution = build(1, cvar).train(IterationLimit(2), cuts=cuts)
    found, cost = solution.gap(), true_cost(solution, cvar)
    assert (found["gap_kind"], found["gap_half_width"]) == ("exact", 0)
    assert found["policy_cost"] == pytest.approx(cost, rel=1e-8)
    assert found["gap"] == pytest.approx(cost / solution.bound - 1, rel=1e-6)
    assert sum(found["gap_by_node"].values()) == pytest.approx(found["gap"])
    assert found["gap"] > 1e-3


@pytest.mark.parametrize("by_planes", [False, True], ids=["all openings", "planes"])
@pytest.mark.parametrize("cvar", [None, (0.3, 0.4)], ids=["expectation", "CVaR"])
def test_intervals_cover_the_exact_gap_at_about_their_rate(cvar, by_planes):
    covered, errors = [], []
    for seed, build in enumerate((chain, chain, markov)):
        solution = build(seed, cvar).train(IterationLimit(2), shortcuts="on")
        cost, found = true_cost(solution, cvar), samples(solution, 40, 32, by_planes)
        assert {own.kind for own in found} == {"from_below" if cvar else "unbiased"}
        covered += [abs(own.policy_cost - cost) <= own.half_width for own in found]
        errors += [(own.policy_cost - cost) / own.half_width for own in found]
    assert np.mean(covered) >= 0.92
    assert np.quantile(np.abs(errors), 0.95) > 0.5, "intervals of half the width would do"


@pytest.mark.parametrize("cvar", [(0.5, 0.3), (1.0, 0.3), (0.3, 0.0)])
def test_under_cvar_the_two_estimates_enclose_the_gap(cvar):
    solution = chain(3, cvar).train(IterationLimit(3))
    cost = true_cost(solution, (cvar[0], max(cvar[1], 1e-9)))
    found = samples(solution, 10, 64)
    uppers = [own.bound + own.upper_excess for own in found if not math.isnan(own.upper_excess)]
    assert len(uppers) >= 8
    assert np.mean(np.array(uppers) >= cost) >= 0.9
    assert np.mean([own.policy_cost - own.half_width <= cost for own in found]) >= 0.9


def test_a_maximum_has_the_gap_of_its_mirror_image():
    low, high = (chain(2, sense=sense).train(IterationLimit(2)) for sense in ("min", "max"))
    assert high.gap(20)["gap"] == pytest.approx(low.gap(20)["gap"])
    assert high.gap()["policy_cost"] == pytest.approx(-true_cost(high, sign=-1))
    assert high.gap()["policy_cost"] < high.bound < 0


def test_round_a_cycle_the_gap_is_that_of_a_long_simulation():
    """The cuts are poor, so most of the gap lies past the discount at which paths start to end."""
    solution = cycle(0).train(IterationLimit(1))
    found, totals = solution.gap(600), solution.simulate(600, steps=18).total
    doubt = math.hypot(found["policy_cost_half_width"], 2 * totals.std() / math.sqrt(600))
    assert found["policy_cost"] == pytest.approx(totals.mean(), abs=doubt)
    assert found["gap_kind"] == "unbiased"
    assert doubt < 0.1 * (totals.mean() - solution.bound)


def test_random_endings_round_a_cycle_leave_no_bias():
    """Step n costs n, so the whole comes to 1 / (1 - 0.8)^2."""
    problem = Problem({"age": 0})
    node = problem.node("year", discount=0.8)
    age = node.state("age")
    node.constrain("wear", age.outgoing == age.incoming + 1)
    node.objective(age.outgoing)
    problem.edge(None, node), problem.edge(node, node)
    solution = problem.train(IterationLimit(1))
    found = samples(solution, 4, 1000)
    assert np.mean([own.policy_cost for own in found]) == pytest.approx(25, abs=found[0].half_width)
    assert found[0].half_width < 0.05 * (25 - solution.bound)


def with_rare_drought(chance):
    """Stock is cheap at first, and is needed only in the last stage of a rare line of nodes."""
    problem = Problem({"stock": 0})
    names = ("first", "usual", "dry", "drier")
    nodes = {name: problem.node(name, probabilities=[0.25] * 4) for name in names}
    for name, need, price in zip(names, (0, 1, 0, 50), (1, 1e4, 1e4, 1e4), strict=True):
        node = nodes[name]
        stock, bought = node.state("stock", upper=100), node.variable("bought")
        demand = need * node.random([0.7, 0.8, 0.9, 1.0])
        node.constrain("balance", stock.outgoing <= stock.incoming + bought - demand)
        node.objective(price * bought)
    problem.edge(None, nodes["first"])
    problem.edge(nodes["first"], nodes["usual"], 1 - chance)
    problem.edge(nodes["first"], nodes["dry"], chance)
    problem.edge(nodes["dry"], nodes["drier"])
    return problem


def test_a_branch_that_is_rarer_than_one_in_the_paths_is_still_seen():
    solution = with_rare_drought(1e-3).train(IterationLimit(5))
    exact = solution.gap()["policy_cost"]
    assert exact > 100 * solution.bound
    found = samples(solution, 20, 30)
    assert np.mean([abs(own.policy_cost - exact) <= own.half_width for own in found]) >= 0.9


def test_a_stalled_bound_is_not_taken_for_the_optimum(caplog):
    problem = with_rare_drought(1e-2)
    assert problem.train(BoundStalling(3, 1e-9)).bound < 2
    assert "The bound has stalled, but the gap is still" in caplog.text
    caplog.clear()
    assert problem.train().bound == pytest.approx(50, rel=0.01)
    assert not caplog.text


def test_a_policy_that_can_meet_a_dead_end_has_no_gap():
    problem = Problem({"stock": 0})
    for needs, most in (([0, 0], 10), ([0, 0], 0), ([0, 0], 0), ([1, 5], 0)):
        stage = problem.stage()
        stock, bought = stage.state("stock", upper=10), stage.variable("bought", upper=most)
        stage.constrain("balance", stock.outgoing == stock.incoming + bought - stage.random(needs))
        stage.objective(bought)
    solution = problem.train(Gap(relative=1e-6), IterationLimit(30))
    assert solution.history[-1].policy_cost == pytest.approx(5)
    policy = solution._policy
    policy.tables, policy.warm = NodeTables.empty(policy.graph), {}
    for found in (solution.gap(), solution.gap(4)):
        assert math.isnan(found["gap"])
        assert found["gap_infeasible_paths"] > 0


@pytest.mark.parametrize("problem", [chain(4, stages=12), chain(4, (0.5, 0.3), 12), cycle(1)])
def test_without_a_rule_training_stops_on_the_gap(problem):
    solution = problem.train(forward_passes=4)
    last = solution.history[-1]
    assert last.gap + last.gap_half_width <= 0.01
    assert last.gap_paths >= 30
    assert solution.gap(100, seed=1)["gap"] <= 0.01


def test_measuring_leaves_no_trace_on_training():
    class Never:
        def is_met(self, history):
            return False

    problem, options = chain(5, (0.5, 0.3), 12), {"shortcuts": "on", "forward_passes": 2}
    watched = problem.train(Never(), IterationLimit(12), **options).history
    plain = problem.train(IterationLimit(12), **options).history
    assert sum(done.gap_paths > 0 for done in watched) >= 2
    for name in ("bound", "solves", "work_seconds"):
        assert [getattr(done, name) for done in watched] == [getattr(done, name) for done in plain]


def test_the_rule_counts_the_interval_and_not_a_sampled_cost():
    done = chain(0).train(IterationLimit(1)).history[-1]
    done = replace(done, bound=-200.0, sampled_cost=-200.0, half_width=0.0)
    assert not Gap(relative=0.5).is_met([done])
    done = replace(done, policy_cost=-196.0, gap=0.02, gap_half_width=0.01, gap_paths=50)
    assert Gap(relative=0.031).is_met([done])
    assert Gap(absolute=6.1).is_met([done])
    assert not Gap(absolute=5.9, relative=0.029).is_met([done])


@pytest.mark.parametrize("count", [8, 30, 200])
def test_the_interval_holds_for_a_long_tail(count):
    draws = np.random.default_rng(0).lognormal(0, 1, (500, count))
    found = np.array([skewed_mean_with_interval(sample) for sample in draws])
    assert 0.92 <= np.mean(np.abs(found[:, 0] - math.exp(0.5)) <= found[:, 1]) <= 0.99
