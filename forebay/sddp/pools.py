"""A node's cuts, and the planes that its past solves left behind."""

from __future__ import annotations

import mmap
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.sddp.units import FEASIBILITY, FUTURE_COST, CutRows, WarmStart

# While cuts are selected, a unit is sent about this many, however large the pool.
CUTS_PER_UNIT = 500
_WORTH_SHARING = 20_000_000  # multiplications
_LEAST_MAPPED_BYTES = 16_384


def _room(rows: int, width: int, dtype: type) -> Array:
    """Return an empty matrix that takes memory only as it is filled, and gives all of it back.

    On the heap, the spare rows and the buffers that a pool outgrew would add half to its size.
    """
    size_bytes = rows * width * np.dtype(dtype).itemsize
    if size_bytes < _LEAST_MAPPED_BYTES:
        return np.empty((rows, width), dtype)
    pages = mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(rows, width)


class Rows:
    """A matrix that grows at its end. A row never changes, so a view of it stays valid."""

    def __init__(self, width: int, window: int | None = None, dtype: type = float) -> None:
        self._buffer: Array = np.empty((0, width), dtype)
        self._count, self._window, self._dtype = 0, window, dtype

    @property
    def view(self) -> Array:
        first = 0 if self._window is None else max(self._count - self._window, 0)
        return self._buffer[first : self._count]

    def append(self, rows: Array) -> None:
        if self._count + len(rows) > len(self._buffer):
            kept = self.view
            shape = (len(kept) + len(rows)) * 3 // 2 + 8, kept.shape[1]
            self._buffer = np.empty(shape) if self._window else _room(*shape, self._dtype)
            self._buffer[: len(kept)], self._count = kept, len(kept)
        self._buffer[self._count : self._count + len(rows)] = rows
        self._count += len(rows)


@dataclass(frozen=True)
class Cuts:
    """Some cuts of a node: target >= intercept + slopes . (decided state, exogenous state)."""

    node: int
    target: Array
    intercept: Array
    slopes: Array
    trial_states: Array  # where each was made; NaN if that is unknown
    iteration: int = 0


class CutPool:
    """All of a node's cuts. None is ever removed."""

    def __init__(self, decided: int, exogenous: int) -> None:
        self._decided, self._exogenous = Rows(decided), Rows(exogenous)
        self._targets, self._intercepts = Rows(1, dtype=int), Rows(1)
        self.target, self.intercept = np.zeros(0, int), np.zeros(0)
        self.bounds_future = False

    def __len__(self) -> int:
        return len(self.target)

    @property
    def decided_slopes(self) -> Array:
        return self._decided.view

    @property
    def exogenous_slopes(self) -> Array:
        return self._exogenous.view

    def add(self, cuts: Cuts) -> None:
        split = self.decided_slopes.shape[1]
        self._decided.append(cuts.slopes[:, :split])
        self._exogenous.append(cuts.slopes[:, split:])
        self._targets.append(cuts.target[:, None])
        self._intercepts.append(cuts.intercept[:, None])
        self.target, self.intercept = self._targets.view[:, 0], self._intercepts.view[:, 0]
        self.bounds_future |= bool((cuts.target == FUTURE_COST).any())

    def levels(self, exogenous: Array, came_from: Array) -> Array:
        """Return each cut's constant at these exogenous states.

        Neighbours that came from one state differ in their newest lags only, so in a large product
        the older lags are multiplied once for all of them.
        """
        slopes = self.exogenous_slopes
        if len(exogenous) * slopes.size >= _WORTH_SHARING:
            leads = np.append(True, (came_from[1:] != came_from[:-1]).any(axis=1))
            if 4 * leads.sum() <= len(leads):
                first, group = exogenous[leads], np.cumsum(leads) - 1
                change = exogenous - first[group]
                moved = np.flatnonzero(change.any(axis=0))
                levels = change[:, moved] @ slopes[:, moved].T
                levels += (self.intercept + first @ slopes.T)[group]
                return np.asarray(levels)
        return np.asarray(self.intercept + exogenous @ slopes.T)

    def rows(self, levels: Array, states_in: Array, near: WarmStart | None) -> CutRows:
        """Return the cuts for a unit: all, or those of a large pool that are highest near a warm start."""
        slopes = self.decided_slopes
        if near is None or len(self) <= 2 * CUTS_PER_UNIT or self.target.max() != FUTURE_COST:
            return CutRows(np.arange(len(self)), self.target, slopes, levels)
        keep = self.target == FEASIBILITY
        # Several points leave near where each came in, more than where the last solve left.
        several = len(states_in) > 1 and states_in.shape[1] == slopes.shape[1]
        height = (states_in if several else near.state_out[None]) @ slopes.T + levels
        height[:, keep] = -np.inf
        height -= height.max(axis=1, keepdims=True)
        keep[np.argpartition(height.max(axis=0), -CUTS_PER_UNIT)[-CUTS_PER_UNIT:]] = True
        keep[near.cuts] = keep[-CUTS_PER_UNIT // 4 :] = True
        numbers = np.flatnonzero(keep)
        return CutRows(numbers, self.target[numbers], slopes[numbers], levels[:, numbers])


class PlanePool:
    """Recent planes below a node's value: constant + slopes . (decided, exogenous, inputs).

    Where only bounds are random, one solve's duals are feasible for every state and outcome, and
    stay so as cuts are added. So each plane bounds the value of outcomes that were not solved.
    """

    def __init__(self, states: int, inputs: int, window: int) -> None:
        self.rows, self._split = Rows(1 + states + inputs, window), 1 + states

    def best(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the highest plane and its value, by point and outcome."""
        planes = self.rows.view
        at_state = planes[:, 0] + states @ planes[:, 1 : self._split].T
        heights = at_state[:, None] + inputs @ planes[:, self._split :].T
        return heights.argmax(axis=2), heights.max(axis=2)
