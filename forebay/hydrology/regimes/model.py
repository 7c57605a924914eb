"""Climate regimes as fitted, and what they make of a case.

In a regime, inflow = shift + gain x neutral inflow, by season and plant. The neutral inflow follows
the usual PAR model and is what the state remembers. So a node's value does not depend on the regime
that came before it, and one solve serves every regime that leads there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, array_over, nested_record, positions, ratio
from forebay.calendar.seasons import Period, Seasons, stage_periods, study_periods
from forebay.calendar.stages import Nodes
from forebay.components.core.case import Case
from forebay.hydrology.draws import Draws
from forebay.hydrology.regimes.chain import Gauge, RegimeChain, long_run_shares
from forebay.sddp.graph import Detour, Sampler

# Without a floor, a regime whose flows all happen to be alike would turn any other into a flood.
LEAST_GAIN = 0.1


@dataclass(frozen=True, kw_only=True)
class Regimes:
    regime: Array = array_over("regime")
    regime_name: Array = array_over("regime")
    season: Array = array_over("season")
    chain: RegimeChain = nested_record("")
    gauge: Gauge = nested_record("gauge")
    first_probability: Array = array_over("regime")  # in the study's first stage
    first_given: bool
    mean_m3s: Array = array_over("regime season hydro")
    std_m3s: Array = array_over("regime season hydro")
    years: Array = array_over("regime season")  # of the record that the fit saw
    pooled_mean_m3s: Array = array_over("season hydro")
    pooled_std_m3s: Array = array_over("season hydro")
    period_start: Array = array_over("period")
    index: Array = array_over("period")
    decoded: Array = array_over("period")  # as given, or by Viterbi, which sees the future
    filtered: Array = array_over("period regime")  # from the flows up to each period's end
    past_regime: Array = array_over("past_lag")  # of the periods before the study, nearest first
    past_probability: Array = array_over("regime")  # in the nearest of those
    past_index: Array = array_over("past_lag")
    candidate: Array = array_over("candidate")  # each number of regimes that was tried
    bic: Array = array_over("candidate")
    aic: Array = array_over("candidate")
    source: str  # how the regimes were found, in words

    def __len__(self) -> int:
        return len(self.regime)

    def scale(self, regime: Any, season_id: Any) -> tuple[Array, Array]:
        """Return the gain and the shift in m3/s, by plant."""
        at = positions(self.season, season_id)
        pooled = self.pooled_std_m3s[at]
        gain = np.where(pooled > 0, ratio(self.std_m3s[regime, at], pooled), 1.0).clip(LEAST_GAIN)
        mean_m3s = self.mean_m3s[regime, at]
        shift = mean_m3s - gain * self.pooled_mean_m3s[at]
        # A regime that is a multiple of the pooled flows has no shift, whatever rounding leaves.
        return gain, np.where(np.abs(shift) < 1e-13 * np.abs(mean_m3s), 0.0, shift)

    @property
    def neutral_mean_m3s(self) -> Array:
        """The neutral inflow's mean, by season and plant, with which the chain keeps the record's."""
        gain, shift = self.long_run_scale()
        return np.asarray((self.pooled_mean_m3s - shift) / gain)

    def long_run_scale(self) -> tuple[Array, Array]:
        """Return the mean gain and shift, by season and plant, over the chain's long run."""
        shares = long_run_shares(self.chain.transition)
        gain, shift = self.scale(self.regime[:, None], self.season)
        return np.tensordot(shares, gain, axes=1), np.tensordot(shares, shift, axes=1)

    def neutral_m3s(self, flows_m3s: Array, regime: Array, season_id: Array) -> Array:
        gain, shift = self.scale(regime, season_id)
        return np.asarray((flows_m3s - shift) / gain)

    def of_node(self, node: Any) -> Any:
        """Return the regime of a node, by its position in the graph."""
        return node % len(self)


def periods_before(case: Case, count: int) -> list[Period]:
    """Return the periods before the study, nearest first."""
    first = study_periods(case.stages)[0]
    return Seasons(case.stages.seasons).before(first, count)


def with_neutral_flows(case: Case, regimes: Regimes | None) -> Case:
    """Return the case as the PAR model sees it."""
    if regimes is None:
        return case
    inflows = case.inflows
    seasons = np.array([period.season for period in periods_before(case, len(inflows.past_m3s))])
    history = regimes.neutral_m3s(inflows.history_m3s, regimes.decoded, inflows.history_season)
    past = regimes.neutral_m3s(inflows.past_m3s, regimes.past_regime, seasons)
    return case.with_records(replace(inflows, history_m3s=history, past_m3s=past))


def with_regime_nodes(case: Case, regimes: Regimes | None) -> Case:
    """Return the case with a node for each stage and regime, in that order."""
    if regimes is None:
        return case
    nodes, count = case.nodes, len(regimes)
    source, target = np.nonzero(regimes.chain.transition)
    expanded = Nodes(
        id=np.arange(count * len(nodes.id)),
        stage=nodes.stage.repeat(count),
        scenario=nodes.scenario.repeat(count),
        discount=nodes.discount.repeat(count),
        edge_source=(count * nodes.edge_source[:, None] + source).ravel(),
        edge_target=(count * nodes.edge_target[:, None] + target).ravel(),
        edge_probability=np.tile(regimes.chain.transition[source, target], len(nodes.edge_source)),
        declared=False,
    )
    return replace(case, nodes=expanded)


def following_flows(sampler: Sampler, case: Case, regimes: Regimes) -> Sampler:
    """Send each path to the regime that its own given inflows, so far, make the likeliest."""
    stages, width = case.stages, case.series["ncs"].stop
    season = positions(regimes.season, [period.season for period in stage_periods(stages)])
    season, chain = season[len(stages.before) :], regimes.chain
    first = replace(chain, transition=np.tile(regimes.first_probability, (len(regimes), 1)))

    def start(rng: np.random.Generator, numbers: Array) -> Detour:
        redraw, every = sampler(rng, numbers).redraw, np.arange(len(numbers))
        blank = Draws.of_noise(np.zeros((len(numbers), width))).pack()
        belief = np.tile(regimes.past_probability, (len(numbers), 1))
        before = np.full(len(numbers), regimes.past_index[0])

        def route(step: int) -> Array | None:
            nonlocal belief, before
            if step >= len(stages) and stages.cycle_start == NONE:
                return None
            turn = len(stages) - stages.cycle_start
            stage = step if step < len(stages) else stages.cycle_start + (step - len(stages)) % turn
            flows_m3s = Draws.unpack(redraw(step, stage * len(regimes), every, blank)).given
            index = regimes.gauge.index(flows_m3s[:, case.series["inflow"]], season[stage])
            moves = first if step == 0 and regimes.first_given else chain
            belief, before = moves.updated(belief, before, index, season[stage]), index
            return np.asarray(stage * len(regimes) + belief.argmax(axis=1))

        return Detour(redraw, route)

    return start
