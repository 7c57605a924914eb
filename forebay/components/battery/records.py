"""The keys of a battery in `forebay.toml`, and those of a case as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic import Field

from forebay.arrays import Array, array_over
from forebay.calendar.varying import ByStage
from forebay.files.fields import Document, Name, NonNegative

if TYPE_CHECKING:
    from forebay.components.core.case import Case


class Battery(Document):
    name: Name
    bus: Name | None = None
    max_mw: ByStage
    capacity_mwh: ByStage
    round_trip_efficiency: float = Field(gt=0, le=1)
    cost_per_mwh: ByStage | None = None
    initial_mwh: NonNegative | None = None  # with it, the battery carries energy between stages


@dataclass(frozen=True, kw_only=True)
class Batteries:
    """Energy is counted as it can be delivered, so all losses fall on charging."""

    id: Array = array_over("battery")
    name: Array = array_over("battery")
    bus: Array = array_over("battery")
    round_trip_efficiency: Array = array_over("battery")
    carries: Array = array_over("battery")  # whether its energy is a state
    initial_mwh: Array = array_over("battery")
    max_mw: Array = array_over("stage battery")
    capacity_mwh: Array = array_over("stage battery")
    cost_per_mwh: Array = array_over("stage battery")  # of what it discharges


def batteries_of(case: Case) -> Batteries | None:
    found: Batteries | None = case.records.get(Batteries.__name__)
    return found
