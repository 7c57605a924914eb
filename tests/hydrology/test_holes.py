"""A record with holes: nothing is spliced across one, and nothing is weakened by one."""

from dataclasses import replace

import numpy as np
import pytest

import forebay
from forebay.case.settings.regimes import RegimeSettings
from forebay.files.findings import Findings
from forebay.hydrology.history import Windows
from forebay.hydrology.moments import Seasonal
from forebay.hydrology.regimes import hmm
from forebay.hydrology.regimes.fit import fit_regimes
from forebay.questions.backtest.replay import Span
from tests.support.climates import switching
from tests.support.engine import prepared
from tests.support.rivers import fidelity, rivers, short_case


def with_record(stored, record):
    inflows = replace(stored.case.inflows, history_m3s=record)
    return replace(stored, case=stored.case.with_records(inflows))


@pytest.fixture(scope="module")
def holed(tmp_path_factory):
    """The years 1990 to 2029, of which one plant lacks the spring of 2000 and all lack 2010 to 2012."""
    folder, record = tmp_path_factory.mktemp("holes"), rivers(0)
    stored = prepared(short_case(folder / "case", record), folder / "run")
    record[122:125, 1] = record[240:276] = np.nan
    return with_record(stored, record)


def test_scattered_holes_do_not_weaken_a_lag_correlation():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(24000)
    for t in range(1, len(z)):
        z[t] = 0.8 * z[t - 1] + 0.6 * z[t]
    z[rng.random(len(z)) < 0.3] = np.nan
    season = np.arange(len(z)) % 12
    flows = Seasonal.of(z[:, None], season, 12)
    for lag in (1, 2):
        assert flows.correlation(flows, lag).mean() == pytest.approx(0.8**lag, abs=0.02)
    chain = hmm.from_labels(np.zeros(len(z), int), z, season, 1, 12)
    assert chain.persistence.mean() == pytest.approx(0.8, abs=0.02)


def test_no_window_of_history_crosses_a_hole(holed):
    windows = Windows.of(holed.case, holed.inflow_model, None)
    assert windows.years.tolist() == [*range(1990, 1999), *range(2001, 2009), *range(2013, 2029)]
    every, record = np.arange(len(windows.years)), holed.case.inflows.history_m3s
    for stage in (0, 23):
        wanted = record[12 * (windows.years - 1990) + stage]
        np.testing.assert_array_equal(windows.inflow_m3s(every, stage, stage), wanted)


def test_a_cycle_wraps_round_its_own_stretch(holed):
    case = replace(holed.case, stages=replace(holed.case.stages, cycle_start=0))
    windows = Windows.of(case, holed.inflow_model, [2007])
    flows = [windows.inflow_m3s(np.array([0]), step % 24, step)[0] for step in range(240)]
    record = holed.case.inflows.history_m3s
    np.testing.assert_array_equal(flows[:24], record[204:228])
    assert np.isin(flows, record[125:240]).all()


def test_a_backtest_takes_the_longest_unbroken_years_and_refuses_to_cross_a_hole(holed):
    span = Span.of(holed.case, None)
    assert (span.years[0], span.years[-1], len(span.years)) == (2013, 2029, 17 * 12)
    assert "1990 to 1999, 2001 to 2009 and 2013 to 2029" in span.note
    chosen = Span.of(holed.case, (2001, 2009))
    np.testing.assert_array_equal(chosen.inflow_m3s, holed.case.inflows.history_m3s[132:240])
    with pytest.raises(forebay.InputError, match="with no hole between them"):
        Span.of(holed.case, (1995, 2005))


def test_the_comparison_with_the_record_leaves_out_years_with_holes(holed):
    found = fidelity(holed)
    assert found.record_years == 36
    assert found.mean_m3s.generated == pytest.approx(found.mean_m3s.record, rel=0.1)


def test_a_long_hole_does_not_lengthen_the_regimes(tmp_path):
    regime, record = switching(0, 150)
    stored = prepared(short_case(tmp_path / "case", record, months=12), tmp_path / "run")
    record[600:1200] = np.nan
    settings = stored.settings
    own = RegimeSettings(count=2, restarts=1)
    case, residual = with_record(stored, record).case, settings.modeling.inflow_residual
    regimes = fit_regimes(case, settings.estimation, own, residual, Findings())
    moves = np.zeros((2, 2))
    for seen in (regime[:600], regime[1200:]):
        np.add.at(moves, (seen[:-1], seen[1:]), 1)
    wanted = moves / moves.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(regimes.chain.transition, wanted, atol=0.005)
