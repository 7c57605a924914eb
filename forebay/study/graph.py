"""A study's policy graph: the stage LPs, joined to the inflow process and the openings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.seasons import study_periods
from forebay.components.core.study import Study
from forebay.errors import refuse
from forebay.hydrology.dynamics import Dynamics, external_moments
from forebay.hydrology.openings import Openings
from forebay.hydrology.paths import node_draws
from forebay.hydrology.regimes.model import Regimes
from forebay.hydrology.step import Step
from forebay.lp.builder import Realised, StateKey, Supplier
from forebay.lp.outputs import Outputs
from forebay.sddp.graph import Graph, Node
from forebay.sddp.risk import MeanCVaR
from forebay.study.stage import build_stage, merged_blocks


@dataclass(frozen=True)
class StageProcess:
    """Turns draws into a stage's inputs, of which the inflows come first."""

    step: Step
    mean: Array  # of loads and availabilities
    std: Array
    buses: int
    suppliers: list[Supplier]
    input_count: int

    def inputs(self, exogenous: Array, draws: Array) -> Array:
        plants, width = len(self.step.base_m3s), draws.shape[2] // 2
        noise, given = draws[..., :width], draws[..., width:]
        values = np.empty((len(exogenous), draws.shape[1], width))
        values[..., :plants] = self.step.inflow_m3s(
            self.step.expected_m3s(exogenous)[:, None], noise[..., :plants]
        )
        values[..., plants:] = self.mean + self.std * noise[..., plants:]
        flat = np.where(np.isnan(given), values, given).reshape(-1, width)
        loads = plants + self.buses
        data = Realised(
            flat[:, :plants],
            np.maximum(flat[:, plants:loads], 0),
            np.minimum(np.maximum(flat[:, loads:], 0), 1),
        )
        inputs = np.hstack([flat[:, :0], *(supplier(data) for supplier in self.suppliers)])
        return inputs.reshape(*values.shape[:2], self.input_count)

    def advance(self, exogenous: Array, inputs: Array) -> Array:
        return self.step.advance(exogenous, inputs[:, : len(self.step.base_m3s)])

    def advance_slopes(self, slopes: Array) -> tuple[Array, Array]:
        on_state, on_inflow = self.step.pull_back(slopes)
        on_inputs = np.zeros((len(slopes), self.input_count))
        on_inputs[:, : on_inflow.shape[1]] = on_inflow
        return on_state, on_inputs

    def input_gains(self, draws: Array) -> Array:
        plants, gains = len(self.step.base_m3s), np.ones((len(draws), self.input_count))
        noise, given = (half[:, :plants] for half in np.hsplit(draws, 2))
        factor = self.step.multiplier.factor(noise) if self.step.multiplier else 1.0
        # An inflow that is given does not move with the lags.
        gains[:, :plants] = np.where(np.isnan(given), factor, 0.0)
        return gains

    def input_slopes(self, slopes: Array) -> Array:
        # The truncated amount and a lognormal's skew count as constants: see `bound_caveat`.
        psi = self.step.psi
        found = np.zeros((len(slopes), self.step.carry.shape[1]))
        found[:, : psi.size] = (slopes[:, None, : psi.shape[1]] * psi).reshape(
            len(slopes), psi.size
        )
        return found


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
            dynamics.steps[t],
            mean[t],
            std[t],
            len(case.buses.id),
            lp.suppliers,
            problem.input_count,
        )
        entering.append(sorted(lp.state_in))
        leaving.append(sorted(lp.state_out))
        if outputs:
            compiled.append(Outputs.of(lp, problem))
        noise = openings.as_used(t, dynamics.steps[t])
        for node in np.flatnonzero(nodes.stage == t).tolist():
            draws = node_draws(case, node, noise, settings.training_source)
            out = nodes.edge_source == node
            weights = nodes.edge_probability[out] / nodes.edge_probability[out].sum()
            edges: dict[int, float] = {}
            for child, weight in zip(
                nodes.edge_target[out].tolist(), weights.tolist(), strict=True
            ):
                edges[child] = edges.get(child, 0.0) + weight
            name = f"stage {stages.id[t]}" + (f", node {nodes.id[node]}" if nodes.declared else "")
            steps.append(dynamics.steps[t])
            if regimes:
                name += f", {regimes.regime_name[regimes.of_node(node)]} regime"
                steps[-1] = steps[-1].scaled(*regimes.scale(regimes.of_node(node), seasons[t]))
            graph_nodes.append(
                Node(
                    name,
                    problem,
                    replace(process, step=steps[-1]),
                    draws,
                    np.full(len(draws), 1 / len(draws)),
                    edges,
                    float(nodes.discount[node]),
                    MeanCVaR(float(stages.cvar_weight[t]), float(stages.cvar_tail[t])),
                    relaxation,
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
    return Model(study, dynamics, regimes, graph, steps, entering, leaving, compiled)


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


def bound_caveat(model: Model) -> str | None:
    """Say why the bound is heuristic, and which settings make it valid; None if it is valid.

    Cuts are linear in past inflows. Truncation and lognormal residuals are not, which matters
    once a plant reads a past inflow that differs from path to path.
    """
    modeling, case = model.study.settings.modeling, model.study.case
    uncertain, causes, fixes = _reads_uncertain_lags(model), [], []
    truncated = uncertain & _may_be_negative(model)
    truncates = modeling.inflow_non_negativity.method.startswith("truncation") and truncated.any()
    skews = modeling.inflow_residual.distribution == "lognormal_3p" and uncertain.any()
    if truncates:
        causes.append("truncated inflows")
    if skews:
        causes.append("lognormal residuals")
    if not causes:
        return None
    # Only a fit to a record without negative flows leaves nothing to truncate.
    inflows = case.inflows
    signed = (inflows.history_m3s < 0).any(axis=0) | np.isnan(inflows.history_m3s).all(axis=0)
    stays_negative = inflows.coefficients_given or (signed & truncated).any()
    if not modeling.inflow_residual.multiplies:
        fixes.append("--set modeling.inflow_residual.distribution=multiplicative")
    if truncates and (stays_negative or not fixes):
        fixes.append("--set modeling.inflow_non_negativity.method=penalty")
    cause = f"with inflow lags, {' and '.join(causes)} let cuts overshoot"
    return f"{cause}; for a valid bound, use {' and '.join(fixes)}"


def _reads_uncertain_lags(model: Model) -> Array:
    """Mark the plants whose inflow, at some stage, depends on one that differs between paths."""
    settings, graph, case = model.study.settings, model.graph, model.study.case
    off_tree = settings.training_source.schemes["inflow"] != "in_sample" or graph.cyclic
    uncertain = np.zeros(len(model.dynamics.initial), bool)
    reads = np.zeros(len(case.hydros.id), bool)
    for stage in [*range(len(case.stages))] * (2 if graph.cyclic else 1):
        step = model.dynamics.steps[stage]
        reads |= (uncertain[: step.psi.size].reshape(step.psi.shape) & (step.psi != 0)).any(axis=0)
        outcomes = sum(
            len(graph.nodes[node].draws) for node in np.flatnonzero(case.nodes.stage == stage)
        )
        varies = reads | ((step.sigma_m3s > 0) & (outcomes > 1)) | off_tree
        uncertain = step.carry @ uncertain + step.feed @ varies > 0
    return reads


def _may_be_negative(model: Model) -> Array:
    """Mark the plants whose inflow can be negative in training."""
    case, plants = model.study.case, len(model.study.case.hydros.id)
    found = ~np.all([step.never_negative for step in model.steps], axis=0)
    given = [model.dynamics.initial, *(step.shift for step in model.steps if np.ndim(step.shift))]
    scheme = model.study.settings.training_source.schemes["inflow"]
    if scheme == "historical":
        given.append(case.inflows.history_m3s)
    elif scheme == "external":
        given.append(case.scenarios.external[..., case.series["inflow"]])
    for flows_m3s in given if plants else ():
        found |= (np.reshape(flows_m3s, (-1, plants)) < 0).any(axis=0)
    return np.asarray(found)
