"""What each iteration achieved, and the rules that end training."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from forebay.sddp.estimates import gap_scale


@dataclass(frozen=True)
class Iteration:
    """What one iteration achieved. Costs are in the objective's unit, and NaN if not measured.

    Attributes:
        number: Counted from 1.
        seconds: The time spent training so far.
        bound: The bound on the optimum.
        sampled_cost: The mean over this iteration's forward paths.
        half_width: Of that mean's 95 % confidence interval.
        exact_cost: The policy's value over the complete tree.
        solves: How many LPs it solved.
        infeasible_paths: How many of its forward paths met a node without a plan.
        work_seconds: Training's work so far, counted from its LPs' sizes and not by the clock.
        policy_cost: The bound plus the gap, in the iterations that measure it.
        gap: How far the policy falls short of the bound, as a share of it: 0.01 is 1 %.
        gap_half_width: Of that gap's 95 % confidence interval.
        gap_paths: How many paths it was measured on; 0 if it was not.
    """

    number: int
    seconds: float
    bound: float
    sampled_cost: float = math.nan
    half_width: float = math.nan
    exact_cost: float = math.nan
    solves: int = 0
    infeasible_paths: int = 0
    work_seconds: float = 0.0
    policy_cost: float = math.nan
    gap: float = math.nan
    gap_half_width: float = math.nan
    gap_paths: int = 0


class StoppingRule(Protocol):
    """A rule that ends training. Any object with this method is one, and inherits nothing."""

    def is_met(self, history: Sequence[Iteration]) -> bool:
        """Tell whether to stop.

        Args:
            history: The iterations so far, in the problem's own sense. There is at least one.

        Returns:
            `True` to end training.
        """


@dataclass(frozen=True)
class IterationLimit:
    """Stops after a number of iterations.

    Args:
        iterations: How many.
    """

    iterations: int

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return history[-1].number >= self.iterations


@dataclass(frozen=True)
class TimeLimit:
    """Stops once training has taken some time. The passes under way are finished first.

    Args:
        seconds: How long, by the clock.
    """

    seconds: float

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return history[-1].seconds >= self.seconds


@dataclass(frozen=True)
class BoundStalling:
    """Stops when the bound has all but stopped moving. That is no proof that it is the optimum.

    A bound can rest for long, and far from it. If this rule ends training while the gap is over
    1 %, the `forebay` logger gets a warning.

    Args:
        iterations: Over how many the move is measured.
        tolerance: The largest move, as a share of the bound: 0.001 is 0.1 %.
    """

    iterations: int
    tolerance: float

    def is_met(self, history: Sequence[Iteration]) -> bool:
        if len(history) <= self.iterations:
            return False
        now, then = history[-1].bound, history[-1 - self.iterations].bound
        return abs(now - then) <= self.tolerance * abs(now) < math.inf


@dataclass(frozen=True)
class Gap:
    """Stops when the gap, with its whole 95 % interval, is within either limit.

    Training measures the gap now and then, with about a tenth of its work. Under risk aversion it is
    an estimate from below, unless the tree is small enough to be followed whole.

    Args:
        absolute: The largest gap, in the objective's unit.
        relative: The largest gap, as a share of the bound: 0.01 is 1 %.
    """

    absolute: float = 0.0
    relative: float = 0.0

    def is_met(self, history: Sequence[Iteration]) -> bool:
        last = history[-1]
        excess = last.exact_cost - last.bound
        if math.isnan(excess):
            excess = (last.gap + last.gap_half_width) * gap_scale(last.policy_cost, last.bound)
        return excess <= max(self.absolute, max(self.relative, 1e-12) * abs(last.bound)) < math.inf


@dataclass(frozen=True)
class AllOf:
    rules: Sequence[StoppingRule]

    def is_met(self, history: Sequence[Iteration]) -> bool:
        return all(rule.is_met(history) for rule in self.rules)


def single_rules(rules: Sequence[StoppingRule]) -> list[StoppingRule]:
    return [
        single
        for rule in rules
        for single in (single_rules(rule.rules) if isinstance(rule, AllOf) else [rule])
    ]


def may_read_gap(rule: StoppingRule) -> bool:
    """A user's own rule may, so the gap is measured for it too."""
    blind = IterationLimit | TimeLimit | BoundStalling
    return not all(isinstance(single, blind) for single in single_rules([rule]))
