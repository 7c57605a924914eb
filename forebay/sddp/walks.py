"""What a forward pass went through, and what it says of the policy's cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from forebay.arrays import Array
from forebay.sddp.desk import WarmKey
from forebay.sddp.forward import Arrival, Visit
from forebay.sddp.graph import ROOT, Graph
from forebay.sddp.points import Values
from forebay.sddp.risk import weigh


@dataclass
class Walk:
    """A forward pass: its trial points step by step, and each path's discounted cost."""

    costs: Array
    visits: list[list[Visit]] = field(default_factory=list)
    arrivals: list[list[Arrival]] = field(default_factory=list)  # kept on the complete tree only
    branches: list[Array] = field(default_factory=list)  # taken by each path, at each step
    # The bases that its solves ended on. They are pickled, as the coordinator only passes them on.
    warm: dict[WarmKey, bytes] = field(default_factory=dict)
    unbounded: int | None = None  # a node whose LP was so, for want of cuts


def costs_paid(graph: Graph, values: Values) -> Array:
    """Return what each point costs. At a last node, that includes the value of what is left."""
    return values.stage_costs if graph.nodes[values.points.node].edges else values.values


def tree_value(
    graph: Graph, walk: Walk, note_future: Callable[[int, Array], None] | None = None
) -> float:
    """Return the nested risk of the costs of a pass over the complete tree.

    `note_future` is given each node, with what the future cost from each state that left it.
    """
    value = np.zeros(len(walk.costs))

    def risk_after(node: int, step: int, paths: Array, point_of_path: Array) -> Array:
        branches = graph.branches[node]
        if not len(branches.child):
            return np.zeros(point_of_path.max() + 1)
        table = np.zeros((point_of_path.max() + 1, len(branches.child)))
        table[point_of_path, walk.branches[step][paths]] = value[paths]
        return np.asarray((weigh(branches.risk, table, branches.probability) * table).sum(axis=1))

    for step, arrivals in reversed(list(enumerate(walk.arrivals))):
        for arrival in arrivals:
            node = arrival.values.points.node
            future = risk_after(node, step + 1, arrival.paths, arrival.point_of_path)
            if note_future:
                note_future(node, future)
            total = costs_paid(graph, arrival.values) + graph.nodes[node].discount * future
            value[arrival.paths] = total[arrival.point_of_path]
    return float(risk_after(ROOT, 0, np.arange(len(value)), np.zeros(len(value), int))[0])
