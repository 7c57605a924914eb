"""An LP's hard limits, in the terms of the case's files."""

from __future__ import annotations

from forebay.components.core.component import LimitNames
from forebay.components.core.study import Study
from forebay.sddp.units import Limit


def describe(
    study: Study, node: int, family: str, place: tuple[int, ...], limit: Limit
) -> str | None:
    """Return a limit as entity, field, value and file; None if it is no limit that a user sets."""
    case = study.case
    component = next((own for own in case.components if family in own.limits), None)
    if component is None:
        return None
    names = component.limits[family]
    field = names.upper if limit.is_upper else names.lower
    is_trivial = names.hides_zero and limit.value == 0 and field == names.lower
    if not field or is_trivial or (names.first_stage_only and case.nodes.stage[node] != 0):
        return None
    entities, index = case.entities(component), place[0]
    if names.owner:
        index = names.owner(study, index)
    owner = f"{component.name} {entities.id[index]} ({entities.name[index]})"
    return f"{owner}, {field} = {limit.value:.10g} ({_source(study, names, limit.value)})"


def _source(study: Study, names: LimitNames, value: float) -> str:
    if names.source and (source := names.source(study, value)):
        return source
    if study.origins.short:
        # It has no tables of bounds, and a plant's start stands beside its limits.
        return study.origins.of_file(names.short_form_file or names.files[0])
    return " or ".join(map(study.origins.of_file, names.files))
