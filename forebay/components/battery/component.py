"""What the rest of the program asks of batteries."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from forebay.arrays import Array
from forebay.components.battery.audit import BatteryAudit
from forebay.components.battery.cycle import STATE, add_batteries
from forebay.components.battery.reading import read_batteries
from forebay.components.battery.records import Batteries
from forebay.components.battery.review import review_batteries
from forebay.components.core.blocks import nothing_to_merge
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    Dual,
    LimitNames,
    MixLayer,
    Results,
    Supply,
)
from forebay.components.core.states import StateKind
from forebay.components.core.study import Study, StudyStage
from forebay.files.origins import OWN_FILE
from forebay.lp.prices import Prices


def _source(study: Study, value: float) -> str:
    return study.origins.of_key("batteries", OWN_FILE)


def _limit(lower: str, upper: str, *, first_stage_only: bool = False) -> LimitNames:
    return LimitNames(lower, upper, (OWN_FILE,), first_stage_only=first_stage_only, source=_source)


def _power_mw(stage: StudyStage, results: Results) -> Iterator[Supply]:
    bus = stage.case[Batteries].bus
    yield Supply(results["battery_discharge_mw"], bus)
    yield Supply(-results["battery_charge_mw"], bus)


def _capacity_mw(stage: StudyStage) -> Array:
    return np.outer(stage.case[Batteries].max_mw[stage.index], np.ones(stage.blocks))


def _of_upper_limits(prices: Prices, rows: str) -> Array:
    """A limit of 0, as in an outage, has no one dual, and is left out."""
    has_room = prices.problem.row_upper > 0
    return prices.by_row(np.where(has_room, prices.duals.clip(max=0), 0.0), rows)


def _capacity_dual(study: Study, prices: Prices) -> Array:
    last_day = prices.by_column(prices.of_capacities, "battery_level")
    return np.asarray((last_day + _of_upper_limits(prices, "battery_first_day")).sum(axis=2))


BATTERY = Component(
    name="battery",
    noun="battery",
    records={"battery": Batteries},
    read=read_batteries,
    review=review_batteries,
    add_to=add_batteries,
    states=(
        StateKind(
            name=STATE,
            unit="MWh",
            start=lambda study, key: float(study.case[Batteries].initial_mwh[key.entity]),
        ),
    ),
    # A plan's mean over the blocks has the same gain a day, and needs no room to cycle in.
    merge_blocks=nothing_to_merge,
    limits={
        "battery_power": _limit("", "max_mw"),
        "battery_level": _limit("energy when empty", "capacity_mwh"),
        "battery_first_day": _limit("energy when empty", "capacity_mwh"),
        "battery_carried_in": _limit("initial_mwh", "initial_mwh", first_stage_only=True),
    },
    variables={
        name: ConstraintVariable.of(name)
        for name in ("battery_charge", "battery_discharge", "battery_stored")
    },
    duals={
        "battery_power": Dual(
            "battery block",
            "currency/MW",
            find=lambda study, prices: _of_upper_limits(prices, "battery_power"),
        ),
        "battery_capacity": Dual("battery", "currency/MWh", "battery_level", _capacity_dual),
    },
    savings={
        "battery_power_dual": ("Battery power", "MW"),
        "battery_capacity_dual": ("Battery capacity", "MWh"),
    },
    units={"battery_cycles": "cycles"},
    power_mw=_power_mw,
    capacity_mw=_capacity_mw,
    audit=BatteryAudit,
    mix=MixLayer("Batteries", "battery_discharge_mw", 5),
)
