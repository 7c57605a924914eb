"""One stage's linear program, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from forebay.arrays import Array

# An input this large stands for no bound. Unlike infinity, it gives 0 when multiplied by 0.
NO_BOUND = 1e30
INFINITE = 1e20  # as for HiGHS, any bound from here on is none


def with_infinity(bounds: Array) -> Array:
    return np.where(np.abs(bounds) < INFINITE, bounds, np.copysign(np.inf, bounds))


def _no_pairs() -> Array:
    return np.zeros((2, 0), int)


@dataclass(frozen=True)
class Family:
    """Consecutive rows or columns with one name; `members` are flat indices into `shape`."""

    name: str
    shape: tuple[int, ...] = ()
    members: Array = field(default_factory=lambda: np.zeros(1, int))
    own_units: bool = False  # whether each entry of the first axis may be in another unit


def locate(families: list[Family], index: int) -> tuple[str, tuple[int, ...]]:
    """Return the family of a row or column, and its place in that family."""
    for family in families:
        if index < len(family.members):
            place = np.unravel_index(family.members[index], family.shape) if family.shape else ()
            return family.name, tuple(map(int, place))
        index -= len(family.members)
    raise IndexError(index)


def labels(families: list[Family]) -> list[str]:
    return [
        family.name
        + "".join(
            f"_{at}" for at in np.unravel_index(member, family.shape or 1)[: len(family.shape)]
        )
        for family in families
        for member in family.members
    ]


@dataclass(frozen=True)
class StageProblem:
    """Minimise cost . x + offset, with bounds on x and on matrix @ x.

    Each solve pins the `state_in` columns, and takes some bounds, costs and coefficients from a
    vector of inputs. The bounds stored here for such columns enclose all that they may be given.
    """

    cost: Array
    lower: Array
    upper: Array
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    state_in: Array
    state_out: Array
    columns: list[Family]
    rows: list[Family]
    offset: float = 0.0
    input_count: int = 0
    # Each has two rows: columns, and the inputs that they take.
    lower_inputs: Array = field(default_factory=_no_pairs)
    upper_inputs: Array = field(default_factory=_no_pairs)
    cost_inputs: Array = field(default_factory=_no_pairs)
    # Three rows: the row and the column of a coefficient, and its input.
    matrix_inputs: Array = field(default_factory=lambda: np.zeros((3, 0), int))

    @property
    def only_bounds_vary(self) -> bool:
        """Whether one solve's duals are feasible for every other state and outcome."""
        return not (self.cost_inputs.size or self.matrix_inputs.size)

    @property
    def varying_columns(self) -> Array:
        return np.unique(
            np.concatenate([self.state_in, self.lower_inputs[0], self.upper_inputs[0]])
        )

    @cached_property
    def pinned_columns(self) -> Array:
        """Those that take both bounds from one input."""
        pairs = set(map(tuple, self.lower_inputs.T.tolist()))
        return np.array(
            [pair[0] for pair in self.upper_inputs.T.tolist() if tuple(pair) in pairs], int
        )


def realise(problem: StageProblem, state: Array, inputs: Array) -> StageProblem:
    """Return the problem with its state and inputs written in."""
    lower, upper, cost, matrix = (
        problem.lower.copy(),
        problem.upper.copy(),
        problem.cost.copy(),
        problem.matrix,
    )
    lower[problem.state_in] = upper[problem.state_in] = state
    for values, (columns, sources) in (
        (lower, problem.lower_inputs),
        (upper, problem.upper_inputs),
        (cost, problem.cost_inputs),
    ):
        values[columns] = inputs[sources]
    if problem.matrix_inputs.size:
        editable = matrix.tolil()
        rows, columns, sources = problem.matrix_inputs
        editable[rows, columns] = inputs[sources]
        matrix = sparse.csr_array(editable)
    return replace(problem, lower=lower, upper=upper, cost=cost, matrix=matrix)
