"""What each iteration achieved, and the rules that end training."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Iteration:
    """Costs are in currency; NaN marks one that this iteration did not measure."""

    number: int
    seconds: float  # spent training so far
    bound: float
    sampled_cost: float = math.nan
    half_width: float = math.nan  # of the sampled cost's 95 % confidence interval
    exact_cost: float = math.nan  # the policy's value over the complete tree
    solves: int = 0
    infeasible_paths: int = 0


class StoppingRule(Protocol):
    def is_met(self, history: Sequence[Iteration]) -> bool:
        """Tell whether to stop, given the iterations so far; there is at least one."""


@dataclass(frozen=True)
class IterationLimit:
    iterations: int

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return history[-1].number >= self.iterations


@dataclass(frozen=True)
class TimeLimit:
    seconds: float

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return history[-1].seconds >= self.seconds


@dataclass(frozen=True)
class BoundStalling:
    """Met when the bound has moved by less than a relative tolerance over some iterations."""

    iterations: int
    tolerance: float

    def is_met(self, history: Sequence[Iteration]) -> bool:
        if len(history) <= self.iterations:
            return False
        now, then = history[-1].bound, history[-1 - self.iterations].bound
        return abs(now - then) <= self.tolerance * abs(now) < math.inf


@dataclass(frozen=True)
class Gap:
    """Met when the policy's cost is near the bound.

    That cost is exact on a complete tree. Otherwise it is the far end of the sampled cost's
    confidence interval, which means something only under expectation.
    """

    absolute: float = 0.0
    relative: float = 0.0

    def is_met(self, history: Sequence[Iteration]) -> bool:
        last = history[-1]
        gap = abs(last.exact_cost - last.bound)
        if math.isnan(gap):
            gap = abs(last.sampled_cost - last.bound) + last.half_width
        return gap <= max(self.absolute, max(self.relative, 1e-12) * abs(last.bound)) < math.inf


@dataclass(frozen=True)
class AllOf:
    rules: Sequence[StoppingRule]

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return all(rule.is_met(history) for rule in self.rules)
