"""What a producer is told: revenue, the captured price, and the levels."""

from pathlib import Path

import numpy as np
import pytest

import forebay
from forebay.cli.main import main
from tests.prices import producers
from tests.support.manual import run_page

FLOWS, PRICE = producers.records(30, seed=3, correlation=-0.7)
BLOCKS = [{"name": "night", "hours_a_day": 8}, {"name": "day", "hours_a_day": 16}]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {
        "prices": {"levels": 3, "block_factors": [0.7, 1.15], "max_purchase_mw": 5},
        "study.annual_discount_rate": 0.08,
        "study.scenarios": 40,
    }
    folder = tmp_path_factory.mktemp("producer")
    return producers.run(folder, FLOWS, settings, months=15, prices=PRICE, blocks=BLOCKS, load=5)


def test_revenue_and_the_captured_price_follow_from_the_generation_and_the_levels(run):
    simulation = run.simulation
    level, hours = simulation.price_level.values, simulation.block_hours.values
    price = run.prices.block_price_per_mwh.values[np.arange(15), level]
    mwh = (simulation.hydro_generation_mw.values[:, :, 0] - 5) * hours
    revenue, sold = (price * mwh).sum(axis=(1, 2)), mwh.clip(min=0)
    assert (mwh < 0).any()

    found = run.summary["revenue"]
    assert found["mean"] == pytest.approx(revenue.mean())
    assert found["p05"] == pytest.approx(np.sort(revenue)[1])
    assert found["worst_5_percent_mean"] == pytest.approx(np.sort(revenue)[:2].mean())
    assert found["captured_price_per_mwh"] == pytest.approx((price * sold).sum() / sold.sum())
    assert found["mean_price_per_mwh"] == pytest.approx((price * hours).sum() / 40 / hours.sum())
    assert found["discounted_mean"] == pytest.approx(-simulation.total_cost.values.mean(), rel=1e-4)
    np.testing.assert_allclose(run.table("revenue").revenue, revenue)
    by_year = run.table("annual_revenue", summary=True)
    assert by_year.year.tolist() == [2030, 2031]
    assert by_year["mean"][1] == pytest.approx((price * mwh)[:, 12:].sum() / 40)


def test_the_tables_of_the_chain_are_whole(run, tmp_path):
    levels, moves = run.table("price_levels"), run.table("price_transitions")
    np.testing.assert_allclose(levels.groupby(["stage", "block"]).probability.sum(), 1)
    np.testing.assert_allclose(moves.groupby(["stage", "price_level"]).probability.sum(), 1)
    written = {path.stem for path in run.export(tmp_path, "all", format="csv", summary=True)}
    assert {"revenue", "price_levels", "water_values", "market_revenue"} <= written
    assert set(run.table("water_values").price_level) == {"low", "middle", "high"}


def test_dry_series_meet_high_prices_in_a_what_if(run):
    past = run.what_if("past", history=True)
    inflow, price = past.inflow_m3s.values[:, :, 0], past.market_price_per_mwh.values[:, :, 0, 1]
    scores = [(own - own.mean(axis=0)) / own.std(axis=0) for own in (inflow, price)]
    assert (scores[0] * scores[1])[:, 3:].mean() == pytest.approx(
        run.prices.inflow_correlation.item(), abs=0.15
    )
    assert len(run.table("revenue", what_if="past")) == len(inflow)


def test_the_commands_and_the_report_speak_of_levels_and_revenue(run, tmp_path, capsys):
    assert main(["water-values", run.location, "--stage", "3", "--price-level", "high"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "Price level" in lines[0]
    assert [line.split()[2] for line in lines[1:]] == ["high"]
    assert main(["simulate", run.location, "--workers", "1"]) == 0
    captured = f"{run.summary['revenue']['captured_price_per_mwh']:.2f}"
    assert f"Captured price  {captured} per MWh" in capsys.readouterr().out
    page = Path(run.report(tmp_path / "report.html")).read_text()
    for words in ("Water value by price level", "Distribution of revenue", captured):
        assert words in page
    assert "90 % of scenarios earn" in run._repr_html_()
    assert main(["info", run.location]) == 0
    assert f"Price levels {run.summary['prices']['levels'][0]}, " in capsys.readouterr().out
    with pytest.raises(forebay.InputError, match="no price level 'dear'"):
        run.water_values(price_level="dear")


def test_the_manual_s_page_runs_on_the_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    brief = "--set study.months=12 --set study.openings=2 --set study.scenarios=5 --iterations 2"
    stand_ins = {
        "--out runs/producer ": f"--out runs/producer {brief} ",
        "backtest runs/producer": "backtest runs/producer --years 2028",
    }
    run = run_page("docs/prices.md", stand_ins)["run"]
    assert "invented" in run.summary["note"]
    assert run.prices.price_per_mwh.min() < 0
    assert "Gain of 5 price levels over mean price" in capsys.readouterr().out
