"""The water balance of each plant, and pumping between plants."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.components.core.case import HM3_PER_M3S_HOUR
from forebay.components.core.study import StudyStage
from forebay.lp.builder import StageBuilder
from forebay.lp.terms import Terms


def add_water_balance(lp: StageBuilder, stage: StudyStage) -> None:
    """storage after - storage before = arrivals - releases - consumption, in hm3 by period.

    A plant out of service keeps its storage, and its water goes to the next plant in service.
    """
    hydros, pumps, every = stage.case.hydros, stage.case.pumps, np.arange(stage.plants)

    def sent(flow: Terms, targets: Array) -> Terms:
        return flow.sum_into(stage.receiver(targets), stage.plants)

    pumped = lp.columns("pumped", stage.by_block(pumps.min_m3s), stage.by_block(pumps.max_m3s))
    lp.report("pumped_m3s", "pump block", pumped)
    from_upstream = sent(lp["delivered"], hydros.downstream) + sent(
        lp["diversion"], hydros.diversion_target
    )
    local = sent(lp["local_inflow"], every)[:, None]
    lp["total_inflow"] = from_upstream + local
    by_block = from_upstream + sent(pumped, pumps.destination) - sent(pumped, pumps.source)
    by_block = by_block - lp["outflow"] - lp["diversion"]
    steady = (
        local + sent(lp["bought_inflow"] - lp["withdrawal"], every)[:, None] - lp["evaporation"]
    )
    if len((sites := stage.case.sites).id):
        returned = sent(lp["irrigation"] * sites.return_share, sites.return_to)
        steady += (returned - sent(lp["irrigation"], sites.source))[:, None]
    gain = stage.volume_hm3(by_block) + steady * (HM3_PER_M3S_HOUR * stage.period_hours)
    duals = lp.rows("water_balance", lp["storage"][:, 1:] - lp["storage"][:, :-1] - gain, 0.0, 0.0)
    value = (duals * (-stage.period_hours / stage.hours)).sum(1)
    lp.report("water_value_per_hm3", "hydro", value, dual=True)
