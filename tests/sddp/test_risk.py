import numpy as np
import pytest

from forebay.sddp import MeanCVaR


@pytest.mark.parametrize("seed", range(20))
def test_weights_give_the_rockafellar_uryasev_value(seed):
    rng = np.random.default_rng(seed)
    costs, chances = rng.integers(-5, 6, 7).astype(float), rng.dirichlet(np.ones(7))
    weight, tail = rng.uniform(0.05, 1, 2)
    cvar = min(level + chances @ np.maximum(costs - level, 0) / tail for level in costs)
    weights = MeanCVaR(weight, tail).weights(costs, chances)
    assert weights @ costs == pytest.approx((1 - weight) * chances @ costs + weight * cvar)
    assert weights.sum() == pytest.approx(1)
