"""A study's policy graph: the stage LPs, joined to the inflow process and the openings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE
from forebay.calendar.seasons import study_periods
from forebay.calendar.stages import Nodes
from forebay.components.core.study import Study
from forebay.errors import refuse
from forebay.hydrology.dynamics import Dynamics, external_moments
from forebay.hydrology.openings import Openings
from forebay.hydrology.paths import node_draws
from forebay.hydrology.regimes.model import Regimes
from forebay.hydrology.step import Step
from forebay.lp.builder import StateKey
from forebay.lp.outputs import Outputs
from forebay.sddp.graph import Graph, Node
from forebay.sddp.risk import MeanCVaR
from forebay.study.process import StageProcess
from forebay.study.stage import build_stage, merged_blocks


@dataclass(frozen=True)
class Model:
    """A graph, with what its states and solutions mean."""

    study: Study
    dynamics: Dynamics
    regimes: Regimes | None
    graph: Graph
    steps: list[Step]  # by node
    first_keys: list[list[StateKey]]  # entering each stage
    state_keys: list[list[StateKey]]  # leaving each stage
    outputs: list[Outputs]  # by stage, if asked for


def build_graph(
    study: Study,
    dynamics: Dynamics,
    openings: Openings,
    regimes: Regimes | None,
    *,
    relax: bool = False,
    outputs: bool = False,
) -> Model:
    case, settings = study.case, study.settings
    stages, nodes = case.stages, case.nodes
    load = external_moments(case, settings, "load", case.buses.load_mean_mw, case.buses.load_std_mw)
    offer = external_moments(case, settings, "ncs", case.sources.mean, case.sources.std)
    mean, std = (np.hstack(pair) for pair in zip(load, offer, strict=True))
    merged, relaxable = merged_blocks(study) if relax else (study, np.zeros(len(stages), bool))
    entering, leaving, compiled, graph_nodes, steps = [], [], [], [], []
    seasons = [period.season for period in study_periods(stages)]
    for t in range(len(stages)):
        lp = build_stage(study, t)
        problem = lp.finish()
        relaxation = build_stage(merged, t).finish() if relaxable[t] else None
        process = StageProcess(
            step=dynamics.steps[t],
            mean=mean[t],
            std=std[t],
            buses=len(case.buses.id),
            suppliers=lp.suppliers,
            input_count=problem.input_count,
        )
        entering.append(sorted(lp.state_in))
        leaving.append(sorted(lp.state_out))
        if outputs:
            compiled.append(Outputs.of(lp, problem))
        noise = openings.as_used(t, dynamics.steps[t])
        for node in np.flatnonzero(nodes.stage == t).tolist():
            draws = node_draws(case, node, noise, settings.training_source)
            name = f"stage {stages.id[t]}" + (f", node {nodes.id[node]}" if nodes.declared else "")
            steps.append(dynamics.steps[t])
            if regimes:
                name += f", {regimes.regime_name[regimes.of_node(node)]} regime"
                steps[-1] = steps[-1].scaled(*regimes.scale(regimes.of_node(node), seasons[t]))
            graph_nodes.append(
                Node(
                    name=name,
                    problem=problem,
                    process=replace(process, step=steps[-1]),
                    draws=draws,
                    probabilities=np.full(len(draws), 1 / len(draws)),
                    edges=_edges(nodes, node),
                    discount=float(nodes.discount[node]),
                    risk=MeanCVaR(float(stages.cvar_weight[t]), float(stages.cvar_tail[t])),
                    relaxation=relaxation,
                )
            )
    if stages.cycle_start != NONE and leaving[-1] != entering[stages.cycle_start]:
        problem_text = "commitments or water in transit do not line up where the cycle closes"
        fix = "Give the stages before the cycle's start the lengths of those at its end"
        raise refuse("stages.json", "policy_graph.transitions", problem_text, fix)
    first = int((nodes.stage == 0).sum())
    chances = regimes.first_probability.tolist() if regimes else [1 / first] * first
    graph = Graph(
        graph_nodes,
        {node: chance for node, chance in enumerate(chances) if chance},
        np.array([_initial_value(study, key) for key in entering[0]]),
        dynamics.initial,
        graph_nodes[0].risk,
    )
    return Model(
        study=study,
        dynamics=dynamics,
        regimes=regimes,
        graph=graph,
        steps=steps,
        first_keys=entering,
        state_keys=leaving,
        outputs=compiled,
    )


def _edges(nodes: Nodes, node: int) -> dict[int, float]:
    """Return the probability of each child. Edges to the same child add up."""
    out = nodes.edge_source == node
    weights = nodes.edge_probability[out] / nodes.edge_probability[out].sum()
    edges: dict[int, float] = {}
    for child, weight in zip(nodes.edge_target[out].tolist(), weights.tolist(), strict=True):
        edges[child] = edges.get(child, 0.0) + weight
    return edges


def with_terminal_floors(model: Model, floors: dict[int, float]) -> Model:
    """Let the last nodes have a future cost, for boundary cuts to bound."""
    nodes = [
        replace(n, future_floor=floors.get(index)) for index, n in enumerate(model.graph.nodes)
    ]
    return replace(model, graph=replace(model.graph, nodes=nodes))


def _initial_value(study: Study, key: StateKey) -> float:
    _, kind = study.case.state_kinds[key.kind]
    assert kind.start is not None, "a state of the LP is a decided one"
    return kind.start(study, key)
