"""A run that is killed or stopped goes on to the numbers of an unbroken one."""

import random
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.errors import StorageError
from forebay.pipeline import checkpoints
from forebay.pipeline.observer import Observer
from forebay.store.memory import Memory
from forebay.store.objects import Objects
from forebay.store.store import Store
from tests.production.services import Process, until
from tests.production.studies import SETTINGS, arguments, assert_same_numbers, start

# What to count, and the range from which the fatal count is drawn.
MOMENTS = [
    ("case/", 1, 40),
    ("inflow_model/", 1, 8),
    ("openings/", 1, 3),
    ("simulation/", 1, 30),
    *[("solve", 8, 40)] * 4,
    *[("policy/slope/c", 2, 4)] * 2,
    *[("policy/cut_", 12, 26)] * 2,
    *[("convergence/", 25, 70)] * 2,
    *[("checkpoints/", 1, 4)] * 3,
    *[("zarr.json", 4, 7)] * 3,
]


def kill_and_resume(seed, case, out, log, env=None):
    what, low, high = MOMENTS[seed]
    count = random.Random(seed).randint(low, high)
    command = [sys.executable, Path(__file__).with_name("doomed.py"), what, count]
    with Process([*command, *arguments(case, out, "--workers=1")], log, env) as doomed:
        assert doomed.finish() == -signal.SIGKILL, doomed.output
    run = forebay.open_run(out)
    if "train" in run.summary["steps"]:
        assert run.convergence.sizes["iteration"] == run.summary["iterations"]
        assert np.isfinite(run.policy.slope).all()
        # Only a finished run may have the cuts of a closing pass, which count as one more.
        beyond = run.policy.cut_iteration.values.max(initial=0) - run.summary["iterations"]
        assert beyond in ((0, 1) if run.summary["finished"] else (0,))
    assert run.info()["running"] is False
    assert main(arguments(case, out, "--workers=1")) == 0


@pytest.mark.parametrize("seed", range(len(MOMENTS)))
def test_kill_9_at_any_moment_changes_no_number(seed, study_case, unbroken, tmp_path):
    kill_and_resume(seed, study_case, tmp_path / "run", tmp_path / "log")
    assert_same_numbers(tmp_path / "run", unbroken)
    assert xr.open_zarr(tmp_path / "run", group="policy").load().identical(unbroken.policy)


@pytest.mark.parametrize("seed", [9, 15])
def test_kill_9_in_a_checkpoint_on_s3(seed, study_case, unbroken, s3, seaweed, tmp_path):
    kill_and_resume(seed, study_case, s3, tmp_path / "log", seaweed.env)
    assert_same_numbers(s3, unbroken)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "Ctrl-C"])
def test_a_signal_checkpoints_and_exits(number, study_case, tmp_path):
    out = tmp_path / "run"
    with start(study_case, out, tmp_path / "log", "--iterations=1000000") as run:
        run.wait_to_say("iteration 3:")
        run.popen.send_signal(number)
        assert run.finish(30) == 1
    assert "Traceback" not in run.output
    kept = forebay.open_run(out).summary["iterations"]
    assert kept >= run.output.count("\niteration ")
    forebay.run(study_case, out, settings=SETTINGS, iterations=kept + 2)
    expected = forebay.run(study_case, tmp_path / "one", settings=SETTINGS, iterations=kept + 2)
    assert_same_numbers(out, expected)


def test_finished_iterations_are_committed_while_a_long_one_runs(study_case, tmp_path, monkeypatch):
    class Slow(Observer):
        def iteration(self, done, limit, heuristic):
            if done.number == 2:
                steps = lambda: Store(tmp_path / "run").steps  # noqa: E731
                seen.append(
                    until(lambda: steps().get("train", {}).get("iterations") == 2, "a commit")
                )

    assert checkpoints.SECONDS_BETWEEN < 10
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0.3)
    seen = []
    pipeline.run_study(study_case, tmp_path / "run", overrides=SETTINGS, observer=Slow())
    assert seen == [True]


def test_a_checkpoint_that_fails_stops_training(study_case, unbroken, tmp_path, monkeypatch):
    def fail(*_):
        raise StorageError("no space")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "SECONDS_BETWEEN", 0.01)
        patch.setattr(Memory, "save", fail)
        with pytest.raises(StorageError, match="no space"):
            forebay.run(study_case, tmp_path / "run", settings=SETTINGS, iterations=10**6)
    forebay.run(study_case, tmp_path / "run", settings=SETTINGS)
    assert_same_numbers(tmp_path / "run", unbroken)


def test_full_chunks_of_cuts_are_not_written_again(study_case, tmp_path, monkeypatch):
    def times():
        return {p.name: p.stat().st_mtime_ns for p in (tmp_path / "policy/slope").glob("c.*")}

    monkeypatch.setattr("forebay.store.encoding._GROWING_ROWS", 7)
    run = forebay.run(study_case, tmp_path, settings=SETTINGS, iterations=3)
    full, before = run.policy.sizes["cut"] // 7, times()
    forebay.run(study_case, tmp_path, settings=SETTINGS, iterations=5)
    assert {name for name, at in times().items() if before.get(name) == at} == {
        f"c.{number}.0" for number in range(full)
    }
    assert full > 3


def test_a_sliding_window_is_saved_by_its_new_rows(tmp_path):
    objects, rows = Objects(tmp_path), np.random.default_rng(0).random((600, 50))
    memory, fixed, written = Memory(objects), np.arange(5), 0
    for step in range(30):
        window = rows[10 * step : 10 * step + 50]
        memory.save(step, [(["planes", 0], [window]), (["warm"], [fixed, np.zeros((0, 3))])])
        memory.drop_unused()
        written += objects.sizes()[f"checkpoints/{step}.bin"]
        (_, [planes]), (label, [same, empty]) = Memory(objects).load(step)
        np.testing.assert_array_equal(planes, window)
        assert (label, same.tolist(), empty.shape) == (["warm"], [0, 1, 2, 3, 4], (0, 3))
        assert len(objects.sizes()) <= 8
    assert written < 1.2 * rows[:340].nbytes
