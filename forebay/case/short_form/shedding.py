"""The tiers in which load is shed, each as deep as so many MW or as a share of the load."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.calendar.values import ValueReader
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.schema import Shedding, Tier

SEGMENTS = "deficit_segments"


class TierValues(NamedTuple):
    cost_per_mwh: Array  # by stage
    depth_mw: Array  # by stage and block; infinite for a tier without a limit
    load_share: Array  # by stage and block; 0 for a tier whose depth is in MW


def read_tiers(owner: Asset[Shedding], values: ValueReader, grid: Grid) -> list[Asset[Tier]]:
    """Return the tiers of a bus, or of the penalties. A `deficit_cost` is one without a limit."""
    if owner.entry.deficit_cost is not None and owner.entry.deficit_segments:
        problem = f"it has both deficit_cost and {SEGMENTS}"
        grid.findings.error(owner.file, owner.place, problem, "Keep one")
    if "deficit_cost" in owner:
        entry = Tier.model_construct(cost=owner.entry.deficit_cost)
        return [
            Asset(entry, owner.name, owner.file, owner.place, {}, {"cost": owner["deficit_cost"]})
        ]
    before, tiers = len(grid.findings.errors), []
    for index, entry in enumerate(owner.entry.deficit_segments or ()):
        place = f"{owner.place}.{SEGMENTS}[{index}]"
        tiers.append(Asset.read(values, entry, owner.name, owner.file, place))
        tiers[-1].lay(grid)
    if len(grid.findings.errors) == before:
        _check(owner, tiers, grid)
    return tiers


def _check(owner: Asset[Shedding], tiers: Sequence[Asset[Tier]], grid: Grid) -> None:
    findings = grid.findings
    for tier in tiers:
        if "depth_mw" in tier and "load_share" in tier:
            tier.report(findings, "load_share", "the tier has depth_mw too", "Keep one of the two")
    for tier, deeper in pairwise(tiers):
        if "depth_mw" not in tier and "load_share" not in tier:
            problem = "a tier before the last has no depth_mw or load_share"
            owner.report(findings, SEGMENTS, problem, "Only the last tier may be unbounded")
        if (tier["cost"] > deeper["cost"]).any():
            problem = "the costs fall, so a deeper tier would be used first"
            owner.report(findings, SEGMENTS, problem, "List the tiers by rising cost")
    total = sum((tier["load_share"] for tier in tiers if "load_share" in tier), grid.full(0)).max()
    if total > 1 + 1e-6:
        problem = f"the shares add up to {total:.4g}, so more than the load can be shed"
        fix = "Give each tier its own share, without those before it"
        findings.notice(owner.file, f"{owner.place}.{SEGMENTS}", problem, fix)


def tier_values(tiers: Sequence[Asset[Tier]], load_mw: Array, grid: Grid) -> list[TierValues]:
    """`load_mw` is the bus's, by stage and block."""
    found = []
    for tier in tiers:
        depth_mw = tier.values.get("depth_mw", grid.full(np.inf))
        if "load_share" in tier:
            depth_mw = tier["load_share"] * load_mw.clip(min=0)
        found.append(
            TierValues(tier["cost"][:, 0], depth_mw, tier.values.get("load_share", grid.full(0)))
        )
    return found
