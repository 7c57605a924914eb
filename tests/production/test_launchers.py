"""What a run makes of its surroundings: containers' limits, Slurm and mpiexec."""

import os

import pytest

from forebay.cli.main import main
from forebay.errors import InputError
from forebay.parallel import launchers
from forebay.parallel.cores import cores

V2 = "30 23 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = "33 32 0:30 {} /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n"
V1_FILES = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}
BATCH = {"SLURM_NTASKS": "64", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_STEP_NUM_TASKS": "64"}


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "expected"),
    [
        ("0::/", V2.format("/"), {"cpu.max": "400000 100000\n"}, 4),
        ("0::/", V2.format("/"), {"cpu.max": "50000 100000\n"}, 1),
        ("0::/", V2.format("/"), {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", V2.format("/"), {"cpu.max": "max 100000\n"}, 32),
        ("0::/", V2.format("/"), {"cpu.max": "6400000 100000\n"}, 32),
        ("0::/a/b", V2.format("/"), {"a/b/cpu.max": "max 100000", "a/cpu.max": "100000 50000"}, 2),
        ("0::/a/b", V2.format("/"), {"a/b/cpu.max": "500000 100000"}, 5),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/docker/f00",
            V1.format("/docker/f00"),
            V1_FILES | {"cpu,cpuacct/cpu.cfs_quota_us": "600000\n"},
            6,
        ),
        ("2:cpu,cpuacct:/", V1.format("/"), V1_FILES | {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 32),
        ("", "", {}, 32),
    ],
)
def test_the_cores_are_those_of_the_container(
    groups, mounts, files, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32))
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores(tmp_path) == expected


@pytest.fixture
def surround(monkeypatch):
    def surround(variables):
        foreign = ("SLURM_", "PMI_", "OMPI_")
        own = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        monkeypatch.setattr(os, "environ", own | variables)

    return surround


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (STEP, "srun --mpi=pmix"),
        (STEP | {"PMI_SIZE": "64"}, "srun --mpi=pmix"),
        (BATCH, "srun --mpi=pmix"),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "Use the mpiexec of the MPI"),
        (BATCH | {"SLURM_STEP_NUM_TASKS": "1"}, None),
        (BATCH | {"PMI_SIZE": "1"}, None),
        ({}, None),
    ],
)
def test_a_lone_rank_is_refused_if_it_was_meant_to_have_others(variables, words, surround):
    surround(variables)
    if words:
        with pytest.raises(InputError, match=words):
            launchers.require_no_other_ranks()
    else:
        launchers.require_no_other_ranks()


@pytest.mark.parametrize(
    ("variables", "flags", "refused"),
    [
        (STEP, [], True),
        (STEP, ["--workers=4"], True),
        (BATCH | {"SLURM_PROCID": "3"}, [], True),
        ({"PMI_SIZE": "4"}, [], True),
        (STEP, ["--backend=local"], False),
        (BATCH, [], False),
    ],
)
def test_copies_of_a_command_must_name_a_backend(
    variables, flags, refused, surround, tmp_path, capsys
):
    surround(variables)
    assert main(["run", str(tmp_path / "nowhere"), "--out", str(tmp_path / "run"), *flags]) == 2
    assert ("Add --backend mpi" if refused else "no such folder") in capsys.readouterr().err
