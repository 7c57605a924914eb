"""Policies along the recorded prices and inflows."""

import json

import numpy as np
import pytest

import forebay
from forebay.cli.main import main
from tests.prices import producers
from tests.prices.producers import DAM
from tests.prices.tree import best_value

FLOWS, PRICE = producers.records(12, seed=3, correlation=-0.6)
PRICE = PRICE - 20
FIT = {"prices.levels": 3, "prices.history_years": {"from": 2018, "to": 2026}}
SETTINGS = FIT | {"estimation.history_years": FIT["prices.history_years"], "study.scenarios": 0}
BIG_DAM = DAM | {"max_storage_hm3": 500.0, "initial_storage_hm3": 250.0}


def backtested(folder, price):
    settings = SETTINGS | {"prices.initial": "middle"}
    run = producers.run(folder, FLOWS, settings, months=24, hydros=[BIG_DAM], prices=price)
    return run, run.backtest(years=(2027, 2029))


def by_policy(run, name):
    table = run.table(name, what_if="backtest")
    return {key: own.value.to_numpy() for key, own in table.groupby("scenario_name")}


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    return backtested(tmp_path_factory.mktemp("tested"), PRICE)


def test_every_policy_is_paid_the_recorded_price(tested):
    run, found = tested
    names = [policy["name"] for policy in found["policies"]]
    assert names == ["3 price levels", "mean price", "perfect foresight"]
    assert found["sample"] == "held out"
    recorded = PRICE["2027":].to_numpy()
    hours = 24.0 * np.tile(PRICE["2029"].index.days_in_month, 3)
    prices, power = by_policy(run, "market_price_per_mwh"), by_policy(run, "hydro_generation_mw")
    for policy in found["policies"]:
        np.testing.assert_allclose(prices[policy["name"]], recorded)
        mwh = power[policy["name"]] * hours
        revenue = (mwh * recorded).reshape(3, 12).sum(axis=1)
        assert policy["by_year"]["revenue"] == pytest.approx(revenue)
        assert policy["captured_price_per_mwh"] == pytest.approx(mwh @ recorded / mwh.sum())


def test_foresight_is_the_optimum_of_the_record_and_no_policy_beats_it(tested):
    _, found = tested
    (value_per_hm3,) = found["end_value_per_hm3"]
    hours = 24.0 * np.tile(PRICE["2029"].index.days_in_month, 3)[:, None]
    price, flow = PRICE["2027":].to_numpy()[None, :, None], FLOWS["2027":].to_numpy()[None]
    optimum = best_value(price, flow, [1.0], hours, BIG_DAM, end_value_per_hm3=value_per_hm3)
    *policies, best = (3 * policy["mean"]["net_cost"] for policy in found["policies"])
    assert best == pytest.approx(optimum + value_per_hm3 * BIG_DAM["initial_storage_hm3"])
    assert min(policies) > best


def test_the_rival_plans_on_each_month_s_mean_price(tested):
    rival = forebay.open_run(tested[1]["policies"][1]["store"])
    fitted = PRICE[:"2026"]
    means = fitted.groupby(fitted.index.month).mean()
    np.testing.assert_allclose(rival.prices.price_per_mwh[:, 0], np.tile(means, 2))


def test_no_decision_depends_on_a_later_price(tested, tmp_path):
    changed = PRICE.copy()
    changed["2028-07":] = 130 - changed["2028-07":]
    before, after = (
        by_policy(run, "storage_hm3") for run in (tested[0], backtested(tmp_path, changed)[0])
    )
    for name in ("3 price levels", "mean price"):
        np.testing.assert_allclose(after[name][:18], before[name][:18], atol=1e-6)
        assert not np.allclose(after[name][18:], before[name][18:])
    assert not np.allclose(after["perfect foresight"][:18], before["perfect foresight"][:18])


def test_weekly_policies_are_compared_over_years_of_52_and_53_weeks(tmp_path, capsys):
    flows, price = producers.records(6, freq="D", memory=0.98)
    settings = {
        "prices.levels": 2,
        "study.openings": 1,
        "study.iterations": 1,
        "study.scenarios": 0,
    }
    case = producers.write(
        tmp_path / "case", flows, settings, start="2029-12-31", weeks=52, prices=price
    )
    command = ["compare", str(case), "--out", str(tmp_path / "runs"), "--years", "2025-2026"]
    assert main([*command, "--json", "--no-foresight", "--workers", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["years"] == [2025, 2026]
    prices = by_policy(forebay.open_run(tmp_path / "runs" / "price-levels"), "market_price_per_mwh")
    weeks = price["2024-12-30":"2027-01-03"].to_numpy().reshape(105, 7).mean(axis=1)
    np.testing.assert_allclose(prices["mean price"], weeks)


def test_years_without_prices_are_refused(tested):
    with pytest.raises(forebay.InputError, match="2018 to 2029"):
        tested[0].backtest(years=(2015, 2020))
