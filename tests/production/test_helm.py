"""The chart's manifests and its refusals, as Helm renders them with no cluster."""

import json
import random
import re
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from tests.production import charts
from tests.production.charts import (
    PLACES,
    SIZE,
    VALUES,
    WEEKLY,
    Refused,
    job_templates,
    of_kind,
    render,
)

FILES = Path(charts.CHART, "files")


def pods_of(values):
    """Each role's pod template, by its component's or step's name."""
    manifests = render(values)
    jobs = {job["metadata"]["generateName"].split("-")[1]: job for job in job_templates(manifests)}
    workloads = of_kind(manifests, "Deployment") | jobs
    return {name: workload["spec"]["template"] for name, workload in workloads.items()}


def variables(pod):
    return {entry["name"]: entry for entry in pod["spec"]["containers"][0]["env"]}


def scheduled(*changes):
    """Values with one schedule for each change, each with a name and an `out` of its own."""
    return {
        "schedules": [
            {"name": f"s{number}", "cron": "@daily"}
            | change
            | {
                "parameters": PLACES
                | {"out": f"s3://plans/{number}"}
                | change.get("parameters", {})
            }
            for number, change in enumerate(changes)
        ]
    }


@pytest.mark.parametrize("name", VALUES)
def test_the_chart_lints(name):
    values = json.dumps(VALUES[name])
    said = charts.run_tool("helm", "lint", "--strict", charts.CHART, "--values=-", text=values)
    assert "0 chart(s) failed" in said


@pytest.mark.parametrize("name", VALUES)
def test_every_pod_is_restricted_limited_and_closed_off(name):
    manifests = render(VALUES[name])
    policies = [policy["spec"] for policy in of_kind(manifests, "NetworkPolicy").values()]
    for workload in [*of_kind(manifests, "Deployment").values(), *job_templates(manifests)]:
        pod, labels = (workload["spec"]["template"][key] for key in ("spec", "metadata"))
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert pod["automountServiceAccountToken"] is False
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert container["resources"]["limits"]["memory"]
        own = labels["labels"].items()
        (policy,) = [p for p in policies if p["podSelector"]["matchLabels"].items() <= own]
        assert "Ingress" in policy["policyTypes"]
        assert all(rule["from"] for rule in policy.get("ingress", []))
        if container["command"][0] == "dask":
            assert "envFrom" not in container
            assert "Egress" in policy["policyTypes"]
    assert not of_kind(manifests, "Secret")
    assert bool(of_kind(manifests, "Role")) == (name == "jobs")


def test_an_existing_server_and_no_dask_leave_only_the_worker():
    manifests = render(VALUES["existing"])
    assert list(of_kind(manifests, "Deployment")) == ["worker"]
    assert "https://prefect.example/api" in str(manifests)
    assert "scheduler" not in of_kind(manifests, "ConfigMap")["worker"]["data"]["schedules.json"]


def test_values_that_were_kept_from_an_earlier_chart_render_the_same():
    newer = ["caBundle", "jobDefaults", "webhook", "metrics", "podLabels", "podAnnotations"]
    newer += ["affinity", "topologySpreadConstraints", "priorityClassName"]
    values = WEEKLY | {"jobs": {"train": SIZE}}
    # A null removes a default, as `helm upgrade --reuse-values` in effect does.
    earlier = values | dict.fromkeys(newer) | {"prefect": {"apiKeySecret": None}}
    assert render(earlier) == render(values)


def test_each_role_has_its_own_labels_and_placement():
    spot = [{"key": "spot", "operator": "Exists"}]
    pods = pods_of(
        WEEKLY
        | {
            "podLabels": {"team": "planning", "cost": "shared"},
            "nodeSelector": {"pool": "steady"},
            "worker": {"podAnnotations": {"safe-to-evict": "false"}},
            "prefect": {"server": {"nodeSelector": {}}},
            "dask": {"workers": {"nodeSelector": {"arch": "arm"}, "tolerations": spot}},
            "jobDefaults": {"priorityClassName": "batch", "podLabels": {"cost": "jobs"}},
            "jobs": {"fit": SIZE, "train": SIZE | {"priorityClassName": "urgent"}},
        }
    )

    def having(key):
        return {name: pod["spec"][key] for name, pod in pods.items() if key in pod["spec"]}

    steady = {name: {"pool": "steady"} for name in ("worker", "dask-scheduler", "fit", "train")}
    assert having("nodeSelector") == steady | {"dask-worker": {"arch": "arm"}}
    assert having("tolerations") == {"dask-worker": spot}
    assert having("priorityClassName") == {"fit": "batch", "train": "urgent"}
    for name, pod in pods.items():
        labels, annotations = pod["metadata"]["labels"], pod["metadata"].get("annotations", {})
        cost = "jobs" if name in ("fit", "train") else "shared"
        assert (labels["team"], labels["cost"]) == ("planning", cost)
        assert ("safe-to-evict" in annotations) == (name == "worker")
    assert pods["train"]["spec"]["containers"][0]["resources"] == SIZE


