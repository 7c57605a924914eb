"""The fitted chain, against the record itself and against the laws that records were drawn from."""

import itertools

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.pipeline.inputs import Stored, settings_for
from forebay.pipeline.prepare import sample
from forebay.prices.clusters import level_limits
from forebay.prices.evidence import PairedScores
from tests.prices import producers
from tests.prices.producers import SEASON, fitted, persistent, records

BLOCKS = [{"name": name, "hours_a_day": hours} for name, hours in (("a", 7), ("b", 11), ("c", 6))]


def walk(store, paths=4000):
    """Return prices and inflows by path and stage, drawn from the graph's own edges and openings."""
    stored = Stored.of(sample(store), settings_for(store, "train", None)[0])
    graph, chain, rng = stored.model().graph, stored.prices, np.random.default_rng(1)
    node = rng.choice(len(chain), paths, p=chain.usual_probability[0])
    state = np.tile(graph.initial_exogenous, (paths, 1))
    price, flow = np.zeros((2, paths, len(chain.stage)))
    for stage in range(len(chain.stage)):
        following = node.copy()
        for index in np.unique(node):
            own, here = graph.nodes[index], np.flatnonzero(node == index)
            draws = own.draws[rng.integers(len(own.draws), size=len(here))]
            inputs = own.process.inputs(state[here], draws[:, None])[:, 0]
            state[here], flow[here, stage] = own.process.advance(state[here], inputs), inputs[:, 0]
            price[here, stage] = chain.price_per_mwh[stage, chain.node_level[index]]
            if own.edges:
                following[here] = rng.choice(list(own.edges), len(here), p=list(own.edges.values()))
        node = following
    return price, flow


def scores(by_year):
    return (by_year - by_year.mean(axis=0)) / by_year.std(axis=0)


def lagged(values, lag):
    return np.corrcoef(values[..., :-lag].ravel(), values[..., lag:].ravel())[0, 1]


def test_a_known_chain_is_found_again(tmp_path):
    moves = np.array([[0.8, 0.2, 0.0], [0.1, 0.8, 0.1], [0.05, 0.35, 0.6]])
    above, rng, level = np.array([-45.0, 0, 60]), np.random.default_rng(2), [1]
    dates = pd.date_range("1880-01", "2029-12", freq="MS")
    for _ in dates[1:]:
        level.append(rng.choice(3, p=moves[level[-1]]))
    price = pd.Series(SEASON[dates.month - 1] + above[level] + rng.normal(0, 2, len(dates)), dates)
    chain, _ = fitted(tmp_path, records(20)[0], {"prices.levels": 3}, prices=price)

    np.testing.assert_allclose(chain.price_per_mwh, SEASON[:, None] + above, atol=2.5)
    np.testing.assert_allclose(chain.transition[:-1].mean(axis=0), moves, atol=0.06)
    np.testing.assert_allclose(chain.first_probability, moves[level[-1]], atol=0.1)


@pytest.mark.parametrize(("freq", "years"), [("MS", 12), ("W-MON", 9), ("D", 3)])
def test_each_season_keeps_the_record_s_mean_and_the_chain_keeps_its_shares(freq, years, tmp_path):
    _, price = records(years, freq=freq, seed=years)
    price = price - 30 + 400 * (np.arange(len(price)) % 97 == 0)
    flows = records(12)[0]
    if freq == "W-MON":
        chain, _ = fitted(tmp_path, flows, start="2029-12-31", weeks=52, prices=price)
        seasons = price.groupby(price.index.isocalendar().week.clip(upper=52))
    else:
        chain, _ = fitted(tmp_path, flows, prices=price)
        by_month = price.resample("MS").mean()
        seasons = by_month.groupby(by_month.index.month)
    shares = chain.usual_probability
    np.testing.assert_allclose(
        (shares * chain.price_per_mwh).sum(axis=1), seasons.mean(), atol=1e-9
    )
    onward = np.einsum("tl,tlm->tm", shares[:-1], chain.transition[:-1])
    np.testing.assert_allclose(onward, shares[1:], atol=1e-8)
    assert (np.diff(chain.price_per_mwh, axis=1) >= 0).all()
    assert chain.price_per_mwh.min() < 0
    assert (chain.price_per_mwh[:, 0] > seasons.min() - 1e-9).all()
    assert (chain.price_per_mwh[:, -1] < seasons.max() + 1e-9).all()


