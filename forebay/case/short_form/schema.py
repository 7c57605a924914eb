"""The short form: the sections of `forebay.toml` that stand for a whole case."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from forebay import ceilings
from forebay.calendar.days import HOURS_A_DAY
from forebay.calendar.varying import (
    Availability,
    ByStage,
    Limit,
    PositiveByStage,
    Price,
    Share,
    SignedByStage,
    StorageLimit,
)
from forebay.components.battery.records import Battery
from forebay.components.irrigation import Site
from forebay.files.fields import Document, Fraction, Name, NonNegative, Positive


def _first_day(value: Any) -> Any:
    return f"{value}-01" if isinstance(value, str) and len(value) == 7 else value


class StudySection(Document):
    start: Annotated[date, BeforeValidator(_first_day)]
    months: int | None = Field(None, ge=1, le=ceilings.STAGES)
    weeks: int | None = Field(None, ge=1, le=ceilings.STAGES)
    week_numbering: Literal["iso", "from_january_1"] | None = None
    to_month_end: bool = False
    seasons: Literal["weeks", "months"] | None = None
    blocks_a_day: int | None = Field(None, ge=1, le=HOURS_A_DAY)
    load_mw: Limit | None = None
    price_per_mwh: Price | None = None
    max_purchase_mw: Limit | None = None
    annual_discount_rate: float = Field(0.0, ge=0, lt=1)
    openings: int = Field(10, ge=1, le=ceilings.OPENINGS)
    iterations: int | None = Field(None, ge=1)
    gap_percent: float | None = Field(None, gt=0, allow_inf_nan=False)
    scenarios: int = Field(200, ge=0, le=ceilings.SCENARIOS)
    cvar_weight: Fraction = 0.0
    cvar_tail: float = Field(0.25, gt=0, le=1)


class ShortBlock(Document):
    name: Name
    hours_a_day: PositiveByStage
    load_factor: ByStage | None = None


class RiverLimits(Document):
    """What may be limited or priced at any place on a river."""

    name: Name
    min_storage_hm3: StorageLimit | None = None
    max_storage_hm3: StorageLimit | None = None
    min_outflow_m3s: Limit | None = None
    max_outflow_m3s: Limit | None = None
    min_spillage_m3s: Limit | None = None
    max_spillage_m3s: Limit | None = None
    min_diversion_m3s: Limit | None = None
    max_diversion_m3s: Limit | None = None
    spillage_cost: ByStage | None = None
    diversion_cost: ByStage | None = None
    outflow_violation_below_cost: ByStage | None = None
    outflow_violation_above_cost: ByStage | None = None
    spillage_violation_below_cost: ByStage | None = None
    spillage_violation_above_cost: ByStage | None = None
    diversion_violation_below_cost: ByStage | None = None
    diversion_violation_above_cost: ByStage | None = None
    daily_cycle: bool | None = None


class PlantLimits(RiverLimits):
    min_turbined_m3s: Limit | None = None
    max_turbined_m3s: Limit | None = None
    min_generation_mw: Limit | None = None
    max_generation_mw: Limit | None = None
    turbined_cost: ByStage | None = None
    turbined_violation_below_cost: ByStage | None = None
    generation_violation_below_cost: ByStage | None = None


class RiverNode(RiverLimits):
    """A confluence, a gauge, an intake or a dam: a place on the river without a plant."""

    downstream: str | None = None
    diversion_to: str | None = None
    initial_storage_hm3: NonNegative | None = None
    inflow_m3s: SignedByStage | None = None
    recent_inflows_m3s: list[float] = Field(default_factory=list, max_length=ceilings.LAG_ORDER)


class ShortHydro(RiverNode, PlantLimits):
    max_storage_hm3: StorageLimit
    productivity_mw_per_m3s: PositiveByStage | None = None
    bus: str | None = None


class ThermalLimits(Document):
    name: Name
    min_mw: Limit | None = None
    max_mw: Limit | None = None
    cost_per_mwh: ByStage | None = None


class ShortThermal(ThermalLimits):
    max_mw: Limit
    cost_per_mwh: ByStage
    bus: str | None = None


class SourceLimits(Document):
    name: Name
    max_mw: ByStage | None = None
    curtailment_cost: ByStage | None = None


class ShortSource(SourceLimits):
    """Wind, solar, or any plant whose output the weather sets."""

    max_mw: ByStage
    profile: Availability
    uncertainty: ByStage | None = None
    allow_curtailment: bool = True
    bus: str | None = None


class PumpLimits(Document):
    name: Name
    min_m3s: Limit | None = None
    max_m3s: Limit | None = None
    max_mw: Limit | None = None


class ShortPump(PumpLimits):
    source: Name
    target: Name
    consumption_mw_per_m3s: Positive | None = None
    bus: str | None = None


class Tier(Document):
    """A tier of shed load. Without a depth it has no limit."""

    cost: ByStage
    depth_mw: Limit | None = None
    load_share: Share | None = None


class Shedding(Document):
    deficit_cost: PositiveByStage | None = None
    deficit_segments: list[Tier] | None = Field(None, min_length=1, max_length=100)
    excess_cost: ByStage | None = None


class BusLimits(Shedding):
    name: Name
    load_mw: Limit | None = None


class ShortBus(BusLimits):
    price_per_mwh: Price | None = None
    max_purchase_mw: Limit | None = None


class LineLimits(Document):
    name: Name | None = None
    max_mw: Limit | None = None
    reverse_mw: Limit | None = None
    exchange_cost: ByStage | None = None


class ShortLine(LineLimits):
    source: str
    target: str
    max_mw: Limit


class Outage(Document):
    """Capacity that is out from the first date until the day before the second."""

    plant: Name | None = None
    line: Name | None = None
    start_date: date
    end_date: date | None = None
    lost_mw: NonNegative | None = None  # all of it, unless it is given


class Penalties(Shedding):
    exchange_cost: ByStage | None = None
    spillage_cost: ByStage | None = None
    turbined_cost: ByStage | None = None
    outflow_violation_below_cost: ByStage | None = None
    inflow_nonnegativity_cost: ByStage | None = None


class ShortCase(Document):
    study: StudySection
    blocks: list[ShortBlock] = Field(default_factory=list)
    hydros: list[ShortHydro] = Field(default_factory=list)
    river_nodes: list[RiverNode] = Field(default_factory=list)
    thermals: list[ShortThermal] = Field(default_factory=list)
    sources: list[ShortSource] = Field(default_factory=list)
    pumps: list[ShortPump] = Field(default_factory=list)
    batteries: list[Battery] = Field(default_factory=list)
    buses: list[ShortBus] = Field(default_factory=list)
    lines: list[ShortLine] = Field(default_factory=list)
    outages: list[Outage] = Field(default_factory=list)
    penalties: Penalties = Field(default_factory=Penalties)
    irrigation: list[Site] = Field(default_factory=list)

    @property
    def cascade(self) -> list[RiverNode]:
        """The plants, and then the river nodes."""
        return [*self.hydros, *self.river_nodes]


# A case without buses has this one, whose keys stand under [study].
ONLY_BUS, KEYS_OF_ONLY_BUS = "system", ("load_mw", "price_per_mwh", "max_purchase_mw")
# Settings of any case, which the short form's defaults heed.
HEEDED_SETTINGS = ("irrigation",)
# The lists that may also be tables.
LISTS: dict[str, type[Document]] = {
    "blocks": ShortBlock,
    "hydros": ShortHydro,
    "river_nodes": RiverNode,
    "thermals": ShortThermal,
    "sources": ShortSource,
    "pumps": ShortPump,
    "batteries": Battery,
    "buses": ShortBus,
    "lines": ShortLine,
    "outages": Outage,
}
