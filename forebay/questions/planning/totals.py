"""Adding a simulation up over periods, scenario by scenario, and laying that out as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from forebay.arrays import Array
from forebay.results.paths import STATISTICS, Reading, SimulatedPaths, mean_and_percentiles

_BYTES_AT_ONCE = 32 << 20


class Totals(NamedTuple):
    spread: Array  # by statistic, period and entity
    of_all: Array  # the entities' sum, by scenario and period

    @property
    def mean(self) -> Array:
        return np.asarray(self.spread[STATISTICS.index("mean")])


def by_scenario(paths: SimulatedPaths, reading: Reading, shares: Array) -> Array:
    """Return sums by scenario, period and entity. `shares` weighs each step in each period."""
    entities = reading(slice(0, 1), slice(0, 1)).shape[2]
    found = np.zeros((paths.scenarios, shares.shape[1], entities))
    for rows, steps in paths.pieces():
        if shares[steps].any():
            found[rows] += shares[steps].T @ reading(rows, steps)
    return found


def totals(paths: SimulatedPaths, reading: Reading, shares: Array) -> Totals:
    """Take a few periods at a time, since percentiles need all scenarios at once."""
    entities = reading(slice(0, 1), slice(0, 1)).shape[2]
    count = max(_BYTES_AT_ONCE // (8 * paths.scenarios * max(entities, 1)), 1)
    spreads, sums = [], []
    for first in range(0, shares.shape[1], count):
        values = by_scenario(paths, reading, shares[:, first : first + count])
        spreads.append(mean_and_percentiles(values, paths.weights))
        sums.append(values.sum(axis=2))
    return Totals(np.concatenate(spreads, axis=1), np.hstack(sums))


def over_hours(paths: SimulatedPaths, name: str, rate: Array | float = 1.0) -> Reading:
    """Return a reading of the result x its hours x a rate, which may be by step and entity."""
    level, hours = paths.level(name), paths.block_hours.sum(axis=1, keepdims=True)
    factor = hours * rate
    return lambda rows, steps: level(rows, steps) * factor[steps]


def summed(reading: Reading) -> Reading:
    return lambda rows, steps: reading(rows, steps).sum(axis=2, keepdims=True)


def quotient(numerator: Array, denominator: Array) -> Array:
    """Divide, giving NaN where there is nothing to divide by."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def flat_table(columns: Mapping[str, Any], keep: Array | bool = True) -> pa.Table:
    """Return a row for each place in the columns' common shape. NaN becomes an empty cell."""
    kept, *arrays = np.broadcast_arrays(keep, *columns.values())
    return pa.table({name: _column(own[kept]) for name, own in zip(columns, arrays, strict=True)})


def _column(values: Array) -> pa.Array:
    if values.dtype.kind in "OTU":
        return pa.array(values.tolist(), pa.string())
    return pa.array(values, from_pandas=True)


def statistics(spread: Array, unit: str) -> dict[str, Any]:
    return dict(zip(STATISTICS, spread, strict=True)) | {"unit": unit}
