"""What each step depends on, and the loading of it from a store."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from forebay.arrays import from_group
from forebay.case.boundary_cuts import DatedCuts, require_one_regime
from forebay.case.settings.layers import with_overrides
from forebay.case.settings.schema import BoundarySettings, Settings
from forebay.components.core.case import Case
from forebay.components.core.study import Study
from forebay.components.hydro.records import Planes
from forebay.components.registry import case_from_group
from forebay.errors import refuse
from forebay.files.findings import Findings
from forebay.hydrology.dynamics import Dynamics, build_dynamics
from forebay.hydrology.model import InflowModel
from forebay.hydrology.noise import stream
from forebay.hydrology.openings import Openings
from forebay.hydrology.paths import PathSampler
from forebay.hydrology.regimes.model import (
    Regimes,
    following_flows,
    with_neutral_flows,
    with_regime_nodes,
)
from forebay.pipeline.later_settings import overridden, review_overrides
from forebay.pipeline.observer import Observer
from forebay.prices.chain import PriceChain, with_price_nodes
from forebay.prices.paths import suiting_flows
from forebay.sddp.explored import is_too_large_to_explore
from forebay.sddp.graph import Sampler
from forebay.sddp.options import SHORTCUTS, Options
from forebay.sddp.pools import Cuts
from forebay.sddp.units import FEASIBILITY, FUTURE_COST
from forebay.store.fitted import read_prices, read_regimes
from forebay.store.store import Store
from forebay.study.graph import Model, build_graph, with_terminal_floors
from forebay.study.states import States, describe_states, state_scale
from forebay.study.terminal import lags_read, match_states

StoreLike: TypeAlias = "Store | str | os.PathLike[str]"
Overrides: TypeAlias = Mapping[str, Any] | None
CAUTION = "caution"  # in the marker of training
AS_WRITTEN = "case_as_written"  # a group beside `case`, where the two differ
# The settings that each step reads, beside those of the steps before it.
_READS = {
    "validate": (),
    "fit": ("estimation", "regimes"),
    "sample": (
        "seed",
        "modeling.inflow_residual",
        "training.tree_seed",
        "training.scenario_source",
    ),
    "train": (
        "modeling.inflow_non_negativity",
        "modeling.line_losses",
        "training.selection",
        "engine",
        "policy.boundary",
        "policy.warm_start",
    ),
    "simulate": ("simulation.selection", "simulation.scenario_source", "simulation.years"),
}


def as_store(store: StoreLike) -> Store:
    return store if isinstance(store, Store) else Store(store)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def step_hashes(case_hash: str, settings: Settings) -> dict[str, str]:
    """Return a hash of each step's inputs. Stopping rules are none of them: training can go on."""
    content, hashes, previous = settings.as_json(), {}, case_hash
    for step, keys in _READS.items():
        values = []
        for key in keys:
            section, _, name = key.partition(".")
            values.append(_without_defaults(content[section][name] if name else content[section]))
        # Multiplicative residuals constrain the fit; the other kinds share one.
        if step == "fit" and settings.modeling.inflow_residual.distribution == "multiplicative":
            values.append("multiplicative")
        if step == "fit" and settings.prices:
            values.append(_without_defaults(content["prices"]))
        previous = hashes[step] = digest(previous, values) if keys else previous
    return hashes


def case_as_written(store: Store) -> Case | None:
    """Return the case before stages were dropped or observations taken; None if none were."""
    return case_from_group(store.read(AS_WRITTEN)) if AS_WRITTEN in store else None


def simulation_hash(store: Store, settings_hash: str) -> str:
    """A simulation is of its settings and of the policy as far as it was trained."""
    return digest(settings_hash, store.steps["train"]["iterations"])


def caution_of(store: Store) -> float:
    """Return how firmly the stored policy keeps to explored states; an earlier release's does not."""
    return float(store.steps["train"].get(CAUTION, 0.0))


