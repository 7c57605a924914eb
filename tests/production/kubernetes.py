"""A real Kubernetes control plane on loopback. It has no node, so tests say how a pod fares."""

import json
import secrets
import ssl
from contextlib import ExitStack

import httpx

from tests.production.charts import CHART, RELEASE, certificate, run_tool, tool
from tests.production.services import Process, free_port, until

# Those that the chart and the jobs meet. The others would only use the processor.
_CONTROLLERS = "deployment,replicaset,job,garbagecollector,podgc,resourcequota,serviceaccount"
_GROUPS = {"jobs": "apis/batch/v1", "deployments": "apis/apps/v1", "replicasets": "apis/apps/v1"}


class ControlPlane(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.kubeconfig = folder, folder / "admin.json"
        self.port, self.keys = free_port(), certificate()

    def start(self):
        url, token = f"https://127.0.0.1:{self.port}", secrets.token_hex()
        self._write_files(url, token)
        trust = ssl.create_default_context(cadata=self.keys["ca.crt"])
        headers = {"Authorization": f"Bearer {token}"}
        self.http = self.enter_context(
            httpx.Client(base_url=url, headers=headers, verify=trust, trust_env=False, timeout=60)
        )
        etcd, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._run(
            "etcd",
            f"--data-dir=etcd --listen-client-urls={etcd} --advertise-client-urls={etcd}"
            f" --listen-peer-urls={peer} --initial-advertise-peer-urls={peer}"
            f" --initial-cluster=default={peer}",
        )
        server = self._run(
            "kube-apiserver",
            f"--etcd-servers={etcd} --bind-address=127.0.0.1 --secure-port={self.port}"
            " --advertise-address=127.0.0.1 --endpoint-reconciler-type=none"
            " --tls-cert-file=tls.crt --tls-private-key-file=tls.key --token-auth-file=tokens.csv"
            " --authorization-mode=RBAC --service-cluster-ip-range=10.96.0.0/24"
            f" --service-account-issuer={url} --service-account-key-file=tls.key"
            " --service-account-signing-key-file=tls.key",
        )
        server.wait_for(lambda: self._has("readyz"), "being ready")
        client = "--kubeconfig=admin.json --secure-port=0 --leader-elect=false"
        self._run("kube-scheduler", client)
        controllers = self._run(
            "kube-controller-manager", f"{client} --controllers={_CONTROLLERS},pvc-protection"
        )
        account = "api/v1/namespaces/default/serviceaccounts/default"
        controllers.wait_for(lambda: self._has(account), "making an account")

    def _write_files(self, url, token):
        config = {
            "clusters": [
                {"name": "t", "cluster": {"server": url, "certificate-authority": "ca.crt"}}
            ],
            "users": [{"name": "t", "user": {"token": token}}],
            "contexts": [{"name": "t", "context": {"cluster": "t", "user": "t"}}],
            "current-context": "t",
        }
        files = {
            "tokens.csv": f"{token},admin,admin,system:masters",
            "admin.json": json.dumps(config),
        }
        for name, text in (self.keys | files).items():
            (self.folder / name).write_text(text)

    def _run(self, name, flags):
        command = [tool(name), *flags.split()]
        return self.enter_context(Process(command, self.folder / f"{name}.log"))

    def _has(self, path):
        try:
            return self.http.get(path).is_success
        except httpx.TransportError:
            return False


class Release:
    """The chart in a namespace of its own, which admits only `restricted` pods."""

    def __init__(self, plane, name=RELEASE):
        self._plane, self.name, self.namespace = plane, name, f"test-{secrets.token_hex(4)}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        namespace = {"metadata": {"name": self.namespace, "labels": labels}}
        plane.http.post("api/v1/namespaces", json=namespace).raise_for_status()

    def _run(self, name, *words, text=""):
        words = (*words, f"--namespace={self.namespace}")
        return run_tool(name, *words, text=text, kubeconfig=self._plane.kubeconfig)

    def kubectl(self, *words):
        return self._run("kubectl", *words)

    def apply(self, values):
        words = ("upgrade", "--install", self.name, CHART, "--values=-")
        return self._run("helm", *words, text=json.dumps(values))

    def uninstall(self):
        self._run("helm", "uninstall", self.name)

    def call(self, method, path, body=None, **query):
        group = _GROUPS.get(path.split("/")[0], "api/v1")
        kind = "merge-patch+json" if method == "PATCH" else "json"
        response = self._plane.http.request(
            method,
            f"{group}/namespaces/{self.namespace}/{path}",
            json=body,
            params=query,
            headers={"Content-Type": f"application/{kind}"},
        )
        assert response.is_success, response.text
        return response.json()

    def get(self, resource, labels=""):
        items = self.call("GET", resource, labelSelector=labels)["items"]
        return {item["metadata"]["name"]: item for item in items}

    def access(self):
        """Return the files of the worker's account, and the variables that a pod is given."""
        token = self.call("POST", f"serviceaccounts/{self.name}-worker/token", {"spec": {}})
        files = {"token": token["status"]["token"], "namespace": self.namespace}
        address = {"HOST": "127.0.0.1", "PORT": str(self._plane.port)}
        env = {f"KUBERNETES_SERVICE_{name}": value for name, value in address.items()}
        return files | {"ca.crt": self._plane.keys["ca.crt"]}, env

    def waiting_pods(self):
        pods = self.get("pods", "app.kubernetes.io/component=step").values()
        return [
            pod
            for pod in pods
            if pod["status"]["phase"] == "Pending" and "deletionTimestamp" not in pod["metadata"]
        ]

    def next_pod(self):
        return until(self.waiting_pods, "a job's getting a pod")[0]

    def report(self, pod, phase, state=None, **status):
        """Write a pod's status, as its kubelet would."""
        if state:
            container = {"name": "step", "image": "x", "imageID": "", "ready": False}
            status["containerStatuses"] = [container | {"restartCount": 0, "state": state}]
        path = f"pods/{pod['metadata']['name']}/status"
        self.call("PATCH", path, {"status": {"phase": phase} | status})

    def end(self, pod, code, **details):
        state = {"terminated": {"exitCode": code} | details}
        self.report(pod, "Failed" if code else "Succeeded", state)

    def evict(self, pod):
        name = pod["metadata"]["name"]
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
        self.call("POST", f"pods/{name}/eviction", eviction)

    def execute(self, pod, node):
        """Run a job's pod as a local process."""
        self.report(pod, "Running")
        process = node.start(pod["metadata"]["name"], pod["spec"])
        self.end(pod, process.finish(), message=process.output[-2048:])
