"""The short form: the sections of `forebay.toml` that stand for a whole case."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from forebay import ceilings
from forebay.components.core.penalties import DeficitSegment
from forebay.components.irrigation import Site
from forebay.files.fields import Document, Fraction, Monthly, Name, NonNegative, Positive


def _first_day(value: Any) -> Any:
    return f"{value}-01" if isinstance(value, str) and len(value) == 7 else value


class StudySection(Document):
    start: Annotated[date, BeforeValidator(_first_day)]
    months: int = Field(ge=1, le=ceilings.STAGES)
    load_mw: Monthly | None = None
    price_per_mwh: Monthly | None = None
    annual_discount_rate: float = Field(0.0, ge=0, lt=1)
    openings: int = Field(10, ge=1, le=ceilings.OPENINGS)
    iterations: int | None = Field(None, ge=1)
    gap_percent: float | None = Field(None, gt=0, allow_inf_nan=False)
    scenarios: int = Field(200, ge=0, le=ceilings.SCENARIOS)
    cvar_weight: Fraction = 0.0
    cvar_tail: float = Field(0.25, gt=0, le=1)


class TurbineSize(NamedTuple):
    max_m3s: float
    max_mw: float
    mw_per_m3s: float


class ShortHydro(Document):
    name: Name
    max_storage_hm3: NonNegative
    min_storage_hm3: NonNegative = 0.0
    initial_storage_hm3: NonNegative | None = None
    max_turbined_m3s: Positive | None = None
    max_generation_mw: NonNegative | None = None
    productivity_mw_per_m3s: Positive | None = None
    min_outflow_m3s: NonNegative = 0.0
    downstream: str | None = None
    bus: str | None = None
    recent_inflows_m3s: list[float] = Field(default_factory=list, max_length=ceilings.LAG_ORDER)

    @property
    def turbines(self) -> TurbineSize:
        """All three figures, of which two are given."""
        flow, power = self.max_turbined_m3s, self.max_generation_mw
        rate = self.productivity_mw_per_m3s or (power or 0.0) / (flow or 1.0)
        flow = flow or (power or 0.0) / (rate or 1.0)
        return TurbineSize(flow, flow * rate if power is None else power, rate)


class RiverNode(Document):
    """A confluence, a gauge, an intake or a dam: a place on the river without a plant."""

    name: Name
    downstream: str | None = None
    min_outflow_m3s: NonNegative = 0.0
    max_storage_hm3: NonNegative = 0.0
    min_storage_hm3: NonNegative = 0.0
    initial_storage_hm3: NonNegative | None = None
    recent_inflows_m3s: list[float] = Field(default_factory=list, max_length=ceilings.LAG_ORDER)

    def as_hydro(self) -> ShortHydro:
        return ShortHydro(**self.model_dump(), max_generation_mw=0.0)


class ShortThermal(Document):
    name: Name
    max_mw: NonNegative
    cost_per_mwh: NonNegative
    min_mw: NonNegative = 0.0
    bus: str | None = None


class ShortBus(Document):
    name: Name
    load_mw: Monthly | None = None
    price_per_mwh: Monthly | None = None


class ShortLine(Document):
    source: str
    target: str
    max_mw: NonNegative
    reverse_mw: NonNegative | None = None


class Penalties(Document):
    deficit_cost: Positive | None = None
    deficit_segments: list[DeficitSegment] | None = Field(None, min_length=1)
    excess_cost: NonNegative | None = None
    exchange_cost: NonNegative | None = None
    spillage_cost: NonNegative | None = None
    turbined_cost: NonNegative | None = None
    outflow_violation_below_cost: NonNegative | None = None
    inflow_nonnegativity_cost: NonNegative | None = None


class ShortCase(Document):
    study: StudySection
    hydros: list[ShortHydro] = Field(min_length=1)
    river_nodes: list[RiverNode] = Field(default_factory=list)
    thermals: list[ShortThermal] = Field(default_factory=list)
    buses: list[ShortBus] = Field(default_factory=list)
    lines: list[ShortLine] = Field(default_factory=list)
    penalties: Penalties = Field(default_factory=Penalties)
    irrigation: list[Site] = Field(default_factory=list)  # a setting, which the penalties heed

    @property
    def cascade(self) -> list[ShortHydro]:
        """The plants, and then the river nodes as plants without turbines."""
        return [*self.hydros, *(node.as_hydro() for node in self.river_nodes)]
