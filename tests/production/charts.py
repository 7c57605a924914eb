"""Renders the chart, and runs its pods as local processes."""

import json
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

import pytest
import yaml

from tests.production.services import BRISK_PREFECT, ROOT, Process, answers

CHART = str(ROOT / "helm/forebay")
RELEASE, NAMESPACE = "plan", "power"
PLACES = {"case": "s3://plans/case", "out": "s3://plans/runs"}
WEEKLY = {"schedules": [{"name": "weekly", "cron": "0 6 * * 1", "parameters": PLACES}]}
SIZE = {"limits": {"cpu": "3", "memory": "5Gi"}}
STEPS = ["validate", "fit", "sample", "train", "simulate", "report"]
VALUES = {
    "defaults": {},
    "weekly": WEEKLY | {"storage": {"existingSecret": "s3", "endpoint": "https://s3.example"}},
    "jobs": WEEKLY
    | {
        "jobs": dict.fromkeys(STEPS, SIZE),
        "dask": {"tlsSecret": "tls"},
        "image": {"pullSecrets": ["registry"]},
        "storage": {"serviceAccountAnnotations": {"example/role": "plans"}},
        "prefect": {"server": {"databaseSecret": "db", "allowFrom": [{"namespaceSelector": {}}]}},
        "nodeSelector": {"pool": "compute"},
        "tolerations": [{"key": "spot", "operator": "Exists"}],
        "caBundle": {"configMap": "roots"},
        "webhook": {"secret": "hook"},
        "metrics": {"enabled": True},
        "logFormat": "json",
    },
    "existing": WEEKLY
    | {"prefect": {"apiUrl": "https://prefect.example/api"}, "dask": {"enabled": False}},
}


class Refused(Exception):
    """Helm or kubectl failed, with these words."""


def tool(name):
    """Only what `make tools` fetched, as the tests rest on those versions."""
    path = Path(sys.prefix, "kubernetes/bin", name)
    return str(path) if path.exists() else pytest.skip(f"{name} is missing; see CONTRIBUTING.md")


def run_tool(name, *words, text="", kubeconfig=None):
    """Run it apart from the user's own clusters and settings, and return what it prints."""
    with tempfile.TemporaryDirectory() as empty:
        home = Path(kubeconfig).parent if kubeconfig else empty
        env = {"HOME": str(home), "KUBECONFIG": str(kubeconfig or Path(empty, "none"))}
        command = [tool(name), *map(str, words)]
        done = subprocess.run(command, input=text, env=env, capture_output=True, text=True)
    if done.returncode:
        raise Refused(done.stderr)
    return done.stdout


def render(values):
    words = ["template", RELEASE, CHART, f"--namespace={NAMESPACE}", "--no-hooks", "--values=-"]
    return list(filter(None, yaml.safe_load_all(run_tool("helm", *words, text=json.dumps(values)))))


def of_kind(manifests, kind):
    found = [manifest for manifest in manifests if manifest["kind"] == kind]
    return {m["metadata"]["name"].removeprefix(f"{RELEASE}-"): m for m in found}


def job_templates(manifests):
    data = [item for m in of_kind(manifests, "ConfigMap").values() for item in m["data"].items()]
    return [json.loads(text) for name, text in data if name != "schedules.json"]


def certificate():
    """Return the keys of a TLS Secret, for a certificate that is its own authority."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(loopback, False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
    )
    public = signed.public_bytes(pem).decode()
    return {"ca.crt": public, "tls.crt": public, "tls.key": private.decode()}


class Node(ExitStack):
    """Stands in for the kubelet: services and addresses become loopback, and volumes folders."""

    def __init__(self, manifests, secrets, folder):
        super().__init__()
        self._manifests, self._secrets, self._folder = manifests, secrets, folder
        self.account, self.env = {}, dict(BRISK_PREFECT)

    def _files(self, volume):
        if "secret" in volume:
            keys = self._secrets[volume["secret"]["secretName"]]
            items = volume["secret"].get("items")
            return {item["path"]: keys[item["key"]] for item in items} if items else keys
        if "configMap" in volume:
            name = volume["configMap"]["name"].removeprefix(f"{RELEASE}-")
            data = of_kind(self._manifests, "ConfigMap")[name]["data"]
            return {name: self._on_loopback(text) for name, text in data.items()}
        return self.account if "projected" in volume else {}

    def _on_loopback(self, text):
        for name, service in of_kind(self._manifests, "Service").items():
            port = service["spec"]["ports"][0]["port"]
            text = text.replace(f"//{RELEASE}-{name}:{port}", f"//127.0.0.1:{port}")
        assert f"//{RELEASE}-" not in text, f"{text} names a service that does not exist"
        return text.replace("0.0.0.0", "127.0.0.1")

    def start(self, name, pod):
        (container,), root = pod["containers"], self._folder / name
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in container["volumeMounts"]}
        for path, volume in mounts.items():
            (root / path[1:]).mkdir(parents=True, exist_ok=True)
            for file, text in self._files(volume).items():
                (root / path[1:] / file).write_text(text)

        def local(text):
            moved = re.sub("|".join(mounts), lambda found: f"{root}{found[0]}", text)
            return self._on_loopback(moved)

        env = self.env | {"HOME": f"{root}/tmp", "TMPDIR": f"{root}/tmp"}
        for source in container.get("envFrom", []):
            env |= self._secrets[source["secretRef"]["name"]]
        for entry in container["env"]:
            match entry.get("valueFrom"):
                case None:
                    env[entry["name"]] = local(entry["value"])
                case {"secretKeyRef": {"name": secret, "key": key} as reference}:
                    if key in self._secrets[secret] or not reference.get("optional"):
                        env[entry["name"]] = self._secrets[secret][key]
                case source:
                    assert source["fieldRef"]["fieldPath"] == "status.podIP"
                    env[entry["name"]] = "127.0.0.1"
        command = [
            re.sub(r"\$\$|\$\((\w+)\)", lambda m: env[m[1]] if m[1] else "$", local(word))
            for word in container["command"] + container.get("args", [])
        ]
        return self.enter_context(Process(command, root / "log", env))

    def deploy(self, *names):
        """Start deployments side by side, and wait until all of their probes pass."""
        deployments = of_kind(self._manifests, "Deployment")
        pods = {name: deployments[name]["spec"]["template"]["spec"] for name in names}
        processes = {name: self.start(name, pod) for name, pod in pods.items()}
        for name, pod in pods.items():
            (container,) = pod["containers"]
            ports = {port["name"]: port["containerPort"] for port in container["ports"]}
            for kind in ("startup", "readiness", "liveness"):
                probe = container[f"{kind}Probe"]["httpGet"]
                scheme = probe.get("scheme", "HTTP").lower()
                url = f"{scheme}://127.0.0.1:{ports[probe['port']]}{probe['path']}"
                processes[name].wait_for(lambda url=url: answers(url), f"passing its {kind} probe")
        return processes
