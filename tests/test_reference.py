"""The reference covers the public surface, and the examples in its docstrings run."""

import inspect
import re
import textwrap
from importlib import import_module

import pytest

import forebay
from tests.support.manual import ROOT, write_tutorial_files

MODULES = ["forebay", "forebay.sddp", "forebay.flows", "forebay.tasks"]


def listed(page):
    return re.findall(r"(?m)^::: (\S+)", (ROOT / f"docs/api/{page}.md").read_text())


def documented(page):
    """Yield each object of a page, and after a class its documented methods."""
    for path in listed(page):
        module, _, name = path.rpartition(".")
        found = getattr(import_module(module), name)
        yield getattr(found, "fn", found)  # Prefect wraps the function
        for name, member in vars(found).items() if inspect.isclass(found) else ():
            if inspect.isfunction(member) and not name.startswith("_") and member.__doc__:
                yield member


def examples(page):
    for found in documented(page):
        yield from map(textwrap.dedent, re.findall(r"(?s)```python\n(.*?) *```", found.__doc__))


def test_the_reference_lists_exactly_the_public_names():
    public = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    assert sorted([*listed("forebay"), *listed("sddp"), *listed("prefect")]) == sorted(public)


@pytest.mark.parametrize("page", ["forebay", "sddp", "prefect"])
def test_each_argument_is_described(page):
    for function in filter(inspect.isfunction, documented(page)):
        for name in inspect.signature(function).parameters.keys() - {"self"}:
            assert re.search(rf"(?m)^ +\*?{name}: ", function.__doc__), (function, name)


def test_the_examples_of_a_run(tmp_path, monkeypatch):
    write_tutorial_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {"forebay": forebay}
    for example in examples("forebay"):
        exec(example, names)
    assert names["run"].compare().index.tolist() == ["(run)", "dry"]


def test_the_examples_of_a_problem():
    names = {}
    for example in examples("sddp"):
        exec(example, names)
    # It buys the mean demand of 4, and the 6 that the dearer stage may need.
    assert [names[name].bound for name in ("solution", "exact")] == pytest.approx([10, 10])
