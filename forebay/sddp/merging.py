"""The bias of the relaxed LPs: how much lower than the exact ones they value a path."""

from __future__ import annotations

import numpy as np

from forebay.sddp.options import Effort
from forebay.sddp.points import Points
from forebay.sddp.policy import Policy
from forebay.sddp.walks import Walk


def probe_seconds(policy: Policy) -> float:
    """Return about the nominal work of `bias_along`."""
    return float(policy.solve_seconds.sum())


def bias_along(policy: Policy, walks: list[Walk]) -> float:
    """Solve the dearest path both ways, and sum the differences. Peaks matter most on such a path."""
    graph = policy.graph
    walk = max(walks, key=lambda walk: np.nan_to_num(walk.costs).max())
    path, batches = np.nan_to_num(walk.costs).argmax(), []
    for visits, taken in zip(walk.visits, walk.branches[1:], strict=False):
        for visit in (visit for visit in visits if path in visit.paths):
            branches, at = graph.branches[visit.node], visit.point_of_path[visit.paths == path]
            if len(branches.child):
                child, outcome = int(branches.child[taken[path]]), branches.outcome[taken[[path]]]
                node, exogenous = graph.nodes[child], visit.exogenous[at]
                inputs = node.process.inputs(exogenous, node.draws[None, outcome])[:, 0]
                start = visit.decided[at], exogenous, inputs, outcome
                batches.append(Points.in_one_slot(child, *start))
    batches = batches[: len(graph.nodes)]  # once round a cycle is enough
    relaxed, exact = (policy.solve(batches, Effort(relaxed=merged)) for merged in (True, False))
    if any(values.conflicts for values in exact):
        return np.inf
    return float(sum(a.values[0] - b.values[0] for a, b in zip(exact, relaxed, strict=True)))
