"""Random stage LPs and units, and their values from SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from forebay.sddp.problem import NO_BOUND, Family, StageProblem, realise, with_infinity
from forebay.sddp.reduce import reduce
from forebay.sddp.risk import MeanCVaR
from forebay.sddp.solver import StageWorker
from forebay.sddp.stage import Future, StageModel
from forebay.sddp.units import FEASIBILITY, FUTURE_COST, CutRows, Unit

DISCOUNT, FLOOR = 0.9, -1000.0


@dataclass
class RandomStage:
    """Small whole numbers make an LP degenerate. Without `recourse`, some points are infeasible."""

    seed: int
    whole_numbers: bool = False
    recourse: bool = True
    rows: int = 6
    columns: int = 16
    states: int = 3

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        rows, columns, states = self.rows, self.columns, self.states
        matrix = self.numbers(-3, 3, (rows, columns)) * (rng.random((rows, columns)) < 0.4)
        cost, lower = self.numbers(-4, 6, columns), self.numbers(-3, 0, columns)
        upper = lower + self.numbers(0, 8, columns)
        lower[: 2 * states], upper[: 2 * states] = 0, 6
        # The first input pins a column, and the second limits one, or at some points does not.
        pinned, limited, free = 2 * states + np.arange(3)
        lower[[pinned, free]], upper[[pinned, limited, free]] = -np.inf, np.inf
        cost[limited], cost[free], matrix[0, free] = abs(cost[limited]), 0, 1
        middle, kind = self.numbers(-4, 4, rows), rng.integers(4, size=rows)
        row_lower = np.choose(kind, [middle, middle, middle - 2, -np.inf])
        row_upper = np.choose(kind, [middle, np.inf, middle, middle])
        if self.recourse:
            matrix = np.hstack([matrix, np.eye(rows), -np.eye(rows)])
            cost = np.append(cost, self.numbers(5, 30, 2 * rows))
            lower, upper = np.append(lower, [0] * 2 * rows), np.append(upper, [np.inf] * 2 * rows)
        self.problem = StageProblem(
            cost=cost,
            lower=lower,
            upper=upper,
            matrix=sparse.csr_array(matrix),
            row_lower=row_lower,
            row_upper=row_upper,
            state_in=np.arange(states),
            state_out=states + np.arange(states),
            columns=[Family("x", (len(cost),), np.arange(len(cost)))],
            rows=[Family("row", (rows,), np.arange(rows))],
            offset=3.0,
            input_count=2,
            lower_inputs=np.array([[pinned], [0]]),
            upper_inputs=np.array([[pinned, limited], [0, 1]]),
        )

    def numbers(self, low, high, shape):
        drawn = self.rng.uniform(low, high, shape)
        return np.round(drawn) if self.whole_numbers else drawn

    def worker(self):
        units = 2.0 ** self.rng.integers(-6, -2, len(self.problem.cost))
        future = Future(DISCOUNT, FLOOR, FLOOR, MeanCVaR(0.0, 1.0), np.zeros(0))
        model = StageModel.of(self.problem, units, reduce(self.problem, units, 2.0**-8), future)
        return StageWorker([model], [model], lazy_cuts=True)

    def unit(self, points, cuts=30, **fields):
        target = np.where(self.rng.random(cuts) < 0.1, FEASIBILITY, FUTURE_COST)
        slopes = self.numbers(-5, 5, (cuts, self.states))
        levels = self.numbers(-9, 0, cuts) + self.numbers(-2, 0, (points, cuts)) - slopes.sum(1)
        limits = np.where(self.rng.random(points) < 0.3, NO_BOUND, self.numbers(0, 4, points))
        return Unit(
            node=0,
            states=self.numbers(0, 6, (points, self.states)),
            inputs=np.column_stack([self.numbers(-3, 3, points), limits]),
            cuts=CutRows(2 * np.arange(cuts), target, slopes, levels),
            **fields,
        )

    def value(self, unit, point):
        """Return a point's least cost, or NaN if it is infeasible."""
        lp, cuts = realise(self.problem, unit.states[point], unit.inputs[point]), unit.cuts
        own = np.column_stack([lp.matrix.toarray(), np.zeros(len(lp.row_lower))])
        of_cuts = np.zeros((len(cuts.target), own.shape[1]))
        of_cuts[:, lp.state_out], of_cuts[cuts.target == FUTURE_COST, -1] = cuts.slopes, -1
        most = np.concatenate([lp.row_upper, -lp.row_lower, -cuts.levels[point]])
        found = linprog(
            np.append(lp.cost, DISCOUNT),
            np.vstack([own, -own, of_cuts])[most < np.inf],
            most[most < np.inf],
            bounds=[*zip(lp.lower, with_infinity(lp.upper), strict=True), (FLOOR, None)],
        )
        assert found.status in (0, 2), found.message
        return found.fun + lp.offset if found.status == 0 else np.nan


def assert_planes_lie_below(unit, solved, values):
    """Each point's slopes must give a lower bound on every other point's value."""
    feasible = np.flatnonzero(~np.isnan(values))
    levels = unit.cuts.levels[:, unit.cuts.numbers.searchsorted(solved.cut_numbers)]
    data = np.hstack([unit.states, unit.inputs, levels])[feasible]
    slopes = np.hstack([solved.state_slopes, solved.input_slopes, solved.cut_weights])[feasible]
    planes = solved.values[feasible, None] + ((data - data[:, None]) * slopes[:, None]).sum(axis=2)
    assert (planes <= values[feasible] + 1e-7).all()
