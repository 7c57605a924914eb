"""Finding regimes in a record."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

import forebay
from forebay import pipeline
from forebay.hydrology.regimes import hmm
from forebay.hydrology.regimes.chain import Gauge, RegimeChain
from forebay.hydrology.scores import crps
from tests.support.climates import PAPER, SEASON, switching, with_record
from tests.support.editing import editing, problems
from tests.support.systems import random_system


def fitted(tmp_path, flows, first_year=None, **regimes):
    first_year = first_year or 2030 - len(flows) // 12
    system = random_system(0, stages=12, plants=flows.shape[1])
    case = with_record(system, tmp_path / "case", flows, first_year, regimes=regimes)
    return forebay.open_run(
        pipeline.fit(pipeline.validate(case, tmp_path / "run", overwrite=True)).location
    )


def test_a_long_series_gives_back_three_regimes_and_the_papers_matrix(tmp_path):
    regime, flows = switching(1, 400, PAPER, levels=(30, 52, 80), spread=0.14)
    found = fitted(tmp_path, flows).regimes
    assert found.regime_name.values.tolist() == ["dry", "normal", "wet"]
    standard_error = np.sqrt(PAPER * (1 - PAPER) / np.bincount(regime)[:, None])
    assert (np.abs(found.transition.values - PAPER) < 3 * standard_error).all()
    assert (found.decoded.values == regime).mean() > 0.95
    wanted = np.outer([30, 52, 80], SEASON)[..., None]
    np.testing.assert_allclose(found.mean_m3s.values / wanted, 1, atol=0.05)
    np.testing.assert_allclose(found.std_m3s.values / wanted, 0.14, atol=0.04)


@pytest.mark.parametrize(
    ("lags", "skewed"),
    [((0.0, 0.0), False), ((0.8, 0.0), False), ((0.5, 0.35), False), ((0.75, 0.0), True)],
)
def test_plain_par_data_has_one_regime_however_persistent_or_skewed(lags, skewed, tmp_path):
    z = np.random.default_rng(3).standard_normal((12 * 100, 2))
    for t in range(2, len(z)):
        z[t] += (lags[0] * z[t - 1] + lags[1] * z[t - 2]) * (1 - 0.3 * (t % 12 < 3))
    z /= z.std()
    flows = 50 * np.tile(SEASON, 100)[:, None] * (np.exp(0.5 * z) if skewed else 1 + 0.2 * z)
    found = fitted(tmp_path, flows, max_count=3).regimes
    assert found.sizes["regime"] == 1
    assert found.candidate.values.tolist() == [1, 2, 3]


def test_the_filter_and_viterbi_agree_with_a_sum_over_all_sequences():
    level, spread, phi = np.array([-1.0, 0.2, 1.1]), np.array([0.4, 0.7, 0.5]), 0.6
    chain = RegimeChain(transition=PAPER, level=level, spread=spread, persistence=np.array([phi]))
    index, season = np.array([np.nan, -0.9, 0.6, np.nan, 1.3, -0.2]), np.zeros(6, int)
    for length in (3, 6):
        seen, weight = np.flatnonzero(np.isfinite(index[:length])), {}
        # A gap in the record ends the memory of z.
        correlation = np.where(np.abs(seen - seen[:, None]) == 1, phi, np.eye(len(seen)))
        for path in map(np.array, product(range(3), repeat=length + 1)):
            own = path[1:][seen]
            density = multivariate_normal.pdf(
                index[seen], level[own], correlation * np.outer(spread[own], spread[own])
            )
            weight[tuple(path)] = PAPER[path[:-1], path[1:]].prod() * density
        last = np.bincount([path[-1] for path in weight], list(weight.values()))
        np.testing.assert_allclose(chain.filtered(index, season)[length - 1], last / last.sum())
    assert hmm.viterbi(chain, index, season).tolist() == list(max(weight, key=weight.get)[1:])


def test_an_outlier_neither_stretches_its_season_nor_stands_out():
    _, flows = switching(0, 80)
    season, spoilt = np.arange(len(flows)) % 12, flows.copy()
    spoilt[100] *= 50
    clean, gauge = (Gauge.of(np.ones(2), record, season, 12, False) for record in (flows, spoilt))
    np.testing.assert_allclose(gauge.std, clean.std, rtol=0.03)
    assert gauge.index(spoilt, season)[100] == gauge.limit < 4.5


def test_given_regimes_are_kept_and_a_rare_one_is_shrunk(tmp_path):
    _, flows = switching(0, 40)
    history = {"1990": "other", "2001": "El Niño", "2005": "other"}
    run = fitted(tmp_path, flows, names=["El Niño", "other"], history=history)
    rare = flows.reshape(40, 12, 2)[11:15]
    wanted = 0.4 * rare.mean(axis=0) + 0.6 * flows.reshape(40, 12, 2).mean(axis=0)
    np.testing.assert_allclose(run.regimes.mean_m3s[0], wanted)
    np.testing.assert_allclose(run.regimes.transition[0], [47 / 48, 1 / 48])
    assert any("'El Niño' has under 10 years" in text for text in run.summary["notices"])


def test_a_given_matrix_is_kept_and_the_regimes_are_still_found(tmp_path):
    regime, flows = switching(2, 60)
    found = fitted(tmp_path, flows, transition=[[0.9, 0.1], [0.2, 0.8]]).regimes
    np.testing.assert_allclose(found.transition, [[0.9, 0.1], [0.2, 0.8]])
    assert (found.decoded.values == regime).mean() > 0.97


def test_a_gauge_reads_only_the_flows_that_pass_it(tmp_path):
    (upper, first), (_, second) = switching(4, 60, plants=1), switching(5, 60, plants=1)
    flows = np.hstack([first, 5 * second])
    agreement = [
        (fitted(tmp_path, flows, count=2, **gauge).regimes.decoded.values == upper).mean()
        for gauge in ({"gauge": "plant 0"}, {"gauge": 1}, {})
    ]
    assert agreement[0] > 0.95 > 0.7 > agreement[1] == agreement[2]


@pytest.mark.parametrize(("recent_m3s", "wanted"), [(28.0, 0), (90.0, 1)])
def test_the_first_regime_follows_the_recent_inflows_unless_it_is_given(
    recent_m3s, wanted, tmp_path
):
    system = random_system(0, plants=2)
    for plant in system.plants:
        plant.last_inflow = recent_m3s
    case = with_record(system, tmp_path / "case", switching(0, 50)[1], 1950, regimes={"count": 2})
    inferred = forebay.run(case, tmp_path / "a", iterations=1).regimes
    np.testing.assert_allclose(inferred.first_probability, inferred.transition[wanted], atol=1e-3)
    given = forebay.run(case, tmp_path / "b", iterations=1, settings={"regimes.initial": "wet"})
    assert given.regimes.first_probability.values.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("regimes", "message"),
    [
        ({"count": 9}, '"auto" or a whole number from 1 to 5'),
        ({"count": 3, "transition": [[1, 0], [0, 1]]}, "regimes.transition: it is not 3 by 3"),
        ({"transition": [[0.5, 0.4], [0, 1]]}, "regimes.transition[0]: it sums to 0.9"),
        ({"history": {"1990": "dry", "soon": "wet"}}, "regimes.history.soon: this is no date"),
        ({"history": {"1990": "dry", "1995": "damp"}}, "there is no regime 'damp'"),
        ({"count": 2, "initial": "dryy"}, "Did you mean 'dry'?"),
        ({"gauge": "plant 9"}, "regimes.gauge: there is no hydro 'plant 9'"),
    ],
)
def test_wrong_settings_are_named(regimes, message, tmp_path):
    case = with_record(random_system(0, plants=2), tmp_path, switching(0, 12)[1], 1990)
    assert message in "\n".join(problems(case, regimes=regimes))


def test_cases_that_cannot_have_regimes_say_why(case, tmp_path):
    found = "\n".join(problems(case, regimes={}))
    assert "no inflow history" in found
    assert "gives AR coefficients" in found
    short = with_record(random_system(0, plants=2), tmp_path / "short", switching(0, 6)[1], 1990)
    with pytest.raises(forebay.InputError, match="6 years of record to fit, and regimes need 10"):
        forebay.run(short, tmp_path / "run", settings={"regimes.count": 2})
    with editing(short / "stages.json") as stages:
        stages["stages"][-1]["end_date"] = "2031-05-08"
    assert "stage 2 is not one whole season" in "\n".join(problems(short, regimes={}))


def test_crps_is_that_of_a_normal_in_closed_form():
    members = 3 + 2 * norm.ppf((np.arange(2000) + 0.5) / 2000)[::-1, None] * np.ones(3)
    z = np.array([-1.5, 0.0, 4.0])
    wanted = 2 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    np.testing.assert_allclose(crps(members, np.full(2000, 1 / 2000), 3 + 2 * z), wanted, rtol=1e-3)
