"""The mean of sampled costs, with its confidence interval."""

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
