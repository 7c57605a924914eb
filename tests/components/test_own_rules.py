"""Rules in Python, against an extensive form that has the same rules written out."""

import copy
import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import forebay
from forebay import pipeline
from forebay.case.settings.layers import with_overrides
from forebay.cli.main import main
from forebay.components import registry
from forebay.components.rules.records import Rules
from forebay.examples import write_example
from forebay.pipeline.inputs import Stored
from forebay.sddp.problem import realise
from forebay.study.stage import merged_blocks
from tests.support.editing import editing, write_json, write_table
from tests.support.engine import assert_every_variant_reaches
from tests.support.manual import run_page
from tests.support.small import DATES, PARTS
from tests.support.stores import day_system, optimum, random_batteries, write

EXACT = 1e-7
TONNES_PER_MWH, CAP_TONNES = [0.9, 0.4, 0.7], 15_000
GAS, PEAKER = "thermal 1", "thermal 2"


def reserve_and_cap(stage):
    made, most = stage["thermal_generation_mw"], stage["thermal_max_mw"]
    lacking = stage.variable("Reserve lacking")
    spare = sum(most[plant] - made[plant] for plant in made)
    stage.require("Reserve", spare + lacking >= 0.3 * sum(stage["load_mw"].values()))
    stage.charge("Reserve", 90 * lacking @ stage.block_hours)
    if stage.start.month > 3:
        tonnes = sum(rate * mw for rate, mw in zip(TONNES_PER_MWH, made.values(), strict=True))
        bought = stage.variable("Permits", lower=-2000, by_block=False)
        stage.require("Cap", stage.block_hours @ tonnes - bought <= CAP_TONNES)
        stage.charge("Permits", 60 * bought + 1000)


def reserve_and_cap_written_out(system):
    def rules(lp, stage, blocks, storage):
        cost, tonnes = [], []
        for block in blocks:
            most_mw, lacking = sum(plant[2] for plant in system.thermals), lp.var()
            used = [(1, column) for column in block.thermals]
            lp.row([*used, (-1, lacking)], -math.inf, most_mw - 0.3 * block.load_mw)
            cost.append((90 * block.hours, lacking))
            tonnes += zip(block.hours * np.array(TONNES_PER_MWH), block.thermals, strict=True)
        if stage:
            lp.row([*tonnes, (-1, bought := lp.var(-2000))], -math.inf, CAP_TONNES)
            cost += [(60, bought), (1000, lp.var(1, 1))]
        return cost

    return rules


def stored_with(rules, case):
    store = pipeline.validate(case, case.parent / "run", rules=rules)
    pipeline.sample(pipeline.fit(store))
    return Stored.of(store, with_overrides(store.attrs["settings"], {}))


def run(case, rules, **options):
    return forebay.run(case, case.parent / "run", workers=1, rules=rules, **options)


@pytest.fixture
def case(tmp_path):
    return write(day_system(0, iterations=3), random_batteries(0), tmp_path / "case")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules") / "case"
    return run(write(day_system(1, iterations=25), [], folder), reserve_and_cap)


def test_every_variant_of_training_reaches_the_optimum(tmp_path):
    system, batteries = day_system(0, cvar=(0.5, 0.5)), random_batteries(0)
    best = optimum(system, batteries, reserve_and_cap_written_out(system))
    assert best > 1.01 * optimum(system, batteries)
    stored = stored_with(reserve_and_cap, write(system, batteries, tmp_path / "case"))
    merged, valid = merged_blocks(stored.model().study)
    assert valid.all() and not np.isnan(merged.case[Rules].lower[1:]).any()
    assert_every_variant_reaches(stored, best, EXACT, 200)


