"""Why no plan exists: the limits behind an infeasible stage, traced through feasibility cuts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from forebay.sddp.graph import Graph
from forebay.sddp.problem import locate
from forebay.sddp.units import Conflict, Limit, StageFailure

MOST_LIMITS = 12
# Puts a node's limit in the user's terms, or returns None for one that is no choice of theirs.
Describe = Callable[[int, str, tuple[int, ...], Limit], str | None]


@dataclass(frozen=True)
class Cause:
    node: int
    outcome: int
    conflict: Conflict


class UnsolvedStage(Exception):
    """A stage problem that no remedy solved."""

    def __init__(self, failure: StageFailure, outcome: int) -> None:
        super().__init__(failure, outcome)
        self.node, self.outcome = failure.node, outcome
        self.status, self.lp_text = failure.status, failure.lp_text


class NoPlan(Exception):
    """A node is infeasible where no earlier decision can help, or where a simulation led."""

    def __init__(self, cause: Cause, causes: Mapping[tuple[int, int], Cause]) -> None:
        super().__init__("no plan meets the hard limits")
        self.chain = [cause]
        seen = set()
        for link in self.chain:
            for key in ((link.node, number) for number in link.conflict.cuts):
                if key in causes and key not in seen:
                    seen.add(key)
                    self.chain.append(causes[key])

    def __reduce__(self) -> tuple[Any, ...]:
        return NoPlan, (self.chain[0], {})

    def explain(self, graph: Graph, describe: Describe, outcome_noun: str = "outcome") -> str:
        """Name where the trouble arises, and then the limits, from the last stage back."""
        origin = self.chain[-1]
        lines: dict[str, None] = {}
        for cause in reversed(self.chain):
            problem = graph.nodes[cause.node].problem
            for limit in cause.conflict.limits:
                family, place = locate(
                    problem.rows if limit.is_row else problem.columns, limit.number
                )
                if text := describe(cause.node, family, place, limit):
                    lines[f"- {graph.nodes[cause.node].name}: {text}"] = None
        shown = list(lines)[:MOST_LIMITS]
        if len(lines) > MOST_LIMITS:
            shown.append(f"- and {len(lines) - MOST_LIMITS} more")
        outcome, numbers = "a draw from outside the tree", graph.nodes[origin.node].outcome_numbers
        if origin.outcome >= 0:
            number = origin.outcome if numbers is None else numbers[origin.outcome]
            outcome = f"{outcome_noun} {number}"
        head = f"{graph.nodes[origin.node].name}, {outcome}, is infeasible. These limits conflict:"
        return "\n".join([head, *shown])
