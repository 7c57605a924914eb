"""Runs one `forebay` command as a Kubernetes job, from a pod in the same namespace."""

from __future__ import annotations

import hashlib
import json
import os
import ssl
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx

from forebay.errors import ForebayError, InfeasibleError, InputError, InputIssue, refuse
from forebay.parallel.parcels import ClusterError
from forebay.pipeline.observer import Observer

_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"
_LABEL = "forebay/store"
_LONGEST_POLL_SECONDS = 5.0


def template_for(step: str) -> dict[str, Any] | None:
    """Return the Job manifest `STEP.json` in the folder FOREBAY_JOB_TEMPLATES, if there is one."""
    folder = os.environ.get("FOREBAY_JOB_TEMPLATES")
    if not folder or not (path := Path(folder, f"{step}.json")).is_file():
        return None
    template: dict[str, Any] = json.loads(path.read_text())
    return template


class _Api:
    def __init__(self) -> None:
        self._account = Path(os.environ.get("FOREBAY_SERVICE_ACCOUNT", _ACCOUNT))
        host, port = (os.environ.get(f"KUBERNETES_SERVICE_{name}") for name in ("HOST", "PORT"))
        if not (host and port and (self._account / "token").is_file()):
            fix = "Unset it, or run in a pod that has a service account"
            raise refuse("FOREBAY_JOB_TEMPLATES", "", "jobs can only start inside a cluster", fix)
        self._url = f"https://{f'[{host}]' if ':' in host else host}:{port}"
        self._trust = ssl.create_default_context(cafile=self._account / "ca.crt")
        self._namespace = (self._account / "namespace").read_text().strip()

    def call(self, method: str, resource: str, **options: Any) -> Any:
        """Return the answer, or None if there is no such object."""
        group = "apis/batch/v1" if resource.startswith("jobs") else "api/v1"
        # The token is read each time, because the kubelet rotates it.
        token = (self._account / "token").read_text().strip()
        try:
            response = httpx.request(
                method,
                f"{self._url}/{group}/namespaces/{self._namespace}/{resource}",
                headers={"Authorization": f"Bearer {token}"},
                verify=self._trust,
                trust_env=False,
                timeout=30,
                **options,
            )
        except httpx.HTTPError as error:
            raise ClusterError(f"Kubernetes does not answer: {error}") from None
        if response.is_success:
            return response.json()
        if response.status_code == 404 and "/" in resource:
            return None
        passing = response.status_code == 429 or response.is_server_error
        message = f"Kubernetes refused to {method} {resource}: {response.text[:400]}"
        raise (ClusterError if passing or "exceeded quota" in message else ForebayError)(message)


def _ending(job: dict[str, Any]) -> dict[str, Any] | None:
    conditions = job.get("status", {}).get("conditions", [])
    ended = (c for c in conditions if c["type"] in ("Complete", "Failed") and c["status"] == "True")
    return next(ended, None)


def _label(store: str) -> str:
    return hashlib.sha256(store.encode()).hexdigest()[:32]


def _await(api: _Api, name: str) -> dict[str, Any] | None:
    """Return the condition that ended the job, or None if it was deleted."""
    started = time.monotonic()
    while job := api.call("GET", f"jobs/{name}"):
        if ending := _ending(job):
            return ending
        time.sleep(min(0.2 + (time.monotonic() - started) / 20, _LONGEST_POLL_SECONDS))
    return None


def await_earlier_jobs(store: str, observer: Observer) -> None:
    """A job outlives the worker that made it, and holds the store until it ends."""
    if not os.environ.get("FOREBAY_JOB_TEMPLATES"):
        return
    api = _Api()
    for job in api.call("GET", "jobs", params={"labelSelector": f"{_LABEL}={_label(store)}"})[
        "items"
    ]:
        if not _ending(job):
            observer.say(f"waiting for the earlier job {job['metadata']['name']}")
            _await(api, job["metadata"]["name"])


def run_job(template: dict[str, Any], arguments: list[str], store: str, observer: Observer) -> None:
    """Run the command to its end, and raise its failure here."""
    api = _Api()
    template["metadata"].setdefault("labels", {})[_LABEL] = _label(store)
    # Kubernetes would expand $(NAME) from the environment, which holds the credentials.
    escaped = [argument.replace("$", "$$") for argument in arguments]
    template["spec"]["template"]["spec"]["containers"][0]["args"] = escaped
    name = api.call("POST", "jobs", json=template)["metadata"]["name"]
    observer.say(f"{arguments[0]}: running as the job {name}")
    try:
        ending = _await(api, name)
    except ClusterError:
        raise  # the job goes on, and the next attempt finds it
    except BaseException:
        with suppress(ForebayError):
            api.call("DELETE", f"jobs/{name}", params={"propagationPolicy": "Background"})
        raise
    if ending is None:
        raise ClusterError(f"The job {name} was deleted.")
    if ending["type"] == "Failed":
        raise _failure(api, name, ending)


def _failure(api: _Api, name: str, ending: dict[str, Any]) -> ForebayError:
    """Return the error that the job's exit code stands for, with the command's own message."""
    pods = api.call("GET", "pods", params={"labelSelector": f"job-name={name}"})["items"]
    states = [c["state"] for pod in pods for c in pod["status"].get("containerStatuses", [])]
    end = next((state["terminated"] for state in states if "terminated" in state), ending)
    said = end.get("message", "").rpartition("forebay: ")[2].strip() or end.get("reason", "failed")
    if end.get("exitCode") == InputError.exit_code:
        return InputError(InputIssue(f"job {name}", "", said.rstrip(".")))
    unsolvable = end.get("exitCode") == InfeasibleError.exit_code
    return (InfeasibleError if unsolvable else ClusterError)(f"job {name}: {said}")