@pytest.mark.parametrize("seed", range(6, 12))
def test_merged_blocks_never_cost_more_under_random_rules(seed, tmp_path):
    """Weights are by hours, alike or random, and the rules come with slack, as a user's would."""
    rng = np.random.default_rng(seed)

    def rules(stage):
        def weights():
            return [np.ones(4), stage.block_hours / 200, rng.normal(size=4)][rng.integers(3)]

        values = [
            stage["thermal_generation_mw"][GAS],
            stage["hydro_generation_mw"][0] - stage["hydro_max_mw"][0],
            stage["battery_stored_mwh"]["Long"] / 20,
            stage["battery_discharge_mw"]["Daily"] - 0.1 * stage["load_mw"]["bus 0"],
            stage["storage_hm3"][0] / 10 * np.ones(4),
        ]
        for number in range(3):
            first, second = (values[at] * weights() for at in rng.choice(5, 2, replace=False))
            side = rng.choice([-1, 1]) * (first - second)
            by_block = rng.random() < 0.5
            slack = stage.variable(f"slack {number}", by_block=by_block)
            side = side if by_block else side.sum()
            stage.require(f"rule {number}", side - slack <= rng.normal(0, 10, side.terms.shape))
            hours = stage.block_hours if by_block else stage.hours
            stage.charge("slack", np.sum(300 * slack * hours))
        if seed % 4 == 0:
            stage.charge("odd", values[0] @ (100 * weights()))

    case = write(day_system(seed), random_batteries(seed), tmp_path / "case")
    if seed % 2:
        limits = {"hydro_id": 0, "block_id": 1, "max_turbined_m3s": 20.0}
        write_table(case / "constraints/hydro_bounds.parquet", [limits | {"stage_id": 1}])
    graph = stored_with(rules, case).model(relax=True).graph
    pairs = [(node, node.relaxation) for node in graph.nodes if node.relaxation]
    assert len(pairs) == 3 or seed % 4 == 0
    for node, merged in pairs:
        inputs = node.process.inputs(graph.initial_exogenous[None], node.draws[None])[0, 0]
        slope = -rng.uniform(0, [100, 5e4])
        exact, relaxed = (
            least(lp, graph.initial_state, inputs, slope) for lp in (node.problem, merged)
        )
        assert relaxed <= exact + 1e-8 * abs(exact)


def least(problem, state, inputs, final_slope):
    lp = realise(problem, state, inputs)
    lp.cost[lp.state_out] += final_slope
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    return milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper)).fun + lp.offset


def test_a_reward_and_a_rule_on_one_block_reach_the_optimum(tmp_path):
    def rules(stage):
        gas = stage["thermal_generation_mw"][GAS]
        sold = stage.variable("Steam", by_block=False)
        stage.require("Boiler", sold <= gas["b2"] + stage["storage_hm3"]["plant 0"] / 50)
        stage.charge("Steam", -500 * stage.hours * sold)

    def written_out(lp, stage, blocks, storage):
        lp.row([(1, sold := lp.var()), (-1, blocks[2].thermals[1]), (-0.02, storage)], -math.inf, 0)
        return [(-500 * sum(block.hours for block in blocks), sold)]

    system = day_system(3)
    best = optimum(system, [], written_out)
    assert best < 0
    stored = stored_with(rules, write(system, [], tmp_path / "case"))
    assert_every_variant_reaches(stored, best, EXACT, 200)


def test_a_cost_alone_is_a_dearer_fuel(tmp_path):
    def tax(stage):
        stage.charge("<Tax>", 25 * stage["thermal_generation_mw"][GAS] @ stage.block_hours)

    system, dearer = day_system(2, iterations=20), day_system(2)
    bus, cost, most_mw = system.thermals[1]
    dearer.thermals[1] = bus, cost + 25, most_mw
    found = run(write(system, [], tmp_path / "case"), tax)
    assert found.lower_bound == pytest.approx(optimum(dearer, []), rel=EXACT)
    assert "<Tax>" in set(found.table("cost").cost_kind)
    found.report(tmp_path / "report.html")
    assert "<Tax>" not in (tmp_path / "report.html").read_text()
    with pytest.raises(forebay.InputError, match="made with rules"):
        run(tmp_path / "case", None)


