"""An LP's hard limits, in the terms of the case's files."""

from __future__ import annotations

from forebay.case.additions.schema import SECTION_OF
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
    sources = [_source(study, names, limit.value), *_amended_in(study, component.name)]
    return f"{owner}, {field} = {limit.value:.10g} ({' or '.join(sources)})"


def _amended_in(study: Study, component: str) -> list[str]:
    """Return where the limits of a full case's kind of entry may have been changed."""
    origins = study.origins
    if origins.short or component not in SECTION_OF:
        return []
    sections = (SECTION_OF[component], "penalties" if component == "bus" else "outages")
    return list(dict.fromkeys(filter(None, (origins.of_key(key, "") for key in sections))))


def _source(study: Study, names: LimitNames, value: float) -> str:
    if names.source and (source := names.source(study, value)):
        return source
    if study.origins.short:
        # It has no tables of bounds, and a plant's start stands beside its limits.
        return study.origins.of_file(names.short_form_file or names.files[0])
    return " or ".join(map(study.origins.of_file, names.files))
