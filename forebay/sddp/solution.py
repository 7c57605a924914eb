"""What is asked of a trained `Problem`: its gap and its paths, and why either failed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.errors import InfeasibleError, SolverError
from forebay.sddp.diagnosis import NoPlan, UnsolvedStage
from forebay.sddp.gap import ON_REQUEST, GapMeter
from forebay.sddp.graph import Graph
from forebay.sddp.policy import Policy
from forebay.sddp.simulation import Simulator
from forebay.sddp.stopping import Iteration
from forebay.sddp.units import Limit


def _describe(node: int, name: str, place: tuple[int, ...], limit: Limit) -> str | None:
    if limit.is_row:
        return f"row {name}"
    return (
        None
        if name.endswith((".incoming", ".constant"))
        else f"{name} {'<=' if limit.is_upper else '>='} {limit.value:g}"
    )


@contextmanager
def in_users_terms(graph: Graph) -> Iterator[None]:
    try:
        yield
    except NoPlan as failure:
        raise InfeasibleError(failure.explain(graph, _describe)) from None
    except UnsolvedStage as failure:
        hint = ""
        if failure.status == "unbounded":
            hint = "; bound its variables and states or, if later stages do, train for longer"
        raise SolverError(
            f"{graph.nodes[failure.node].name}: the LP is {failure.status}{hint}"
        ) from None


@dataclass(frozen=True)
class Paths:
    """Simulated paths. Arrays run over path and step, with NaN where a node lacks the name.

    Attributes:
        nodes: The name of the node at each step.
        values: By name, each variable's values. A state's are those that it hands on.
        duals: By a row's name, the change in the objective per unit added to its right side.
        objective: Each step's own objective, before discount.
        total: By path, the sum of the discounted objectives.
    """

    nodes: Array
    values: dict[str, Array]
    duals: dict[str, Array]
    objective: Array
    total: Array

    def __repr__(self) -> str:
        paths, steps = self.objective.shape
        return (
            f"<Paths: {paths:,} of {steps:,} steps, with a mean total of {self.total.mean():.6g};"
            f" values of {', '.join(self.values)}; duals of {', '.join(self.duals) or 'no row'}>"
        )


class Solution:
    """A trained policy, as `Problem.train` returns it.

    Attributes:
        bound: Below the optimum of a minimum, and above that of a maximum, in the objective's unit.
        history: An `Iteration` for each one that was done.
    """

    def __init__(self, policy: Policy, history: list[Iteration], sign: float) -> None:
        self._policy, self._sign = policy, sign
        self.history = history
        self.bound = history[-1].bound

    def __repr__(self) -> str:
        last = self.history[-1]
        return f"<Solution: bound {self.bound:.6g} at iteration {last.number}, in {last.seconds:.1f} s>"

    def gap(self, paths: int | None = None, *, seed: int = 0) -> dict[str, Any]:
        """Measure how far the policy falls short of the bound.

        Args:
            paths: How many to follow. A tree that has no more than these is measured exactly. By
                default, as many as take about ten seconds, from 16 to 2,000.
            seed: Of the sampled paths.

        Returns:
            `gap`, its 95 % `gap_half_width` and each entry of `gap_by_node`, as shares of the
                bound; `gap_kind`, which is `"exact"`, `"unbiased"` or `"from_below"`; and
                `policy_cost`, the policy's value in the problem's own sense. What is not known,
                as where the policy can meet a node without a plan, is NaN.

        Raises:
            ValueError: If `paths` is under 1, or training has not reached a finite bound.

        Examples:
            ```python
            print(solution.gap()["gap"])
            ```
        """
        if (paths is not None and paths < 1) or np.isinf(self.bound):
            raise ValueError("a gap needs 1 or more paths, and a finite bound")
        graph, budget = self._policy.graph, ON_REQUEST.with_paths(paths)
        with in_users_terms(graph):
            found = GapMeter(self._policy).measure(self._sign * self.bound, budget, [seed])
        shares = (found.excess_by_node / found.scale).tolist()
        by_node = {node.name: share for node, share in zip(graph.nodes, shares, strict=True)}
        return found.figures(self._sign) | {"gap_by_node": by_node}

    def simulate(self, paths: int, *, steps: int | None = None, seed: int = 0) -> Paths:
        """Follow the policy along sampled paths.

        Args:
            paths: How many.
            steps: The most nodes that a path visits. A cyclic problem needs it.
            seed: Of the sampled paths.

        Returns:
            The decisions, duals and objectives along each path.

        Raises:
            ValueError: If `paths` is under 1, or a cyclic problem has no `steps`.
            forebay.InfeasibleError: If a path reaches a node that has no plan.

        Examples:
            ```python
            print(solution.simulate(100).values["buy"].mean(axis=0))
            ```
        """
        graph, sign = self._policy.graph, self._sign
        if paths < 1 or (graph.cyclic and not steps):
            raise ValueError("give 1 or more paths and, for a cyclic problem, a number of steps")
        with in_users_terms(graph):
            walk = list(
                Simulator(self._policy, [seed]).follow(np.arange(paths), steps or len(graph.nodes))
            )
        shape = paths, len(walk)
        found = Paths(np.full(shape, "", object), {}, {}, np.full(shape, np.nan), np.zeros(paths))
        for step, made in (
            (step, made) for step, decisions in enumerate(walk) for made in decisions
        ):
            node, cell = graph.nodes[made.node], (made.paths, step)
            found.nodes[cell], found.objective[cell] = node.name, sign * made.stage_costs
            found.total[made.paths] += sign * made.discount * made.stage_costs
            for table, families, values in (
                (found.values, node.problem.columns, made.solutions),
                (found.duals, node.problem.rows, sign * made.duals),
            ):
                for family, column in zip(families, values.T, strict=True):
                    if not family.name.endswith(".constant"):
                        table.setdefault(family.name, np.full(shape, np.nan))[cell] = column
        return found
