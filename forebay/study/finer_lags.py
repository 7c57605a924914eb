"""Past inflows that boundary cuts read by the month, as means of a weekly study's own."""

from __future__ import annotations

import numpy as np

from forebay import ceilings
from forebay.arrays import Array
from forebay.calendar.seasons import Seasons
from forebay.calendar.stages import Stages


def known_periods(stages: Stages) -> tuple[Array, Array]:
    """Return the starts and ends of the periods whose inflow is known at the end, nearest first."""
    seasons, first, end = Seasons(stages.seasons), stages.start[0].item(), stages.end[-1].item()
    studied = sum(period.end <= end for period in seasons.between(first, end))
    periods = seasons.before(seasons.period_of(end), studied + ceilings.LAG_ORDER)
    starts, ends = np.array([period[:2] for period in periods], "datetime64[D]").T
    return starts, ends


def shares_of_span(
    start: np.datetime64, end: np.datetime64, starts: Array, ends: Array
) -> Array | None:
    """Return a span's mean as weights on far shorter periods; None unless they hold most of it.

    Flow is taken to be even within each period, which matters only where one straddles an edge.
    """
    span_days = (end - start).astype(int)
    days = (np.minimum(end, ends) - np.maximum(start, starts)).astype(int).clip(min=0)
    are_shorter = (2 * (ends - starts).astype(int) < span_days)[days > 0].all()
    return days / days.sum() if are_shorter and 2 * days.sum() > span_days else None