def test_variables_costs_and_duals_are_in_the_results(whole):
    system, plan = day_system(1), whole.simulation
    best = optimum(system, [], reserve_and_cap_written_out(system))
    assert float(plan.total_cost @ plan.probability) == pytest.approx(best, rel=EXACT)
    assert plan.rule_variable_name.values.tolist() == ["Reserve lacking", "Permits"]
    lacking_mw, permits = plan.rule_value.transpose("rule_variable", ...)
    paid = plan.cost.sel(cost_kind="Reserve").values
    assert paid == pytest.approx((90 * lacking_mw * plan.block_hours).sum("block").values)
    assert paid.max() > 0
    paid = plan.cost.sel(cost_kind="Permits").values
    assert paid[:, 1:] == pytest.approx(60 * permits.values[:, 1:, 2] + 1000)
    assert not paid[:, 0].any()
    per_mwh = whole.dual("Reserve") / plan.block_hours
    assert per_mwh.values[lacking_mw.values > 1e-6] == pytest.approx(90)
    buys = permits.isel(block=0).values[:, 1:] > -1999
    assert buys.any() and whole.dual("Cap").sum("block").values[:, 1:][buys] == pytest.approx(-60)
    assert set(whole.table("rule_dual").rule_name) == {"Reserve", "Cap"}


@pytest.mark.parametrize("as_table", [False, True])
def test_rules_hold_across_boundary_cuts(whole, as_table, tmp_path):
    first, boundary = copy.deepcopy(day_system(1, iterations=10)), whole.location
    first.dates, first.noise = first.dates[:3], first.noise[:2]
    if as_table:
        assert main(["export", boundary, str(tmp_path), "--cuts=2031-05-01"]) == 0
        boundary = tmp_path / "cuts-2031-05-01.parquet"
    found = run(write(first, [], tmp_path / "case"), reserve_and_cap, boundary=boundary)
    assert found.lower_bound == pytest.approx(whole.lower_bound, rel=EXACT)


def test_later_steps_and_questions_have_the_rules_without_the_code(tmp_path, capsys):
    case, store = forebay.write_case(tmp_path / "case", **PARTS), str(tmp_path / "run")
    file = tmp_path / "mine.py"
    file.write_text(
        "def rules(stage):  # a remark of the author\n"
        "    made, load = stage['thermal_generation_mw'], stage['load_mw']['system']\n"
        "    stage.require('Inertia', made['Gas'] >= 0.2 * load)\n"
    )
    assert main(["validate", str(case), "--out", store, "--rules", str(file)]) == 0
    file.unlink()
    for step in ("fit", "sample", "train", "simulate"):
        assert main([step, store, *(["--workers=1"] if step in ("train", "simulate") else [])]) == 0
    found = forebay.open_run(store)
    found.backtest(years=[1991, 1992])
    plans = [found.simulation, found.what_if("more", load="110%", workers=1)]
    for plan, load_mw in zip(plans, (170, 187), strict=True):
        assert float(plan.thermal_generation_mw.sel(thermal=1).min()) == pytest.approx(
            0.2 * load_mw
        )
    replayed = found.table("thermal_generation_mw", what_if="backtest")
    assert replayed[replayed.thermal_name == "Gas"].value.min() == pytest.approx(34)
    assert "the function mine.py:rules adds 1 rule" in json.dumps(found.info())
    found.report(tmp_path / "report.html")
    assert "Inertia" in (tmp_path / "report.html").read_text()
    for path in (tmp_path / "run").rglob("*"):
        assert path.is_dir() or b"a remark" not in path.read_bytes()


def test_a_store_is_never_run_again_with_other_rules(case):
    def with_cap(most_mw):
        return lambda stage: stage.require("Cap", stage["thermal_generation_mw"][GAS] <= most_mw)

    pipeline.validate(case, case.parent / "run", rules=with_cap(5))
    with pytest.raises(forebay.InputError, match="made with rules in Python"):
        run(case, None)
    run(case, with_cap(5))
    for rules, said in ((None, "none are given now"), (with_cap(6), "without these rules")):
        with pytest.raises(forebay.InputError, match=said):
            run(case, rules)
    assert run(case, with_cap(5), iterations=5).summary["iterations"] == 5
    assert "rule" not in run(case, None, overwrite=True).simulation.dims


