"""`stages.json`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from forebay import ceilings
from forebay.files.fields import Document, Fraction, Id, NonNegative, Positive, Window

Month = Annotated[int, Field(ge=1, le=12)]
Day = Annotated[int, Field(ge=1, le=31)]


class Block(Document):
    id: Id
    name: str
    hours: Positive


class CVaR(Document):
    alpha: float = Field(gt=0, le=1)
    weight: Fraction = Field(alias="lambda")


class CVaRMeasure(Document):
    cvar: CVaR


class StateVariables(Document):
    storage: bool = True
    inflow_lags: bool = False


class OuterStage(Window):
    """A stage before or after the study."""

    id: Id


class SeasonalStage(OuterStage):
    season_id: Id | None = None


class StageEntry(SeasonalStage):
    blocks: list[Block] = Field(min_length=1, max_length=ceilings.BLOCKS)
    block_mode: Literal["parallel", "chronological"] = "parallel"
    num_openings: int | None = Field(None, ge=1, le=ceilings.OPENINGS)
    sampling_method: Literal[
        "saa", "lhs", "qmc_sobol", "qmc_halton", "selective", "historical_residuals"
    ] = "saa"
    risk_measure: CVaRMeasure | str = "expectation"
    state_variables: StateVariables | None = None
    annual_discount_rate_override: NonNegative | None = None


class Transition(Document):
    source_id: Id
    target_id: Id
    probability: Fraction
    annual_discount_rate_override: NonNegative | None = None


class NodeEntry(Document):
    id: Id
    stage_id: Id
    scenario_id: Id | None = None
    label: str | None = None


class PolicyGraph(Document):
    type: Literal["finite_horizon", "cyclic"]
    annual_discount_rate: NonNegative
    transitions: list[Transition] = Field(default_factory=list)
    nodes: list[NodeEntry] = Field(default_factory=list)


class Season(Document):
    id: int = Field(ge=0)
    label: str
    month_start: Month
    day_start: Day | None = None
    month_end: Month | None = None
    day_end: Day | None = None


class SeasonDefinitions(Document):
    cycle_type: Literal["monthly", "weekly", "custom"]
    seasons: list[Season] = Field(min_length=1)


def _few_enough(stages: Any) -> Any:
    # A limit on the field itself would be checked only after every stage had been.
    if isinstance(stages, list) and len(stages) > ceilings.STAGES:
        raise ValueError(f"{len(stages):,} stages exceed the limit of {ceilings.STAGES:,}")
    return stages


class StagesFile(Document):
    policy_graph: PolicyGraph
    stages: Annotated[list[StageEntry], Field(min_length=1), BeforeValidator(_few_enough)]
    season_definitions: SeasonDefinitions | None = None
    pre_study_stages: list[SeasonalStage] | None = None
    post_study_thermal_stages: list[OuterStage] | None = None
    post_study_water_stages: list[OuterStage] | None = None
