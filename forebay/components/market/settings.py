"""The section `[prices]` of `forebay.toml`."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field

from forebay.files.fields import Document, Name, NonNegative, Positive, YearRange

MOST_LEVELS = 15
# These shape the chain, and leave the case as it is.
_FITTED = {"levels", "initial", "inflow_link", "history_years"}


class PriceSettings(Document):
    history: Name | None = None
    column: Name | None = None
    scenarios: Name | None = None
    probabilities: dict[str, Positive] | None = None
    bus: Name | None = None
    contract: Name | None = None
    max_sale_mw: NonNegative | None = None
    max_purchase_mw: NonNegative | None = None
    blocks: Literal["by_clock", "by_price", "in_sequence"] | None = None
    block_factors: list[NonNegative] | None = Field(None, min_length=1)
    levels: int = Field(5, ge=1, le=MOST_LEVELS)
    initial: float | str | None = None  # a price, or a level's name
    inflow_link: Literal["auto"] | bool = "auto"
    history_years: YearRange | None = None

    @property
    def read_with_case(self) -> dict[str, Any]:
        return self.model_dump(exclude=_FITTED)
