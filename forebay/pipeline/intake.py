"""Reading a case, and the cuts that it ends on."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from forebay.case.boundary_cuts import DatedCuts, from_table, require_one_regime
from forebay.case.loading import Validated, read_case
from forebay.case.settings.schema import BoundarySettings, Settings, WarmStartSettings
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.pipeline.inputs import Overrides
from forebay.pipeline.observer import Observer
from forebay.pipeline.sources import case_files
from forebay.store.objects import Objects, is_url, without_credentials
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.terminal import in_own_ids, water_value_cuts

_PEER_CHECKPOINT = "manifest.bin"


def check(
    case: str | os.PathLike[str], overrides: Overrides, observer: Observer
) -> tuple[Validated, DatedCuts | None]:
    """Read a case and the cuts that it ends on, without writing anything."""
    files = case_files(case)

    def read_cuts(case: Case, settings: Settings) -> DatedCuts | None:
        return _boundary(case, _with_whole_paths(settings, files.location))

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


def _boundary(case: Case, settings: Settings) -> DatedCuts | None:
    findings, policy = Findings(), settings.policy
    cuts = None
    if policy.terminal_water_value_per_hm3:
        cuts = water_value_cuts(case, policy.terminal_water_value_per_hm3, findings)
    elif policy.boundary:
        cuts = _imported(case, policy.boundary, settings.regimes is not None)
        cuts = in_own_ids(cuts, case, policy.boundary, findings)
    findings.raise_errors()
    return cuts


def _imported(case: Case, boundary: BoundarySettings, has_regimes: bool) -> DatedCuts:
    end = case.stages.end[-1]
    if boundary.path.lower().endswith((".parquet", ".csv", ".xlsx")):
        folder, name = os.path.split(boundary.path)
        if (data := Objects(folder).get(name)) is None:
            raise refuse(
                boundary.path, "", "there is no such table of cuts", "Correct policy.boundary.path"
            )
        return from_table(boundary.path, data, end)
    if Objects(boundary.path).get(_PEER_CHECKPOINT) is not None:
        problem = "this is a checkpoint of Novomodelo, whose cuts Forebay does not read"
        fix = (
            "Give --boundary a Forebay store or a table of cuts, or convert the deck with --no-fcf"
        )
        raise refuse(boundary.path, "", problem, fix)
    source = Store(boundary.path)
    source.require("train")
    cuts = StoredPolicy(source).cuts_on(end, boundary.node, boundary.regime, "policy.boundary.")
    if not has_regimes:
        require_one_regime(cuts, "Choose one with --set policy.boundary.regime=NAME")
    return cuts
