"""A study's gap: at the end of a run, on request, and as a rule for stopping."""

import json
import math
import zipfile

import numpy as np
import pytest

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.cli.summary import summary_lines
from forebay.pipeline.study import as_overrides
from forebay.sddp.training import Trainer
from tests.pipeline.test_regime_policies import small, written
from tests.production.write_fixture import FIXTURES
from tests.results.runs import markov_case, run_case, run_system
from tests.results.test_report import cards_of, charts_of
from tests.support.small import PARTS
from tests.support.systems import random_system

PLANES = {"engine.shortcuts": "on", "engine.paths_per_unit": 4}
FIGURES = ("gap", "gap_half_width", "gap_kind", "gap_paths", "gap_by_stage", "policy_cost")


def large_tree(folder, **changes):
    return random_system(1, stages=7, openings=4, plants=2, **changes).write(folder / "case")


def figures(found):
    return {key: found[key] for key in FIGURES}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def with_boundary(folder):
    longer = random_system(6, stages=5, openings=3, plants=2)
    source = forebay.run(longer.write(folder / "longer"), folder / "source", iterations=4)
    longer.dates, longer.noise = longer.dates[:4], longer.noise[:3]
    return longer.write(folder / "case"), {"boundary": source}


CASES = {
    "regimes": lambda folder: (written(small(), folder / "case"), {}),
    "markov": lambda folder: (markov_case(folder / "case")[0], {}),
    "boundary": with_boundary,
    "heuristic": lambda folder: (random_system(0, method="truncation").write(folder / "case"), {}),
}


@pytest.mark.parametrize("kind", CASES)
def test_the_policy_cost_is_the_mean_of_a_simulation_of_the_whole_tree(kind, tmp_path):
    case, options = CASES[kind](tmp_path)
    run = run_case(case, tmp_path / "run", iterations=1, **options)
    cost, found = run.summary["simulation"]["mean_cost"], run.gap()
    assert found["gap_kind"] == "exact"
    assert found["policy_cost"] == pytest.approx(cost, rel=1e-7)
    assert found["gap"] == pytest.approx(cost / run.lower_bound - 1, abs=1e-7)
    assert sum(stage["gap"] for stage in found["gap_by_stage"]) == pytest.approx(found["gap"])
    assert run.summary["gap"] == pytest.approx(found["gap"], abs=1e-7)


def test_a_bound_that_overshoots_is_said_to(tmp_path):
    system = random_system(0, method="truncation", stages=4, openings=2)
    for plant in system.plants:
        plant.std, plant.phi[:] = 2 * plant.mean, 0.9
    summary = run_system(system, tmp_path, iterations=20).summary
    assert summary["simulation"]["mean_cost"] < 0.999 * summary["lower_bound"]
    assert summary["policy_cost"] == pytest.approx(summary["simulation"]["mean_cost"])
    assert "overshoots the optimum by" in "\n".join(summary_lines(summary))
    assert summary["verdict"] != "Converged"


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sampled")
    return run_case(large_tree(folder), folder / "run", 40, gap=1), folder / "run"


def test_the_cost_that_is_shown_is_the_tighter_one(sampled, tmp_path):
    run, _ = sampled
    summary, report = run.summary, run.report(tmp_path / "report.html")
    assert (summary["stopped_by"], summary["gap_kind"]) == ("gap", "unbiased")
    assert summary["expected_cost"] == pytest.approx(run.lower_bound * (1 + summary["gap"]))
    assert summary["expected_cost_half_width"] < summary["simulation"]["half_width"] / 3
    assert any(line.startswith("Expected cost") for line in summary_lines(summary))
    assert "the bound plus the gap" in cards_of(report)["Expected cost"]
    shares = charts_of(report)["Gap by stage"]["series"][""][0]["y"]
    assert sum(shares) == pytest.approx(100 * summary["gap"], rel=1e-3)


