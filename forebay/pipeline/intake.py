"""Reading a case, and the cuts that it ends on."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from forebay.case.boundary_cuts import DatedCuts
from forebay.case.loading import Validated, read_case
from forebay.case.settings.schema import Settings, WarmStartSettings
from forebay.components.core.case import Case
from forebay.pipeline.boundary import read_boundary
from forebay.pipeline.inputs import Overrides
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import case_files
from forebay.store.objects import is_url, without_credentials


def check(
    case: str | os.PathLike[str], overrides: Overrides, observer: Observer
) -> tuple[Validated, DatedCuts | None]:
    """Read a case and the cuts that it ends on, without writing anything."""
    files = case_files(case)

    def read_cuts(case: Case, settings: Settings) -> DatedCuts | None:
        return read_boundary(case, _with_whole_paths(settings, files.location))

    read = read_case(files, overrides, read_cuts)
    read = replace(read, settings=_with_whole_paths(read.settings, files.location))
    if read.settings.note:
        observer.notice(read.settings.note)
    for notice in read.notices:
        observer.notice(str(notice))
    stages = read.case.stages
    observer.say(
        f"validate: {len(read.case.hydros.id)} hydros, {len(read.case.thermals.id)} thermals,"
        f" {len(read.case.buses.id)} buses, {len(stages)} stages from {stages.start[0]} to {stages.end[-1]}"
    )
    return read, read.boundary


def _with_whole_paths(settings: Settings, folder: str) -> Settings:
    """Resolve the paths of other stores, which count from the case's folder."""

    def whole(path: str) -> str:
        if is_url(without_credentials(path)) or os.path.isabs(path):
            return path
        return f"{folder}/{path}" if is_url(folder) else os.path.normpath(Path(folder, path))

    policy = settings.policy
    start = policy.warm_start or (
        WarmStartSettings(path=policy.path) if policy.mode == "warm_start" else None
    )
    sections = {"boundary": policy.boundary, "warm_start": start}
    moved = {
        key: entry.model_copy(update={"path": whole(entry.path)})
        for key, entry in sections.items()
        if entry
    }
    return settings.model_copy(update={"policy": policy.model_copy(update=moved)})
