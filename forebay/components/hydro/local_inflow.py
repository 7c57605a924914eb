"""Local inflow, and the water that may be added where it is negative."""

from __future__ import annotations

import numpy as np

from forebay.components.hydro.cascade import HydroStage
from forebay.lp.builder import StageBuilder


def add_inflow(lp: StageBuilder, stage: HydroStage) -> None:
    """Pin each plant's inflow, in m3/s. It is the first of the stage's inputs."""
    anything = np.full(stage.plants, np.inf)
    inflow = lp.columns("inflow", -anything, anything)
    lp.supply(inflow, lambda data: data.inflow_m3s, "lower", "upper")
    method = stage.study.settings.modeling.inflow_non_negativity.method
    cost = stage.penalty("inflow_nonnegativity_cost") * stage.hours
    if method == "truncation":
        cost = np.zeros_like(cost)
    added = lp.violation("added_inflow_m3s", "hydro", cost, method != "none", anything)
    truncates = method.startswith("truncation")
    if truncates:
        sides = ("lower", "upper") if method == "truncation" else ("upper",)
        lp.supply(added, lambda data: np.maximum(-data.inflow_m3s, 0), *sides)
    # Water bought without limit is no part of the river's own flow.
    bought_share = 0.0 if truncates else 1.0
    lp["local_inflow"] = inflow + added * (1 - bought_share)
    lp["bought_inflow"] = added * bought_share
    lp.report("inflow_m3s", "hydro", inflow)
