"""A store of the first release keeps the inflow model that it was trained with."""

import numpy as np
import pytest

import forebay
from forebay import pipeline
from forebay.case.short_form import expand
from forebay.components.hydro import reading as hydros
from forebay.hydrology import fitting, model
from tests.support.rivers import MULTIPLICATIVE, full_case, rivers, short_case, with_evaporation
from tests.support.systems import month

NOTICE = "goes on with the inflow model of an earlier release"


@pytest.fixture
def first_release(monkeypatch):
    """Let what is called within it write a store by the first release's rules."""

    def config(short, today=expand._config):
        content = today(short)
        expand.take_own_settings(content)
        return content

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(expand, "_config", config)
            patch.setattr(fitting, "EDITION", model.FIRST_EDITION)
            patch.setattr(fitting, "long_stage_periods", lambda s: [[]] * (len(s.before) + len(s)))
            patch.setattr(hydros, "outlasts_its_month", lambda stages: np.zeros(len(stages), bool))
            return function(*arguments, **options)

    return call


def test_a_short_case_goes_on_with_its_rounded_normal_model(first_release, tmp_path):
    case = short_case(tmp_path / "case", rivers(0), months=4, **{"study.scenarios": 10})
    whole = first_release(forebay.run, case, tmp_path / "whole", iterations=4)
    first_release(forebay.run, case, tmp_path / "run", iterations=2)
    for _ in range(2):
        resumed = forebay.run(case, tmp_path / "run", iterations=4)
        assert resumed.lower_bound == whole.lower_bound
        assert any(NOTICE in text and "--overwrite" in text for text in resumed.summary["notices"])
    np.testing.assert_array_equal(resumed.simulation.inflow_m3s, whole.simulation.inflow_m3s)

    with pytest.raises(forebay.InputError, match="other inputs"):
        forebay.run(case, tmp_path / "run", settings=MULTIPLICATIVE)
    renewed = forebay.run(case, tmp_path / "run", iterations=1, overwrite=True)
    assert renewed.simulation.inflow_m3s.min() > 0
    assert not any(NOTICE in text for text in renewed.summary["notices"])


def test_quarters_keep_their_first_month_for_inflow_history_and_evaporation(
    first_release, tmp_path
):
    record, case = rivers(0)[:120, 1:2], tmp_path / "case"
    full_case(case, record, [month(3 * index) for index in range(5)])
    with_evaporation(case, area_km2=7.0)
    whole = first_release(forebay.run, case, tmp_path / "whole", iterations=3)
    first_release(forebay.run, case, tmp_path / "run", iterations=1)
    resumed = forebay.run(case, tmp_path / "run", iterations=3)
    assert resumed.lower_bound == whole.lower_bound
    replayed = resumed.what_if("past", history=True).inflow_m3s
    np.testing.assert_array_equal(replayed, record.reshape(10, 12, 1)[:, ::3])


def test_a_model_that_nothing_was_trained_on_is_fitted_again(first_release, tmp_path):
    case, out = tmp_path / "case", tmp_path / "run"
    full_case(case, rivers(0)[:, 1:2], [month(3 * index) for index in range(5)])
    first_release(lambda: pipeline.fit(pipeline.validate(case, out)))
    assert forebay.run(case, out, iterations=1).inflow_model.attrs["edition"] == model.EDITION
