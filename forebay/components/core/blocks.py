"""Merging each stage's blocks into one, for a smaller LP whose value is never higher.

Averaging a plan over the blocks, by their hours, meets the averaged limits at the same cost, as
long as the blocks differ in limits only. Cuts from the merged LP therefore hold for the true one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from forebay.arrays import Array
from forebay.calendar.stages import Stages


class Merged(NamedTuple):
    records: Sequence[Any] = ()  # in place of the component's own
    is_relaxation: Array | bool = True  # by stage


class Blocks:
    """Its arrays end in the axes stage, entity and block."""

    def __init__(self, stages: Stages) -> None:
        self.share = stages.block_hours / stages.hours[:, None]  # by stage and block
        self._real = self.share[:, None, :] > 0

    def mean(self, values: Array) -> Array:
        weighted = np.where(self._real, values, 0) * self.share[:, None, :]
        return np.asarray(weighted.sum(axis=-1, keepdims=True))

    def averaged(self, record: Any, *names: str) -> Any:
        """Return the record with the means of these fields."""
        return replace(record, **{name: self.mean(getattr(record, name)) for name in names})

    def alike(self, values: Array) -> Array:
        """Tell by stage whether the values are the same in all of its blocks."""
        differs = (values != values[..., :1]) & self._real
        by_stage = np.reshape(differs.any(axis=(-1, -2)), (-1, len(self.share)))
        return np.logical_not(by_stage.any(axis=0))


def nothing_to_merge(study: object, blocks: Blocks) -> Merged:
    """For a kind that has no data by block, and that any plan's mean over the blocks suits."""
    return Merged()
