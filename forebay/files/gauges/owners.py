"""Series in time, and the plants or buses that they belong to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forebay.arrays import Array
from forebay.files.gauges.units import FLOW, LOAD, Quantity, split_heading
from forebay.files.spreadsheets.cells import plain


@dataclass(frozen=True)
class Owners:
    """The entities that columns may stand for, and the unit that their values are wanted in."""

    noun: str
    ids: Sequence[int]
    names: Sequence[str]
    unit: str  # "m3s" or "mw"

    @property
    def quantity(self) -> Quantity:
        return FLOW if self.unit == "m3s" else LOAD

    @cached_property
    def keys(self) -> list[str]:
        return [plain(name) for name in self.names]

    @cached_property
    def _names_by_id(self) -> dict[int, str]:
        return dict(zip(self.ids, self.names, strict=True))

    def name_of(self, entity_id: float) -> str:
        return self._names_by_id.get(int(entity_id), f"{self.noun} {entity_id:g}")

    def named(self, text: str) -> list[int]:
        """Return the positions of those with this name; an exact spelling comes first."""
        key = plain(text)
        exact = [index for index, name in enumerate(self.names) if name == text]
        return exact or [index for index, name in enumerate(self.keys) if name == key]

    def named_or_numbered(self, text: str) -> list[int]:
        key = plain(text)
        numbered = [index for index, number in enumerate(self.ids) if str(number) == key]
        return sorted({*self.named(text), *numbered})

    def of_heading(self, heading: str) -> tuple[list[int], str]:
        """Return whom a heading names, and its unit. Brackets may be part of a name."""
        if whole := self.named_or_numbered(heading):
            return whole, ""
        name, unit = split_heading(heading)
        return self.named_or_numbered(name), unit


@dataclass(frozen=True)
class Readings:
    """One entry for each value. Dates are days since 1970; the end is exclusive."""

    entity_id: Array
    start: Array
    end: Array
    value: Array
    row_numbers: Array

    def where(self, keep: Array | slice) -> Readings:
        return Readings(*(column[keep] for column in vars(self).values()))

    def is_sorted(self) -> bool:
        next_entity, next_start = np.diff(self.entity_id), np.diff(self.start)
        return bool(((next_entity > 0) | ((next_entity == 0) & (next_start >= 0))).all())

    def in_order(self) -> Readings:
        """Return the entries by entity and date. Most files have them so, which spares the sort."""
        return self if self.is_sorted() else self.where(np.lexsort((self.start, self.entity_id)))
