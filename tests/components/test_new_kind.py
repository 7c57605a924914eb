"""The architecture page's stockpile: one module and one line give a kind of asset with a state."""

import sys
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.components import registry
from forebay.components.load_balance import LOAD_BALANCE
from tests.support.editing import problems, write_json, write_table
from tests.support.manual import blocks
from tests.support.small import DATES, THERMALS

HOURS = np.array([744, 720, 744])
LOAD_MW = np.array([35.0, 60.0, 100.0])
COAL_MW, COAL, GAS = 40, 30, 110
PILE = {"id": 7, "name": "Yard", "bus_id": 0, "max_mw": 30, "initial_mwh": 40_000}
GAS_MW = (LOAD_MW - COAL_MW).clip(min=0)
COST_WITHOUT = HOURS @ ((LOAD_MW - GAS_MW) * COAL + GAS_MW * GAS)


def optimum(stock_mwh, max_mw=30):
    """The stock replaces all the gas that it can, and then coal."""
    for_gas_mwh = min(stock_mwh, HOURS @ GAS_MW.clip(max=max_mw))
    for_coal_mwh = min(stock_mwh, HOURS.sum() * max_mw) - for_gas_mwh
    return COST_WITHOUT - for_gas_mwh * GAS - for_coal_mwh * COAL


@pytest.fixture(autouse=True)
def stockpile(monkeypatch):
    module = ModuleType("stockpile")
    monkeypatch.setitem(sys.modules, "stockpile", module)
    (snippet,) = (text for language, text in blocks("docs/architecture.md") if language == "python")
    exec(snippet, vars(module))
    listed = list(registry.COMPONENTS)
    registry.COMPONENTS.insert(listed.index(LOAD_BALANCE), module.STOCKPILE)
    yield module.STOCKPILE
    registry.COMPONENTS[:] = listed


def case_with(folder, months=3, **changes):
    dry = {"name": "Dry", "max_storage_hm3": 1, "initial_storage_hm3": 0}
    forebay.write_case(
        folder / "short",
        start="2031-03",
        months=months,
        hydros=[dry | {"max_turbined_m3s": 1, "max_generation_mw": 1}],
        thermals=THERMALS,
        inflows=pd.DataFrame({"Dry": 0.0}, DATES),
        load=pd.DataFrame({"load_mw": LOAD_MW}, pd.date_range("2031-03", periods=3, freq="MS")),
        settings={"study.iterations": 8, "study.scenarios": 2, "study.openings": 2},
    )
    assert main(["expand", str(folder / "short"), str(folder / "case")]) == 0
    write_json(folder / "case/system/stockpiles.json", {"stockpiles": [PILE | changes]})
    return folder / "case"


@pytest.mark.parametrize("stock_mwh", [25_000, 40_000, 90_000])
def test_the_stock_is_kept_for_when_it_saves_most(stock_mwh, tmp_path):
    run = forebay.run(case_with(tmp_path, initial_mwh=stock_mwh), tmp_path / "run")
    assert run.lower_bound == pytest.approx(optimum(stock_mwh), rel=1e-9)
    assert run.simulation.total_cost.values == pytest.approx(optimum(stock_mwh), rel=1e-9)
    assert False not in [check["holds"] for check in run.summary["checks"]]


def test_its_results_are_stored_and_exported(tmp_path):
    run = forebay.run(case_with(tmp_path), tmp_path / "run")
    plan = forebay.open_run(run.location).simulation.sel(stockpile=7).isel(scenario=0)
    burnt_mwh = plan.burnt_mw.values[:, 0] * HOURS
    assert plan.stock_mwh.values == pytest.approx(40_000 - burnt_mwh.cumsum(), abs=1e-6)
    assert burnt_mwh[2] == pytest.approx(30 * 744)
    assert main(["export", run.location, str(tmp_path / "tables"), "--table", "all"]) == 0
    table = pd.read_parquet(tmp_path / "tables/stock_mwh.parquet")
    assert set(zip(table.stockpile_name, table.unit, strict=True)) == {("Yard", "MWh")}


def test_its_state_passes_between_chained_studies(tmp_path):
    whole = forebay.run(case_with(tmp_path / "whole"), tmp_path / "whole/run")
    first = forebay.run(case_with(tmp_path, months=1), tmp_path / "run", boundary=whole.location)
    assert first.lower_bound == pytest.approx(optimum(40_000), rel=1e-9)


def test_a_users_constraint_reads_it(tmp_path):
    case = case_with(tmp_path)
    limit = {"id": 0, "name": "Permit", "expression": "stockpile_generation(7) <= 10"}
    constraints = [limit | {"slack": {"enabled": False}}]
    write_json(case / "constraints/generic_constraints.json", {"constraints": constraints})
    rows = [{"constraint_id": 0, "stage_id": stage} for stage in range(3)]
    write_table(case / "constraints/generic_constraint_bounds.parquet", rows)
    bound = forebay.run(case, tmp_path / "run").lower_bound
    assert bound == pytest.approx(optimum(40_000, max_mw=10), rel=1e-9)


@pytest.mark.parametrize("field, value", [("bus_id", 5), ("max_mw", -1), ("colour", "black")])
def test_a_fault_in_its_file_is_named(field, value, tmp_path):
    (problem,) = problems(case_with(tmp_path, **{field: value}))
    assert "system/stockpiles.json" in problem and field in problem


def test_a_case_without_any_is_the_case_that_it_was(stockpile, tmp_path):
    case = case_with(tmp_path)
    (case / "system/stockpiles.json").unlink()
    forebay.run(case, tmp_path / "run")
    registry.COMPONENTS.remove(stockpile)
    assert forebay.run(case, tmp_path / "run").lower_bound == pytest.approx(COST_WITHOUT, rel=1e-9)


def test_a_forebay_without_the_kind_refuses_its_store(stockpile, tmp_path, capsys):
    run = forebay.run(case_with(tmp_path), tmp_path / "run")
    registry.COMPONENTS.remove(stockpile)
    assert main(["export", run.location, str(tmp_path / "tables"), "--table", "all"]) == 2
    assert "holds 'stockpile', of a kind of asset" in capsys.readouterr().err