def test_a_warm_start_keeps_no_cut_of_other_rules(whole, tmp_path):
    system = day_system(1, iterations=25)
    case = write(system, [], tmp_path / "case")
    with pytest.raises(forebay.InputError, match="trained with rules in Python"):
        run(case, None, warm_start=whole)
    found = run(case, lambda stage: stage.charge("None", 0), warm_start=whole, overwrite=True)
    assert found.lower_bound == pytest.approx(optimum(system, []), rel=EXACT)


def test_no_file_of_a_case_is_run_unless_the_caller_names_it(case):
    (case / "rules.py").write_text("raise SystemExit('it ran')")
    assert main(["validate", str(case)]) == 0
    assert main(["validate", str(case), "--set", f"rules={case / 'rules.py'}"]) == 2


def test_an_infeasible_rule_is_named(case):
    def rules(stage):
        stage.require("Too much", stage["thermal_generation_mw"][GAS] >= 500)

    with pytest.raises(forebay.InfeasibleError) as raised:
        run(case, rules)
    assert "rule 0 (Too much), lower bound = 500 (the rules in Python)" in str(raised.value)
    assert f"({GAS}), max_generation_mw" in str(raised.value)


def test_a_rule_on_data_alone_that_fails_is_named(case):
    with pytest.raises(forebay.InfeasibleError, match=r"rule 0 \(Firm\)"):
        run(case, lambda stage: stage.require("Firm", stage["thermal_max_mw"][GAS] >= 500))


def test_a_cycle_needs_a_floor_under_a_reward(case):
    with editing(case / "stages.json") as content:
        steps = [{"source_id": t, "target_id": (t + 1) % 3, "probability": 1.0} for t in range(3)]
        content["policy_graph"] |= {"type": "cyclic", "transitions": steps}

    def rules(stage):
        stage.charge("Rafting", -5 * stage["spillage_m3s"][0] @ stage.block_hours)

    with pytest.raises(forebay.InputError, match=r"'Rafting' is unbounded.*cyclic study"):
        run(case, rules, settings={"simulation.selection": None})


KEPT = []


def keeps_an_expression(stage, gas):
    KEPT.append(gas)
    stage.require("Ramp", gas - KEPT[0] <= 5)


MISTAKES = {
    "Did you mean 'thermal_generation_mw'": lambda s, gas: s["thermal_generation"],
    "Prices and duals follow": lambda s, gas: s["price_per_mwh"],
    "there is no thermal 'Coal'": lambda s, gas: s["thermal_generation_mw"]["Coal"],
    "has an expression for each thermal": lambda s, gas: 2 * s["thermal_generation_mw"],
    "combines 4 values with 3": lambda s, gas: gas * [1, 2, 3],
    "the shape (4, 4)": lambda s, gas: np.eye(4) * gas,
    "has 2 values": lambda s, gas: s.require("Two", gas[:2] <= 3),
    "no one block 'peak'": lambda s, gas: gas["peak"],
    "no block 4 among 4": lambda s, gas: gas[4],
    "has no blocks": lambda s, gas: s["storage_hm3"][0][1],
    "two expressions is not linear": lambda s, gas: gas * gas,
    "numpy.dot does not take": lambda s, gas: np.dot(s.block_hours, gas),
    "a power": lambda s, gas: gas**2,
    "max and min are not linear": lambda s, gas: max(gas, 3),
    "as two rules": lambda s, gas: s.require("Band", 1 <= gas <= 3),
    "no value until": lambda s, gas: math.sqrt(gas[0]),
    "is NaN": lambda s, gas: gas <= pd.Series([1, 2, None, 4]),
    "inf is too large": lambda s, gas: gas * math.inf,
    "'5' is no number": lambda s, gas: gas <= "5",
    "None is no number": lambda s, gas: gas + None,
    "divides by zero": lambda s, gas: gas / 0,
    "is no comparison": lambda s, gas: s.require("Empty", sum([]) <= 3),
    "no name for a rule": lambda s, gas: s.require(gas <= 3, "Swapped"),
    "has a rule 'A' already": lambda s, gas: [s.require("A", gas <= 3) for _ in "12"],
    "within the bounds of the variable": lambda s, gas: s.variable("x", 2, 1),
    "is an expression": lambda s, gas: s.variable("x", upper=gas),
    "is by block": lambda s, gas: s.charge("Tax", 5 * gas),
    "one of Forebay's own costs": lambda s, gas: s.charge("thermal", 5),
    "of another stage": keeps_an_expression,
    "raised ZeroDivisionError": lambda s, gas: 1 / 0,
}


