"""How reliably each irrigation site is supplied."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.components.irrigation import Sites
from forebay.results.paths import SimulatedPaths

_SHORT = 1e-3  # of a stage's demand


def supply(paths: SimulatedPaths) -> dict[str, Array]:
    """Return by scenario and site the hm3 asked for, the share of it given, and the reliability.

    Reliability is the share of the stages with a demand in which all of it is met.
    """
    demand_m3s = paths.case[Sites].demand_m3s[paths.stage]
    hm3_per_m3s = HM3_PER_M3S_HOUR * paths.block_hours.sum(axis=1, keepdims=True)
    unmet_hm3, failures = np.zeros((2, paths.scenarios, demand_m3s.shape[1]))
    for rows, steps in paths.pieces() if demand_m3s.size else ():
        unmet_m3s = paths.read("irrigation_unmet_m3s", rows, steps)
        unmet_hm3[rows] += (unmet_m3s * hm3_per_m3s[steps]).sum(axis=1)
        failures[rows] += (unmet_m3s > _SHORT * demand_m3s[steps]).sum(axis=1)
    demand_hm3 = (demand_m3s * hm3_per_m3s).sum(axis=0)
    return {
        "demand_hm3": np.tile(demand_hm3, (paths.scenarios, 1)),
        "supplied_share": 1 - ratio(unmet_hm3, demand_hm3),
        "reliability": 1 - ratio(failures, (demand_m3s > 0).sum(axis=0)),
    }


def expected_supply(paths: SimulatedPaths) -> dict[str, Array]:
    return {name: paths.weights @ values for name, values in supply(paths).items()}
