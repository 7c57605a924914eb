"""What the report's panels are made of. `elements.html` has a macro that draws each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from forebay.report.charts import Chart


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
class Noted:
    """A table's cell with small print under its figure."""

    figure: str
    note: str


Cell: TypeAlias = str | MeanAndRange | Noted


@dataclass(frozen=True)
class PageTable:
    head: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    text_columns: int = 1  # the first columns hold words, and the others numbers
    folds: bool = True  # if it is long
    note: str = ""
    title: str = ""  # of one among a topic's details
    leads_with_total: bool = False


@dataclass(frozen=True)
class Topic:
    """A panel of words, tables and charts, and then of tables that are closed until asked for."""

    paragraphs: Sequence[str] = ()
    tables: Sequence[PageTable] = ()
    charts: Sequence[Chart] = ()
    details: Sequence[PageTable] = ()
    side_by_side: bool = False  # if the tables are narrow enough for half of the page
