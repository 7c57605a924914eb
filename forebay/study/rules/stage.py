"""The stage that a user's function of rules is given."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import NONE, Array
from forebay.calendar.stages import Stages
from forebay.components.hydro.names import find
from forebay.components.rules.records import OWN_VALUES
from forebay.errors import InputError, suggest
from forebay.lp.terms import Terms
from forebay.study.rules.expressions import (
    RuleExpression,
    RuleMistake,
    RuleRelation,
    StageBlocks,
    check_sizes,
    numbers,
    require_same_stage,
)

_LONGEST_NAME = 100


class ResultShape(NamedTuple):
    """Whose a result is, and whether it is by block."""

    noun: str
    ids: Array
    names: Array
    positions: Mapping[str | int, int]  # by name, or by id for those that share theirs
    by_block: bool


class Value(NamedTuple):
    """One value of a result. The entity of a user's own variable is its name."""

    result: str
    entity: int | str
    block: int


@dataclass
class RuleAdditions:
    """What the function added to one stage, by name. Columns of terms are places in `values`."""

    values: list[Value] = field(default_factory=list)
    variables: dict[str, tuple[Array, Array]] = field(default_factory=dict)  # lower and upper
    rules: dict[str, RuleRelation] = field(default_factory=dict)
    costs: dict[str, Terms] = field(default_factory=dict)


class RuleStage:
    """`start`, `end`, `hours`, `block_hours` and `block_names` are plain data."""

    def __init__(
        self,
        stages: Stages,
        index: int,
        results: Mapping[str, ResultShape],
        built_in_costs: Collection[str],
        added: RuleAdditions,
    ) -> None:
        count = int(stages.block_count[index])
        self.start: date = stages.start[index].item()
        self.end: date = stages.end[index].item()
        self.hours = float(stages.hours[index])
        self.block_hours: Array = stages.block_hours[index, :count].copy()
        self.block_names = tuple(map(str, stages.block_name[index, :count]))
        self._blocks = StageBlocks(self.block_names)
        self._results, self._built_in_costs, self._added = results, built_in_costs, added

    def __getitem__(self, result: str) -> Mapping[Any, RuleExpression]:
        if result not in self._results:
            fix = suggest(str(result), self._results, most=60)
            if str(result).endswith(("_dual", "_per_mwh", "_per_hm3")):
                fix = "Prices and duals follow from the plan, so no rule can read them"
            raise RuleMistake(f"there is no result {result!r} that a rule can read", fix)
        return _ByEntity(self, result, self._results[result])

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def variable(
        self, name: str, lower: Any = 0.0, upper: Any = np.inf, *, by_block: bool = True
    ) -> RuleExpression:
        """Add a variable for each block, or one for the whole stage."""
        _check_name(name, "variable", self._added.variables)
        if isinstance(lower, RuleExpression) or isinstance(upper, RuleExpression):
            problem = f"a bound of the variable '{name}' is an expression"
            raise RuleMistake(problem, "Give numbers here, and the rest to stage.require")
        shape = (len(self._blocks.names),) if by_block else ()
        lower, upper = (numbers(bound, may_be_infinite=True) for bound in (lower, upper))
        for bound in (lower, upper):
            self._check_shape(f"a bound of the variable '{name}'", bound.shape, shape)
        _check_bounds(f"the variable '{name}'", lower, upper)
        self._added.variables[name] = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
        return self._expression(OWN_VALUES, name, by_block)

    def require(self, name: str, relation: Any) -> None:
        """Add a row for each block, or one for the whole stage."""
        _check_name(name, "rule", self._added.rules)
        if not isinstance(relation, RuleRelation):
            problem = f"the rule '{name}' is no comparison of a result or a variable"
            raise RuleMistake(problem, "Write one with <=, >= or ==")
        require_same_stage(self._blocks, relation.blocks)
        self._check_shape(f"the rule '{name}'", relation.terms.shape, (len(self._blocks.names),))
        _check_bounds(f"the rule '{name}'", relation.lower, relation.upper)
        check_sizes(relation.terms.coefficients)
        self._added.rules[name] = relation

    def charge(self, name: str, cost: Any) -> None:
        """Add to a kind of cost, in money for the whole stage."""
        _check_name(name, "cost", ())
        if name in self._built_in_costs:
            raise RuleMistake(f"'{name}' is one of Forebay's own costs", "Give yours another name")
        if isinstance(cost, RuleExpression):
            require_same_stage(self._blocks, cost.blocks)
        terms = cost.terms if isinstance(cost, RuleExpression) else Terms.of(numbers(cost))
        if terms.shape:
            problem = f"the cost '{name}' is by block, and not one sum of money for the stage"
            raise RuleMistake(problem, "For a cost per hour, write (...) @ stage.block_hours")
        check_sizes(terms.coefficients)
        self._added.costs[name] = terms + self._added.costs.get(name, 0.0)

    def _check_shape(self, what: str, shape: tuple[int, ...], allowed: tuple[int, ...]) -> None:
        if shape not in ((), allowed):
            fix = f"Give one, or one for each of {allowed[0]} blocks" if allowed else "Give one"
            raise RuleMistake(f"{what} has {shape[0]} values", fix)

    def _expression(self, result: str, entity: int | str, by_block: bool) -> RuleExpression:
        values = self._added.values
        first, blocks = len(values), range(len(self._blocks.names)) if by_block else [NONE]
        values += [Value(result, entity, block) for block in blocks]
        columns = np.arange(first, len(values))[:, None]
        terms = Terms(columns, np.ones(columns.shape), np.zeros(len(columns)))
        return RuleExpression(self._blocks, terms if by_block else terms[0])


