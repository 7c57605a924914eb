"""The train step."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from forebay.arrays import Group, to_group
from forebay.case.settings import schema as config
from forebay.errors import InputError, refuse
from forebay.parallel.compute import Compute
from forebay.pipeline.audit import inflow_figures
from forebay.pipeline.checkpoints import Checkpoints
from forebay.pipeline.failures import explained
from forebay.pipeline.inputs import Overrides, Stored, StoreLike, as_store, settings_for
from forebay.pipeline.observer import Observer
from forebay.pipeline.warm_start import warm_start
from forebay.results.stamps import COPIED, policy_stamp
from forebay.sddp import stopping
from forebay.sddp.estimates import relative_gap
from forebay.sddp.policy import Policy
from forebay.sddp.training import Trainer
from forebay.store.policy import StoredPolicy, read_history, start_policy
from forebay.store.store import Store
from forebay.study.caveat import bound_caveat
from forebay.study.fingerprint import future_digests
from forebay.study.graph import Model
from forebay.study.states import States, describe_states, state_scale
from forebay.wording import finite


def stopping_rules(training: config.Training) -> dict[str, list[stopping.StoppingRule]]:
    """Return the rules by their names in the case; any one of them ends training."""
    rules: dict[str, list[stopping.StoppingRule]] = {}
    for rule in training.stopping_rules:
        made: stopping.StoppingRule
        if isinstance(rule, config.IterationRule):
            made = stopping.IterationLimit(rule.limit)
        elif isinstance(rule, config.TimeRule):
            made = stopping.TimeLimit(rule.seconds)
        elif isinstance(rule, config.StallingRule):
            made = stopping.BoundStalling(rule.iterations, rule.tolerance)
        else:
            made = stopping.Gap(rule.tolerance or 0.0, (rule.relative_tolerance or 0.0) / 100)
        rules.setdefault(rule.type, []).append(made)
    if training.stopping_mode == "any":
        return rules
    # The largest iteration limit caps the run; all other rules must hold together.
    cap = rules.pop("iteration_limit", [])
    together = [rule for same in rules.values() for rule in same]
    return {
        name: [stopping.AllOf(group)]
        for name, group in (("all rules", together), ("iteration_limit", cap))
        if group
    }


def train(
    store: StoreLike,
    *,
    overrides: Overrides = None,
    compute: Compute | None = None,
    observer: Observer | None = None,
    measure: bool = True,
) -> Store:
    """Train until a stopping rule is met, going on from the store's last checkpoint.

    With `measure`, a last forward pass samples the policy's cost. An exact cost is always taken.
    """
    with as_store(store).claimed() as store:
        _train(store, overrides, compute, observer or Observer(), measure)
    return store


def _train(
    store: Store, overrides: Overrides, compute: Compute | None, observer: Observer, measure: bool
) -> None:
    settings, inputs = settings_for(store, "train", overrides, observer)
    rules, marker = stopping_rules(settings.training), store.steps.get("train")
    copied = _copied_policy(settings)
    if marker and copied and marker.get(COPIED, copied) != copied:
        observer.say("train: the policy that this run takes over has changed")
        marker = None
    if (
        marker
        and marker["finished"]
        and not (settings.training.enabled and _met(rules, read_history(store)) is None)
    ):
        observer.say("train: unchanged")
        return
    if not (settings.training.enabled or marker or settings.policy.warm_start):
        fix = "Enable training, or name a trained run with --warm-start"
        raise refuse(
            "config.json", "training.enabled", "it is false, and the store holds no policy", fix
        )
    stored = Stored.of(store, settings)
    engine = settings.engine
    model = stored.model(
        relax=engine.shortcuts != "off" if engine.relaxed_start is None else engine.relaxed_start
    )
    options, caveat = stored.options(model), _caveat(stored, model)
    if caveat:
        observer.notice(f"The bound is heuristic: {caveat}.")
    store.discard_from("simulate" if marker else "train")
    store.attrs["settings"] = settings.as_json()
    failing = explained(
        model,
        store,
        "No plan meets the hard limits",
        "Loosen one of them, or make it soft with a penalty.",
    )
    with threadpool_limits(1), failing, nullcontext(compute) if compute else Compute() as compute:
        policy = Policy(model.graph, options, compute.executor(), stored.sampler(simulating=False))
        trainer = Trainer(policy)
        states = describe_states(model)
        if not marker:
            start_policy(
                store,
                _layout(
                    model,
                    states,
                    policy,
                    caveat,
                    store.read("boundary").digest() if stored.boundary else "",
                ),
            )
        facts = {"inputs": inputs, "bound_is_heuristic": bool(caveat), "bound_caveat": caveat}
        facts["boundary"] = stored.boundary.origin if stored.boundary else None
        facts |= inflow_figures(stored, model) | ({COPIED: copied} if copied else {})
        checkpoints = Checkpoints(store, trainer, facts, observer)
        if marker:
            checkpoints.restore()
            observer.say(f"train: going on from iteration {len(trainer.history)}")
        else:
            for cuts in stored.terminal_cuts(model, states):
                trainer.policy.take(cuts)
            if settings.policy.warm_start:
                observer.say(
                    f"train: {warm_start(trainer, StoredPolicy(store), settings.policy.warm_start)}"
                )
            checkpoints.note(None)
        with checkpoints.saving():
            if settings.training.enabled:
                _iterate(trainer, rules, checkpoints, observer, bool(caveat))
            last = None
            if trainer.history:
                trainer.require_bounded()
                last = trainer.history[-1]
                # A sample that has met a gap rule stands: another one need not meet it.
                stands = _met(rules, trainer.history) == "gap" or not measure
                if trainer.is_exact or not stands:
                    last = trainer.measured()
        results = _results(last, model, bool(caveat), settings.training_source, observer)
        checkpoints.finish(stopped_by=_met(rules, trainer.history), **results)


def _copied_policy(settings: config.Settings) -> list[Any] | None:
    """Return the stamp of the policy that a run takes over without training, if it can be read."""
    if settings.training.enabled or not settings.policy.warm_start:
        return None
    try:
        return policy_stamp(Store(settings.policy.warm_start.path))
    except InputError:
        return None  # a copy outlives its source, and a first run says that there is none


def _iterate(
    trainer: Trainer,
    rules: dict[str, list[stopping.StoppingRule]],
    checkpoints: Checkpoints,
    observer: Observer,
    heuristic: bool,
) -> None:
    flat = [rule for same in rules.values() for rule in same]
    limit = min(
        (rule.iterations for rule in flat if isinstance(rule, stopping.IterationLimit)),
        default=None,
    )
    for done in trainer.iterate(flat):
        checkpoints.note(done)
        observer.iteration(done, limit, heuristic)
    trainer.close(flat)


def _met(
    rules: dict[str, list[stopping.StoppingRule]], history: list[stopping.Iteration]
) -> str | None:
    return next(
        (name for name, same in rules.items() if history and any(r.is_met(history) for r in same)),
        None,
    )


def _caveat(stored: Stored, model: Model) -> str | None:
    inherited = stored.boundary.caveat if stored.boundary else None
    return bound_caveat(model) or (
        inherited and f"in the study behind the boundary cuts, {inherited}"
    )


def _layout(
    model: Model, states: States, policy: Policy, caveat: str | None, terminal: str
) -> Group:
    stages, nodes = model.study.case.stages, model.study.case.nodes
    layout = to_group(states)
    layout.attrs |= {"bound_caveat": caveat, "cycle_start": stages.cycle_start}
    for name, values in (
        ("stage", stages.id),
        ("stage_start", stages.start),
        ("stage_end", stages.end),
    ):
        layout.put(name, "stage", values)
    layout.put("node", "node", nodes.id)
    layout.put("node_stage", "node", nodes.stage)
    layout.put("node_floor_cost", "node", policy.floors)
    layout.put("node_future_hash", "node", np.array(future_digests(model, terminal), object))
    if regimes := model.regimes:
        layout.put("node_regime", "node", regimes.regime_name[regimes.of_node(nodes.id)])
        for name, values in zip(("gain", "shift"), state_scale(model, states), strict=True):
            layout.put(f"state_{name}", "node state", values)
    return layout


def _results(
    last: stopping.Iteration | None,
    model: Model,
    heuristic: bool,
    source: config.ScenarioSource,
    observer: Observer,
) -> dict[str, Any]:
    """Return the last costs. A gap is given only where the cost bounds the optimum from above."""
    if last is None:
        return {}
    notices = []
    if last.infeasible_paths:
        notices.append(
            f"{last.infeasible_paths} paths of the last iteration were infeasible: train for longer."
        )
        observer.notice(notices[-1])
    upper = last.exact_cost
    if (
        math.isnan(upper)
        and model.graph.risk_neutral
        and set(source.schemes.values()) == {"in_sample"}
    ):
        upper = last.sampled_cost
    gap = math.nan if heuristic else relative_gap(upper, last.bound)
    return {
        "sampled_cost": finite(last.sampled_cost),
        "sampled_cost_half_width": finite(last.half_width),
        "upper_bound": finite(last.exact_cost),
        "gap": finite(gap),
        "risk_neutral": model.graph.risk_neutral,
        "notices": notices,
    }
