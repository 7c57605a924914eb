"""The webhook and the metrics, against a real Prefect server."""

import json
import logging
import uuid
from datetime import UTC, datetime, timedelta
from importlib import import_module

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

import forebay
from forebay import pipeline
from forebay.pipeline import checkpoints
from forebay.pipeline.observer import Observer
from forebay.store.dated import DatedRuns
from forebay.store.latest import read_pointer, read_record, run_name
from tests.production import services
from tests.production.services import ask_prefect, call_prefect, until
from tests.production.studies import SETTINGS
from tests.support.manual import ROOT
from tests.support.systems import random_system

pytestmark = pytest.mark.filterwarnings("ignore:Logger .prefect")


@pytest.fixture
def webhook(flows, monkeypatch):
    monkeypatch.setattr(flows.webhook, "PAUSES_SECONDS", (0.01, 0.01))
    return flows.webhook


@pytest.fixture
def watch(webhook):
    return import_module("forebay.flows.watch")


@pytest.fixture
def schedule(watch, server, tmp_path):
    """A deployment that nothing serves, so that its runs stay as a test puts them."""
    url, name = server["PREFECT_API_URL"], uuid.uuid4().hex
    parameters = {"out": str(tmp_path / "out"), "dated": True}
    body = {"name": name, "flow_id": call_prefect(url, "POST", "flows/", {"name": "idle"})["id"]}
    deployed = call_prefect(url, "POST", "deployments/", body | {"parameters": parameters})
    return watch.Watched(
        name="weekly",
        deployment=uuid.UUID(deployed["id"]),
        parameters=parameters,
        start_within_seconds=600,
        finish_within_seconds=7200,
    )


def add_run(server, schedule, minutes_ago, *states):
    url, due = server["PREFECT_API_URL"], datetime.now(UTC) - timedelta(minutes=minutes_ago)
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due.isoformat()}}
    path = f"deployments/{schedule.deployment}/create_flow_run"
    run = call_prefect(url, "POST", path, {"state": state})
    for kind in states:
        body = {"state": {"type": kind, "message": f"it is {kind.lower()}"}, "force": True}
        call_prefect(url, "POST", f"flow_runs/{run['id']}/set_state", body)
    return run | {"due": due}


@pytest.mark.parametrize(
    ("statuses", "fault"),
    [
        ([503, 429], None),
        ([500, 500, 500], "it answered 500"),
        ([404], "it answered 404"),
        ([302], "it answered 302"),
        (["stall"], "it did not answer in 2 s"),
    ],
)
def test_a_poor_webhook_neither_hangs_nor_shows_its_url(
    statuses, fault, webhook, receiver, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG, "httpx")
    monkeypatch.setattr(webhook, "PATIENCE_SECONDS", 2 if "stall" in statuses else 60)
    monkeypatch.setenv(webhook.AUTHORIZATION, "Bearer hidden")
    receiver.statuses += statuses
    assert webhook.post({"text": "hello"}) == fault
    assert [sent["Authorization"] for sent in receiver.headers] == (
        [] if fault else ["Bearer hidden"]
    )
    assert receiver.TOKEN not in caplog.text


