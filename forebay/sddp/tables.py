"""Where each node's cuts and planes lie in the ledger."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.graph import Graph
from forebay.sddp.ledger import Extent, Ledger, LedgerReader
from forebay.sddp.pools import SLOPES_FROM, CutPool, Cuts, PlanePool
from forebay.sddp.units import FUTURE_COST

_FLOAT_BYTES = 8


class RowsInUse(NamedTuple):
    """The rows of a table that are in use."""

    number: int
    width: int
    start: int = 0
    stop: int = 0
    # Of cuts: whether all are on the future cost, and whether any is.
    plain: bool = True
    bounds_future: bool = False

    @property
    def extent(self) -> Extent:
        row_bytes = self.width * _FLOAT_BYTES
        return Extent(self.number, self.start * row_bytes, self.stop * row_bytes)

    def read(self, ledger: LedgerReader) -> Array:
        if self.start == self.stop:
            return np.zeros((0, self.width))
        return ledger.read(self.extent).view(float).reshape(-1, self.width)


@dataclass(frozen=True)
class NodeTables:
    """By node."""

    cuts: dict[int, RowsInUse]
    planes: dict[int, RowsInUse]
    # The decided part of each cut's trial point, if the policy keeps to them.
    trial_states: dict[int, RowsInUse]

    @classmethod
    def empty(cls, graph: Graph, *, with_trial_states: bool = False) -> NodeTables:
        cuts, planes, trial_states, exogenous = {}, {}, {}, len(graph.initial_exogenous)
        for index, node in enumerate(graph.nodes):
            problem = node.problem
            cuts[index] = RowsInUse(2 * index, SLOPES_FROM + len(problem.state_out) + exogenous)
            width = 1 + len(problem.state_in) + exogenous + problem.input_count
            planes[index] = RowsInUse(2 * index + 1, width)
            if with_trial_states and node.edges and len(problem.state_out):
                trial_states[index] = RowsInUse(
                    2 * len(graph.nodes) + index, len(problem.state_out)
                )
        return cls(cuts, planes, trial_states)

    def of(self, nodes: Iterable[int]) -> NodeTables:
        """Return these nodes' tables, as they stand now."""
        cuts = {node: self.cuts[node] for node in nodes}
        trial_states = {node: self.trial_states[node] for node in cuts if node in self.trial_states}
        return NodeTables(cuts, {node: self.planes[node] for node in cuts}, trial_states)

    @property
    def extents(self) -> list[Extent]:
        tables = [*self.cuts.values(), *self.planes.values(), *self.trial_states.values()]
        return [table.extent for table in tables if table.stop > table.start]

    def cut_pool(self, ledger: LedgerReader, node: int, decided: int) -> CutPool:
        table = self.cuts[node]
        rows = table.read(ledger)
        return CutPool(rows, decided, plain=table.plain, bounds_future=table.bounds_future)

    def plane_pool(self, ledger: LedgerReader, node: int, states: int) -> PlanePool:
        return PlanePool(self.planes[node].read(ledger), states)

    def add_cuts(self, ledger: Ledger, cuts: Cuts) -> None:
        table, on_future = self.cuts[cuts.node], cuts.target == FUTURE_COST
        ledger.append(table.number, np.ascontiguousarray(cuts.as_rows()))
        self.cuts[cuts.node] = table._replace(
            stop=table.stop + len(on_future),
            plain=table.plain and bool(on_future.all()),
            bounds_future=table.bounds_future or bool(on_future.any()),
        )
        if trial := self.trial_states.get(cuts.node):
            decided = cuts.trial_states[:, : trial.width]
            ledger.append(trial.number, np.ascontiguousarray(decided, float))
            self.trial_states[cuts.node] = trial._replace(stop=trial.stop + len(decided))

    def add_planes(self, ledger: Ledger, node: int, planes: Array, window: int) -> None:
        table = self.planes[node]
        ledger.append(table.number, np.ascontiguousarray(planes))
        stop = table.stop + len(planes)
        self.planes[node] = table._replace(start=max(stop - window, table.start), stop=stop)

    def release_old_planes(self, ledger: Ledger) -> None:
        """Call it only while no job is under way."""
        for table in self.planes.values():
            if table.start:
                ledger.release(table.number, table.extent.start)
