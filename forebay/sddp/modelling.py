"""One node of a problem of your own: its variables, states, rows and outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from forebay.arrays import Array
from forebay.sddp.algebra import Expression, Operand, Relation, as_expression
from forebay.sddp.problem import NO_BOUND, Family, StageProblem
from forebay.sddp.risk import RiskMeasure


class State(NamedTuple):
    """A quantity that one node hands to the next, as `Stage.state` returns it.

    Attributes:
        incoming: Its value as the node begins, which the node cannot change.
        outgoing: Its value as the node ends, which is a variable.
    """

    incoming: Expression
    outgoing: Expression


class Stage:
    """A node's LP, as `Problem.stage` and `Problem.node` return it.

    Its outcome is known before it decides.
    """

    def __init__(
        self, name: str, probabilities: Sequence[float] | None, discount: float, risk: RiskMeasure
    ) -> None:
        if not 0 < discount < np.inf:
            raise ValueError(f"{name}: discount must be positive, not {discount}")
        self.name, self._discount, self._risk = name, discount, risk
        self._probabilities = None if probabilities is None else np.array(probabilities, float)
        if self._probabilities is not None and not sums_to_one(self._probabilities):
            raise ValueError(f"{name}: probabilities must be 0 or more and sum to 1")
        self._variables: dict[str, tuple[Array, Array]] = {}
        self._states: dict[str, tuple[int, int]] = {}
        self._rows: dict[str, Relation] = {}
        self._objective = as_expression(0.0)

    def random(self, values: Sequence[float]) -> Expression:
        """Make a random number, for use in right sides, bounds, costs and coefficients.

        All of a node's random numbers move together: in its second outcome, each takes its second
        value.

        Args:
            values: One for each of the node's outcomes.

        Returns:
            The number, as an expression.

        Raises:
            ValueError: If there are more or fewer values than outcomes.
        """
        if self._probabilities is None and len(values):
            self._probabilities = np.full(len(values), 1 / len(values))
        if self._probabilities is None or len(values) != len(self._probabilities):
            raise ValueError(
                f"{self.name}: a random number needs one value for each outcome, not {len(values)}"
            )
        return Expression(np.array(values, float), owner=self)

    def variable(self, name: str, lower: Operand = 0.0, upper: Operand = np.inf) -> Expression:
        """Add a continuous variable.

        Args:
            name: Its name in messages and in `Paths.values`.
            lower: The least value: a number, or a random one.
            upper: The greatest value, likewise.

        Returns:
            The variable, as an expression.

        Raises:
            ValueError: If the name is taken, or a bound holds a variable.
        """
        if name in self._variables:
            raise ValueError(f"{self.name}: there is a variable '{name}' already")
        bounds = [self._own(bound, finite=False) for bound in (lower, upper)]
        if any(bound.terms for bound in bounds):
            raise ValueError(f"{self.name}: a bound of '{name}' holds a variable; use a constraint")
        self._variables[name] = bounds[0].constant, bounds[1].constant
        return Expression(np.asarray(0.0), {len(self._variables) - 1: np.asarray(1.0)}, self)

    def state(self, name: str, lower: Operand = 0.0, upper: Operand = np.inf) -> State:
        """Add a state. Every node declares every state, and the bounds are on its outgoing value.

        Args:
            name: One of the names in the problem's `initial_state`.
            lower: The least value: a number, or a random one.
            upper: The greatest value, likewise.

        Returns:
            Its incoming and outgoing values.

        Raises:
            ValueError: If the name is taken, or a bound holds a variable.
        """
        outgoing = self.variable(name, lower, upper)
        incoming = self.variable(f"{name}.incoming", -np.inf, np.inf)
        self._states[name] = len(self._variables) - 1, len(self._variables) - 2
        return State(incoming, outgoing)

    def constrain(self, name: str, relation: Relation) -> None:
        """Add a row.

        Args:
            name: Its name in messages and in `Paths.duals`.
            relation: Two expressions joined by `<=`, `>=` or `==`. Write a range as two rows.

        Raises:
            ValueError: If the name is taken, or the relation is no comparison of this node's
                expressions, or holds a number that is not finite.
        """
        if name in self._rows or not isinstance(relation, Relation):
            raise ValueError(
                f"{self.name}: row '{name}' needs a new name and a comparison of variables"
            )
        self._own(relation.expression)
        self._rows[name] = relation

    def objective(self, expression: Operand) -> None:
        """Set the node's cost or, if the problem maximises, its reward. It is 0 until then.

        Args:
            expression: Linear in this node's variables, and not discounted.

        Raises:
            ValueError: If it belongs to another node, or holds a number that is not finite.
        """
        self._objective = self._own(expression)

    def _own(self, operand: Operand, finite: bool = True) -> Expression:
        expression = as_expression(operand)
        if expression.owner not in (None, self):
            raise ValueError(f"{self.name}: the expression belongs to another node")
        for numbers in (expression.constant, *expression.terms.values()):
            if np.isnan(numbers).any() or (finite and np.isinf(numbers).any()):
                raise ValueError(f"{self.name}: the expression holds a number that is not finite")
        return expression


def sums_to_one(probabilities: Array) -> bool:
    return bool((probabilities >= 0).all() and abs(probabilities.sum() - 1) <= 1e-6)


class Compiled(NamedTuple):
    problem: StageProblem
    draws: Array
    probabilities: Array
    outcome_numbers: Array  # those of probability 0 are left out


def compile_stage(stage: Stage, states: list[str], sign: float) -> Compiled:
    """Return the stage as arrays. Each number that differs between outcomes becomes an input."""
    chances = np.ones(1) if stage._probabilities is None else stage._probabilities
    possible = np.flatnonzero(chances)
    draws: list[Array] = []
    inputs: dict[str, list[tuple[int, ...]]] = {"lower": [], "upper": [], "cost": [], "matrix": []}

    def by_outcome(numbers: Array | float) -> Array:
        return np.asarray(np.broadcast_to(numbers, chances.shape)[possible])

    def place(kind: str, numbers: Array | float, *where: int) -> Array:
        values = by_outcome(numbers)
        if (values != values[0]).any():
            inputs[kind].append((*where, len(draws)))
            draws.append(values.clip(-NO_BOUND, NO_BOUND))
        return values

    bounds, columns = list(stage._variables.values()), list(stage._variables)

    def linear(name: str, expression: Expression) -> tuple[dict[int, Array], float]:
        """Move a random constant into a pinned column, so that only a bound varies."""
        constant = by_outcome(expression.constant)
        if (constant == constant[0]).all():
            return expression.terms, float(constant[0])
        bounds.append((expression.constant, expression.constant))
        columns.append(f"{name}.constant")
        return expression.terms | {len(columns) - 1: np.asarray(1.0)}, 0.0

    entries, row_bounds = [], []
    for row, (name, relation) in enumerate(stage._rows.items()):
        terms, constant = linear(name, relation.expression)
        entries += [
            (row, column, place("matrix", value, row, column)[0]) for column, value in terms.items()
        ]
        row_bounds.append((relation.lower - constant, relation.upper - constant))
    terms, offset = linear("objective", stage._objective * sign)
    cost = np.array(
        [place("cost", terms.get(column, 0.0), column)[0] for column in range(len(columns))]
    )
    row_index, column_index, values = np.reshape(entries, (-1, 3)).T
    shape = len(row_bounds), len(columns)
    row_lower, row_upper = np.reshape(row_bounds, (-1, 2)).T.copy()
    matrix = sparse.csr_array(
        (values, (row_index.astype(np.int32), column_index.astype(np.int32))), shape=shape
    )
    matrix.eliminate_zeros()
    lower = np.array([place("lower", low, column).min() for column, (low, _) in enumerate(bounds)])
    upper = np.array([place("upper", up, column).max() for column, (_, up) in enumerate(bounds)])

    def places_of(kind: str, width: int) -> Array:
        return np.array(inputs[kind], int).reshape(-1, width).T

    problem = StageProblem(
        cost=cost,
        lower=lower,
        upper=upper,
        matrix=matrix,
        row_lower=row_lower,
        row_upper=row_upper,
        state_in=np.array([stage._states[name][0] for name in states], int),
        state_out=np.array([stage._states[name][1] for name in states], int),
        columns=[Family(name) for name in columns],
        rows=[Family(name) for name in stage._rows],
        offset=offset,
        input_count=len(draws),
        lower_inputs=places_of("lower", 2),
        upper_inputs=places_of("upper", 2),
        cost_inputs=places_of("cost", 2),
        matrix_inputs=places_of("matrix", 3),
    )
    return Compiled(
        problem,
        np.reshape(draws, (len(draws), len(possible))).T,
        chances[possible] / chances.sum(),
        possible,
    )
