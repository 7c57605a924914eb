"""Spans of days over which results are added up. A stage that straddles two is shared by its days."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array

_SHORTEST_YEAR = np.timedelta64(357, "D")  # so that 52 weeks are a year, and twice 52 are two


@dataclass(frozen=True)
class Spans:
    """Each ends on the day after its last."""

    start: Array
    end: Array

    @classmethod
    def between(cls, edges: Array) -> Spans:
        return cls(edges[:-1], edges[1:])

    def __len__(self) -> int:
        return len(self.start)

    @property
    def days(self) -> Array:
        return np.asarray((self.end - self.start).astype(float))

    def share_in(self, others: Spans) -> Array:
        """Return the share of each span's days that lies in each of the others."""
        first = np.maximum(self.start[:, None], others.start)
        last = np.minimum(self.end[:, None], others.end)
        return np.asarray((last - first).astype(float).clip(min=0) / self.days[:, None])


def calendar_years(first: np.datetime64, end: np.datetime64) -> Spans:
    """Return the part of each calendar year that lies between the two dates."""
    last = end - np.timedelta64(1, "D")
    years = np.arange(first.astype("datetime64[Y]"), last.astype("datetime64[Y]") + 2)
    return Spans.between(np.clip(years.astype("datetime64[D]"), first, end))


def years_from(first: np.datetime64, end: np.datetime64) -> Spans:
    """Return the whole years that count from the first date or, if there is none, all the days."""
    month = first.astype("datetime64[M]")
    months = np.arange(month, end.astype("datetime64[M]") + 13, 12)
    edges = np.minimum(months.astype("datetime64[D]") + (first - month), end)
    whole = int((np.diff(edges) >= _SHORTEST_YEAR).sum())
    return Spans.between(edges[: max(whole, 1) + 1])
