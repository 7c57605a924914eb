"""Dropping the columns that a cheaper slack makes useless."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from forebay.sddp.dominance import dominated_columns
from tests.support.units import RandomStage, assert_planes_lie_below


def with_dear_columns(seed):
    """Some columns cost about as much as the slacks, and some rows hold only when those are used."""
    stage = RandomStage(seed, rows=5)
    lp, rng, dear = stage.problem, stage.rng, np.arange(9, stage.columns)
    matrix = lp.matrix.toarray()
    matrix[:, dear] = 0
    matrix[rng.integers(5, size=len(dear)), dear] = rng.choice([-2, -1, 1, 2], len(dear))
    caps = np.zeros((2, matrix.shape[1]))
    caps[:, dear] = rng.choice([0, 0, 1, -1], (2, len(dear)))
    caps[:, lp.state_in[0]] = 1
    lp.cost[dear], lp.lower[dear] = rng.uniform(5, 60, len(dear)), 0
    lp.upper[dear] = rng.choice([3, np.inf], len(dear))
    stage.problem = replace(
        lp,
        matrix=sparse.csr_array(np.vstack([matrix, caps])),
        row_lower=np.append(lp.row_lower, [0, -1]),
        row_upper=np.append(lp.row_upper, [6, rng.choice([4, 8])]),
    )
    return stage


def test_values_and_slopes_stay_those_of_the_whole_lp():
    dropped = 0
    for seed in range(30):
        stage = with_dear_columns(seed)
        unit = stage.unit(6, cuts=0)
        solved = stage.worker()(unit)
        values = np.array([stage.value(unit, point) for point in range(6)])
        feasible = ~np.isnan(values)
        assert sorted(solved.conflicts) == np.flatnonzero(~feasible).tolist()
        assert solved.values[feasible] == pytest.approx(values[feasible], abs=1e-7)
        assert_planes_lie_below(unit, solved, values)
        dropped += dominated_columns(stage.problem).sum()
    assert dropped >= 30


@pytest.mark.parametrize(
    ("cost", "slack_limit", "dominated"),
    [(2.1, np.inf, True), (2.0, np.inf, False), (1.9, np.inf, False), (2.1, 1e6, False)],
)
def test_only_a_strictly_cheaper_slack_without_a_limit_dominates(cost, slack_limit, dominated):
    stage = RandomStage(0, rows=1)
    lp, column, slack = stage.problem, stage.columns - 1, stage.columns
    matrix = lp.matrix.toarray()
    matrix[0, column], lp.lower[column], lp.upper[column] = 2, 0, 5
    lp.cost[:], lp.upper[:slack] = 100, np.minimum(lp.upper[:slack], 5)
    lp.cost[[column, slack]], lp.upper[slack] = [cost, 1], slack_limit
    assert dominated_columns(replace(lp, matrix=sparse.csr_array(matrix)))[column] == dominated
