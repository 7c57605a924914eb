"""The manual's commands and snippets run as written, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from forebay.cli.main import main
from forebay.dispatch import builder, context
from forebay.dispatch.stage import build_stage
from tests.support.engine import prepared
from tests.support.shared import CASES, needs_cases

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / page).read_text())


@pytest.mark.parametrize(
    "page",
    [
        "docs/tutorial.md",
        "docs/own-lp.md",
        pytest.param("docs/chained-studies.md", marks=needs_cases),
    ],
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text.replace("../shared/cases", str(CASES)), names)
        for line in text.splitlines() if language == "sh" else ():
            assert main(shlex.split(line)[1:]) == 0, line
    assert re.search(r"\d", capsys.readouterr().out)


def test_the_example_of_a_constraint_family_adds_its_rows(case, tmp_path):
    names = vars(builder) | vars(context)
    exec(dict(blocks("docs/architecture.md"))["py"], names)
    study = prepared(case, tmp_path / "run").model().study
    lp = build_stage(study, 0)
    rows = lp.finish().matrix.shape[0]
    names["add_reserve"](lp, context.Stage(study, 0))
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
