"""Means of samples with their 95 % intervals, and a measured gap."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from forebay.arrays import Array

CLOSED_GAP = 0.01
_NORMAL_QUANTILE = 1.96
_SMALL_SAMPLE = 8  # fitted to the residual sums of hydrothermal studies
Kind = Literal["exact", "unbiased", "from_below"]


def mean_with_interval(costs: Array) -> tuple[float, float]:
    """Return the mean and the half width of its 95 % interval (Student's t); NaN where unknown."""
    if len(costs) < 2:
        return (float(costs[0]) if len(costs) else math.nan), math.nan
    spread = costs.std(ddof=1) / math.sqrt(len(costs))
    return float(costs.mean()), float(_student_quantile(len(costs)) * spread)


def skewed_mean_with_interval(sample: Array) -> tuple[float, float]:
    """As `mean_with_interval`, for a sample with a long tail.

    A sample that misses the tail has both a low mean and a small spread, so Student's interval
    falls short on that side. Its Cornish-Fisher expansion gives the shortfall, and both sides get it.
    A small sample understates the skew too, so the interval is widened by a share that fades as 1/n.
    """
    mean, half_width = mean_with_interval(sample)
    count = len(sample)
    if count < 3 or not half_width > 0:
        return mean, half_width
    scores = (sample - mean) / sample.std(ddof=1)
    skewness = (scores**3).sum() * count / ((count - 1) * (count - 2))
    quantile = _student_quantile(count)
    shortfall = abs(skewness) * (2 * _NORMAL_QUANTILE**2 + 1) / (6 * math.sqrt(count))
    return mean, float(half_width * (1 + shortfall / quantile) * (1 + _SMALL_SAMPLE / count))


def _student_quantile(count: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def gap_scale(cost: float, bound: float) -> float:
    """Return what a gap is a share of: the bound or, where that is 0, the cost."""
    return abs(bound) or abs(cost) or 1.0


def relative_gap(cost: float, bound: float) -> float:
    """Return how far a cost lies above a bound, as a share of it; above a bound of 0, it is 1."""
    return (cost - bound) / gap_scale(cost, bound)


@dataclass(frozen=True)
class MeasuredGap:
    """How far a policy's cost lies above a bound. All but the shares are in the objective's unit.

    A policy that can reach a node without a plan has no finite cost, and its figures are NaN.
    """

    kind: Kind
    bound: float
    excess_by_node: Array  # how much more each node cost than its parents' cuts foresaw
    half_width: float  # of the 95 % interval of their sum
    upper_excess: float  # which the true sum is under, with 97.5 % confidence; NaN if unknown
    paths: int
    infeasible_paths: int = 0

    @property
    def policy_cost(self) -> float:
        return self.bound + float(self.excess_by_node.sum())

    @property
    def scale(self) -> float:
        return gap_scale(self.policy_cost, self.bound)

    @property
    def share(self) -> float:
        return float(self.excess_by_node.sum()) / self.scale

    @property
    def half_width_share(self) -> float:
        return self.half_width / self.scale

    def figures(self, sign: float = 1.0) -> dict[str, Any]:
        """Return the figures under the names that users see. A maximum has a `sign` of -1."""
        return {
            "gap": self.share,
            "gap_half_width": self.half_width_share,
            "gap_kind": self.kind,
            "gap_upper": self.upper_excess / self.scale,
            "gap_paths": self.paths,
            "gap_infeasible_paths": self.infeasible_paths,
            "policy_cost": sign * self.policy_cost,
            "policy_cost_half_width": self.half_width,
        }
