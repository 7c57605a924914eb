"""From a graph to the LPs that workers hold."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.sddp.floors import future_floors
from forebay.sddp.graph import Graph
from forebay.sddp.guide import Guide
from forebay.sddp.options import Options
from forebay.sddp.reduce import cost_unit_of, reduce
from forebay.sddp.scaling import column_units, typical_problem
from forebay.sddp.solver import StageWorker
from forebay.sddp.stage import Future, StageModel


def build_worker(graph: Graph, options: Options) -> StageWorker:
    typical = [typical_problem(graph, node) for node in graph.nodes]
    units, relaxed_units = zip(*column_units(graph, typical), strict=True)
    costs = [problem.cost * unit for problem, unit in zip(typical, units, strict=True)]
    cost_unit = cost_unit_of(np.concatenate(costs))
    floors = graph.trained_floors
    if floors is None:
        floors = future_floors(graph, units, cost_unit)
    exact, relaxed = [], []
    for index, node in enumerate(graph.nodes):
        future = _future(graph, index, floors, options.multi_cut)
        reduced = reduce(
            node.problem, units[index], cost_unit, options.reduce_lp, typical[index].matrix
        )
        exact.append(StageModel.of(node.problem, units[index], reduced, future))
        relaxed.append(exact[-1])
        if options.relaxed_start and node.relaxation:
            reduced = reduce(node.relaxation, relaxed_units[index], cost_unit, options.reduce_lp)
            relaxed[-1] = StageModel.of(node.relaxation, relaxed_units[index], reduced, future)
    guides = {
        index: guide
        for index, pair in enumerate(zip(exact, relaxed, strict=True))
        if (guide := Guide.between(*pair))
    }
    return StageWorker(exact, relaxed, options.lazy_cuts, guides)


def _future(graph: Graph, index: int, floors: Array, multi_cut: bool) -> Future:
    node = graph.nodes[index]
    return Future(
        discount=node.discount,
        floor=floors[index],
        # A derived floor holds for each branch. A given one holds only for their risk together.
        branch_floor=floors[index] if node.future_floor is None else -np.inf,
        risk=node.risk,
        probabilities=graph.branches[index].probability if multi_cut else np.zeros(0),
    )
