"""Turbined, spilled and diverted flow, and the limits on outflow."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.turbines import Turbines, add_plant_limits
from forebay.lp.builder import StageBuilder


def add_releases(lp: StageBuilder, stage: HydroStage, turbines: Turbines) -> None:
    """min outflow - shortfall <= turbined + spilled <= max outflow + overshoot, in m3/s."""
    most_m3s = turbines.limits["max_turbined_m3s"]
    by_cell = lp.columns("cell_turbined", 0.0, most_m3s, most_m3s > 0)
    lp["turbined"] = add_plant_limits(lp, stage, turbines, "turbined_m3s", by_cell)
    for name, is_open in (("spillage", stage.present), ("diversion", stage.operating)):
        _add_channel(lp, stage, name, is_open[:, None])
    for name in ("turbined", "spillage", "diversion"):
        lp.charge(name, lp[name] * stage.block_penalty(f"{name}_cost"))
        lp.report(f"{name}_m3s", "hydro block", lp[name])

    lp["outflow"] = outflow = lp["turbined"] + lp["spillage"]
    low, high = stage.limit("min_outflow_m3s"), stage.limit("max_outflow_m3s")
    floored, capped = stage.present[:, None] & (low > 0), stage.present[:, None] & (high < np.inf)
    below, above = (
        stage.block_penalty(f"outflow_violation_{side}_cost") for side in ("below", "above")
    )
    shortfall = lp.violation("outflow_shortfall_m3s", "hydro block", below, floored, low)
    overshoot = lp.violation("outflow_overshoot_m3s", "hydro block", above, capped)
    lower = np.where(floored, low, -np.inf)
    lp.rows("outflow_limits", outflow + shortfall - overshoot, lower, high, floored | capped)


def _add_channel(lp: StageBuilder, stage: HydroStage, name: str, is_open: Array) -> None:
    """min - shortfall <= spilled or diverted flow <= max + overshoot; only a priced miss is allowed."""
    low, high = stage.limit(f"min_{name}_m3s"), stage.limit(f"max_{name}_m3s")
    below, above = (
        stage.block_penalty(f"{name}_violation_{side}_cost") for side in ("below", "above")
    )
    floored = is_open & (low > 0) & ~np.isnan(below)
    capped = is_open & (high < np.inf) & ~np.isnan(above)
    most = np.where(capped, np.inf, high)
    flow = lp.columns(name, np.where(floored, 0.0, low), most, is_open & (most > 0))
    if stage.case.hydros.soft_limit_costs is None:
        return
    below, above = np.nan_to_num(below), np.nan_to_num(above)
    shortfall = lp.violation(f"{name}_shortfall_m3s", "hydro block", below, floored, low)
    overshoot = lp.violation(f"{name}_overshoot_m3s", "hydro block", above, capped)
    lower, upper = np.where(floored, low, -np.inf), np.where(capped, high, np.inf)
    lp.rows(f"{name}_limits", flow + shortfall - overshoot, lower, upper, floored | capped)
