"""The mean of sampled costs, with its confidence interval, and its gap to a bound."""

from __future__ import annotations

import math

from forebay.arrays import Array


def mean_with_interval(costs: Array) -> tuple[float, float]:
    """Return the mean and the half width of its 95 % interval (Student's t); NaN where unknown."""
    if len(costs) < 2:
        return (float(costs[0]) if len(costs) else math.nan), math.nan
    from scipy.special import stdtrit

    spread = costs.std(ddof=1) / math.sqrt(len(costs))
    return float(costs.mean()), float(stdtrit(len(costs) - 1, 0.975) * spread)


def relative_gap(cost: float, bound: float) -> float:
    """Return how far a cost lies above a bound, as a share of it; above a bound of 0, it is 1."""
    return (cost - bound) / (abs(bound) or abs(cost) or 1.0)
