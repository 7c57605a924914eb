"""Solves all points of a small LP's unit together, and keeps the answers that it can prove."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from forebay.arrays import NONE, Array
from forebay.sddp.answers import Answers, bounds_by_point, results
from forebay.sddp.batch_simplex import FAR, NO_PRICE, Basis, BatchSimplex, Lps, Vertices
from forebay.sddp.cut_rows import cut_tolerance, scaled_cuts
from forebay.sddp.highs import BASIC, LOWER, TOLERANCE, UPPER
from forebay.sddp.stage import StageModel
from forebay.sddp.ties import least_price
from forebay.sddp.units import FUTURE_COST, Solved, Unit, WarmStart

_NO_QUANTITY = 1e-11
_GAP = 1e-10  # between the primal and the dual objective, relative to them
_LEAST_POINTS, _MOST_EQUATIONS, _MOST_COLUMNS = 12, 36, 1000


def covers(model: StageModel, unit: Unit) -> bool:
    """Tell whether the unit's points are LPs that differ in bounds only, with one objective."""
    if unit.explored or len(model.future.probabilities):
        return False
    return model.lp.only_bounds_vary and not model.is_open_ended(unit.cuts.target)


def pays(model: StageModel, unit: Unit) -> bool:
    """Tell whether the unit has enough points, of an LP that is small enough, to beat HiGHS."""
    rows, columns = model.lp.matrix.shape
    small = rows + len(model.cut_columns) <= _MOST_EQUATIONS and columns <= _MOST_COLUMNS
    return small and len(unit.states) >= _LEAST_POINTS


class ClaimedOptimum(NamedTuple):
    """Plans and duals that are said to be optimal, by point."""

    point: Array
    plans: Array
    row_duals: Array
    cuts: Array  # by slot; NONE in an empty one
    cut_duals: Array


