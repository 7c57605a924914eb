"""What a simulation earns in its market, and at what price."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from forebay.arrays import Array, ratio, year_of
from forebay.results.paths import STATISTICS, SimulatedPaths, mean_and_percentiles
from forebay.sddp.estimates import mean_with_interval
from forebay.wording import amount, finite, number, percent

_WORST_SHARE = 0.05
_ROUNDING = 1e-9  # of the largest trade, which is the solver's


@dataclass(frozen=True)
class Trade:
    """Sums by scenario and period. A stage counts in the calendar year of its middle."""

    year: Array  # of each period
    hours: Array
    revenue: Array  # sales less purchases, as they are paid
    discounted_revenue: Array
    sales: Array
    sold_mwh: Array
    bought_mwh: Array
    price_hours: Array  # the price, summed over the hours

    @classmethod
    def of(cls, paths: SimulatedPaths, year_of_step: Array | None = None) -> Trade:
        if year_of_step is None:
            year_of_step = year_of(paths.start + (paths.end - paths.start) // 2)
        years = np.unique(year_of_step)
        in_year = (year_of_step[:, None] == years).astype(float)
        sums: dict[str, Array] = {}
        for rows, steps in paths.pieces():
            hours = paths.block_hours[steps]
            price = paths.read("market_price_per_mwh", rows, steps)[:, :, 0]
            mwh = paths.read("market_sale_mw", rows, steps)[:, :, 0] * hours
            mwh[np.abs(mwh) < _ROUNDING * np.abs(mwh).max()] = 0.0
            revenue = paths.read("market_revenue", rows, steps)[:, :, 0]
            by_step = {
                "revenue": revenue,
                "discounted_revenue": revenue * paths.read("discount", rows, steps),
                "sales": (price * mwh.clip(min=0)).sum(axis=2),
                "sold_mwh": mwh.clip(min=0).sum(axis=2),
                "bought_mwh": (-mwh).clip(min=0).sum(axis=2),
                "price_hours": (price * hours).sum(axis=2),
            }
            for name, values in by_step.items():
                total = sums.setdefault(name, np.zeros((paths.scenarios, len(years))))
                total[rows] += values @ in_year[steps]
        return cls(year=years, hours=paths.block_hours.sum(axis=1) @ in_year, **sums)

    def over_all_years(self) -> Trade:
        sums = {name: own.sum(axis=-1, keepdims=True) for name, own in vars(self).items()}
        return Trade(**sums | {"year": self.year[:1]})

    def expected(self, weights: Array) -> Trade:
        """Return the means over the scenarios, as one scenario."""
        by_scenario = {name: own for name, own in vars(self).items() if own.ndim > 1}
        means = {name: (weights @ own)[None] for name, own in by_scenario.items()}
        return Trade(year=self.year, hours=self.hours, **means)

    @property
    def captured_price_per_mwh(self) -> Array:
        """What the energy that is sold fetches on average; NaN where none is."""
        return np.where(self.sold_mwh > 0, ratio(self.sales, self.sold_mwh), np.nan)

    @property
    def mean_price_per_mwh(self) -> Array:
        return np.asarray(self.price_hours / self.hours)


def has_market(paths: SimulatedPaths) -> bool:
    return "market_revenue" in paths


def revenue_of(paths: SimulatedPaths) -> dict[str, Any] | None:
    """Return the figures of the whole horizon, in values that JSON can hold."""
    if not has_market(paths):
        return None
    whole, weights = Trade.of(paths).over_all_years(), paths.weights
    revenue, expected = whole.revenue[:, 0], whole.expected(weights)
    is_sample = bool(paths.marker.get("half_width")) and np.ptp(weights) == 0
    captured, price = expected.captured_price_per_mwh.item(), expected.mean_price_per_mwh.item()
    spread = mean_and_percentiles(revenue, weights).tolist()
    return dict(zip(STATISTICS, spread, strict=True)) | {
        "half_width": finite(mean_with_interval(revenue)[1]) if is_sample else None,
        "worst_5_percent_mean": _mean_of_worst(revenue, weights),
        "discounted_mean": expected.discounted_revenue.item(),
        "sold_mwh": expected.sold_mwh.item(),
        "bought_mwh": expected.bought_mwh.item(),
        "captured_price_per_mwh": finite(captured),
        "mean_price_per_mwh": price,
        "capture_rate": finite(captured / price) if price > 0 else None,
    }


def _mean_of_worst(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    counted = np.diff(np.cumsum(weights[order]).clip(max=_WORST_SHARE), prepend=0.0)
    return float(counted @ values[order] / counted.sum())


def spread_in_words(found: dict[str, Any]) -> str:
    return f"90 % of scenarios earn {amount(found['p05'])} to {amount(found['p95'])}"


def capture_in_words(found: dict[str, Any]) -> str:
    """Return what follows the captured price."""
    mean = f"the mean price of {number(found['mean_price_per_mwh'])}"
    rate = found["capture_rate"]
    return f"against {mean}" if rate is None else f"{percent(rate)} of {mean}"
