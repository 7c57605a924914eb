"""Real servers as child processes, each on loopback and with telemetry off."""

import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

import pytest
from obstore.store import S3Store

BIN = Path(sys.executable).parent
ROOT = Path(__file__).resolve().parents[2]
ACCESS_KEY, SECRET_KEY = "FOREBAYTESTKEY", "forebay-test-secret"
PREFECT_AUTH = "tester:forebay-test-password"
QUIET_PREFECT = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# Only so that tests wait less.
BRISK_PREFECT = {
    "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
}
_given = set()


def program(name):
    found = shutil.which(name, path=BIN) or shutil.which(name)
    return found or pytest.skip(f"{name} is not installed; see CONTRIBUTING.md")


def free_port():
    """Return a port below the ephemeral range. SeaweedFS also takes each port + 10000."""
    while True:
        port = random.SystemRandom().randrange(12000, 22000)
        with suppress(OSError), closing(socket.socket()) as low, closing(socket.socket()) as high:
            low.bind(("127.0.0.1", port))
            high.bind(("127.0.0.1", port + 10000))
            if port not in _given:
                _given.add(port)
                return port


def until(check, what, seconds=150):
    """Poll until the check gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, f"{what} did not happen in {seconds} s"
        time.sleep(0.1)
    return found


def answers(url):
    import httpx

    with suppress(httpx.HTTPError):
        return httpx.get(url, trust_env=False, verify=False).is_success
    return False


def clean_environment():
    """Return the environment less the machine's own settings for these services."""
    foreign = ("AWS_", "PREFECT_", "DASK_", "KUBERNETES_", "FOREBAY_", "PYTHONDONTWRITE")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    return kept | {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "OPENBLAS_NUM_THREADS": "1",
    }


class Process:
    """A command in a process group of its own, which ends with the `with` block."""

    def __init__(self, command, log, env=None, cwd=None):
        self.log = Path(log)
        with self.log.open("wb") as output:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=clean_environment() | (env or {}),
                cwd=cwd or self.log.parent,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def wait_for(self, check, what):
        def alive_and_checked():
            ended = self.popen.poll() is not None
            found = check()
            assert found or not ended, f"it ended before {what}:\n{self.output[-3000:]}"
            return found

        return until(alive_and_checked, what)

    def wait_to_say(self, words):
        self.wait_for(lambda: words in self.output, f"saying '{words}'")

    def finish(self, seconds=150):
        return self.popen.wait(seconds)

    def kill_children(self):
        import psutil

        for child in psutil.Process(self.popen.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                child.kill()

    def kill(self):
        import psutil

        family = []
        if self.popen.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = psutil.Process(self.popen.pid).children(recursive=True)
            os.killpg(self.popen.pid, signal.SIGKILL)
        for child in family:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self.popen.wait()


class Seaweed:
    def __init__(self, folder):
        self._folder = folder
        self._ports = {name: free_port() for name in ("master", "volume", "filer", "s3")}
        self.endpoint = f"http://127.0.0.1:{self._ports['s3']}"
        self.keys = {"AWS_ACCESS_KEY_ID": ACCESS_KEY, "AWS_SECRET_ACCESS_KEY": SECRET_KEY}
        self.env = self.keys | {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def start(self):
        flags = (
            "-ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -s3 -s3.port.iceberg=0"
            " -master.peers=none -master.volumeSizeLimitMB=256 -volume.max=100"
        )
        usage = subprocess.run([program("weed"), "server", "-h"], capture_output=True, check=False)
        flags += " -s3.port.lance=0" * (b"s3.port.lance" in usage.stdout + usage.stderr)
        ports = [f"-{name}.port={port}" for name, port in self._ports.items()]
        command = [program("weed"), "server", f"-dir={self._folder}", *flags.split(), *ports]
        for tries_left in (2, 1, 0):
            self.process = Process(command, self._folder / "weed.log", self.keys)
            self.process.wait_for(lambda: answers(f"{self.endpoint}/healthz"), "serving S3")
            if not (tries_left and self._spins()):
                return
            self.process.kill()

    def _spins(self):
        """Now and then a race at its start leaves it in a loop, which takes a core for good."""
        import psutil

        server = psutil.Process(self.process.popen.pid)
        return all(server.cpu_percent(interval=0.5) > 20 for _ in range(6))

    def make_bucket(self, name):
        curl = shutil.which("curl") or pytest.skip("curl is not installed")
        signed = ["--aws-sigv4", "aws:amz:us-east-1:s3", "-u", f"{ACCESS_KEY}:{SECRET_KEY}"]
        command = [curl, "-sf", "--noproxy", "*", "-X", "PUT", *signed, f"{self.endpoint}/{name}"]
        until(lambda: subprocess.run(command, check=False).returncode == 0, "making the bucket")
        # A new server takes a while over its first object.
        keys = {"access_key_id": ACCESS_KEY, "secret_access_key": SECRET_KEY, "region": "us-east-1"}
        bucket = S3Store(name, endpoint=self.endpoint, client_options={"allow_http": True}, **keys)
        bucket.put("ready", b"ready")
        bucket.delete("ready")


class DaskCluster:
    def __init__(self, folder):
        port, self._folder, self.workers = free_port(), folder, []
        self.address = f"tcp://127.0.0.1:{port}"
        self._flags = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command = [program("dask"), "scheduler", f"--port={port}", *self._flags]
        self.scheduler = Process(command, folder / "scheduler.log")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in (*self.workers, self.scheduler):
            process.kill()

    def add_worker(self, env=None):
        self.scheduler.wait_to_say("Scheduler at")
        command = [program("dask"), "worker", self.address, "--nthreads=1", "--no-nanny"]
        log = self._folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Process([*command, *self._flags], log, env))
        self.workers[-1].wait_to_say("Registered to")
        return self.workers[-1]


def prefect_server(folder):
    """Return a server that asks for a password, and the environment of its clients."""
    port = free_port()
    home = QUIET_PREFECT | BRISK_PREFECT | {"PREFECT_HOME": str(folder)}
    command = [
        program("prefect"),
        "server",
        "start",
        "--host=127.0.0.1",
        f"--port={port}",
        "--no-ui",
    ]
    server = Process(
        command, folder / "log", home | {"PREFECT_SERVER_API_AUTH_STRING": PREFECT_AUTH}
    )
    url = f"http://127.0.0.1:{port}/api"
    return server, home | {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": PREFECT_AUTH}


def call_prefect(url, method, path, body=None):
    import httpx

    auth = tuple(PREFECT_AUTH.split(":"))
    response = httpx.request(
        method, f"{url}/{path}", json=body, auth=auth, trust_env=False, timeout=60
    )
    return response.raise_for_status().json()


def ask_prefect(url, resource, **filters):
    return call_prefect(url, "POST", f"{resource}/filter", filters)


def first_flow_run(url, deployment):
    """Return the deployment's earliest run, or an empty record."""
    named = {"name": {"any_": [deployment]}}
    runs = ask_prefect(url, "flow_runs", deployments=named, sort="EXPECTED_START_TIME_ASC", limit=1)
    assert not runs or runs[0]["state_type"] != "FAILED", runs[0]["state"]["message"]
    return runs[0] if runs else {}


def store_of(flow_run):
    when = datetime.fromisoformat(flow_run["expected_start_time"])
    return f"{flow_run['parameters']['out']}/{when:%Y-%m-%dT%H%M%SZ}"
