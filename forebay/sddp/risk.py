"""Risk measures, as reweightings of probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forebay.arrays import Array


class RiskMeasure(Protocol):
    """A coherent risk measure. Any object with this method is one, and inherits nothing."""

    def weights(self, costs: Array, probabilities: Array) -> Array:
        """Reweigh the outcomes.

        Args:
            costs: Each outcome's cost. Rewards arrive negated.
            probabilities: Each outcome's probability.

        Returns:
            The probabilities under which the mean of `costs` is their risk.
        """


@dataclass(frozen=True)
class Expectation:
    """The plain mean, with no aversion to risk."""

    def weights(self, costs: Array, probabilities: Array) -> Array:
        return probabilities


@dataclass(frozen=True)
class MeanCVaR:
    """(1 - cvar_weight) x the mean + cvar_weight x the mean of the costliest `tail`.

    Args:
        cvar_weight: From 0, which is the plain mean, to 1.
        tail: The share of outcomes that count as bad, from 0, which is the worst case, to 1.

    Raises:
        ValueError: If either lies outside 0 to 1.

    Examples:
        ```python
        from forebay.sddp import MeanCVaR

        cautious = Problem({"stock": 0}).stage(risk=MeanCVaR(cvar_weight=0.3, tail=0.25))
        ```
    """

    cvar_weight: float
    tail: float

    def __post_init__(self) -> None:
        if not (0 <= self.cvar_weight <= 1 and 0 <= self.tail <= 1):
            raise ValueError(f"cvar_weight and tail must lie in [0, 1], but this is {self}")

    def weights(self, costs: Array, probabilities: Array) -> Array:
        # The sort is stable so that ties, and hence cuts, come out alike everywhere.
        order = np.argsort(-costs, kind="stable")
        tail = max(self.tail, 1e-300)
        reached = np.minimum(np.cumsum(probabilities[order]), tail) / tail
        reached[1:] -= reached[:-1].copy()
        blended = (1 - self.cvar_weight) * probabilities
        blended[order] += self.cvar_weight * reached
        return blended


def is_neutral(risk: RiskMeasure) -> bool:
    if isinstance(risk, MeanCVaR):
        return risk.cvar_weight == 0 or risk.tail == 1
    return isinstance(risk, Expectation)


def weigh(risk: RiskMeasure, costs: Array, probabilities: Array) -> Array:
    """Return the weights of each row of costs."""
    if is_neutral(risk):
        return np.broadcast_to(probabilities, costs.shape)
    return np.array([risk.weights(row, probabilities) for row in costs]).reshape(costs.shape)
