"""Water that leaves the river: evaporation and withdrawal."""

from __future__ import annotations

import numpy as np

from forebay.components.hydro.cascade import HydroStage
from forebay.lp.builder import StageBuilder

EVAPORATION_MARGIN = 2.0


def add_evaporation(lp: StageBuilder, stage: HydroStage) -> None:
    """evaporation = base + slope x mean storage + overshoot - shortfall, in m3/s by period.

    It stays between zero and twice its value at full storage.
    """
    hydros, t = stage.case.hydros, stage.index
    base, slope = (
        values[t] * stage.present
        for values in (hydros.evaporation_base_m3s, hydros.evaporation_slope)
    )
    evaporates = ((base != 0) | (slope != 0))[:, None] & (stage.period_hours > 0)
    most = EVAPORATION_MARGIN * (base + slope * hydros.max_storage_hm3[t])[:, None]
    low, high = np.minimum(most, 0), np.maximum(most, 0)
    evaporation = lp["mean_storage"] * slope[:, None] + base[:, None]
    # Where storage is fixed, these limits are bounds and need no row.
    fixed = (
        ~stage.cascade.stores[:, None]
        & (low <= evaporation.constant)
        & (evaporation.constant <= high)
    )
    room = {"overshoot": high - evaporation.constant, "shortfall": evaporation.constant - low}
    share = stage.period_hours / stage.hours
    for name, side, sign in (("overshoot", "pos", 1.0), ("shortfall", "neg", -1.0)):
        slack = lp.columns(
            f"evaporation_{name}", 0.0, np.where(fixed, room[name], np.inf), evaporates
        )
        cost = stage.penalty(f"evaporation_violation_{side}_cost")[:, None] * stage.period_hours
        lp.charge(f"evaporation_{name}", slack * cost)
        lp.report(f"evaporation_{name}_m3s", "hydro", (slack * share).sum(1))
        evaporation += slack * sign
    lp.rows("evaporation_cap", evaporation, low, high, evaporates & ~fixed)
    lp["evaporation"] = evaporation
    lp.report("evaporation_m3s", "hydro", (evaporation * share).sum(1))


def add_withdrawal(lp: StageBuilder, stage: HydroStage) -> None:
    """withdrawal = target - shortfall + overshoot, in m3/s, and never of the opposite sign."""
    target = stage.case.hydros.withdrawal_m3s[stage.index]
    cost = {
        side: stage.penalty(f"water_withdrawal_violation_{side}_cost") * stage.hours
        for side in ("neg", "pos")
    }
    shortfall = lp.violation(
        "withdrawal_shortfall_m3s",
        "hydro",
        cost["neg"],
        target != 0,
        np.where(target > 0, target, np.inf),
    )
    overshoot = lp.violation(
        "withdrawal_overshoot_m3s",
        "hydro",
        cost["pos"],
        target != 0,
        np.where(target < 0, -target, np.inf),
    )
    lp["withdrawal"] = overshoot - shortfall + target
    lp.report("withdrawal_m3s", "hydro", lp["withdrawal"])