class _ByEntity(Mapping[Any, RuleExpression]):
    """One result of a stage, by the names of the plants or buses that it is of."""

    def __init__(self, stage: RuleStage, result: str, shape: ResultShape) -> None:
        self._stage, self._result, self._shape = stage, result, shape

    def __getitem__(self, key: Any) -> RuleExpression:
        return self._stage._expression(self._result, self._position(key), self._shape.by_block)

    def _position(self, key: Any) -> int:
        shape = self._shape
        if not isinstance(key, str | int | np.integer):
            raise RuleMistake(f"{key!r:.60} is no name or id", f"Take one {shape.noun} at a time")
        if key in shape.positions:
            return shape.positions[key]  # type: ignore[index]
        try:
            return find(key, shape.ids, shape.names, shape.noun, "")  # type: ignore[arg-type]
        except InputError as error:
            raise _UnknownName(error.issues[0].problem, error.issues[0].fix) from None

    def __iter__(self) -> Iterator[str | int]:
        return iter(self._shape.positions)

    def __len__(self) -> int:
        return len(self._shape.positions)

    def _needs_a_name(self, *others: Any) -> Any:
        problem = f"{self._result} has an expression for each {self._shape.noun}"
        fix = f'Take one by its name, or all with sum(stage["{self._result}"].values())'
        raise RuleMistake(problem, fix)

    __array_ufunc__ = None
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __matmul__ = _needs_a_name
    __le__ = __ge__ = sum = _needs_a_name


class _UnknownName(RuleMistake, KeyError):
    """It is a KeyError too, so that `in` and `get` work."""


def _check_name(name: Any, noun: str, taken: Collection[str]) -> None:
    is_text = isinstance(name, str) and name.strip() and name.isprintable()
    if not is_text or len(name) > _LONGEST_NAME:
        fix = f"Give its name first, as text of at most {_LONGEST_NAME} characters"
        raise RuleMistake(f"{name!r:.60} is no name for a {noun}", fix)
    if name in taken:
        raise RuleMistake(f"the stage has a {noun} '{name}' already", "Give each its own name")


def _check_bounds(what: str, lower: Array, upper: Array) -> None:
    if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        raise RuleMistake(f"no number lies within the bounds of {what}", "Correct them")
