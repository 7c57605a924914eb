"""How the plants of a case pair with those of the cuts that it ends on."""

from __future__ import annotations

import os
from dataclasses import dataclass

from forebay.case.loading import read_case
from forebay.case.plant_table import Pairing, PlantTable
from forebay.errors import InputIssue, refuse
from forebay.files.findings import Findings
from forebay.pipeline.boundary import imported, plant_table, states_at_end, unmatched_of
from forebay.pipeline.inputs import Overrides
from forebay.pipeline.sources import case_files
from forebay.study.near_matches import suggest_pairings
from forebay.study.plant_links import in_own_terms
from forebay.study.unmatched import Worth


@dataclass(frozen=True, kw_only=True)
class PlantMatch:
    suggested: list[Pairing] | None  # None where the case has a table of its own
    lacking: list[Worth]
    unvalued: list[Worth]
    notices: list[InputIssue]


def match_plants(location: str | os.PathLike[str], overrides: Overrides) -> PlantMatch:
    """Suggest a table, unless there is one, and tell what it leaves unmatched."""
    files = case_files(location)
    read = read_case(files, overrides)
    case, settings = read.case, read.settings
    if (boundary := settings.policy.boundary) is None:
        raise refuse(files.location, "", "it ends on no other study's cuts", "Give --boundary")
    theirs, own = imported(case, settings, boundary, files.location), states_at_end(case, settings)
    suggested, findings = None, Findings()
    if (table := plant_table(boundary, files.location)) is None:
        suggested = suggest_pairings(theirs, case, own, boundary.match)
        table = PlantTable("the suggested table", dict(enumerate(suggested, 2)))
    cuts = in_own_terms(theirs, case, own, boundary.match, table, findings)
    findings.raise_errors()
    unmatched = unmatched_of(cuts, case, own)
    return PlantMatch(
        suggested=suggested,
        lacking=unmatched.worth_lacking(),
        unvalued=unmatched.worth_unvalued(),
        notices=findings.notices,
    )
