"""The duals and the reduced costs of some solutions, by the names of an LP's families."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from forebay.arrays import Array
from forebay.sddp.problem import Family, StageProblem


def placed(families: list[Family]) -> dict[str, list[tuple[Family, slice]]]:
    """Return the families of each name, with their places among all rows or columns."""
    found: dict[str, list[tuple[Family, slice]]] = {}
    end = 0
    for family in families:
        start, end = end, end + len(family.members)
        found.setdefault(family.name, []).append((family, slice(start, end)))
    return found


class Prices:
    """Arrays are by solution, and then by the LP's rows or columns, or in a family's shape."""

    def __init__(self, problem: StageProblem, duals: Array, state_duals: Array) -> None:
        self.problem, self.duals, self._state_duals = problem, duals, state_duals
        self._rows, self._columns = placed(problem.rows), placed(problem.columns)

    @cached_property
    def reduced_costs(self) -> Array:
        """The duals of the columns' bounds. A state's takes in the cuts, which the rows lack."""
        reduced = self.problem.cost - (self.problem.matrix.T @ self.duals.T).T
        reduced[:, self.problem.state_out] = self._state_duals
        return np.asarray(reduced)

    @property
    def of_capacities(self) -> Array:
        """The duals of the columns' upper bounds, where those leave any room."""
        return np.where(self.problem.upper > 0, self.reduced_costs.clip(max=0), 0.0)

    def by_row(self, values: Array, *names: str) -> Array:
        """Return the sum of these families' values; 0 where they have no member."""
        return _summed(self._rows, values, names, 0.0)

    def by_column(self, values: Array, *names: str, elsewhere: float = 0.0) -> Array:
        return _summed(self._columns, values, names, elsewhere)


def _summed(
    places: dict[str, list[tuple[Family, slice]]],
    values: Array,
    names: Sequence[str],
    elsewhere: float,
) -> Array:
    parts = []
    for family, span in (pair for name in names for pair in places.get(name, [])):
        full = np.full((len(values), math.prod(family.shape)), elsewhere)
        full[:, family.members] = values[:, span]
        parts.append(full.reshape(len(values), *family.shape))
    return np.asarray(np.sum(parts, axis=0))
