"""The chart, its jobs and its worker, on a real control plane. One module, so that it starts once."""

import json
import threading
import time
from concurrent.futures import Future

import httpx
import pytest
import yaml

import forebay
from forebay import pipeline
from forebay.errors import ForebayError
from forebay.parallel.parcels import ClusterError
from forebay.pipeline.observer import Observer
from forebay.pipeline.study import as_overrides
from tests.production import charts, services
from tests.production.charts import SIZE, VALUES, WEEKLY, Refused, of_kind, render
from tests.production.kubernetes import ControlPlane, Release
from tests.production.services import (
    ask_prefect,
    call_prefect,
    first_flow_run,
    free_port,
    store_of,
    until,
)
from tests.production.studies import SETTINGS, assert_same_numbers, upload
from tests.support.manual import blocks

# A worker and its jobs, with nothing else to install.
LEAN = VALUES["existing"] | {"jobs": {"train": SIZE}}


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with ControlPlane(tmp_path_factory.mktemp("kubernetes")) as plane:
        plane.start()
        yield plane


@pytest.fixture
def release(plane):
    return Release(plane)


def images(release):
    deployments = release.get("deployments").values()
    return {each["spec"]["template"]["spec"]["containers"][0]["image"] for each in deployments}


@pytest.mark.parametrize(("name", "values"), [("2031-plan", "jobs"), ("plan.v2", "weekly")])
def test_every_pod_is_admitted_and_finds_its_services_whatever_the_name(name, values, plane):
    release = Release(plane, name)
    release.apply(VALUES[values])
    until(lambda: len(release.get("pods")) == 7, "the admission of all pods")
    settings = json.dumps([release.get("configmaps"), release.get("deployments")])
    for role, port in (("prefect", 4200), ("dask-scheduler", 8786)):
        (service,) = release.get("services", f"app.kubernetes.io/component={role}")
        assert settings.count(f"//{service}:{port}") == settings.count(f"{role}:{port}") > 0
    for file, text in release.get("configmaps")[f"{name}-worker"]["data"].items():
        if file != "schedules.json":
            job = release.call(
                "POST", "jobs", json.loads(text), dryRun="All", fieldValidation="Strict"
            )
            pod = job["spec"]["template"] | {"metadata": {"name": "trial"}}
            release.call("POST", "pods", pod, dryRun="All")
    root = {"metadata": {"name": "root"}, "spec": {"containers": [{"name": "x", "image": "x"}]}}
    with pytest.raises(AssertionError, match="violates PodSecurity"):
        release.call("POST", "pods", root, dryRun="All")


def test_the_manual_s_values_install(release):
    for language, text in blocks("docs/kubernetes.md"):
        if language == "yaml":
            release.apply(WEEKLY | yaml.safe_load(text))
            assert "plan-worker" in release.get("deployments")


def test_what_only_kubernetes_can_judge_fails_before_anything_changes(release):
    release.apply(LEAN)
    for change, words in [
        ({"jobs": {"train": SIZE | {"requests": {"memory": "6Gi"}}}}, "less than or equal"),
        ({"jobs": {"train": {"limits": {"memory": "1Gi", "gpu": 1}}}}, "gpu"),
        ({"jobDefaults": {"tolerations": [{"key": "a", "operator": "Is"}]}}, "operator"),
        ({"jobDefaults": {"affinity": {"nodeAfinity": {}}}}, "nodeAfinity"),
        ({"worker": {"podLabels": {"team": "two words"}}}, "two words"),
    ]:
        with pytest.raises(Refused, match=words):
            release.apply(LEAN | change | {"image": {"tag": "new"}})
    assert images(release) == {"forebay:prefect"}
    release.apply(LEAN)
    assert not [name for name in release.get("replicasets") if "trial" in name]


def test_an_upgrade_keeps_a_scale_until_the_values_ask_for_another(release):
    def upgrade(tag, replicas):
        values = {"image": {"tag": tag}, "dask": {"workers": {"replicas": replicas}}}
        said = release.apply(values | {"prefect": VALUES["existing"]["prefect"]})
        assert images(release) == {f"forebay:{tag}"}
        return release.get("deployments")["plan-dask-worker"]["spec"]["replicas"], said

    upgrade("a", 1)
    release.kubectl("scale", "deployment/plan-dask-worker", "--replicas=3")
    count, said = upgrade("b", 1)
    assert count == 3
    assert "plan-dask-worker keeps the 3 pods" in said
    assert upgrade("c", 2)[0] == 2
    until(
        lambda: len(release.get("pods", "app.kubernetes.io/component=dask-worker")) == 2, "2 pods"
    )


