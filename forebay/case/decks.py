"""NEWAVE and DECOMP decks, which `novomodelo-bridge` converts to a case."""

from __future__ import annotations

import hashlib
import json
import re
import shlex
import tempfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from forebay.case import conversions
from forebay.case.bridge import BRIDGE, INSTALL, Bridge, BridgeFailure, diagnostics, find_bridge
from forebay.errors import InputError, refuse
from forebay.files.access import CaseFiles, File
from forebay.files.findings import Findings
from forebay.files.origins import CONFIG_FILE

REPORT = "conversion_manifest.json"
POLICY_FOLDER = "boundary"
# No input comes near this size, but the results that lie in a deck's folder may fill gigabytes.
LARGEST_INPUT_BYTES = 64 << 20
_LARGEST_CUTS_BYTES = 8 << 30
_NO_INPUTS = (".toml", ".xlsx", ".parquet", ".html", ".py")  # but a planner may keep them there
# By the kind of FC record that names it: the name under which the bridge finds a cut file, and
# the names that it may have in a deck without that record.
_CUT_FILES = {
    "NEWV21": ("cortesh.dat", ("cortesh",)),
    "NEWCUT": ("cortes.dat", ("cortes-", "cortes.")),
}
_FC_RECORD = re.compile(rb"^FC  (NEWV21|NEWCUT).{4}(.*)", re.MULTILINE | re.IGNORECASE)
_OWN_ENDINGS = ("policy.boundary.path", "policy.terminal_water_value_per_hm3")


def deck_kind(files: CaseFiles) -> str | None:
    names = files.names()
    if any(name.startswith("dadger.") for name in names):
        return "decomp"
    return "newave" if {"dger.dat", "arquivos.dat", "confhd.dat"} & set(names) else None


@dataclass(frozen=True)
class Deck:
    files: CaseFiles
    kind: str
    cut_files: dict[str, File]  # those at hand, by the names that the bridge is given
    absent_cut_files: list[str]  # as the deck names them
    with_cuts: bool

    @classmethod
    def of(cls, files: CaseFiles, kind: str, wants_cuts: bool = True) -> Deck:
        found, absent = _find_cut_files(files) if kind == "decomp" else ({}, [])
        with_cuts = wants_cuts and not absent and len(found) == len(_CUT_FILES)
        if not with_cuts:
            found.pop("cortes.dat", None)  # the header stays, for its risk aversion
        return cls(files, kind, found, absent, with_cuts)

    @property
    def flags(self) -> list[str]:
        return ["--no-fcf"] if self.kind == "decomp" and not self.with_cuts else []

    @property
    def command(self) -> str:
        """How the user would convert it."""
        source = "DECK" if "://" in self.files.location else self.files.location
        return shlex.join([BRIDGE, "convert", self.kind, source, f"{source}-case", *self.flags])

    def inputs(self) -> Iterator[tuple[str, bytes]]:
        """Yield all that the bridge is shown, so that nothing else can change what it makes."""
        for name, file in sorted(self.files.top.items()):
            lower = name.lower()
            is_foreign = lower.startswith((".", "cortes")) or lower.endswith(_NO_INPUTS)
            if is_foreign or file.size_bytes > LARGEST_INPUT_BYTES:
                continue
            data = file.read(name)
            # The cut files are put beside it, wherever its FC records say that they are.
            yield name, _FC_RECORD.sub(b"&", data) if lower.startswith("dadger") else data
        for name, file in self.cut_files.items():
            yield name, file.read(name, _LARGEST_CUTS_BYTES)

    def converted(self, findings: Findings) -> dict[str, bytes]:
        """Return all that the bridge writes, which is made once for the same inputs."""
        if (program := find_bridge()) is None:
            problem = f"this is a {self.kind.upper()} deck, and {BRIDGE} is not installed"
            fix = f"Install it with `{INSTALL}` and try again"
            fix += f", or run `{self.command}` elsewhere and give Forebay the new folder"
            raise refuse(self.files.location, "", problem, fix)
        bridge = Bridge(program)
        try:
            recipe = [bridge.version(), self.kind, *self.flags]
            key = _hash(recipe, self.inputs())
            if content := conversions.kept(key):
                return content
            with conversions.one_at_a_time(key):
                return conversions.kept(key) or self._convert(bridge, recipe, findings)
        except BridgeFailure as failure:
            raise self._refusal(str(failure)) from None

    def _convert(self, bridge: Bridge, recipe: list[str], findings: Findings) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch:
            copy, target = Path(scratch, "deck"), Path(scratch, "case")
            copy.mkdir()
            # The copy is hashed, since the deck may have been edited while another held the lock.
            key = _hash(recipe, _copied(self.inputs(), copy))
            try:
                bridge.convert(self.kind, copy, target, self.flags)
            except BridgeFailure as failure:
                raise BridgeFailure(str(failure).replace(str(copy), self.files.location)) from None
            content = {
                path.relative_to(target).as_posix(): path.read_bytes()
                for path in sorted(target.rglob("*"))
                if path.is_file()
            }
        if conversions.keep(key, content) is None:
            problem = "its conversion could not be kept, so the next command will repeat it"
            fix = f"Set {conversions.VARIABLE} to a folder that may be written to"
            findings.notice(self.files.location, "", problem, fix)
        return content

    def _refusal(self, said: str) -> InputError:
        for name in (name for name in self.files.names() if name.startswith("dadger.")):
            for number, line in enumerate(self.files.text(name).split("\n"), 1):
                curves = line[4:16].strip() if line.startswith("FJ  ") else ""
                if curves in self.files and re.search("^CURVAJUS", self.files.text(curves), re.M):
                    problem = (
                        f"{BRIDGE} failed ({said}): it cannot read the tailrace curves of {curves},"
                        " which are in the older layout of fixed columns"
                    )
                    fix = (
                        "Let this FJ line name a polinjus.csv, such as the NEWAVE deck's, or put &"
                        " at its start to use the simpler curves of hidr.dat"
                    )
                    return refuse(name, f"line {number}", problem, fix)
        fix = f"Run `{self.command}` to see all of it"
        return refuse(self.files.location, "", f"{BRIDGE} failed: {said}", fix)


