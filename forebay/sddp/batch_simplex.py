"""A dense dual simplex method that takes one step in each of many small LPs at a time.

The LPs differ only in the bounds of their columns and the levels of their cuts, so one basis is
dual feasible for all. A call to a solver costs far more than such an LP's arithmetic; here each
NumPy call serves every point. Nothing here is trusted: `batch.py` checks what comes out.

The variables are the columns, then each row's activity, then the activity of the cut in each of a
few slots. No more cuts can bind than they have columns, so with one slot more there is always a
free one for the cut that a point violates most.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from forebay.arrays import NONE, Array

# This stands in for a missing bound, so that any basis is dual feasible at one bound or the other.
FAR = 2.0**30
_MISS, _RELATIVE_MISS = 1e-8, 1e-13  # of a bound, that a basic variable may have
_LEAST_PIVOT = 1e-9
_PRICE_SLACK = 1e-10  # added to each reduced cost, so that a tie goes to the largest pivot
NO_PRICE = 1e-9  # a reduced cost this small is rounding
_WORTH_SCOUTS, _SCOUTS = 160, 32  # points
_MOST_FLIPS = 24  # in one step
_STEPS_PER_ROW = 10


class Lps(NamedTuple):
    """Minimise cost . x, with bounds on x and matrix @ x, and cuts @ x[cut_columns] >= levels."""

    cost: Array
    matrix: Array
    lower: Array  # by point: of the columns, and then of the rows
    upper: Array
    cut_columns: Array
    cuts: Array
    levels: Array  # by point and cut


class Basis(NamedTuple):
    basic: Array  # for each column and then each row, whether it is
    cuts: Array  # those that bind


@dataclass
class Vertices:
    """Where the method stands, by point."""

    point: Array
    values: Array  # by variable
    reduced_costs: Array
    free_way: Array  # 1 at a lower bound, -1 at an upper one, 0 if basic or fixed
    basic: Array  # the variable at each place of the basis
    inverse: Array  # of the basis
    held: Array  # the cut in each slot, or NONE

    def where(self, chosen: Array) -> Vertices:
        return Vertices(*(getattr(self, each.name).take(chosen, axis=0) for each in fields(self)))

    @classmethod
    def joined(cls, parts: list[Vertices]) -> Vertices:
        return cls(
            *(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(cls))
        )


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("pij,pj->pi", matrices, vectors))


def _times_transposed(matrices: Array, vectors: Array) -> Array:
    return np.asarray((vectors[:, None] @ matrices)[:, 0])


class BatchSimplex:
    def __init__(self, lps: Lps) -> None:
        self.lps = lps
        (self.rows, columns), points = lps.matrix.shape, len(lps.lower)
        slots = len(lps.cut_columns) + 1
        self.first_slot, size = columns + self.rows, self.rows + slots
        # All equations, but for the cuts' own coefficients, which differ by point.
        self.shared = np.hstack([np.zeros((size, columns)), -np.eye(size)])
        self.shared[: self.rows, :columns] = lps.matrix
        self.by_variable = self.shared.T.copy()
        self.cost = np.append(lps.cost, np.zeros(size))
        self.lower = np.hstack([np.maximum(lps.lower, -FAR), np.full((points, slots), -FAR)])
        self.upper = np.hstack([np.minimum(lps.upper, FAR), np.full((points, slots), np.inf)])
        # A last row of zeros is the cut NONE, and a last column is for variables in no cut.
        self.cuts = np.zeros((len(lps.cuts) + 1, slots))
        self.cuts[:-1, :-1] = lps.cuts
        self.place_in_cut = np.full(len(self.cost), NONE)
        self.place_in_cut[lps.cut_columns] = np.arange(slots - 1)

    def solve(self, start: Basis | None) -> Vertices:
        """Return the points that came to an end, in no order. The others may be infeasible."""
        points = np.arange(len(self.lower))
        first = self._first_basis(start)
        if len(points) < _WORTH_SCOUTS:
            return self._finish(self._start(points, first, np.zeros(len(points), int)))
        # A few go ahead, and each of the others starts where one of them has ended.
        is_scout = points % (len(points) // _SCOUTS) == 0
        ahead, rest = points[is_scout], points[~is_scout]
        scouts = self._finish(self._start(ahead, first, np.zeros(len(ahead), int)))
        known = scouts if len(scouts.point) else first
        followers = self._finish(self._start(rest, known, self._highest(known, rest)))
        return Vertices.joined([scouts, followers])

    def _finish(self, now: Vertices) -> Vertices:
        ended = []
        for _ in range(_STEPS_PER_ROW * len(self.shared)):
            self._settle(now)
            if len(self.lps.cuts):
                self._hold_worst_cut(now)
            place, miss = self._leaving(now)
            if not miss.all():
                ended.append(now.where(np.flatnonzero(miss == 0)))
                going = np.flatnonzero(miss)
                now, place, miss = now.where(going), place[going], miss[going]
            if not len(miss):
                break
            if not (moved := self._pivot(now, place, miss)).all():
                now = now.where(np.flatnonzero(moved))
        found = Vertices.joined([*ended, now.where(np.zeros(0, int))])
        self._settle(found)
        return found

    def duals(self, at: Vertices) -> Array:
        """Return the duals of the rows and the slots, refined once against rounding."""
        duals = _times_transposed(at.inverse, self.cost[at.basic])
        left = np.take_along_axis(self.cost - self._combined(at, duals), at.basic, axis=1)
        return np.asarray(duals + _times_transposed(at.inverse, left))

    def moves(self, at: Vertices, column: int) -> Array:
        """Tell, by point and variable, whether the column changes as that variable leaves its bound."""
        row = _times_transposed(at.inverse, (at.basic == column).astype(float))
        moves = np.abs(self._combined(at, row)) > _LEAST_PIVOT
        moves[:, column] = True
        return np.asarray(moves & (at.free_way != 0))

    def _first_basis(self, start: Basis | None) -> Vertices:
        """Return the given basis or, if it is none, that of the rows' activities; at no point yet."""
        size = len(self.shared)
        held = np.full(size - self.rows, NONE)
        basic, inverse = np.arange(len(self.cost) - size, len(self.cost)), -np.eye(size)
        equations = self.shared.copy()
        if start and start.basic.sum() == self.rows + len(start.cuts) < size:
            count = len(start.cuts)
            held[:count] = start.cuts
            equations[self.rows :, self.lps.cut_columns] = self.cuts[held, :-1]
            basic = np.append(np.flatnonzero(start.basic), basic[self.rows + count :])
            try:
                inverse = np.linalg.inv(equations[:, basic])
            except np.linalg.LinAlgError:
                return self._first_basis(None)
        reduced = self.cost - self.cost[basic] @ inverse @ equations
        if (reduced[self.first_slot :] < -NO_PRICE).any():
            return self._first_basis(None)
        unset = np.zeros((1, len(reduced)))
        return Vertices(
            point=np.full(1, NONE),
            values=unset,
            reduced_costs=reduced[None],
            free_way=unset,
            basic=basic[None],
            inverse=inverse[None],
            held=held[None],
        )

    def _highest(self, known: Vertices, points: Array) -> Array:
        """Return, for each point, the known vertex whose duals bound its cost most tightly."""
        own = slice(self.first_slot)
        prices = known.reduced_costs[:, own]
        bounds = self.lower[points, own] @ np.where(prices > NO_PRICE, prices, 0).T
        bounds += self.upper[points, own] @ np.where(prices < -NO_PRICE, prices, 0).T
        if len(self.lps.cuts):
            levels = self.lps.levels.take(known.held, axis=1)[points]
            bounds += np.einsum("pks,ks->pk", levels, known.reduced_costs[:, self.first_slot :])
        return np.asarray(bounds.argmax(axis=1))

    def _start(self, points: Array, known: Vertices, chosen: Array) -> Vertices:
        """Put each point at a known basis, with the other variables at the bounds that suit it."""
        now = known.where(chosen)
        if len(self.lps.cuts):
            levels = self.lps.levels[points[:, None], now.held]
            self.lower[points, self.first_slot :] = np.where(now.held == NONE, -FAR, levels)
        lower, upper, prices = self.lower[points], self.upper[points], now.reduced_costs
        at_upper = (prices < -NO_PRICE) | ((prices <= NO_PRICE) & (lower == -FAR) & (upper < FAR))
        now.point, now.values = points, np.where(at_upper, upper, lower)
        now.free_way = np.where(at_upper, -1.0, 1.0)
        now.free_way[lower == upper] = 0
        basic = self._flat(np.arange(len(points)), now.basic)
        now.values.put(basic, 0)
        now.free_way.put(basic, 0)
        return now

    def _combined(self, at: Vertices, weights: Array) -> Array:
        """Return each point's weighted sum of its equations."""
        total = weights @ self.shared
        of_cuts = _times_transposed(self.cuts.take(at.held, axis=0), weights[:, self.rows :])
        total[:, self.lps.cut_columns] += of_cuts[:, :-1]
        return np.asarray(total)

    def _flat(self, points: Array, variables: Array) -> Array:
        """Return places in a flattened array by point and variable, which are quicker to use."""
        return np.asarray(variables + (points * len(self.cost))[:, None])

    def _settle(self, now: Vertices) -> None:
        """Move the basic variables so that the equations hold. This also undoes earlier rounding."""
        residual = now.values @ self.by_variable
        in_slots = self.cuts.take(now.held, axis=0)[:, :, :-1]
        residual[:, self.rows :] += _times(in_slots, now.values[:, self.lps.cut_columns])
        basic = self._flat(np.arange(len(now.point)), now.basic)
        now.values.ravel()[basic] -= _times(now.inverse, residual)

    def _hold_worst_cut(self, now: Vertices) -> None:
        """Put each point's most violated cut in a slot whose activity is basic."""
        lps, each = self.lps, np.arange(len(now.point))
        room = now.values[:, lps.cut_columns] @ lps.cuts.T
        room -= lps.levels if len(each) == len(lps.levels) else lps.levels[now.point]
        worst = room.argmin(axis=1)
        place = now.basic.argmax(axis=1)
        variable = now.basic[each, place]
        slot = variable - self.first_slot
        level = lps.levels[now.point, worst]
        row = _times_transposed(
            now.inverse, self.cuts[worst[:, None], self.place_in_cut[now.basic]]
        )
        row[each, self.rows + slot] = -1
        now.inverse[each, place], now.held[each, slot] = row, worst
        now.values[each, variable] = level + room[each, worst]
        self.lower[now.point, variable] = level

    def _leaving(self, now: Vertices) -> tuple[Array, Array]:
        """Return the place in the basis with the steepest edge, and how far its variable must move."""
        each = np.arange(len(now.point))
        values = now.values.take(self._flat(each, now.basic))
        bounds = self._flat(now.point, now.basic)
        miss = np.minimum(np.maximum(values, self.lower.take(bounds)), self.upper.take(bounds))
        miss -= values
        miss[np.abs(miss) <= _MISS + _RELATIVE_MISS * np.abs(values)] = 0
        place = (miss * miss / np.einsum("pij,pij->pi", now.inverse, now.inverse)).argmax(axis=1)
        return place, miss[each, place]

    def _pivot(self, now: Vertices, place: Array, miss: Array) -> Array:
        """Take each leaving variable to its bound, and tell where another could take its place."""
        each, way = np.arange(len(place)), np.sign(miss)
        leaving, inverse_row = now.basic[each, place], now.inverse[each, place]
        row = self._combined(now, inverse_row * -way[:, None])
        entering, possible = self._entering(now, row, np.abs(miss))
        row *= (now.reduced_costs[each, entering] / row[each, entering])[:, None]
        now.reduced_costs -= row

        lower, upper = self.lower[now.point, leaving], self.upper[now.point, leaving]
        now.values[each, leaving] = np.where(way > 0, lower, upper)
        now.free_way[each, leaving] = np.where(lower == upper, 0, way)
        now.free_way[each, entering], now.basic[each, place] = 0, entering

        column = self.by_variable.take(entering, axis=0)
        column[:, self.rows :] += self.cuts[now.held, self.place_in_cut[entering][:, None]]
        column = _times(now.inverse, column)
        inverse_row /= column[each, place][:, None]
        now.inverse -= np.einsum("pi,pj->pij", column, inverse_row)
        now.inverse[each, place] = inverse_row
        return possible

    def _entering(self, now: Vertices, row: Array, miss: Array) -> tuple[Array, Array]:
        """Flip the cheapest variables to their other bounds, and return the one that ends the miss."""
        each = np.arange(len(miss))
        help_rate = row * now.free_way
        help_rate -= _LEAST_PIVOT
        ratio = np.abs(now.reduced_costs)
        ratio += _PRICE_SLACK
        ratio /= help_rate
        cheapest = _least_positive(ratio, _MOST_FLIPS)
        here, bounds = self._flat(each, cheapest), self._flat(now.point, cheapest)
        rate, lower, upper = help_rate.take(here), self.lower.take(bounds), self.upper.take(bounds)
        helps = rate > 0
        too_little = helps & ((rate * (upper - lower)).cumsum(axis=1) < miss[:, None])
        too_little[:, :-1] &= helps[:, 1:]
        too_little[:, -1] = False
        flipped = here[too_little]
        way = now.free_way.take(flipped)
        now.values.put(flipped, np.where(way > 0, upper[too_little], lower[too_little]))
        now.free_way.put(flipped, -way)
        return cheapest[each, too_little.argmin(axis=1)], helps[:, 0]


def _least_positive(numbers: Array, count: int) -> Array:
    """Return the places of each row's least positive numbers, in order, and then of negative ones.

    Read as unsigned integers, floats sort in just that order. With its place in its last bits, each
    is distinct, and a plain sort does the work of a stable `argsort` many times sooner.
    """
    width = numbers.shape[1]
    last_bits = np.uint64(2 ** width.bit_length() - 1)
    keys = numbers.view(np.uint64)
    keys &= ~last_bits
    keys |= np.arange(width, dtype=np.uint64)
    keys.sort(axis=1)
    return np.asarray(keys[:, :count] & last_bits).view(np.int64)
