"""The prices of a span of days, as a mean and as the prices of a stage's blocks."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio
from forebay.calendar.stages import Stages
from forebay.components.market.records import Markets


def days_between(
    per_mwh: Array, first_day: np.datetime64, start: np.datetime64, end: np.datetime64
) -> Array:
    """Cut a span from prices by day and hour. Days that they do not reach are NaN."""
    day = (np.arange(start, end) - first_day).astype(int)
    inside = (day >= 0) & (day < len(per_mwh))
    return np.where(inside[:, None], per_mwh[day.clip(0, len(per_mwh) - 1)], np.nan)


def known_share(days: Array) -> float:
    """Return the share of days that have any price."""
    return float((~np.isnan(days)).any(axis=1).mean())


def filled(days: Array) -> Array:
    """Give each unknown hour the mean of that hour on the other days, or else of all hours."""
    known = ~np.isnan(days)
    by_hour = ratio(np.nansum(days, axis=0), known.sum(axis=0))
    seen = known.any(axis=0)
    return np.where(known, days, np.where(seen, by_hour, by_hour[seen].mean()))


def block_prices(days: Array, market: Markets, stages: Stages, stage: int) -> Array:
    """Return the price of each block, from days without gaps. Their mean is that of the days.

    `by_clock` lays the blocks over each day from midnight, and `in_sequence` once over all the
    days. `by_price` sorts the hours, and gives the dearest to the block of rank 0.
    """
    share = stages.block_hours[stage] / stages.hours[stage]
    if market.block_factor is not None:
        # A product would make the peak the cheapest block when the price is negative.
        price = days.mean() + abs(days.mean()) * (market.block_factor[stage] - 1)
        return np.where(share > 0, price, 0.0)
    order = np.arange(len(share))
    if market.block_rule == "by_price":
        hours, order = -np.sort(-days.ravel()), np.argsort(market.block_rank[stage])
    else:
        hours = days.ravel() if market.block_rule == "in_sequence" else days.mean(axis=0)
    if np.ptp(hours) == 0:
        # Prices that are alike to the last bit let training merge the blocks.
        return np.where(share > 0, hours[0], 0.0)
    earned = np.append(0.0, np.cumsum(hours)) / len(hours)
    edges = np.append(0.0, np.cumsum(share[order]))
    price = np.empty(len(share))
    price[order] = ratio(
        np.diff(np.interp(edges, np.linspace(0, 1, len(earned)), earned)), share[order]
    )
    return price


def stage_means(price_per_mwh: Array, block_hours: Array) -> Array:
    """Average prices by stage, any one axis and block over the hours of the blocks."""
    share = block_hours / block_hours.sum(axis=1, keepdims=True)
    return np.asarray((price_per_mwh * share[:, None]).sum(axis=2))
