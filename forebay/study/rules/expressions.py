"""What a rule is written in: linear expressions, each one value or one for each block."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from forebay.arrays import Array
from forebay.errors import suggest
from forebay.lp.terms import Terms

LARGEST = 1e15  # past it, a solver cannot tell a number from infinity
_LINEAR = "Multiply and divide by numbers only"


class RuleMistake(Exception):
    """A misuse of the stage or of an expression. Whoever called the user's function adds where."""

    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(problem, fix)
        self.problem, self.fix = problem, fix


@dataclass(frozen=True, eq=False)
class StageBlocks:
    """The blocks of one stage. Expressions that combine must share this very object."""

    names: Sequence[str]


def numbers(value: Any, *, may_be_infinite: bool = False) -> Array:
    """Return one number or a list of them, checked."""
    fix = "Give a number, or one for each block"
    if isinstance(value, Mapping):
        raise RuleMistake("values by name stand where a number belongs", "Take one by its name")
    items = np.array(value, object)
    if items.ndim > 1:
        raise RuleMistake(f"an array has the shape {items.shape}", fix)
    if not all(isinstance(item, Real | Decimal | np.bool_) for item in items.flat):
        raise RuleMistake(f"{value!r:.60} is no number", fix)
    array = items.astype(float)
    check_sizes(array, may_be_infinite=may_be_infinite)
    return array


def check_sizes(array: Array, *, may_be_infinite: bool = False) -> None:
    if np.isnan(array).any():
        raise RuleMistake("a number is NaN", "Give each stage and block a value")
    too_large = np.abs(array) > LARGEST
    if (too_large & np.isfinite(array) if may_be_infinite else too_large).any():
        problem = f"the number {array[too_large].flat[0]:g} is too large"
        raise RuleMistake(problem, f"Keep under {LARGEST:g}; only a bound may be infinite")


@dataclass(frozen=True)
class RuleRelation:
    """lower <= terms <= upper"""

    blocks: StageBlocks
    terms: Terms
    lower: Array
    upper: Array

    def __bool__(self) -> NoReturn:
        problem = "a comparison has no truth value until the stage is solved"
        fix = "Use none in if, and, max or min; write a <= x <= b as two rules"
        raise RuleMistake(problem, fix)