def test_a_step_s_deadlines_replace_those_for_all_jobs():
    jobs = {"fit": SIZE, "train": SIZE | {"startDeadlineSeconds": 7, "runDeadlineSeconds": 0}}
    values = WEEKLY | {"jobs": jobs, "jobDefaults": {"runDeadlineSeconds": 2_000_000}}
    deadlines = [
        (
            job["metadata"]["annotations"]["forebay/start-deadline-seconds"],
            job["spec"].get("activeDeadlineSeconds"),
        )
        for job in job_templates(render(values))
    ]
    assert deadlines == [("900", 2_000_000), ("7", None)]


@pytest.mark.parametrize("region", [None, "eu-north-1"])
def test_the_secret_s_region_holds_unless_the_values_name_one(region):
    storage = {"existingSecret": "s3"} | ({"region": region} if region else {})
    pods = pods_of(WEEKLY | {"storage": storage, "jobs": {"train": SIZE}})
    for name in ("worker", "train"):
        assert variables(pods[name]).get("AWS_REGION", {}).get("value") == region


@pytest.mark.parametrize(
    ("prefect", "expected"),
    [
        ({"apiUrl": "https://prefect.example/api"}, {"PREFECT_API_AUTH_STRING"}),
        ({"apiUrl": "https://prefect.example/api", "apiKeySecret": "key"}, {"PREFECT_API_KEY"}),
        ({"apiUrl": "https://prefect.example/api", "authSecret": ""}, set()),
        ({"apiUrl": "https://api.prefect.cloud/api/accounts/a/workspaces/b"}, set()),
    ],
)
def test_no_password_hides_a_key(prefect, expected):
    names = variables(pods_of(WEEKLY | {"prefect": prefect})["worker"]).keys()
    assert names & {"PREFECT_API_AUTH_STRING", "PREFECT_API_KEY"} == expected


def test_only_the_worker_knows_the_webhook_and_only_its_metrics_are_open():
    peers = [{"namespaceSelector": {"matchLabels": {"role": "monitoring"}}}]
    values = VALUES["jobs"] | {"metrics": {"enabled": True, "port": 9000, "allowFrom": peers}}
    pods = pods_of(values)
    assert [name for name in pods if "FOREBAY_WEBHOOK_URL" in variables(pods[name])] == ["worker"]
    policies = of_kind(render(values), "NetworkPolicy")
    assert policies["worker"]["spec"]["ingress"] == [{"ports": [{"port": 9000}], "from": peers}]
    assert "ingress" not in policies["step"]["spec"]


def test_a_job_trusts_a_store_by_the_mounted_authority(tmp_path):
    class Denying(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(403)

    keys, context = charts.certificate(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    (tmp_path / "s3.pem").write_text(keys["tls.crt"] + keys["tls.key"])
    context.load_cert_chain(tmp_path / "s3.pem")
    secrets = {
        "own": {"roots.pem": keys["ca.crt"]},
        "s3": dict.fromkeys(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"], "test-key"),
    }
    with HTTPServer(("127.0.0.1", 0), Denying) as s3, charts.Node([], secrets, tmp_path) as node:
        s3.socket = context.wrap_socket(s3.socket, server_side=True)
        threading.Thread(target=s3.serve_forever, daemon=True).start()
        storage = {"existingSecret": "s3", "endpoint": f"https://127.0.0.1:{s3.server_port}"}
        trust = {"caBundle": {"secret": "own", "key": "roots.pem"}}
        pod = pods_of(WEEKLY | trust | {"storage": storage, "jobs": {"fit": SIZE}})["fit"]["spec"]
        pod["containers"][0]["args"] = ["fit", "s3://plans/run"]
        process = node.start("fit", pod)
        process.finish()
        s3.shutdown()
    assert "access is denied" in process.output, "only a client that trusts the server hears it"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"dask": {"wrokers": {}}}, "wrokers"),
        ({"prefect": {"authSecret": ""}}, "authSecret"),
        ({"prefect": {"apiKeySecret": "key"}}, "apiUrl"),
        ({"jobs": {"train": {}}}, "limits"),
        ({"jobs": {"train": {"limits": {"memory": "16GB"}}}}, "jobs.train.limits.memory: '16GB'"),
        ({"jobs": {"train": {"limits": {"memory": 16}}}}, "as in 16Gi"),
        ({"worker": {"resources": {"requests": {"memory": "512m"}}}}, "worker.resources.requests"),
        ({"prefect": {"server": {"volume": {"size": "2 Gi"}}}}, "volume.size"),
        ({"jobs": {"fit": {"limits": {"memory": "1Gi", "cpu": "two"}}}}, "cpu"),
        ({"image": {"repository": "example.org/forebay:1"}}, "repository"),
        ({"storage": {"existingSecret": "My_Keys"}}, "existingSecret"),
        ({"podLabels": {"app.kubernetes.io/component": "x"}}, "app.kubernetes.io/component"),
        ({"caBundle": {"secret": "a", "configMap": "b"}}, "Keep one"),
        ({"metrics": {"enabled": True, "port": 8080}}, "worker.healthPort"),
        ({"networkPolicy": {"enabled": False}}, "Dask runs any code"),
        ({"schedules": [{"name": "a", "parameters": PLACES}]}, "cron"),
        (scheduled({"parameters": {"out": "/runs"}}), "out"),
        (scheduled({"parameters": {"iterations": 0}}), "iterations"),
        (scheduled({"parameters": {"start": "today"}}), "start"),
    ],
)
def test_bad_values_are_refused(values, words):
    with pytest.raises(Refused, match=words):
        render(values)