def test_persistence_spread_and_the_link_to_inflow_are_the_record_s(tmp_path):
    flows, price = records(40, seed=3, correlation=-0.6)
    settings = {"study.openings": 40, "estimation.max_order": 1}
    _, store = fitted(tmp_path, flows, settings, months=36, prices=price)
    made_price, made_flow = (values[:, 12:] for values in walk(store))
    seen_price, seen_flow = (own.to_numpy().reshape(-1, 12) for own in (price, flows))

    for lag in (1, 3):
        seen = lagged(scores(seen_price).ravel(), lag)
        assert lagged(scores(made_price), lag) == pytest.approx(seen, abs=0.04)
    assert made_price.std(axis=0).mean() == pytest.approx(seen_price.std(axis=0).mean(), rel=0.07)
    seen = (scores(seen_price) * scores(seen_flow)).mean()
    assert (scores(made_price) * scores(made_flow)).mean() == pytest.approx(seen, abs=0.03)
    assert made_flow.mean() == pytest.approx(seen_flow.mean(), rel=0.01)
    assert made_flow.std(axis=0).mean() == pytest.approx(seen_flow.std(axis=0).mean(), rel=0.05)
    seen = lagged(scores(seen_flow).ravel(), 1)
    assert lagged(scores(made_flow), 1) == pytest.approx(seen, abs=0.04)


def test_a_flashy_river_that_is_tied_to_price_never_flows_backwards(tmp_path):
    flows, price = records(40, seed=4, correlation=-0.85)
    flows = 18 * (flows / 18) ** 4
    _, store = fitted(tmp_path, flows, {"study.openings": 30}, months=36, prices=price)
    made_price, made_flow = walk(store)
    assert made_flow.min() >= 0
    assert made_flow[:, 12:].mean() == pytest.approx(flows.mean(), rel=0.08)
    assert (scores(made_price) * scores(made_flow))[:, 12:].mean() < -0.45


def test_independent_records_get_no_link_unless_it_is_asked_for(tmp_path):
    flows, price = records(15, seed=5)
    chain, store = fitted(tmp_path / "auto", flows, prices=price)
    assert chain.inflow_effect is None
    assert "may be chance" in chain.link
    made_price, made_flow = walk(store, paths=2000)
    assert abs((scores(made_price) * scores(made_flow)).mean()) < 0.04
    forced, _ = fitted(tmp_path / "forced", flows, {"prices.inflow_link": True}, prices=price)
    assert forced.inflow_correlation == pytest.approx(chain.data_correlation)


@pytest.mark.parametrize(("correlation", "least", "most"), [(0, 0, 0.05), (-0.5, 0.95, 1)])
def test_persistent_series_rarely_pass_for_linked_and_linked_ones_are_found(
    correlation, least, most
):
    rng, found = np.random.default_rng(6), []
    for _ in range(150):
        wet, other = (persistent(rng, 180, 0.9) for _ in range(2))
        price = correlation * wet + np.sqrt(1 - correlation**2) * other
        price, wet = (scores(own.reshape(-1, 12)).ravel() for own in (price, wet))
        found.append(PairedScores(price, np.column_stack([wet, wet]), 15).linked_plants().any())
    assert least <= np.mean(found) <= most


def test_scenarios_that_are_named_by_weather_years_keep_their_link(tmp_path):
    flows, price = records(30, seed=7, correlation=-0.7)
    dates = pd.date_range("2030-01", periods=12, freq="MS")
    frame = pd.DataFrame(price.to_numpy().reshape(-1, 12).T, dates, range(2000, 2030))
    chain, _ = fitted(tmp_path / "years", flows, price_scenarios=frame)
    seen = (scores(frame.to_numpy().T) * scores(flows.to_numpy().reshape(-1, 12))).mean()
    assert chain.inflow_correlation.item() == pytest.approx(seen)
    np.testing.assert_allclose((chain.probability * chain.price_per_mwh).sum(1), frame.mean(axis=1))
    unnamed, _ = fitted(tmp_path / "unnamed", flows, price_scenarios=frame.add_prefix("s"))
    assert unnamed.inflow_effect is None