def test_the_command_only_reads_the_store(sampled, capsys):
    run, folder = sampled
    before = contents(folder)
    assert main(["gap", str(folder), "--paths", "12", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found == run.gap(12) != run.gap(12, seed=1)
    assert (found["gap_paths"], len(found["gap_by_stage"])) == (12, 7)
    assert main(["gap", str(folder), "--paths", "1"]) == 0
    assert "from 1 path)" in capsys.readouterr().out
    assert contents(folder) == before


@pytest.mark.parametrize("paths", [0, 2.5, "many", 10**9])
def test_a_wrong_number_of_paths_is_refused(sampled, paths):
    with pytest.raises(forebay.InputError, match="paths"):
        sampled[0].gap(paths)


def test_workers_change_no_figure(tmp_path):
    case, settings = large_tree(tmp_path, cvar=(0.4, 0.3)), PLANES | {"training.gap_paths": 10}
    one, two = (
        forebay.run(case, tmp_path / str(n), workers=n, iterations=3, settings=settings)
        for n in (1, 2)
    )
    assert figures(one.summary) == figures(two.summary)
    assert (one.summary["gap_kind"], one.summary["gap_paths"]) == ("from_below", 10)
    assert figures(one.gap(10, workers=1)) == figures(two.gap(10, workers=2))


def test_a_run_that_was_stopped_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    case = large_tree(tmp_path, cvar=(0.4, 0.3))

    def run(name, **limits):
        return forebay.run(case, tmp_path / name, workers=1, gap=4, settings=PLANES, **limits)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    whole = run("whole")
    assert run("broken", iterations=2).summary["stopped_by"] == "iteration_limit"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "final_gap", interrupt)
        run("broken")
    resumed = run("broken")
    assert figures(resumed.summary) == figures(whole.summary)
    np.testing.assert_array_equal(resumed.convergence.gap, whole.convergence.gap)
    np.testing.assert_array_equal(resumed.policy.intercept, whole.policy.intercept)


def test_the_paths_setting_skips_the_gap_or_measures_it_again(tmp_path):
    case, out = large_tree(tmp_path), tmp_path / "run"

    def summary(paths, **limit):
        limit = limit or {"iterations": 2}
        return forebay.run(case, out, settings={"training.gap_paths": paths}, **limit).summary

    assert summary(0)["gap"] is None
    assert summary(0)["verdict"] == "Too early to tell"
    assert (summary(9)["gap_paths"], summary(9)["iterations"]) == (9, 2)
    assert summary(9, gap=1000)["iterations"] == 2


def test_a_stalled_bound_with_an_open_gap_is_noticed(tmp_path, caplog):
    rules = [{"type": "bound_stalling", "iterations": 1, "tolerance": 0.9}]
    settings = {"training.stopping_rules": rules, "training.selection.forward_passes": 1}
    case = random_system(0, stages=12, openings=4, plants=4).write(tmp_path / "case")
    summary = forebay.run(case, tmp_path / "run", settings=settings).summary
    assert (summary["stopped_by"], summary["verdict"]) == ("bound_stalling", "Not converged")
    assert "The bound has stalled, but the gap is still" in caplog.text


def test_a_store_of_the_first_release_is_measured_and_trained_on(tmp_path):
    with zipfile.ZipFile(FIXTURES / "store-v1.zip") as archive:
        archive.extractall(tmp_path)
    assert forebay.open_run(tmp_path).gap()["gap"] > 1e-4
    pipeline.train(tmp_path, overrides=as_overrides(gap=1e-4))
    history = forebay.open_run(tmp_path).convergence.load()
    assert math.isnan(history.gap[0])
    assert history.gap[-1] <= 1e-6


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ({}, [("gap", 1), ("iteration_limit", 200)]),
        ({"iterations": 7}, [("iteration_limit", 7)]),
        ({"iterations": 7, "gap_percent": 3}, [("gap", 3), ("iteration_limit", 7)]),
    ],
)
def test_the_short_form_stops_on_the_gap_unless_it_gives_iterations(study, expected, tmp_path):
    settings = {f"study.{key}": value for key, value in study.items()}
    short, full = tmp_path / "short", tmp_path / "full"
    forebay.write_case(short, **PARTS | {"settings": settings})
    assert main(["expand", str(short), str(full)]) == 0
    for case in (short, full):
        store = pipeline.validate(case, tmp_path / f"{case.name}-run")
        rules = store.attrs["settings"]["training"]["stopping_rules"]
        limits = [rule.get("limit") or rule["relative_tolerance"] for rule in rules]
        assert list(zip([rule["type"] for rule in rules], limits, strict=True)) == expected
    assert '"gap"' not in (full / "config.json").read_text()
