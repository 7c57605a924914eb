"""Policies under price levels reach the optimum of the whole tree."""

import itertools

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.cli.main import main
from forebay.pipeline.inputs import Stored, settings_for
from forebay.store.store import Store
from tests.prices import producers
from tests.prices.producers import DAM
from tests.prices.tree import HM3_PER_M3S_HOUR, best_value, best_value_of

WHOLE_TREE = {
    "study.iterations": 25,
    "training.gap_paths": None,
    "simulation.selection": {"method": "enumerated"},
    "training.stopping_rules": [
        {"type": "gap", "relative_tolerance": 1e-6},
        {"type": "iteration_limit", "limit": 60},
    ],
}
BLOCKS = [
    {"name": "night", "hours_a_day": 8, "load_factor": 0.5},
    {"name": "day", "hours_a_day": 16, "load_factor": 1.25},
]
STEADY = pd.Series(15.0, pd.date_range("2020-01", "2029-12", freq="MS"), name="Dam")
LEVELS = np.array([[-20.0, 40], [-35, 90], [10, 60], [-5, 75]])  # by month
MOVES = np.array([[0.8, 0.2], [0.35, 0.65]])
HOURS = 24.0 * np.array([[31], [28], [31], [30]])


def every_path(months=4):
    """Return all paths of a known chain as scenarios, with their prices and probabilities."""
    paths = np.array(list(itertools.product((0, 1), repeat=months)))
    price = LEVELS[np.arange(months), paths]
    chance = np.array([0.4, 0.6])[paths[:, 0]] * MOVES[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    names = [f"path {number}" for number in range(len(paths))]
    frame = pd.DataFrame(price.T, pd.date_range("2030-01", periods=months, freq="MS"), names)
    settings = {"prices": {"probabilities": dict(zip(names, chance, strict=True))}}
    return frame, settings | {"study.openings": 1}, price[:, :, None], chance


def assert_optimal(run, optimum):
    simulation = run.simulation
    assert run.lower_bound == pytest.approx(optimum, rel=1e-6)
    assert run.convergence.lower_bound.max() <= optimum + 1e-7 * abs(optimum)
    assert float(simulation.probability @ simulation.total_cost) == pytest.approx(optimum, rel=1e-6)


@pytest.fixture(scope="module")
def known_chain(tmp_path_factory):
    frame, settings, *_ = every_path()
    folder = tmp_path_factory.mktemp("known")
    return producers.run(folder, STEADY, WHOLE_TREE | settings, months=4, price_scenarios=frame)


def test_the_paths_of_a_chain_with_negative_prices_give_its_optimum(known_chain):
    _, _, price, chance = every_path()
    assert_optimal(known_chain, best_value(price, np.full((16, 4), 15.0), chance, HOURS, DAM))
    simulation = known_chain.simulation
    negative = simulation.market_price_per_mwh.values[..., 0, 0] < 0
    assert negative.any()
    assert simulation.hydro_generation_mw.values[negative].max() < 1e-9
    np.testing.assert_allclose(
        simulation.price_per_mwh.values, simulation.market_price_per_mwh.values, rtol=1e-7
    )
    assert abs(known_chain.gap()["gap"]) < 1e-6


def test_water_before_the_last_stage_is_worth_its_expected_positive_price(known_chain):
    found = known_chain.water_values(2, storage={"Dam": 10.0}, solve=True)
    assert found.price_level.tolist() == ["low", "high"]
    assert found.price_per_mwh.tolist() == pytest.approx(LEVELS[2])
    assert found.water_value_per_mwh.tolist() == pytest.approx(MOVES @ LEVELS[3].clip(min=0))
    one = known_chain.water_values(2, price_level="High", storage={"Dam": 10.0}, solve=True)
    assert one.water_value_per_mwh.tolist() == pytest.approx([0.65 * 75])


def test_a_study_that_ends_on_cuts_by_level_has_the_long_one_s_optimum(known_chain, tmp_path):
    frame, settings, *_ = every_path()
    options = {"boundary": known_chain.location}
    short = producers.run(
        tmp_path, STEADY, WHOLE_TREE | settings, options, months=2, price_scenarios=frame
    )
    assert_optimal(short, known_chain.lower_bound)

    plain = producers.write(tmp_path / "plain", STEADY, {"study.price_per_mwh": 50}, months=2)
    with pytest.raises(forebay.InputError, match="low, high"):
        forebay.run(plain, tmp_path / "refused", workers=1, **options)


def test_a_later_start_from_a_given_level_keeps_its_cuts_and_is_optimal(known_chain, tmp_path):
    frame, settings, price, chance = every_path()
    case = producers.write(
        tmp_path / "case", STEADY, WHOLE_TREE | settings, months=4, price_scenarios=frame
    )
    later = forebay.run(
        case,
        tmp_path / "run",
        start="2030-02-01",
        warm_start=known_chain.location,
        settings={"prices.initial": 80},
        workers=1,
    )
    high = price[:, 1, 0] == 90
    optimum = best_value(
        price[high, 1:], np.full((8, 3), 15.0), chance[high] / chance[high].sum(), HOURS[1:], DAM
    )
    assert_optimal(later, optimum)
    assert later.summary["warm_start"]["kept_cuts"] > 0


def test_a_history_s_chain_is_the_same_from_a_later_start_so_all_cuts_carry_over(tmp_path):
    flows, price = producers.records(30, correlation=-0.7)
    price["2030-01-01"] = 200.0
    settings = {"prices.history_years": {"from": 2000, "to": 2029}, "study.scenarios": 0}
    first = producers.run(tmp_path, flows, settings, months=4, prices=price)
    later = forebay.run(
        tmp_path / "case", tmp_path / "later", start="2030-02-01", warm_start=first, workers=1
    )
    assert later.summary["prices"]["today"].endswith("200.0: very high")
    assert later.summary["warm_start"]["kept_cuts"] == (first.policy.cut_node >= 5).sum()


def test_cuts_are_not_kept_when_the_prices_ahead_have_changed(known_chain, tmp_path):
    frame, settings, price, chance = every_path()
    frame.iloc[-1] *= 2
    price[:, -1] *= 2
    options = {"warm_start": known_chain.location}
    dearer = producers.run(
        tmp_path, STEADY, WHOLE_TREE | settings, options, months=4, price_scenarios=frame
    )
    assert_optimal(dearer, best_value(price, np.full((16, 4), 15.0), chance, HOURS, DAM))


@pytest.mark.parametrize("shape", [{}, {"block_factors": [0.6, 1.2]}])
def test_linked_inflows_with_blocks_load_and_purchases_are_optimal(shape, tmp_path):
    """Without a shape the blocks merge. With one, merging them would cut the optimum off."""
    flows, price = producers.records(30, correlation=-0.7)
    settings = WHOLE_TREE | {
        "prices": {"levels": 2, "max_purchase_mw": 12} | shape,
        "study.annual_discount_rate": 0.1,
        "engine.shortcuts": "on",
    }
    run = producers.run(
        tmp_path, flows, settings, months=3, prices=price - 60, blocks=BLOCKS, load=8
    )
    simulation = run.simulation
    assert run.prices.inflow_correlation.item() < -0.5
    assert simulation.market_price_per_mwh.min() < -1
    assert simulation.excess_mw.max() < 1e-9
    store = Store(run.location)
    graph = Stored.of(store, settings_for(store, "train", None)[0]).model().graph
    assert {node.relaxation is None for node in graph.nodes} == {bool(shape)}
    discount = 1.1 ** -(np.array([0, 31, 59]) / 365.25)
    terms = {"load_mw": [4, 10], "purchase_mw": 12, "discount": discount}
    assert_optimal(run, best_value_of(simulation, DAM, **terms))


def test_weekly_stages_beside_a_full_case_are_optimal(tmp_path):
    flows, price = producers.records(6, freq="D", memory=0.97, correlation=-0.6)
    value_per_hm3 = 60 * 0.75 / HM3_PER_M3S_HOUR
    settings = WHOLE_TREE | {
        "prices.levels": 2,
        "policy.terminal_water_value_per_hm3.Dam": value_per_hm3,
    }
    short = producers.write(
        tmp_path / "short", flows, settings, start="2029-12-31", weeks=3, prices=price
    )
    assert main(["expand", str(short), str(tmp_path / "full")]) == 0
    run = forebay.run(tmp_path / "full", tmp_path / "run", workers=1)
    assert run.prices.attrs["step_days"] == pytest.approx(7, abs=0.05)
    assert_optimal(run, best_value_of(run.simulation, DAM, end_value_per_hm3=value_per_hm3))


def test_a_fee_on_sales_from_a_rule_lowers_the_price_at_the_bus(tmp_path):
    def fee(stage):
        (sale_mw,) = stage["market_sale_mw"].values()
        stage.charge("Fee", 12 * sale_mw @ stage.block_hours)

    frame, settings, price, chance = every_path()
    run = producers.run(
        tmp_path, STEADY, WHOLE_TREE | settings, {"rules": fee}, months=4, price_scenarios=frame
    )
    assert_optimal(run, best_value(price - 12, np.full((16, 4), 15.0), chance, HOURS, DAM))
    simulation = run.simulation
    sells = simulation.market_sale_mw.values > 1e-6
    at_bus, in_market = simulation.price_per_mwh.values, simulation.market_price_per_mwh.values
    np.testing.assert_allclose(at_bus[sells], in_market[sells] - 12)


def test_a_contract_of_a_full_case_can_take_the_market_s_price(known_chain, tmp_path):
    frame, settings, *_ = every_path()
    fixed = WHOLE_TREE | {"study.price_per_mwh": 1, "study.openings": 1}
    short = producers.write(tmp_path / "short", STEADY, fixed, months=4)
    assert main(["expand", str(short), str(tmp_path / "full")]) == 0
    frame.to_csv(tmp_path / "full" / "price_scenarios.csv", index_label="date")
    settings = {"prices": settings["prices"] | {"contract": "system market"}}
    run = forebay.run(tmp_path / "full", tmp_path / "run", settings=settings, workers=1)
    assert_optimal(run, known_chain.lower_bound)
