"""NEWAVE and DECOMP decks, which `novomodelo-bridge` converts to a case."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from forebay.errors import refuse
from forebay.files.access import CaseFiles, local_files
from forebay.files.findings import Findings

BRIDGE = "novomodelo-bridge"
_INSTALL = f"uv tool install --python 3.12 '{BRIDGE}==0.23.*'"
_SHOWN_LINES = 25


def deck_kind(files: CaseFiles) -> str | None:
    names = files.names()
    if any(name.startswith("dadger.") for name in names):
        return "decomp"
    return "newave" if {"dger.dat", "arquivos.dat", "confhd.dat"} & set(names) else None


def convert(files: CaseFiles, kind: str, findings: Findings) -> dict[str, bytes]:
    """Return the files of the converted deck. Its own folder is left as it is."""
    deck, local = files.location, os.path.isdir(files.location)
    # The bridge would write a deck's own cuts in a format that only Novomodelo reads.
    options = ["--no-fcf"] if kind == "decomp" else []
    source = deck if local else "DECK"
    command = shlex.join([BRIDGE, "convert", kind, source, f"{source}-case", *options])
    program = shutil.which(BRIDGE) or shutil.which(BRIDGE, path=Path(sys.executable).parent)
    if not (program and local):
        cause = f"{BRIDGE} is not installed" if local else "it is not on this machine's disk"
        fix = f"Install it with `{_INSTALL}`" if local else "Copy it to a folder DECK"
        fix += f" and try again, or run `{command}` and give Forebay the new folder"
        raise refuse(deck, "", f"this is a {kind.upper()} deck, and {cause}", fix)
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch, "case")
        done = subprocess.run(
            [program, "convert", kind, deck, str(target), *options],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"NO_COLOR": "1"},
            check=False,
        )
        lines = [
            line.strip(" │─╭╮╰╯") for line in done.stdout.decode(errors="replace").splitlines()
        ]
        if done.returncode or not target.is_dir():
            said = " ".join(list(filter(None, lines))[-_SHOWN_LINES:]).rstrip(".")
            raise refuse(deck, "", f"{BRIDGE} failed: {said}", f"Run `{command}` to see all of it")
        converted = local_files(target)
        content = {name: converted.read(name) for name in converted.names()}
    fix = f"`{command}` keeps the result, and reports what the conversion leaves out"
    findings.notice(deck, "", f"this {kind.upper()} deck was converted by {BRIDGE}", fix)
    if kind == "decomp":
        problem = "the deck's future cost function is not imported"
        fix = "Give --boundary, or water is worth nothing at the end of the study"
        findings.notice(deck, "", problem, fix)
    return content
