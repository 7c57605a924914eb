"""The user's constraints, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

from forebay.arrays import Array, array_over


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """Generic constraints. A row exists where `rows` is set; NaN is no bound from the table."""

    id: Array = array_over("constraint")
    name: Array = array_over("constraint")
    expression: Array = array_over("constraint")
    active_when: Array = array_over("constraint")
    penalty: Array = array_over("constraint")  # NaN for a hard constraint
    per_hour: Array = array_over("constraint")
    # One entry for each row of the bounds table; block NONE stands for all blocks.
    row_constraint: Array = array_over("bound_row")
    row_stage: Array = array_over("bound_row")
    row_block: Array = array_over("bound_row")
    row_lower: Array = array_over("bound_row")
    row_upper: Array = array_over("bound_row")
    parameter_name: Array = array_over("parameter")
    parameter_by_block: Array = array_over("parameter")
    parameter_value: Array = array_over("parameter stage block")
    named: dict[str, str]

    def from_stage(self, first: int) -> Constraints:
        kept = self.row_stage >= first
        return replace(
            self,
            row_constraint=self.row_constraint[kept],
            row_stage=self.row_stage[kept] - first,
            row_block=self.row_block[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
        )
