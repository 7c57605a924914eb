"""The section `[regimes]` of `forebay.toml`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from forebay import ceilings
from forebay.arrays import Array
from forebay.files.fields import Document, Fraction, Name

_NAMES = (
    ["all"],
    ["dry", "wet"],
    ["dry", "normal", "wet"],
    ["very dry", "dry", "wet", "very wet"],
    ["very dry", "dry", "normal", "wet", "very wet"],
)


def _count(value: Any) -> Any:
    if value != "auto" and (type(value) is not int or not 1 <= value <= ceilings.REGIMES):
        raise ValueError(f'it must be "auto" or a whole number from 1 to {ceilings.REGIMES}')
    return value


class RegimeSettings(Document):
    count: Annotated[Any, PlainValidator(_count)] = "auto"
    max_count: int = Field(4, ge=1, le=ceilings.REGIMES)
    criterion: Literal["bic", "aic"] = "bic"
    gauge: Name | None = None
    restarts: int = Field(6, ge=1, le=1000)
    min_years: int = Field(10, ge=1)
    initial: str | None = None
    names: list[Name] | None = Field(None, min_length=1, max_length=ceilings.REGIMES)
    transition: list[list[Fraction]] | None = Field(None, min_length=1, max_length=ceilings.REGIMES)
    history: dict[str, str] | None = None  # the regime from each date on

    @property
    def given_count(self) -> int | None:
        """The number of regimes, unless the fit is to choose it."""
        if self.count != "auto":
            return int(self.count)
        return len(self.names or self.transition or set((self.history or {}).values())) or None

    @property
    def matrix(self) -> Array | None:
        """The given transition matrix, without the rounding in its rows' sums."""
        if self.transition is None:
            return None
        return np.asarray(self.transition / np.sum(self.transition, axis=1, keepdims=True))

    def names_of(self, count: int) -> list[str]:
        return self.names or _NAMES[min(count, len(_NAMES)) - 1]
