"""Training and simulating on a cluster that was started apart from Forebay."""

import shutil
from pathlib import Path

import pytest

import forebay
from forebay.cli.main import main
from forebay.parallel import dask
from forebay.parallel.compute import Compute
from forebay.pipeline import run_study
from forebay.pipeline.observer import Observer
from tests.production.services import DaskCluster, free_port
from tests.production.studies import SETTINGS, arguments, assert_same_numbers, start
from tests.support.systems import random_system


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    # These LPs are so quick that a whole step would otherwise go to one worker.
    monkeypatch.setattr(dask, "LEAST_BATCH_SECONDS", 1e-3)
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


def test_workers_that_die_join_and_leave_change_no_number(
    cluster, study_case, unbroken, tmp_path, monkeypatch
):
    first, second, backward = cluster.add_worker(), cluster.add_worker(), []

    def submit(self, units, submit=dask.Dask.submit):
        pending = submit(self, units)
        # Only the backward pass solves one state at several openings.
        if any(unit.node and len(unit.states) > 1 for unit in units):
            backward.append(units)
            if len(backward) == 5:
                first.kill()
            elif len(backward) == 15:
                second.kill()
                cluster.add_worker()
            elif len(backward) == 25:
                cluster.add_worker()
                cluster.workers[2].popen.terminate()
        return pending

    monkeypatch.setattr(dask, "LEAST_BATCH_SECONDS", 1e-9)
    monkeypatch.setattr(dask.Dask, "submit", submit)
    forebay.run(study_case, tmp_path / "run", settings=SETTINGS, scheduler=cluster.address)
    assert len(backward) > 25
    assert_same_numbers(tmp_path / "run", unbroken)


def test_one_forward_pass_keeps_several_workers_busy(cluster, tmp_path, monkeypatch):
    from distributed import Client

    def solved_by_worker(dask_worker):
        return dask_worker.state.executed_count

    monkeypatch.setattr(dask, "LEAST_BATCH_SECONDS", 1e-9)
    case = random_system(1, stages=3, openings=20).write(tmp_path / "case")
    settings = {"training.selection.forward_passes": 1, "engine.paths_per_unit": 1}
    for _ in range(3):
        cluster.add_worker()
    forebay.run(case, tmp_path / "run", iterations=3, settings=settings, scheduler=cluster.address)
    with Client(cluster.address, set_as_default=False) as client:
        counts = client.run(solved_by_worker).values()
    # Each iteration has two backward steps, and each of them has work for all three.
    assert min(counts) >= 3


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
        run_study(study_case, tmp_path / "run", compute=compute, observer=Joining())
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
