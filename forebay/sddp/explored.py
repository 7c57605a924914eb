"""Keeping a policy to the states that training has explored.

Cuts are exact only where they were made, and too low elsewhere. So an LP goes just where its cuts
are most wrong: with many reservoirs, it empties one whose last water no nearby cut has priced.
In operation a second LP therefore chooses the plan. It looks at the cuts that are highest at the
first LP's plan, and charges each end state for leaving the range of their trial points, by as much
as their slopes disagree. Values, duals and cuts are always those of the first LP.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.cut_rows import LoadedCuts, cut_tolerance
from forebay.sddp.graph import Graph
from forebay.sddp.highs import TOLERANCE, Highs, Status
from forebay.sddp.stage import StageModel
from forebay.sddp.stopping import Iteration
from forebay.sddp.units import Explored

_MANY_STATES, _LARGE_TREE = 16, 10_000  # decided states, and stage problems
NEAR_CUTS = 16
_PRICE_IN_DEVIATIONS = 1.5  # of the near cuts' slopes
# This share of the price starts at the quartiles of the trial points, and the rest at their ends.
_INNER_SHARE = 0.4
_LEAST_PRICE = 10 * TOLERANCE  # enough to break a tie
# Caution fades between these relative rises of the bound, over the last quarter of training.
_CLIMBING_RISE, _SETTLED_RISE = 1e-4, 1e-5
_LEAST_SPAN = 3  # iterations


def is_too_large_to_explore(graph: Graph) -> bool:
    return len(graph.initial_state) >= _MANY_STATES and graph.tree_size() > _LARGE_TREE


def caution_after(history: Sequence[Iteration]) -> float:
    """Return the share of the full price that suits a policy with this history: 0 once it settles."""
    bounds, last = [iteration.bound for iteration in history], history[-1]
    if last.exact_cost - last.bound <= _SETTLED_RISE * abs(last.exact_cost):
        return 0.0
    span = min(max(len(bounds) // 4, _LEAST_SPAN), len(bounds) - 1)
    if not span or bounds[-1 - span] == -np.inf:
        return 1.0
    rise = (bounds[-1] - bounds[-1 - span]) / max(abs(bounds[-1]), 1e-300)
    return float(np.clip((rise - _SETTLED_RISE) / (_CLIMBING_RISE - _SETTLED_RISE), 0, 1))


class Charges(NamedTuple):
    """Each costs price x max(side x (end state - limit), 0)."""

    state: Array
    side: Array  # 1 above the limit, and -1 below
    limit: Array
    price: Array


def charges_near(trial_states: Array, slopes: Array) -> Charges:
    """Return the full charges, from some cuts' trial points and slopes by cut and state."""
    ordered, quarter = np.sort(trial_states, axis=0), len(trial_states) // 4
    price, states = _PRICE_IN_DEVIATIONS * slopes.std(axis=0), np.arange(slopes.shape[1])
    parts = []
    for side, inward in ((-1, ordered), (1, ordered[::-1])):
        # Too much water may be worth less than the cuts say, but never so little as to be spilt.
        is_gain = side * slopes.mean(axis=0) < 0
        own = np.where(is_gain, np.minimum(price, np.abs(slopes).min(axis=0)), price)
        sides = np.full(len(states), side)
        parts.append(Charges(states, sides, inward[quarter], _INNER_SHARE * own))
        parts.append(Charges(states, sides, inward[0], (1 - _INNER_SHARE) * own))
    return Charges(*map(np.concatenate, zip(*parts, strict=True)))


class _Solver(threading.local):
    def __init__(self) -> None:
        self.highs = Highs()


_solver = _Solver()


def cautious_plan(
    solved: Highs, cuts: LoadedCuts, model: StageModel, point: int, best: Array, explored: Explored
) -> Array | None:
    """Return the plan to take in place of the `best` one that is solved; None to keep to that."""
    lp, known = model.lp, np.flatnonzero(explored.known)
    if len(known) < NEAR_CUTS:
        return None
    end = best[lp.state_out]
    heights = (cuts.levels[point] + cuts.slopes @ end)[known]
    # Of the cuts that bind, the newest come first, so that rounding does not choose among them.
    below = np.maximum(heights.max() - heights, 10 * cut_tolerance(heights.max()))
    near = known[np.lexsort((-known, below))[:NEAR_CUTS]]
    charges = charges_near(
        explored.trial_states[near] / model.outgoing_unit,
        cuts.slopes[near] * lp.cost[model.future_column],
    )
    if not (charges.side * (end[charges.state] - charges.limit) > TOLERANCE).any():
        return None
    second, prices = _solver.highs, np.maximum(explored.caution * charges.price, _LEAST_PRICE)
    second.copy_from(solved)
    second.charge_beyond(lp.state_out[charges.state], charges.side, charges.limit, prices)
    cuts = cuts.copy_for(second)
    while second.run() is Status.OPTIMAL or Status.OPTIMAL in second.remedies():
        plan = second.values()[: len(best)]
        if not cuts.add_violated(point, plan):
            return plan
    return None