def _find_cut_files(files: CaseFiles) -> tuple[dict[str, File], list[str]]:
    """Return the cut files that a DECOMP deck has, and those that it names in vain."""
    revision = "".join(files.text("caso.dat").split()[:1]) if "caso.dat" in files else ""
    dadgers = [name for name in files.names() if name.startswith("dadger.")]
    dadger = next((name for name in dadgers if name == f"dadger.{revision.lower()}"), dadgers[0])
    named = {
        kind.decode().upper(): path.decode("latin-1").strip().replace("\\", "/")
        for kind, path in _FC_RECORD.findall(files.read(dadger, LARGEST_INPUT_BYTES))
    }
    found, absent = {}, []
    beside = {name.lower(): file for name, file in sorted(files.top.items())}
    for kind, (name, beginnings) in _CUT_FILES.items():
        path = named.get(kind, "")
        file = files.at(path) if path else None
        names = [path.rpartition("/")[2].lower()]
        names += [own for start in beginnings for own in beside if own.startswith(start)]
        if file := file or next((beside[own] for own in names if own in beside), None):
            found[name] = file
        elif path:
            absent.append(path)
    return found, absent


def _copied(inputs: Iterable[tuple[str, bytes]], folder: Path) -> Iterator[tuple[str, bytes]]:
    for name, data in inputs:
        (folder / name).write_bytes(data)
        yield name, data


def _hash(recipe: list[str], inputs: Iterable[tuple[str, bytes]]) -> str:
    files = [(name, hashlib.sha256(data).hexdigest()) for name, data in inputs]
    return hashlib.sha256(json.dumps([recipe, files]).encode()).hexdigest()[:32]


def convert(
    files: CaseFiles, kind: str, findings: Findings, given_settings: Collection[str] = ()
) -> dict[str, bytes]:
    """Return the files of the converted deck. Its own folder is left as it is.

    Where the dotted `given_settings` say how the study ends, the deck's own cuts are left out.
    """
    has_ending = any(key.startswith(_OWN_ENDINGS) for key in given_settings)
    deck = Deck.of(files, kind, wants_cuts=not has_ending)
    content = deck.converted(findings)
    problem = f"this {kind.upper()} deck was converted by {BRIDGE}"
    if warnings := [found["title"] for found in diagnostics(content.get(REPORT, ""), "warning")]:
        problem += f", which warns of: {'; '.join(warnings)}"
    findings.notice(files.location, "", problem, f"`{deck.command}` reports on it in full")
    config = json.loads(content[CONFIG_FILE])
    if boundary := config.get("policy", {}).get("boundary"):
        # The deck stands for its cuts, so that a store resumes wherever conversions are kept.
        boundary["path"] = files.location
        content[CONFIG_FILE] = json.dumps(config).encode()
    elif kind == "decomp" and not has_ending:
        absent = " and ".join(deck.absent_cut_files) or "its cut files"
        problem = f"without {absent}, the deck has no future cost function"
        fix = "Add NEWAVE's cut files or give --boundary, or water is worth nothing at the end"
        findings.notice(files.location, "", problem, fix)
    return content
