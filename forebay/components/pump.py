"""Pumping stations, which draw power to move water from one plant to another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from forebay.arrays import Array, array_over
from forebay.components.core.blocks import Merged
from forebay.components.core.case import Case
from forebay.components.core.component import (
    Component,
    ConstraintVariable,
    LimitNames,
    Listing,
    Results,
    Supply,
)
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import StudyStage
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.records import ABSENT, HM3_PER_M3S_HOUR
from forebay.components.hydro.variables import volume_of
from forebay.components.load_balance import feed_power
from forebay.components.water_balance import WATER_BY_BLOCK
from forebay.files.fields import Commissioned, Document, Id, NonNegative
from forebay.files.findings import Findings
from forebay.files.layouts import BY_BLOCK, Layout
from forebay.lp.builder import StageBuilder

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings


FILE, BOUNDS = "system/pumping_stations.json", "constraints/pumping_bounds"


class FlowRange(Document):
    min_m3s: NonNegative
    max_m3s: NonNegative


class Pump(Commissioned):
    bus_id: Id
    source_hydro_id: Id
    destination_hydro_id: Id
    consumption_mw_per_m3s: NonNegative
    flow: FlowRange


@dataclass(frozen=True, kw_only=True)
class Pumps:
    id: Array = array_over("pump")
    name: Array = array_over("pump")
    bus: Array = array_over("pump")
    source: Array = array_over("pump")
    destination: Array = array_over("pump")
    consumption_mw_per_m3s: Array = array_over("pump")
    min_m3s: Array = array_over("stage pump block")
    max_m3s: Array = array_over("stage pump block")


def _read(reading: CaseReading) -> list[Pumps]:
    pumps = reading.entries["pump"]
    bounds = reading.table(BOUNDS, "pump")
    low, high = bounds.ranges(
        "min_m3s", "max_m3s", pumps.column("flow.min_m3s"), pumps.column("flow.max_m3s")
    )
    return [
        Pumps(
            id=pumps.ids,
            name=pumps.names,
            bus=reading.positions("pump", "bus_id", "bus"),
            source=reading.positions("pump", "source_hydro_id", "hydro"),
            destination=reading.positions("pump", "destination_hydro_id", "hydro"),
            consumption_mw_per_m3s=pumps.column("consumption_mw_per_m3s"),
            min_m3s=low,
            max_m3s=high,
        )
    ]


def _review(case: Case, settings: Settings, findings: Findings) -> None:
    pumps, absent = case[Pumps], case.hydros.phase == ABSENT
    wrong = pumps.max_m3s.any(axis=2) & (absent[:, pumps.source] | absent[:, pumps.destination])
    findings.errors_where(
        wrong.any(axis=0),
        FILE,
        lambda p: (
            f"station {pumps.id[p]} ({pumps.name[p]})",
            f"it serves at stage {case.stages.id[wrong[:, p].argmax()]}, when one of its plants does not",
        ),
        "Set its entry_stage_id or exit_stage_id",
    )


def _add_to(lp: StageBuilder, study_stage: StudyStage) -> None:
    """least <= pumped <= most, in m3/s, and each m3/s draws its power from the pump's bus."""
    stage, pumps = HydroStage(study_stage), study_stage.case[Pumps]
    pumped = lp.columns("pumped", stage.by_block(pumps.min_m3s), stage.by_block(pumps.max_m3s))
    lp.report("pumped_m3s", "pump block", pumped)
    lp.feed(
        WATER_BY_BLOCK, stage.sent(pumped, pumps.destination) - stage.sent(pumped, pumps.source)
    )
    lp["pumping_power"] = pumped * pumps.consumption_mw_per_m3s[:, None]
    feed_power(lp, stage, lp["pumping_power"] * -1.0, pumps.bus)


def _power_mw(stage: StudyStage, results: Results) -> Iterator[Supply]:
    pumps = stage.case[Pumps]
    yield Supply(-results["pumped_m3s"] * pumps.consumption_mw_per_m3s[:, None], pumps.bus)


def _water_hm3(stage: StudyStage, results: Results) -> Iterator[Supply]:
    pumped_hm3 = results["pumped_m3s"] @ (HM3_PER_M3S_HOUR * stage.block_hours)
    yield Supply(-pumped_hm3, stage.case[Pumps].source)
    yield Supply(pumped_hm3, stage.case[Pumps].destination)


PUMP = Component(
    name="pump",
    noun="pumping station",
    records={"pump": Pumps},
    listing=Listing(FILE, "pumping_stations", Pump, ranges=("flow.{}_m3s",)),
    tables={BOUNDS: Layout("pumping_station_id stage_id", "", "min_m3s max_m3s", BY_BLOCK)},
    read=_read,
    review=_review,
    add_to=_add_to,
    merge_blocks=lambda study, blocks: Merged(
        [blocks.averaged(study.case[Pumps], "min_m3s", "max_m3s")]
    ),
    limits={
        "pumped": LimitNames("min_m3s", "max_m3s", (FILE, f"{BOUNDS}.parquet"), hides_zero=True)
    },
    variables={
        "pumping_flow": ConstraintVariable.of("pumped"),
        "pumping_power": ConstraintVariable.of("pumping_power"),
        "pumping_volume": volume_of("pumped"),
    },
    power_mw=_power_mw,
    water_hm3=_water_hm3,
)
