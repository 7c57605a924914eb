"""A study's policy graph: the stage LPs, joined to the inflow process and the openings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.seasons import study_periods
from forebay.calendar.stages import Nodes
from forebay.components.core.study import Study
from forebay.components.market.records import at_prices
from forebay.errors import refuse
from forebay.hydrology.dynamics import Dynamics, external_moments
from forebay.hydrology.openings import Openings
from forebay.hydrology.paths import node_draws
from forebay.hydrology.regimes.model import Regimes
from forebay.hydrology.step import Step
from forebay.lp.builder import StateKey, Supplier
from forebay.lp.outputs import Outputs
from forebay.prices.chain import PriceChain
from forebay.prices.link import level_step
from forebay.sddp.graph import Graph, Node
from forebay.sddp.problem import StageProblem
from forebay.sddp.risk import MeanCVaR
from forebay.study.process import StageProcess
from forebay.study.stage import build_stage, merged_blocks


class NodeView(NamedTuple):
    """What a node's solutions mean. The nodes of a stage share one, unless their prices differ."""

    study: Study
    outputs: Outputs | None  # if asked for
    price_level: int = NONE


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
    outputs: list[Outputs]  # by stage, if asked for; money is right only in a node's own
    prices: PriceChain | None
    views: list[NodeView]  # by node

    def outputs_of(self, node: int) -> Outputs:
        outputs = self.views[node].outputs
        assert outputs is not None
        return outputs

    @property
    def branch_names(self) -> Array:
        """The name of each node's regime or price level; "" without either."""
        nodes = np.arange(len(self.views))
        if self.regimes:
            return np.asarray(self.regimes.regime_name[self.regimes.of_node(nodes)])
        if self.prices and len(self.prices) > 1:
            return self.prices.price_level_name[[view.price_level for view in self.views]]
        return np.full(len(nodes), "", object)


class BuiltStage(NamedTuple):
    problem: StageProblem
    relaxation: StageProblem | None
    outputs: Outputs | None
    suppliers: list[Supplier]
    entering: list[StateKey]
    leaving: list[StateKey]

    @classmethod
    def of(cls, study: Study, stage: int, *, relax: bool, outputs: bool) -> BuiltStage:
        lp = build_stage(study, stage)
        problem, relaxation = lp.finish(), None
        if relax:
            merged, relaxable = study.derived(merged_blocks)
            relaxation = build_stage(merged, stage).finish() if relaxable[stage] else None
        return cls(
            problem=problem,
            relaxation=relaxation,
            outputs=Outputs.of(lp, problem) if outputs else None,
            suppliers=lp.suppliers,
            entering=sorted(lp.state_in),
            leaving=sorted(lp.state_out),
        )


def _level_studies(study: Study, prices: PriceChain | None) -> dict[int, Study]:
    """Return the study at each level's prices or, without levels, as it is under NONE."""
    if prices is None:
        return {NONE: study}
    by_level = np.nan_to_num(prices.block_price_per_mwh).swapaxes(0, 1)
    return {
        level: replace(study, case=at_prices(study.case, own)) for level, own in enumerate(by_level)
    }


def build_graph(
    study: Study,
    dynamics: Dynamics,
    openings: Openings,
    regimes: Regimes | None,
    prices: PriceChain | None = None,
    *,
    relax: bool = False,
    outputs: bool = False,
) -> Model:
    case, settings = study.case, study.settings
    stages, nodes = case.stages, case.nodes
    load = external_moments(case, settings, "load", case.buses.load_mean_mw, case.buses.load_std_mw)
    offer = external_moments(case, settings, "ncs", case.sources.mean, case.sources.std)
    mean, std = (np.hstack(pair) for pair in zip(load, offer, strict=True))
    studies = _level_studies(study, prices)
    levels = prices.node_level if prices else np.full(len(nodes.id), NONE)
    entering, leaving, compiled, graph_nodes, steps, views = [], [], [], [], [], []
    seasons = [period.season for period in study_periods(stages)]
    for t in range(len(stages)):
        own_nodes = np.flatnonzero(nodes.stage == t).tolist()
        by_level = {
            level: BuiltStage.of(studies[level], t, relax=relax, outputs=outputs)
            for level in dict.fromkeys(levels[own_nodes].tolist())
        }
        built = by_level[levels[own_nodes[0]]]
        process = StageProcess(
            step=dynamics.steps[t],
            mean=mean[t],
            std=std[t],
            buses=len(case.buses.id),
            suppliers=built.suppliers,
            input_count=built.problem.input_count,
        )
        entering.append(built.entering)
        leaving.append(built.leaving)
        if built.outputs:
            compiled.append(built.outputs)
        noise = openings.as_used(t, dynamics.steps[t])
        for node in own_nodes:
            level, step = int(levels[node]), dynamics.steps[t]
            name = f"stage {stages.id[t]}" + (f", node {nodes.id[node]}" if nodes.declared else "")
            if regimes:
                name += f", {regimes.regime_name[regimes.of_node(node)]} regime"
                step = step.scaled(*regimes.scale(regimes.of_node(node), seasons[t]))
            if prices:
                name += f", {prices.price_level_name[level]} price"
                step = level_step(prices, step, t, level)
                noise = openings.as_used(t, step)
            built, draws = by_level[level], node_draws(case, node, noise, settings.training_source)
            steps.append(step)
            views.append(NodeView(studies[level], built.outputs, level))
            graph_nodes.append(
                Node(
                    name=name,
                    problem=built.problem,
                    process=replace(process, step=step),
                    draws=draws,
                    probabilities=np.full(len(draws), 1 / len(draws)),
                    edges=_edges(nodes, node),
                    discount=float(nodes.discount[node]),
                    risk=MeanCVaR(float(stages.cvar_weight[t]), float(stages.cvar_tail[t])),
                    relaxation=built.relaxation,
                )
            )
    if stages.cycle_start != NONE and leaving[-1] != entering[stages.cycle_start]:
        problem_text = "commitments or water in transit do not line up where the cycle closes"
        fix = "Give the stages before the cycle's start the lengths of those at its end"
        raise refuse("stages.json", "policy_graph.transitions", problem_text, fix)
    first = int((nodes.stage == 0).sum())
    chances = regimes.first_probability.tolist() if regimes else [1 / first] * first
    if prices:
        chances = prices.first_probability[prices.present[0]].tolist()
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
        prices=prices,
        views=views,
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
