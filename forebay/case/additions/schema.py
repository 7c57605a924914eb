"""The short form's sections as they may stand beside a full case."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, Field

from forebay import ceilings
from forebay.calendar.varying import Limit, Price
from forebay.case.settings.layers import merge, nested
from forebay.case.short_form import schema
from forebay.files.documents import entry_label, parse
from forebay.files.fields import Document, Name
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE


class CalendarNotes(Document):
    """What `stages.json` cannot say."""

    blocks_in_day_order: bool = False
    week_starts_on: (
        Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] | None
    ) = None


class NamedLine(schema.LineLimits):
    name: Name


class ContractLimits(Document):
    name: Name
    min_mw: Limit | None = None
    max_mw: Limit | None = None
    price_per_mwh: Price | None = None


_Entries = list[dict[str, Any]]  # an entry's keys depend on whether the case has its name


class Sections(Document):
    study: CalendarNotes = Field(default_factory=CalendarNotes)
    hydros: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    thermals: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    sources: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    pumps: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    buses: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    lines: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    contracts: _Entries = Field(default_factory=list, max_length=ceilings.SHORT_ENTRIES)
    outages: _Entries | str = Field(default_factory=list)  # or the name of their table
    penalties: schema.Penalties = Field(default_factory=schema.Penalties)


# For each list: its component, and the keys of an entry that the case has already.
CHANGES: dict[str, tuple[str, type[Document]]] = {
    "hydros": ("hydro", schema.PlantLimits),
    "thermals": ("thermal", schema.ThermalLimits),
    "sources": ("source", schema.SourceLimits),
    "pumps": ("pump", schema.PumpLimits),
    "buses": ("bus", schema.BusLimits),
    "lines": ("line", NamedLine),
    "contracts": ("contract", ContractLimits),
}
SECTION_OF = {component: kind for kind, (component, _) in CHANGES.items()}
MAY_BE_NEW = ("sources", "pumps")
_INSTEAD = {
    "blocks": "Remove it, and edit stages.json",
    "river_nodes": "A full case's nodes are among its hydros, so name them under [[hydros]]",
}
_OWN_SECTIONS = (*Sections.model_fields, *_INSTEAD)
_PROBLEM = "this {} is of the short form, but the folder holds a full case"


def set_apart(
    own: Mapping[str, Any], overrides: Mapping[str, Any], findings: Findings
) -> tuple[Sections, dict[str, Any], dict[str, Any]]:
    """Return these sections, and the settings and the overrides without them."""
    content: dict[str, Any] = {}
    for layer in (own, nested(overrides)):
        merge(content, {key: value for key, value in layer.items() if key in _OWN_SECTIONS})
    for key in [key for key in _INSTEAD if content.pop(key, None) is not None]:
        findings.error(OWN_FILE, key, _PROBLEM.format("section"), _INSTEAD[key])
    if isinstance(study := content.get("study"), dict):
        content["study"] = _without_fixed(
            study, schema.StudySection, CalendarNotes, "study", findings
        )
    return (
        parse(Sections, content, OWN_FILE, findings) or Sections(),
        {key: value for key, value in own.items() if key not in _OWN_SECTIONS},
        {k: value for k, value in overrides.items() if k.partition(".")[0] not in _OWN_SECTIONS},
    )


def parse_entry(
    kind: str, index: int, content: dict[str, Any], *, is_new: bool, findings: Findings
) -> Any:
    """Return an entry of one of the lists, or None if it is wrong."""
    place, whole = entry_label(kind, index, content), schema.LISTS.get(kind, Document)
    if is_new:
        return parse(whole, content, OWN_FILE, findings, place)
    _, model = CHANGES[kind]
    content = _without_fixed(content, whole, model, place, findings)
    return parse(model, content, OWN_FILE, findings, place)


def _without_fixed(
    content: Mapping[str, Any],
    whole: type[BaseModel],
    allowed: type[BaseModel],
    place: str,
    findings: Findings,
) -> dict[str, Any]:
    """Report the short form's keys that a full case's own files settle."""
    fixed = [k for k in content if k in whole.model_fields and k not in allowed.model_fields]
    for key in fixed:
        fix = "Remove it, and edit the JSON files"
        if whole in (schema.ShortSource, schema.ShortPump):
            fix = f"The case has one of this name already. {fix}, or choose a new name"
        findings.error(OWN_FILE, f"{place}.{key}", _PROBLEM.format("key"), fix)
    return {key: value for key, value in content.items() if key not in fixed}
