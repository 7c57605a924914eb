"""What a store holds, when steps are skipped, and what is never overwritten."""

import json

import numpy as np
import pytest
import xarray as xr

import forebay
from forebay import pipeline
from forebay.pipeline.observer import Observer
from tests.support.editing import editing
from tests.support.systems import random_system

GROUPS = ("case", "inflow_model", "openings", "policy", "convergence", "simulation")
SIMULATED = {
    "simulation": {"enabled": True, "selection": {"method": "sampled", "num_scenarios": 9}}
}
FAST = SIMULATED | {"engine": {"shortcuts": "on", "paths_per_unit": 1}}


def assert_same_numbers(first, second):
    assert first.policy.load().identical(second.policy.load())
    assert first.simulation.load().identical(second.simulation.load())
    np.testing.assert_array_equal(first.convergence.lower_bound, second.convergence.lower_bound)


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_every_group_with_names_dates_and_units(case, tmp_path):
    forebay.run(case, tmp_path / "run", iterations=3, settings=SIMULATED)
    groups = {name: xr.open_zarr(tmp_path / "run", group=name).load() for name in GROUPS}
    storage = groups["simulation"].storage_hm3
    assert storage.dims == ("scenario", "stage", "hydro")
    assert storage.attrs["units"] == "hm3"
    assert list(storage.hydro_name.values) == ["plant 0", "plant 1", "plant 2"]
    assert storage.stage_start.values[1] == np.datetime64("2031-04-01")
    policy = groups["policy"].isel(stage=0, state=-1)
    assert (policy.state_kind.item(), policy.state_name.item()) == ("inflow_lag", "plant 2")
    assert policy.start_date.values == np.datetime64("2031-03-01")
    assert list(groups["convergence"].iteration.values) == [1, 2, 3]


def test_steps_run_one_by_one_give_the_same_run(case, tmp_path):
    rules = {"training.stopping_rules": [{"type": "iteration_limit", "limit": 5}]}
    pipeline.validate(case, tmp_path / "steps", overrides=SIMULATED | rules)
    with pytest.raises(forebay.InputError, match="the fit step has not run"):
        pipeline.train(tmp_path / "steps")
    for step in (pipeline.fit, pipeline.sample, pipeline.train, pipeline.simulate):
        step(tmp_path / "steps")
    assert_same_numbers(
        forebay.open_run(tmp_path / "steps"),
        forebay.run(case, tmp_path / "whole", iterations=5, settings=SIMULATED),
    )


@pytest.mark.parametrize("settings", [SIMULATED, FAST], ids=["default", "shortcuts"])
@pytest.mark.parametrize(
    "compute", [{"workers": 2}, {"workers": 3}, {"workers": 2, "backend": "dask"}], ids=str
)
def test_any_number_of_workers_gives_the_same_cuts(settings, compute, tmp_path):
    case = random_system(1, stages=5, openings=6, cvar=(0.4, 0.3), iterations=6).write(
        tmp_path / "case"
    )
    alone = forebay.run(case, tmp_path / "one", workers=1, settings=settings)
    assert_same_numbers(alone, forebay.run(case, tmp_path / "many", settings=settings, **compute))


@pytest.mark.parametrize("merged", [True, False], ids=["merged blocks", "closing pass"])
def test_an_interrupted_run_and_a_lengthened_one_equal_an_unbroken_one(merged, tmp_path):
    class Impatient(Observer):
        def iteration(self, done, limit, heuristic):
            if done.number == 3:
                raise KeyboardInterrupt

    settings = FAST | {"engine.relaxed_start": merged}
    case = random_system(1, stages=5, openings=6, cvar=(0.4, 0.3), iterations=6).write(
        tmp_path / "case"
    )
    with pytest.raises(KeyboardInterrupt):
        pipeline.run_study(case, tmp_path / "broken", overrides=settings, observer=Impatient())
    assert forebay.open_run(tmp_path / "broken").summary["iterations"] == 3
    closed = forebay.run(case, tmp_path / "broken", settings=settings)
    assert closed.policy.cut_iteration.max() == (6 if merged else 7)
    resumed = forebay.run(case, tmp_path / "broken", settings=settings, iterations=9)
    assert_same_numbers(
        resumed, forebay.run(case, tmp_path / "unbroken", settings=settings, iterations=9)
    )


def test_an_unchanged_run_is_not_done_again(case, tmp_path):
    def times():
        paths = (tmp_path / "run").glob("*/**/*")
        return {path: path.stat().st_mtime_ns for path in paths if "claims" not in path.parts}

    forebay.run(case, tmp_path / "run", iterations=2, settings=SIMULATED)
    before = times()
    forebay.run(case, tmp_path / "run", iterations=2, settings=SIMULATED)
    assert times() == before


def test_a_run_with_other_inputs_needs_overwrite(case, tmp_path):
    first = forebay.run(case, tmp_path / "run", iterations=2).lower_bound
    with editing(case / "system/thermals.json") as content:
        content["thermals"][0]["cost_per_mwh"] *= 2
    with pytest.raises(forebay.InputError, match="--overwrite"):
        forebay.run(case, tmp_path / "run", iterations=2)
    with pytest.raises(forebay.InputError, match="change the sample step"):
        pipeline.train(tmp_path / "run", overrides={"seed": 5})
    assert forebay.open_run(tmp_path / "run").lower_bound == first
    assert forebay.run(case, tmp_path / "run", iterations=2, overwrite=True).lower_bound > first


def test_a_folder_that_is_no_store_is_never_touched(case):
    before = sorted(case.rglob("*"))
    with pytest.raises(forebay.InputError, match="no Forebay store"):
        forebay.run(case, case, overwrite=True)
    assert sorted(case.rglob("*")) == before


def test_a_store_of_a_newer_format_is_refused(case, tmp_path):
    pipeline.validate(case, tmp_path / "run")
    root = json.loads((tmp_path / "run/zarr.json").read_text())
    root["attributes"]["forebay_format"] += 1
    (tmp_path / "run/zarr.json").write_text(json.dumps(root))
    with pytest.raises(forebay.InputError, match="Upgrade Forebay"):
        forebay.open_run(tmp_path / "run")
