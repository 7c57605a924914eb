"""`config.json`, and the sections that `forebay.toml` adds to it."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field

from forebay import ceilings
from forebay.case.settings.regimes import RegimeSettings
from forebay.components.battery.records import Battery
from forebay.components.irrigation import Site
from forebay.components.market.settings import PriceSettings
from forebay.files.fields import Document, NonNegative, Positive, YearRange
from forebay.files.spelling import Spelling

Count = Annotated[int, Field(ge=1)]


class Estimation(Document):
    max_order: int = Field(6, ge=0, le=ceilings.LAG_ORDER)
    order_selection: Literal["pacf", "pacf_annual"] = "pacf"
    min_observations_per_season: int = Field(30, ge=0)
    max_coefficient_magnitude: Positive | None = None
    history_years: YearRange | None = None
    round_steady_seasons: bool | None = None  # unless it is false, as in Novomodelo

    @property
    def rounds(self) -> bool:
        return self.round_steady_seasons is not False


class NonNegativity(Document):
    method: Literal["none", "truncation", "penalty", "truncation_with_penalty"] = (
        "truncation_with_penalty"
    )


class Residual(Document):
    distribution: Literal["normal", "lognormal_3p", "multiplicative"] = "normal"

    @property
    def multiplies(self) -> bool:
        return self.distribution == "multiplicative"


class Modeling(Document):
    inflow_non_negativity: NonNegativity = Field(default_factory=NonNegativity)
    inflow_residual: Residual = Field(default_factory=Residual)
    cost_scale_factor: Positive | None = None
    line_losses: bool = False


class Scheme(Document):
    scheme: Literal["in_sample", "out_of_sample", "external", "historical"]


class OpeningSource(Document):
    source: Literal["generated", "file"]


class ScenarioSource(Document):
    seed: int | None = None
    inflow: Scheme | None = None
    load: Scheme | None = None
    ncs: Scheme | None = None
    historical_years: list[int] | YearRange | None = None
    openings: OpeningSource | None = None

    @property
    def schemes(self) -> dict[str, str]:
        """The forward scheme of each class of random data."""
        chosen = {"inflow": self.inflow, "load": self.load, "ncs": self.ncs}
        return {name: entry.scheme if entry else "in_sample" for name, entry in chosen.items()}

    @property
    def years(self) -> list[int] | None:
        """The pool of historical years, if the case restricts it."""
        pool = self.historical_years
        return list(range(pool.first, pool.to + 1)) if isinstance(pool, YearRange) else pool

    @property
    def openings_from_file(self) -> bool:
        return self.openings is not None and self.openings.source == "file"


class IterationRule(Document):
    type: Literal["iteration_limit"]
    limit: Count


class TimeRule(Document):
    type: Literal["time_limit"]
    seconds: Positive


class StallingRule(Document):
    type: Literal["bound_stalling"]
    iterations: Count
    tolerance: NonNegative


class GapRule(Document):
    type: Literal["gap"]
    tolerance: NonNegative | None = None
    relative_tolerance: NonNegative | None = None  # percent


Rule = Annotated[IterationRule | TimeRule | StallingRule | GapRule, Field(discriminator="type")]


class SampledPasses(Document):
    method: Literal["sampled"]
    forward_passes: int = Field(ge=1, le=ceilings.FORWARD_PASSES)
    first_iteration_trial_storage: Literal["forward", "storage_grid"] = "forward"


class Enumerated(Document):
    method: Literal["enumerated"]


class SampledScenarios(Document):
    method: Literal["sampled"]
    num_scenarios: int = Field(ge=1, le=ceilings.SCENARIOS)


class ReplayedScenarios(Document):
    method: Literal["replay"]


class Training(Document):
    enabled: bool = True
    selection: SampledPasses | Enumerated = Field(discriminator="method")
    stopping_rules: list[Rule] = Field(min_length=1)
    stopping_mode: Literal["any", "all"] = "any"
    gap_paths: int | None = Field(None, ge=0, le=ceilings.GAP_PATHS)  # 0 measures no gap
    tree_seed: int | None = None
    scenario_source: ScenarioSource | None = None
    cut_selection: dict[str, Any] | None = None
    parallelism: dict[str, Any] | None = None
    solver: dict[str, Any] | None = None


class Simulation(Document):
    enabled: bool = False
    selection: SampledScenarios | Enumerated | ReplayedScenarios | None = Field(
        None, discriminator="method"
    )
    scenario_source: ScenarioSource | None = None
    years: Positive | None = None
    cut_set: Literal["all", "active"] = "all"
    io_channel_capacity: int | None = None
    solver: dict[str, Any] | None = None


class BoundarySettings(Document):
    path: str
    strict: bool = False
    node: int | None = None
    regime: str | None = None
    match: Literal["id", "name"] | None = None
    missing: Literal["refuse", "zero"] = "refuse"
    extra: Literal["refuse", "hold", "zero"] = "refuse"
    plants: str | None = None  # the path of a table that pairs them with the other study's


class WarmStartSettings(Document):
    path: str
    use: Literal["cuts", "trial_points"] = "cuts"


class PolicySettings(Document):
    mode: Literal["fresh", "warm_start", "resume"] = "fresh"
    path: str = "./policy"
    boundary: BoundarySettings | None = None
    warm_start: WarmStartSettings | None = None
    terminal_water_value_per_hm3: dict[str, float] = Field(default_factory=dict)
    checkpointing: dict[str, Any] | None = None


class Horizon(Document):
    start: date | None = None
    align: Literal["exact", "stage"] = "exact"  # "stage" takes the stage that holds the date
    keep: Literal["end", "length"] = "end"


class Observed(Document):
    path: str
    refit: bool = False


class Engine(Document):
    """How the policy is trained. No choice here changes the optimum."""

    cuts: Literal["single", "multi"] = "single"
    shortcuts: Literal["auto", "on", "off"] = "auto"
    plane_reuse: bool | None = None
    lazy_cuts: bool | None = None
    reduce_lp: bool | None = None
    risk_sampling: bool | None = None
    lookahead: bool | None = None
    damping: bool | None = None
    relaxed_start: bool | None = None
    wide_passes: bool | None = None
    keep_to_explored: bool | None = None
    paths_per_unit: Count | None = None
    value_fixed_storage: bool | None = None  # for a study that ends on this one's cuts


class Settings(Document):
    note: str | None = None  # shown with every result
    seed: int | None = None  # replaces all other seeds
    horizon: Horizon | None = None
    observed: Observed | None = None
    estimation: Estimation = Field(default_factory=Estimation)
    regimes: RegimeSettings | None = None
    prices: PriceSettings | None = None
    irrigation: list[Site] | None = Field(None, max_length=ceilings.SHORT_ENTRIES)
    batteries: list[Battery] | None = Field(None, max_length=ceilings.SHORT_ENTRIES)
    modeling: Modeling = Field(default_factory=Modeling)
    training: Training
    simulation: Simulation = Field(default_factory=Simulation)
    policy: PolicySettings = Field(default_factory=PolicySettings)
    engine: Engine = Field(default_factory=Engine)
    tables: Spelling | None = None
    exports: dict[str, bool] | None = None
    upper_bound_evaluation: dict[str, Any] | None = None

    @property
    def training_source(self) -> ScenarioSource:
        return self.training.scenario_source or ScenarioSource()

    @property
    def simulation_source(self) -> ScenarioSource:
        return self.simulation.scenario_source or self.training_source

    @property
    def seeds(self) -> dict[str, int | None]:
        own = {
            "tree": self.training.tree_seed,
            "training": self.training_source.seed,
            "simulation": self.simulation_source.seed,
        }
        return own if self.seed is None else dict.fromkeys(own, self.seed)

    def as_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)
