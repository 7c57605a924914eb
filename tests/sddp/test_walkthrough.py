"""The first iteration of Cobre's four-reservoir walkthrough, whose figures are worked by hand there."""

import numpy as np
import pytest

from forebay.sddp import Problem
from forebay.sddp.executors import Serial
from forebay.sddp.graph import Detour
from forebay.sddp.options import Options
from forebay.sddp.policy import Policy
from forebay.sddp.stopping import IterationLimit
from forebay.sddp.training import Trainer

# Capacity, first storage, mean inflow, its standard deviation, and demand.
RESERVOIRS = [(100, 30, 15, 5, 25), (100, 30, 12, 4, 20), (80, 20, 10, 3, 15), (80, 20, 8, 3, 12)]


def four_reservoirs():
    problem = Problem({f"v{i}": data[1] for i, data in enumerate(RESERVOIRS)})
    for _ in range(4):
        stage, cost = problem.stage(), 0
        noise = stage.random([-1, 0, 1])
        for i, (capacity, _, mean, std, demand) in enumerate(RESERVOIRS):
            storage = stage.state(f"v{i}", upper=capacity)
            hydro, thermal, deficit = (
                stage.variable(f"{name}{i}") for name in ("hydro", "thermal", "deficit")
            )
            stage.constrain(
                f"water{i}", storage.outgoing == storage.incoming + mean + std * noise - hydro
            )
            stage.constrain(f"load{i}", hydro + thermal + deficit == demand)
            cost += 50 * thermal + 1000 * deficit
        stage.objective(cost)
    return problem


def test_the_first_iteration_along_the_mean_inflows():
    graph = four_reservoirs()._graph()

    def mean_inflows(rng, numbers):
        return Detour(lambda step, node, paths, draws: graph.nodes[node].draws[[1]])

    trainer = Trainer(Policy(graph, Options.choose(graph, 1, [0]), Serial(), mean_inflows))
    (first,) = trainer.iterate([IterationLimit(1)])
    cut = trainer.policy.new_cuts[0]
    assert first.sampled_cost == pytest.approx(600)
    assert cut.node == 2
    np.testing.assert_allclose(cut.trial_states[0], [0, 6, 5, 8])
    assert cut.intercept[0] + cut.slopes[0] @ cut.trial_states[0] == pytest.approx(2050 / 3)
    np.testing.assert_allclose(cut.slopes[0, [0, 1, 3]], [-50, -100 / 3, 0], atol=1e-9)
    # The third reservoir is on a knife edge in the mean opening, where either slope is right.
    assert min(abs(cut.slopes[0, 2] - slope) for slope in (-50 / 3, -100 / 3)) < 1e-9


def test_it_converges_to_the_known_optimum():
    assert four_reservoirs().train(IterationLimit(30), forward_passes="all").bound == pytest.approx(
        67600 / 81
    )
