"""The train step."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace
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
from forebay.pipeline.gap import gap_figures, measure_stored
from forebay.pipeline.inputs import Overrides, Stored, StoreLike, as_store, settings_for
from forebay.pipeline.observer import Observer
from forebay.pipeline.warm_start import WARM_START, warm_start
from forebay.results.gap import GAP_PATHS_SETTING, gap_in_words
from forebay.results.stamps import COPIED, policy_stamp
from forebay.sddp import stopping
from forebay.sddp.estimates import CLOSED_GAP
from forebay.sddp.gap import ON_REQUEST
from forebay.sddp.gap_watch import final_stream
from forebay.sddp.policy import Policy
from forebay.sddp.pools import Cuts
from forebay.sddp.training import Trainer
from forebay.store.policy import StoredPolicy, read_history, start_policy
from forebay.store.store import REPORT, Store
from forebay.study.caveat import bound_caveat
from forebay.study.fingerprint import ending_digest, future_digests
from forebay.study.graph import Model
from forebay.study.states import States, describe_states, state_scale
from forebay.wording import finite

Rules = dict[str, list[stopping.StoppingRule]]  # by their names in the case


def _flat(rules: Rules) -> list[stopping.StoppingRule]:
    return [rule for same in rules.values() for rule in same]


def stopping_rules(training: config.Training) -> Rules:
    """Return the rules by their names in the case; any one of them ends training."""
    rules: Rules = {}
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
    together = _flat(rules)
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

    It ends by measuring the gap. With `measure`, a last forward pass also samples the policy's cost.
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
    if marker and marker["finished"] and (not settings.training.enabled or _is_done(store, rules)):
        observer.say("train: unchanged")
        _follow_gap_paths(store, settings, compute)
        return
    if not (settings.training.enabled or marker or settings.policy.warm_start):
        fix = "Enable training, or name a trained run with --warm-start"
        raise refuse(
            "config.json", "training.enabled", "it is false, and the store holds no policy", fix
        )
    stored = Stored.of(store, settings)
    model = stored.model()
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
        trainer = Trainer(policy, settings.training.gap_paths or None)
        if not marker:
            states = describe_states(model)
            ending = stored.terminal_cuts(model, states)
            start_policy(store, _layout(model, states, policy, caveat, ending))
        facts: dict[str, Any] = {
            "inputs": inputs,
            "bound_is_heuristic": bool(caveat),
            "bound_caveat": caveat,
            "boundary": stored.boundary.origin if stored.boundary else None,
        }
        facts |= inflow_figures(stored, model) | ({COPIED: copied} if copied else {})
        checkpoints = Checkpoints(store, trainer, facts, observer)
        if marker:
            facts |= {key: marker[key] for key in marker.keys() & {WARM_START}}
            checkpoints.restore()
            observer.say(f"train: going on from iteration {len(trainer.history)}")
        else:
            for cuts in ending:
                trainer.policy.take(cuts)
            if settings.policy.warm_start:
                taken = warm_start(trainer, model, ending, StoredPolicy(store), settings, observer)
                facts[WARM_START] = taken._asdict()
                observer.say(f"train: {taken}")
            checkpoints.note(None)
        if (inherited_gap := facts.get(WARM_START, {}).get("source_gap")) is not None:
            trainer.watch.inherited_gap = inherited_gap
        with checkpoints.saving():
            if settings.training.enabled:
                _iterate(trainer, rules, checkpoints, observer, bool(caveat))
            results = _results(trainer, rules, model, settings.training.gap_paths, measure)
        stopped_by = _met(rules, trainer.history)
        for notice in results.get("notices", ()):
            observer.notice(notice)
        if stopped_by == "bound_stalling" and (results.get("gap") or 0) > CLOSED_GAP:
            observer.notice(
                f"The bound has stalled, but the gap is still {gap_in_words(results)}."
                " To go on until it closes, use --gap."
            )
        checkpoints.finish(stopped_by=stopped_by, **results)


def _is_done(store: Store, rules: Rules) -> bool:
    """A policy that was trained without a gap rule may meet one with the gap that it ended with."""
    history, marker = read_history(store), store.steps["train"]
    watched = any(done.gap_paths for done in history)
    if not watched and marker.get("gap_half_width") is not None:
        measured = {key: marker[key] for key in ("gap", "gap_half_width", "policy_cost")}
        history[-1] = replace(history[-1], exact_cost=math.nan, **measured)
    elif history and not history[-1].gap_paths:
        exact = marker.get("upper_bound")
        history[-1] = replace(history[-1], exact_cost=math.nan if exact is None else exact)
    return _met(rules, history) is not None


def _follow_gap_paths(store: Store, settings: config.Settings, compute: Compute | None) -> None:
    """Measure a finished policy again, if other paths are asked for than it ended with."""
    marker, paths = store.steps["train"], settings.training.gap_paths
    if paths and paths != marker.get(GAP_PATHS_SETTING) and marker["lower_bound"] is not None:
        keys = final_stream(marker["iterations"])
        figures = measure_stored(store, ON_REQUEST.with_paths(paths), keys, compute)
        store.attrs["settings"] = settings.as_json()
        store.objects.delete([REPORT])
        store.commit("train", marker | figures | {GAP_PATHS_SETTING: paths})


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
    rules: Rules,
    checkpoints: Checkpoints,
    observer: Observer,
    heuristic: bool,
) -> None:
    flat = _flat(rules)
    limit = min(
        (rule.iterations for rule in flat if isinstance(rule, stopping.IterationLimit)),
        default=None,
    )
    for done in trainer.iterate(flat):
        checkpoints.note(done)
        observer.iteration(done, limit, heuristic)
    trainer.close(flat)


def _met(rules: Rules, history: list[stopping.Iteration]) -> str | None:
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
    model: Model, states: States, policy: Policy, caveat: str | None, ending: list[Cuts]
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
    digests = future_digests(model, {cuts.node: ending_digest(cuts) for cuts in ending})
    layout.put("node_future_hash", "node", np.array(digests, object))
    if any(branches := model.branch_names):
        layout.put("node_regime", "node", branches)
        for name, values in zip(("gain", "shift"), state_scale(model, states), strict=True):
            layout.put(f"state_{name}", "node state", values)
    return layout


def _results(
    trainer: Trainer, rules: Rules, model: Model, gap_paths: int | None, measure: bool
) -> dict[str, Any]:
    """Return the costs and the gap of the policy that is kept."""
    if not trainer.history:
        return {}
    trainer.require_bounded()
    last, gap = trainer.history[-1], None
    if gap_paths != 0 or trainer.is_exact or _met(rules, trainer.history) == "gap":
        gap = trainer.final_gap(_flat(rules))
    exact = gap.policy_cost if gap and gap.kind == "exact" else math.nan
    if trainer.is_exact and gap:
        one_path = trainer.options.forward_passes is not None and math.isfinite(exact)
        sampled, half_width = (exact, 0.0) if one_path else (math.nan, math.nan)
        last = replace(last, sampled_cost=sampled, half_width=half_width, infeasible_paths=0)
    elif measure:
        last = trainer.measured()
    notices = []
    if failed := last.infeasible_paths or (gap and gap.infeasible_paths):
        notices.append(f"{failed} paths of the last iteration were infeasible: train for longer.")
    return gap_figures(gap, model) | {
        "sampled_cost": finite(last.sampled_cost),
        "sampled_cost_half_width": finite(last.half_width),
        "upper_bound": finite(exact),
        GAP_PATHS_SETTING: gap_paths,
        "notices": notices,
    }
