"""What an inexact solve still proves: any duals give a lower bound, by weak duality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import Array
from forebay.sddp.highs import Answer, LoadedLp
from forebay.sddp.scaling import TYPICAL_SIZE

# A column without a bound is taken to stay this near its value, where its reduced cost has the
# wrong sign. That sign is rounding, but over an endless range it would leave no bound at all.
_REACH = 1024 * TYPICAL_SIZE


@dataclass(frozen=True)
class Inexact:
    """An answer whose value is the bound from its duals, and how far it is from being optimal."""

    answer: Answer
    gap: float  # between the plan's cost and that bound, relative to the cost's terms
    miss: float  # the plan's worst violation, relative to the terms of its row


def from_duals(lp: LoadedLp, values: Array, row_duals: Array) -> Inexact:
    """Return the plane that these duals put under the LP's value, whatever their errors."""
    # A dual may not press on a side of its row that has no limit.
    duals = row_duals.clip(
        np.where(np.isinf(lp.row_upper), 0, -np.inf), np.where(np.isinf(lp.row_lower), 0, np.inf)
    )
    reduced = lp.cost - lp.matrix.T @ duals
    reach = _REACH + np.abs(values)
    lower = np.where(np.isinf(lp.lower), values - reach, lp.lower)
    upper = np.where(np.isinf(lp.upper), values + reach, lp.upper)
    sides = np.where(duals > 0, lp.row_lower, np.where(duals < 0, lp.row_upper, 0.0))
    bound = lp.offset + duals @ sides + reduced @ np.where(reduced > 0, lower, upper)

    plan = values.clip(lp.lower, lp.upper)
    activity = lp.matrix @ plan
    missed = np.maximum(lp.row_lower - activity, activity - lp.row_upper)
    terms = np.abs(lp.cost) @ np.abs(plan) + abs(lp.offset)
    return Inexact(
        Answer(float(bound), plan, reduced, duals),
        gap=float(abs(lp.offset + lp.cost @ plan - bound) / max(terms, TYPICAL_SIZE)),
        miss=float((missed / (TYPICAL_SIZE + abs(lp.matrix) @ np.abs(plan))).max(initial=0)),
    )
