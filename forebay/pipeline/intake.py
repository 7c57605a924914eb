"""Reading a case, and the cuts that it ends on."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from forebay.case.boundary_cuts import DatedCuts
from forebay.case.loading import Validated, read_case
from forebay.case.settings.schema import Settings, WarmStartSettings
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.pipeline.boundary import read_boundary
from forebay.pipeline.inputs import Overrides
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import case_files, whole_path
from forebay.store.latest import real_name
from forebay.store.objects import read_file
from forebay.study.rules.naming import RulesLike
from forebay.study.rules.recording import with_rules


def check(
    case: str | os.PathLike[str],
    overrides: Overrides,
    observer: Observer,
    rules: RulesLike | None = None,
) -> tuple[Validated, DatedCuts | None]:
    """Read a case and the cuts that it ends on, without writing anything."""
    files, findings = case_files(case), Findings()

    @cache  # a pointer to the latest run may move meanwhile
    def locate(path: str) -> str:
        return real_name(whole_path(path, files.location))

    def read_cuts(case: Case, settings: Settings) -> DatedCuts | None:
        return read_boundary(case, _with_whole_paths(settings, locate), files.location, findings)

    @cache
    def fetch(path: str) -> tuple[str, bytes]:
        return _fetched(whole_path(path, files.location))

    read = read_case(files, overrides, read_cuts, fetch)
    read = replace(read, settings=_with_whole_paths(read.settings, locate))
    read = with_rules(replace(read, notices=read.notices + findings.notices), rules)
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


def _fetched(path: str) -> tuple[str, bytes]:
    if (data := read_file(path)) is None:
        raise refuse(path, "", "there is no such table of observations", "Correct --observed")
    return path, data


def _with_whole_paths(settings: Settings, locate: Callable[[str], str]) -> Settings:
    policy = settings.policy
    start = policy.warm_start or (
        WarmStartSettings(path=policy.path) if policy.mode == "warm_start" else None
    )
    sections = {"boundary": policy.boundary, "warm_start": start}
    moved = {
        key: entry.model_copy(update={"path": locate(entry.path)})
        for key, entry in sections.items()
        if entry
    }
    return settings.model_copy(update={"policy": policy.model_copy(update=moved)})
