"""What the report's panels are made of. `elements.html` has a macro that draws each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Card:
    title: str
    headline: str
    text: str
    tone: str = "plain"  # or good, unsure or bad


@dataclass(frozen=True)
class MeanAndRange:
    """A table's cell that shows a range under its figure, unless the range is a single value."""

    mean: str
    low: str
    high: str


@dataclass(frozen=True)
class PageTable:
    head: Sequence[str]
    rows: Sequence[Sequence[str | MeanAndRange]]
    text_columns: int = 1  # the first columns hold words, and the others numbers
    folds: bool = True  # if it is long
    note: str = ""
