"""A hash, for each node, of all that its future cost depends on. Equal hashes mean cuts carry over."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

import numpy as np

from forebay.sddp.pools import Cuts
from forebay.study.graph import Model


def _own_digest(model: Model, index: int) -> bytes:
    node = model.graph.nodes[index]
    problem, step = node.problem, model.steps[index]
    inputs = node.process.inputs(np.zeros((1, len(model.dynamics.initial))), node.draws[None])
    arrays = (
        *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
        *(problem.state_in, problem.state_out, problem.lower_inputs, problem.upper_inputs),
        *(
            part
            for m in (problem.matrix, step.carry, step.feed)
            for part in (m.data, m.indices, m.indptr)
        ),
        *(
            inputs,
            node.probabilities,
            step.base_m3s,
            step.psi,
            step.sigma_m3s,
            np.asarray(step.shift),
        ),
    )
    digest = hashlib.sha256(repr((problem.offset, node.discount, step.lognormal)).encode())
    for array in arrays:
        digest.update(array.tobytes())
    if step.multiplier:
        digest.update(step.multiplier.floor_m3s.tobytes() + step.multiplier.log_std.tobytes())
        # Without lags, such a plant's inflow is its floor in every opening, which hides the noise.
        if ((step.base_m3s == step.multiplier.floor_m3s) & step.psi.any(axis=0)).any():
            digest.update(node.draws.tobytes())
    return digest.digest()


def ending_digest(cuts: Cuts) -> str:
    """Hash a last node's cuts as its LP gets them, since settings shape them as well as a file."""
    return hashlib.sha256(cuts.as_rows().tobytes()).hexdigest()[:20]


def future_digests(model: Model, ends: Mapping[int, str]) -> list[str]:
    """`ends` has, for each last node that ends on cuts, a hash that stands for them."""
    graph = model.graph
    own = [_own_digest(model, index) for index in range(len(graph.nodes))]
    shape = [repr((node.risk, sorted(node.edges.items()))) for node in graph.nodes]
    future = [ends.get(index, "") for index in range(len(own))]
    if graph.children_first is None:
        reached = [own[child] for node in graph.nodes for child in node.edges]
        return [
            hashlib.sha256(repr((reached, shape, index)).encode()).hexdigest()[:20]
            for index in range(len(own))
        ]
    for index in graph.children_first:
        node = graph.nodes[index]
        if node.edges:
            children = [
                (weight, own[child], future[child]) for child, weight in sorted(node.edges.items())
            ]
            future[index] = hashlib.sha256(repr((node.risk, children)).encode()).hexdigest()[:20]
    return future
