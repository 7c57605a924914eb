"""A stage that is longer than its season takes the mean over its days."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import forebay
from forebay.case.loading import read_case
from forebay.files.access import local_files
from tests.support import oracle
from tests.support.editing import editing
from tests.support.engine import assert_every_variant_reaches, prepared
from tests.support.rivers import (
    MULTIPLICATIVE,
    UNROUNDED,
    full_case,
    generated,
    rivers,
    with_evaporation,
)
from tests.support.systems import month, random_system

QUARTERS = [month(3 * index) for index in range(9)]
MIXED = [month(0), month(1), date(2031, 2, 15), date(2031, 5, 10), month(6), month(7), month(12)]
RECORD = rivers(7)[:, :1] * [100, 40] + [0, 5]


def over_days(record, dates):
    """Return the record's means by year, stage and plant, in the study's own calendar."""
    days = pd.date_range(dates[0], dates[-1], inclusive="left")
    period = 12 * (days.year - dates[0].year) + days.month - 1
    stage = np.searchsorted(pd.DatetimeIndex(dates), days, side="right") - 1
    firsts = range(0, len(record) - period[-1], 12)
    return np.array(
        [pd.DataFrame(record[first + period]).groupby(stage).mean() for first in firsts]
    )


@pytest.mark.parametrize("dates", [QUARTERS[:5], MIXED, [month(0), month(12)]], ids=len)
@pytest.mark.parametrize(
    "settings",
    [{}, MULTIPLICATIVE, MULTIPLICATIVE | {"estimation.order_selection": "pacf_annual"}],
    ids=["normal", "multiplicative", "PAR-A"],
)
def test_each_stage_has_the_records_mean_and_spread_over_its_days(dates, settings, tmp_path):
    full_case(tmp_path / "case", RECORD, dates)
    stored = prepared(tmp_path / "case", tmp_path / "run", **UNROUNDED, **settings)
    made = generated(stored, paths=8000, turns=16, fresh=True)[:, 1 - len(dates) :]
    wanted = over_days(RECORD, dates)
    np.testing.assert_allclose(made.mean(axis=0), wanted.mean(axis=0), rtol=0.015)
    np.testing.assert_allclose(made.std(axis=0), wanted.std(axis=0), rtol=0.08)


def test_a_quarter_remembers_the_one_before_as_the_record_does(tmp_path):
    record = rivers(8, years=300)[:, :1] * 100
    full_case(tmp_path / "case", record, QUARTERS)
    stored = prepared(tmp_path / "case", tmp_path / "run", **{"estimation.max_order": 3})
    made, wanted = generated(stored, paths=8000, fresh=True), over_days(record, QUARTERS)
    links = (np.diag(np.corrcoef(flows[:, 3:, 0].T), 1) for flows in (made, wanted))
    np.testing.assert_allclose(*links, atol=0.08)


@pytest.mark.parametrize("label", [0, 1, None])
def test_history_is_replayed_over_the_days_whichever_month_names_the_stage(label, tmp_path):
    full_case(tmp_path / "case", RECORD[:120], QUARTERS)
    with editing(tmp_path / "case/stages.json") as content:
        for stage in content["stages"]:
            stage["season_id"] = None if label is None else stage["season_id"] + label
    source = {"inflow": {"scheme": "historical"}}
    simulation = {"enabled": True, "selection": {"method": "replay"}, "scenario_source": source}
    run = forebay.run(
        tmp_path / "case", tmp_path / "run", iterations=1, settings={"simulation": simulation}
    )
    wanted = over_days(RECORD[:120], QUARTERS)
    np.testing.assert_allclose(run.simulation.inflow_m3s, wanted)
    np.testing.assert_allclose(run.what_if("past", history=True).inflow_m3s, wanted)
    np.testing.assert_allclose(
        run.inflow_model.mean_m3s[-8:-4], over_days(RECORD[:120], QUARTERS[:5]).mean(0)
    )


def test_given_coefficients_read_the_whole_quarter_before(tmp_path):
    system = random_system(2, plants=2, dates=[month(3 * index) for index in range(1, 5)])

    def inflows(stage):
        now, then = 3 + 3 * stage, 3 * stage if stage else 2

        def of(regime, before, last, noise):
            mean, std, phi = np.array([[p.mean, p.std, p.phi] for p in system.plants]).transpose(
                1, 2, 0
            )
            lagged = phi[now] * (last - mean[then]) / std[then]
            return mean[now] + std[now] * (lagged + np.sqrt(1 - phi[now] ** 2) * noise[:2])

        return of

    optimum = oracle.optimum(system, [(inflows(stage), [[1.0]]) for stage in range(3)])
    stored = prepared(system.write(tmp_path / "case"), tmp_path / "run")
    assert_every_variant_reaches(stored, optimum, 1e-6, 60)


def test_a_quarter_evaporates_what_its_three_months_do(tmp_path):
    system = random_system(0, stages=4, plants=1, dates=QUARTERS[:5])
    depths_mm = with_evaporation(system.write(tmp_path), area_km2=7.0)
    case = read_case(local_files(tmp_path)).case
    lost_hm3 = case.hydros.evaporation_base_m3s[:, 0] * case.stages.hours * 0.0036
    np.testing.assert_allclose(lost_hm3, depths_mm.reshape(4, 3).sum(axis=1) * 7.0 / 1000)
