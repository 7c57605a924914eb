"""A valid lower bound on each node's future cost, for use until cuts take over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.sddp.graph import Graph, Node
from forebay.sddp.highs import Highs, Status
from forebay.sddp.problem import with_infinity
from forebay.sddp.reduce import reduce


def _least_stage_cost(node: Node, column_unit: Array, cost_unit: float) -> float:
    """Bound a stage's cost over all states and outcomes: by its columns' bounds, else by an LP."""
    problem = node.problem
    lower, upper = with_infinity(problem.lower), with_infinity(problem.upper)
    costs = np.tile(problem.cost, (len(node.draws) if problem.cost_inputs.size else 1, 1))
    if problem.cost_inputs.size:
        costs[:, problem.cost_inputs[0]] = node.draws[:, problem.cost_inputs[1]]
    least = np.inf
    for cost in np.unique(costs, axis=0) if len(costs) > 1 else costs:
        priced = cost != 0
        value = cost[priced] @ np.where(cost > 0, lower, upper)[priced] + problem.offset
        if value == -np.inf and not problem.matrix_inputs.size:
            solver = Highs()
            solver.load(reduce(replace(problem, cost=cost), column_unit, cost_unit, False).problem)
            if solver.run() is Status.OPTIMAL:
                value = solver.answer().value * cost_unit
        least = min(least, value)
    return float(least)


def future_floors(graph: Graph, column_units: Sequence[Array], cost_unit: float) -> Array:
    """Return the floors, before discount; minus infinity where none can be derived.

    No risk measure lies below the best of its outcomes, so the best child bounds them all.
    """
    nodes = graph.nodes
    floors = np.array([0.0 if node.future_floor is None else node.future_floor for node in nodes])
    unknown = [
        i
        for i in graph.children_first or reversed(range(len(nodes)))
        if nodes[i].edges and nodes[i].future_floor is None
    ]
    stage = {
        child: _least_stage_cost(nodes[child], column_units[child], cost_unit)
        for child in {c for i in unknown for c in nodes[i].edges}
    }
    while True:
        before = floors.copy()
        for index in unknown:
            floors[index] = min(
                stage[c] + nodes[c].discount * floors[c] for c in nodes[index].edges
            )
        if not graph.cyclic:
            return floors
        if np.allclose(floors, before, rtol=1e-10, atol=0):
            # The fixed point may be approached from above, hence the margin.
            return np.asarray(floors - 1e-4 * np.abs(floors))
