"""Refuses copies of a run that a launcher has started side by side, unknown to each other."""

from __future__ import annotations

import os

from forebay.errors import refuse

_SLURM_FIX = (
    "Start them with `srun --mpi=pmix` or `srun --mpi=pmi2`, whichever `srun --mpi=list` shows and"
    " the MPI of mpi4py supports, or with that MPI's mpiexec"
)


def _count(*names: str) -> int:
    """Return the first of these environment variables that is set to a number, or 0."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), 0)


def _mpiexec_ranks() -> int:
    return _count("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


def require_no_other_ranks() -> None:
    """For a process that MPI says is alone."""
    ranks, tasks = _mpiexec_ranks(), _count("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")
    # mpiexec decides the count where it is used, also inside a larger allocation.
    if tasks > 1 and ranks != 1:
        problem = f"Slurm has {tasks} tasks for this run, but MPI does not connect them"
        raise refuse("--backend mpi", "", problem, _SLURM_FIX)
    if ranks > 1:
        problem = f"{ranks} ranks were started, but they cannot see each other"
        raise refuse("--backend mpi", "", problem, "Use the mpiexec of the MPI that mpi4py loads")


def require_no_other_copies() -> None:
    """For a command that names no backend."""
    # A batch script is task 0 of no step, and runs once however many tasks it has been granted.
    tasks = _count("SLURM_STEP_NUM_TASKS") or (_count("SLURM_PROCID") and _count("SLURM_NTASKS"))
    if (copies := _mpiexec_ranks() or tasks) > 1:
        raise refuse(
            "--backend",
            "",
            f"{copies} copies of this command were started, and each would work alone",
            "Add --backend mpi to make them one run, or --backend local if each has a store of its own",
        )
