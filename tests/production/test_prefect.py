"""Flows and schedules, against a real server."""

import json
import re
import shutil
import subprocess
import sys
from datetime import datetime, timedelta

import pytest

import forebay
from forebay import pipeline
from forebay.cli.main import main
from forebay.errors import StorageError
from forebay.parallel.parcels import ClusterError
from forebay.pipeline.study import as_overrides
from forebay.store.store import Store
from tests.production import services
from tests.production.services import Process, ask_prefect, call_prefect, program, store_of
from tests.production.studies import ITERATIONS, SETTINGS, assert_same_numbers, upload
from tests.support.editing import editing
from tests.support.manual import blocks, run_page
from tests.support.systems import random_system


def test_a_study_leaves_artifacts_and_a_rerun_only_trains_on(
    flows, server, study_case, unbroken, tmp_path
):
    def times():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("[cio][anp]*/**/*")}

    store = flows.study(str(study_case), str(tmp_path), SETTINGS, iterations=2)
    before, seconds = times(), forebay.open_run(store).convergence.seconds.values
    assert flows.study(str(study_case), str(tmp_path), SETTINGS) == str(tmp_path)
    assert times() == before != {}
    assert (forebay.open_run(store).convergence.seconds[:2] == seconds).all()
    assert_same_numbers(store, unbroken)
    artifacts = ask_prefect(server["PREFECT_API_URL"], "artifacts/latest")
    data = {a["type"]: a["data"] for a in artifacts if a["description"].endswith(store)}
    rows = json.loads(data["table"])
    assert (len(rows), rows[-1]["lower_bound"]) == (ITERATIONS, unbroken.lower_bound)
    assert "Simulated cost" in data["markdown"]
    assert "plant 0" in (tmp_path / "report.html").read_text()
    pipeline.train(store, overrides=as_overrides(iterations=ITERATIONS + 1))
    assert not (tmp_path / "report.html").exists()


def test_the_chain_gives_the_numbers_of_the_same_chain_by_hand(flows, tmp_path):
    cases = [random_system(1, stages=n).write(tmp_path / f"case-{n}") for n in (4, 2)]
    links = [{"name": c.name, "case": str(c), "settings": SETTINGS, "iterations": 3} for c in cases]
    stores, boundary = flows.chain(links, str(tmp_path / "flow")), None
    for case in cases:
        out = tmp_path / "hand" / case.name
        by_hand = forebay.run(case, out, settings=SETTINGS, iterations=3, boundary=boundary)
        assert_same_numbers(stores[case.name], by_hand)
        boundary = out
    alone = forebay.run(cases[-1], tmp_path / "alone", iterations=3)
    assert by_hand.lower_bound > 1.1 * alone.lower_bound


def test_the_manual_s_flows_and_schedule(flows, tmp_path, monkeypatch):
    from forebay.flows.schedules import read_schedules

    monkeypatch.chdir(tmp_path)
    for name, stages in {"valley": 2, "years": 3, "weeks": 2}.items():
        random_system(1, stages=stages, iterations=2).write(tmp_path / "cases" / name)
    run_page("docs/prefect.md", {"iterations=50": "iterations=1"})
    stores = {path.parent.name for path in tmp_path.glob("runs/**/report.html")}
    assert stores == {"valley", "years", "weeks", "one", "two"}
    (tmp_path / "weekly.toml").write_text(dict(blocks("docs/prefect.md"))["toml"])
    assert [schedule.cron for schedule in read_schedules(tmp_path / "weekly.toml")] == ["0 6 * * 1"]


def test_a_sweep_fits_once(flows, study_case, unbroken, tmp_path, monkeypatch):
    def build_model(*arguments, build=pipeline.prepare.build_model):
        fits.append(arguments)
        return build(*arguments)

    fits = []
    monkeypatch.setattr(pipeline.prepare, "build_model", build_model)
    variants = {"base": {}, "multi": {"engine.cuts": "multi"}}
    stores = flows.sweep(str(study_case), str(tmp_path / "a"), variants, SETTINGS)
    assert len(fits) == 1
    assert_same_numbers(stores["base"], unbroken)
    assert forebay.open_run(stores["multi"]).policy.cut_target.max() > 0
    with pytest.raises(forebay.InputError, match="other settings"):
        flows.sweep(str(study_case), str(tmp_path / "b"), {"odd": {"estimation.max_order": 1}})


@pytest.mark.filterwarnings("ignore:Logger .prefect")
@pytest.mark.parametrize(("fault", "tries"), [(StorageError("away"), 3), (forebay.InputError(), 1)])
def test_a_passing_fault_is_retried_and_bad_input_is_not(
    fault, tries, flows, case, tmp_path, monkeypatch
):
    from forebay import tasks

    def fit(store, fit=pipeline.fit, **options):
        calls.append(store)
        if len(calls) < 3:
            raise fault
        fit(store, **options)

    calls, store = [], pipeline.validate(case, tmp_path / "run").location
    monkeypatch.setattr(pipeline, "fit", fit)
    state = tasks.fit.with_options(retry_delay_seconds=0.01)(store, return_state=True)
    assert len(calls) == tries
    assert state.is_completed() == ("fit" in Store(store).steps) == (tries == 3)


