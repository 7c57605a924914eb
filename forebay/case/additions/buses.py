"""The loads, and the tiers of shed load, that `forebay.toml` gives a full case's buses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.case.short_form.assets import Asset, Grid
from forebay.case.short_form.loads import KEY, ShapedLoad
from forebay.case.short_form.schema import Tier
from forebay.case.short_form.shedding import SEGMENTS, TierValues, tier_values
from forebay.components.bus.records import Buses


def block_load_mw(buses: Buses, bus: int) -> Array:
    return np.asarray(buses.load_mean_mw[:, bus, None] * buses.load_factor[:, bus])


def load_base_mw(buses: Buses, bus: int, change: Asset[Any], grid: Grid) -> Array:
    """Return the load that stays where a change has none: by block, or the level that factors scale."""
    if KEY in change.given and change.given[KEY].is_whole_day:
        return np.broadcast_to(buses.load_mean_mw[:, bus, None], grid.blocks.hours.shape)
    return block_load_mw(buses, bus)


def with_loads(buses: Buses, changes: Mapping[int, Asset[Any]], grid: Grid) -> Buses:
    """One value for a stage replaces the level that the case's factors scale."""
    level_mw, factor = buses.load_mean_mw.copy(), buses.load_factor.copy()
    for bus, change in changes.items():
        if KEY in change and change.given[KEY].is_whole_day:
            level_mw[:, bus] = change[KEY][:, 0]
        elif KEY in change:
            load = ShapedLoad.of_blocks(change[KEY], grid)
            differs = (change[KEY] != block_load_mw(buses, bus)).any(axis=1)
            level_mw[differs, bus], factor[differs, bus] = (
                load.level_mw[differs],
                load.factor[differs],
            )
    return replace(buses, load_mean_mw=level_mw, load_factor=factor)


def with_tiers(buses: Buses, tiers: Mapping[int, Sequence[Asset[Tier]]], grid: Grid) -> Buses:
    """Replace the whole curve of each of these buses."""
    if not tiers:
        return buses
    curves = [_curve(buses, bus) for bus in range(len(buses.id))]
    for bus, own in tiers.items():
        curves[bus] = tier_values(own, block_load_mw(buses, bus), grid)
        shares = [tier for tier in own if "load_share" in tier]
        if shares and buses.load_std_mw[:, bus].any():
            problem = f"the load of {buses.name[bus]} is uncertain, and each share is of its mean"
            place = f"{shares[0].place.partition(SEGMENTS)[0]}{SEGMENTS}"
            grid.findings.notice(shares[0].file, place, problem)
    stages, blocks = grid.blocks.hours.shape
    cost = np.zeros((stages, len(curves), max(map(len, curves))))
    depth_mw, share = np.zeros((2, *cost.shape, blocks))
    for bus, curve in enumerate(curves):
        for slot, tier in enumerate(curve):
            cost[:, bus, slot], depth_mw[:, bus, slot] = tier.cost_per_mwh, tier.depth_mw
            share[:, bus, slot] = tier.load_share
    deepest_mw = depth_mw.max(axis=(0, 3))
    is_by_block = share.any() or (depth_mw != deepest_mw[..., None]).any()
    return replace(
        buses,
        deficit_cost_per_mwh=cost.max(axis=0),
        deficit_stage_cost_per_mwh=cost if (cost != cost[0]).any() else None,
        deficit_depth_mw=deepest_mw,
        deficit_block_depth_mw=depth_mw if is_by_block else None,
        deficit_load_share=share if share.any() else None,
    )


def _curve(buses: Buses, bus: int) -> list[TierValues]:
    cost, depth_mw = buses.tier_cost_per_mwh[:, bus], buses.tier_depth_mw[:, bus]
    no_share = np.zeros(depth_mw[:, 0].shape)
    return [TierValues(cost[:, at], depth_mw[:, at], no_share) for at in range(cost.shape[1])]
