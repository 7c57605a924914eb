"""Training and simulating on a cluster that was started apart from Forebay."""

import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest

import forebay
from forebay.cli.main import main
from forebay.parallel import dask, dask_links, dispatch, pace
from forebay.parallel.compute import Compute
from forebay.parallel.orders import MACHINE_VARIABLE
from forebay.pipeline import run_study
from forebay.pipeline.observer import Observer
from forebay.pipeline.study import as_overrides
from tests.production.services import ROOT, DaskCluster, free_port, until
from tests.production.studies import SETTINGS, arguments, assert_same_numbers, start
from tests.production.toy import Exercise


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(dask, "CENSUS_SECONDS", 0.1)
    with DaskCluster(tmp_path) as cluster:
        yield cluster


def test_one_two_and_three_workers_give_the_same_numbers(
    cluster, study_case, unbroken, s3, tmp_path
):
    for workers in (1, 2, 3):
        cluster.add_worker()
        for out in (tmp_path / str(workers), f"{s3}/{workers}"):
            flags = ["--backend=dask", f"--scheduler={cluster.address}"]
            assert main(arguments(study_case, out, *flags)) == 0
            assert_same_numbers(out, unbroken)


def test_workers_on_other_machines_that_die_freeze_join_and_leave_change_no_number(
    cluster, regime_case, regime_run, tmp_path, monkeypatch
):
    east, west = {MACHINE_VARIABLE: "east"}, {MACHINE_VARIABLE: "west"}
    first, second = cluster.add_worker(east), cluster.add_worker(east)
    submissions = itertools.count(1)

    def submit(self, jobs, submit=dask.Dask.submit):
        number = next(submissions)
        if number == 1:
            until(lambda: sum(m.loaded for m in list(self._members.values())) == 2, "loading")
        pending = submit(self, jobs)
        if number == 10:
            first.popen.send_signal(signal.SIGSTOP)
        elif number == 20:
            first.kill()
            second.kill()
            cluster.add_worker(west)
        elif number == 30:
            cluster.add_worker(east)
            cluster.workers[2].popen.terminate()
        return pending

    monkeypatch.setattr(dispatch, "WARMING_SECONDS", 0.0)
    monkeypatch.setattr(dask.Dask, "submit", submit)
    forebay.run(regime_case, tmp_path / "run", settings=SETTINGS, scheduler=cluster.address)
    assert next(submissions) > 31
    assert_same_numbers(tmp_path / "run", regime_run)


def test_a_frozen_workers_job_is_redone_also_by_way_of_the_scheduler(
    cluster, tmp_path, monkeypatch, caplog
):
    async def unreachable(*_, **__):
        raise OSError

    monkeypatch.setattr(dask_links, "connect", unreachable)
    monkeypatch.setattr(pace, "LEAST_PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(dispatch, "WARMING_SECONDS", 0.0)
    for _ in range(2):
        cluster.add_worker({"PYTHONPATH": str(ROOT), MACHINE_VARIABLE: "east"})
    with Compute(scheduler=cluster.address) as compute:
        exercise, victim = Exercise(compute.executor()), tmp_path / "victim"
        exercise.until_used(2)
        exercise.step(trap=(victim, signal.SIGSTOP))
        exercise.step()
        exercise.finish()
        os.kill(int(victim.read_text()), signal.SIGCONT)
    assert caplog.text.count("its jobs go through the scheduler") == 1
    assert "Its work was redone elsewhere" in caplog.text


def test_a_killed_run_leaves_nothing_on_the_workers(cluster, study_case, tmp_path):
    worker = cluster.add_worker({MACHINE_VARIABLE: "east"})

    def holds_a_mirror():
        return "memfd:forebay" in Path(f"/proc/{worker.popen.pid}/maps").read_text()

    flags = ["--iterations=100000", f"--scheduler={cluster.address}"]
    with start(study_case, tmp_path / "run", tmp_path / "log", *flags) as run:
        run.wait_to_say("iteration 2:")
        assert holds_a_mirror()
    until(lambda: not holds_a_mirror(), "freeing the mirror", 20)


@pytest.mark.parametrize("late", [False, True], ids=["at the start", "joining"])
def test_a_worker_of_another_version_is_refused(late, cluster, study_case, tmp_path):
    package = shutil.copytree(Path(forebay.__file__).parent, tmp_path / "old/forebay")
    with (package / "__init__.py").open("a") as file:
        file.write('__version__ = "0.0.1"\n')

    class Joining(Observer):
        def iteration(self, done, limit, heuristic):
            if done.number == 2:
                cluster.add_worker({"PYTHONPATH": str(package.parent)})

    cluster.add_worker(None if late else {"PYTHONPATH": str(package.parent)})
    compute = Compute(scheduler=cluster.address)
    with pytest.raises(forebay.InputError, match=r"Dask worker tcp.*Forebay 0\.0\.1"):
        endless = as_overrides(iterations=100000)
        run_study(
            study_case, tmp_path / "run", overrides=endless, compute=compute, observer=Joining()
        )
    assert forebay.open_run(tmp_path / "run").summary.get("iterations", 0) >= 2 * late


def test_a_lost_scheduler_ends_in_a_checkpoint_and_a_message(cluster, study_case, tmp_path):
    cluster.add_worker()
    flags = ["--iterations=100000", f"--scheduler={cluster.address}"]
    with start(study_case, tmp_path / "run", tmp_path / "log", *flags) as run:
        run.wait_to_say("iteration 2:")
        cluster.scheduler.kill()
        assert run.finish() == 1
    assert "the Dask scheduler is gone" in run.output.splitlines()[-1]
    assert "Traceback" not in run.output
    assert forebay.open_run(tmp_path / "run").summary["iterations"] >= 2


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--scheduler=tcp://127.0.0.1:{port}", 1, "no Dask scheduler answers"),
        ("--scheduler=ftp://127.0.0.1:{port}", 2, "Give tcp://HOST:PORT"),
        ("--scheduler=tcp://127.0.0.1:{port} --backend=local", 2, "only Dask"),
        ("--scheduler=tcp://127.0.0.1:{port} --workers=2", 2, "the cluster decides"),
    ],
)
def test_a_wrong_scheduler_gives_a_message(flags, code, words, case, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(dask, "CONNECT_SECONDS", 0.5)
    assert main(arguments(case, tmp_path / "run", *flags.format(port=free_port()).split())) == code
    assert words in capsys.readouterr().err
