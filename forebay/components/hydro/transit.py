"""Water that takes time to reach the next plant."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.core.study import Study
from forebay.components.hydro.cascade import Cascade, HydroStage
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.lp.builder import StageBuilder, StateKey


def _overlap_hours(first: Array, last: Array, edges: Array) -> Array:
    """Return how long each span lies in each interval between edges; intervals are the last axis."""
    first, last = np.asarray(first)[..., None], np.asarray(last)[..., None]
    return np.asarray((np.minimum(last, edges[1:]) - np.maximum(first, edges[:-1])).clip(min=0))


def initial_transit_hm3(study: Study, key: StateKey) -> float:
    """Return the water released before the study that arrives `key.ahead` stages into it."""
    hydros, edges = (
        study.case.hydros,
        study.derived(Cascade).arrivals.edges_hours[key.ahead : key.ahead + 2],
    )
    travel = hydros.travel_hours[key.entity]
    return HM3_PER_M3S_HOUR * sum(
        flow * _overlap_hours(first + travel, last + travel, edges).item()
        for plant, first, last, flow in hydros.past_releases
        if plant == key.entity
    )


def add_transit(lp: StageBuilder, stage: HydroStage) -> None:
    """Define `delivered`, each plant's outflow as it reaches the next one, in m3/s by block.

    A release is shifted along the clock and split by its overlap with this and later stages.
    What is under way at the end of the stage is a state, in hm3, by the stage in which it arrives.
    """
    travel, outflow = stage.case.hydros.travel_hours, lp["outflow"]
    if not travel.any():
        lp["delivered"] = outflow
        return
    clock = stage.cascade.arrivals.edges_hours[stage.index :]
    clock = (clock - clock[0])[: np.searchsorted(clock - clock[0], stage.hours + travel.max()) + 1]
    edges = np.concatenate([[0.0], np.cumsum(stage.block_hours)])
    delay = travel[:, None]
    if stage.chronological:
        spans = edges[:-1] + delay, edges[1:] + delay
        share = _overlap_hours(*spans, clock) / stage.block_hours[:, None]  # by plant, block, stage
        routed = _overlap_hours(*spans, edges) / stage.block_hours
        at_once = (outflow[:, :, None] * routed).sum(1)
    else:
        share = _overlap_hours(delay, delay + stage.hours, clock) / stage.hours
        at_once = outflow * share[:, :, 0]
    released = (outflow[:, :, None] * (HM3_PER_M3S_HOUR * stage.block_hours[:, None] * share)).sum(
        1
    )

    incoming = lp.columns("transit_in", 0.0, np.inf, clock[:-1] < delay - 1e-9)
    reached = clock[1:-1] - stage.hours < delay - 1e-9
    outgoing = lp.columns("transit_out", 0.0, np.inf, reached)
    lp.rows("transit", outgoing - (incoming + released)[:, 1:], 0.0, 0.0, reached)
    lp.carry(lp.state_in, incoming, lambda plant, ahead: StateKey("transit", plant, ahead))
    lp.carry(lp.state_out, outgoing, lambda plant, ahead: StateKey("transit", plant, ahead))

    density = np.tile(stage.block_hours, (stage.plants, 1))
    if stage.chronological and stage.index:
        hours = _overlap_hours(np.zeros(stage.plants), travel, edges)
        density = np.where(delay > 0, hours, density)
    share_per_hm3 = (
        ratio(density, density.sum(axis=1, keepdims=True) * stage.block_hours) / HM3_PER_M3S_HOUR
    )
    lp["delivered"] = at_once + incoming[:, :1] * share_per_hm3
