"""Transitions that lead from one given set of shares of the levels to another."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array, ratio

_MOST_ROUNDS, _ROUNDS_A_TEST = 2_000, 20
_TOLERANCE = 1e-6
# No move is quite impossible. So all nodes of a stage have the same children, and share solves.
_LEAST_WEIGHT = 1e-7


def coupled(pairs: Array, before: Array, after: Array) -> Array:
    """Return the transitions nearest to the weights `pairs` that turn `before` into `after`.

    Rows and columns are scaled in turn (Sinkhorn's method). Leading axes are separate problems.
    """
    pairs = np.maximum(pairs, _LEAST_WEIGHT * pairs.max(axis=(-2, -1), keepdims=True))
    before, after = before[..., :, None], after[..., None, :]
    joint = pairs * np.ones(before.shape)
    # Each problem stops by itself, so a stage has the same bits in a study that starts later.
    is_open = np.ones((*joint.shape[:-2], 1, 1), bool)
    for _ in range(_MOST_ROUNDS // _ROUNDS_A_TEST):
        scaled = joint.copy()
        for _ in range(_ROUNDS_A_TEST):
            scaled *= after / scaled.sum(axis=-2, keepdims=True)
            scaled *= before / scaled.sum(axis=-1, keepdims=True)
        joint = np.where(is_open, scaled, joint)
        miss = np.abs(joint.sum(axis=-2, keepdims=True) - after)
        is_open &= miss.max(axis=-1, keepdims=True) > _TOLERANCE
        if not is_open.any():
            break
    # Scaling ends slowly. What is too much in a column goes to those that have too little.
    joint *= (after / joint.sum(axis=-2, keepdims=True)).clip(max=1)
    spare = (before - joint.sum(axis=-1, keepdims=True)).clip(min=0)
    wanted = (after - joint.sum(axis=-2, keepdims=True)).clip(min=0)
    return np.asarray((joint + spare * ratio(wanted, wanted.sum(axis=-1, keepdims=True))) / before)


def after_steps(transition: Array, steps: float) -> Array:
    """Return the transitions over some steps. Part of a step moves that part of the paths."""
    whole = np.linalg.matrix_power(transition, int(steps))
    return np.asarray(whole + (steps % 1) * (whole @ transition - whole))
