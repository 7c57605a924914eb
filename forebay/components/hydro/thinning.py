"""The production planes that matter, for a relaxation. Leaving one out can only lower the cost.

Planes are most of a stage's rows, and many differ from their neighbours by a hair.
"""

from __future__ import annotations

import numpy as np

from forebay.arrays import Array

# A plane must lower its plant's mean output by this share of an average plant's.
_LEAST_EFFECT = 5e-4
# Where planes are compared: turbined and spilled flow, in turbine capacities, at each storage.
_TURBINED = np.append(np.linspace(0, 1, 9), [1, 1])
_SPILLED = np.append(np.zeros(9), [0.5, 2])
_FULLNESS = np.linspace(0, 1, 4)


def main_planes(
    gamma: Array, exists: Array, storage_hm3: Array, most_m3s: Array, most_mw: Array
) -> Array:
    """Tell by cell and plane which to keep, choosing in turn the one that lowers output most.

    `gamma` is by cell, plane and term, and `storage_hm3` holds each cell's least and greatest.
    """
    kept = exists.copy()
    limited = np.isfinite(most_m3s + storage_hm3.sum(axis=0))
    cells = np.flatnonzero(limited & exists.any(axis=1))
    if not len(cells):
        return kept
    low, high = storage_hm3[:, cells, None, None]
    flow = most_m3s[cells, None, None]
    terms = 1.0, low + (high - low) * _FULLNESS[:, None], flow * _TURBINED, flow * _SPILLED
    points = np.stack(np.broadcast_arrays(*terms), axis=1).reshape(len(cells), len(terms), -1)
    # By cell, plane and point.
    heights = np.where(exists[cells, :, None], gamma[cells] @ points, np.inf)
    heights = np.minimum(heights, most_mw[cells, None, None])
    least_mw = _LEAST_EFFECT * np.abs(heights.min(axis=1)).mean()

    kept[cells], ceiling = False, np.full(points[:, 0].shape, np.inf)
    while len(cells):
        means = np.minimum(heights, ceiling[:, None]).mean(axis=2)
        best = means.argmin(axis=1)
        gains = means.min(axis=1) < ceiling.mean(axis=1) - least_mw
        cells, heights, best = cells[gains], heights[gains], best[gains]
        kept[cells, best] = True
        ceiling = np.minimum(ceiling[gains], heights[np.arange(len(cells)), best])
    return np.asarray(kept & exists)
