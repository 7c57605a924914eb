"""The simulate step."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forebay import ceilings
from forebay.arrays import NONE, Array
from forebay.calendar.stages import Stages
from forebay.case.settings.schema import SampledScenarios
from forebay.errors import refuse
from forebay.hydrology.noise import stream
from forebay.parallel.builds import own_build
from forebay.parallel.compute import Compute
from forebay.pipeline.audit import inflow_figures
from forebay.pipeline.failures import explained
from forebay.pipeline.inputs import (
    Overrides,
    Stored,
    StoreLike,
    as_store,
    caution_of,
    digest,
    settings_for,
    simulation_hash,
    step_hashes,
)
from forebay.pipeline.observer import Observer
from forebay.results.blocks import Context, Finished, bytes_per_step, simulated
from forebay.results.checks import AUDIT, INFLOWS
from forebay.results.recorder import Recorder
from forebay.results.resumption import Written, noting, read_note
from forebay.results.stamps import policy_stamp
from forebay.sddp.estimates import mean_with_interval
from forebay.sddp.forward import Leaves
from forebay.sddp.graph import Sampler
from forebay.sddp.policy import Policy
from forebay.sddp.simulation import (
    ScenarioBlock,
    blocks_of,
    find_first_bases,
    in_order,
    path_seconds,
    paths_per_block,
)
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.graph import Model
from forebay.wording import finite

DEFAULT_SCENARIOS = 2000
DEFAULT_YEARS = 10.0
# Of results before compression, which makes them several times smaller.
_BLOCK_BYTES, _BYTES_UNDER_WAY = 128 << 20, 4 << 30
_LEAST_AHEAD, _MOST_AHEAD = 16, 2048  # blocks


@dataclass(frozen=True)
class Scenarios:
    """The paths that a simulation follows."""

    count: int
    stages: Array  # the case's stage at each step
    sampler: Sampler | None = None  # for draws that leave the opening tree
    enumerated: bool = False
    names: Array | None = None
    given: str = ""  # a hash of all that a what-if gives or changes, beyond what the settings say
    warning: str | None = None  # to be kept with the results

    @classmethod
    def of(cls, stored: Stored, model: Model) -> Scenarios:
        """Return those that the settings ask for."""
        selection, sampler = stored.settings.simulation.selection, stored.sampler(simulating=True)
        enumerated = selection is not None and selection.method == "enumerated"
        if selection is None or isinstance(selection, SampledScenarios):
            count = selection.num_scenarios if selection else DEFAULT_SCENARIOS
        else:
            paths = None if enumerated else stored.paths(simulating=True)
            count = paths.library_size if paths else Leaves(model.graph).count
        years = stored.settings.simulation.years or DEFAULT_YEARS
        return cls(count, _stages_to_walk(stored.case.stages, years), sampler, enumerated)


def simulate(
    store: StoreLike,
    *,
    overrides: Overrides = None,
    compute: Compute | None = None,
    observer: Observer | None = None,
) -> Store:
    """Follow the stored policy along the scenarios that the settings ask for."""
    with as_store(store).claimed() as store:
        _simulate(store, overrides, compute, observer or Observer())
    return store


def _simulate(
    store: Store, overrides: Overrides, compute: Compute | None, observer: Observer
) -> None:
    settings, inputs = settings_for(store, "simulate", overrides, observer)
    inputs = simulation_hash(store, inputs)
    # A simulation without an audit is of a release that could stray from the trained plan.
    if (marker := store.steps.get("simulate", {})).get("inputs") == inputs and AUDIT in marker:
        observer.say("simulate: unchanged")
        return
    stored = Stored.of(store, settings)
    model = stored.model(outputs=True)
    scenarios = Scenarios.of(stored, model)
    store.attrs["settings"] = settings.as_json()
    results = follow(stored, model, scenarios, store, compute, observer)
    if INFLOWS not in store.steps["train"]:
        results |= inflow_figures(stored, model)
    store.commit("simulate", {"inputs": inputs} | results)


@contextmanager
def loaded_policy(
    stored: Stored,
    model: Model,
    compute: Compute | None,
    sampler: Sampler | None = None,
    context: Context | None = None,
) -> Iterator[Policy]:
    caution = caution_of(stored.store)
    options = replace(stored.options(model), keep_to_explored=caution > 0)
    with threadpool_limits(1), nullcontext(compute) if compute else Compute() as compute:
        policy = Policy(model.graph, options, compute.executor(), sampler, context)
        kept = StoredPolicy(stored.store)
        policy.caution = caution
        for cuts in kept.cuts(trial_states=caution > 0):
            policy.add(cuts)
        policy.prefer(kept.preferred())
        yield policy


def follow(
    stored: Stored,
    model: Model,
    scenarios: Scenarios,
    target: Store,
    compute: Compute | None,
    observer: Observer,
) -> dict[str, Any]:
    """Write the group `simulation` of the target, and return the figures for its marker.

    What a like simulation has left there unfinished is kept, and anything else is discarded.
    """
    started, count = time.monotonic(), scenarios.count
    identity = _identity(stored, model, scenarios)
    recorder = Recorder(
        target, model, scenarios.stages, count, scenarios.names, warning=scenarios.warning
    )
    if "simulate" not in target.steps and (written := read_note(target, identity)):
        recorder.written = written
        observer.say(f"simulate: going on from scenario {written.done}")
    else:
        target.discard_from("simulate")
    if caution_of(stored.store):
        observer.say("simulate: the policy keeps to explored states, as its bound still climbs")
    fix = (
        "Train for longer or, if the scenario lies outside the opening tree, make one of them soft."
    )
    if scenarios.warning:
        fix = f"{scenarios.warning} Make the changes smaller, or put them in the case and train again."
    failing = explained(model, target, "The policy led a simulated scenario into a dead end", fix)
    context = Context(model, scenarios.stages)
    with failing, loaded_policy(stored, model, compute, scenarios.sampler, context) as policy:
        seed = stream(stored.settings.seeds["tree"], stored.settings.seeds["simulation"])
        with noting(target, identity, lambda: recorder.written) as note_if_due:
            for block in _finished_blocks(policy, scenarios, seed, recorder):
                recorder.write(block)
                note_if_due()
                observer.simulated(block.scenarios.stop, count)
    recorder.finish()
    observer.say(f"simulate: {count} scenarios ({(seconds := time.monotonic() - started):.1f} s)")
    return _figures(model, scenarios, recorder.written) | {"seconds": seconds}


def _identity(stored: Stored, model: Model, scenarios: Scenarios) -> str:
    """Return a hash of all that the results depend on."""
    settings = step_hashes(stored.store.steps["validate"]["inputs"], stored.settings)["simulate"]
    start = model.graph.initial_state.tolist()
    return digest(own_build(), settings, policy_stamp(stored.store), start, scenarios.given)


def _finished_blocks(
    policy: Policy, scenarios: Scenarios, seed: list[int], recorder: Recorder
) -> Iterator[Finished]:
    """Yield, in order, the blocks that are not written yet."""
    count, steps = scenarios.count, len(scenarios.stages)
    seconds, path_bytes = path_seconds(policy, steps), steps * bytes_per_step(recorder.quantities)
    size = paths_per_block(count, steps, seconds, most=_BLOCK_BYTES // path_bytes)
    layout = recorder.start(size)
    works = (
        partial(simulated, ScenarioBlock(paths, batch, steps, seed, scenarios.enumerated), layout)
        for paths, batch in blocks_of(count, size, recorder.written.done)
    )
    find_first_bases(policy)
    ahead = np.clip(_BYTES_UNDER_WAY // (size * path_bytes), _LEAST_AHEAD, _MOST_AHEAD)
    return in_order(policy, works, size * seconds, int(ahead))


def _figures(model: Model, scenarios: Scenarios, written: Written) -> dict[str, Any]:
    assert written.audited
    total_weight = float(written.weight.sum())
    mean, half_width = mean_with_interval(written.total_cost)
    if scenarios.enumerated:
        mean, half_width = float(written.weight / total_weight @ written.total_cost), 0.0
    audit = written.audited.figures(model.study, model.outputs[0].cost_kinds, total_weight)
    audit["whole_tree"] = scenarios.enumerated or (model.graph.one_path and not scenarios.sampler)
    return {
        AUDIT: audit,
        "scenarios": scenarios.count,
        "mean_cost": mean,
        "half_width": finite(half_width),
    }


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
    if turns * len(cycle) > ceilings.SIMULATED_STEPS:
        problem = f"{years:g} years take over the limit of {ceilings.SIMULATED_STEPS:,} steps"
        raise refuse("config.json", "simulation.years", problem, "Simulate fewer years")
    walk = np.concatenate([every, np.tile(cycle, turns)])
    return walk[: np.searchsorted(np.cumsum(days[walk]), wanted_days - 1.5) + 1]
