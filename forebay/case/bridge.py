"""The program `novomodelo-bridge`, which lives in an environment of its own."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BRIDGE = "novomodelo-bridge"
INSTALL = f"uv tool install --python 3.12 '{BRIDGE}==0.23.*'"
_SHOWN_LINES = 25


class BridgeFailure(Exception):
    """What the bridge said as it failed."""


def find_bridge() -> str | None:
    return shutil.which(BRIDGE) or shutil.which(BRIDGE, path=Path(sys.executable).parent)


@dataclass(frozen=True)
class Bridge:
    program: str

    def version(self) -> str:
        return self._run(["--version"]).strip()

    def convert(self, kind: str, deck: Path, target: Path, flags: list[str]) -> None:
        self._run(["convert", kind, str(deck), str(target), "--json", *flags])

    def _run(self, arguments: list[str]) -> str:
        try:
            done = subprocess.run(
                [self.program, *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"NO_COLOR": "1"},
                check=False,
            )
        except OSError as error:
            raise BridgeFailure(f"{self.program} does not start: {error.strerror}") from error
        if done.returncode:
            said = _errors(done.stdout) or _last_lines(done.stderr)
            raise BridgeFailure(said or f"it ended with status {done.returncode}")
        return done.stdout


def diagnostics(report: str | bytes, severity: str) -> list[dict[str, Any]]:
    """Return the findings of one severity in a verdict or a manifest of the bridge."""
    try:
        return [
            found for found in json.loads(report)["diagnostics"] if found["severity"] == severity
        ]
    except (ValueError, KeyError, TypeError):
        return []


def _errors(verdict: str) -> str:
    parts = (
        found.get(key)
        for found in diagnostics(verdict, "error")
        for key in ("summary", "remediation")
    )
    return ". ".join(part.rstrip(".") for part in parts if part)


def _last_lines(text: str) -> str:
    lines = filter(None, (line.strip(" │─╭╮╰╯") for line in text.splitlines()))
    return " ".join(list(lines)[-_SHOWN_LINES:]).rstrip(".")