def refused_by_the_chart(values):
    try:
        render(values)
    except Refused as refusal:
        return set(re.findall(r"(?m)^schedule (\S+): ", str(refusal))) or pytest.fail(str(refusal))
    return set()


def refusal_by_serve(schedules, folder):
    from forebay.flows.schedules import read_schedules

    from forebay.errors import InputError

    (folder / "schedules.json").write_text(json.dumps({"schedules": schedules}))
    try:
        read_schedules(folder / "schedules.json")
    except InputError as error:
        return str(error)
    return ""


def at(out, **more):
    return {"parameters": {"out": out} | more}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([{"timezone": "America/Sao Paulo"}], "America/Sao Paulo"),
        ([{"timezone": "europe/oslo"}], "europe/oslo"),
        ([{"parameters": {"timezone": "BRT"}}], "BRT"),
        ([{"cron": "0 6 30 2 *"}], "a day that its months do not have"),
        ([{"name": "a"}, {"name": "a"}], "two schedules have this name"),
        ([{"parameters": {"iteration": 5}}], "iteration: it is unknown"),
        ([{"flow": "sweep"}], "variants: it is missing"),
        ([{"flow": "sweep", "parameters": {"variants": {"a": {}, "A": {}}}}], "share a store"),
        ([{"parameters": {"dated": False, "keep_runs": 3}}], "dated"),
        ([at("s3://b/runs"), at("s3://b/runs")], "s0 keeps its runs in the same place"),
        ([at("s3://b/runs"), at("s3a://b/runs/")], "the same place"),
        ([at("s3://b/runs", dated=False), at("s3://b/runs")], "the same place"),
        ([at("s3://b/runs", dated=False), at("s3://b/runs", dated=False)], None),
        ([at("s3://b/runs"), at("s3://b/runs-2")], None),
        ([{"parameters": {"iterations": "5", "start": "scheduled", "warm_start": "latest"}}], None),
    ],
)
def test_the_chart_and_serve_refuse_the_same_schedules(changes, words, flows, tmp_path):
    values = scheduled(*changes)
    said = refusal_by_serve(values["schedules"], tmp_path)
    if words is None:
        assert (said, refused_by_the_chart(values)) == ("", set())
        return
    assert words in said
    with pytest.raises(Refused, match=words):
        render(values)


def test_serve_sees_one_folder_under_two_spellings(flows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    schedules = scheduled(at("./runs"), at(f"{tmp_path}/runs/"))["schedules"]
    assert "the same place" in refusal_by_serve(schedules, tmp_path)


def test_the_chart_reads_a_cron_as_prefect_does(flows, tmp_path):
    pieces = "* * ? 0 1 5 7 8 12 13 23 24 30 31 32 59 60 06 L l5 mon FRI sun feb Nov monday x"
    pieces += (
        " 1-5 5-1 1-60 1- -1 */15 */0 2/3 1-9/2 */x 1-l l-3 mon-fri jan-mar 1#2 fri#6 mon-fri#1"
    )
    draw, crons = random.Random(1), ["@weekly", "@DAILY", "@reboot", "0 6 * *", "0  6 * * 1"]
    crons += [
        f"0 6 {day} {month} *" for day in (29, 30, 31, "30,31") for month in (2, "4,6", "2,3")
    ]
    for position in range(5):
        lists = [",".join(draw.sample(pieces.split(), 2)) for _ in range(25)]
        for field in pieces.split() + lists:
            crons.append(" ".join(field if place == position else "*" for place in range(5)))
    values = scheduled(*({"cron": cron} for cron in crons))
    refused = refused_by_the_chart(values)
    differing = [
        schedule["cron"]
        for schedule in values["schedules"]
        if bool(refusal_by_serve([schedule], tmp_path)) != (schedule["name"] in refused)
    ]
    assert differing == []
    assert 0.2 < len(refused) / len(crons) < 0.8


def test_the_chart_knows_the_time_zones_and_the_parameters_that_serve_does(flows):
    import pytz
    from forebay.flows.schedules import FLOWS, Schedule

    assert (FILES / "time-zones.txt").read_text().split() == sorted(pytz.all_timezones)
    listed = yaml.safe_load((FILES / "parameters.yaml").read_text())
    for name, flow in FLOWS.items():
        required, optional = listed[name]["required"], listed[name]["optional"] + listed["all"]
        assert sorted(required) == sorted(flow.parameters.required)
        assert sorted(required + optional) == sorted(flow.parameters.properties)
    schema = json.loads((FILES.parent / "values.schema.json").read_text())
    assert schema["properties"]["schedules"]["items"]["properties"].keys() == set(
        Schedule.model_fields
    )
    assert schema["definitions"]["study"]["properties"].keys() == set(
        flows.studies.Link.model_fields
    )
