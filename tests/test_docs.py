"""The manual's commands and snippets run as written, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import forebay
from forebay.case.loading import read_case
from forebay.components.core import study as context
from forebay.examples import write_example
from forebay.files.access import local_files
from forebay.lp import builder
from forebay.study.stage import build_stage
from tests.support.editing import problems
from tests.support.engine import prepared
from tests.support.manual import ROOT, blocks, run_page
from tests.support.shared import needs_cases

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/own-lp.md",
        "docs/basins.md",
        pytest.param("docs/chained-studies.md", marks=needs_cases),
    ],
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_backtests_of_the_manual_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    brief = "--iterations 1 --years 1990-2001 --set study.months=12 --set regimes.count=2"
    run_page("docs/backtest.md", {"--out runs/basin": f"--out runs/basin {brief}"})
    assert capsys.readouterr().out.count("perfect foresight") > 2


def test_the_questions_of_the_manual_are_answered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example("valley", tmp_path / "valley")
    settings = {"study.scenarios": 5}
    forebay.run("valley", "STORE", iterations=2, settings=settings)
    rows = "".join(f"{2030 + month // 12},{month % 12 + 1},200,70\n" for month in range(24))
    Path("forecast.csv").write_text("year,month,Highmoor,Millford\n" + rows)
    run_page("docs/results.md", {"--scenarios 500": "--scenarios 5"})
    assert forebay.open_run("STORE").what_ifs.keys() == {"record", "dry", "fresh", "forecast"}
    assert Path("out/cuts-2030-04-01.parquet").exists()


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


def test_the_example_of_a_constraint_family_adds_its_rows(case, tmp_path):
    names = vars(builder) | vars(context)
    exec(dict(blocks("docs/architecture.md"))["py"], names)
    study = prepared(case, tmp_path / "run").model().study
    lp = build_stage(study, 0)
    rows = lp.finish().matrix.shape[0]
    names["add_reserve"](lp, context.StudyStage(study, 0))
    assert lp.finish().matrix.shape[0] == rows + 3 * 2
    assert "reserve_shortfall" in lp.costs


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
