"""What all documents share."""

from __future__ import annotations

from datetime import date
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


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

    @model_validator(mode="before")
    @classmethod
    def _takes_no_truth_for_a_number(cls, content: Any) -> Any:
        """Pydantic would read true as 1."""
        for key, value in content.items() if isinstance(content, dict) else ():
            items = value.values() if isinstance(value, dict) else _as_list(value)
            if key in _number_keys(cls) and any(isinstance(item, bool) for item in items):
                raise ValueError(f"{key} should be a number, and not true or false")
        return content


@cache
def _number_keys(model: type[BaseModel]) -> frozenset[str]:
    """Return the keys that hold numbers, alone or in a list or a dict, and nothing else."""
    return frozenset(
        field.alias or name
        for name, field in model.model_fields.items()
        if (kinds := _kinds_in(field.annotation)) & {int, float} and not kinds & {bool, Any}
    )


def _kinds_in(annotation: Any) -> set[Any]:
    if get_origin(annotation) is Annotated:
        return _kinds_in(get_args(annotation)[0])
    inner = get_args(annotation)
    return set().union(*map(_kinds_in, inner)) if inner else {annotation}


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


class YearRange(Document):
    first: int = Field(alias="from", ge=1, le=9999)
    to: int = Field(ge=1, le=9999)


class PowerRange(Document):
    min_mw: NonNegative
    max_mw: NonNegative
