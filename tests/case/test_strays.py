"""A known file in a wrong folder is an error, and never dropped."""

import shutil

import pytest

from forebay.case.loading import read_case
from forebay.examples import write_example
from forebay.files.access import local_files
from tests.support.editing import problems, write_json


def move(case, name, to):
    (case / to).parent.mkdir(parents=True, exist_ok=True)
    (case / name).rename(case / to)


@pytest.mark.parametrize(
    ("name", "to"),
    [
        ("scenarios/load_factors.json", "load_factors.json"),
        ("scenarios/load_factors.json", "system/Load_Factors.JSON"),
        ("scenarios/load_factors.json", "system/scenarios/load_factors.json"),
        ("scenarios/inflow_ar_coefficients.parquet", "scenario/inflow_ar_coefficients.parquet"),
        ("scenarios/load_seasonal_stats.parquet", "Data/load_seasonal_stats.parquet"),
        ("system/thermals.json", "constraints/thermals.json"),
        ("penalties.json", "system/penalties.json"),
    ],
)
def test_the_error_names_the_right_folder(name, to, case):
    move(case, name, to)
    (problem,) = (text for text in problems(case) if "belongs in" in text)
    assert problem.lower().startswith(to.lower())
    assert f"Move it to {name}," in problem


def test_a_short_case_finds_its_tables_in_its_top_folder_only(tmp_path):
    write_example("reservoir", tmp_path)
    move(tmp_path, "inflows.csv", "data/inflows.csv")
    assert "Move it to inflows.csv" in problems(tmp_path)[0]
    move(tmp_path, "forebay.toml", "data/forebay.toml")
    assert "There is data/forebay.toml" in problems(tmp_path)[0]


def test_the_letter_case_of_a_folder_is_ignored(case):
    before = read_case(local_files(case)).case.to_group().digest()
    move(case, "scenarios", "Scenarios")
    assert read_case(local_files(case)).case.to_group().digest() == before
    shutil.copytree(case / "Scenarios", case / "scenarios")
    assert "in letter case only" in problems(case)[0]


def test_copies_outputs_and_other_cases_are_left_alone(case):
    before = read_case(local_files(case)).notices
    for name in (
        "backup/thermals.json",
        "output/stochastic/correlation.json",
        "fitted/correlation.json",
        "fitted/inflow_annual_component.parquet",
        "variant/config.json",
        "variant/system/energy_contracts.json",
    ):
        write_json(case / name, {})
    assert read_case(local_files(case)).notices == before


@pytest.mark.parametrize(
    "name", ["constraints/exchange_factors.json", "system/scalar_parameters.json"]
)
def test_files_of_an_older_format_are_refused(name, case):
    write_json(case / name, {})
    assert problems(case)[0].startswith(f"{name}: this file is of an older case format")
