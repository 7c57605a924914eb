"""Runs under mpiexec, in a form that opens no port."""

import json
import signal
import sys

import psutil
import pytest

import forebay
from forebay.cli.main import main
from tests.production.services import Process, program, until
from tests.production.studies import arguments, assert_same_numbers, start

LOCAL = {"FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo", "UCX_TLS": "self,sm"}
# Runs the command line after some lines of a test's own, and where Dask and Prefect cannot load.
SCRIPT = """
import os, sys
sys.modules.update(dask=None, distributed=None, prefect=None)
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
open(f"pid-{{rank}}", "w").write(str(os.getpid()))
{}
from forebay.cli.main import main
sys.exit(main())
"""
FAILING = """
from forebay.sddp.jobs import DeskWorker
solve = DeskWorker.__call__
def fail(self, job, ledger):
    if rank == {} and getattr(job.work, "iteration", 0) > 2:
        raise ZeroDivisionError("a planted fault")
    return solve(self, job, ledger)
DeskWorker.__call__ = fail
"""
# Ranks 1 and 2 share a mirror, rank 0 only coordinates, and most parcels go in several pieces.
SPREAD_OUT = """
from forebay.parallel import mpi, mpi_post, orders
os.environ[orders.MACHINE_VARIABLE] = "home" if rank == 0 else "east"
mpi.Mpi._helps, mpi_post.PIECE_BYTES = lambda self: False, 1000
"""
FREEZING = """
import signal
from forebay.parallel import dispatch, mpi, orders, pace
pace.LEAST_PATIENCE_SECONDS, dispatch.WARMING_SECONDS, mpi.FAREWELL_SECONDS = 1.0, 0.0, 2.0
if rank == 1:
    orders.run_job = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)
"""


def mpiexec(ranks, folder, command, prelude="", env=None):
    launcher = [
        program("mpiexec.gforker"),
        "-n",
        ranks,
        sys.executable,
        "-c",
        SCRIPT.format(prelude),
    ]
    return Process([*launcher, *command, "--backend=mpi"], folder / "log", LOCAL | (env or {}))


def ranks_of(folder):
    return [psutil.Process(int(path.read_text())) for path in sorted(folder.glob("pid-*"))]


def have_ended(folder):
    pids = [int(path.read_text()) for path in folder.glob("pid-*")]
    found = [p.info for p in psutil.process_iter(["pid", "status"]) if p.pid in pids]
    return all(info["status"] == psutil.STATUS_ZOMBIE for info in found)


@pytest.mark.parametrize("ranks", [2, 3])
def test_any_number_of_ranks_gives_the_same_numbers(ranks, study_case, unbroken, place, tmp_path):
    out = f"{place[0]}/run"
    with mpiexec(ranks, tmp_path, arguments(study_case, out, "--json"), env=place[1]) as run:
        assert run.finish() == 0, run.output
    (result,) = [json.loads(line) for line in run.output.splitlines() if line.startswith("{")]
    assert result["lower_bound"] == unbroken.lower_bound
    assert_same_numbers(out, unbroken)


def test_regimes_give_the_same_numbers_on_another_machine(regime_case, regime_run, tmp_path):
    with mpiexec(3, tmp_path, arguments(regime_case, tmp_path / "run"), SPREAD_OUT) as run:
        assert run.finish() == 0, run.output
    assert_same_numbers(tmp_path / "run", regime_run)


def test_a_frozen_rank_holds_up_neither_the_run_nor_its_end(study_case, unbroken, tmp_path):
    with mpiexec(
        3, tmp_path, arguments(study_case, tmp_path / "run"), SPREAD_OUT + FREEZING
    ) as run:
        run.wait_to_say("MPI rank 1 does not answer, so all ranks are ended by force")
    assert "MPI rank 1 has not answered for" in run.output
    assert_same_numbers(tmp_path / "run", unbroken)


def test_a_slurm_task_without_mpi_is_refused_before_it_touches_the_store(study_case, tmp_path):
    task = LOCAL | {"SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    with start(study_case, tmp_path / "run", tmp_path / "log", "--backend=mpi", env=task) as run:
        assert run.finish() == 2
    assert "srun --mpi=pmix" in run.output
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("rank", [0, 1])
def test_an_error_on_one_rank_checkpoints_and_ends_all(rank, study_case, tmp_path):
    command = arguments(study_case, tmp_path / "run", "--iterations=100000")
    with mpiexec(3, tmp_path, command, FAILING.format(rank)) as run:
        assert run.finish() != 0
        until(lambda: have_ended(tmp_path), "the end of all ranks")
    assert "a planted fault" in run.output
    assert forebay.open_run(tmp_path / "run").summary["iterations"] > 0


def test_bad_input_is_said_once_and_exits_2(tmp_path):
    with mpiexec(3, tmp_path, arguments("nowhere", "run")) as run:
        assert run.finish() == 2
    assert run.output.count("there is no such folder") == 1


def test_a_rank_of_another_version_is_refused(study_case, tmp_path):
    prelude = "import forebay; forebay.__version__ += '.post1' * rank"
    with mpiexec(2, tmp_path, arguments(study_case, "run"), prelude) as run:
        assert run.finish() == 2
    assert "MPI rank 1: it has Forebay" in run.output


def test_a_killed_rank_ends_all(study_case, tmp_path):
    with mpiexec(3, tmp_path, arguments(study_case, "run", "--iterations=100000")) as run:
        run.wait_to_say("iteration 2:")
        ranks_of(tmp_path)[1].kill()
        # The exit code is the launcher's, and this one reports 0 if signals end every rank.
        run.finish(60)
        until(lambda: have_ended(tmp_path), "the end of all ranks")
    assert not forebay.open_run(tmp_path / "run").summary.get("finished")


def test_sigterm_to_every_rank_checkpoints(study_case, tmp_path):
    with mpiexec(3, tmp_path, arguments(study_case, "run", "--iterations=100000")) as run:
        run.wait_to_say("iteration 2:")
        for rank in ranks_of(tmp_path):
            rank.send_signal(signal.SIGTERM)
        assert run.finish(60) != 0
    assert "Stopped." in run.output
    assert forebay.open_run(tmp_path / "run").summary["iterations"] >= 2


def test_without_the_extra_it_says_what_to_install(case, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert main(arguments(case, tmp_path / "run", "--backend=mpi")) == 2
    assert "`mpi` extra" in capsys.readouterr().err
