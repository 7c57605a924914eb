"""How a sweep is divided: by the study alone, and never by the workers.

Paths go in blocks. A forward job takes a block to the horizon, and a backward job takes it back
over a leg of a few steps. Blocks are dealt to a few lanes: after each leg, a lane's cuts are gathered
for all to see, while the other lanes' jobs keep the workers busy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.sddp.options import Options

_LANES, _LEAST_SPLIT_PATHS = 2, 32
# A block's bases replace those of the blocks before it, so only a lane's last few are handed back.
_BLOCKS_WITH_BASES = 4
# With so many blocks the coordinator is the limit. More lanes even out its work, and they share one
# window of planes, which the backward pass alone fills.
_CLUSTER_BLOCKS, _CLUSTER_LANES = 128, 4
# A leg takes this long for each block that there is, so that a coordinator with a worker for each
# gets jobs back at the same rate. Longer legs would let blocks go far without each other's cuts.
_LEG_SECONDS_PER_BLOCK, _LONGEST_LEG_SECONDS = 0.002, 0.4


class PathBlock(NamedTuple):
    number: int
    paths: Array | None  # None is the complete tree
    planes_kept: int  # its share of each node's window
    bases_kept: bool = True
    keeps_forward_planes: bool = True


def lanes_of(paths: int | None, options: Options) -> list[list[PathBlock]]:
    """Divide so many sampled paths or, without a count, the complete tree."""
    window = options.plane_window
    if paths is None:
        return [[PathBlock(0, None, window)]]
    count = math.ceil(paths / options.paths_per_unit)
    if paths >= _LEAST_SPLIT_PATHS:
        count = max(count, _LANES)
    lane_count, for_cluster = min(_LANES, count), count >= _CLUSTER_BLOCKS
    if for_cluster:
        lane_count, window = _CLUSTER_LANES, window // _CLUSTER_LANES
    parts, lanes = np.array_split(np.arange(paths), count), []
    for numbers in np.array_split(np.arange(count), lane_count):
        shares = np.diff(np.arange(len(numbers) + 1) * window // len(numbers)).tolist()
        pairs = zip(numbers.tolist(), shares, strict=True)
        last = numbers[-_BLOCKS_WITH_BASES:].tolist()
        lanes.append(
            [PathBlock(n, parts[n], share, n in last, not for_cluster) for n, share in pairs]
        )
    return lanes


def legs_of(step_seconds: list[float], blocks: int) -> list[slice]:
    """Divide the steps into runs, from the last to the first. A lone block needs only one."""
    least_seconds = min(_LEG_SECONDS_PER_BLOCK * blocks, _LONGEST_LEG_SECONDS)
    legs, stop, seconds = [], len(step_seconds), 0.0
    for step in reversed(range(len(step_seconds))):
        seconds += step_seconds[step]
        if (seconds >= least_seconds and blocks > 1) or step == 0:
            legs.append(slice(step, stop))
            stop, seconds = step, 0.0
    return legs