def _without_defaults(value: Any) -> Any:
    # A setting that a later release adds, left unset, must not make old stores look changed.
    if isinstance(value, dict):
        return {key: _without_defaults(inner) for key, inner in value.items() if inner is not None}
    return value


def settings_for(
    store: Store, step: str, overrides: Overrides, observer: Observer | None = None
) -> tuple[Settings, str]:
    """Return the stored settings with overrides, and the step's hash. Earlier steps must still fit."""
    order = list(_READS)
    for earlier in order[: order.index(step)]:
        store.require(earlier)
    settings = overridden(store, overrides or {})
    hashes = step_hashes(store.steps["validate"]["inputs"], settings)
    stored = with_overrides(store.attrs["settings"], {})
    read_with_case = _read_with_case(settings) != _read_with_case(stored)
    for earlier in order[: order.index(step)]:
        if read_with_case or store.steps[earlier]["inputs"] != hashes[earlier]:
            problem = f"these settings change the {earlier} step, which has run"
            raise refuse("--set", "", problem, "Give them to `forebay run` or `forebay validate`")
    if "train" in store.steps and store.steps["train"]["inputs"] != hashes["train"]:
        fix = "Use another store, or `forebay run --overwrite`"
        raise refuse(
            store.location, "", "it holds a policy that was trained with other settings", fix
        )
    if overrides:
        review_overrides(store, settings, overrides, observer)
    return settings, hashes[step]


def _read_with_case(settings: Settings) -> Any:
    sources = (settings.training_source, settings.simulation_source)
    external = {
        kind
        for source in sources
        for kind, scheme in source.schemes.items()
        if scheme == "external"
    }
    policy = settings.policy
    return (
        external,
        sources[0].openings_from_file,
        settings.horizon,
        settings.observed,
        settings.irrigation,
        settings.batteries,
        settings.prices and settings.prices.read_with_case,
        policy.boundary,
        policy.terminal_water_value_per_hm3,
    )


