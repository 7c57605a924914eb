"""A job's own view of the policy, on which it solves nodes and adds cuts and planes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from forebay.arrays import Array
from forebay.sddp.diagnosis import Cause, UnsolvedStage
from forebay.sddp.graph import Graph, Sampler
from forebay.sddp.ledger import LedgerReader
from forebay.sddp.options import TEXTBOOK, Effort, Options
from forebay.sddp.points import Points, Values
from forebay.sddp.pools import CutPool, Cuts, PlanePool, likeliest
from forebay.sddp.solver import StageWorker
from forebay.sddp.tables import NodeTables
from forebay.sddp.units import FUTURE_COST, CutRows, Explored, Solved, StageFailure, Unit, WarmStart

WarmKey: TypeAlias = tuple[int, int, bool]  # node, slot, and whether the LP is the relaxed one


@dataclass(frozen=True)
class Installed:
    """What every worker holds for as long as a policy is in use."""

    graph: Graph
    options: Options
    stages: StageWorker
    solve_seconds: Array  # nominal, by whether the LP is the relaxed one and by node
    sampler: Sampler | None
    context: Any


@dataclass(frozen=True)
class Snapshot:
    """The policy as it stood when a job was made."""

    tables: NodeTables
    warm: dict[WarmKey, WarmStart]
    preferred: dict[int, Array]
    reach: float
    caution: float


@dataclass
class Additions:
    """What a job has made. Its cuts are numbered on from the snapshot's."""

    cuts: list[Cuts] = field(default_factory=list)
    planes: dict[int, Array] = field(default_factory=dict)
    warm: dict[WarmKey, WarmStart] = field(default_factory=dict)
    causes: dict[tuple[int, int], Cause] = field(default_factory=dict)
    solves: int = 0
    work_seconds: float = 0.0  # nominal


class Desk:
    def __init__(self, installed: Installed, snapshot: Snapshot, ledger: LedgerReader) -> None:
        self.graph, self.options = installed.graph, installed.options
        self.sampler, self.context = installed.sampler, installed.context
        self._installed, self._snapshot, self._ledger = installed, snapshot, ledger
        self._cuts: dict[int, CutPool] = {}
        self._planes: dict[int, PlanePool] = {}
        self.warm = dict(snapshot.warm)
        self.made = Additions()

    def cuts(self, node: int) -> CutPool:
        if node not in self._cuts:
            decided = len(self.graph.nodes[node].problem.state_out)
            self._cuts[node] = self._snapshot.tables.cut_pool(self._ledger, node, decided)
        return self._cuts[node]

    def planes(self, node: int) -> PlanePool:
        if node not in self._planes:
            states = len(self.graph.nodes[node].problem.state_in)
            states += len(self.graph.initial_exogenous)
            self._planes[node] = self._snapshot.tables.plane_pool(self._ledger, node, states)
        return self._planes[node]

    def keeps_planes(self, node: int) -> bool:
        return self.options.uses_planes and self.graph.nodes[node].problem.only_bounds_vary

    def has_planes(self, node: int) -> bool:
        return self.keeps_planes(node) and len(self.planes(node).rows) > 0

    def floor(self, node: int) -> float:
        return float(self._installed.stages.exact[node].future.floor)

    def is_bounded(self, node: int) -> bool:
        """Tell whether the node's LP values are lower bounds yet."""
        return self.floor(node) > -np.inf or self.cuts(node).bounds_future

    def add(self, cuts: Cuts) -> None:
        self.cuts(cuts.node).add(cuts)
        self.made.cuts.append(cuts)

    def remember(self, values: Values) -> None:
        """Keep the planes that these solves left."""
        node = values.points.node
        if self.keeps_planes(node) and self.is_bounded(node):
            rows = self.planes(node).rows
            rows.append(values.planes[values.feasible & ~values.boxed])
            self.made.planes[node] = rows.own

    def solve(
        self, batches: list[Points], effort: Effort = TEXTBOOK, keep: bool = False
    ) -> list[Values]:
        """Solve the points; `keep` returns whole solutions."""
        return [self._solve(points, effort, keep) for points in batches]

    def _solve(self, points: Points, effort: Effort, keep: bool) -> Values:
        index, pool = points.node, self.cuts(points.node)
        node, snapshot = self.graph.nodes[index], self._snapshot
        exogenous_out = node.process.advance(points.exogenous, points.inputs)
        # A last node's cuts are given, so the old ones are as good as the new.
        every = pool.at(exogenous_out, effort.newest_cuts if node.edges else 0)
        relaxed = effort.relaxed and node.relaxation is not None
        results: list[Solved] = []
        warm = self.warm.get((index, 0, relaxed))
        for span in self._spans(points.slots):
            key = index, int(points.slots[span.start]), relaxed
            warm, cuts = self.warm.get(key, warm), replace(every, levels=every.levels[span])
            if warm and effort.select_cuts:
                cuts = pool.with_older(cuts, exogenous_out[span], warm.cuts)
                cuts = likeliest(cuts, points.decided[span], warm)
            unit = Unit(
                node=index,
                states=points.decided[span],
                inputs=points.inputs[span],
                cuts=cuts,
                warm=warm,
                relaxed=relaxed,
                keep_solutions=keep,
                preferred=snapshot.preferred[index] if effort.break_ties else None,
                explored=self._explored(index, cuts) if effort.cautious else None,
                reach=snapshot.reach if node.edges else 0.0,
            )
            try:
                results.append(self._installed.stages(unit))
            except StageFailure as failure:
                raise UnsolvedStage(failure, int(points.outcomes[span][failure.point])) from None
            if results[-1].warm:
                warm = self.warm[key] = self.made.warm[key] = results[-1].warm
        count = len(points.slots)
        self.made.solves += count
        self.made.work_seconds += count * self._installed.solve_seconds[int(relaxed), index]
        return self._gather(points, exogenous_out, results)

    def _explored(self, node: int, cuts: CutRows) -> Explored | None:
        table, caution = self._snapshot.tables.trial_states.get(node), self._snapshot.caution
        if not (caution and table and table.stop):
            return None
        # The job's own cuts have no row there.
        states = table.read(self._ledger).take(cuts.numbers, axis=0, mode="clip")
        known = (cuts.numbers < table.stop) & (cuts.target == FUTURE_COST)
        return Explored(states, known & ~np.isnan(states).any(axis=1), caution)

    def _spans(self, slots: Array) -> Iterator[slice]:
        edges = [0, *(np.flatnonzero(slots[1:] != slots[:-1]) + 1).tolist(), len(slots)]
        for first, last in pairwise(edges):
            pieces = math.ceil((last - first) / self.options.solves_per_unit)
            ends = [first + (last - first) * piece // pieces for piece in range(pieces + 1)]
            yield from (slice(a, b) for a, b in pairwise(ends))

    def _gather(self, points: Points, exogenous_out: Array, results: list[Solved]) -> Values:
        def joined(name: str) -> Array:
            return np.concatenate([getattr(solved, name) for solved in results])

        pool = self.cuts(points.node)
        on_next = np.concatenate(
            [solved.cut_weights @ pool.exogenous_slopes(solved.cut_numbers) for solved in results]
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
            policy_values=joined("policy_values"),
            stage_costs=joined("stage_costs"),
            decided_out=joined("state_out"),
            exogenous_out=exogenous_out,
            planes=planes,
            boxed=joined("boxed"),
            conflicts=conflicts,
            solutions=[solved.whole for solved in results if solved.whole],
        )