@pytest.mark.parametrize("url", ["http://me:hidden@127.0.0.1:{port}/hidden", "hooks/hidden"])
def test_a_run_fails_for_its_own_cause_although_the_webhook_is_wrong(
    url, flows, webhook, tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv(webhook.URL, url.format(port=services.free_port()))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with pytest.raises(forebay.InputError, match="absent"):
        flows.study(str(tmp_path / "absent"), str(tmp_path / "out"))
    assert "The webhook was not told" in caplog.text
    assert "hidden" not in caplog.text


def test_a_cause_stays_text_in_a_chat(flows, receiver, tmp_path):
    with pytest.raises(forebay.InputError):
        flows.study(str(tmp_path / "<!channel>"), str(tmp_path / "out"))
    (told,) = receiver.messages
    assert "&lt;!channel&gt;" in told["text"]
    assert "<!channel>" in told["cause"]


def test_failed_checks_are_told_and_may_keep_the_pointer_back(flows, receiver, tmp_path):
    system = random_system(1, stages=2, iterations=2)
    system.plants[0].min_outflow = 20 * system.plants[0].mean.max()
    given = {"case": str(system.write(tmp_path / "case")), "settings": SETTINGS, "dated": True}
    store = flows.study(out=str(tmp_path / "lax"), workers=1, **given)
    with pytest.raises(forebay.ForebayError, match="fails its own checks"):
        flows.study(out=str(tmp_path / "strict"), workers=1, require_checks=True, **given)
    assert [told["event"] for told in receiver.messages] == ["checks_failed", "failed"]
    assert all("Penalties: Violations are" in told["cause"] for told in receiver.messages)
    assert receiver.messages[0]["store"] == forebay.open_run(tmp_path / "lax").location == store
    assert read_pointer(str(tmp_path / "strict")) is None


def test_late_runs_are_told_once_even_across_a_restart(watch, schedule, server, receiver):
    add_run(server, schedule, -60)
    add_run(server, schedule, 5)
    waiting = add_run(server, schedule, 20)
    stuck = add_run(server, schedule, 180, "PENDING", "RUNNING")
    entry = {"name": "x", "level": 20, "message": "iteration 7", "flow_run_id": stuck["id"]}
    httpx.post(
        f"{server['PREFECT_API_URL']}/logs/",
        json=[entry | {"timestamp": datetime.now(UTC).isoformat()}],
        auth=tuple(services.PREFECT_AUTH.split(":")),
        trust_env=False,
    ).raise_for_status()
    for _ in range(2):
        watch.Watch([schedule]).look()
    causes = {(told["event"], told["flow_run"]): told["cause"] for told in receiver.messages}
    assert len(receiver.messages) == len(causes) == 3
    assert f"while the run {stuck['name']} of weekly" in causes["late_start", waiting["name"]]
    assert "within 10 minutes, and started after 3 hours" in causes["late_start", stuck["name"]]
    assert causes["late_finish", stuck["name"]].endswith("iteration 7")


def test_a_crash_is_told_only_once_it_is_final(watch, schedule, server, receiver, monkeypatch):
    runs, out = {}, schedule.parameters["out"]
    for minutes, end in enumerate(["CRASHED", "CANCELLED", "RUNNING"], start=1):
        runs[end] = run_name(add_run(server, schedule, minutes, "PENDING", "RUNNING", end)["due"])
        DatedRuns(out).begin(runs[end], {"": {}})
    for settled_after, causes, ended in [(60, [], "running"), (0, ["it is crashed"], "failed")]:
        monkeypatch.setattr(watch, "SETTLED_AFTER", timedelta(minutes=settled_after))
        watch.Watch([schedule]).look()
        watch.close_records(schedule)
        assert [told["cause"] for told in receiver.messages] == causes
        assert [read_record(out, run).state for run in runs.values()] == [ended, ended, "running"]


def test_an_alert_that_was_not_delivered_is_sent_later(watch, schedule, server, receiver):
    run = add_run(server, schedule, 1, "PENDING", "RUNNING", "FAILED")
    receiver.statuses += [503] * 3
    watch.Watch([schedule]).look()
    (noted,) = ask_prefect(
        server["PREFECT_API_URL"], "flow_runs", flow_runs={"id": {"any_": [run["id"]]}}
    )
    assert (receiver.messages, noted["labels"]["forebay.failed"]) == ([], "it is failed")
    for _ in range(2):
        watch.Watch([schedule]).look()
    assert [told["cause"] for told in receiver.messages] == ["it is failed"]


def test_a_silent_server_is_told_of(watch, schedule, receiver):
    from dataclasses import replace

    from prefect.settings import temporary_settings

    watching = watch.Watch([replace(schedule, start_within_seconds=1e-9)])
    away = {"api.url": f"http://127.0.0.1:{services.free_port()}/api", "client.max_retries": 0}
    with temporary_settings(away):
        watching.look()
        watching.look()
    (told,) = receiver.of("late_start")
    assert "the Prefect server has not answered" in told["cause"]


def scrape(port):
    text = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
    return {
        sample.name.removeprefix("forebay_") + sample.labels.get("state", ""): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_metrics_follow_a_run_by_its_store_and_outlast_a_restart(schedule, study_case, monkeypatch):
    class Scraping(Observer):
        def iteration(self, done, limit, heuristic):
            if done.number == 3:
                until(lambda: scrape(port).get("run_iterations") == 3, "the third iteration")
                during.update(scrape(port))

    monitoring, port, during = import_module("forebay.flows.monitoring"), services.free_port(), {}
    monkeypatch.setattr(monitoring, "LOOK_SECONDS", 0.5)
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0.01)
    runs, name = DatedRuns(schedule.parameters["out"]), "2031-03-03T060000Z"
    runs.begin(name, {"": {}})
    with monitoring.monitoring([schedule], metrics_port=port):
        with (
            pytest.raises(forebay.InputError, match="cannot be listened on"),
            monitoring.monitoring([schedule], metrics_port=port),
        ):
            pass
        store = f"{runs.out}/{name}"
        pipeline.run_study(study_case, store, overrides=SETTINGS, observer=Scraping())
    shown = ["last_success_timestamp_seconds", "run_staterunning", "run_progress_ratio"]
    assert [during[metric] for metric in shown] == [0, 1, 0.75]

    runs.finish(name)
    runs.fail("2031-03-10T060000Z", "bad data")
    with monitoring.monitoring([schedule], metrics_port=port):
        after = until(lambda: scrape(port), "the first reading")
    pointer = json.loads((runs.objects.folder / "latest.json").read_text())
    assert after[shown[0]] == datetime.fromisoformat(pointer["finished_at"]).timestamp()
    assert after["last_success_gap_ratio"] == forebay.open_run(store).summary["gap"]
    assert (after["run_statefailed"], after["run_staterunning"]) == (1, 0)
    manual = (ROOT / "docs/operations.md").read_text()
    named = {metric for metric in during | after if not metric.startswith("run_state")}
    assert [metric for metric in named if f"`forebay_{metric}`" not in manual] == []
