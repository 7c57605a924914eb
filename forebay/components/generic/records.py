"""The user's constraints, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

from forebay.arrays import Array, over


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Generic constraints. A row exists where `rows` is set; NaN is no bound from the table."""

    id: Array = over("constraint")
    name: Array = over("constraint")
    expression: Array = over("constraint")
    active_when: Array = over("constraint")
    penalty: Array = over("constraint")  # NaN for a hard constraint
    per_hour: Array = over("constraint")
    # One entry for each row of the bounds table; block NONE stands for all blocks.
    row_constraint: Array = over("bound_row")
    row_stage: Array = over("bound_row")
    row_block: Array = over("bound_row")
    row_lower: Array = over("bound_row")
    row_upper: Array = over("bound_row")
    parameter_name: Array = over("parameter")
    parameter_by_block: Array = over("parameter")
    parameter_value: Array = over("parameter stage block")
    named: dict[str, str]
