"""Runs Dask and MPI across network namespaces with slow links. It needs root and `ip`.

The namespaces reach only each other, and are removed afterwards.
"""

from __future__ import annotations

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from subprocess import PIPE
from typing import Any

import forebay
from benchmarks import delay_line
from benchmarks.clusters import Host, dask_cluster, program
from benchmarks.peer import CASES, WORK
from forebay.parallel.orders import MACHINE_VARIABLE

DELAY_MS = 2  # each way
CASE, ITERATIONS = "national-12-dry", 2
_NAMES = [f"forebay-{os.getpid()}-{number}" for number in range(3)]


def _output(command: str | Sequence[str]) -> str:
    words = shlex.split(command) if isinstance(command, str) else command
    return subprocess.run(words, check=True, stdout=PIPE, text=True).stdout


@contextmanager
def _hosts() -> Iterator[list[Host]]:
    """The first has a bridge, to which the others are wired. Each calls its interface `wire`."""
    home, *others = _NAMES
    with ExitStack() as stack:
        for name in _NAMES:
            _output(f"ip netns add {name}")
            stack.callback(_output, f"ip netns delete {name}")
        _output(f"ip -n {home} link add wire type bridge")
        for number, name in enumerate(others):
            line = [sys.executable, delay_line.__file__, f"port{number}", "far", str(DELAY_MS)]
            cable = subprocess.Popen(["ip", "netns", "exec", home, *line], stdin=PIPE, stdout=PIPE)
            stack.enter_context(cable)
            if not (cable.stdout and cable.stdout.readline()):
                raise RuntimeError("The delay line did not start")
            _output(f"ip -n {home} link set port{number} mtu 9000 master wire up")
            _output(f"ip -n {home} link set far mtu 9000 netns {name}")
            _output(f"ip -n {name} link set far name wire")
        hosts = []
        for number, name in enumerate(_NAMES):
            address = f"192.0.2.{number + 1}"
            _output(f"ip -n {name} address add {address}/24 dev wire")
            for device in ("lo", "wire"):
                _output(f"ip -n {name} link set {device} up")
            inside = ["ip", "netns", "exec", name, "env", f"{MACHINE_VARIABLE}={name}"]
            hosts.append(Host(address, inside))
        yield hosts


def _crossed_bytes() -> int:
    links = [json.loads(_output(f"ip -n {name} -s -j link show wire"))[0] for name in _NAMES[1:]]
    return sum(link["stats64"][way]["bytes"] for link in links for way in ("rx", "tx"))


def _run(name: str, *flags: str) -> list[str]:
    place = [str(CASES / CASE), "--out", str(WORK / "own" / f"network-{name}"), "--overwrite"]
    limits = ["--no-simulate", f"--iterations={ITERATIONS}"]
    return [program("forebay"), "run", *place, *limits, "--json", *flags]


def measure() -> Iterator[str]:
    def policy_of(command: Sequence[str]) -> Any:
        return forebay.open_run(json.loads(_output(command))["store"]).policy

    expected = policy_of(_run("alone", "--workers=1"))

    def outcome(name: str, command: Sequence[str]) -> str:
        before = _crossed_bytes()
        same = policy_of(command).equals(expected)
        crossed_mb = (_crossed_bytes() - before) / 1e6
        return (
            f"{name}: {crossed_mb:.0f} MB crossed the links. The same cuts as one process: {same}"
        )

    with _hosts() as (home, east, west):
        with dask_cluster(home, [east, east, west]) as cluster:
            yield outcome("Dask", [*home.prefix, *_run("dask", f"--scheduler={cluster.address}")])
        # Without these, MPICH would see one host and use its shared memory.
        over_tcp = ["MPIR_CVAR_NOLOCAL=1", "FI_PROVIDER=tcp", "FI_TCP_IFACE=wire"]
        over_tcp += ["UCX_TLS=tcp", "UCX_NET_DEVICES=wire", "UCX_TCP_BRIDGE_ENABLE=y"]
        command = [program("mpiexec.gforker")]
        for host in (home, east, east, west):
            command += ["-n", "1", *host.prefix, *over_tcp, *_run("mpi", "--backend=mpi"), ":"]
        yield outcome("MPI", command[:-1])
