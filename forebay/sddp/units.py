"""Units of work. A unit carries all that it needs, so its result is the same wherever it runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from forebay.arrays import Array

# What a cut bounds. A positive number n is the value of the node's branch n - 1, in multi-cut.
FEASIBILITY, FUTURE_COST = -1, 0


class WarmStart(NamedTuple):
    """The basis of an earlier solve, and the state that it led to."""

    columns: Array
    rows: Array
    cuts: Array  # the cuts that were binding
    mixes: Array  # the risk weights over branches that were binding, in multi-cut
    state_out: Array


@dataclass(frozen=True)
class CutRows:
    """target >= level + slopes . outgoing state, where the level holds all exogenous terms."""

    numbers: Array  # in the node's pool, rising
    target: Array
    slopes: Array
    levels: Array  # by point and cut


@dataclass(frozen=True)
class Unit:
    """Solve one node at several points, in order, each from the basis of the one before."""

    node: int
    states: Array
    inputs: Array
    cuts: CutRows
    warm: WarmStart | None = None
    relaxed: bool = False
    keep_solutions: bool = False
    preferred: Array | None = None  # the outgoing state towards which ties are broken
    reach: float = 0.0  # in the solver's units: how far a state may go where the LP is unbounded


class Limit(NamedTuple):
    """One side of a row's or a column's bounds."""

    is_row: bool
    number: int
    is_upper: bool
    value: float


@dataclass(frozen=True)
class Conflict:
    """Limits that cannot all hold, together with some of the node's feasibility cuts."""

    limits: list[Limit]
    cuts: list[int]


class Whole(NamedTuple):
    """Whole solutions of the original LP, by point."""

    values: Array
    duals: Array
    state_duals: Array  # of the outgoing state's bounds, which the duals of rows alone do not give


@dataclass(frozen=True)
class Solved:
    """Results by point. At an infeasible one, values and slopes are those of the least violation."""

    values: Array
    stage_costs: Array
    state_out: Array
    state_slopes: Array
    input_slopes: Array
    cut_numbers: Array
    cut_weights: Array  # the slope of the value on each of those cuts' levels
    boxed: Array  # whether only the reach bounded the LP, so that its value bounds nothing
    warm: WarmStart | None
    conflicts: dict[int, Conflict] = field(default_factory=dict)
    whole: Whole | None = None


class StageFailure(Exception):
    """A point that no remedy solved. It carries the LP, with readable names."""

    def __init__(self, node: int, point: int, inputs: Array, status: str, lp_text: str) -> None:
        super().__init__(node, point, inputs, status, lp_text)
        self.node, self.point, self.inputs = node, point, inputs
        self.status, self.lp_text = status, lp_text


class Worker(Protocol):
    def __call__(self, unit: Unit) -> Solved: ...


Pending = Callable[[], list[Solved]]


class Executor(Protocol):
    """Runs units somewhere."""

    def start(self, worker: Worker) -> None:
        """Hand out the worker that all later units go to."""

    def submit(self, units: Sequence[Unit]) -> Pending:
        """Queue units; calling the result waits for them, and returns theirs in order."""


class Serial:
    """Runs each unit in the calling thread."""

    def start(self, worker: Worker) -> None:
        self._worker = worker

    def submit(self, units: Sequence[Unit]) -> Pending:
        return lambda: [self._worker(unit) for unit in units]
