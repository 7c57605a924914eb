"""The snippets of the production pages, with loopback in place of the hosts that they name."""

import shutil
import sys

import pytest
import yaml

import forebay
from tests.production import charts
from tests.production.services import Process, free_port, program
from tests.production.studies import ITERATIONS, upload
from tests.production.test_mpi import LOCAL
from tests.support.editing import editing
from tests.support.manual import blocks, run_page


@pytest.fixture
def case(study_case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with editing(shutil.copytree(study_case, tmp_path / "case") / "config.json") as config:
        selection = {"method": "sampled", "num_scenarios": 3}
        config["simulation"] = {"enabled": True, "selection": selection}
    return tmp_path / "case"


def assert_whole(store):
    run = forebay.open_run(store)
    assert (run.summary["iterations"], run.simulation.sizes["scenario"]) == (ITERATIONS, 3)


def test_the_store_page(case, s3):
    upload(case, f"{s3}/cases/week-10")
    forebay.run(case, "runs/valley")
    run_page("docs/store.md", {"s3://plans": s3})
    assert_whole(f"{s3}/runs/week-10")


def test_the_containers_commands(case, s3):
    upload(case, f"{s3}/case")
    image = "docker run --rm --env-file s3.env forebay:steps"
    run_page("docs/kubernetes.md", {"s3://plans": s3, image: "forebay"})
    assert set(forebay.open_run(f"{s3}/run").summary["steps"]) == {"validate", "fit"}


def test_the_chart_s_values():
    manifests = charts.render(yaml.safe_load(dict(blocks("docs/kubernetes.md"))["yaml"]))
    replicas = [
        each["spec"]["replicas"] for each in charts.of_kind(manifests, "Deployment").values()
    ]
    assert sorted(replicas) == [1, 1, 1, 32]
    assert len(charts.job_templates(manifests)) == 1


def test_the_script_that_starts_its_own_dask_workers(case, tmp_path):
    (tmp_path / "plan.py").write_text(dict(blocks("docs/hpc.md", {'"valley"': '"case"'}))["python"])
    with Process([sys.executable, "plan.py"], tmp_path / "log") as script:
        assert script.finish() == 0, script.output
    assert forebay.open_run("runs/dask").summary["iterations"] == 2


def test_the_dask_cluster(case, tmp_path):
    port, local = free_port(), "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    stand_ins = {
        "--host 10.0.0.1": f"{local} --port {port}",
        "10.0.0.1:8786": f"127.0.0.1:{port}",
        "--nworkers 16": f"--nworkers 1 {local}",
        "CASE --out STORE": "case --out run",
    }
    script = blocks("docs/hpc.md", stand_ins)[1][1] + 'echo "ended with $?"; wait'
    with Process(["bash", "-c", script], tmp_path / "log") as shell:
        shell.wait_to_say("ended with")
    assert "ended with 0" in shell.output
    assert_whole("run")


def test_the_slurm_script(case, tmp_path):
    (tmp_path / "forebay").mkdir()
    (tmp_path / "forebay/.venv").symlink_to(sys.prefix)
    slurm = f'module() {{ :; }}; srun() {{ shift; {program("mpiexec.gforker")} -n 2 "$@"; }}\n'
    env = LOCAL | dict.fromkeys(("HOME", "SCRATCH"), str(tmp_path))
    script = slurm + blocks("docs/hpc.md")[2][1]
    with Process(["bash", "-ec", script], tmp_path / "log", env) as shell:
        assert shell.finish() == 0, shell.output
    assert_whole("runs/march")
