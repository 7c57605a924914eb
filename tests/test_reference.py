"""The reference covers the public surface, and the examples in its docstrings run."""

import re
import shutil
import textwrap

import griffe
import pytest

import forebay
from tests.support.manual import ROOT, write_tutorial_files

PAGES = ["forebay", "sddp", "prefect"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The package as the site reads it: not imported, since Prefect's tests must load it first."""
    folder = tmp_path_factory.mktemp("source")
    for name, place in {"forebay": "", "flows": "flows", "tasks": "tasks"}.items():
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, folder / "forebay" / place, ignore=ignore)
    return griffe.load("forebay", search_paths=[folder], try_relative_path=False).modules_collection


def listed(page):
    return re.findall(r"(?m)^::: (\S+)", (ROOT / f"docs/api/{page}.md").read_text())


def documented(source, page):
    """Yield each object of a page, and after a class its documented methods."""
    for path in listed(page):
        yield source[path]
        yield from (method for method in source[path].functions.values() if method.docstring)


def examples(source, page):
    for found in documented(source, page):
        shown = re.findall(r"(?s)```python\n(.*?) *```", found.docstring.value)
        yield from map(textwrap.dedent, shown)


def test_the_reference_lists_exactly_the_public_names(source):
    modules = ["forebay", "forebay.sddp", "forebay.flows", "forebay.tasks"]
    public = [f"{module}.{name}" for module in modules for name in source[module].exports]
    assert sorted(path for page in PAGES for path in listed(page)) == sorted(public)


@pytest.mark.parametrize("page", PAGES)
def test_each_argument_is_described(source, page):
    functions = [found for found in documented(source, page) if found.is_function]
    assert functions
    for function in functions:
        for name in {parameter.name for parameter in function.parameters} - {"self"}:
            assert re.search(rf"(?m)^ +\*?{name}: ", function.docstring.value), (function, name)


def test_the_examples_of_a_run(source, tmp_path, monkeypatch):
    write_tutorial_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"forebay": forebay}
    for example in examples(source, "forebay"):
        exec(example, names)
    assert names["run"].compare().index.tolist() == ["(run)", "dry"]


def test_the_examples_of_a_problem(source):
    names = {}
    for example in examples(source, "sddp"):
        exec(example, names)
    # It buys the mean demand of 4, and the 6 that the dearer stage may need.
    assert [names[name].bound for name in ("solution", "exact")] == pytest.approx([10, 10])