def test_today_s_level_follows_the_last_price_before_the_start_or_the_setting(tmp_path):
    flows, price = records(20, seed=8)

    def expected_price(name, last, settings=None, **parts):
        price["2029-12-01"] = last
        chain, _ = fitted(tmp_path / name, flows, settings, prices=price, **parts)
        return chain.first_probability @ chain.price_per_mwh[0], chain

    assert expected_price("dear", 95)[0] > SEASON[0] + 8
    assert expected_price("cheap", 40)[0] < SEASON[0] - 8
    _, chain = expected_price("named", 95, {"prices.initial": "Very Low"})
    assert chain.first_probability.tolist() == [1, 0, 0, 0, 0]
    assert expected_price("given", 40, {"prices.initial": 500})[1].first_probability[-1] == 1
    assert "2025-05-01 to 2025-05-31" in expected_price("past", 40, start="2025-06")[1].today
    with pytest.raises(forebay.InputError, match=r"prices\.initial.*'hihg'.*'high'"):
        expected_price("typo", 40, {"prices.initial": "hihg"})


@pytest.mark.parametrize("rule", ["by_clock", "by_price"])
def test_blocks_have_the_mean_price_of_their_hours(rule, tmp_path):
    hours = pd.date_range("2027-01-01", "2029-12-31 23:00", freq="h")
    noise = np.random.default_rng(9).normal(0, 25, len(hours))
    price = pd.Series(40 + 2.0 * hours.hour - 70 * (hours.hour == 12) + noise, hours).round(2)
    settings = {"prices.levels": 2, "prices.blocks": rule}
    chain, _ = fitted(tmp_path, records(12)[0], settings, months=1, prices=price, blocks=BLOCKS)
    januaries = price[hours.month == 1].to_numpy().reshape(3, 31, 24)
    if rule == "by_price":
        parts = np.split(-np.sort(-januaries.reshape(3, -1)), [7 * 31, 18 * 31], axis=1)
    else:
        parts = np.split(januaries, [7, 18], axis=2)
    found = chain.usual_probability[0] @ chain.block_price_per_mwh[0]
    np.testing.assert_allclose(found, [part.mean() for part in parts])


def test_levels_lose_the_least_variance_of_all_ways_to_part_the_values():
    rng = np.random.default_rng(10)
    for _ in range(20):
        values, weights = rng.standard_cauchy(9), rng.uniform(0.1, 1, 9)

        def loss(limits, values=values, weights=weights):
            level = np.searchsorted(limits, values)
            means = np.bincount(level, weights * values) / np.bincount(level, weights)
            return weights @ (values - means[level]) ** 2

        least = min(loss(pair) for pair in itertools.combinations(np.sort(values)[:-1], 2))
        assert loss(level_limits(values, weights, 3)) == pytest.approx(least)


def test_prices_that_never_differ_between_years_make_one_level(tmp_path):
    dates = pd.date_range("2020-01", "2029-12", freq="MS")
    price = pd.Series(SEASON[dates.month - 1] + 0.1, dates)
    chain, _ = fitted(tmp_path, records(12)[0], prices=price)
    np.testing.assert_allclose(chain.price_per_mwh[:, 0], SEASON + 0.1)
    assert len(chain) == 1


def test_what_cannot_go_with_price_levels_is_refused_by_name(tmp_path):
    flows, price = records(30)
    for number, (settings, prices, message) in enumerate(
        [
            ({"regimes": {}}, price, r"prices.*\[regimes\]"),
            ({"study.price_per_mwh": 50}, price, r"price_per_mwh.*\[prices\]"),
            ({"penalties.deficit_cost": 60}, price, r"penalties\.deficit_cost.*from nowhere"),
            ({"penalties.excess_cost": 1, "prices.max_purchase_mw": 5}, price - 60, "thrown away"),
            ({"prices.bus": "North"}, price, r"prices\.bus.*no bus 'North'"),
            ({"prices.block_factors": [1, 2]}, price, r"prices\.block_factors"),
            ({}, price[-18:], "in 2 years at least"),
        ]
    ):
        with pytest.raises(forebay.InputError, match=message):
            producers.fitted(tmp_path / str(number), flows, settings, prices=prices)
