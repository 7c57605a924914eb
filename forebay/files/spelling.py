"""The `tables` settings: what a table does not say about itself."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from forebay.files.fields import Document, Name

# One for all plants or buses, or one for each by its name or id.
Choice = Name | dict[str, Name]


def _as_codes(value: Any) -> Any:
    if value is False:
        return []
    return value if isinstance(value, list | tuple) else [value]


class Spelling(Document):
    """How tables write numbers, dates and records, where they do not show it themselves."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    two_digit_years_from: int | None = Field(None, ge=1000, le=8900)
    no_data: Annotated[list[float | str], BeforeValidator(_as_codes)] | None = None
    bridge_days: int | None = Field(None, ge=0, le=366)
    water_year_named_by: Literal["start", "end"] | None = None
    water_year_first_month: int | None = Field(None, ge=1, le=12)
    weeks: Literal["iso", "from_january_1"] | None = None
    inflow_unit: Name | None = None
    inflow_column: Choice | None = None
    inflow_site: Choice | None = None
    load_unit: Name | None = None
    load_column: Choice | None = None
    load_site: Choice | None = None
