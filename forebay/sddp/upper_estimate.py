"""An estimate of the gap from above, under CVaR.

CVaR is the least over u of u + mean of (cost - u)+ / tail, so any u gives too much. Each path's
excess over the cuts is carried back through that formula, with u at the quantile of the branches'
values plus a guess of their excess. The formula rises with the excess and is convex in it, so by
Jensen's inequality the mean over paths stays above the true gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.graph import Branches, Graph
from forebay.sddp.risk import MeanCVaR, is_neutral


class Crossing(NamedTuple):
    """How some paths left a node, by path."""

    node: int
    paths: Array
    residual: Array
    height: Array  # of the drawn branch's value, over the quantile
    # The drawn branch's probability and its weight in the risk, each over its chance in the draw.
    probability: Array
    weight: Array
    discount: Array  # on all that follows the branch


def _cvar(branches: Branches) -> MeanCVaR | None:
    risk = branches.risk
    if len(branches.child) <= 1 or is_neutral(risk):
        return MeanCVaR(0.0, 1.0)
    return risk if isinstance(risk, MeanCVaR) else None


def _tail(branches: Branches, risk: MeanCVaR) -> float:
    """Any tail within the least likely branch is the worst case."""
    return max(risk.tail, float(branches.probability.min(initial=1.0)))


def has_formula(graph: Graph) -> bool:
    return all(_cvar(branches) for branches in graph.branches)


def heights_over_quantile(branches: Branches, values: Array) -> Array:
    """Return each value less the one at which its row's costliest tail begins."""
    risk = _cvar(branches)
    assert risk is not None
    order = np.argsort(-values, axis=1, kind="stable")
    within = np.cumsum(branches.probability[order], axis=1) < _tail(branches, risk)
    rows, rank = np.arange(len(values)), np.minimum(within.sum(axis=1), values.shape[1] - 1)
    return np.asarray(values - values[rows, order[rows, rank]][:, None])


def upper_sums(graph: Graph, steps: list[list[Crossing]], count: int) -> Array:
    """Return a number for each path, whose mean is at least the policy's cost less the bound."""
    upper, plain = np.zeros(count), np.zeros(count)  # each path's excess after the step
    for groups in reversed(steps):
        total = sum((step.weight * step.discount) @ plain[step.paths] for step in groups)
        others = max(sum(len(step.paths) for step in groups) - 1, 1)
        for step in groups:
            branches, paths = graph.branches[step.node], step.paths
            risk = _cvar(branches)
            assert risk is not None
            # A path's guess must not depend on its own draws, so it is the mean of the others.
            own = step.weight * step.discount * plain[paths]
            guess = (total - own) / others
            surplus = step.discount * upper[paths] - guess
            beyond = np.maximum(step.height + surplus, 0) - np.maximum(step.height, 0)
            in_tail = risk.cvar_weight * beyond / _tail(branches, risk)
            correction = step.probability * ((1 - risk.cvar_weight) * surplus + in_tail)
            upper[paths], plain[paths] = step.residual + guess + correction, step.residual + own
    return upper
