"""Policies along the record, and perfect foresight."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import forebay
from forebay import ceilings
from forebay.cli.main import main
from forebay.sddp import foresight
from tests.support.climates import switching, with_record
from tests.support.editing import editing
from tests.support.oracle import hindsight
from tests.support.systems import month, random_system

FIRST_YEAR, YEARS = 1961, 30
REGIME, FLOWS = switching(3, YEARS, spread=0.25)


def three_years():
    system = random_system(2, stages=36, openings=3, plants=2, iterations=6)
    system.dates = [month(index) for index in range(37)]
    return system


def trained(folder, flows=FLOWS, **settings):
    case = with_record(three_years(), folder / "case", flows, FIRST_YEAR)
    return forebay.run(case, folder / "run", settings=settings)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return [
        trained(tmp_path_factory.mktemp("run"), regimes=regimes) for regimes in ({"count": 2}, None)
    ]


def monthly(run, name):
    """Return a backtest's result by policy, month and whatever else."""
    table = run.table(name, what_if="backtest")
    return table.value.to_numpy().reshape(table.scenario.nunique(), table.stage.nunique(), -1)


@pytest.mark.parametrize(("entries", "years"), [(1, 2), (1500, 12), (10**6, 12)])
def test_perfect_foresight_is_the_optimum_of_one_lp(runs, entries, years, monkeypatch):
    monkeypatch.setattr(foresight, "_ENTRIES_PER_SPAN", entries)
    found = runs[1].backtest(years=(FIRST_YEAR + 1, FIRST_YEAR + years))
    policy, best = (entry["mean"]["net_cost"] * years for entry in found["policies"])
    flows = FLOWS[12 : 12 + 12 * years]
    wanted = hindsight(three_years(), [*range(12, 24)] * years, flows, found["end_value_per_hm3"])
    assert best == pytest.approx(wanted, rel=1e-7)
    assert policy > 1.001 * best


def test_storage_carries_over_and_the_figures_add_up(runs):
    found = runs[0].backtest(against=runs[1])
    assert [policy["name"] for policy in found["policies"]] == [
        "2 regimes",
        "PAR",
        "perfect foresight",
    ]
    assert (found["sample"], found["policies"][0]["policy_year"]) == ("in sample", 2)
    np.testing.assert_allclose(monthly(runs[0], "inflow_m3s"), np.tile(FLOWS, (3, 1, 1)))
    system = three_years()
    hours = np.array([system.hours(12 + m) for m in range(12)] * YEARS)
    released = monthly(runs[0], "turbined_m3s") + monthly(runs[0], "spillage_m3s")
    gain_hm3 = 0.0036 * (FLOWS[:, 0] * hours.sum(axis=1) - (released[..., :2] * hours).sum(axis=2))
    upper_hm3 = monthly(runs[0], "storage_hm3")[..., 0]
    np.testing.assert_allclose(
        upper_hm3, system.plants[0].start + gain_hm3.cumsum(axis=1), atol=1e-4
    )
    energy_gwh = (monthly(runs[0], "hydro_generation_mw") * np.tile(hours, 2)).reshape(
        3, YEARS, -1
    ).sum(2) / 1e3
    np.testing.assert_allclose(runs[0].table("backtest").energy_gwh, energy_gwh.ravel())
    own, other, best = (policy["mean"]["net_cost"] for policy in found["policies"])
    closed = found["gains"]["net_cost"]["gap_closed"]
    assert closed["low"] < closed["value"] == pytest.approx((other - own) / (other - best))
    assert (
        found["driest_years"][0]
        == FIRST_YEAR + (FLOWS.sum(1) * hours.sum(1)).reshape(-1, 12).sum(1).argmin()
    )


def test_later_inflows_change_no_earlier_decision(tmp_path):
    changed, since = FLOWS.copy(), 12 * 24 + 5
    changed[since:] = switching(9, YEARS)[1][since:] * 0.7
    settings = {"regimes.count": 2, "estimation.history_years": {"from": 1961, "to": 1980}}
    decisions = []
    for name, flows in (("a", FLOWS), ("b", changed)):
        run = trained(tmp_path / name, flows, **settings)
        assert run.backtest(years=(1981, 1990))["sample"] == "held out"
        names = ("regime", "storage_hm3", "turbined_m3s", "thermal_generation_mw")
        decisions.append(np.concatenate([monthly(run, key) for key in names], axis=2))
    (policy, best), cut = (decisions[0] == decisions[1]).all(axis=2), since - 12 * 20
    assert policy[:cut].all()
    assert not policy[cut]
    assert not best[:cut].all(), "foresight, which does see ahead, must fail this test"


def test_years_that_training_replayed_are_not_held_out(tmp_path):
    source = {"inflow": {"scheme": "historical"}, "historical_years": [1961, 1978]}
    fit = {"from": 1961, "to": 1975}
    run = trained(tmp_path, training={"scenario_source": source}, estimation={"history_years": fit})
    samples = [
        run.backtest(years=(y, y + 1), foresight=False)["sample"] for y in (1979, 1980, 1981)
    ]
    assert samples == ["in sample", "partly in sample", "held out"]


