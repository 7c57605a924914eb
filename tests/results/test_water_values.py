"""Water values are slopes of the optimum of what follows the stage."""

import copy

import numpy as np
import pandas as pd
import pytest

from forebay.cli.main import main
from tests.results.runs import NAMES, WHOLE_TREE, markov_case, run_case, run_system
from tests.support.oracle import optimum
from tests.support.systems import random_system

STEP_HM3 = 1e-2


def after(system, stage, storage, inflow):
    """Return the system that starts where the stage ends, in this state."""
    rest = copy.deepcopy(system)
    rest.dates, rest.load, rest.noise = (
        v[stage + 1 :] for v in (rest.dates, rest.load, rest.noise)
    )
    for plant, volume, flow in zip(rest.plants, storage, inflow, strict=True):
        plant.start, plant.last_inflow = volume, flow
    return rest


def savings(system, step=STEP_HM3, chain=None):
    """Return what a step of storage saves per hm3, by plant."""
    found, base = [], optimum(system, chain)
    for index in range(len(system.plants)):
        wetter = copy.deepcopy(system)
        wetter.plants[index].start += step
        found.append((base - optimum(wetter, chain)) / step)
    return np.array(found)


def ask(run, stage, storage, inflow, **options):
    state = {"storage": dict(enumerate(storage)), "past_inflow_m3s": dict(enumerate(inflow))}
    return run.water_values(stage, **state, **options)


@pytest.mark.parametrize("cvar", [None, (0.5, 0.4)])
def test_solving_gives_the_finite_difference_at_any_state(cvar, tmp_path):
    system = random_system(2, cvar=cvar, iterations=1)
    run, rng = run_system(system, tmp_path, 1), np.random.default_rng(0)
    for _ in range(3):
        storage = [rng.uniform(p.dead, p.dead + 0.3 * (p.full - p.dead)) for p in system.plants]
        inflow = rng.uniform(10, 60, 3)
        rest, found = after(system, 1, storage, inflow), ask(run, 1, storage, inflow, solve=True)
        np.testing.assert_allclose(found.future_cost, optimum(rest), rtol=1e-7)
        np.testing.assert_allclose(found.water_value_per_hm3, savings(rest), rtol=1e-4)
        assert found.water_value_per_hm3[0] > 0
        assert (ask(run, 1, storage, inflow).future_cost <= optimum(rest) * (1 + 1e-7)).all()


@pytest.mark.parametrize("stage", [0, 1])
def test_the_cuts_give_the_optimum_s_slope_wherever_the_policy_goes(stage, named, tight):
    smooth = 0
    for scenario in (0, 13, 26):
        at = named.simulation.isel(scenario=scenario, stage=stage)
        state = at.storage_hm3.values, at.inflow_m3s.values
        rest, found = after(tight, stage, *state), ask(named, stage, *state)
        np.testing.assert_allclose(found.future_cost, optimum(rest), rtol=1e-7)
        more, less, value = savings(rest), savings(rest, -STEP_HM3), found.water_value_per_hm3
        # The policy often stops at a kink, where any slope between the two sides is right.
        assert (more - 1e-4 * abs(more) <= value).all()
        assert (value <= less + 1e-4 * abs(less)).all()
        smooth += np.isclose(more, less, rtol=1e-4).sum()
    assert smooth


def test_each_node_has_its_own_water_value(tmp_path):
    case, system, (flows, stay) = markov_case(tmp_path / "case")
    run = run_case(case, tmp_path / "run", settings=WHOLE_TREE)
    storage = [system.plants[0].dead + 5, system.plants[1].dead]
    found = run.water_values(1, storage=dict(enumerate(storage)), solve=True).set_index("node")
    for regime in (0, 1):
        expected = savings(after(system, 1, storage, [0, 0]), chain=[(flows[2], [stay[regime]])])[0]
        np.testing.assert_allclose(found.water_value_per_hm3[10 + regime], expected, rtol=1e-4)
    assert found.water_value_per_hm3[10].sum() > found.water_value_per_hm3[11].sum()
    assert set(run.water_values(node=11).node) == {11}


def test_per_mwh_counts_the_whole_cascade_and_curves_fall(valley):
    curve = valley.water_values("2030-04-01", "highmoor", points=9)
    np.testing.assert_allclose(curve.storage_hm3, np.linspace(400, 3000, 9))
    mwh_per_hm3 = (0.9 + 0.45) / 0.0036
    np.testing.assert_allclose(curve.water_value_per_mwh * mwh_per_hm3, curve.water_value_per_hm3)
    assert curve.water_value_per_hm3.is_monotonic_decreasing
    assert curve.water_value_per_hm3.nunique() > 1
    assert 0 < curve.explored.sum() < 9
    point = valley.water_values(2, 0, storage={"Highmoor": "25%"})
    pd.testing.assert_frame_equal(point, curve[2:3].reset_index(drop=True))


def test_the_last_stage_has_the_given_end_value(tmp_path):
    prices = {"policy.terminal_water_value_per_hm3": {"0": 1200.0, "2": 300.0}}
    run = run_system(random_system(0, iterations=1), tmp_path, 1, prices)
    for solve in (False, True):
        assert run.water_values(2, solve=solve).water_value_per_hm3.tolist() == [1200, 0, 300]


def test_the_command_states_the_sign_and_keeps_names(named, tmp_path, capsys):
    assert main(["water-values", named.location, "--stage", "0", "--storage", "=1+1=50%"]) == 0
    shown = capsys.readouterr()
    assert "A positive water value is the future cost that one more hm3" in shown.err
    for name, line in zip(NAMES, shown.out.splitlines()[1:], strict=True):
        assert line.startswith(name)
    assert "50.00" in shown.out.splitlines()[2]
    out = tmp_path / "values.csv"
    assert main(["water-values", named.location, "--points", "4", "--out", str(out)]) == 0
    written, asked = pd.read_csv(out), named.water_values(points=4)
    assert len(written) == 3 * 3 * 4
    np.testing.assert_allclose(written.water_value_per_mwh, asked.water_value_per_mwh)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--plant", "São Simon"], "Did you mean 'São Simão'?"),
        (["--stage", "2031-04-15"], "the date on which a stage ends, from 2031-04-01"),
        (["--stage", "0", "--node", "1"], "the stage has no node 1"),
        (["--storage", "0=1e6"], "does not fit"),
        (["--storage", "101%"], "does not fit"),
        (["--storage", "0=12,5"], "'12,5' is no storage"),
        (["--storage", "0=nan"], "'nan' is no storage"),
        (["--storage", "100"], "a volume needs a plant"),
        (["--past-inflow", "0=1:2"], "the policy reads 1 past inflows"),
        (["--points", "1"], "Give 2 to"),
        (["--out", "values.txt"], "End it in .parquet, .csv or .xlsx"),
    ],
)
def test_a_bad_question_gets_a_clear_answer(arguments, words, named, capsys):
    assert main(["water-values", named.location, *arguments]) == 2
    assert words in capsys.readouterr().err


def test_a_plant_is_found_whatever_its_case_and_accents(named, capsys):
    assert main(["water-values", named.location, "--plant", "São Simão"]) == 0
    exact = capsys.readouterr().out
    assert main(["water-values", named.location, "--plant", "sao simao"]) == 0
    assert capsys.readouterr().out == exact