class RuleExpression:
    """The columns of its terms number the values that its stage has handed out."""

    # With these, NumPy and pandas leave `array * expression` to the methods below.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, blocks: StageBlocks, terms: Terms) -> None:
        self.blocks, self.terms = blocks, terms

    def __array_function__(
        self, function: Any, types: Any, args: Any, options: Any
    ) -> RuleExpression:
        """NumPy would take an expression for one number, and miss its blocks."""
        if function is np.sum and len(args) == 1:
            return self.sum()
        problem = f"numpy.{function.__name__} does not take an expression"
        raise RuleMistake(problem, "Write it with +, *, @ and sum")

    def __repr__(self) -> str:
        size = f"{self.terms.shape[0]} values" if self.terms.shape else "one value"
        return f"<a linear expression with {size}>"

    def _with(self, terms: Terms) -> RuleExpression:
        return RuleExpression(self.blocks, terms)

    def _operand(self, other: Any, *, may_be_infinite: bool = False) -> Terms:
        if isinstance(other, list | tuple) and any(
            isinstance(item, RuleExpression) for item in other
        ):
            raise RuleMistake("a list of expressions is no expression", "Add them up with sum()")
        if isinstance(other, RuleExpression):
            require_same_stage(self.blocks, other.blocks)
            terms = other.terms
        else:
            terms = Terms.of(numbers(other, may_be_infinite=may_be_infinite))
        if self.terms.shape and terms.shape and terms.shape != self.terms.shape:
            problem = f"it combines {self.terms.shape[0]} values with {terms.shape[0]}"
            fix = f"Give one number, or one for each of the stage's {len(self.blocks.names)} blocks"
            raise RuleMistake(problem, fix)
        return terms

    def _factor(self, other: Any) -> Array:
        if isinstance(other, RuleExpression):
            raise RuleMistake("a product or quotient of two expressions is not linear", _LINEAR)
        return self._operand(other).constant

    def __add__(self, other: Any) -> RuleExpression:
        return self._with(self.terms + self._operand(other))

    def __sub__(self, other: Any) -> RuleExpression:
        return self._with(self.terms - self._operand(other))

    def __rsub__(self, other: Any) -> RuleExpression:
        return self._with(self._operand(other) - self.terms)

    def __mul__(self, other: Any) -> RuleExpression:
        return self._with(self.terms * self._factor(other))

    def __truediv__(self, other: Any) -> RuleExpression:
        if not (divisor := self._factor(other)).all():
            raise RuleMistake("it divides by zero", "Correct the divisor")
        return self._with(self.terms * (1 / divisor))

    def __matmul__(self, other: Any) -> RuleExpression:
        self._require_blocks()
        return self.__mul__(other).sum()

    def __neg__(self) -> RuleExpression:
        return self * -1.0

    def __pos__(self) -> RuleExpression:
        return self

    def _not_linear(self, *others: Any) -> NoReturn:
        raise RuleMistake("a power, an absolute value or a reciprocal is not linear", _LINEAR)

    __radd__, __rmul__, __rmatmul__ = __add__, __mul__, __matmul__
    __pow__ = __rpow__ = __abs__ = __rtruediv__ = _not_linear

    def _require_blocks(self) -> None:
        if not self.terms.shape:
            problem = "this expression is one value for the whole stage, and has no blocks"
            raise RuleMistake(problem, "Use it as it is, or multiply it by stage.hours")

    def sum(self) -> RuleExpression:
        """Add up the blocks."""
        return self._with(self.terms.sum(0)) if self.terms.shape else self

    def __getitem__(self, block: Any) -> RuleExpression:
        self._require_blocks()
        names = list(self.blocks.names)
        if isinstance(block, str):
            if names.count(block) != 1 or self.terms.shape != (len(names),):
                raise RuleMistake(f"there is no one block '{block}'", suggest(block, names))
            block = names.index(block)
        try:
            chosen = np.arange(self.terms.shape[0])[block]
        except IndexError:
            problem = f"there is no block {block!r:.60} among {self.terms.shape[0]}"
            raise RuleMistake(problem, "Give a block's name, or its place from 0") from None
        return self._with(self.terms[chosen])

    def __iter__(self) -> Iterator[RuleExpression]:
        self._require_blocks()
        return (self[block] for block in range(self.terms.shape[0]))

    def _compared(self, other: Any, *, at_least: bool, at_most: bool) -> RuleRelation:
        right = self._operand(other, may_be_infinite=True)
        difference = self.terms - right
        limit, unlimited = -difference.constant, np.full(difference.shape, np.inf)
        terms = Terms(difference.columns, difference.coefficients, np.zeros(difference.shape))
        lower, upper = limit if at_least else -unlimited, limit if at_most else unlimited
        return RuleRelation(self.blocks, terms, np.asarray(lower), np.asarray(upper))

    def __le__(self, other: Any) -> RuleRelation:
        return self._compared(other, at_least=False, at_most=True)

    def __ge__(self, other: Any) -> RuleRelation:
        return self._compared(other, at_least=True, at_most=False)

    def __eq__(self, other: object) -> RuleRelation:  # type: ignore[override]
        return self._compared(other, at_least=True, at_most=True)

    def _strict(self, other: Any) -> NoReturn:
        fix = "Use <=, >= or ==. For a maximum, add a variable that is at least each of the values"
        raise RuleMistake("<, >, !=, max and min are not linear", fix)

    __lt__ = __gt__ = __ne__ = _strict

    def __bool__(self) -> NoReturn:
        problem = "an expression has no value until the stage is solved"
        raise RuleMistake(problem, "Decide by the stage's dates, or by your own numbers")

    __float__ = __int__ = __bool__


def require_same_stage(own: StageBlocks, other: StageBlocks) -> None:
    if own is not other:
        fix = "A rule sees one stage. What passes between stages is a state, and takes a component"
        raise RuleMistake("it uses an expression of another stage", fix)
