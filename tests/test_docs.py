"""The manual's commands and snippets run as written, and its links lead somewhere."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import pytest

import forebay
from forebay.case.loading import read_case
from forebay.examples import write_example
from forebay.files.access import local_files
from tests.support.editing import problems
from tests.support.manual import ROOT, blocks, run_page, write_tutorial_files

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def tutorial_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    write_tutorial_files(folder)
    return folder


@pytest.fixture
def after_tutorial(tutorial_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tutorial_files, tmp_path / "work"))


@pytest.mark.parametrize("page", ["docs/tutorial.md", "docs/own-lp.md", "docs/basins.md"])
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_readme_writes_a_report_that_claims_no_end_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page("README.md")
    report = Path("valley.html").read_text()
    assert "discounted to the start" in report
    assert "value set on what is left" not in report


def test_the_home_page_starts_as_the_readme_does():
    def commands(page):
        return [line.partition("#")[0].strip() for line in blocks(page)[0][1].splitlines()]

    assert commands("docs/index.md") == commands("README.md")


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("checks", "Violations are"),
        ("commands", '"verdict"'),
        ("explored-states", "Simulated cost"),
        ("gap", "the bound plus the gap"),
        ("inflows", "std_m3s"),
        ("regimes", "regime"),
        ("report", "valley.html"),
        ("results", "p95"),
        ("rolling", "iterations to a gap"),
        ("settings", "3 iterations"),
        ("switching", "3 iterations"),
        ("water-values", "water_value_per_mwh"),
    ],
)
def test_a_page_goes_on_from_the_tutorial(page, printed, after_tutorial, capsys):
    run_page(f"docs/{page}.md")
    assert printed in capsys.readouterr().out


def test_the_two_months_solved_by_hand_have_that_optimum(capsys):
    run_page("docs/method.md")
    assert float(capsys.readouterr().out) == pytest.approx(750)


def test_the_full_case_takes_the_plant_out_for_march(after_tutorial):
    coal_mw = run_page("docs/case.md")["run"].simulation.thermal_generation_mw.sel(thermal=0)
    assert (coal_mw.max(["scenario", "block"])[:4] > 0).values.tolist() == [True, True, False, True]


def test_chained_studies_keep_more_water(after_tutorial):
    names = run_page("docs/chained-studies.md")
    alone, chained = (
        names[run].simulation.storage_hm3[:, -1].sum() for run in ("alone", "chained")
    )
    assert chained > 1.2 * alone
    assert forebay.open_run("runs/weeks").summary["boundary"]


def test_the_what_ifs_of_the_manual_are_kept(after_tutorial):
    run = run_page("docs/what-if.md", {"--scenarios 500": "--scenarios 5"})["run"]
    assert run.what_ifs.keys() == {"record", "dry", "fresh", "forecast", "stress"}


def test_the_notice_that_the_manual_shows_is_given(after_tutorial):
    file = Path("valley/forebay.toml")
    file.write_text(file.read_text().replace("max_storage_hm3 = 3000", "max_storage_hm3 = 3000000"))
    given = [f"notice: {notice}" for notice in read_case(local_files(file.parent)).notices]
    assert " ".join(dict(blocks("docs/notices.md"))["text"].split()) in given


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads((ROOT / "docs/first-study.ipynb").read_text())["cells"]
    assert {len(cell["outputs"]) for cell in cells if cell["cell_type"] == "code"} == {0}


def test_the_backtests_of_the_manual_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    brief = "--iterations 1 --years 1990-2001 --set study.months=12 --set regimes.count=2"
    run_page("docs/backtest.md", {"--out runs/basin": f"--out runs/basin {brief}"})
    assert capsys.readouterr().out.count("perfect foresight") > 2


def test_the_short_forms_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(
        "docs/short-form.md",
        {'"my-case"': '"b"', '"runs/my-case"': '"c"', "flows.csv": "my-case/inflows.csv"},
    )
    Path("my-case/forebay.toml").write_text(dict(blocks("docs/short-form.md"))["toml"])
    assert problems(Path("my-case")) == problems(Path("my-full-case")) == []


@pytest.mark.parametrize("page", ["settings", "regimes", "basins", "case", "chained-studies"])
def test_the_settings_that_a_page_shows_are_accepted(page, tmp_path):
    write_example("valley" if page == "chained-studies" else "river-basin", tmp_path)
    shown = [tomllib.loads(text) for kind, text in blocks(f"docs/{page}.md") if kind == "toml"]
    assert shown
    for content in shown:
        if nodes := content.pop("river_nodes", None):
            assert nodes[0] in tomllib.loads((tmp_path / "forebay.toml").read_text())["river_nodes"]
        assert problems(tmp_path, **content) == []


def test_the_spreadsheet_that_the_manual_shows_is_read(tmp_path):
    write_example("valley", tmp_path)
    later = (f"{1990 + month // 12};{month % 12 + 1};{month};9\n" for month in range(2, 120))
    shown = dict(blocks("docs/spreadsheets.md"))
    (tmp_path / "inflows.csv").write_text(shown["text"] + "".join(later))
    inflows = read_case(local_files(tmp_path), tomllib.loads(shown["toml"])).case.inflows
    assert inflows.history_m3s[:2].tolist() == [[1310.5, 98.2], [1402.0, 104.7]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]
