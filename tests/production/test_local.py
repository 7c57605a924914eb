"""The processes of the local backend."""

import os
import signal
import sys
import threading

import psutil
import pytest

from forebay.parallel import dispatch, local, mirrors, pace
from forebay.parallel.compute import Compute
from forebay.pipeline import run_study
from tests.production.services import ROOT, Process, until
from tests.production.studies import SETTINGS, assert_same_numbers
from tests.production.toy import Adder, Exercise, Sum

UNGUARDED_SCRIPT = """
from forebay.parallel.compute import Compute
from tests.production.toy import Exercise, Sum
print("the script begins")
exercise = Exercise(Compute(workers=2).executor())
exercise.until_used(2)
pending = exercise.executor.submit([Sum(seconds=600)] * 2)
print("all are busy", flush=True)
pending()
"""


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(local, "LEAST_WORK_SECONDS", 0.0)
    monkeypatch.setattr(local, "LEAST_JOB_SECONDS", 0.0)


def workers_of(pid=None):
    children = psutil.Process(pid).children()
    return [child for child in children if "local_worker" in " ".join(child.cmdline())]


def test_little_work_starts_no_process():
    with Compute(workers=4) as compute:
        exercise = Exercise(compute.executor())
        for _ in range(5):
            exercise.step()
        exercise.finish()
        assert not workers_of()


def test_processes_give_the_same_numbers_from_a_mirror(
    eager, regime_case, regime_run, tmp_path, monkeypatch
):
    monkeypatch.setattr(mirrors, "own_machine", lambda: "elsewhere")
    compute = Compute(workers=3)
    Exercise(compute.executor()).until_used(3)
    # Once the processes have the study, all is left to them. A lone job never calls them in.
    monkeypatch.setattr(local.Local, "_helps", lambda self: not self._load)
    run_study(regime_case, tmp_path / "run", overrides=SETTINGS, compute=compute)
    assert_same_numbers(tmp_path / "run", regime_run)
    assert not workers_of()


def test_the_jobs_of_dead_and_frozen_processes_are_redone(eager, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(pace, "LEAST_PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(dispatch, "WARMING_SECONDS", 0.0)
    with Compute(workers=2) as compute:
        exercise = Exercise(compute.executor())
        exercise.until_used(2)
        for harm, words in {signal.SIGKILL: "is gone", signal.SIGSTOP: "has not answered"}.items():
            victim = tmp_path / harm.name
            while not victim.exists():
                exercise.step(seconds=0.01, trap=(victim, harm))
            exercise.finish()
            assert f"Worker process {victim.read_text()} {words}" in caplog.text
    assert not workers_of()


def test_a_script_needs_no_guard_and_its_workers_end_with_it(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    with Process([sys.executable, script], tmp_path / "log", {"PYTHONPATH": str(ROOT)}) as run:
        run.wait_to_say("all are busy")
        workers = workers_of(run.popen.pid)
        run.popen.kill()

        def have_ended():
            return all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers)

        until(have_ended, "the end of the workers", 30)
    assert len(workers) == 2
    assert run.output.count("the script begins") == 1


class Unloadable:
    def __reduce__(self):
        return int, ("only the coordinator can make sense of this",)


@pytest.mark.parametrize("burden", [threading.Lock(), Unloadable()], ids=["sent", "loaded"])
def test_a_study_that_cannot_be_sent_or_loaded_runs_in_the_coordinator(burden, eager, caplog):
    worker = Adder()
    worker.burden = burden
    with Compute(workers=2) as compute:
        executor = compute.executor()
        executor.start(worker)

        def has_given_up():
            assert executor.submit([Sum()] * 2)() == [(0, os.getpid())] * 2
            return "Only one core is used" in caplog.text

        until(has_given_up, "the warning")
        assert executor.submit([Sum()])() == [(0, os.getpid())]
        assert not workers_of()


def test_more_workers_than_jobs_start_no_idle_processes(eager):
    with Compute(workers=64) as compute:
        compute.executor().start(Adder())
        compute.executor().submit([Sum()] * 2)()
        assert len(workers_of()) == 2
