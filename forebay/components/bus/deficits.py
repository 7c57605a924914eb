"""The tiers of each bus's deficit, whose depths a table may set by stage and block."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.calendar.stage_tables import StageTable
from forebay.calendar.stages import Stages
from forebay.components.bus.records import Bus
from forebay.components.core.penalties import DeficitSegment, PenaltiesFile
from forebay.files.reader import Entries, Reader

DEPTHS = "constraints/penalty_overrides_bus_deficit"


class Tiers(NamedTuple):
    depth_mw: Array  # by bus and tier
    cost_per_mwh: Array
    block_depth_mw: Array | None  # by stage, bus, tier and block, if a table gives any


def read_tiers(
    reader: Reader, buses: Entries[Bus], penalties: PenaltiesFile, stages: Stages
) -> Tiers:
    default = penalties.bus.deficit_segments
    _check_tiers(reader, "penalties.json", "bus", default)
    tiers = [bus.deficit_segments or default for bus in buses.items]
    depth = np.zeros((len(buses), max(map(len, tiers), default=1)))
    cost = np.zeros(depth.shape)
    for index, (place, bus) in enumerate(buses):
        _check_tiers(reader, buses.file, place, bus.deficit_segments or [])
        for slot, tier in enumerate(tiers[index]):
            depth[index, slot] = np.inf if tier.depth_mw is None else tier.depth_mw
            cost[index, slot] = tier.cost
    counts = np.array([len(own) for own in tiers], int)
    overrides = StageTable.read(reader, DEPTHS, "bus_id", buses, stages)
    return Tiers(depth, cost, _by_block(overrides, depth, counts) if len(overrides.table) else None)


def _check_tiers(reader: Reader, file: str, place: str, tiers: list[DeficitSegment]) -> None:
    place = f"{place}.deficit_segments"
    if any(tier.depth_mw is None for tier in tiers[:-1]):
        problem = "a tier before the last has no depth_mw"
        reader.findings.error(file, place, problem, "Only the last tier may be unbounded")
    if (costs := [tier.cost for tier in tiers]) != sorted(costs):
        problem = f"the costs {costs} fall, so a deeper tier would be used first"
        reader.findings.error(file, place, problem, "List the tiers by rising cost")


def _by_block(overrides: StageTable, depth_mw: Array, counts: Array) -> Array:
    """A stage's or a block's rows replace the bus's whole curve. An empty depth is no limit."""
    table, findings = overrides.table, overrides.findings
    tier, count = table["segment_index"], counts[table["entity"]]
    curves = np.column_stack([table["entity"], table["stage"], table["block"]])
    _, curve, rows = np.unique(curves, axis=0, return_inverse=True, return_counts=True)
    unknown = (tier < 0) | (tier >= count)
    fix = "Count the bus's deficit_segments from 0"
    table.reject(findings, unknown, "segment_index", "its bus has no tier {}", fix)
    problem = "bus {} lacks some of its tiers at this stage and block"
    table.reject(findings, rows[curve.ravel()] < count, "bus_id", problem, "Give each tier a row")
    unbounded = np.isnan(table["depth_mw"])
    problem, fix = "tier {} has no depth_mw", "Only the last tier may be unbounded"
    table.reject(findings, unbounded & (tier < count - 1), "segment_index", problem, fix)
    depths = {"depth_mw": np.where(unbounded, np.inf, table["depth_mw"])}
    table = replace(table, columns=table.columns | depths)
    by_tier = [
        replace(overrides, table=table.where(tier == slot)).by_block("depth_mw", depth_mw[:, slot])
        for slot in range(depth_mw.shape[1])
    ]
    return np.stack(by_tier, axis=2)
