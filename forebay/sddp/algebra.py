"""Linear expressions for a problem of your own. Any number in one may be random."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from forebay.arrays import Array


@dataclass(frozen=True, eq=False)
class Expression:
    """A constant plus a sum of coefficient x variable, in which any number may be random.

    A `Stage` makes them. They combine with numbers and each other by `+`, `-`, `*` and `/`, and
    make rows by `<=`, `>=` and `==`. A product of two variables, or a mix of two nodes'
    expressions, raises `ValueError`.
    """

    # Each number is an array over outcomes, or a scalar.
    constant: Array
    terms: dict[int, Array] = field(default_factory=dict)
    owner: object = None  # the node whose variables and outcomes these are

    __array_ufunc__ = None  # lets NumPy scalars on the left defer to us

    def _joint_owner(self, other: Expression) -> object:
        if self.owner is not None and other.owner is not None and self.owner is not other.owner:
            raise ValueError("an expression mixes two nodes; only a state links one to the next")
        return other.owner if self.owner is None else self.owner

    def __add__(self, other: Operand) -> Expression:
        other, terms = as_expression(other), dict(self.terms)
        owner = self._joint_owner(other)
        for column, coefficient in other.terms.items():
            terms[column] = terms.get(column, 0.0) + coefficient
        return Expression(self.constant + other.constant, terms, owner)

    def __mul__(self, other: Operand) -> Expression:
        linear, factor = (
            (self, as_expression(other)) if self.terms else (as_expression(other), self)
        )
        if factor.terms:
            raise ValueError("a product of two variables is not linear")
        owner = linear._joint_owner(factor)
        terms = {
            column: coefficient * factor.constant for column, coefficient in linear.terms.items()
        }
        return Expression(linear.constant * factor.constant, terms, owner)

    def __truediv__(self, other: Operand) -> Expression:
        other = as_expression(other)
        if other.terms or not np.all(other.constant):
            raise ValueError("an expression can only be divided by numbers other than zero")
        return self * Expression(1 / other.constant, owner=other.owner)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Operand) -> Expression:
        return self + -as_expression(other)

    def __rsub__(self, other: Operand) -> Expression:
        return -self + other

    def __le__(self, other: Operand) -> Relation:
        return Relation(self - other, -np.inf, 0.0)

    def __ge__(self, other: Operand) -> Relation:
        return Relation(self - other, 0.0, np.inf)

    def __eq__(self, other: Operand) -> Relation:  # type: ignore[override]
        return Relation(self - other, 0.0, 0.0)


Operand: TypeAlias = Expression | float


def as_expression(value: Operand) -> Expression:
    return value if isinstance(value, Expression) else Expression(np.asarray(float(value)))


@dataclass(frozen=True)
class Relation:
    expression: Expression
    lower: float
    upper: float

    def __bool__(self) -> bool:
        # Python would otherwise drop half of `a <= x <= b` without a word.
        raise TypeError("a constraint has no truth value; write a range as two constraints")
