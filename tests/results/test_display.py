"""What a notebook shows of a run, and the planner's figures in the report."""

import zipfile

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import forebay
from forebay.cli.main import main
from forebay.sddp import IterationLimit
from tests.production.write_fixture import FIXTURES
from tests.results.pages import figure, figures, rows, section
from tests.results.runs import NAMES, run_system
from tests.results.test_report import charts_of
from tests.sddp.test_api import newsvendor
from tests.support.oracle import optimum
from tests.support.systems import random_system


def shown(value):
    return DisplayFormatter().format(value)[0]["text/html"]


def test_a_run_shows_its_bound_and_its_failed_checks(named):
    assert figures(shown(named), "Lower bound") == pytest.approx([named.lower_bound], rel=1e-3)
    assert "Penalties fails" in [row[0] for row in rows(shown(named))]


def test_a_run_that_is_only_validated_shows_too(case, tmp_path):
    assert main(["validate", str(case), "--out", str(tmp_path / "<b>")]) == 0
    markup = shown(forebay.open_run(tmp_path / "<b>"))
    assert ["Steps", "validate"] in rows(markup)
    assert "<b>" not in markup


def test_a_run_shows_its_what_ifs_and_its_backtest(valley):
    valley.what_if("more", load="+5%", scenarios=2, workers=1)
    valley.backtest(years=(1990, 1991), policy_year=1)
    assert "policy was not trained" in shown(valley)
    assert "perfect foresight" in shown(valley)


def test_a_solution_and_its_paths_say_what_they_hold():
    solution = newsvendor().train(IterationLimit(3))
    assert f"bound {solution.bound:.6g} at iteration 3" in repr(solution)
    assert repr(solution.simulate(4)).startswith("<Paths: 4 of 2 steps")


def test_the_planners_figures_in_the_report_are_those_of_the_simulation(named, tight, tmp_path):
    report, result = named.report(tmp_path / "report.html"), named.simulation.load()
    fuel = (result.cost.sel(cost_kind="thermal") * result.discount).sum("stage")
    assert figures(section(report, "costs"), "Thermal")[0] == pytest.approx(
        float(fuel.mean()), rel=1e-3
    )
    charts = charts_of(report)
    levels = np.quantile(fuel, np.linspace(0, 1, 101), method="inverted_cdf")
    drawn = charts["Distribution of cost"]["series"]["Thermal generation"][0]["y"]
    np.testing.assert_allclose(drawn, levels, rtol=1e-4)
    energy = rows(section(report, "energy"))
    assert energy[0][-1] == "2031 (92 days)"
    mean_mw = result.thermal_generation_mw.sel(thermal=2).weighted(result.block_hours).mean()
    gwh, factor = next(row for row in energy if row[:2] == [NAMES[2], "Thermal"])[-1].split("|")
    assert figure(gwh) == pytest.approx(float(mean_mw) * 92 * 24 / 1e3, rel=2e-3)
    assert figure(factor) == pytest.approx(float(mean_mw) / tight.thermals[2][2], abs=1e-3)
    peak = result.price_per_mwh.sel(bus=1, block=0).mean("scenario")
    np.testing.assert_allclose(
        charts["Price by block"]["series"][NAMES[1]][0]["y"], peak, rtol=1e-4
    )
    curve = named.water_values(1, NAMES[0], points=21).water_value_per_mwh
    colours = charts["Water value over time and storage"]["series"][NAMES[0]][0]["y"]
    np.testing.assert_allclose(np.array(colours)[:, 1], curve, rtol=1e-4)


def test_a_store_of_the_first_release_has_the_whole_report_and_a_what_if(tmp_path):
    with zipfile.ZipFile(FIXTURES / "store-v1.zip") as archive:
        archive.extractall(tmp_path)
    run = forebay.open_run(tmp_path)
    run.what_if("more", load="+5%", workers=1)
    report = run.report(since=run, what_ifs="more")
    for anchor in ("since-the-run-before", "costs", "energy", "prices-by-block", "dry-years"):
        assert rows(section(report, anchor)), anchor
    total = float(run.simulation.total_cost.mean())
    assert run.table("cost_by_kind")["mean"].sum() == pytest.approx(total)
    assert "Lower bound" in shown(run)


@pytest.mark.parametrize("load_mw", [50.0, 0.0])
def test_a_system_without_water_or_without_any_cost_has_a_report(load_mw, tmp_path):
    system = random_system(0, stages=2, plants=0, load_std=0.0, load=np.full((2, 2), load_mw))
    run = run_system(system, tmp_path, 2, {"training.scenario_source": None}, iterations=1)
    report = run.report(since=run)
    assert figures(section(report, "costs"), "Total")[0] == pytest.approx(optimum(system), rel=5e-3)
    assert section(report, "dry-years") is None
    assert run.export(tmp_path / "plan.xlsx")
