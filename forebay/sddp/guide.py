"""Starting a large LP from the optimal basis of its relaxation.

Where the relaxation merges blocks, its duals, repeated in each block, are feasible for the exact LP
and nearly optimal. From there the exact LP takes less than half the pivots that it needs from
another point's basis, and no further cuts. A basis is only a hint: no result rests on it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array
from forebay.sddp.highs import BASIC, LOWER
from forebay.sddp.problem import Family
from forebay.sddp.stage import StageModel
from forebay.sddp.units import WarmStart

LEAST_ROWS = 500  # below this, a second LP costs more than it saves
# If the relaxation's basis changes in fewer places for each row, the last exact one is nearer.
_FAR = 0.1


@dataclass(frozen=True)
class Guide:
    """For each column and row of the exact LP, its counterpart in the relaxed one, or NONE."""

    columns: Array
    rows: Array

    @classmethod
    def between(cls, exact: StageModel, relaxed: StageModel) -> Guide | None:
        """Return the guide, if the node is one that gains from it."""
        multi_cut = len(exact.future.probabilities) > 0
        if relaxed is exact or multi_cut or len(exact.lp.row_lower) < LEAST_ROWS:
            return None
        ours, theirs = exact.original, relaxed.original
        columns = _counterparts(ours.columns, theirs.columns, relaxed.reduced.kept_columns)
        rows = _counterparts(ours.rows, theirs.rows, relaxed.reduced.kept_rows)
        return cls(
            np.append(columns[exact.reduced.kept_columns], relaxed.future_column),
            rows[exact.reduced.kept_rows],
        )

    def start(self, last: WarmStart | None, relaxed: WarmStart | None) -> WarmStart | None:
        """Return where to start the exact LP: at its last basis, or at the relaxation's new one."""
        if relaxed is None:
            return last
        if last and (before := relaxed_start(last)):
            changes = (before.columns != relaxed.columns).sum() + (
                before.rows != relaxed.rows
            ).sum()
            if changes < _FAR * len(relaxed.rows):
                return last
        # This has too many basic variables. Any basis among them has the same duals.
        return relaxed._replace(
            columns=np.where(self.columns == NONE, LOWER, relaxed.columns[self.columns]),
            rows=np.append(relaxed.rows, BASIC)[self.rows],
        )


def relaxed_start(warm: WarmStart | None) -> WarmStart | None:
    """Return the relaxation's basis that an exact LP's warm start carries, if any."""
    if not warm or not len(warm.relaxed_columns):
        return None
    return warm._replace(
        columns=warm.relaxed_columns, rows=warm.relaxed_rows, cuts=warm.relaxed_cuts
    )


def carrying(warm: WarmStart | None, relaxed: WarmStart | None) -> WarmStart | None:
    if not warm or not relaxed:
        return warm
    return warm._replace(
        relaxed_columns=relaxed.columns, relaxed_rows=relaxed.rows, relaxed_cuts=relaxed.cuts
    )


def _counterparts(exact: list[Family], relaxed: list[Family], kept: Array) -> Array:
    """Match families by name, and members by broadcasting; return places among the kept ones."""
    place = np.full(sum(len(family.members) for family in relaxed), NONE)
    place[kept] = np.arange(len(kept))
    tables, first = {}, 0
    for family in relaxed:
        table = np.full(math.prod(family.shape), NONE)
        table[family.members] = place[first : first + len(family.members)]
        tables[family.name], first = table.reshape(family.shape), first + len(family.members)
    found = [np.zeros(0, int)]
    for family in exact:
        try:
            table = np.broadcast_to(tables.get(family.name, NONE), family.shape)
        except ValueError:
            table = np.full(family.shape, NONE)
        found.append(table.ravel()[family.members])
    return np.concatenate(found)
