"""Risk measures, as reweightings of probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forebay.arrays import Array


class RiskMeasure(Protocol):
    """A coherent risk measure."""

    def weights(self, costs: Array, probabilities: Array) -> Array:
        """Return the probabilities under which the mean of `costs` is their risk."""


@dataclass(frozen=True)
class Expectation:
    def weights(self, costs: Array, probabilities: Array) -> Array:
        return probabilities


@dataclass(frozen=True)
class MeanCVaR:
    """(1 - cvar_weight) x mean + cvar_weight x mean of the costliest `tail`; tail 0 is the worst case."""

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
