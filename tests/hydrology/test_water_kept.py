"""A fitted model keeps the record's water, and the comparison with the record can tell."""

import json
import tomllib
from datetime import date, timedelta

import numpy as np
import pytest

from forebay.cli.main import main
from tests.support.climates import as_history, switching
from tests.support.editing import editing
from tests.support.engine import prepared
from tests.support.rivers import (
    MULTIPLICATIVE,
    UNROUNDED,
    fidelity,
    full_case,
    generated,
    notices,
    rivers,
    short_case,
)
from tests.support.systems import month

DISTRIBUTION = "modeling.inflow_residual.distribution"
MODELS = {
    "PAR": {},
    "PAR-A": {"estimation.order_selection": "pacf_annual"},
    "two regimes": {"regimes.count": 2, "regimes.restarts": 1},
    "three regimes": {"regimes.count": 3, "regimes.restarts": 1},
}
YEAR = [month(index) for index in range(13)]


def assert_same_mean(made, record):
    """Paths are independent, so their means give the sampling error."""
    by_path = made.mean(axis=1)
    error = by_path.std(axis=0) / np.sqrt(len(by_path))
    assert (error < 0.015 * record.mean(axis=0)).all(), "too few paths to tell"
    assert (np.abs(by_path.mean(axis=0) - record.mean(axis=0)) < 4 * error).all()


@pytest.mark.parametrize("distribution", ["multiplicative", "normal", "lognormal_3p"])
@pytest.mark.parametrize("model", MODELS)
def test_each_model_keeps_the_mean_of_small_flashy_and_ephemeral_rivers(
    model, distribution, tmp_path
):
    record = rivers(seed=list(MODELS).index(model))
    case = short_case(tmp_path / "case", record, months=12)
    stored = prepared(case, tmp_path / "run", **MODELS[model], **{DISTRIBUTION: distribution})
    # A finite tree does not keep the mean of lognormal residuals, whose skew moves with the lags.
    for fresh in [True] if distribution == "lognormal_3p" else [False, True]:
        made = generated(stored, paths=2000, turns=14, fresh=fresh)
        assert_same_mean(made[:, 72:], record)
        if distribution == "multiplicative":
            assert made.min() >= 0


def test_multiplicative_residuals_keep_each_seasons_spread(tmp_path):
    record = rivers(5)
    stored = prepared(short_case(tmp_path / "case", record, months=12), tmp_path / "run")
    made = generated(stored, paths=20000, turns=2)[:, 12:, 0]
    np.testing.assert_allclose(
        made.std(axis=0), record[:, 0].reshape(-1, 12).std(axis=0), rtol=0.03
    )


@pytest.mark.parametrize("scale", [1e-6, 1e9])
@pytest.mark.parametrize("model", ["PAR-A", "two regimes"])
def test_the_unit_of_water_does_not_change_the_model(model, scale, tmp_path):
    made = []
    for factor in (1.0, scale):
        case = short_case(tmp_path / f"case-{factor}", factor * rivers(1), months=12)
        stored = prepared(case, tmp_path / f"run-{factor}", **MODELS[model])
        made.append(generated(stored, paths=50) / factor)
    np.testing.assert_allclose(*made, rtol=1e-6)


def test_a_novomodelo_folder_rounds_with_a_notice_unless_it_is_told_not_to(tmp_path):
    record = rivers(0)
    full_case(tmp_path / "case", record, YEAR)
    rounded = prepared(tmp_path / "case", tmp_path / "rounded")
    assert set(rounded.inflow_model.mean_m3s[:, 0]) <= {0.0, 1.0}
    assert "hydro 0 (plant 0)" in notices(rounded)
    assert "estimation.round_steady_seasons=false" in notices(rounded)
    worst = fidelity(rounded)
    assert worst.worst_plant == "plant 0"
    assert worst.worst_plant_mean_m3s.generated < 0.8 * worst.worst_plant_mean_m3s.record

    exact = prepared(tmp_path / "case", tmp_path / "exact", **UNROUNDED)
    np.testing.assert_allclose(exact.inflow_model.mean_m3s[-12:], record.reshape(-1, 12, 3).mean(0))
    assert "round" not in notices(exact)


def test_an_expanded_folder_keeps_the_short_forms_model_out_of_novomodelos_files(tmp_path):
    short = short_case(tmp_path / "short", rivers(0), months=12)
    assert main(["expand", str(short), str(tmp_path / "full")]) == 0
    config = json.loads((tmp_path / "full/config.json").read_text())
    assert "round_steady_seasons" not in config["estimation"]
    assert "inflow_residual" not in config["modeling"]
    own = tomllib.loads((tmp_path / "full/forebay.toml").read_text())
    assert own["estimation"] == {"round_steady_seasons": False}
    first, second = (prepared(tmp_path / n, tmp_path / f"{n}-run") for n in ("short", "full"))
    np.testing.assert_array_equal(generated(first, paths=20), generated(second, paths=20))


