"""Balances and costs, added up again from the simulated results and the case, without the LP."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.components.core.component import Results
from forebay.components.core.study import Study


class Audit:
    """Takes each batch of scenarios step by step. `stages` gives the case's stage at each step."""

    def __init__(self, study: Study, stages: Array, scenarios: int, cost_kinds: list[str]) -> None:
        self._components = study.case.components
        self._balances = {
            own.name: own.audit(study, stages) for own in self._components if own.audit
        }
        self._misses = dict.fromkeys(self._balances, 0.0)
        self._cost_kinds, self._costs = cost_kinds, np.zeros((scenarios, len(cost_kinds)))

    def take(self, numbers: Array, step: int, results: Results) -> None:
        self._costs[numbers] += results["cost"] * results["discount"][:, None]
        for name, balance in self._balances.items():
            self._misses[name] = max(self._misses[name], balance.miss(step, results))

    def figures(self, probability: Array) -> dict[str, Any]:
        costs = dict(zip(self._cost_kinds, (probability @ self._costs).tolist(), strict=True))
        penalties = {kind: p for own in self._components for kind, p in own.penalties.items()}
        return {
            "misses": self._misses,
            "gross_cost": sum(map(abs, costs.values())),
            "penalties": [
                {"title": penalty.title, "cost": costs[kind], "is_violation": penalty.is_violation}
                for kind, penalty in penalties.items()
                if costs.get(kind)
            ],
        }
