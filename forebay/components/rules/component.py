"""What the rest of the program asks of the user's rules. A case has both components, or neither."""

from __future__ import annotations

from forebay.arrays import Group, to_group
from forebay.components.core.case import Case
from forebay.components.core.component import Component, LimitNames
from forebay.components.rules.merging import merge_rules, merge_variables
from forebay.components.rules.records import OWN_VALUES, Rules, RuleVariables
from forebay.components.rules.rows import add_rules, add_variables

_BOUNDS = LimitNames("lower bound", "upper bound", ("the rules in Python",))

RULE_VARIABLE = Component(
    name="rule_variable",
    noun="own variable",
    records={"rule_variable": RuleVariables},
    add_to=add_variables,
    merge_blocks=merge_variables,
    limits={"rule_variable": _BOUNDS},
    units={OWN_VALUES: "unit of the variable"},
)
RULE = Component(
    name="rule",
    noun="own rule",
    records={"rule": Rules},
    add_to=add_rules,
    merge_blocks=merge_rules,
    limits={"rule": _BOUNDS},
    savings={"rule_dual": ("Own rule", "unit")},
    units={"rule_dual": "currency/unit of the rule"},
)


def fingerprint(case: Case) -> str | None:
    """Return a hash of all that rules added to the case; None if it has none."""
    if RULE.name not in (own.name for own in case.components):
        return None
    group = to_group(case[RuleVariables], RULE_VARIABLE.name, Group())
    return to_group(case[Rules], RULE.name, group).digest()
