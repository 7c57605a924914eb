"""Each battery's energy, added up again from what it charged and discharged."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.battery.cycle import repeats
from forebay.components.battery.records import Batteries
from forebay.components.core.component import Results
from forebay.components.core.study import Study, StudyStage


class BatteryAudit:
    """Levels must follow from the flows, join up between days and stages, and fit on every day."""

    def __init__(self, study: Study, stages: Array) -> None:
        self._study, self._stages = study, stages
        self._carried_mwh = study.case[Batteries].initial_mwh

    def miss(self, step: int, results: Results) -> float:
        stage = StudyStage(self._study, self._stages[step])
        batteries, days = stage.case[Batteries], repeats(stage)
        if step == 0:
            self._carried_mwh = batteries.initial_mwh
        charge_mw, discharge_mw = results["battery_charge_mw"], results["battery_discharge_mw"]
        gain_mw = charge_mw * batteries.round_trip_efficiency[:, None] - discharge_mw
        gained_mwh = np.cumsum(gain_mw * (stage.block_hours / days), axis=2)
        last_day_mwh = results["battery_stored_mwh"]
        final_mwh, daily_gain_mwh = last_day_mwh[..., -1], gained_mwh[..., -1]
        start_mwh = final_mwh - days * daily_gain_mwh
        arrived_mwh = np.where(batteries.carries, self._carried_mwh, final_mwh)
        self._carried_mwh = final_mwh

        capacity_mwh = batteries.capacity_mwh[stage.index]
        held_before_mwh = batteries.capacity_mwh[self._stages[max(step - 1, 0)]]
        shrinkage_mwh = (np.maximum(held_before_mwh, arrived_mwh) - capacity_mwh).clip(min=0)
        levels_mwh = np.dstack([start_mwh, start_mwh[..., None] + gained_mwh, last_day_mwh])
        power_mw = batteries.max_mw[stage.index, :, None]
        misses_mwh = (
            np.abs(last_day_mwh - gained_mwh - (final_mwh - daily_gain_mwh)[..., None]),
            (start_mwh - arrived_mwh) / days,
            (arrived_mwh - shrinkage_mwh - start_mwh) / days,
            -levels_mwh / days,
            (levels_mwh - capacity_mwh[:, None]) / days,
            charge_mw + discharge_mw - power_mw,
        )
        size_mwh = max(batteries.capacity_mwh.max(), batteries.max_mw.max())
        return float(ratio(max(miss_mwh.max() for miss_mwh in misses_mwh), size_mwh))
