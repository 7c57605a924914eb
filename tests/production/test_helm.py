"""The chart's manifests, and its commands and environments run as local processes."""

import subprocess

import httpx
import pytest
import yaml

from tests.production import charts, kubernetes, services
from tests.production.charts import job_templates, of_kind, render
from tests.production.services import first_flow_run, free_port, store_of
from tests.production.studies import SETTINGS, assert_same_numbers, upload

PLACES = {"case": "s3://plans/case", "out": "s3://plans/runs"}
WEEKLY = {"schedules": [{"name": "weekly", "cron": "0 6 * * 1", "parameters": PLACES}]}
SIZE = {"limits": {"cpu": "3", "memory": "5Gi"}}
VALUES = {
    "defaults": {},
    "weekly": WEEKLY | {"storage": {"existingSecret": "s3", "endpoint": "https://s3.example"}},
    "jobs": WEEKLY
    | {
        "jobs": dict.fromkeys(["validate", "fit", "sample", "train", "simulate"], SIZE),
        "dask": {"tlsSecret": "tls"},
        "image": {"pullSecrets": ["registry"]},
        "storage": {"serviceAccountAnnotations": {"example/role": "plans"}},
        "prefect": {"server": {"databaseSecret": "db", "allowFrom": [{"namespaceSelector": {}}]}},
        "nodeSelector": {"pool": "compute"},
        "tolerations": [{"key": "spot", "operator": "Exists"}],
    },
    "existing": WEEKLY
    | {"prefect": {"apiUrl": "https://prefect.example/api"}, "dask": {"enabled": False}},
}


def test_every_set_of_values_lints_and_gives_valid_manifests(tmp_path):
    helm, manifests = pytest.importorskip("helm_python"), []
    for values in VALUES.values():
        assert not helm.lint(charts.CHART, values, strict=True, kube_version="v1.33.0")["errors"]
        manifests += render(values) + job_templates(render(values))
    for manifest in manifests:
        manifest["metadata"].setdefault("name", "generated")
    distinct = dict.fromkeys(map(yaml.safe_dump, manifests))
    (tmp_path / "all.yaml").write_text("---\n".join(distinct))
    command = [services.program("kubernetes-validate"), "-k", "1.33", "--strict", "all.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert done.stdout.count("INFO") == len(distinct)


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


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"dask": {"wrokers": {}}}, "wrokers"),
        ({"prefect": {"authSecret": ""}}, "authSecret"),
        ({"jobs": {"train": {}}}, "limits"),
        ({"networkPolicy": {"enabled": False}}, "Dask runs any code"),
        ({"schedules": [{"name": "a", "parameters": PLACES}]}, "cron"),
        ({"schedules": [WEEKLY["schedules"][0] | {"parameters": {"out": "/runs"}}]}, "out"),
    ],
)
def test_bad_values_are_refused(values, words):
    with pytest.raises(Exception, match=words):
        render(values)


def test_the_rendered_pods_run_a_scheduled_study(study_case, unbroken, s3, seaweed, tmp_path):
    parameters = {"case": upload(study_case, f"{s3}/case"), "out": f"{s3}/runs"}
    schedule = {
        "name": "now",
        "interval_seconds": 3,
        "parameters": parameters | {"settings": SETTINGS},
    }
    port = free_port()
    values = {
        "storage": {"existingSecret": "s3", "endpoint": seaweed.endpoint},
        "prefect": {"server": {"port": port}},
        "worker": {"healthPort": free_port()},
        "dask": {"tlsSecret": "tls", "port": free_port(), "healthPort": free_port()},
        "schedules": [schedule],
        "jobs": {"validate": SIZE, "train": SIZE},
    }
    secrets = {
        "s3": seaweed.keys,
        "tls": charts.certificate(),
        "forebay-prefect-auth": {"auth-string": services.PREFECT_AUTH},
    }
    manifests, url = render(values), f"http://127.0.0.1:{port}/api"
    # Here all pods have one address, so the Dask worker needs a port of its own.
    apart = render(values | {"dask": values["dask"] | {"healthPort": free_port()}})
    of_kind(manifests, "Deployment")["dask-worker"].update(
        of_kind(apart, "Deployment")["dask-worker"]
    )
    with (
        charts.Node(manifests, secrets, tmp_path) as node,
        kubernetes.serving(node, of_kind(manifests, "Role")["worker"], tmp_path) as api,
    ):
        node.deploy("prefect", "dask-scheduler", "dask-worker")
        assert httpx.post(f"{url}/flow_runs/filter", trust_env=False).status_code == 401
        worker = node.deploy("worker")["worker"]
        worker.wait_for(
            lambda: first_flow_run(url, "now").get("state_type") == "COMPLETED", "a run"
        )
        store = store_of(first_flow_run(url, "now"))
    assert_same_numbers(store, unbroken)
    steps = [job["spec"]["template"]["spec"]["containers"][0] for job in api.jobs.values()]
    assert [(s["args"][0], s["resources"]) for s in steps[:2]] == [
        ("validate", SIZE),
        ("train", SIZE),
    ]
    assert steps[1]["args"][1].startswith("--scheduler=tls://")
