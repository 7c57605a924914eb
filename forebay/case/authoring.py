"""Writing cases: the short form from data frames, and a full folder from the short form."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from forebay.case.expand import json_bytes
from forebay.case.files import CaseFiles
from forebay.case.findings import Findings
from forebay.case.read import full_form, read_case
from forebay.case.settings import FILE, OWN_FILE, merge, nested
from forebay.errors import InputIssue, refuse

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# Settings that Novomodelo reads too. The others stay in forebay.toml.
_SHARED = (
    "estimation.",
    "training.",
    "modeling.inflow_",
    "simulation.enabled",
    "simulation.scenario_source.",
    "simulation.selection.num_scenarios",
)


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refuse(str(folder), "", "it exists and is not an empty folder", "Choose a new one")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def _leaves(tree: Mapping[str, Any], *path: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:  # an empty [regimes] still turns them on
            yield from _leaves(value, *path, key)
        elif value is not None:
            yield (*path, key), value


def _toml_value(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(_toml_lines(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml_value, value)) + "]"
    return (
        repr(value)
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False, default=str)
    )


def _toml_lines(tree: Mapping[str, Any]) -> Iterator[str]:
    for path, value in _leaves(tree):
        keys = [key if key.isascii() and key.isidentifier() else _toml_value(key) for key in path]
        yield f"{'.'.join(keys)} = {_toml_value(value)}"


def _toml(tree: Mapping[str, Any]) -> bytes:
    return "".join(f"{line}\n" for line in _toml_lines(tree)).encode()


def write_full_case(source: CaseFiles, folder: Path) -> list[InputIssue]:
    """Write a short case out as a folder that Novomodelo reads too, and return its notices."""
    if FILE in source:
        raise refuse(source.location, "", "it is a full case already", "Give it to `forebay run`")
    require_empty(folder)
    notices = read_case(source).notices
    write_files(folder, full_files(source, folder))
    return notices


def full_files(source: CaseFiles, folder: Path) -> dict[str, bytes]:
    """Return a short case's full form, with its paths counted from the folder that will hold it."""
    files, own, _ = full_form(source, {}, Findings())
    content = {name: files.read(name) for name in files.names()}
    config, rest = json.loads(content[FILE]), dict[str, Any]()
    shared: dict[str, Any] = {}
    for path, value in _leaves(own):
        key = ".".join(path)
        if key in ("policy.boundary.path", "policy.warm_start.path") and "://" not in value:
            value = os.path.relpath(os.path.join(source.location, value), folder.resolve())
        for step in reversed(path):
            value = {step: value}
        merge(shared if key.startswith(_SHARED) else rest, value)
    merge(config, shared)
    rest.pop("tables", None)
    return content | {FILE: json_bytes(config)} | ({OWN_FILE: _toml(rest)} if rest else {})


def _csv(frame: DataFrame | Series[Any], index: str) -> bytes:
    """Return a frame as CSV. An index that does more than count rows is a column of its own."""
    labelled = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    names = [name or index for name in frame.index.names]
    return frame.to_csv(index=labelled, index_label=names if labelled else None).encode()


def write_case(
    folder: str | os.PathLike[str],
    *,
    start: str | date,
    months: int,
    hydros: DataFrame,
    inflows: DataFrame,
    load: DataFrame | Series[Any] | float | list[float] | None = None,
    thermals: DataFrame | None = None,
    buses: DataFrame | None = None,
    lines: DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Check a case given as data frames, write it in the short form, and return its folder.

    The frames have the columns of the short form's tables. `settings` maps dotted keys of
    `forebay.toml` to values. Nothing is written if the case is wrong.
    """
    require_empty(Path(folder))
    own = nested({"tables.decimal": ".", **(settings or {})})
    merge(own, {"study": {"start": str(start).partition(" ")[0], "months": months}})
    lists = {"hydros": hydros, "thermals": thermals, "buses": buses, "lines": lines}
    files = {f"{key}.csv": _csv(rows, "name") for key, rows in lists.items() if rows is not None}
    files["inflows.csv"] = _csv(inflows, "date")
    frame: Any = load
    if hasattr(frame, "to_csv"):
        files["load.csv"] = _csv(frame.rename("load_mw") if frame.ndim == 1 else frame, "date")
    else:
        own["study"].setdefault("load_mw", load)
    files[OWN_FILE] = _toml(own)
    read_case(CaseFiles.of(str(Path(folder).resolve()), files))
    write_files(Path(folder), files)
    return Path(folder)