@dataclass(frozen=True)
class Stored:
    """A store's case and inflow model, as objects."""

    store: Store
    settings: Settings
    case: Case
    inflow_model: InflowModel
    regimes: Regimes | None
    prices: PriceChain | None
    boundary: DatedCuts | None

    @classmethod
    def of(cls, store: Store, settings: Settings) -> Stored:
        boundary = from_group(DatedCuts, store.read("boundary")) if "boundary" in store else None
        model = from_group(InflowModel, store.read("inflow_model"))
        regimes, prices = read_regimes(store), read_prices(store)
        case = with_regime_nodes(case_from_group(store.read("case")), regimes)
        return cls(
            store=store,
            settings=settings,
            case=with_price_nodes(case, prices),
            inflow_model=model,
            regimes=regimes,
            prices=prices,
            boundary=boundary,
        )

    @property
    def neutral_case(self) -> Case:
        return with_neutral_flows(self.case, self.regimes)

    def dynamics(self, findings: Findings) -> Dynamics:
        read_after = lags_read(self.boundary, self.case) if self.boundary else None
        return build_dynamics(
            self.neutral_case, self.inflow_model, self.settings, findings, read_after
        )

    def model(self, *, relax: bool | None = None, outputs: bool = False) -> Model:
        """By default it has relaxations, from which large LPs start in training and in operation."""
        if relax is None:
            engine = self.settings.engine
            relax = (
                engine.shortcuts != "off" if engine.relaxed_start is None else engine.relaxed_start
            )
        study = Study(
            self.case,
            from_group(Planes, self.store.read("production_planes")),
            self.settings,
            self.store.origins,
        )
        openings = from_group(Openings, self.store.read("openings"))
        dynamics = self.dynamics(Findings())
        model = build_graph(
            study, dynamics, openings, self.regimes, self.prices, relax=relax, outputs=outputs
        )
        if self.boundary is None:
            return model
        ending = self.terminal_cuts(model, describe_states(model))
        return with_terminal_floors(model, {cuts.node: _floor(model, cuts) for cuts in ending})

    def terminal_cuts(self, model: Model, states: States) -> list[Cuts]:
        """Return the boundary's cuts, for each last node. A regime or level takes its namesake's."""
        if (boundary := self.boundary) is None:
            return []
        names = model.branch_names
        last_nodes = [index for index, node in enumerate(model.graph.nodes) if not node.edges]
        if set(boundary.regime) != set(names[last_nodes]):
            alike = "price levels" if self.prices else "regimes"
            fix = f"Give both studies the same {alike}, or choose one with policy.boundary.regime"
            require_one_regime(boundary, fix)
        findings = Findings()
        rules = self.settings.policy.boundary or BoundarySettings(path="", missing="zero")
        intercept, slopes = match_states(boundary, self.case, states, rules, findings)
        findings.raise_errors()
        target = np.where(boundary.feasibility, FEASIBILITY, FUTURE_COST)
        gain, shift = (scale[:, states.of_stage(-1)] for scale in state_scale(model, states))
        found = []
        for node in last_nodes:
            own = (boundary.regime == "") | (boundary.regime == names[node])
            level, slope = intercept[own] + slopes[own] @ shift[node], slopes[own] * gain[node]
            unknown = np.full(slope.shape, np.nan, np.float32)
            found.append(Cuts(node, target[own], level, slope, unknown))
        return found

    def paths(self, simulating: bool) -> PathSampler | None:
        """Return what draws paths outside the opening tree, if the settings ask for any."""
        settings = self.settings
        source = settings.simulation_source if simulating else settings.training_source
        selection = settings.simulation.selection
        replay = simulating and selection is not None and selection.method == "replay"
        own_scenarios = (self.case.nodes.scenario >= 0).all() and not replay
        if set(source.schemes.values()) <= (
            {"in_sample", "external"} if own_scenarios else {"in_sample"}
        ):
            return None
        return PathSampler(self.case, self.inflow_model, source, replay)

    def sampler(self, simulating: bool) -> Sampler | None:
        paths = self.paths(simulating)
        return self.on_given_flows(paths) if paths and paths.gives_inflow else paths

    def on_given_flows(self, sampler: Sampler) -> Sampler:
        """Where inflows are given, regimes follow from them, and price levels are drawn to suit."""
        if self.prices:
            return suiting_flows(sampler, self.case, self.prices, self.dynamics(Findings()))
        return following_flows(sampler, self.case, self.regimes) if self.regimes else sampler

    def options(self, model: Model) -> Options:
        training, engine = self.settings.training, self.settings.engine
        options = Options.choose(
            model.graph,
            getattr(training.selection, "forward_passes", None),
            stream(self.settings.seeds["tree"], self.settings.seeds["training"]),
            multi_cut=engine.cuts == "multi",
            shortcuts=engine.shortcuts,
            switches={name: getattr(engine, name) for name in SHORTCUTS},
            paths_per_unit=engine.paths_per_unit,
        )
        keeps = engine.keep_to_explored
        if keeps is None:
            sampled = options.forward_passes is not None
            keeps = engine.shortcuts != "off" and sampled and is_too_large_to_explore(model.graph)
        return replace(options, keep_to_explored=keeps)


def _floor(model: Model, cuts: Cuts) -> float:
    """Return the least that the cuts can value any final state at; minus infinity if unknown."""
    problem = model.graph.nodes[cuts.node].problem
    ends = np.full((2, cuts.slopes.shape[1]), [[-np.inf], [np.inf]])
    ends[:, : len(problem.state_out)] = (
        problem.lower[problem.state_out],
        problem.upper[problem.state_out],
    )
    worst = np.where(cuts.slopes > 0, ends[0], np.where(cuts.slopes < 0, ends[1], 0.0))
    least = cuts.intercept + (cuts.slopes * worst).sum(axis=1)
    bounding = cuts.target == FUTURE_COST
    return float(least[bounding].max()) if bounding.any() else 0.0
