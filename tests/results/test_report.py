"""The report, in a real browser without a network."""

import html
import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import forebay
from forebay.cli.main import main
from tests.results.runs import NAMES, markov_case, run_case, run_system
from tests.support.editing import editing
from tests.support.oracle import optimum
from tests.support.systems import random_system

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
MEAN_LINE = "plot => plot.data.find(trace => trace.name === 'Simulated').y"
TITLES = {
    "Bound by iteration",
    "Stored energy",
    "Marginal price",
    "Generation mix",
    "Risk of deficit",
    "Storage",
    "Hydro generation",
    "Water value",
    "Water value over time and storage",
    "Distribution of cost",
    "Stored energy through the driest years",
}
# The kernel's high-water mark starts afresh at exec, unlike that of getrusage.
MEASURED = """
import json, pathlib, sys
from forebay.cli.main import main
assert not any(main(command) for command in json.loads(sys.argv[1]))
print(int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3)
"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the system package chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@contextmanager
def opened(browser, report, width=1280):
    """Yield the drawn page, and then check that it made no request and logged no complaint."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
    address = Path(report).as_uri()
    page.on("request", lambda request: request.url == address or trouble.append(request.url))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.goto(address)
    page.wait_for_selector("body.drawn")
    yield page
    page.close()
    assert trouble == []


def drawn(page):
    """Return the titles of the figures, after checking that each has a visible line."""
    sizes = page.eval_on_selector_all(
        "figure",
        """figures => figures.map(figure => [figure.querySelector("h3").textContent, Math.max(0,
        ...[...figure.querySelectorAll(".scatterlayer .trace, .hm image")].map(p => p.getBBox().width))])""",
    )
    assert [title for title, width in sizes if width < 100] == []
    return {title for title, _ in sizes}


def charts_of(report):
    data = re.search(r'id="charts">(.*?)</script>', Path(report).read_text("utf-8"))[1]
    return {chart["title"]: chart for chart in json.loads(data)}


def cards_of(report):
    found = re.findall(
        r"<h3>([^<]*)</h3><strong>(.*?)</strong><p>(.*?)</p>", Path(report).read_text("utf-8")
    )
    return {title: html.unescape(f"{headline}: {reason}") for title, headline, reason in found}


@pytest.mark.parametrize("width", [1200, 375])
def test_every_plot_is_drawn_offline_and_fits_the_screen(browser, valley, width, capsys):
    assert main(["report", valley.location]) == 0
    report = capsys.readouterr().out.strip()
    assert report == f"{valley.location}/report.html"
    with opened(browser, report, width) as page:
        assert drawn(page) == TITLES | {"Inflow against history", "Gap by stage"}
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        first = valley.simulation.isel(stage=0).mean("scenario")
        assert f"{first.hydro_generation_mw.sum():.1f} MW hydro" in page.inner_text(".lead")


def test_names_stay_text_and_the_picker_moves_every_plot_of_a_plant(browser, named, tmp_path):
    with opened(browser, named.report(tmp_path / "report.html")) as page:
        assert drawn(page) == TITLES | {"Inflow", "Exchanges", "Price by block"}
        assert set(NAMES) <= set(page.locator("#decision td.text").all_inner_texts())
        assert page.locator("main script, main b").count() == 0
        for plant, name in enumerate(NAMES):
            page.locator("#plants select").first.select_option(name)
            assert (
                page.eval_on_selector_all("#plants select", "s => s.map(e => e.value)")
                == [name] * 5
            )
            shown = page.locator("#plants .plot").first.evaluate(MEAN_LINE)
            mean = named.simulation.storage_hm3.sel(hydro=plant).mean("scenario")
            np.testing.assert_allclose(shown, mean, rtol=1e-4)


@pytest.mark.parametrize("width", [1200, 375])
def test_regimes_irrigation_and_a_backtest_appear(browser, basin, width):
    with opened(browser, basin.report(), width) as page:
        added = {"Regimes in the record", "Regimes ahead", "Stored energy along the record"}
        added |= {"Annual energy", "Distribution of net revenue"}
        assert drawn(page) >= TITLES - {"Risk of deficit", "Distribution of cost"} | added
        assert "Net revenue" in page.inner_text("#revenue-and-costs")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert "Expected net benefit" in page.text_content("#decision")
        assert "Site 22" in page.inner_text("#irrigation")
        assert set(NAMES) <= set(page.locator("#regimes td.text").all_inner_texts())
        assert "perfect foresight" in page.inner_text("#backtest")
        assert page.locator("main script, main b").count() == 0


def test_two_stores_and_a_what_if_are_compared(browser, valley, tight, tmp_path):
    other = run_case(tight.write(tmp_path / "<b>other"), tmp_path / "other", 5, iterations=2)
    valley.what_if("low", storage="5%")
    valley.what_if("high", storage="95%", scenarios=2)
    out = tmp_path / "both.html"
    assert (
        main(["report", valley.location, other.location, "--what-if", "low", "--out", str(out)])
        == 0
    )
    with opened(browser, out) as page:
        assert drawn(page) >= TITLES
        runs = ["valley", "<b>other", "what if low"]
        assert page.locator("#side-by-side th").all_inner_texts()[1:] == [*runs, "what if high"]
        assert (
            page.locator("#system .plot").first.locator(".legendtext").all_text_contents() == runs
        )
        assert "the horizons differ" in page.inner_text("#side-by-side")


