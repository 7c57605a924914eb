"""Choosing among the plans that an LP finds equally good.

Cuts are exact only where training has been. A state that merely looks as good as an explored one
can be far worse, and which of the two a solver returns depends on the basis that it starts from.
So a second LP, over the optimal plans alone, goes as near to the node's preferred state as it can.
"""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array
from forebay.sddp.highs import TOLERANCE, Answer, Highs
from forebay.sddp.stage import StageModel

_ROUNDING = 1e-13  # of a dual, relative to the largest
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def least_price(row_duals: Array) -> Array:
    """Return the size up to which a price counts as none, beside the duals on the last axis."""
    return np.asarray(TOLERANCE + _ROUNDING * np.abs(row_duals).max(axis=-1, initial=0))


def load_optimal_plans(
    target: Highs, solved: Highs, answer: Answer, model: StageModel, preferred: Array
) -> bool:
    """Load the second LP, and tell whether there is anything to choose.

    By complementary slackness, the optimal plans are those that leave each row and column with a
    price on its limit.
    """
    lp = model.lp
    preferred = preferred.clip(lp.lower[lp.state_out], lp.upper[lp.state_out])
    least = least_price(answer.row_duals)
    priced_columns = np.abs(answer.reduced_costs) > least
    priced_rows = np.abs(answer.row_duals) > least
    movable = ~priced_columns[lp.state_out]
    astray = np.abs(answer.values[lp.state_out] - preferred) > TOLERANCE
    if not (movable & astray).any() or _is_unique(solved, model, priced_columns, priced_rows):
        return False
    target.copy_from(solved)
    columns, rows = np.flatnonzero(priced_columns), np.flatnonzero(priced_rows)
    levels = solved.row_values()[rows]
    target.set_column_bounds(columns, answer.values[columns], answer.values[columns])
    target.set_row_bounds(rows, levels, levels)
    free = lp.state_out[movable]
    target.minimise_distance(
        free, preferred[movable], _weights(model)[movable], answer.values[free]
    )
    return True


def _is_unique(solved: Highs, model: StageModel, priced_columns: Array, priced_rows: Array) -> bool:
    """Tell whether all that is out of the basis, and could leave its limit, has a price."""
    lp = model.lp
    held_columns, held_rows = priced_columns | (lp.lower == lp.upper), priced_rows.copy()
    held_columns[lp.state_in] = held_columns[lp.pinned_columns] = True
    held_rows[: len(lp.row_lower)] |= lp.row_lower == lp.row_upper
    basic_columns, basic_rows = solved.basic_variables()
    held_columns[basic_columns] = held_rows[basic_rows] = True
    return bool(held_columns.all() and held_rows.all())


def _weights(model: StageModel) -> Array:
    """Return weights of which no two are in a simple ratio, so that the distance has no ties."""
    natural_unit = model.natural_unit[model.original.state_out]
    uneven = 1 + (_GOLDEN_RATIO * np.arange(len(natural_unit))) % 1 / 2
    return np.asarray(uneven * model.outgoing_unit / natural_unit)