def solve_together(model: StageModel, unit: Unit) -> tuple[Array, Solved] | None:
    """Return the points that are solved, if any, and their results."""
    scale, slopes = scaled_cuts(model, unit.cuts)
    lps = _lps(model, unit, scale, slopes)
    # A point that breaks down numerically fails its proof, and disturbs no other.
    with np.errstate(all="ignore"):
        simplex = BatchSimplex(lps)
        ends = simplex.solve(_basis(unit))
        claim = _claim(simplex, ends)
        good, reduced_costs = proven(lps, claim)
        good &= model.coarseness_for(claim.row_duals, reduced_costs) == model.coarseness
        if unit.preferred is not None:
            good &= ~_may_end_nearer(model, unit.preferred, simplex, ends, claim)
    if not good.any():
        return None
    claim = ClaimedOptimum(*(each[good] for each in claim))
    values = claim.plans @ lps.cost + model.lp.offset
    point, slot = np.nonzero(claim.cut_duals)
    cuts, place = np.unique(claim.cuts[point, slot], return_inverse=True)
    cut_duals = np.zeros((len(values), len(cuts)))
    np.add.at(cut_duals, (point, place), claim.cut_duals[point, slot] * scale[cuts][place])
    answers = Answers(
        values=values,
        plans=claim.plans,
        reduced_costs=reduced_costs[good],
        row_duals=claim.row_duals,
        cuts=cuts,
        cut_duals=cut_duals,
        boxed=np.zeros(len(values), bool),
    )
    # The point of median cost is the nearest start for most of the next unit's.
    median = np.flatnonzero(good)[np.argsort(values, kind="stable")[len(values) // 2]]
    warm = _warm_start(model, unit, ends, median)
    return claim.point, results(model, unit, unit.inputs[claim.point], answers, {}, warm)


def proven(lps: Lps, claim: ClaimedOptimum) -> tuple[Array, Array]:
    """Tell where a claim holds, from the LPs' data alone, and return its reduced costs.

    A plan that meets every limit is optimal if duals of the right signs give a bound as high as its
    cost. The two differ by the sum of each price times the distance to the limit that it is on.
    """
    plans, lower, upper = claim.plans, lps.lower[claim.point], lps.upper[claim.point]
    values = np.hstack([plans, plans @ lps.matrix.T])
    holds = ((values >= lower - TOLERANCE) & (values <= upper + TOLERANCE)).all(axis=1)
    holds &= (np.abs(plans) < FAR / 2).all(axis=1)
    reduced = lps.cost - claim.row_duals @ lps.matrix
    gap = np.zeros(len(plans))
    if len(lps.cuts):
        room = plans[:, lps.cut_columns] @ lps.cuts.T
        room -= lps.levels[claim.point]
        future = plans[:, lps.cut_columns[-1], None]
        holds &= room.min(axis=1) >= -cut_tolerance(future[:, 0])
        if (hard := lps.cuts[:, -1] == 0).any():
            holds &= room[:, hard].min(axis=1) >= -TOLERANCE
        holds &= (claim.cut_duals >= 0).all(axis=1)
        reduced[:, lps.cut_columns] -= (claim.cut_duals[:, None] @ lps.cuts[claim.cuts])[:, 0]
        gap += np.abs(claim.cut_duals * np.take_along_axis(room, claim.cuts, axis=1)).sum(axis=1)
    reduced[np.abs(reduced) <= NO_PRICE] = 0
    prices = np.hstack([reduced, claim.row_duals])
    distances = np.abs(values - np.where(prices > 0, lower, upper))
    distances[prices == 0] = 0
    gap += np.einsum("pv,pv->p", np.abs(prices), distances)
    return holds & (gap <= _GAP * np.maximum(np.abs(plans @ lps.cost), 1)), reduced


def _lps(model: StageModel, unit: Unit, scale: Array, slopes: Array) -> Lps:
    lp, points = model.lp, len(unit.states)
    lower = np.tile(np.append(lp.lower, lp.row_lower), (points, 1))
    upper = np.tile(np.append(lp.upper, lp.row_upper), (points, 1))
    lower[:, model.varying], upper[:, model.varying] = bounds_by_point(model, unit)
    return Lps(
        cost=lp.cost,
        matrix=lp.matrix.toarray(),
        lower=lower,
        upper=upper,
        cut_columns=model.cut_columns,
        cuts=np.column_stack([-slopes, unit.cuts.target == FUTURE_COST]),
        levels=np.multiply(unit.cuts.levels, scale, order="C"),
    )


def _basis(unit: Unit) -> Basis | None:
    if not (warm := unit.warm):
        return None
    basic = np.append(warm.columns, warm.rows) == BASIC
    return Basis(basic, unit.cuts.places_of(warm.cuts))


def _claim(simplex: BatchSimplex, ends: Vertices) -> ClaimedOptimum:
    """Return the vertices' plans and duals, rid of the rounding around their zeros."""
    lps, (rows, columns) = simplex.lps, simplex.lps.matrix.shape
    plans, duals = ends.values[:, :columns].copy(), simplex.duals(ends)
    plans[np.abs(plans) < _NO_QUANTITY] = 0
    plans = plans.clip(lps.lower[ends.point, :columns], lps.upper[ends.point, :columns])
    duals[np.abs(duals) <= NO_PRICE] = 0
    cut_duals = np.where(ends.held == NONE, 0.0, duals[:, rows:])
    return ClaimedOptimum(ends.point, plans, duals[:, :rows], ends.held, cut_duals)


def _may_end_nearer(
    model: StageModel,
    preferred: Array,
    simplex: BatchSimplex,
    ends: Vertices,
    claim: ClaimedOptimum,
) -> Array:
    """Tell where another optimal plan may end nearer to the preferred state.

    Only variables without a price can leave their bounds in an optimal plan, so a state that none
    of them moves is the same in all.
    """
    lp = model.lp
    preferred = (preferred / model.outgoing_unit).clip(
        lp.lower[lp.state_out], lp.upper[lp.state_out]
    )
    least = least_price(np.hstack([claim.row_duals, claim.cut_duals]))
    unpriced = np.abs(ends.reduced_costs) <= least[:, None]
    found = np.zeros(len(least), bool)
    for column, wanted in zip(lp.state_out.tolist(), preferred, strict=True):
        astray = np.abs(claim.plans[:, column] - wanted) > TOLERANCE
        found |= astray & (unpriced & simplex.moves(ends, column)).any(axis=1)
    return found


def _warm_start(model: StageModel, unit: Unit, ends: Vertices, at: int) -> WarmStart:
    status = np.where(ends.free_way[at] < 0, UPPER, LOWER).astype(np.int8)
    status[ends.basic[at]] = BASIC
    rows, columns = model.lp.matrix.shape
    of_columns, of_rows, of_slots = np.split(status, [columns, columns + rows])
    return WarmStart(
        columns=of_columns,
        rows=of_rows,
        cuts=unit.cuts.numbers[ends.held[at, of_slots != BASIC]],
        mixes=np.zeros((0, 0)),
        state_out=ends.values[at, model.lp.state_out] * model.outgoing_unit,
        coarseness=np.array([model.coarseness]),
    )
