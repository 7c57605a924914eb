"""Transitions that lead from one given set of shares of the levels to another."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array

_MOST_ROUNDS, _ROUNDS_A_TEST = 20_000, 20
# No move is quite impossible. So all nodes of a stage have the same children, and share solves.
_LEAST_WEIGHT = 1e-7


def coupled(pairs: Array, before: Array, after: Array, tolerance: float = 1e-11) -> Array:
    """Return the transitions nearest to the weights `pairs` that turn `before` into `after`.

    Rows and columns are scaled in turn (Sinkhorn's method). Leading axes are separate problems.
    """
    pairs = np.maximum(pairs, _LEAST_WEIGHT * pairs.max(axis=(-2, -1), keepdims=True))
    before, after = before[..., :, None], after[..., None, :]
    joint = pairs * np.ones(before.shape)
    for _ in range(_MOST_ROUNDS // _ROUNDS_A_TEST):
        for _ in range(_ROUNDS_A_TEST):
            joint *= after / joint.sum(axis=-2, keepdims=True)
            joint *= before / joint.sum(axis=-1, keepdims=True)
        if np.abs(joint.sum(axis=-2, keepdims=True) - after).max() < tolerance:
            break
    return np.asarray(joint / before)


def after_steps(transition: Array, steps: float) -> Array:
    """Return the transitions over some steps. Part of a step moves that part of the paths."""
    whole = np.linalg.matrix_power(transition, int(steps))
    return np.asarray(whole + (steps % 1) * (whole @ transition - whole))