class Launcher(Observer):
    """Makes this process the release's worker, and keeps what that is told."""

    def __init__(self, release, folder, monkeypatch):
        from forebay.tasks import jobs

        super().__init__()
        self.jobs, self.store, self.notices = jobs, str(folder / "run"), []
        files, env = release.access()
        for name, text in (files | release.get("configmaps")["plan-worker"]["data"]).items():
            (folder / name).write_text(text)
        env |= dict.fromkeys(["FOREBAY_JOB_TEMPLATES", "FOREBAY_SERVICE_ACCOUNT"], str(folder))
        for name, value in env.items():
            monkeypatch.setenv(name, value)

    def notice(self, text):
        self.notices.append(text)

    def start(self, step="train"):
        template = self.jobs.template_for(step)
        return in_background(self.jobs.run_job, template, [step, self.store], self.store, self)


def in_background(function, *arguments):
    def run():
        try:
            outcome.set_result(function(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    outcome = Future()
    threading.Thread(target=run, daemon=True).start()
    return outcome


def failure_of(outcome):
    return outcome.exception(timeout=150)


@pytest.fixture(scope="module")
def shared_release(plane):
    release = Release(plane)
    jobs = {"validate": SIZE, "train": SIZE, "sample": SIZE | {"startDeadlineSeconds": 2}}
    release.apply(LEAN | {"jobs": jobs})
    return release


@pytest.fixture
def cluster(shared_release):
    yield shared_release
    shared_release.call("DELETE", "jobs", propagationPolicy="Background")
    shared_release.call("DELETE", "resourcequotas")
    until(lambda: not shared_release.waiting_pods(), "the end of its pods")


@pytest.fixture
def launcher(cluster, flows, tmp_path, monkeypatch):
    return Launcher(cluster, tmp_path, monkeypatch)


def amend_job(cluster, change):
    (name,) = cluster.get("jobs")
    cluster.call("PATCH", f"jobs/{name}", change)


def bind(cluster, pod):
    """Put it on a node that never reports."""
    name = pod["metadata"]["name"]
    cluster.call(
        "POST", f"pods/{name}/binding", {"metadata": {"name": name}, "target": {"name": "n"}}
    )


@pytest.mark.parametrize(
    ("obstacle", "words"),
    [
        ("no node", "unschedulable (Unschedulable: no nodes available"),
        ("quota", "exceeded quota: small, requested: limits.memory=5Gi"),
        ("image", "ImagePullBackOff: no such tag"),
    ],
)
def test_a_job_that_cannot_start_is_deleted_and_its_cause_named(obstacle, words, launcher, cluster):
    if obstacle == "quota":
        cluster.kubectl("create", "quota", "small", "--hard=limits.memory=1Gi")
        until(lambda: cluster.get("resourcequotas")["small"]["status"].get("used"), "its count")
    outcome = launcher.start()
    if obstacle == "image":
        bind(cluster, pod := cluster.next_pod())
        waiting = {"reason": "ImagePullBackOff", "message": "no such tag"}
        cluster.report(pod, "Pending", {"waiting": waiting})
    until(lambda: any(words in notice for notice in launcher.notices), "a warning")
    assert "waits, for up to 900 s" in launcher.notices[-1]
    amend_job(cluster, {"metadata": {"annotations": {"forebay/start-deadline-seconds": "1"}}})
    failure = failure_of(outcome)
    assert "did not start within 1 s" in str(failure)
    assert words in str(failure)
    assert not isinstance(failure, ClusterError), "a retry would stretch the deadline"
    assert not cluster.get("jobs")


def test_a_job_that_runs_for_ever_is_stopped(launcher, cluster, monkeypatch):
    seen, has_started = [], launcher.jobs.job_status.has_started

    def noted(pods):
        seen.append(has_started(pods))
        return seen[-1]

    monkeypatch.setattr(launcher.jobs.job_status, "has_started", noted)
    outcome = launcher.start()
    cluster.report(cluster.next_pod(), "Running")
    # A pod that comes and goes between two looks would pass for one that never started.
    until(lambda: any(seen), "the launcher's seeing it run")
    amend_job(cluster, {"spec": {"activeDeadlineSeconds": 1}})
    failure = failure_of(outcome)
    assert "stopped at its deadline" in str(failure)
    assert not isinstance(failure, ClusterError)


@pytest.mark.parametrize(
    ("code", "details", "kind", "words"),
    [
        (137, {"reason": "OOMKilled", "message": "iteration 7"}, ClusterError, "(OOMKilled), with a limit of 5Gi"),
        (1, {"message": "iteration 7\nforebay: S3 is away.\n"}, ClusterError, ": S3 is away."),
        (1, {"message": "Traceback\nKeyError: 'x'\n"}, ClusterError, "KeyError: 'x'"),
        (3, {"message": "forebay: No plan."}, forebay.InfeasibleError, ": No plan."),
    ],
)  # fmt: skip
def test_a_job_s_end_is_named(code, details, kind, words, launcher, cluster):
    outcome = launcher.start()
    cluster.end(cluster.next_pod(), code, **details)
    failure = failure_of(outcome)
    assert type(failure) is kind
    assert words in str(failure)


def test_evictions_are_named_and_end_a_run_only_without_progress(
    launcher, cluster, case, monkeypatch
):
    monkeypatch.setattr(launcher.jobs, "MOST_FRUITLESS_EVICTIONS", 2)
    pipeline.validate(case, launcher.store)
    pipeline.fit(launcher.store)
    pipeline.sample(launcher.store)

    def drain(pod):
        cluster.evict(pod)
        cluster.end(pod, 1, message="forebay: Stopped.")

    def run_short(pod):
        cluster.report(pod, "Failed", reason="Evicted", message="The node was low on memory.")

    def lose_dask(pod):
        cluster.end(pod, 1, message="forebay: The scheduler is gone.")

    # `evict` alone leaves the pod stopping, as on a node that has died.
    faults = [drain, run_short, cluster.evict, drain, lose_dask, drain]
    outcome = launcher.start()
    for iterations, fault in enumerate(faults, 1):
        cluster.report(pod := cluster.next_pod(), "Running")
        pipeline.train(launcher.store, overrides=as_overrides(iterations=iterations))
        fault(pod)
    for _ in range(2):
        drain(cluster.next_pod())
    failure = failure_of(outcome)
    restarts = [notice for notice in launcher.notices if "starts again" in notice]
    assert ["evicted" in notice for notice in restarts] == [True] * 4 + [False] + [True] * 2
    assert "The node was low on memory" in restarts[1]
    assert type(failure) is ForebayError
    assert "evicted" in str(failure)
    assert "2 in a row with no progress" in str(failure)


@pytest.mark.filterwarnings("ignore:Logger .prefect")
def test_a_job_that_fails_on_bad_input_says_why_and_is_not_retried(launcher, cluster, tmp_path):
    from forebay import tasks

    outcome = in_background(tasks.validate, "$(HOME)", "run")
    with charts.Node([], {}, tmp_path) as node:
        node.env["FOREBAY_LOG_FORMAT"] = "json"
        cluster.execute(cluster.next_pod(), node)
    with pytest.raises(forebay.InputError, match=r"job plan-validate-\w+: \$\(HOME\): there is no"):
        outcome.result(150)
    assert len(cluster.get("jobs")) == 1


def test_an_adopted_job_keeps_the_deadline_that_it_began_with(launcher, cluster, monkeypatch):
    def lose_contact(*_):
        raise ClusterError("no answer")

    with monkeypatch.context() as patch:
        patch.setattr(launcher.jobs, "_await", lose_contact)
        assert "no answer" in str(failure_of(launcher.start("sample")))
    cluster.next_pod()
    launcher.jobs.await_earlier_jobs("another store", launcher)
    time.sleep(2)
    monkeypatch.setattr(launcher.jobs, "_LONGEST_POLL_SECONDS", -1)  # any further wait would raise
    with pytest.raises(ForebayError, match="did not start within 2 s"):
        launcher.jobs.await_earlier_jobs(launcher.store, launcher)


def test_an_uninstall_takes_the_jobs_and_leaves_the_volume(release, flows, tmp_path, monkeypatch):
    values = WEEKLY | {"jobs": {"train": SIZE}, "dask": {"enabled": False}}
    release.apply(values)
    volume = release.get("persistentvolumeclaims")["plan-prefect"]["metadata"]["uid"]
    launcher = Launcher(release, tmp_path, monkeypatch)
    monkeypatch.setattr(launcher.jobs, "_await", lambda *_: None)  # as if the worker were down
    launcher.start().result(150)
    release.next_pod()
    release.uninstall()
    until(lambda: not release.get("jobs") and not release.waiting_pods(), "the job's deletion")
    release.apply(values)
    kept = release.get("persistentvolumeclaims")["plan-prefect"]["metadata"]
    assert (kept["uid"], kept.get("deletionTimestamp")) == (volume, None)


def node_for(release, manifests, secrets, folder):
    node = charts.Node(manifests, secrets, folder)
    node.account, env = release.access()
    node.env |= env
    return node


PASSWORD = {"forebay-prefect-auth": {"auth-string": services.PREFECT_AUTH}}


def test_a_cancelled_run_leaves_no_job_even_if_the_worker_is_down(release, server, tmp_path):
    def run_with_a_job():
        run = call_prefect(url, "POST", f"deployments/{deployment['id']}/create_flow_run", {})
        release.report(release.next_pod(), "Running")
        return run["id"]

    def cancel(run):
        call_prefect(url, "POST", f"flow_runs/{run}/set_state", {"state": {"type": "CANCELLING"}})

    def is_cleared(run):
        state = call_prefect(url, "GET", f"flow_runs/{run}")["state_type"]
        return state == "CANCELLED" and not release.get("jobs")

    url = server["PREFECT_API_URL"]
    places = {"case": "memory:///case", "out": "memory:///runs", "dated": False}
    values = LEAN | {
        "prefect": {"apiUrl": url},
        "worker": {"healthPort": free_port()},
        "jobs": {"validate": SIZE},
        "schedules": [{"name": "cancelled", "cron": "0 6 29 2 *", "parameters": places}],
    }
    release.apply(values)
    with node_for(release, render(values), PASSWORD, tmp_path) as node:
        worker = node.deploy("worker")["worker"]
        worker.wait_to_say("Serving")
        (deployment,) = ask_prefect(
            url, "deployments", deployments={"name": {"any_": ["cancelled"]}}
        )
        cancel(run := run_with_a_job())
        worker.wait_for(lambda: is_cleared(run), "the first cancellation")
        run = run_with_a_job()
        worker.kill()
        cancel(run)
        assert len(release.get("jobs")) == 1
        worker = node.deploy("worker")["worker"]
        worker.wait_for(lambda: is_cleared(run), "the second cancellation")


def test_the_pods_finish_a_scheduled_study_across_a_rollout(
    release, study_case, unbroken, s3, seaweed, tmp_path
):
    parameters = {"case": upload(study_case, f"{s3}/case"), "out": f"{s3}/runs"}
    schedule = {
        "name": "now",
        "interval_seconds": 3,
        "parameters": parameters | {"settings": SETTINGS},
    }
    port, health, metrics = free_port(), free_port(), free_port()
    values = {
        "storage": {"existingSecret": "s3", "endpoint": seaweed.endpoint},
        "prefect": {"server": {"port": port}},
        "worker": {"healthPort": health},
        "metrics": {"enabled": True, "port": metrics},
        "dask": {"tlsSecret": "tls", "port": free_port(), "healthPort": free_port()},
        "schedules": [schedule],
        "jobs": {"train": SIZE},
    }
    secrets = PASSWORD | {"s3": seaweed.keys, "tls": charts.certificate()}
    release.apply(values)
    manifests, url = render(values), f"http://127.0.0.1:{port}/api"
    # Here all pods have one address, so the Dask worker needs a port of its own.
    apart = render(values | {"dask": values["dask"] | {"healthPort": free_port()}})
    of_kind(manifests, "Deployment")["dask-worker"].update(
        of_kind(apart, "Deployment")["dask-worker"]
    )
    with node_for(release, manifests, secrets, tmp_path) as node:
        node.deploy("prefect", "dask-scheduler", "dask-worker")
        assert httpx.post(f"{url}/flow_runs/filter", trust_env=False).status_code == 401
        worker = node.deploy("worker")["worker"]
        assert httpx.post(f"http://127.0.0.1:{health}/shutdown", trust_env=False).status_code == 404
        assert services.answers(f"http://127.0.0.1:{metrics}/metrics")
        (pod,) = worker.wait_for(release.waiting_pods, "starting a job")
        (container,), (job,) = pod["spec"]["containers"], release.get("jobs")
        assert container["args"][1].startswith("--scheduler=tls://")
        assert container["resources"]["limits"] == SIZE["limits"]
        worker.popen.terminate()
        assert worker.finish() == 0
        assert first_flow_run(url, "now")["state_type"] == "SCHEDULED"
        worker = node.deploy("worker")["worker"]
        worker.wait_to_say(f"waiting for the earlier job {job}")
        release.execute(pod, node)
        trained = forebay.open_run(store_of(first_flow_run(url, "now"))).lower_bound
        # The step is asked for again, and finds its work done.
        release.execute(release.next_pod(), node)
        worker.wait_for(lambda: first_flow_run(url, "now")["state_type"] == "COMPLETED", "a run")
        store = store_of(first_flow_run(url, "now"))
    assert trained == unbroken.lower_bound
    assert_same_numbers(store, unbroken)
