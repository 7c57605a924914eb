"""The future cost at any state, by solving the next stage under each of its openings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from forebay.arrays import Array
from forebay.pipeline.failures import explained
from forebay.pipeline.inputs import Stored, settings_for
from forebay.pipeline.simulate import loaded_policy
from forebay.questions.water_values import Future
from forebay.sddp.branching import every_outcome
from forebay.sddp.policy import Policy
from forebay.store.store import Store


@contextmanager
def solved_future(store: Store) -> Iterator[Future]:
    stored = Stored.of(store, settings_for(store, "simulate", None)[0])
    model = stored.model()
    failing = explained(model, store, "No plan follows this state", "Choose another storage.")
    with failing, loaded_policy(stored, model, None) as policy:
        yield partial(_evaluate, policy)


def _evaluate(policy: Policy, node: int, states: Array) -> tuple[Array, Array]:
    """Return the cost and its slopes on the decided state; NaN where some opening has no plan."""
    graph, problem = policy.graph, policy.graph.nodes[node].problem
    width, branches = len(problem.state_out), graph.branches[node]
    cost, slopes = np.full(len(states), np.nan), np.full((len(states), width), np.nan)
    for point, state in enumerate(states):
        decided, exogenous = state[:width], state[width:]
        solved = policy.solve(
            [every_outcome(graph, child, decided, exogenous) for child, _ in branches.spans]
        )
        if not any(found.conflicts for found in solved):
            values = np.concatenate([found.values for found in solved])
            weights = branches.risk.weights(values, branches.probability)
            cost[point] = weights @ values
            slopes[point] = weights @ np.vstack(
                [found.planes[:, 1 : 1 + width] for found in solved]
            )
    return cost, slopes