@pytest.fixture(scope="module")
def any_case(tmp_path_factory):
    return write(day_system(0), [], tmp_path_factory.mktemp("mistakes") / "case")


@pytest.mark.parametrize("said", MISTAKES)
def test_a_mistake_is_named_with_its_line_and_stage(said, any_case):
    def rules(stage):
        MISTAKES[said](stage, stage["thermal_generation_mw"][GAS])

    with pytest.raises(forebay.InputError) as raised:
        run(any_case, rules)
    (issue,) = raised.value.issues
    assert said in str(issue)
    assert issue.file == __file__ and issue.place.startswith("line ") and "(2031-0" in issue.place
    assert not (any_case.parent / "run").exists()


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        (lambda s: None, "adds nothing"),
        (lambda s: s["load_mw"]["bus 0"] <= 3, "returns a"),
        (lambda s: s.charge("Gift", -s.variable("x").sum()), "end through the variable 'x'"),
        (lambda s: s.charge("Dump", -1e4 * s["excess_mw"][0] @ s.block_hours), "'Dump' is unbo"),
        (5, "is no function"),
        ("absent.py", "there is no file"),
        ("absent_module:rules", "there is no module"),
        ("json:ruls", "has no function 'ruls'"),
        ("a b", "neither a module nor a file"),
    ],
)
def test_rules_that_cannot_be_used_are_refused(rules, said, any_case):
    with pytest.raises(forebay.InputError, match=said):
        run(any_case, rules)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("def rules(:\n", "SyntaxError"),
        ("\nimport absent_module\n", "line 2"),
        ("", "Define rules"),
    ],
)
def test_a_faulty_file_gets_no_traceback(text, said, any_case, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(text)
    assert main(["validate", str(any_case), "--rules", str(tmp_path / "mine.py")]) == 2
    error = capsys.readouterr().err
    assert said in error and "mine.py" in error and "Traceback" not in error


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The names that the manual's page defines, on a shorter simulation."""
    monkeypatch.chdir(tmp_path)
    write_example("valley", tmp_path / "valley")
    file = tmp_path / "valley/forebay.toml"
    file.write_text(file.read_text().replace("scenarios = 200", "scenarios = 5"))
    listed = list(registry.COMPONENTS)
    yield run_page("docs/rules.md", {"iterations=5": "iterations=2, workers=1"})
    registry.COMPONENTS[:] = listed


def test_the_manuals_cap_and_annual_budget_hold(page, tmp_path):
    plan = page["run"].simulation.isel(stage=slice(12, None))
    made_mwh = (plan.thermal_generation_mw * plan.block_hours).sum("block").values
    assert (made_mwh @ [0.95, 0.4, 0.75]).max() == pytest.approx(90_000)

    # Without water, coal replaces gas until the budget of each of two calendar years is spent.
    dry = {"name": "Dry", "max_storage_hm3": 1, "initial_storage_hm3": 0}
    parts = PARTS | {
        "start": "2031-10",
        "months": 6,
        "hydros": [dry | {"max_turbined_m3s": 1, "max_generation_mw": 1}],
        "inflows": pd.DataFrame({"Dry": 0.0}, DATES),
    }
    assert main(["expand", str(forebay.write_case("short", **parts)), "full"]) == 0
    budget = {"id": 0, "name": "Permit", "thermal_id": 0, "annual_mwh": 50_000}
    write_json(tmp_path / "full/system/budgets.json", {"budgets": [budget]})
    found = forebay.run("full", "runs/dry", iterations=8, workers=1)
    assert found.lower_bound == pytest.approx(183 * 24 * 170 * 110 - 100_000 * (110 - 30), rel=1e-9)
