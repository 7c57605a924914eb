"""`scenarios/correlation.json`."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from forebay.files.fields import Document, Id


class Member(Document):
    type: Literal["inflow", "load", "ncs"]
    id: Id


class CorrelationGroup(Document):
    name: str
    entities: list[Member]
    matrix: list[list[float]]


class Profile(Document):
    correlation_groups: list[CorrelationGroup]


class ScheduleEntry(Document):
    stage_id: Id
    profile_name: str


class CorrelationFile(Document):
    method: Literal["spectral"]
    profiles: dict[str, Profile] = Field(min_length=1)
    schedule: list[ScheduleEntry] | None = None
