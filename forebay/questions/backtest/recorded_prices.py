"""A replay that sells at the prices on record, with the cuts of the level that each falls in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from forebay.arrays import Array
from forebay.components.market.records import Markets, at_prices
from forebay.components.market.spans import block_prices
from forebay.files.findings import Findings
from forebay.pipeline.inputs import Stored
from forebay.prices.guards import check_remedies
from forebay.prices.periods import PricePeriods, in_years
from forebay.questions.backtest.replay import Replay, Span
from forebay.sddp.policy import Policy
from forebay.store.policy import StoredPolicy
from forebay.study.graph import BuiltStage, Model, NodeView


class PricedReplay(Replay):
    """Each step gets a node of its own: a copy of its level's, with the prices that it really had.

    A step knows its own price, as it knows its own inflow, and no later one.
    """

    def __init__(self, stored: Stored, span: Span, policy_year: int | None, viterbi: bool) -> None:
        assert stored.prices is not None
        self._chain = stored.prices
        super().__init__(stored, span, policy_year, viterbi)

    def _laid_on_record(self, model: Model) -> tuple[Model, Array]:
        case, chain, findings = self.stored.case, self._chain, Findings()
        periods = PricePeriods.of(case[Markets], self.span.start, self.span.end)
        steps = list(zip(self.stages.tolist(), periods.days, strict=True))
        prices = np.array(
            [block_prices(d, case[Markets], case.stages, t) for t, d in steps if d is not None]
        )
        check_remedies(case, prices, self.stages, findings)
        findings.errors = self.stored.store.origins.of_issues(findings.errors)
        findings.raise_errors()
        self._levels = np.array(list(map(chain.level_at, self.stages, periods.mean_per_mwh)))
        self._originals = chain.node[self.stages, self._levels]
        copies = len(model.graph.nodes) + np.arange(len(steps))
        return _with_copies(model, self._originals, prices), copies

    def _complete(self, policy: Policy) -> None:
        kept = StoredPolicy(self.stored.store)
        wanted = np.isin(kept.layout["cut_node"], self._originals)
        for cuts in kept.cuts(wanted, trial_states=policy.caution > 0):
            for copy in self.nodes[self._originals == cuts.node].tolist():
                policy.add(replace(cuts, node=copy))
        pairs = zip(self.nodes.tolist(), self._originals.tolist(), strict=True)
        policy.prefer({copy: policy.preferred[original] for copy, original in pairs})

    def _forecast(self, step: int) -> tuple[Array, Array]:
        chain, stage = self._chain, self.stages[step]
        chances = chain.usual_probability[stage]
        if step and self.stages[step - 1] == stage - 1:
            chances = chain.transition[stage - 1, self._levels[step - 1]]
        present = chain.present[stage]
        return chain.node[stage, present], chances[present] / chances[present].sum()

    def _seen_steps(self) -> Array | None:
        seen, settings = super()._seen_steps(), self.stored.settings.prices
        if settings is None or self.stored.case[Markets].scenario_file:
            return seen
        by_price = in_years(self.span.start, self.span.end, settings.history_years)
        return by_price if seen is None else seen | by_price


def _with_copies(model: Model, originals: Array, price_per_mwh: Array) -> Model:
    """Add a copy of each of these nodes, at its own prices by block. No edge leads to a copy."""
    study, nodes = model.study, model.study.case.nodes
    graph_nodes, views = list(model.graph.nodes), list(model.views)
    for original, price in zip(originals.tolist(), price_per_mwh, strict=True):
        priced = replace(study, case=at_prices(study.case, price))
        built = BuiltStage.of(priced, int(nodes.stage[original]), relax=False, outputs=True)
        graph_nodes.append(replace(graph_nodes[original], problem=built.problem, relaxation=None))
        views.append(NodeView(priced, built.outputs, views[original].price_level))
    every = np.append(np.arange(len(nodes.id)), originals)
    more = replace(
        nodes,
        id=nodes.id[every],
        stage=nodes.stage[every],
        scenario=nodes.scenario[every],
        discount=nodes.discount[every],
    )
    return replace(
        model,
        study=replace(study, case=replace(study.case, nodes=more)),
        graph=replace(model.graph, nodes=graph_nodes),
        steps=[model.steps[node] for node in every],
        views=views,
    )
