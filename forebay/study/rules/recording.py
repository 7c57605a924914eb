"""Calls a function of rules for each stage, and puts what it adds into the case."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from forebay import ceilings
from forebay.arrays import NONE, Array
from forebay.case.loading import Validated
from forebay.components import registry
from forebay.components.core.case import Case
from forebay.components.core.study import Study, StudyStage
from forebay.components.hydro.planes import production_planes
from forebay.components.rules.component import fingerprint
from forebay.components.rules.records import Rules, RuleTerms, RuleVariables
from forebay.components.rules.rows import readable
from forebay.errors import InputIssue, refuse
from forebay.lp.builder import StageBuilder, sparse_rows
from forebay.lp.terms import Terms
from forebay.study.rules.expressions import RuleMistake
from forebay.study.rules.naming import (
    OPTION,
    RuleFunction,
    RulesLike,
    blaming_the_user,
    function_of,
)
from forebay.study.rules.rewards import refuse_endless_rewards
from forebay.study.rules.stage import ResultShape, RuleAdditions, RuleStage
from forebay.study.stage import build_stage
from forebay.wording import counted


def with_rules(read: Validated, rules: RulesLike | None) -> Validated:
    """Return the case with what the rules add, and with a notice that says what that is."""
    if rules is None:
        return read
    function, case = function_of(rules), read.case
    study = Study(case, production_planes(case), read.settings)
    variables, made = _records(case, _called(function, study))
    if not (len(variables.id) or len(made.id) or len(made.cost_name)):
        fix = "Call stage.require or stage.charge in it, or leave the rules out"
        raise refuse(function.name, "", "it adds nothing to any stage", fix)
    records = [*case.records.values(), variables, made]
    case = Case.of(case.stages, case.nodes, registry.COMPONENTS, records)
    refuse_endless_rewards(replace(study, case=case), function.name)
    counts = {"variable": variables.id, "rule": made.id, "cost": made.cost_name}
    sizes = ", ".join(counted(len(own), noun) for noun, own in counts.items() if len(own))
    said = f"the function {function.name} adds {sizes}, with the fingerprint {fingerprint(case)}"
    return replace(read, case=case, notices=[*read.notices, InputIssue(OPTION, "", said)])


def _called(function: RuleFunction, study: Study) -> list[RuleAdditions]:
    stages, lp = study.case.stages, build_stage(study, 0)
    results, found, terms = dict(_result_shapes(study, lp)), list[RuleAdditions](), 0
    for index in range(len(stages)):
        added = RuleAdditions()
        with blaming_the_user(function.name, f"stage {stages.id[index]} ({stages.start[index]})"):
            _check_returned(function.call(RuleStage(stages, index, results, lp.costs, added)))
        found.append(added)
        sums = [*(rule.terms for rule in added.rules.values()), *added.costs.values()]
        terms += sum(int(np.count_nonzero(own.coefficients)) for own in sums)
        if terms > ceilings.RULE_TERMS:
            problem = f"its rows and costs have over the limit of {ceilings.RULE_TERMS:,} terms"
            raise refuse(function.name, "", problem, "Give a long sum a variable of its own")
    return found


def _check_returned(returned: object) -> None:
    """A comparison that is returned or yielded would otherwise be lost without a word."""
    if inspect.iscoroutine(returned):
        returned.close()
    if returned is not None:
        fix = "Return nothing: give each rule to stage.require, and each cost to stage.charge"
        raise RuleMistake(f"the function returns a {type(returned).__name__}", fix)


def _result_shapes(study: Study, lp: StageBuilder) -> Iterator[tuple[str, ResultShape]]:
    components = {own.name: own for own in study.case.components}
    for name, output in readable(lp, StudyStage(study, 0)).items():
        owner, *others = output.dims.split()
        if owner in components and others in ([], ["block"]):
            entities = study.case.entities(components[owner])
            ids, names = entities.id.tolist(), entities.name.tolist()
            uses = Counter(names)
            positions = {own if uses[own] == 1 else ids[at]: at for at, own in enumerate(names)}
            noun = components[owner].noun
            yield name, ResultShape(noun, entities.id, entities.name, positions, bool(others))


def _numbered(names: Iterable[Iterable[str]]) -> dict[str, int]:
    """Number the names of all stages, in the order in which they first appear."""
    distinct = dict.fromkeys(name for of_stage in names for name in of_stage)
    return {name: number for number, name in enumerate(distinct)}


def _bounds(
    case: Case, numbers: dict[str, int], by_stage: Sequence[dict[str, tuple[Array, Array]]]
) -> Array:
    """Return the lower and the upper bounds, each by stage, entity and block."""
    stages, blocks = case.stages.block_hours.shape
    if (cells := stages * len(numbers) * blocks) > ceilings.ARRAY_CELLS:
        problem = f"stages x blocks x names come to {cells:,}, over {ceilings.ARRAY_CELLS:,}"
        raise refuse(OPTION, "", problem, "Use the same names at every stage")
    found = np.full((2, stages, len(numbers), blocks), np.nan)
    for stage, bounds in enumerate(by_stage):
        for name, (lower, upper) in bounds.items():
            found[:, stage, numbers[name], : lower.size] = lower.ravel(), upper.ravel()
    return found


def _records(case: Case, added: list[RuleAdditions]) -> tuple[RuleVariables, Rules]:
    variables = _numbered(own.variables for own in added)
    rules, costs = _numbered(own.rules for own in added), _numbered(own.costs for own in added)
    results = _numbered((value.result for value in own.values) for own in added)
    parts, fixed_cost = [], np.zeros((len(added), len(costs)))
    for stage, own in enumerate(added):
        sums = {rules[name]: rule.terms for name, rule in own.rules.items()}
        for name, cost in own.costs.items():
            sums[len(rules) + costs[name]], fixed_cost[stage, costs[name]] = cost, cost.constant
        values = [
            (results[result], variables[entity] if isinstance(entity, str) else entity, block)
            for result, entity, block in own.values
        ]
        parts.append(_terms(stage, sums, np.array(values, int).reshape(-1, 3)))
    joined = {key: np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0])}
    lower, upper = _bounds(case, variables, [own.variables for own in added])
    limits = [{name: (r.lower, r.upper) for name, r in own.rules.items()} for own in added]
    row_lower, row_upper = _bounds(case, rules, limits)
    own_variables = RuleVariables(
        id=np.arange(len(variables)), name=_texts(variables), lower=lower, upper=upper
    )
    return own_variables, Rules(
        id=np.arange(len(rules)),
        name=_texts(rules),
        lower=row_lower,
        upper=row_upper,
        cost_name=_texts(costs),
        fixed_cost=fixed_cost,
        result_name=_texts(results),
        terms=RuleTerms(**joined),
    )


def _terms(stage: int, sums: dict[int, Terms], values: Array) -> RuleTerms:
    """`sums` are by owner. `values` has the result, entity and block of each of their columns."""
    entries = [sparse_rows(terms) for terms in (Terms.of(0.0), *sums.values())]
    owner_block, column, coefficient = map(np.concatenate, zip(*entries, strict=True))
    result, entity, block = values[column].T
    return RuleTerms(
        stage=np.full(len(column), stage),
        owner=np.repeat([NONE, *sums], [len(rows) for rows, _, _ in entries]),
        owner_block=owner_block,
        result=result,
        entity=entity,
        block=block,
        coefficient=coefficient,
    )


def _texts(names: Iterable[str]) -> Array:
    return np.array(list(map(str, names)), object)
