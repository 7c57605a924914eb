"""Rules and batteries give the same numbers on every backend, whose workers never see the code."""

import pytest

import forebay
from forebay.cli.main import main
from forebay.parallel import local
from forebay.parallel.compute import Compute
from forebay.pipeline import run_study
from tests.production.services import DaskCluster
from tests.production.studies import SETTINGS, arguments, assert_same_numbers
from tests.production.test_mpi import SPREAD_OUT, mpiexec
from tests.production.toy import Exercise
from tests.support.stores import day_system, random_batteries, write

RULES = """
def cap(stage):
    stage.require("Cap", stage["thermal_generation_mw"]["thermal 0"] @ stage.block_hours <= 5000)
"""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    (folder / "mine.py").write_text(RULES)
    return write(day_system(0, iterations=3), random_batteries(0), folder / "case")


@pytest.fixture(scope="module")
def flag(case):
    return f"--rules={case.parent}/mine.py:cap"


@pytest.fixture(scope="module")
def alone(case, flag):
    rules = flag.partition("=")[2]
    run = forebay.run(case, case.parent / "run", workers=1, settings=SETTINGS, rules=rules)
    assert run.dual("Cap").min() < 0
    return run


def test_local_processes(case, flag, alone, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "LEAST_WORK_SECONDS", 0.0)
    monkeypatch.setattr(local, "LEAST_JOB_SECONDS", 0.0)
    compute, rules = Compute(workers=2), flag.partition("=")[2]
    Exercise(compute.executor()).until_used(2)
    # So small a study would otherwise stay with the coordinator.
    monkeypatch.setattr(local.Local, "_helps", lambda self: not self._load)
    run_study(case, tmp_path / "run", overrides=SETTINGS, compute=compute, rules=rules)
    assert_same_numbers(tmp_path / "run", alone)


def test_dask(case, flag, alone, tmp_path):
    with DaskCluster(tmp_path) as cluster:
        cluster.add_worker()
        backend = ["--backend=dask", f"--scheduler={cluster.address}"]
        assert main(arguments(case, tmp_path / "run", flag, *backend)) == 0
    assert_same_numbers(tmp_path / "run", alone)


def test_mpi(case, flag, alone, tmp_path):
    with mpiexec(2, tmp_path, arguments(case, tmp_path / "run", flag), SPREAD_OUT) as run:
        assert run.finish() == 0, run.output
    assert_same_numbers(tmp_path / "run", alone)
