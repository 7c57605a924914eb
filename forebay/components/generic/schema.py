"""`constraints/generic_constraints.json` and `constraints/generic_parameters.json`."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from forebay.files.fields import Document, Id, Positive


class Slack(Document):
    enabled: bool
    penalty: Positive | None = None
    penalty_basis: Literal["per_hour", "per_unit"] | None = None


class NamedExpression(Document):
    name: str
    expression: str
    description: str | None = None


class Constraint(NamedExpression):
    id: Id
    slack: Slack
    active_when: str | None = None


class ConstraintsFile(Document):
    constraints: list[Constraint]
    expressions: list[NamedExpression] = Field(default_factory=list)


class Computed(Document):
    hydro_id: Id
    tag: Literal[
        "equivalent_productivity",
        "accumulated_productivity",
        "reference_volume",
        "reference_turbine",
        "min_storage",
        "max_storage",
        "specific_productivity",
        "integrated_equivalent_productivity",
        "integrated_accumulated_productivity",
        "max_stored_energy",
        "integrated_accumulated_productivity_mwh_per_hm3",
        "max_stored_energy_mwh",
        "integrated_equivalent_productivity_mwh_per_hm3",
    ]


class Parameter(Document):
    id: Id
    name: str
    kind: Literal["constant", "per_stage", "seasonal", "computed", "per_stage_block", "expression"]
    value: float | None = None
    values: list[tuple[Id, float]] | None = None
    block_values: list[tuple[Id, Id, float]] | None = None
    computed_spec: Computed | None = None
    expression: str | None = None
