"""Starting from an earlier run: with its cuts where they still hold, or from its trial points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.case.settings.schema import Settings
from forebay.errors import refuse
from forebay.pipeline.inputs import caution_of
from forebay.pipeline.observer import Observer
from forebay.pipeline.rules import require_rules_to_start_from
from forebay.pipeline.trial_points import EarlierPoints
from forebay.sddp.pools import Cuts
from forebay.sddp.training import Trainer
from forebay.sddp.units import FUTURE_COST
from forebay.store.policy import StoredPolicy
from forebay.store.store import Store
from forebay.study.caveat import is_linear_in_lags
from forebay.study.fingerprint import ending_digest, future_digests
from forebay.study.graph import Model
from forebay.wording import counted

WARM_START = "warm_start"  # in the marker of training
_FEW_CUTS = 1_000  # a node with no more keeps them all
_HEIGHTS_AT_ONCE = 4_000_000
_OTHER_LAGS = (
    "The warm start is not used: with truncated inflows or lognormal residuals, cuts that are made"
    " at another run's past inflows could put this run's bound too high."
)


class TakenOver(NamedTuple):
    source: str
    kept_cuts: int
    trial_points: int
    points_a_stage: int  # had no cut been valid
    source_gap: float | None

    def __str__(self) -> str:
        parts = [f"took {counted(self.kept_cuts, 'cut')}"] if self.kept_cuts else []
        if self.trial_points or not parts:
            parts.append(f"made new cuts at {counted(self.trial_points, 'trial point')}")
        return f"{' and '.join(parts)} of {self.source}"


def warm_start(
    trainer: Trainer,
    model: Model,
    ending: Sequence[Cuts],
    own: StoredPolicy,
    settings: Settings,
    observer: Observer,
) -> TakenOver:
    """Give the trainer its first cuts. It has those that the study ends on already."""
    assert settings.policy.warm_start
    source = Store(settings.policy.warm_start.path)
    marker = source.require("train")
    old, graph = StoredPolicy(source), trainer.graph
    open_nodes = [index for index, node in enumerate(graph.nodes) if node.edges]
    wants_cuts = settings.policy.warm_start.use == "cuts"
    if wants_cuts:
        require_rules_to_start_from(source, model.study.case)
    if settings.training.enabled and not own.layout.attrs["bound_caveat"]:
        if not is_linear_in_lags(model):
            observer.notice(_OTHER_LAGS)
            return TakenOver(source.location, 0, 0, points_a_stage=0, source_gap=None)
        # Cuts that may overshoot would spoil a bound that is said to be valid.
        wants_cuts = wants_cuts and not old.layout.attrs["bound_caveat"]
    same: dict[int, int] = {}
    if wants_cuts:
        same = _same_futures(old, model, ending)
        if not settings.training.enabled and (changed := set(open_nodes) - same.keys()):
            problem = (
                f"the inputs after {graph.nodes[max(changed)].name} differ from this run's,"
                " so its cuts may be invalid here"
            )
            raise refuse(source.location, "", problem, "Enable training, which makes new ones")
    kept = _take_cuts(trainer, old, same, thin=settings.training.enabled)
    earlier = EarlierPoints(old, own, graph, marker.get(WARM_START, {}).get("points_a_stage", 0))
    leaders = {graph.siblings[node][0] for node in open_nodes if node not in same}
    points = earlier.for_nodes(sorted(leaders, reverse=True))
    preferred = old.preferred()
    trainer.preference.start_from(
        {node: preferred[twin] for node, twin in same.items() if twin in preferred}
    )
    trainer.retrain(points)
    if trainer.options.keep_to_explored:
        trainer.policy.caution = caution_of(source)
    count = sum(map(len, points.values()))
    return TakenOver(source.location, kept, count, earlier.count, marker.get("gap"))


def _same_futures(old: StoredPolicy, model: Model, ending: Sequence[Cuts]) -> dict[int, int]:
    """Return, for each node that has one, a node of the old run whose cuts hold for it."""
    digests = future_digests(model, _inherited_ends(old, ending))
    twins = {digest: node for node, digest in enumerate(old.layout["node_future_hash"].tolist())}
    return {
        index: twins[digests[index]]
        for index, node in enumerate(model.graph.nodes)
        if node.edges and digests[index] in twins
    }


def _inherited_ends(old: StoredPolicy, ending: Sequence[Cuts]) -> dict[int, str]:
    """Return a hash for each last node: that of an old one which ends no higher, or else its own."""
    if not ending:
        return {}
    layout = old.layout
    last = np.flatnonzero(layout["node_stage"] == layout["node_stage"].max()).tolist()
    earlier = {cuts.node: cuts for cuts in old.cuts_by_node(np.isin(layout["cut_node"], last))}
    found = {}
    for place, cuts in enumerate(ending):
        # With price levels, the last stage of a later run may have fewer nodes.
        alike = [last[place]] if len(last) == len(ending) else last
        fitting = (node for node in alike if _ends_no_lower(cuts, earlier.get(node)))
        twin = next(fitting, None)
        found[cuts.node] = ending_digest(cuts) if twin is None else layout["node_future_hash"][twin]
    return found


def _ends_no_lower(cuts: Cuts, earlier: Cuts | None) -> bool:
    """Tell whether a last node has all the cuts that an earlier one had, and perhaps more."""
    # Without a cut on its future cost a node ends on 0, which its first such cut may lie below.
    if FUTURE_COST in cuts.target and (earlier is None or FUTURE_COST not in earlier.target):
        return False
    rows = {row.tobytes() for row in cuts.as_rows()}
    return earlier is None or all(row.tobytes() in rows for row in earlier.as_rows())


def _take_cuts(trainer: Trainer, old: StoredPolicy, same: dict[int, int], *, thin: bool) -> int:
    layout, count = old.layout, 0
    wanted = np.isin(layout["cut_node"], list(same.values())) & (
        layout["cut_target"] <= FUTURE_COST
    )
    for cuts in old.cuts_by_node(wanted):
        twin = cuts.node
        if thin and len(cuts.target) > _FEW_CUTS:
            inherited = layout["cut_iteration"][wanted & (layout["cut_node"] == twin)] == 0
            cuts = cuts.where(~inherited | _in_use(cuts))
        for node in (node for node in same if same[node] == twin):
            trainer.policy.take(replace(cuts, node=node))
            count += len(cuts.target)
    return count


def _in_use(cuts: Cuts) -> Array:
    """Mark the cuts that are the highest at some trial point, so that weeks of them do not pile up."""
    bounding = np.flatnonzero(cuts.target == FUTURE_COST)
    used: Array = cuts.target != FUTURE_COST
    points = cuts.trial_states[bounding].astype(float)
    points = points[~np.isnan(points).any(axis=1)]
    slopes, intercept = cuts.slopes[bounding], cuts.intercept[bounding]
    step = max(_HEIGHTS_AT_ONCE // max(len(bounding), 1), 1)
    for first in range(0, len(points), step):
        heights = points[first : first + step] @ slopes.T + intercept
        used[bounding[heights.argmax(axis=1)]] = True
    return used
