"""One stage's linear program, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from forebay.arrays import Array

# An input this large stands for no bound. Unlike infinity, it gives 0 when multiplied by 0.
NO_BOUND = 1e30


def _no_pairs() -> Array:
    return np.zeros((2, 0), int)


@dataclass(frozen=True)
class Family:
    """Consecutive rows or columns with one name; `members` are flat indices into `shape`."""

    name: str
    shape: tuple[int, ...] = ()
    members: Array = field(default_factory=lambda: np.zeros(1, int))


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
    lower_inputs: Array = field(
        default_factory=_no_pairs
    )  # columns, over the inputs that they take
    upper_inputs: Array = field(default_factory=_no_pairs)
    cost_inputs: Array = field(default_factory=_no_pairs)
    matrix_inputs: Array = field(
        default_factory=lambda: np.zeros((3, 0), int)
    )  # row, column, input

    @property
    def only_bounds_vary(self) -> bool:
        """Whether one solve's duals are feasible for every other state and outcome."""
        return not (self.cost_inputs.size or self.matrix_inputs.size)

    @property
    def varying_columns(self) -> Array:
        return np.unique(
            np.concatenate([self.state_in, self.lower_inputs[0], self.upper_inputs[0]])
        )
