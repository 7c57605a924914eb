"""A policy: a graph with its cuts, and the solving of its nodes through an executor."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias, TypeVar

import numpy as np

from forebay.arrays import Array
from forebay.sddp.diagnosis import Cause
from forebay.sddp.graph import Graph, Node
from forebay.sddp.models import build_worker
from forebay.sddp.options import Effort, Options
from forebay.sddp.pools import CutPool, Cuts
from forebay.sddp.units import (
    Conflict,
    Executor,
    Pending,
    Solved,
    StageFailure,
    Unit,
    WarmStart,
    Whole,
)

OFF_TREE = -1  # as an outcome: a draw that is none of its node's
_TEXTBOOK = Effort()
_ROUNDING = 1e-6  # of a cost, in the solver's units
Result = TypeVar("Result")
# A task hands out units, and is resumed with their results.
Task: TypeAlias = Generator[list[Unit], list[Solved], Result]
WarmKey: TypeAlias = tuple[int, int, bool]  # node, slot, and whether the LP is the relaxed one


class UnsolvedStage(Exception):
    """A stage problem that no remedy solved."""

    def __init__(self, failure: StageFailure, outcome: int) -> None:
        super().__init__(failure.status)
        self.node, self.outcome = failure.node, outcome
        self.status, self.lp_text = failure.status, failure.lp_text


@dataclass(frozen=True)
class Points:
    """Where to solve one node. Neighbouring points of one slot share a unit and a warm start."""

    node: int
    decided: Array
    exogenous: Array
    inputs: Array
    outcomes: Array  # or OFF_TREE
    slots: Array

    @classmethod
    def in_one_slot(
        cls, node: int, decided: Array, exogenous: Array, inputs: Array, outcomes: Array
    ) -> Points:
        slots = np.zeros(len(outcomes), int)
        return cls(node, decided, exogenous, inputs, outcomes=outcomes, slots=slots)

    def where(self, chosen: Array) -> Points:
        arrays = self.decided, self.exogenous, self.inputs, self.outcomes, self.slots
        return Points(self.node, *(array[chosen] for array in arrays))


@dataclass(frozen=True)
class Values:
    """The results at some points."""

    points: Points
    values: Array
    stage_costs: Array
    decided_out: Array
    exogenous_out: Array
    planes: Array  # constant, and slopes on the decided state, the exogenous one and the inputs
    boxed: Array  # where the LP is unbounded so far, and gave a trial point only
    conflicts: dict[int, Conflict]
    solutions: list[Whole]  # by unit, if asked for

    @property
    def feasible(self) -> Array:
        feasible = np.ones(len(self.values), bool)
        feasible[list(self.conflicts)] = False
        return feasible

    def update(self, chosen: Array, newer: Values) -> None:
        """Replace the results of the chosen points by those of a later solve."""
        if not newer.conflicts:
            for name in ("values", "stage_costs", "decided_out", "planes", "boxed"):
                getattr(self, name)[chosen] = getattr(newer, name)


class Policy:
    def __init__(self, graph: Graph, options: Options, executor: Executor) -> None:
        self.graph, self.options, self.executor = graph, options, executor
        worker = build_worker(graph, options)
        self.floors = np.array([model.future.floor for model in worker.exact])
        self.cost_rounding = _ROUNDING * worker.exact[0].reduced.cost_unit
        width = len(graph.initial_exogenous)
        self.cuts = [CutPool(len(node.problem.state_out), width) for node in graph.nodes]
        self.causes: dict[tuple[int, int], Cause] = {}  # of feasibility cuts, by node and number
        self.warm: dict[WarmKey, WarmStart] = {}
        # Where a node's cuts leave it a choice, it ends as near to this state as it can.
        self.preferred = [_first_preference(graph, node) for node in graph.nodes]
        self.reach = 0.0  # see `Unit`; only training allows any
        self.solves = 0
        executor.start(worker)

    def add(self, cuts: Cuts) -> None:
        self.cuts[cuts.node].add(cuts)

    def prefer(self, states: Mapping[int, Array]) -> None:
        """Set the preferred state of some nodes."""
        for node, state in states.items():
            self.preferred[node] = state

    def is_bounded(self, node: int) -> bool:
        """Tell whether the node's LP values are lower bounds yet."""
        return bool(self.floors[node] > -np.inf or self.cuts[node].bounds_future)

    def solve(
        self,
        batches: list[Points],
        effort: Effort = _TEXTBOOK,
        keep: bool = False,
    ) -> Task[list[Values]]:
        """Solve the points; `keep` returns whole solutions."""
        units, keys, outcomes, layout = [], [], [], []
        for points in batches:
            node, pool = self.graph.nodes[points.node], self.cuts[points.node]
            exogenous_out = node.process.advance(points.exogenous, points.inputs)
            levels = pool.levels(exogenous_out, points.exogenous)
            cheap = effort.relaxed and node.relaxation is not None
            spans = self._spans(points.slots)
            layout.append((exogenous_out, len(spans)))
            for span in spans:
                key = points.node, int(points.slots[span.start]), cheap
                warm = self.warm.get(key) or self.warm.get((points.node, 0, cheap))
                cuts = pool.rows(
                    levels[span], points.decided[span], warm if effort.select_cuts else None
                )
                units.append(
                    Unit(
                        node=points.node,
                        states=points.decided[span],
                        inputs=points.inputs[span],
                        cuts=cuts,
                        warm=warm,
                        relaxed=cheap,
                        keep_solutions=keep,
                        preferred=self.preferred[points.node] if effort.break_ties else None,
                        reach=self.reach if node.edges else 0.0,
                    )
                )
                keys.append(key)
                outcomes.append(points.outcomes[span])
        try:
            results = yield units
        except StageFailure as failure:
            raise UnsolvedStage(failure, _outcome_of(failure, units, outcomes)) from None
        self.warm.update(
            (key, solved.warm) for key, solved in zip(keys, results, strict=True) if solved.warm
        )
        self.solves += sum(len(unit.states) for unit in units)
        remaining = iter(results)
        return [
            self._gather(points, exogenous_out, [next(remaining) for _ in range(count)])
            for points, (exogenous_out, count) in zip(batches, layout, strict=True)
        ]

    def _spans(self, slots: Array) -> list[slice]:
        edges = [0, *(np.flatnonzero(slots[1:] != slots[:-1]) + 1).tolist(), len(slots)]
        spans = []
        for first, last in pairwise(edges):
            pieces = math.ceil((last - first) / self.options.solves_per_unit)
            cuts = [first + (last - first) * piece // pieces for piece in range(pieces + 1)]
            spans += [slice(a, b) for a, b in pairwise(cuts)]
        return spans

    def _gather(self, points: Points, exogenous_out: Array, results: list[Solved]) -> Values:
        def joined(name: str) -> Array:
            return np.concatenate([getattr(solved, name) for solved in results])

        slopes = self.cuts[points.node].exogenous_slopes
        on_next = np.concatenate(
            [solved.cut_weights @ slopes[solved.cut_numbers] for solved in results]
        )
        on_exogenous, on_inputs = self.graph.nodes[points.node].process.advance_slopes(on_next)
        values = joined("values")
        planes = np.hstack(
            [
                values[:, None],
                joined("state_slopes"),
                on_exogenous,
                on_inputs + joined("input_slopes"),
            ]
        )
        planes[:, 0] -= (
            planes[:, 1:] * np.hstack([points.decided, points.exogenous, points.inputs])
        ).sum(axis=1)
        conflicts, first = {}, 0
        for solved in results:
            conflicts.update(
                {first + point: conflict for point, conflict in solved.conflicts.items()}
            )
            first += len(solved.values)
        return Values(
            points=points,
            values=values,
            stage_costs=joined("stage_costs"),
            decided_out=joined("state_out"),
            exogenous_out=exogenous_out,
            planes=planes,
            boxed=joined("boxed"),
            conflicts=conflicts,
            solutions=[solved.whole for solved in results if solved.whole],
        )

    def run(self, tasks: Iterable[Task[Result]]) -> list[Result]:
        """Run tasks side by side, resuming them in strict rotation.

        While one waits, the others' units keep the workers busy; and since the order is fixed,
        what each sees of the others' cuts does not depend on timing.
        """
        queue: deque[tuple[int, Task[Result], Pending | None]] = deque(
            (i, t, None) for i, t in enumerate(tasks)
        )
        results: list[Any] = [None] * len(queue)
        while queue:
            index, task, pending = queue.popleft()
            try:
                try:
                    units = task.send(pending()) if pending else next(task)
                except StageFailure as failure:
                    units = task.throw(failure)
            except StopIteration as stop:
                results[index] = stop.value
            else:
                queue.append((index, task, self.executor.submit(units)))
        return results


def _first_preference(graph: Graph, node: Node) -> Array:
    width = len(node.problem.state_out)
    return graph.initial_state if width == len(graph.initial_state) else np.zeros(width)


def _outcome_of(failure: StageFailure, units: list[Unit], outcomes: list[Array]) -> int:
    for unit, known in zip(units, outcomes, strict=True):
        if unit.node == failure.node and np.array_equal(
            unit.inputs[failure.point : failure.point + 1], failure.inputs
        ):
            return int(known[failure.point])
    return OFF_TREE
