"""What all documents share."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Id = Annotated[int, Field(ge=-(2**31), lt=2**31)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
# One value, or one for each month.
Monthly = Annotated[list[NonNegative], BeforeValidator(_as_list)]


class Document(BaseModel):
    """A JSON object. Validators are built on first use, which keeps start-up short."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Entity(Document):
    id: Id
    name: str
    operational_start_date: date


class Commissioned(Entity):
    """An entity that serves while entry <= stage id < exit."""

    entry_stage_id: Id | None = None
    exit_stage_id: Id | None = None


class Window(Document):
    """A span of days; the end is exclusive."""

    start_date: date
    end_date: date
