"""The `tables` settings: what a table does not say about itself."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from forebay.case.schema.base import Document


class Spelling(Document):
    """How CSV and xlsx tables write numbers and dates, where they do not show it themselves."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    two_digit_years_from: int | None = Field(None, ge=1000, le=8900)
