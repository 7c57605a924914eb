"""Forebay's runs, through the command that a user would type."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks.peer import CASES, WORK

_SAMPLE_SECONDS = 1.0


def first_release() -> str:
    if not (command := os.environ.get("FOREBAY_RELEASE")):
        raise SystemExit("Set FOREBAY_RELEASE to the `forebay` command of the first release.")
    return command


def _own_share_bytes(process: psutil.Process) -> int:
    """Memory that processes share is counted once among them."""
    return int(process.memory_full_info().pss)


def forebay(*arguments: object) -> dict[str, Any]:
    """Return the command's JSON, with its wall time and the peak memory of all its processes."""
    command = [sys.executable, "-m", "forebay", *map(str, arguments), "--json"]
    started, peak_bytes = time.monotonic(), 0
    with tempfile.TemporaryFile("w+") as output:
        child = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with suppress(psutil.Error, subprocess.TimeoutExpired):
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(map(_own_share_bytes, family)))
                child.wait(_SAMPLE_SECONDS)
        output.seek(0)
        result = dict(json.load(output))
    if child.returncode:
        raise RuntimeError(result["message"])
    return result | {"seconds": time.monotonic() - started, "peak_bytes": peak_bytes}


def run(case: str | Path, name: str, *options: object) -> dict[str, Any]:
    return forebay("run", CASES / case, "--out", WORK / "own" / name, "--overwrite", *options)


def first_reaching(result: dict[str, Any], bound: float) -> dict[str, Any] | None:
    return next((entry for entry in result["history"] if entry["lower_bound"] >= bound), None)
