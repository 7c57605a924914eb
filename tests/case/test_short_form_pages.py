"""The short form's pages show what Forebay accepts, and leave out none of its keys."""

import tomllib
from pathlib import Path

import pytest

from forebay.case.short_form import schema
from forebay.cli.main import main
from forebay.examples import write_example
from tests.support.editing import problems
from tests.support.manual import ROOT, blocks, run_page

PAGES = ["stages-and-blocks", "values-in-time", "wind-and-solar", "rivers", "penalties"]


def shown(page):
    return [tomllib.loads(text) for kind, text in blocks(f"docs/{page}.md") if kind == "toml"]


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_sections_fit_the_first_example(page, tmp_path):
    write_example("reservoir", tmp_path)
    (tmp_path / "fuel.csv").write_text(dict(blocks("docs/values-in-time.md"))["text"])
    first = tomllib.loads((tmp_path / "forebay.toml").read_text())
    (weekly,) = shown("stages-and-blocks")
    weekly["study"]["months"] = None
    assert shown(page)
    for sections in shown(page):
        hydros = first["hydros"] + sections.get("hydros", [])
        assert problems(tmp_path, **sections | weekly | {"hydros": hydros}) == []


def test_the_sections_beside_a_full_case_fit_the_valley(tmp_path):
    write_example("valley", tmp_path / "short")
    assert main(["expand", str(tmp_path / "short"), str(tmp_path / "full")]) == 0
    (sections,) = shown("beside-a-full-case")
    assert problems(tmp_path / "full", **sections) == []


def test_the_python_that_writes_dated_values_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert problems(Path(run_page("docs/values-in-time.md")["case"])) == []


def test_each_key_is_on_some_page():
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in (*PAGES, "short-form"))
    models = [schema.StudySection, schema.Penalties, schema.Tier]
    models += [model for key, model in schema.LISTS.items() if key != "batteries"]
    assert [key for model in models for key in model.model_fields if key not in text] == []