def test_viterbi_is_an_option_that_says_it_sees_the_future(runs):
    regimes = runs[0].regimes
    for viterbi, wanted in (
        (False, regimes.filtered.values.argmax(axis=1)),
        (True, regimes.decoded.values),
    ):
        found = runs[0].backtest(viterbi=viterbi, foresight=False)
        assert (monthly(runs[0], "regime").ravel() == wanted).all()
        assert any("sees the future" in note for note in found["notes"]) == viterbi


def test_nmcrps_is_the_closed_form_for_par_and_regimes_beat_it_on_their_own_data(runs):
    found, model = (
        runs[0].backtest(against=runs[1], years=(1962, 1990), foresight=False),
        runs[1].inflow_model,
    )
    mean, std, phi = (
        np.tile(v.values[-12:], (YEARS, 1))
        for v in (model.mean_m3s, model.std_m3s, model.coefficient[..., 0])
    )
    expected = mean + std * phi * np.roll((FLOWS - mean) / std, 1, axis=0)
    sigma = std * np.sqrt(1 - phi**2)
    z = (FLOWS - expected) / sigma
    scores = sigma * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    regimes, par = (np.array(policy["nmcrps"]) for policy in found["policies"])
    np.testing.assert_allclose(par, scores[12:].mean(axis=0) / FLOWS[12:].std(axis=0), rtol=2e-3)
    assert (regimes < par).all()


def test_a_cyclic_policy_runs_on_its_cycle_in_years_that_start_with_the_study(tmp_path):
    system = random_system(2, stages=12, plants=2, rate=1.0, iterations=4)
    case = with_record(system, tmp_path / "case", FLOWS, FIRST_YEAR, regimes={"count": 2})
    with editing(case / "stages.json") as stages:
        stages["policy_graph"]["type"] = "cyclic"
    run = forebay.run(case, tmp_path / "run")
    found = run.backtest()
    assert found["years"] == list(range(1961, 1990))
    assert len(found["notes"]) == 1
    np.testing.assert_allclose(monthly(run, "inflow_m3s")[0], FLOWS[2:-10])
    best = hindsight(system, [*range(12)] * 29, FLOWS[2:-10], found["end_value_per_hm3"])
    assert 29 * found["policies"][1]["mean"]["net_cost"] == pytest.approx(best, rel=1e-7)


def test_the_last_year_of_a_study_comes_with_a_warning(runs):
    for year, warned in ((1, False), (3, True)):
        notes = runs[1].backtest(years=(1970, 1971), policy_year=year)["notes"]
        assert any("empties the reservoirs" in note for note in notes) == warned


def test_foresight_that_would_take_hours_is_left_out_with_a_note(runs, monkeypatch):
    monkeypatch.setattr(ceilings, "FORESIGHT_ENTRIES", 100)
    found = runs[1].backtest(years=(1970, 1971))
    assert [policy["name"] for policy in found["policies"]] == ["PAR"]
    assert "choose fewer years" in found["notes"][-1]


def test_what_cannot_be_backtested_says_why(runs, case, tmp_path):
    other = trained(tmp_path / "other", FLOWS * 1.1)
    refused = (
        ({"years": (1900, 1970)}, "no span within the record's 1961 to 1990"),
        ({"policy_year": 4}, "Give 1 to 3"),
        ({"viterbi": True}, "no regimes to decode"),
        ({"against": other}, "its record differs"),
    )
    for options, message in refused:
        with pytest.raises(forebay.InputError, match=message):
            runs[1].backtest(**options)
    with pytest.raises(forebay.InputError, match="no record for hydro 0"):
        forebay.run(case, tmp_path / "bare", iterations=1).backtest()
    other.backtest(years=(1970, 1970))
    longer = forebay.run(tmp_path / "other/case", other.location, iterations=7)
    with pytest.raises(forebay.InputError, match="no backtest of its present policy"):
        longer.table("storage_hm3", what_if="backtest")


def test_one_command_fits_on_some_years_and_compares_on_the_rest(tmp_path, capsys):
    case = with_record(three_years(), tmp_path / "case", FLOWS, FIRST_YEAR)
    command = ["compare", str(case), "--out", str(tmp_path / "runs"), "--fit-years", "1961-1978"]
    command += ["--iterations", "2", "--set", "regimes.count=2"]
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["years"][0], found["years"][-1], found["sample"]) == (1979, 1990, "held out")
    assert forebay.open_run(tmp_path / "runs/regimes").regimes.years.sum("regime").max() == 18
    assert main(command) == 0
    printed = capsys.readouterr()
    assert "of the gap to perfect foresight" in printed.out
    assert printed.err.count("train: unchanged") == 2
