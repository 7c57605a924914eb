"""A kind of state: what one stage hands to the next, and how two studies tell theirs apart."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from forebay.arrays import Array
from forebay.calendar.timeline import Timeline
from forebay.lp.builder import StateKey

if TYPE_CHECKING:
    from forebay.components.core.case import Case
    from forebay.components.core.study import Study

# Given the days that one study's state spans, and the starts and the ends of another's states of
# that kind and owner, returns the first as a sum over the others; None if it is no such sum.
Shares: TypeAlias = Callable[[np.datetime64, np.datetime64, Array, Array], "Array | None"]


def same_level(start: np.datetime64, end: np.datetime64, starts: Array, ends: Array) -> Array:
    return np.ones(1)


def same_span(start: np.datetime64, end: np.datetime64, starts: Array, ends: Array) -> Array | None:
    same = (starts == start) & (ends == end)
    return same.astype(float) if same.any() else None


def summed_by_day(start: np.datetime64, end: np.datetime64, starts: Array, ends: Array) -> Array:
    """Volumes add up, and a span that holds none of ours holds nothing."""
    return np.asarray(_shared_days(start, end, starts, ends) / (ends - starts).astype(float))


def averaged_by_day(
    start: np.datetime64, end: np.datetime64, starts: Array, ends: Array
) -> Array | None:
    days, span = _shared_days(start, end, starts, ends), float((end - start).astype(float))
    return days / span if days.sum() == span else None


def _shared_days(start: np.datetime64, end: np.datetime64, starts: Array, ends: Array) -> Array:
    return np.asarray((np.minimum(end, ends) - np.maximum(start, starts)).astype(float).clip(min=0))


@dataclass(frozen=True, kw_only=True)
class StateKind:
    """Its owners are the entities of its component. By default it is a level at a stage's end."""

    name: str
    unit: str
    # Its value when the study starts; None for a state that no decision sets, such as a past inflow.
    start: Callable[[Study, StateKey], float] | None
    # For one that falls due in a later step, the clock of those steps.
    timeline: Callable[[Study], Timeline] | None = None
    shares: Shares = same_level
    # The values, by entity, of those that have no such state because they can never change.
    constant: Callable[[Case], Array] | None = None

    @property
    def is_dated(self) -> bool:
        return self.shares is not same_level
