"""Notices of batteries that will not do what their author is likely to expect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.battery.records import Batteries
from forebay.components.battery.waste import disposal_savings_per_mwh, gain_per_mwh_discharged
from forebay.components.core.case import Case
from forebay.files.documents import entry_label
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings

_SHORTEST_HOURS = 0.1  # at full power


def review_batteries(case: Case, settings: Settings, findings: Findings) -> None:
    batteries, stages = case[Batteries], case.stages
    hours = ratio(batteries.capacity_mwh.max(axis=0), batteries.max_mw.max(axis=0))
    is_daily = ~batteries.carries

    def notice(concerned: Array, key: str, problem: str, fix: str) -> None:
        if len(found := np.flatnonzero(concerned)):
            entry = entry_label("batteries", found[0], {"name": batteries.name[found[0]]})
            place = f"{entry}.{key}".rstrip(".")
            others = f" (and so for {len(found) - 1} more)" if len(found) > 1 else ""
            findings.notice(OWN_FILE, place, problem + others, fix)

    if (stages.block_count == 1).all():
        problem = "with one block a stage there is no peak to move energy to, so it stays idle"
        notice(is_daily, "", problem, "Divide the day into blocks")
    elif not stages.chronological.all():
        problem = "it holds over a day's output, but ends each day as it began"
        fix = "To let it carry energy from stage to stage, give initial_mwh"
        notice(is_daily & (hours > 24), "capacity_mwh", problem, fix)
    is_coarse = stages.chronological & (stages.block_count > 1)
    if (is_coarse & (stages.hours > 24 * stages.block_count / 2)).any():
        problem = "chronological blocks do not repeat, and these are too long for a daily cycle"
        notice(hours <= 24, "", problem, 'Use block_mode "parallel", or shorter blocks')
    problem, fix = "it lasts under six minutes at max_mw", "Give MWh and MW; is one in kW or GWh?"
    notice((hours > 0) & (hours < _SHORTEST_HOURS), "capacity_mwh", problem, fix)

    worth = disposal_savings_per_mwh(case).max(axis=1, initial=0)
    gain = gain_per_mwh_discharged(worth, batteries.round_trip_efficiency)
    wastes = np.asarray((gain > batteries.cost_per_mwh).any(axis=0))
    problem = "in a surplus it will cycle only to lose energy, as spill or curtailment costs more"
    fix = f"To stop that, raise it above {gain[:, wastes].max(initial=0):.3g}"
    notice(wastes, "cost_per_mwh", problem, fix)
