"""The simulate step."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

from forebay.arrays import Array
from forebay.case import limits
from forebay.case.model import NONE, Stages
from forebay.case.schema.config import SampledScenarios
from forebay.errors import refuse
from forebay.hydrology.noise import stream
from forebay.parallel.compute import Compute
from forebay.pipeline.failures import explained
from forebay.pipeline.inputs import Overrides, Stored, StoreLike, as_store, digest, settings_for
from forebay.pipeline.observer import Observer
from forebay.results.recorder import SCENARIOS_PER_BATCH, Recorder
from forebay.results.run import finite
from forebay.sddp.estimates import mean_with_interval
from forebay.sddp.forward import Leaves
from forebay.sddp.policy import Policy
from forebay.sddp.simulation import Decisions, Simulator
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store

DEFAULT_SCENARIOS = 2000
DEFAULT_YEARS = 10.0


def simulate(
    store: StoreLike,
    *,
    overrides: Overrides = None,
    compute: Compute | None = None,
    observer: Observer | None = None,
) -> Store:
    """Follow the stored policy along the scenarios that the settings ask for."""
    store, observer = as_store(store), observer or Observer()
    settings, inputs = settings_for(store, "simulate", overrides)
    inputs = digest(inputs, store.steps["train"]["iterations"])
    if store.steps.get("simulate", {}).get("inputs") == inputs:
        observer.say("simulate: unchanged")
        return store
    started = time.monotonic()
    stored = Stored.of(store, settings)
    model, sampler = stored.model(outputs=True), stored.sampler(simulating=True)
    selection = settings.simulation.selection or SampledScenarios(
        method="sampled", num_scenarios=DEFAULT_SCENARIOS
    )
    enumerated = selection.method == "enumerated"
    if isinstance(selection, SampledScenarios):
        scenarios = selection.num_scenarios
    else:
        scenarios = (
            sampler.library_size if sampler and not enumerated else Leaves(model.graph).count
        )
    stages = _stages_to_walk(stored.case.stages, settings.simulation.years or DEFAULT_YEARS)
    store.discard_from("simulate")
    store.attrs["settings"] = settings.as_json()
    recorder, options = (
        Recorder(store, "simulation", model, stages, scenarios),
        stored.options(model),
    )
    fix = (
        "Train for longer or, if the scenario lies outside the opening tree, make one of them soft."
    )
    failing = explained(model, store, "The policy led a simulated scenario into a dead end", fix)
    with threadpool_limits(1), failing, nullcontext(compute) if compute else Compute() as compute:
        policy = Policy(model.graph, options, compute.executor(options.large))
        for cuts in StoredPolicy(store).cuts():
            policy.add(cuts)
        seed = stream(settings.seeds["tree"], settings.seeds["simulation"])
        simulator = Simulator(policy, seed, sampler, enumerated)

        def reported(numbers: Array) -> Iterator[list[Decisions]]:
            for step, decisions in enumerate(simulator.follow(numbers, len(stages)), 1):
                yield decisions
                observer.simulated(numbers[0] + len(numbers) * step / len(stages), scenarios)

        for first in range(0, scenarios, SCENARIOS_PER_BATCH):
            numbers = np.arange(first, min(first + SCENARIOS_PER_BATCH, scenarios))
            recorder.record(numbers, reported(numbers))
    recorder.finish()
    mean, half_width = mean_with_interval(recorder.total_cost)
    if enumerated:
        mean, half_width = float(recorder.probability @ recorder.total_cost), 0.0
    seconds = time.monotonic() - started
    results = {
        "scenarios": scenarios,
        "mean_cost": mean,
        "half_width": finite(half_width),
        "seconds": seconds,
    }
    store.commit("simulate", {"inputs": inputs} | results)
    observer.say(f"simulate: {scenarios} scenarios ({seconds:.1f} s)")
    return store


def _stages_to_walk(stages: Stages, years: float) -> Array:
    """Return the stage of each step: the study's own or, round a cycle, as many as fill the years."""
    every = np.arange(len(stages))
    if stages.cycle_start == NONE:
        return every
    days, cycle = (stages.end - stages.start).astype(float), every[stages.cycle_start :]
    # A cycle of whole years counts its own, whether or not one of them is a leap year.
    whole_years = round(days[cycle].sum() / 365.25)
    exact = abs(days[cycle].sum() - 365.25 * whole_years) < 2
    wanted_days = years * (days[cycle].sum() / whole_years if exact and whole_years else 365.25)
    turns = int(wanted_days // days[cycle].sum()) + 1
    if turns * len(cycle) > limits.SIMULATED_STEPS:
        problem = f"{years:g} years take over the limit of {limits.SIMULATED_STEPS:,} steps"
        raise refuse("config.json", "simulation.years", problem, "Simulate fewer years")
    walk = np.concatenate([every, np.tile(cycle, turns)])
    return walk[: np.searchsorted(np.cumsum(days[walk]), wanted_days - 1.5) + 1]
