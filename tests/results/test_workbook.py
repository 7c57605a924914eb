"""All tables in one workbook, and the separate files that earlier programs read."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.questions.export import writers
from forebay.questions.export.sheets import sheet_name
from tests.results.runs import NAMES, rename, run_case
from tests.support.systems import random_system


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    case = rename(random_system(2, stages=2, openings=2).write(folder / "case"))
    return run_case(case, folder / "run", iterations=2)


def test_all_tables_are_one_workbook_with_its_contents(run, tmp_path):
    assert main(["export", run.location, str(tmp_path), "--table", "all", "--format", "xlsx"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["results.xlsx"]
    sheets = pd.read_excel(tmp_path / "results.xlsx", sheet_name=None)
    contents = sheets["contents"]
    assert list(sheets) == ["contents", "about", *contents.sheet]
    files = {path.stem: path for path in run.export(tmp_path / "parquet", "all")}
    assert list(contents.table) == list(files)
    for entry in contents.itertuples():
        table, sheet = pd.read_parquet(files[entry.table]), sheets[entry.sheet]
        assert (list(sheet), len(sheet), entry.rows) == (list(table), len(table), len(table))
        numbers = table.select_dtypes(float).replace([np.inf, -np.inf], np.nan)
        np.testing.assert_allclose(sheet[numbers.columns].astype(float), numbers, rtol=1e-12)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book["contents"]["A2"].hyperlink.location == "'cost_by_kind'!A1"
    assert set(sheets["annual_generation"].name) == set(NAMES)
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}


def test_named_tables_keep_their_own_files_unless_a_workbook_is_named(run, tmp_path):
    names = ["total_cost", "annual_spill"]
    assert run.export(tmp_path, names, format="xlsx") == [tmp_path / f"{n}.xlsx" for n in names]
    for _ in range(2):  # the second replaces the first
        assert run.export(tmp_path / "plan.xlsx", names) == [tmp_path / "plan.xlsx"]
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames == [
        "contents",
        "about",
        *names,
    ]


def test_a_file_of_an_earlier_export_is_not_left_with_old_numbers(run, tmp_path):
    (old := tmp_path / "total_cost.xlsx").write_text("last week's")
    assert run.export(tmp_path, "all", format="xlsx") == [tmp_path / "results.xlsx", old]
    np.testing.assert_allclose(pd.read_excel(old).value, run.simulation.total_cost)


def test_what_is_too_long_for_a_sheet_is_summarised_or_left_out_and_said_to_be(
    run, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(writers, "SHEET_ROWS", 12)
    with pytest.raises(forebay.InputError, match="rows that a sheet holds"):
        run.export(tmp_path / "plan.xlsx", ["total_cost", "cuts"])
    assert list(tmp_path.iterdir()) == []
    sheets = pd.read_excel(run.export(tmp_path / "plan.xlsx")[0], sheet_name=None)
    notes = sheets.pop("contents").set_index("table").note
    assert max(len(sheet) for name, sheet in sheets.items() if name != "about") <= 12
    assert "mean and percentiles" in notes["storage_hm3"]
    np.testing.assert_allclose(
        sheets["storage_hm3"]["mean"], run.simulation.storage_hm3.mean("scenario").values.ravel()
    )
    assert "left out" in notes["cuts"]
    assert "plan.xlsx, cuts: It does not fit" in caplog.text


def test_an_export_says_what_the_policy_was_not_trained_for(run, tmp_path, caplog):
    run = forebay.open_run(shutil.copytree(run.location, tmp_path / "run"))
    run.what_if("more", load="+5%", workers=1)
    caplog.clear()
    names = ["load_mw", "cost_by_kind", "convergence"]
    sheets = pd.read_excel(
        run.export(tmp_path / "a.xlsx", names, what_if="more")[0], sheet_name=None
    )
    assert sheets["contents"].note.str.contains("not trained", na=False).tolist() == [
        True,
        True,
        False,
    ]
    assert set(sheets["load_mw"].not_trained_for) == {"load"}
    assert "not trained" in caplog.text


def test_sheet_names_are_legal_and_distinct():
    taken = []
    for wanted in ["History", "a/b:c[d]*?", "x" * 40, "X" * 35, "", "'quoted'"]:
        taken.append(sheet_name(wanted, taken))
    assert taken == ["History_2", "a_b_c_d___", "x" * 31, "X" * 29 + "_2", "table", "_quoted_"]
