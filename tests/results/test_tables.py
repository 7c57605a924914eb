"""Exported tables, and what `info` says."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.escape import unescape

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.pipeline.observer import Observer
from forebay.questions.export import tables, writers
from forebay.results import blocks
from tests.results.runs import NAMES, run_case
from tests.support.editing import editing

READERS = {"parquet": pd.read_parquet, "csv": pd.read_csv, "xlsx": pd.read_excel}


@pytest.mark.parametrize("kind", READERS)
def test_every_table_keeps_its_names_and_numbers(kind, named, tmp_path):
    options = ["--table", "all", "--format", kind, "--separate"]
    assert main(["export", named.location, str(tmp_path), *options]) == 0
    found = {path.stem: READERS[kind](path) for path in tmp_path.iterdir()}
    result = named.simulation.load()
    stepped = {name for name in result if result[name].dims[:2] == ("scenario", "stage")}
    assert set(found) - stepped == {
        *("total_cost", "convergence", "cuts", "water_values", "water_value_map", "cost_by_kind"),
        *("annual_energy", "annual_generation", "annual_spill", "storage_cycles"),
        *("price_by_block", "driest_years"),
    }
    for name in stepped:
        np.testing.assert_allclose(found[name].value, result[name].values.ravel(), rtol=1e-12)
    for name, column in (("storage_hm3", "hydro"), ("water_values", "hydro"), ("cuts", "entity")):
        assert set(found[name][f"{column}_name"].dropna()) == set(NAMES)
    row = found["price_per_mwh"].query("scenario == 5 and stage == 1 and bus_id == 1").iloc[1]
    assert (row.bus_name, row.unit, str(row.start_date)[:10]) == (
        "=1+1",
        "currency/MWh",
        "2031-04-01",
    )
    assert row.value == pytest.approx(float(result.price_per_mwh[5, 1, 1, 1]))
    assert row.block_hours == pytest.approx(0.7 * 720)


def test_no_text_becomes_a_formula_in_a_workbook(tmp_path):
    texts = [*NAMES, "@SUM(1)", "#N/A", "007", "bell\x07", "_x0041_"]
    book = openpyxl.load_workbook(
        writers.write_table(tmp_path / "t.xlsx", [pa.table({"name": texts})])
    )
    cells = book.active["A"][1:]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [unescape(cell.value) for cell in cells] == texts


def test_csv_warns_of_a_name_that_a_spreadsheet_may_evaluate(named, tmp_path, caplog):
    named.export(tmp_path, "storage_hm3", format="csv")
    assert "'=1+1' for a formula" in caplog.text


def test_the_cuts_table_gives_the_simulated_future_cost(named):
    at = named.simulation.isel(scenario=7, stage=1)
    cuts = named.table("cuts").query("stage == 1")
    state = {"storage": at.storage_hm3.values, "inflow_lag": at.inflow_m3s.values}
    factors = [state[r.term][int(r.entity_id)] if r.term in state else 1 for r in cuts.itertuples()]
    highest = (cuts.value * factors).groupby(cuts.cut).sum().max()
    assert highest * 1.1 ** (-30 / 365.25) == pytest.approx(float(at.future_cost), rel=1e-7)
    assert set(cuts.unit) == {"currency", "currency/hm3", "currency/(m3/s)"}


def test_pieces_and_unequal_blocks_make_one_table(case, tmp_path, monkeypatch):
    with editing(case / "stages.json") as content:
        content["stages"][1]["blocks"] = [{"id": 0, "name": "all", "hours": 720}]
    (case / "scenarios/load_factors.json").unlink()
    monkeypatch.setattr(blocks, "_BUFFER_BYTES", 1)
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 500)
    run = run_case(case, tmp_path / "run", 230, iterations=2)
    expected = run.simulation.turbined_m3s.to_series().dropna()
    table = run.table("turbined_m3s").set_index(["scenario", "stage", "hydro_id", "block"])
    assert len(table) == 230 * 5 * 3
    np.testing.assert_array_equal(table.value.sort_index(), expected)
    summary = run.table("turbined_m3s", summary=True)
    by_place = expected.groupby(["stage", "hydro", "block"])
    np.testing.assert_allclose(summary["mean"], by_place.mean())
    highs = by_place.apply(np.quantile, 0.95, method="inverted_cdf")
    np.testing.assert_array_equal(summary.p95, highs)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--table", "storage"], "Did you mean 'storage_hm3'?"),
        (["--summary"], "Add --table"),
        (["--table", "cuts", "--what-if", "dry"], "there is no what-if 'dry'"),
        (["--table", "total_cost", "--table", "cost", "--format", "xlsx"], "that a sheet holds"),
    ],
)
def test_a_bad_export_writes_nothing(arguments, words, named, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(writers, "SHEET_ROWS", 100)
    assert main(["export", named.location, str(tmp_path), *arguments]) == 2
    assert words in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_info_follows_a_run_from_another_reader(case, tmp_path, capsys):
    out, seen = tmp_path / "run", []

    class Watcher(Observer):
        def look(self, *_):
            info = forebay.open_run(out).info()
            assert info["running"] is True
            seen.append([info["steps"][step]["state"] for step in ("sample", "train", "simulate")])

        iteration = simulated = look

    selection = {"method": "sampled", "num_scenarios": 3}
    limit = [{"type": "iteration_limit", "limit": 2}]
    overrides = {"simulation": {"enabled": True, "selection": selection}}
    pipeline.run_study(
        case, out, overrides=overrides | {"training.stopping_rules": limit}, observer=Watcher()
    )
    assert seen[0] == ["done", "unfinished", "not run"]
    assert seen[-1] == ["done", "done", "unfinished"]
    assert main(["info", str(out), "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert info["steps"]["train"]["cuts"] == forebay.open_run(out).policy.sizes["cut"]
    assert info["case"]["counts"]["hydro"] == 3
    assert info["running"] is False
    assert main(["info", str(out)]) == 0
    assert "done: 2 iterations" in capsys.readouterr().out


def test_a_run_that_is_only_validated_has_info_and_no_report(case, tmp_path, capsys):
    out = str(tmp_path / "run")
    assert main(["validate", str(case), "--out", out]) == main(["info", out]) == 0
    assert "Train      not run" in capsys.readouterr().out
    assert main(["report", out]) == 2
    assert "Run `forebay train STORE` first" in capsys.readouterr().err
    assert not Path(out, "report.html").exists()


def test_a_mistyped_table_is_refused_beside_all(named, tmp_path):
    with pytest.raises(forebay.InputError, match="no table 'storgae'"):
        named.export(tmp_path / "out", tables=["all", "storgae"])
    assert not list(tmp_path.glob("out/*"))
