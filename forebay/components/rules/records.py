"""What a function of rules added to each stage, as plain arrays.

A term names a result, and never a column of an LP. So it holds for every LP that is built from the
case later: with merged blocks, with other settings, or in a what-if.
"""

from __future__ import annotations

from dataclasses import dataclass

from forebay.arrays import Array, array_over, nested_record

OWN_VALUES = "rule_value"  # the result that holds the user's variables


@dataclass(frozen=True, kw_only=True)
class RuleVariables:
    """Bounds are NaN where there is no variable. One for the whole stage takes the first block."""

    id: Array = array_over("rule_variable")
    name: Array = array_over("rule_variable")
    lower: Array = array_over("stage rule_variable block")
    upper: Array = array_over("stage rule_variable block")


@dataclass(frozen=True, kw_only=True)
class RuleTerms:
    """Each is coefficient x one value of a result, in a rule's row or in a cost. Stages ascend."""

    stage: Array = array_over("rule_term")
    owner: Array = array_over("rule_term")  # counting the rules, and then the costs
    owner_block: Array = array_over("rule_term")
    result: Array = array_over("rule_term")  # its place in `Rules.result_name`
    entity: Array = array_over("rule_term")
    block: Array = array_over("rule_term")  # NONE where the result is for the whole stage
    coefficient: Array = array_over("rule_term")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Bounds are NaN where there is no row. One for the whole stage takes the first block."""

    id: Array = array_over("rule")
    name: Array = array_over("rule")
    lower: Array = array_over("stage rule block")
    upper: Array = array_over("stage rule block")
    cost_name: Array = array_over("rule_cost")
    fixed_cost: Array = array_over("stage rule_cost")
    result_name: Array = array_over("rule_result")
    terms: RuleTerms = nested_record("rule_term")
