"""The few calls to the Kubernetes API that jobs need, from a pod in their namespace."""

from __future__ import annotations

import os
import ssl
from pathlib import Path
from typing import Any

import httpx

from forebay.errors import ForebayError, refuse
from forebay.parallel.parcels import ClusterError

Manifest = dict[str, Any]
_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"


class Namespace:
    def __init__(self) -> None:
        self._account = Path(os.environ.get("FOREBAY_SERVICE_ACCOUNT", _ACCOUNT))
        host, port = (os.environ.get(f"KUBERNETES_SERVICE_{name}") for name in ("HOST", "PORT"))
        if not (host and port and (self._account / "token").is_file()):
            fix = "Unset it, or run in a pod that has a service account"
            raise refuse("FOREBAY_JOB_TEMPLATES", "", "jobs can only start inside a cluster", fix)
        self._url = f"https://{f'[{host}]' if ':' in host else host}:{port}"
        self._trust = ssl.create_default_context(cafile=self._account / "ca.crt")
        self._name = (self._account / "namespace").read_text().strip()

    def create_job(self, job: Manifest) -> str:
        """Return the name that it was given."""
        return str(self._call("POST", "jobs", json=job)["metadata"]["name"])

    def job(self, name: str) -> Manifest | None:
        job: Manifest | None = self._call("GET", f"jobs/{name}")
        return job

    def jobs(self, labels: str) -> list[Manifest]:
        return self._list("jobs", labelSelector=labels)

    def delete_job(self, name: str) -> None:
        # Without a policy, its pod would be left running.
        self._call("DELETE", f"jobs/{name}", params={"propagationPolicy": "Background"})

    def pods_of(self, job: Manifest) -> list[Manifest]:
        return self._list("pods", labelSelector=f"job-name={job['metadata']['name']}")

    def warnings_about(self, subject: Manifest) -> list[Manifest]:
        fields = f"involvedObject.uid={subject['metadata']['uid']},type=Warning"
        return self._list("events", fieldSelector=fields)

    def config_map(self, name: str) -> Manifest | None:
        found: Manifest | None = self._call("GET", f"configmaps/{name}")
        return found

    def _list(self, resource: str, **selector: str) -> list[Manifest]:
        items: list[Manifest] = self._call("GET", resource, params=selector)["items"]
        return items

    def _call(self, method: str, resource: str, **options: Any) -> Any:
        """Return the answer, or None if there is no such object."""
        group = "apis/batch/v1" if resource.startswith("jobs") else "api/v1"
        # The token is read each time, because the kubelet rotates it.
        token = (self._account / "token").read_text().strip()
        try:
            response = httpx.request(
                method,
                f"{self._url}/{group}/namespaces/{self._name}/{resource}",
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
        if response.status_code == httpx.codes.NOT_FOUND and "/" in resource:
            return None
        raise _refusal(f"{method} {resource}", response)


def _refusal(request: str, response: httpx.Response) -> ForebayError:
    try:
        said = response.json()["message"]
    except (ValueError, KeyError, TypeError):
        said = response.text
    message = f"Kubernetes refused to {request}: {said[:600]}"
    busy = response.status_code in (httpx.codes.CONFLICT, httpx.codes.TOO_MANY_REQUESTS)
    # A full quota has the code and the reason of a missing right, so only its text can tell.
    if busy or response.is_server_error or "exceeded quota" in said:
        return ClusterError(message)
    return ForebayError(message)