def test_the_figures_are_those_of_the_simulation(named, tight, tmp_path):
    report, result = named.report(tmp_path / "report.html"), named.simulation.load()
    cards, charts = cards_of(report), charts_of(report)
    assert cards["Expected cost"].startswith(f"{optimum(tight) / 1e6:.4g} million")
    # The gap is closed, but this system is made to miss its minimum outflows.
    assert cards["Training"].startswith("Checks fail: The policy's exact cost is 0\xa0% above")
    assert cards["Training"].endswith("these checks fail: penalties.")
    short = (result.deficit_mw > 1e-4).any(["bus", "block"])
    assert 0 < short.mean() < 1
    np.testing.assert_allclose(
        charts["Risk of deficit"]["series"][""][0]["y"], 100 * short.mean("scenario"), rtol=1e-4
    )
    price = result.price_per_mwh.sel(bus=1).weighted(result.block_hours).mean("block")
    levels = np.quantile(price, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0, method="inverted_cdf")
    fan = charts["Marginal price"]["series"][NAMES[1]][0]["y"]
    np.testing.assert_allclose(fan, [price.mean("scenario"), *levels], rtol=1e-4)
    *sources, load = (series["y"] for series in charts["Generation mix"]["series"][""])
    np.testing.assert_allclose(np.sum(sources, axis=0), load, rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "settings", "bound", "training"),
    [
        # Without a measured gap, neither of these simulations can stand in for one.
        ({"cvar": (0.5, 0.3)}, {"training.gap_paths": 0}, "Valid", "The gap is not known"),
        (
            {},
            {"training.gap_paths": 0, "simulation.scenario_source.inflow.scheme": "out_of_sample"},
            "Valid",
            "The gap is not known",
        ),
        ({"method": "truncation"}, {}, "Heuristic, so it may exceed", "The bound may overshoot"),
        ({}, {"simulation.enabled": False}, "Valid", "To have the plan checked"),
        ({"iterations": 1}, {}, "Valid", "Not converged"),
    ],
)
def test_no_more_is_claimed_than_the_run_shows(changes, settings, bound, training, tmp_path):
    system = random_system(0, stages=4, **{"iterations": 6} | changes)
    cards = cards_of(run_system(system, tmp_path, 10, settings).report())
    assert bound in cards["Lower bound"]
    assert training in cards["Training"]
    assert not cards["Training"].startswith("Converged")


def test_a_node_narrows_the_report_to_its_scenarios(tmp_path):
    _, _, (flows, stay) = made = markov_case(tmp_path / "case")
    run = run_case(made[0], tmp_path / "run")
    charts = charts_of(run.report(node=11))
    mean = charts["Inflow"]["series"]["plant 0"][0]["y"][0]
    np.testing.assert_allclose(mean[1:], [flows[1, 1, 0], stay[1] @ flows[2, :, 0]], rtol=1e-4)
    assert [s["name"] for s in charts["Water value"]["series"]["plant 0"]] == [
        "2031-05-01, node 11"
    ]
    assert main(["report", run.location, "--node", "7"]) == 2


def test_a_cycle_is_reported_over_its_simulated_years(tmp_path):
    case = random_system(0, stages=12, openings=2, plants=1, rate=0.5).write(tmp_path / "case")
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["type"] = "cyclic"
    report = run_case(case, tmp_path / "run", 3, {"simulation.years": 2}, iterations=1).report()
    assert len(charts_of(report)["Storage"]["series"]["plant 0"][0]["y"][0]) == 24
    assert cards_of(report)["Training"].startswith("Not converged: The policy's cost is")


def test_155_plants_over_five_years_stay_under_15_mb(tmp_path):
    system = random_system(0, stages=60, openings=1, plants=155)
    report = Path(run_system(system, tmp_path, 1, iterations=1).report())
    charts = charts_of(report)
    assert len(charts["Storage"]["series"]) == 156
    assert report.stat().st_size < 15e6


def test_memory_does_not_grow_with_the_scenarios(tmp_path):
    case = random_system(0, stages=12, openings=1, plants=40).write(tmp_path / "case")
    run_case(case, tmp_path / "run", 1, iterations=1)
    peak_mb = {}
    for scenarios in (200, 2000):
        count = f"simulation.selection.num_scenarios={scenarios}"
        commands = [
            ["simulate", "run", "--workers", "1", "--set", count],
            ["report", "run"],
            ["export", "run", "tables", "--table", "turbined_m3s"],
        ]
        arguments = [sys.executable, "-c", MEASURED, json.dumps(commands)]
        peak_mb[scenarios] = float(subprocess.check_output(arguments, cwd=tmp_path).split()[-1])
    whole_mb = forebay.open_run(tmp_path / "run").simulation.nbytes / 1e6
    assert whole_mb > 200
    assert peak_mb[2000] - peak_mb[200] < 0.15 * whole_mb
