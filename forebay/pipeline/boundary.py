"""The cuts that a study ends on: from another run, from a table, or from terminal water values."""

from __future__ import annotations

import os

from forebay.case.boundary_cuts import DatedCuts, from_table, require_one_regime
from forebay.case.settings.schema import BoundarySettings, Settings
from forebay.components.core.case import Case
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.store.objects import Objects
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.terminal import in_own_ids, water_value_cuts

_PEER_CHECKPOINT = "manifest.bin"


def read_boundary(case: Case, settings: Settings) -> DatedCuts | None:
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
