"""Generic constraints: their parameters, their rows, and the checking of their expressions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.calendar.stage_tables import StageTable
from forebay.calendar.stages import Stages
from forebay.components.core.case import Case
from forebay.components.generic.expressions.evaluation import Evaluator, LinearForm, variable_of
from forebay.components.generic.expressions.grammar import ExpressionError, parse
from forebay.components.generic.records import Constraints
from forebay.components.generic.schema import Constraint, ConstraintsFile, Parameter
from forebay.files.findings import Findings
from forebay.files.reader import Entries, Reader

FILE = "constraints/generic_constraints.json"
PARAMETERS_FILE = "constraints/generic_parameters.json"
BOUNDS = "constraints/generic_constraint_bounds"
_PAYLOAD = {
    "constant": "value",
    "per_stage": "values",
    "seasonal": "values",
    "per_stage_block": "block_values",
    "computed": "computed_spec",
    "expression": "expression",
}


def read_constraints(
    reader: Reader, hydros: Entries[Any], computed: dict[str, Array], stages: Stages
) -> Constraints:
    document = reader.document(FILE, ConstraintsFile)
    entries = Entries[Constraint](
        FILE, "constraint", unreadable=not document and FILE in reader.files
    )
    listed = document.constraints if document else []
    places = [f"constraints[{index}] ({item.name})" for index, item in enumerate(listed)]
    for index in sorted(reader.unique(FILE, places, listed, "id"), key=lambda i: listed[i].id):
        entries.items.append(listed[index])
        entries.places.append(places[index])
    for place, item in entries:
        if item.slack.enabled and None in (item.slack.penalty, item.slack.penalty_basis):
            problem = "an enabled slack needs a penalty and a penalty_basis"
            reader.findings.error(FILE, f"{place}.slack", problem, "Add them")
    table = StageTable.read(
        reader, BOUNDS, "constraint_id", entries, stages, spare_stages=True
    ).table
    wrong = table["bound_lower"] > table["bound_upper"]
    table.reject(
        reader.findings, wrong, "bound_lower", "{} exceeds bound_upper", "Correct one of them"
    )

    parameters = reader.entries(PARAMETERS_FILE, "scalar_parameters", "parameter", Parameter)
    expressions = document.expressions if document else []
    definitions = [
        *parameters.places,
        *(f"expressions[{i}] of {FILE}" for i in range(len(expressions))),
    ]
    reader.unique(PARAMETERS_FILE, definitions, [*parameters.items, *expressions], "name")
    named = {item.name: item.expression for item in expressions}
    values = {}
    for place, parameter in parameters:
        filled = {key for key in _PAYLOAD.values() if getattr(parameter, key) is not None}
        if filled != {_PAYLOAD[parameter.kind]}:
            problem = f"a {parameter.kind} parameter takes '{_PAYLOAD[parameter.kind]}' and no other value"
            reader.findings.error(PARAMETERS_FILE, place, problem, "Correct its kind or its keys")
            named[parameter.name] = "1"
        elif parameter.expression is not None:
            named[parameter.name] = parameter.expression
        else:
            values[parameter.name] = _values(reader, place, parameter, hydros, computed, stages)
    by_block = {item.name for item in parameters.items if item.kind == "per_stage_block"}
    return Constraints(
        id=entries.ids,
        name=entries.names,
        expression=entries.column("expression", dtype=object),
        active_when=entries.column("active_when", "", object),
        penalty=np.where(
            entries.column("slack.enabled", dtype=bool), entries.column("slack.penalty"), np.nan
        ),
        per_hour=entries.column("slack.penalty_basis", "", object) == "per_hour",
        row_constraint=table["entity"],
        row_stage=table["stage"],
        row_block=table["block"],
        row_lower=table["bound_lower"],
        row_upper=table["bound_upper"],
        parameter_name=np.array(list(values), object),
        parameter_by_block=np.array([name in by_block for name in values], bool),
        parameter_value=np.array(list(values.values())).reshape(-1, *stages.block_hours.shape),
        named=named,
    )


def _values(
    reader: Reader,
    place: str,
    parameter: Parameter,
    hydros: Entries[Any],
    computed: dict[str, Array],
    stages: Stages,
) -> Array:
    """Return a parameter by stage and block; NaN where it has no value."""
    values = np.full(
        stages.block_hours.shape, np.nan if parameter.value is None else parameter.value
    )
    if spec := parameter.computed_spec:
        plant = reader.find(
            PARAMETERS_FILE, f"{place}.computed_spec.hydro_id", spec.hydro_id, hydros
        )
        values[:] = 1.0 if plant == NONE else computed[spec.tag][:, plant, None]
    entries: list[Any] = [*(parameter.values or []), *(parameter.block_values or [])]
    keys = [tuple(entry)[:-1] for entry in entries]
    if len(set(keys)) < len(keys):
        reader.findings.error(PARAMETERS_FILE, place, "a key has two values", "Keep one")
    if parameter.values:
        # Stage keys count positions from 0, whatever the stages' ids.
        wanted = stages.season if parameter.kind == "seasonal" else np.arange(len(stages))
        given = np.array(parameter.values)
        found = positions(given[:, 0], wanted)
        values[found != NONE] = given[found[found != NONE], 1:]
    for stage, block, value in parameter.block_values or []:
        if 0 <= stage < len(stages) and 0 <= block < stages.block_hours.shape[1]:
            values[stage, block] = value
    return values


@contextmanager
def _reporting(findings: Findings, place: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except ExpressionError as error:
        findings.error(FILE, place, str(error), error.fix)


def check_expressions(case: Case, findings: Findings) -> None:
    """Evaluate every expression, and check it at each stage where it has a row."""
    constraints, evaluator = case[Constraints], Evaluator(case)
    for name in constraints.named:
        with _reporting(findings, f"@{name}"):
            evaluator.define(name)
    for index, name in enumerate(constraints.name):
        place = f"constraint {constraints.id[index]} ({name})"
        rows = constraints.row_constraint == index
        if not rows.any():
            findings.notice(FILE, place, f"it holds nowhere, having no row in {BOUNDS}.parquet")
        if constraints.active_when[index]:
            with _reporting(findings, f"{place}, active_when"):
                evaluator.condition(parse(constraints.active_when[index]))
        with _reporting(findings, f"{place}, expression"):
            form, symbol = evaluator.relation(constraints.expression[index])
            unbounded = np.isnan(constraints.row_lower[rows]) & np.isnan(
                constraints.row_upper[rows]
            )
            if not symbol and unbounded.any():
                fix = f"Write a bound in the expression or in {BOUNDS}.parquet"
                raise ExpressionError("one of its rows has no bound", fix)
            _check_form(case, form, constraints.row_stage[rows], constraints.row_block[rows])


def _check_form(case: Case, form: LinearForm, at_stage: Array, at_block: Array) -> None:
    stages = case.stages
    used = np.zeros(stages.block_hours.shape, bool)
    used[at_stage, at_block.clip(min=0)] = True
    used[at_stage[at_block == NONE]] = stages.block_hours[at_stage[at_block == NONE]] > 0
    for values in (form.constant, *form.terms.values()):
        if (wrong := np.argwhere(used & ~np.isfinite(values))).size:
            problem = (
                f"it has no finite value at stage {stages.id[wrong[0, 0]]}, block {wrong[0, 1]}"
            )
            raise ExpressionError(
                problem, "Give each parameter a value there, and divide by no zero"
            )
    counts, parallel = stages.block_count[at_stage], ~stages.chronological[at_stage]
    for key in form.terms:
        if (key.block >= counts).any():
            raise ExpressionError(
                f"{key.variable} names block {key.block}, which a stage of its rows lacks"
            )
        edge = counts - 1 if key.variable.endswith("_final") else 0
        inner = variable_of(case, key.variable).scope == "boundary" and key.block != NONE
        if inner and (parallel & (key.block != edge)).any():
            problem = f"{key.variable} of block {key.block} exists only on a chronological stage"
            raise ExpressionError(problem, "Leave out the block")
