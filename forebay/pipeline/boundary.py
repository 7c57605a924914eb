"""The cuts that a study ends on: another study's, wherever they are kept, or water values."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from forebay.case.boundary_cuts import DatedCuts, from_table, require_one_regime
from forebay.case.decks import POLICY_FOLDER, REPORT, Deck, deck_kind
from forebay.case.peer_policy import MANIFEST, PolicyFolder
from forebay.case.plant_table import PlantTable, read_plant_table
from forebay.case.settings.schema import BoundarySettings, Settings
from forebay.components.core.case import Case
from forebay.components.core.study import Study
from forebay.errors import ForebayError, refuse
from forebay.files.access import CaseFiles, decode, files_of
from forebay.files.findings import Findings
from forebay.pipeline.sources import case_files, listed, located, whole_path
from forebay.store.objects import Objects, is_url, read_file
from forebay.store.policy import StoredPolicy
from forebay.store.store import ROOT, Store
from forebay.study.plant_links import in_own_terms
from forebay.study.states import States, final_states
from forebay.study.terminal import match, water_value_cuts
from forebay.study.unmatched import Unmatched, report_unmatched

# Where a policy lies, from its own folder, from Novomodelo's output folder and from its case.
_POLICY_PLACES = ("", "policy", "output/policy")
_PEER_NAMES = "training/dictionaries/entities.csv"
_PEER_PLANT_CODES = {"0": "hydro", "1": "thermal"}
_DECK_ROOT = "caso.dat"


def read_boundary(
    case: Case, settings: Settings, folder: str, findings: Findings
) -> DatedCuts | None:
    """Paths in the settings count from `folder`, the case's."""
    policy = settings.policy
    cuts = None
    if policy.terminal_water_value_per_hm3:
        cuts = water_value_cuts(case, policy.terminal_water_value_per_hm3, findings)
    elif boundary := policy.boundary:
        theirs, own = imported(case, settings, boundary, folder), states_at_end(case, settings)
        table = plant_table(boundary, folder)
        cuts = in_own_terms(theirs, case, own, boundary.match, table, findings)
        findings.raise_errors()
        report_unmatched(unmatched_of(cuts, case, own), boundary, findings)
    findings.raise_errors()
    return cuts


def states_at_end(case: Case, settings: Settings) -> States:
    # Planes make no states, so there is no need to fit any.
    return final_states(Study(case, case.production.given, settings))


def unmatched_of(cuts: DatedCuts, case: Case, own: States) -> Unmatched:
    """A study keeps all the past inflows that cuts read of its plants, so those count as matched."""
    inflows = [name for name, (_, kind) in case.state_kinds.items() if kind.start is None]
    kept = np.isin(cuts.state_kind, inflows) & np.isin(cuts.state_id, case.hydros.id)
    return match(cuts.of_states(np.flatnonzero(~kept)), case, own).unmatched


def plant_table(boundary: BoundarySettings, folder: str) -> PlantTable | None:
    if boundary.plants is None:
        return None
    path = whole_path(boundary.plants, folder)
    return read_plant_table(path, _fetch(path, "plants", "plants"))


def _fetch(path: str, content: str, key: str) -> bytes:
    if (data := read_file(path)) is None:
        fix = f"Correct policy.boundary.{key}, which counts from the case's folder"
        raise refuse(path, "", f"there is no such table of {content}", fix)
    return data


def imported(case: Case, settings: Settings, boundary: BoundarySettings, folder: str) -> DatedCuts:
    """Return the cuts for the study's last date, over the other study's plants."""
    path, end = whole_path(boundary.path, folder), case.stages.end[-1]
    if path.lower().endswith((".parquet", ".csv", ".xlsx")):
        return from_table(path, _fetch(path, "cuts", "path"), end)
    if policy := _peer_policy(path):
        if boundary.regime is not None:
            problem = "a policy of Novomodelo has no regimes"
            raise refuse(path, "", problem, "Remove policy.boundary.regime")
        return policy.cuts_at_end(case.stages, boundary.node)
    source = Store(path)
    source.require("train")
    cuts = StoredPolicy(source).cuts_on(end, boundary.node, boundary.regime, "policy.boundary.")
    if not (settings.regimes or settings.prices):
        require_one_regime(cuts, "Choose one with --set policy.boundary.regime=NAME")
    return cuts


def _peer_policy(path: str) -> PolicyFolder | None:
    """Return the policy of Novomodelo that the path leads to, if it leads to one."""
    if not (is_url(path) or os.path.isdir(path)):
        return None
    objects = Objects(path)
    if objects.get(ROOT) is not None:
        return None
    for place in _POLICY_PLACES:
        if objects.get(f"{place}/{MANIFEST}".lstrip("/")) is not None:
            folder = f"{objects.location}/{place}".rstrip("/")
            return PolicyFolder(folder, listed(Objects(folder)), _names_beside(folder))
    if objects.get(_DECK_ROOT) is not None and deck_kind(files := case_files(path)) == "decomp":
        return _policy_of_deck(files)
    return None


def _policy_of_deck(files: CaseFiles) -> PolicyFolder:
    deck = Deck.of(files, "decomp")
    if not deck.with_cuts:
        fix = "Add NEWAVE's cut files, which its FC records name"
        raise refuse(files.location, "", "this deck has no future cost function", fix)
    content = deck.converted(Findings())
    within = f"{POLICY_FOLDER}/"
    policy = {
        name.removeprefix(within): content[name] for name in content if name.startswith(within)
    }
    return PolicyFolder(files.location, files_of(policy), _names_in_case(content))


def _names_in_case(content: Mapping[str, bytes | None]) -> dict[tuple[str, int], str]:
    return {
        (kind, plant["id"]): plant["name"]
        for kind in _PEER_PLANT_CODES.values()
        if (listing := content.get(f"system/{kind}s.json"))
        for plant in json.loads(listing)[f"{kind}s"]
    }


def _names_beside(policy: str) -> dict[tuple[str, int], str]:
    """A policy has ids alone. Novomodelo writes the names next to it, and so does the bridge."""
    # Keys that may read the policy alone get by without names.
    with suppress(ForebayError, KeyError, TypeError, ValueError, csv.Error):
        around = Objects(located(policy, "..") or policy)
        if policy.endswith(f"/{POLICY_FOLDER}") and around.get(REPORT) is not None:
            names = [f"system/{kind}s.json" for kind in _PEER_PLANT_CODES.values()]
            return _names_in_case({name: around.get(name) for name in names})
        if policy.endswith("/policy"):
            return {
                (_PEER_PLANT_CODES[row["entity_type_code"]], int(row["entity_id"])): row["name"]
                for row in csv.DictReader(decode(around.get(_PEER_NAMES) or b"").splitlines())
                if row["entity_type_code"] in _PEER_PLANT_CODES
            }
    return {}