@pytest.mark.filterwarnings("ignore:Logger .prefect")
def test_a_lost_cluster_uses_up_no_retry_while_training_gets_further(
    flows, study_case, tmp_path, monkeypatch
):
    from forebay import tasks

    def train(store, train=pipeline.train, **options):
        calls.append(store)
        train(store, overrides=as_overrides(iterations=min(len(calls), 3)), **options)
        raise ClusterError("The scheduler is gone.")

    calls, store = [], pipeline.sample(pipeline.fit(pipeline.validate(study_case, tmp_path)))
    monkeypatch.setattr(pipeline, "train", train)
    with pytest.raises(ClusterError):
        tasks.train.with_options(retries=0)(store.location, workers=1)
    assert len(calls) == 3 + 1


def starts(serving):
    """The names of the flow runs that have begun, in order."""
    return re.findall(r"Beginning flow run '([^']+)'", serving.output)


def wait_to_train(serving, start=1):
    def trains():
        after_starts = serving.output.split("Beginning flow run")[start:]
        return after_starts and re.search(r"iteration \d+:", after_starts[0])

    serving.wait_for(trains, "training")


def add_rivals(url, run):
    """Queue a run for the very time of this one, and another from before it."""
    due = datetime.fromisoformat(run["expected_start_time"])
    for when in (due, due - timedelta(hours=1)):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": when.isoformat()}}
        path = f"deployments/{run['deployment_id']}/create_flow_run"
        call_prefect(url, "POST", path, {"state": state})


def test_a_schedule_leaves_a_dated_run_on_s3_although_its_worker_dies(
    server, study_case, s3, seaweed, tmp_path
):
    def set_iterations(limit):
        with editing(case / "config.json") as config:
            config["training"]["stopping_rules"] = [{"type": "iteration_limit", "limit": limit}]
        return upload(case, f"{s3}/case")

    def now():
        return call_prefect(url, "GET", f"flow_runs/{run['id']}")

    # Training cannot end before the last start, however slow the test is to interrupt it.
    case = shutil.copytree(study_case, tmp_path / "case")
    parameters = {"case": set_iterations(100_000), "out": f"{s3}/runs", "settings": SETTINGS}
    schedules = [
        {"name": "often", "interval_seconds": 5, "parameters": parameters},
        {
            "name": "leap",
            "cron": "0 6 29 2 *",
            "timezone": "Europe/Oslo",
            "parameters": parameters | {"out": f"{s3}/leap"},
        },
    ]
    (tmp_path / "schedules.json").write_text(json.dumps({"schedules": schedules}))
    command, url = [program("forebay"), "serve", "schedules.json"], server["PREFECT_API_URL"]
    with Process(command, tmp_path / "killed.log", server | seaweed.env) as serving:
        wait_to_train(serving)
    (run,) = ask_prefect(url, "flow_runs", flow_runs={"name": {"any_": starts(serving)}})
    add_rivals(url, run)
    with Process(command, tmp_path / "stopped.log", server | seaweed.env) as serving:
        wait_to_train(serving)
        assert starts(serving) == [run["name"]]
        serving.kill_children()
        wait_to_train(serving, start=2)
        assert starts(serving) == [run["name"]] * 2
        serving.popen.terminate()
        assert serving.finish() == 0
    set_iterations(forebay.open_run(store_of(run)).summary["iterations"] + 2)
    with Process(command, tmp_path / "last.log", server | seaweed.env) as serving:
        serving.wait_for(lambda: now()["state_type"] in ("COMPLETED", "FAILED"), "the run's end")
    assert starts(serving)[0] == run["name"]
    assert (now()["state_type"], now()["run_count"]) == ("COMPLETED", 4)
    assert_same_numbers(store_of(run), forebay.run(case, tmp_path / "run", settings=SETTINGS))
    (leap,) = ask_prefect(url, "deployments", deployments={"name": {"any_": ["leap"]}})
    assert leap["schedules"][0]["schedule"]["cron"] == "0 6 29 2 *"
    assert leap["schedules"][0]["active"]
    recorded = json.dumps([ask_prefect(url, kind) for kind in ("flow_runs", "deployments", "logs")])
    for text in (recorded, serving.output):
        assert services.SECRET_KEY not in text
        assert services.ACCESS_KEY not in text


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ('cron = "often"\nparameters = {case = "a", out = "b"}', "cron"),
        ('parameters = {case = "a", out = "b"}', "either cron or interval_seconds"),
        ('cron = "@daily"\nparameters = {case = "a", outt = "b"}', "Did you mean 'out'?"),
        ('cron = "@daily"\nparameters = {case = "a", out = "b", iterations = 0}', "iterations"),
        ('cron = "@daily"\nparameters = {case = "a", out = "s3://k:hidden@b/c"}', "no password"),
        ("cron = ", "cannot be read"),
    ],
)
def test_a_bad_schedule_is_refused_at_once(entry, words, server, tmp_path, capsys):
    (tmp_path / "bad.toml").write_text(f'[[schedules]]\nname = "weekly"\n{entry}\n')
    assert main(["serve", str(tmp_path / "bad.toml")]) == 2
    said = capsys.readouterr().err
    assert words in said
    assert "hidden" not in said


def test_without_the_extra_it_says_what_to_install():
    code = "import sys; sys.modules['prefect'] = None; import forebay.cli.main as m; sys.exit(m.main())"
    done = subprocess.run(
        [sys.executable, "-c", code, "serve", "x"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "[prefect]" in done.stderr
