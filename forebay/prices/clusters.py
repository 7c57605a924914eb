"""Parting values into a few levels, so that the least of their variance is lost."""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array

_MOST_CUTS = 400  # past so many places to cut at, only the likeliest are tried
_ROUNDING = 1e-9


def level_limits(values: Array, weights: Array, count: int, least_share: float = 0.0) -> Array:
    """Return the limits between at most `count` levels, each with that share of the weight or more.

    This is k-means in one dimension, solved by dynamic programming, so it needs no random start.
    """
    order = np.argsort(values)
    value, weight = values[order], weights[order] / weights.sum()
    gaps = np.diff(value)
    cuts = np.flatnonzero(gaps > _ROUNDING * np.abs(value).max()) + 1
    if len(cuts) > _MOST_CUTS:
        widest = cuts[np.argsort(-gaps[cuts - 1], kind="stable")[: _MOST_CUTS // 2]]
        cuts = np.union1d(widest, cuts[:: -(-2 * len(cuts) // _MOST_CUTS)])
    edges = np.concatenate([[0], cuts, [len(value)]])
    mass, moment = (
        np.append(0.0, np.cumsum(terms))[edges]
        for terms in (weight, weight * (value - weight @ value))
    )
    # By first and last edge: the variance that a level between them explains.
    share = mass - mass[:, None]
    allowed = share > max(least_share - _ROUNDING, 0.0)
    explained = np.where(
        allowed, (moment - moment[:, None]) ** 2 / np.where(allowed, share, 1.0), -np.inf
    )
    best, starts = explained[0], list[Array]()
    for _ in range(count - 1):
        total = best[:, None] + explained
        if total[:, -1].max() == -np.inf:
            break
        best = total.max(axis=0)
        starts.append(total.argmax(axis=0))
    chosen = [len(edges) - 1]
    for start in reversed(starts):
        chosen.append(int(start[chosen[-1]]))
    at = edges[sorted(chosen[1:])]
    return np.asarray((value[at - 1] + value[at]) / 2)
