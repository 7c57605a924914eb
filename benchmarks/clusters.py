"""The processes of a Dask cluster or of MPI, on this machine."""

from __future__ import annotations

import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

ONE_HOST_MPI = ("FI_PROVIDER=tcp", "FI_TCP_IFACE=lo", "UCX_TLS=self,sm")


class Host(NamedTuple):
    address: str = "127.0.0.1"
    prefix: Sequence[str] = ()  # of a command that is to run there


class Cluster(NamedTuple):
    address: str
    scheduler: psutil.Process
    workers: list[psutil.Process]


def program(name: str) -> str:
    return str(Path(sys.executable).with_name(name))


def processor_seconds(*processes: psutil.Process) -> float:
    return sum(times.user + times.system for times in (p.cpu_times() for p in processes))


@contextmanager
def dask_cluster(home: Host, hosts: Sequence[Host]) -> Iterator[Cluster]:
    """Start a scheduler at `home` and a worker on each host, as a user would."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        _, port = probe.getsockname()
    address = f"tcp://{home.address}:{port}"
    with ExitStack() as stack:

        def start(host: Host, *arguments: str) -> psutil.Process:
            own = [
                f"--host={host.address}",
                "--no-dashboard",
                f"--dashboard-address={host.address}:0",
            ]
            command = [
                *host.prefix,
                "env",
                "OPENBLAS_NUM_THREADS=1",
                program("dask"),
                *arguments,
                *own,
            ]
            child = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(child.kill)
            return psutil.Process(child.pid)

        scheduler = start(home, "scheduler", f"--port={port}")
        workers = [start(host, "worker", address, "--nthreads=1", "--no-nanny") for host in hosts]
        yield Cluster(address, scheduler, workers)
