"""A battery's part of the stage LP: one cycle through the blocks, which repeats day after day."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.components.battery.records import Batteries
from forebay.components.core.study import StudyStage
from forebay.components.load_balance import feed_power
from forebay.lp.builder import StageBuilder, StateKey
from forebay.lp.terms import Terms

STATE = "battery_energy"


def repeats(stage: StudyStage) -> float:
    """Return how often the blocks come round: once a day, or just once if they are chronological."""
    return 1.0 if stage.chronological else max(stage.hours / 24, 1.0)


def add_batteries(lp: StageBuilder, stage: StudyStage) -> None:
    """level after a block = level before + (efficiency x charge - discharge) x its hours a day.

    Levels are those of the stage's last day, in MWh. A battery may switch back and forth within
    a block, so charge + discharge <= max_mw.
    """
    batteries, t, days = stage.case[Batteries], stage.index, repeats(stage)
    capacity_mwh = batteries.capacity_mwh[t]
    zeros = np.zeros((len(batteries.id), stage.blocks))
    charge = lp.columns("battery_charge", zeros, np.inf)
    discharge = lp.columns("battery_discharge", zeros, np.inf)
    lp.rows("battery_power", charge + discharge, upper=batteries.max_mw[t, :, None])

    at_midnight = lp.columns("battery_day_start", np.full(len(batteries.id), -np.inf), np.inf)
    after = lp.columns("battery_level", zeros, capacity_mwh[:, None])
    before = Terms.stack([at_midnight, *(after[:, b] for b in range(stage.blocks - 1))], axis=1)
    gain_mw = charge * batteries.round_trip_efficiency[:, None] - discharge
    balance = after - before - gain_mw * (stage.block_hours / days)
    duals = lp.rows("battery_balance", balance, 0.0, 0.0)
    _join_days(lp, stage, before, after[:, -1])

    lp["battery_stored"] = after
    if stage.study.is_relaxation:
        # A limit on the level in each block holds for their mean, which is not the last level.
        lp.columns("battery_stored", zeros, capacity_mwh[:, None])
    discharged_mwh = (discharge * stage.block_hours).sum(1)
    lp.charge("battery", discharged_mwh * batteries.cost_per_mwh[t])
    feed_power(lp, stage, discharge - charge, batteries.bus)
    lp.report("battery_charge_mw", "battery block", charge)
    lp.report("battery_discharge_mw", "battery block", discharge)
    lp.report("battery_stored_mwh", "battery block", lp["battery_stored"])
    lp.report("battery_cycles", "battery", discharged_mwh * ratio(1.0, capacity_mwh))
    lp.report("battery_value_per_mwh", "battery block", duals * (-1 / days), dual=True)


def _join_days(lp: StageBuilder, stage: StudyStage, before: Terms, final: Terms) -> None:
    """final level = energy carried in + days x a day's gain; if none is carried, that gain is 0.

    Levels move by the same gain every day, so they fit on all days if they do on the first and last.
    """
    batteries, days = stage.case[Batteries], repeats(stage)
    carries, capacity_mwh = batteries.carries, batteries.capacity_mwh[stage.index]
    most_in_mwh = most_arriving_mwh(stage)
    carried_in = lp.columns("battery_carried_in", 0.0, most_in_mwh, carries)
    shrinks = carries & (most_in_mwh > capacity_mwh)
    lost = lp.columns("battery_lost", 0.0, most_in_mwh - capacity_mwh, shrinks)
    carried_out = final * np.where(carries, 1.0, 0.0)
    daily_gain = final - before[:, 0]
    lp.rows("battery_carry", carried_out - carried_in + lost - daily_gain * days, 0.0, 0.0)

    # The first day starts from what is carried in, which fits unless the capacity has shrunk.
    may_not_fit = np.outer(carries & (days > 1), np.ones(stage.blocks, bool))
    may_not_fit[:, 0] = shrinks
    first_day = before - daily_gain[:, None] * (days - 1)
    lp.rows("battery_first_day", first_day, 0.0, capacity_mwh[:, None], may_not_fit)
    lp.carry(lp.state_in, carried_in, lambda battery: StateKey(STATE, battery))
    lp.carry(lp.state_out, carried_out, lambda battery: StateKey(STATE, battery))


def most_arriving_mwh(stage: StudyStage) -> Array:
    """Return the most that each battery can hold as the stage begins."""
    batteries, t = stage.case[Batteries], stage.index
    held_mwh = [batteries.capacity_mwh[t]]
    held_mwh.append(batteries.capacity_mwh[t - 1] if t else batteries.initial_mwh)
    if t == stage.case.stages.cycle_start:
        held_mwh.append(batteries.capacity_mwh[-1])
    return np.asarray(np.max(held_mwh, axis=0))
