"""Seasonal statistics and correlations of a record, for all plants at once.

A record is an array by period and plant, with NaN where there is no observation. `season` gives
each period's place in the cycle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array, ratio

ANNUAL_WINDOW = 12
_FLAT = 1e-9  # of the mean; averaging a steady daily record leaves rounding errors below this


@dataclass(frozen=True)
class Seasonal:
    """A series with its statistics by season and plant. Standard deviations divide by n."""

    count: Array
    mean: Array
    std: Array
    standardised: Array  # by period and plant; 0 where the season is flat, NaN where unobserved
    season: Array

    @classmethod
    def of(cls, record: Array, season: Array, seasons: int) -> Seasonal:
        count, mean, std = np.zeros((3, seasons, record.shape[1]))
        for index in range(seasons):
            values = record[season == index]
            count[index] = (~np.isnan(values)).sum(axis=0)
            mean[index] = ratio(np.nansum(values, axis=0), count[index])
            std[index] = np.sqrt(
                ratio(np.nansum((values - mean[index]) ** 2, axis=0), count[index])
            )
            std[index, std[index] <= _FLAT * np.abs(mean[index])] = 0
        standardised = ratio(record - mean[season], std[season])
        return cls(count, mean, std, np.where(np.isnan(record), np.nan, standardised), season)

    def correlation(self, other: Seasonal, lag: int) -> Array:
        """Return, by season and plant, the correlation with the other series `lag` periods before.

        Dividing by the larger count, not by the number of pairs, keeps the matrices of these
        correlations positive semi-definite. The pairs that holes take away leave the divisor too,
        or holes would weaken every correlation.
        """
        earlier = slice(max(len(self.season) - lag, 0))
        products = self.standardised[lag:] * other.standardised[earlier]
        member = (self.season == np.arange(len(self.count))[:, None]).astype(float)
        own_span, other_span = self._within_record(), other._within_record()
        counts = np.maximum(member @ own_span, np.roll(member @ other_span, lag, axis=0))
        pairs = member[:, lag:] @ ~np.isnan(products)
        pairs_without_holes = member[:, lag:] @ (own_span[lag:] & other_span[earlier])
        divisor = ratio(counts * pairs, pairs_without_holes)
        return np.clip(ratio(member[:, lag:] @ np.nan_to_num(products), divisor), -1, 1)

    def _within_record(self) -> Array:
        """Mark the periods from each plant's first observation to its last."""
        seen = ~np.isnan(self.standardised)
        return np.asarray((seen.cumsum(axis=0) > 0) & (seen[::-1].cumsum(axis=0)[::-1] > 0))


def annual_means(record: Array) -> Array:
    """Return, for each observed period, the mean of the twelve before it."""
    means = np.full(record.shape, np.nan)
    if len(record) > ANNUAL_WINDOW:
        windows = np.lib.stride_tricks.sliding_window_view(record[:-1], ANNUAL_WINDOW, axis=0)
        means[ANNUAL_WINDOW:] = windows.mean(axis=-1)
    return np.where(np.isnan(record), np.nan, means)


def pearson(values: Array) -> Array:
    """Return the correlation of each pair of plants over the periods that both have."""
    seen = (~np.isnan(values)).astype(float)
    values = np.nan_to_num(values)
    pairs, total, squares = seen.T @ seen, values.T @ seen, (values**2).T @ seen
    covariance = values.T @ values - ratio(total * total.T, pairs)
    variance = squares - ratio(total**2, pairs)
    variance[variance < 1e-12] = 0
    matrix = np.clip(ratio(covariance, np.sqrt(variance * variance.T)), -1, 1)
    np.fill_diagonal(matrix, 1.0)
    return np.asarray((matrix + matrix.T) / 2)


def spectral_factor(correlation: Array) -> Array:
    """Return F with F F' = the matrix, which may be singular.

    Negative eigenvalues of an inconsistent matrix are dropped, and variances then restored to 1.
    """
    values, vectors = np.linalg.eigh(correlation)
    factor = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    return np.asarray(factor / np.linalg.norm(factor, axis=1, keepdims=True))