def test_regimes_hold_for_the_shares_of_time_that_their_means_come_from(tmp_path):
    case = short_case(tmp_path / "case", rivers(2), months=12)
    regimes = prepared(case, tmp_path / "run", **MODELS["three regimes"]).regimes
    shares = np.bincount(regimes.decoded) / len(regimes.decoded)
    np.testing.assert_allclose(shares @ regimes.chain.transition, shares)


def test_a_last_given_regime_does_not_hold_for_ever(tmp_path):
    regime = np.repeat([1, 0], [300, 180])
    record = rivers(3) * np.where(regime, 1.0, 0.5)[:, None]
    case = short_case(tmp_path / "case", record, months=12)
    found = fidelity(
        prepared(case, tmp_path / "run", **{"regimes.history": as_history(regime, 1990)})
    )
    assert found.mean_m3s.generated == pytest.approx(found.mean_m3s.record, rel=0.02)


@pytest.mark.parametrize(("stay", "warned"), [(0.7, True), (0.98, False)])
def test_regimes_that_last_only_months_draw_a_notice(stay, warned, tmp_path):
    _, record = switching(0, 60, np.array([[stay, 1 - stay], [1 - stay, stay]]))
    case = short_case(tmp_path / "case", record, months=12)
    stored = prepared(case, tmp_path / "run", **MODELS["two regimes"])
    assert ("last only months" in notices(stored)) == warned


def test_a_given_matrix_that_changes_the_mean_says_so(tmp_path):
    case = short_case(tmp_path / "case", switching(0, 60)[1], months=12)
    settings = {"regimes.transition": [[0.98, 0.02], [0.2, 0.8]], "regimes.restarts": 1}
    stored = prepared(case, tmp_path / "run", **settings)
    mean = fidelity(stored).mean_m3s
    assert mean.generated < 0.8 * mean.record
    assert f"differs from the record's by about {mean.generated / mean.record - 1:.0%}"[
        :-2
    ] in notices(stored)


CALENDARS = {
    "four months": [month(index) for index in range(5, 10)],
    "thirty months": [month(index) for index in range(3, 34)],
    "quarters": [month(3 * index) for index in range(9)],
    "ten weeks": [date(2031, 3, 12) + timedelta(weeks=week) for week in range(11)],
    "a year of weeks": [date(2031, 3, 12) + timedelta(weeks=week) for week in range(53)],
}


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("recent_m3s", [0.0, 900.0])
def test_a_wet_or_dry_start_is_no_bias_and_gives_no_negative_flow(calendar, recent_m3s, tmp_path):
    full_case(tmp_path / "case", rivers(4), CALENDARS[calendar])
    with editing(tmp_path / "case/boundary_conditions.json") as content:
        for plant in content["hydros"]:
            plant["recent_inflows"][0]["value_m3s"] = recent_m3s
    settings = MULTIPLICATIVE | UNROUNDED | {"estimation.max_order": 3}
    stored = prepared(tmp_path / "case", tmp_path / "run", **settings)
    found = fidelity(stored)
    assert found.whole_years == (calendar not in ("four months", "ten weeks"))
    assert found.mean_m3s.generated == pytest.approx(found.mean_m3s.record, rel=0.02)
    assert found.generated_negative_share == 0
    assert generated(stored, paths=200, fresh=True).min() >= 0


def test_the_comparison_gives_the_records_own_figures_and_sees_negative_flows(tmp_path):
    record = rivers(6)[:, 1:2]
    case = short_case(tmp_path / "case", record)
    found = fidelity(prepared(case, tmp_path / "run", **{DISTRIBUTION: "normal"}))
    days = np.diff(np.array(YEAR, "datetime64[D]")).astype(float)
    annual = record.reshape(-1, 12) @ days / days.sum()
    spans = np.convolve(annual, np.ones(3) / 3, "valid") / annual.mean()
    assert found.mean_m3s.record == pytest.approx(annual.mean())
    assert found.mean_m3s.record_error == pytest.approx(annual.std(ddof=1) / np.sqrt(40))
    assert found.spread.record == pytest.approx(annual.std(ddof=1) / annual.mean())
    assert np.sort(spans)[1] < found.drought.record < np.sort(spans)[2]
    assert (found.record_negative_share, found.generated_negative_share > 0.1) == (0, True)


def test_a_case_without_a_record_has_nothing_to_compare(case, tmp_path):
    assert fidelity(prepared(case, tmp_path / "run")) is None
