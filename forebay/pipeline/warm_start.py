"""Starting from an earlier run: with its cuts where they still hold, or from its trial points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.case.settings.schema import WarmStartSettings
from forebay.errors import refuse
from forebay.pipeline.inputs import caution_of
from forebay.sddp.pools import Cuts
from forebay.sddp.training import Trainer
from forebay.sddp.units import FUTURE_COST
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store


def warm_start(trainer: Trainer, own: StoredPolicy, settings: WarmStartSettings) -> str:
    """Give the trainer its first cuts, and return a line that says what was done."""
    source = Store(settings.path)
    source.require("train")
    old = StoredPolicy(source)
    open_nodes = [index for index, node in enumerate(trainer.graph.nodes) if node.edges]
    if settings.use == "trial_points":
        leaders = [node for node in open_nodes if trainer.graph.siblings[node][0] == node]
        points = [(node, _trial_points(old, own, node, trainer)) for node in reversed(leaders)]
        trainer.retrain([(node, states) for node, states in points if len(states)])
        return f"retrained from {sum(len(states) for _, states in points)} trial points of {source.location}"
    digests = old.layout["node_future_hash"].tolist()
    changed = [node for node in open_nodes if own.layout["node_future_hash"][node] not in digests]
    if changed:
        problem = (
            f"the inputs after {trainer.graph.nodes[changed[-1]].name} differ from this run's,"
            " so its cuts may be invalid here"
        )
        fix = "To retrain from its trial points, which is always valid, add --retrain"
        raise refuse(source.location, "", problem, fix)
    takers: dict[int, list[int]] = {}
    for node in open_nodes:
        takers.setdefault(digests.index(own.layout["node_future_hash"][node]), []).append(node)
    wanted = np.isin(old.layout["cut_node"], list(takers)) & (
        old.layout["cut_target"] <= FUTURE_COST
    )
    for cuts in old.cuts(wanted, trial_states=True):
        for node in takers[cuts.node]:
            trainer.policy.take(replace(cuts, node=node))
    preferred = old.preferred()
    trainer.preference.start_from(
        {node: preferred[own] for own in takers.keys() & preferred.keys() for node in takers[own]}
    )
    if trainer.options.keep_to_explored:
        trainer.policy.caution = caution_of(source)
    return f"took {wanted.sum()} cuts from {source.location}"


def _trial_points(old: StoredPolicy, own: StoredPolicy, node: int, trainer: Trainer) -> Array:
    """Return the old trial points of the stage that ends on the same date, else in the same place."""
    stage = own.layout["node_stage"][node]
    same_date = np.flatnonzero(old.layout["stage_end"] == own.layout["stage_end"][stage])
    old_stage = same_date[0] if len(same_date) else stage
    wanted = (old.layout["node_stage"][old.layout["cut_node"]] == old_stage) & (
        old.layout["cut_target"] <= FUTURE_COST
    )
    found: list[Cuts] = list(old.cuts(wanted, trial_states=True))
    columns = own.columns_of(node)
    if not found:
        return np.zeros((0, len(columns)))
    known = np.vstack([cuts.trial_states for cuts in found]).astype(float)
    known = np.unique(known[~np.isnan(known).any(axis=1)], axis=0)
    # A state that the old run lacked starts from its lower limit, or from the first inflows.
    graph = trainer.graph
    problem = graph.nodes[node].problem
    states = np.tile(
        np.append(problem.lower[problem.state_out].clip(min=0), graph.initial_exogenous),
        (len(known), 1),
    )
    old_keys, own_keys = old.states.keys, own.states.keys
    old_place = {
        old_keys[column]: place for place, column in enumerate(old.states.of_stage(old_stage))
    }
    for place, column in enumerate(columns):
        if own_keys[column] in old_place:
            states[:, place] = known[:, old_place[own_keys[column]]]
    return states
