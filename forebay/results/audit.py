"""Balances and costs, added up again from the simulated results and the case, without the LP."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.components.core.component import Results
from forebay.components.core.study import Study


class Audited(NamedTuple):
    """What the audit of some scenarios found."""

    misses: dict[str, float]  # the worst, by balance
    costs: Array  # by kind, summed over the scenarios with their weights

    def joined(self, other: Audited) -> Audited:
        misses = {name: max(miss, other.misses[name]) for name, miss in self.misses.items()}
        return Audited(misses, self.costs + other.costs)

    def figures(self, study: Study, cost_kinds: list[str], total_weight: float) -> dict[str, Any]:
        costs = dict(zip(cost_kinds, (self.costs / total_weight).tolist(), strict=True))
        penalties = {kind: p for own in study.case.components for kind, p in own.penalties.items()}
        return {
            "misses": self.misses,
            "gross_cost": sum(map(abs, costs.values())),
            "penalties": [
                {"title": penalty.title, "cost": costs[kind], "is_violation": penalty.is_violation}
                for kind, penalty in penalties.items()
                if costs.get(kind)
            ],
        }


class Audit:
    """Takes one block of scenarios step by step. `stages` gives the case's stage at each step."""

    def __init__(self, study: Study, stages: Array) -> None:
        self._balances = {
            own.name: own.audit(study, stages) for own in study.case.components if own.audit
        }
        self._misses = dict.fromkeys(self._balances, 0.0)
        self._costs: Array = np.zeros(())

    def take(self, step: int, results: Results) -> None:
        self._costs = self._costs + results["cost"] * results["discount"][:, None]
        for name, balance in self._balances.items():
            self._misses[name] = max(self._misses[name], balance.miss(step, results))

    def found(self, weights: Array) -> Audited:
        return Audited(self._misses, weights @ self._costs)
