"""Nothing that is kept outlives, as current, what it was made from."""

import json
import shutil
from pathlib import Path

import pytest

import forebay
from forebay.cli.main import main
from tests.support.editing import editing
from tests.support.small import PARTS

BRIEF = {"years": (1992, 1993), "foresight": False}


@pytest.fixture(scope="module")
def small_case(tmp_path_factory):
    return forebay.write_case(tmp_path_factory.mktemp("small") / "case", **PARTS)


@pytest.fixture(scope="module")
def _pair(small_case):
    folder = small_case.parent / "pair"
    own, rival = (forebay.run(small_case, folder / n, seed=s) for n, s in (("a", 1), ("b", 2)))
    own.backtest(against=rival, **BRIEF)
    return folder


@pytest.fixture
def pair(_pair, tmp_path):
    """Copies of two runs, the first with a backtest against the second."""
    folder = shutil.copytree(_pair, tmp_path / "pair")
    return forebay.open_run(folder / "a"), forebay.open_run(folder / "b")


def assert_stale(run, words, capsys):
    assert "backtest" not in run.info()
    assert main(["info", run.location]) == 0
    assert "stale, since" in capsys.readouterr().out
    assert words in run.info()["stale_backtest"]
    for name, what_if in (("backtest", None), ("storage_hm3", "backtest")):
        with pytest.raises(forebay.InputError, match="stale"):
            run.table(name, what_if=what_if)
    assert 'id="backtest"' not in Path(run.report()).read_text()


@pytest.mark.parametrize(
    "change", [{"seed": 2, "iterations": 3}, {"seed": 3, "overwrite": True}], ids=["on", "anew"]
)
def test_a_backtest_goes_stale_when_its_rival_is_trained(pair, small_case, change, capsys):
    run, rival = pair
    assert 'id="backtest"' in Path(run.report()).read_text()
    forebay.run(small_case, rival.location, **change)
    assert_stale(run, f"in {rival.location}, has changed", capsys)
    found = run.backtest(against=rival, **BRIEF)
    assert run.table("backtest").cost.tolist()[2:] == found["policies"][1]["by_year"]["cost"]


def test_a_backtest_goes_stale_when_its_rival_is_removed(pair, capsys):
    run, rival = pair
    run.backtest(against=rival, **BRIEF)
    shutil.rmtree(rival.location)
    assert_stale(run, "is gone", capsys)


def test_a_backtest_holds_while_both_policies_do(pair, small_case, tmp_path):
    run, rival = pair
    run.backtest(against=rival, **BRIEF)
    forebay.run(small_case, rival.location, seed=2, settings={"study.scenarios": 4})
    alone = shutil.copytree(run.location, tmp_path / "alone")
    assert len(forebay.open_run(alone).table("backtest")) == 4
    moved = (tmp_path / "pair").rename(tmp_path / "moved")
    assert len(forebay.open_run(moved / "a").table("backtest")) == 4


def test_a_backtest_of_the_first_release_still_opens(pair):
    run, rival = pair
    with editing(Path(run.location, "backtest/zarr.json")) as root:
        marker = root["attributes"]["steps"]["simulate"]
        del marker["against"], marker["policy"][3]
    shutil.rmtree(rival.location)
    assert len(run.table("backtest")) == 4
    assert "cannot tell" in run.info()["backtest"]


def test_other_cuts_are_another_policy_even_at_the_same_bound_and_iteration(pair, small_case):
    run, source = pair
    copied = {"warm_start": source, "settings": {"training.enabled": False}, "seed": 2}
    run = forebay.run(small_case, run.location, overwrite=True, **copied)
    run.what_if("low", storage="10%")
    forebay.run(small_case, run.location, overwrite=True, **copied)
    assert list(run.what_ifs) == ["low"]
    forebay.run(small_case, source.location, seed=2, iterations=4)
    again = forebay.run(small_case, run.location, overwrite=True, **copied)
    assert again.summary["iterations"] == run.summary["iterations"]
    assert again.what_ifs == {}


def test_a_run_that_was_opened_earlier_answers_from_the_store_as_it_is(pair, small_case):
    old, _ = pair
    old.what_if("low", storage="10%")
    new = forebay.run(small_case, old.location, seed=7, iterations=4, overwrite=True)
    assert old.what_ifs == {}
    assert old.water_values().equals(new.water_values())
    assert old.what_if("same").total_cost.equals(new.simulation.total_cost)
    assert list(new.compare().index) == ["(run)", "same"]


def test_a_report_goes_with_the_what_if_or_backtest_that_it_shows(pair):
    run, _ = pair
    run.what_if("low", storage="10%")
    for replace in (lambda: run.what_if("low", storage="20%"), lambda: run.backtest(**BRIEF)):
        report = Path(run.report())
        replace()
        assert not report.exists()


@pytest.mark.parametrize("then", [["train", "--iterations=3"], ["simulate"]], ids=lambda c: c[0])
def test_the_report_of_a_run_without_a_simulation_goes_at_its_next_step(small_case, then, tmp_path):
    report = Path(forebay.run(small_case, tmp_path, simulate=False).report())
    assert main([then[0], str(tmp_path), *then[1:]]) == 0
    assert not report.exists()


@pytest.mark.parametrize(
    "change",
    [
        "study.scenarios=4",
        "simulation.scenario_source.seed=5",
        "simulation.scenario_source.inflow.scheme=out_of_sample",
    ],
)
@pytest.mark.parametrize("command", [["run", "--no-simulate"], ["validate"]], ids=lambda c: c[0])
def test_new_simulation_settings_drop_the_old_simulation(pair, small_case, command, change, capsys):
    run, _ = pair
    words = [*command, str(small_case), "--out", run.location, "--set=seed=1", "--json"]
    assert main(words) == 0
    assert "simulation" in forebay.open_run(run.location).summary
    capsys.readouterr()
    assert main([*words, "--set", change]) == 0
    assert "simulation" not in json.loads(capsys.readouterr().out)
    assert run.info()["steps"]["simulate"]["state"] == "not run"
    assert forebay.open_run(run.location).lower_bound == run.lower_bound
    with pytest.raises(forebay.InputError, match="simulate"):
        run.table("storage_hm3")


def test_a_what_if_tells_that_the_simulation_settings_have_changed(pair, small_case):
    run, _ = pair
    run.what_if("low", storage="10%")
    assert not run.info()["what_ifs"]["low"]["simulation_settings_changed"]
    forebay.run(small_case, run.location, seed=1, settings={"study.scenarios": 4})
    assert run.info()["what_ifs"]["low"]["simulation_settings_changed"]
    assert run.compare().scenarios.tolist() == [4, 3]
