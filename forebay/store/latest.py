"""Reading a folder of dated runs: the pointer to the latest finished one, and each run's record.

OUT/2031-03-03T060000Z/            a run: one store, or one for each of its studies
OUT/latest.json                    the pointer, which `OUT/latest` stands for
OUT/_runs/2031-03-03T060000Z.json  the run's record
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from urllib.parse import unquote

from forebay.errors import InputError, refuse
from forebay.store.objects import ROOT, Objects, is_url, without_credentials

if TYPE_CHECKING:
    from forebay.store.store import Store

LATEST, POINTER, RECORDS = "latest", "latest.json", "_runs"
ONLY = ""  # the name of a run's study, where the run is itself the store
_RUN_FORMAT = "%Y-%m-%dT%H%M%SZ"
_RUN_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z")


@dataclass(frozen=True, kw_only=True)
class Pointer:
    run: str
    studies: list[str]
    finished_at: str


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    run: str
    state: Literal["running", "finished", "failed"]
    studies: dict[str, dict[str, str]]  # the settings that each one began with, and so keeps
    began_at: str
    parameters_hash: str = ""
    ended_at: str | None = None
    cause: str | None = None
    bad_input: bool = False


def run_name(scheduled: datetime) -> str:
    """Names are of one length and in UTC, so they sort by time."""
    return scheduled.astimezone(UTC).strftime(_RUN_FORMAT)


def scheduled_time(name: str) -> datetime | None:
    """Return the time that a run's name stands for; None for any other name."""
    try:
        when = datetime.strptime(name, _RUN_FORMAT)
    except ValueError:
        return None
    return when.replace(tzinfo=UTC) if _RUN_NAME.fullmatch(name) else None


def store_in(out: str, run: str, study: str) -> str:
    return f"{out}/{run}" if study == ONLY else f"{out}/{run}/{study}"


def _objects(folder: str) -> Objects | None:
    """Return what a folder holds; None where there can be no dated runs."""
    if not is_url(folder):
        return Objects(folder) if os.path.isdir(folder) else None
    scheme, _, path = folder.partition("://")
    # A web server may answer anything for a path that it lacks.
    if scheme in ("http", "https") or (scheme == "file" and not os.path.isdir(unquote(path))):
        return None
    return Objects(folder)


def _get(folder: str, key: str) -> bytes | None:
    objects = _objects(folder)
    return objects.get(key) if objects else None


def has_root(location: str) -> bool:
    return _get(location, ROOT) is not None


def read_pointer(out: str) -> Pointer | None:
    if (data := _get(out, POINTER)) is None:
        return None
    try:
        content = json.loads(data)
        if scheduled_time(content["run"]):
            return Pointer(**{key: content[key] for key in ("run", "studies", "finished_at")})
    except (ValueError, KeyError, TypeError):
        pass
    fix = "Give the run by its own name; the next one to finish writes the pointer anew"
    raise refuse(out, POINTER, "this is no pointer to a run", fix)


def record_key(run: str) -> str:
    return f"{RECORDS}/{run}.json"


def read_record(out: str, run: str) -> RunRecord | None:
    if (data := _get(out, record_key(run))) is None:
        return None
    try:
        content = json.loads(data)
        known = content.keys() & RunRecord.__dataclass_fields__.keys()
        return RunRecord(**{key: content[key] for key in known})
    except (ValueError, TypeError, AttributeError):
        raise refuse(out, record_key(run), "this record is damaged", "Delete it") from None


def recorded_runs(out: str) -> list[str]:
    """Return the names of the runs that have a record, newest first."""
    objects = _objects(out)
    files = objects.children(RECORDS) if objects else []
    names = (file.removesuffix(".json") for file in files if file.endswith(".json"))
    return sorted(filter(scheduled_time, names), reverse=True)


def finished_runs(out: str, before: str | None = None) -> Iterator[RunRecord]:
    """Yield the records of the finished runs, newest first."""
    for name in recorded_runs(out):
        if before is None or name < before:
            record = read_record(out, name)
            if record and record.state == "finished":
                yield record


def _finished_store(out: str, study: str, before: str) -> str | None:
    """Return this study's store in the last finished run before the named one that has it."""
    for record in finished_runs(out, before):
        if study in record.studies and has_root(store := store_in(out, record.run, study)):
            return store
    return None


def run_before(store: Store | str | os.PathLike[str]) -> str | None:
    """Return the finished run before this one in the same dated folder: of a chain, the same link."""
    given = store if isinstance(store, str | os.PathLike) else store.location
    parent, name = _split(real_name(given))
    if scheduled_time(name):
        return _finished_store(parent, ONLY, before=name)
    out, run = _split(parent)
    return _finished_store(out, name, before=run) if scheduled_time(run) else None


def _split(location: str) -> tuple[str, str]:
    if is_url(location):
        parent, _, name = location.rstrip("/").rpartition("/")
        return parent, name
    return os.path.split(os.path.abspath(location))


def real_name(location: str | os.PathLike[str]) -> str:
    """Return the store that `OUT/latest`, `OUT/latest/NAME` or a plain `OUT` stands for.

    Any other location, whether it exists or not, is returned as it is.
    """
    named = through_pointer(location)
    try:
        has_pointer = _get(named, POINTER) is not None and not has_root(named)
    except InputError:
        return named  # whatever is wrong with it is for its reader to say
    return only_latest_store(named) if has_pointer else named


def through_pointer(location: str | os.PathLike[str]) -> str:
    """Put the run's own name in place of a `latest` in the path, unless a store is really so named."""
    text = without_credentials(os.fspath(location))
    if is_url(text):
        scheme, _, path = text.partition("://")
        first, *rest = path.rstrip("/").split("/")
        parts = [f"{scheme}://{first}", *rest]
    else:
        parts = list(Path(text).absolute().parts)
    if LATEST not in parts or has_root(text):
        return text
    join = "/".join if is_url(text) else lambda some: os.path.join(*some)
    for place in (place for place, part in enumerate(parts) if part == LATEST):
        out, inside = join(parts[:place]), parts[place + 1 :]
        if not is_dated(out):
            continue
        pointer = _require_pointer(out)
        if not inside:
            return _only_store(out, pointer)
        return join([*parts[:place], pointer.run, *inside])
    return text


def is_dated(folder: str) -> bool:
    try:
        return bool(recorded_runs(folder)) or _get(folder, POINTER) is not None
    except InputError:
        return False  # keys that may use a prefix need not be allowed to read its parent


def only_latest_store(out: str) -> str:
    return _only_store(out.rstrip("/"), _require_pointer(out))


def _require_pointer(out: str) -> Pointer:
    if pointer := read_pointer(out):
        return pointer
    fix = "Wait for one, or give a run by its own name"
    if runs := recorded_runs(out):
        fix += f", such as {out}/{runs[0]}"
    raise refuse(out, "", "none of its runs has finished", fix)


def _only_store(out: str, pointer: Pointer) -> str:
    if len(pointer.studies) == 1:
        return store_in(out, pointer.run, pointer.studies[0])
    choices = ", ".join(f"{out}/{LATEST}/{study}" for study in pointer.studies)
    raise refuse(out, "", "its latest run has several studies", f"Give one of: {choices}")
