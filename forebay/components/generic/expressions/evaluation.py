"""Syntax trees to linear forms over the stage LP's variables.

Coefficients and constants are arrays whose last axis is the block, of length 1 where a value
does not vary by block. The axis before it runs over stages, or over outcomes of one stage.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.components.core.case import Case
from forebay.components.core.component import ConstraintVariable, Reference
from forebay.components.core.study import Study
from forebay.components.generic.expressions.grammar import (
    COMPARISONS,
    Call,
    ExpressionError,
    Identifier,
    Operation,
    Tree,
    names_in,
    parse,
)
from forebay.components.generic.records import Constraints
from forebay.components.hydro.records import OPERATING
from forebay.errors import suggest

# What an expression may read as data, with whose each is.
_DATA = {"bus_load_value": "bus", "hydro_availability": "hydro"}
_COMPARE = dict(
    zip(COMPARISONS, (operator.le, operator.ge, operator.eq, operator.lt, operator.gt), strict=True)
)


@dataclass(frozen=True)
class LinearForm:
    """constant + sum of coefficient x variable."""

    constant: Array
    terms: dict[Reference, Array] = field(default_factory=dict)
    reads_load: bool = False

    def scaled(self, factor: LinearForm, combine: Callable[[Array, Array], Array]) -> LinearForm:
        if self.terms and factor.reads_load:
            raise ExpressionError("a load scales a variable", "Use loads in the bound only")
        terms = {key: combine(value, factor.constant) for key, value in self.terms.items()}
        return LinearForm(
            combine(self.constant, factor.constant), terms, self.reads_load or factor.reads_load
        )

    def varies_by_block(self, case: Case) -> bool:
        """Tell whether a row of this form differs from block to block."""
        spread = any(values.shape[-1] > 1 for values in (self.constant, *self.terms.values()))
        return spread or any(variable_of(case, key.variable).scope == "block" for key in self.terms)


def variable_of(case: Case, name: str) -> ConstraintVariable:
    return next(own.variables[name] for own in case.components if name in own.variables)


def _number(value: float) -> LinearForm:
    return LinearForm(np.full((1, 1), value))


def _sum(signed: Iterable[tuple[float, LinearForm]]) -> LinearForm:
    constant, reads_load = np.zeros((1, 1)), False
    terms: dict[Reference, Array] = {}
    for sign, form in signed:
        constant, reads_load = constant + sign * form.constant, reads_load or form.reads_load
        for key, value in form.terms.items():
            terms[key] = terms.get(key, 0.0) + sign * value
    return LinearForm(
        constant, {key: value for key, value in terms.items() if value.any()}, reads_load
    )


class Evaluator:
    """Evaluates expressions for all stages at the mean load, or for one stage at given loads."""

    def __init__(
        self, case: Case, stages: slice = slice(None), load_mw: Array | None = None
    ) -> None:
        buses, constraints = case.buses, case[Constraints]
        self._case, self._stages = case, stages
        self._load_mw = buses.load_mean_mw[stages] if load_mw is None else load_mw
        self._owners = {name: own.name for own in case.components for name in own.variables} | _DATA
        self._trees: dict[str, Tree] = {}
        self.known: dict[str, LinearForm] = {
            name: LinearForm(values[stages] if by_block else values[stages, :1])
            for name, values, by_block in zip(
                constraints.parameter_name,
                constraints.parameter_value,
                constraints.parameter_by_block,
                strict=True,
            )
        }

    def define(self, name: str) -> LinearForm:
        """Evaluate a named expression after those that it reads, without recursing through them."""
        named = self._case[Constraints].named
        reads: dict[str, set[str]] = {}
        waiting = [name]
        while waiting:
            if (current := waiting.pop()) in named and not (
                current in self.known or current in reads
            ):
                self._trees[current] = parse(named[current])
                reads[current] = set(names_in(self._trees[current]))
                waiting += reads[current]
        try:
            order = list(TopologicalSorter(reads).static_order())
        except CycleError as error:
            loop = " -> ".join(f"@{step}" for step in error.args[1])
            raise ExpressionError(
                f"it is defined through itself: {loop}", "Break the loop"
            ) from error
        for current in order:
            if current in reads:
                self.known[current] = self.form(self._trees[current])
        if name not in self.known:
            raise ExpressionError(f"there is no @{name}", suggest(name, [*self.known, *named]))
        return self.known[name]

    def relation(self, text: str) -> tuple[LinearForm, str]:
        """Return a constraint as (left side - right side, operator); the operator may be ''."""
        tree = parse(text)
        # Names come first, so that their depth does not add to that of their place in the tree.
        for name in sorted(set(names_in(tree)) - self.known.keys()):
            self.define(name)
        if not (isinstance(tree, Operation) and tree.rest[0][0] in COMPARISONS):
            return self.form(tree), ""
        (symbol, right), *more = tree.rest
        if more or symbol in ("<", ">"):
            fix = "Use one of <=, >= and ==; give the two ends of a band in the bounds table"
            raise ExpressionError("a constraint takes one operator, and no strict one", fix)
        return _sum([(1, self.form(tree.first)), (-1, self.form(right))]), symbol

    def condition(self, tree: Tree) -> LinearForm:
        """Return a form whose constant tells where the condition holds."""
        if not isinstance(tree, Operation) or tree.rest[0][0] not in (*COMPARISONS, "and", "or"):
            raise ExpressionError("a condition must compare two values", "Write one such as a > b")
        symbol, operands = tree.rest[0][0], [tree.first, *(operand for _, operand in tree.rest)]
        combine: Any = {"and": operator.and_, "or": operator.or_}.get(symbol)
        forms = [self.condition(item) if combine else self.form(item) for item in operands]
        if any(form.terms for form in forms) or (not combine and len(forms) > 2):
            fix = "Compare loads and parameters two at a time, joined by `and` or `or`"
            raise ExpressionError("a condition reads a variable or chains comparisons", fix)
        holds = forms[0].constant
        for form in forms[1:]:
            holds = (combine or _COMPARE[symbol])(holds, form.constant)
        return LinearForm(holds, reads_load=any(form.reads_load for form in forms))

    def form(self, tree: Tree) -> LinearForm:
        if isinstance(tree, float):
            return _number(tree)
        if isinstance(tree, Identifier):
            return self.known.get(tree.text) or self.define(tree.text)
        if isinstance(tree, Call):
            return self._choice(tree) if tree.name == "if" else self._call(tree)
        symbol, result = tree.rest[0][0], self.form(tree.first)
        if symbol in ("+", "-"):
            rest = [(1.0 if sign == "+" else -1.0, self.form(item)) for sign, item in tree.rest]
            return _sum([(1.0, result), *rest])
        if symbol not in ("*", "/"):
            raise ExpressionError(f"'{symbol}' stands where a value is needed")
        for symbol, item in tree.rest:
            factor = self.form(item)
            if symbol == "*" and not result.terms:
                result, factor = factor, result
            if factor.terms:
                problem = "it multiplies or divides by a variable, which is not linear"
                raise ExpressionError(problem, "Scale variables by numbers and parameters only")
            result = result.scaled(factor, operator.mul if symbol == "*" else operator.truediv)
        return result

    def _choice(self, call: Call) -> LinearForm:
        if len(call.arguments) != 3 or call.keywords:
            raise ExpressionError("if() takes a condition and two values")
        holds = self.condition(call.arguments[0])
        yes, no = (self.form(branch) for branch in call.arguments[1:])
        if _sum([(1, yes), (-1, no)]).terms:
            fix = "Let the branches differ in constants and data only"
            raise ExpressionError("the branches of if() hold different variables", fix)
        reads_load = holds.reads_load or yes.reads_load or no.reads_load
        return LinearForm(
            np.where(holds.constant, yes.constant, no.constant), yes.terms, reads_load
        )

    def _call(self, call: Call) -> LinearForm:
        if call.name == "line_flow" or (call.name == "line_exchange" and not call.arguments):
            return self._between_buses(call)
        if call.name not in self._owners:
            fix = suggest(call.name, [*self._owners, "line_flow"])
            raise ExpressionError(f"there is no variable {call.name}", fix)
        variable = None if call.name in _DATA else variable_of(self._case, call.name)
        scope = variable.scope if variable else "block"
        numbers = [_whole(call, argument) for argument in call.arguments]
        keywords = {key: _whole(call, value) for key, value in call.keywords}
        if len(keywords) < len(call.keywords):
            raise ExpressionError(f"{call.name} has an argument twice", "Keep one")
        splits = variable is not None and variable.takes_bus
        unknown = sorted(keywords.keys() - ({"bus"} if splits else set()))
        if unknown or not 1 <= len(numbers) <= (1 if scope == "stage" else 2):
            usage = (
                "id" + ("" if scope == "stage" else "[, block]") + ("[, bus=id]" if splits else "")
            )
            problem = f"takes no {unknown[0]}" if unknown else "has the wrong arguments"
            raise ExpressionError(f"{call.name} {problem}", f"Write {call.name}({usage})")
        entity = self._position(self._owners[call.name], numbers[0], call.name)
        block = numbers[1] if len(numbers) > 1 else NONE
        if block >= self._case.stages.block_hours.shape[1]:
            raise ExpressionError(f"{call.name} names block {block}, which no stage has")
        if call.name in _DATA:
            values = self._data(call.name, entity)
            chosen = values if block == NONE else values[:, block : block + 1]
            return LinearForm(chosen, reads_load=call.name == "bus_load_value")
        bus = self._position("bus", keywords["bus"], call.name) if keywords else NONE
        key = Reference(call.name, entity, block, bus)
        if variable and variable.check and (wrong := variable.check(self._case, key)):
            raise ExpressionError(wrong)
        return LinearForm(np.zeros((1, 1)), {key: np.ones((1, 1))})

    def _position(self, owner: str, wanted: int, name: str) -> int:
        component = next(own for own in self._case.components if own.name == owner)
        position = int(positions(self._case.entities(component).id, wanted))
        if position == NONE:
            raise ExpressionError(f"{name} names id {wanted}, which no {component.noun} has")
        return position

    def _data(self, name: str, entity: int) -> Array:
        case, stages = self._case, self._stages
        if name == "bus_load_value":
            return np.asarray(
                self._load_mw[:, entity, None] * case.buses.load_factor[stages, entity]
            )
        capacity_mw = case.groups.limit("max_generation_mw")[stages]
        capacity_mw = capacity_mw[:, case.groups.hydro == entity].sum(axis=1)
        return np.asarray(capacity_mw * (case.hydros.phase[stages, entity, None] == OPERATING))

    def _between_buses(self, call: Call) -> LinearForm:
        """line_flow is what one bus sends to another; line_exchange is that less what comes back."""
        ends = {key: _whole(call, value) for key, value in call.keywords}
        if call.arguments or len(call.keywords) != 2 or ends.keys() != {"source_bus", "target_bus"}:
            fix = f"Write {call.name}(source_bus=id, target_bus=id)"
            raise ExpressionError(f"{call.name} has the wrong arguments", fix)
        lines = self._case.lines
        source = self._position("bus", ends["source_bus"], call.name)
        target = self._position("bus", ends["target_bus"], call.name)
        along = np.flatnonzero((lines.source_bus == source) & (lines.target_bus == target))
        against = np.flatnonzero((lines.source_bus == target) & (lines.target_bus == source))
        count, is_net = len(along) + len(against), call.name == "line_exchange"
        if count == 0 or (is_net and count > 1):
            problem = f"{count} lines join buses {ends['source_bus']} and {ends['target_bus']}"
            raise ExpressionError(problem, "Name one line by its id")
        one = np.ones((1, 1))
        if is_net:
            terms = {Reference("line_exchange", line): one for line in along.tolist()}
            terms |= {Reference("line_exchange", line): -one for line in against.tolist()}
        else:
            terms = {Reference("line_direct", line): one for line in along.tolist()}
            terms |= {Reference("line_reverse", line): one for line in against.tolist()}
        return LinearForm(np.zeros((1, 1)), terms)


def _whole(call: Call, argument: Tree) -> int:
    if not isinstance(argument, float) or not argument.is_integer() or argument >= 2**31:
        raise ExpressionError(f"the arguments of {call.name} must be whole numbers from 0")
    return int(argument)


def evaluate(
    case: Case, index: int, evaluator: Evaluator
) -> tuple[LinearForm, str, LinearForm | None]:
    constraints = case[Constraints]
    with np.errstate(all="ignore"):
        condition = constraints.active_when[index]
        active = evaluator.condition(parse(condition)) if condition else None
        return *evaluator.relation(constraints.expression[index]), active


def constraint_forms(study: Study) -> list[tuple[LinearForm, str, LinearForm | None]]:
    """Return each constraint's form, operator and condition, at the mean load."""
    evaluator = Evaluator(study.case)
    return [
        evaluate(study.case, index, evaluator) for index in range(len(study.case[Constraints].id))
    ]
